import pytest

from rig.journal.folder import Folder
from rig.monitor import watching
from tests.rig.monitor.serving import MARKUP_CAUSE, put
from tests.rig.studies import study

__all__ = ["study"]


@pytest.fixture
def troubled(study, monkeypatch):
    """The study under a controller: one cell runs, one is stale, one has tripped, the rest are stopped."""
    monkeypatch.setattr(watching, "FRESH_FOR_S", 0)
    put(study, "cell01", age_s=-3600, state="running", step_text="Rest for 10 minutes")  # fresh for an hour
    put(study, "cell02", age_s=300, state="running")
    put(study, "cell03", state="tripped", cause_code="over_temperature", cause=MARKUP_CAUSE)
    with Folder(study).acting_as("controller", 0):
        yield study
