"""A page that is served on loopback, and ways to put a study's cells in a state."""

import os
import shutil
import threading
import time
from contextlib import contextmanager

import pytest

from rig.journal.folder import Folder
from rig.journal.store import Batch, Journal
from rig.monitor.server import WebPage
from tests.rig.studies import MARKUP

MARKUP_CAUSE = f"too hot {MARKUP}"


@contextmanager
def served(*campaigns, **options):
    with WebPage(campaigns, port=0, **options) as page:
        stop = threading.Event()
        thread = threading.Thread(target=page.serve, args=(stop.is_set,))
        thread.start()
        try:
            yield page
        finally:
            stop.set()
            thread.join()


def put(campaign, cell, age_s=0, **position):
    with Journal(Folder(campaign).journal_file) as journal:
        stored = journal.cell(cell)
        for field, value in {**position, "saved_utc_s": time.time() - age_s}.items():
            setattr(stored.position, field, value)
        journal.commit([(stored.id, Batch(stored.position.to_json()))])


def program(name):
    """CI installs these, so there a missing one is a failure."""
    if not (path := shutil.which(name)):
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")
    return path
