import ctypes
import sys
from importlib.util import find_spec

import pytest

needs_torch = pytest.mark.skipif(not find_spec("torch"), reason="needs torch, from the `deep` extra")
posix_only = pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot send these signals")
windows_only = pytest.mark.skipif(sys.platform != "win32", reason="only Windows has this")

UNDER_WINE = sys.platform == "win32" and hasattr(ctypes.windll.ntdll, "wine_get_version")
# Tests that fail through a fault of Wine's, and why. On Windows itself they run.
WINES_FAULTS = {
    "test_a_method_that_keeps_running_out_of_time_is_given_up": (
        "a process that is killed as it starts leaves its console host holding the pipes"
    ),
}
