import sys
from importlib.util import find_spec

import pytest

needs_torch = pytest.mark.skipif(not find_spec("torch"), reason="needs torch, from the `deep` extra")
posix_only = pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot send these signals")
windows_only = pytest.mark.skipif(sys.platform != "win32", reason="only Windows has this")
