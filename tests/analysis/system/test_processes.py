import os
import struct
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from analysis.system.processes import start_logged
from scripts.driving import eventually
from tests.marks import windows_only


@pytest.fixture
def module(tmp_path, monkeypatch):
    """A module that children find only through a relative PYTHONPATH."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join(filter(None, (".", os.environ.get("PYTHONPATH")))))
    return lambda source: (tmp_path / "child.py").write_text(source, encoding="utf-8")


def test_processes_that_share_a_log_lose_no_line_and_leave_the_callers_folder(module, tmp_path):
    module("import os, sys; input(); print(sys.argv[1], 'Ω', os.getcwd(), file=sys.stderr)")
    children = [start_logged("child", name, log_file=tmp_path / "log.txt", pipes=True) for name in "ab"]
    for child in children:
        child.communicate(b"\n")
    lines = (tmp_path / "log.txt").read_text(encoding="utf-8").splitlines()
    assert lines == [f"{name} Ω {Path(sys.executable).anchor}" for name in "ab"]


@pytest.mark.slow
@windows_only
@pytest.mark.parametrize("limits", [0x2000, 0x2800], ids=["no breakaway", "breakaway allowed"])
def test_an_independent_process_outlives_a_job_that_kills_on_close(module, tmp_path, limits):
    import ctypes
    from ctypes.wintypes import HANDLE

    kernel = ctypes.WinDLL("kernel32")
    kernel.CreateJobObjectW.restype = HANDLE
    job = HANDLE(kernel.CreateJobObjectW(None, None))
    assert kernel.SetInformationJobObject(job, 9, struct.pack("16xI124x", limits), 144)
    module("import os, time; print(os.getpid(), flush=True); time.sleep(60)")
    log = tmp_path / "log.txt"
    code = (
        "import sys, pathlib; from analysis.system.processes import start_independent;"
        "print(start_independent('child', log_file=pathlib.Path(sys.argv[1]))[1])"
    )
    host = subprocess.Popen([sys.executable, "-c", code, log], creationflags=4, stdout=subprocess.PIPE)
    assert kernel.AssignProcessToJobObject(job, HANDLE(int(host._handle)))
    psutil.Process(host.pid).resume()
    if host.stdout.readline().strip() != b"True":
        kernel.CloseHandle(job)
        pytest.skip("every process of this user is in a job, as on some build servers")
    child = psutil.Process(int(eventually(log.read_text)))
    kernel.CloseHandle(job)
    with pytest.raises(psutil.TimeoutExpired):
        child.wait(1)
    child.kill()
