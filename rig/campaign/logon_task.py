"""The task that runs `cellrig logon` whenever this user logs on: the Task Scheduler's, or systemd's."""

import getpass
import os
import subprocess
import sys
import tempfile
from html import escape
from pathlib import Path

from analysis.system.files import replace_text
from analysis.system.processes import module_command
from rig.errors import RigError

DESCRIPTION = "Switches off what Cellrig's interrupted campaigns left on, and sends their alerts"
UNIT = "cellrig-logon.service"
SYSTEMD_RUNS = Path("/run/systemd/system")

# Left to its defaults, a task waits for mains power, ends after three days, and runs at a low priority,
# which a resumed campaign's controller would inherit.
_TASK = """<?xml version="1.0" encoding="UTF-16"?>
<Task version="1.2" xmlns="http://schemas.microsoft.com/windows/2004/02/mit/task">
  <RegistrationInfo><Description>{description}</Description></RegistrationInfo>
  <Triggers><LogonTrigger><Enabled>true</Enabled><UserId>{user}</UserId></LogonTrigger></Triggers>
  <Principals>
    <Principal id="Author">
      <UserId>{user}</UserId><LogonType>InteractiveToken</LogonType><RunLevel>LeastPrivilege</RunLevel>
    </Principal>
  </Principals>
  <Settings>
    <DisallowStartIfOnBatteries>false</DisallowStartIfOnBatteries>
    <StopIfGoingOnBatteries>false</StopIfGoingOnBatteries>
    <ExecutionTimeLimit>PT0S</ExecutionTimeLimit>
    <Priority>4</Priority>
  </Settings>
  <Actions Context="Author">
    <Exec><Command>{program}</Command><Arguments>{arguments}</Arguments></Exec>
  </Actions>
</Task>
"""
# The unit stays active, or systemd would end the campaigns that it has resumed. For the same reason it
# does not fail: that is the dash.
_UNIT = """[Unit]
Description={description}

[Service]
Type=simple
RemainAfterExit=yes
{environment}ExecStart=-{command}

[Install]
WantedBy=default.target
"""


def is_installed() -> bool:
    if sys.platform == "win32":
        return not _schtasks("/Query")
    return _unit_link().exists()


def install() -> None:
    """For this user, who needs no administrator's rights. A task that is there is replaced."""
    program, *arguments = module_command("rig.commands", "logon")
    if sys.platform == "win32":
        windowless = Path(program).with_name("pythonw.exe")
        with tempfile.TemporaryDirectory() as folder:
            file = Path(folder, "task.xml")
            file.write_text(task_text(str(windowless), arguments), encoding="utf-16")
            if problem := _schtasks("/Create", "/XML", str(file), "/F"):
                raise RigError(f"the log-on task could not be set up: {problem}")
    elif SYSTEMD_RUNS.is_dir():
        replace_text(_unit_file(), unit_text([program, *arguments]))
        link = _unit_link()  # all that `systemctl --user enable` does, which needs a session's bus
        link.parent.mkdir(exist_ok=True)
        link.unlink(missing_ok=True)
        link.symlink_to(_unit_file())
    else:
        raise RigError("this system does not run systemd: have its own start-up run `cellrig logon`")


def remove() -> None:
    """Campaigns that the task has resumed go on."""
    if sys.platform != "win32":
        _unit_link().unlink(missing_ok=True)
        _unit_file().unlink(missing_ok=True)
    elif is_installed() and (problem := _schtasks("/Delete", "/F")):
        raise RigError(f"the log-on task could not be removed: {problem}")


def task_text(program: str, arguments: list[str]) -> str:
    user = "\\".join(filter(None, (os.environ.get("USERDOMAIN"), getpass.getuser())))
    fields = {
        "description": DESCRIPTION,
        "user": user,
        "program": f'"{program}"',
        "arguments": subprocess.list2cmdline(arguments),
    }
    return _TASK.format_map({name: escape(text, quote=False) for name, text in fields.items()})


def unit_text(command: list[str]) -> str:
    def quoted(word: str) -> str:
        return '"' + word.replace("\\", "\\\\").replace('"', '\\"').replace("%", "%%") + '"'

    home = os.environ.get("CELLRIG_HOME")
    return _UNIT.format(
        description=DESCRIPTION,
        environment=f"Environment={quoted(f'CELLRIG_HOME={Path(home).resolve()}')}\n" if home else "",
        command=" ".join(map(quoted, command)),
    )


def _unit_file() -> Path:
    return Path(os.environ.get("XDG_CONFIG_HOME") or Path.home() / ".config") / "systemd" / "user" / UNIT


def _unit_link() -> Path:
    return _unit_file().parent / "default.target.wants" / UNIT


if sys.platform == "win32":

    def _schtasks(action: str, *options: str) -> str:
        """Returns why it failed, if it did."""
        program = Path(os.environ.get("SYSTEMROOT", "C:\\Windows"), "System32", "schtasks.exe")
        name = f"Cellrig log-on ({getpass.getuser()})"  # a PC's accounts share one list of tasks
        with tempfile.TemporaryFile() as output:  # a pipe would stay open for as long as anything it starts
            code = subprocess.call(
                [str(program), action, "/TN", name, *options],
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                creationflags=subprocess.CREATE_NO_WINDOW,
            )
            output.seek(0)
            return (output.read().decode("oem", "replace").strip() or f"error {code}") if code else ""
