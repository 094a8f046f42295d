"""What happens to campaigns after the PC restarts."""

from functools import partial

from PySide6.QtWidgets import QCheckBox

from gui.background.threads import in_thread
from gui.shared.workspace import Workspace
from gui.widgets.basic import label
from gui.widgets.sheets import Sheet
from rig import Campaign
from rig.campaign import logon_task


def ask_logon(workspace: Workspace) -> None:
    campaign = workspace.campaign.campaign if workspace.campaign else None
    in_thread(
        workspace,
        lambda: (logon_task.is_installed(), bool(campaign and campaign.status().auto_resume)),
        lambda found: _open(workspace, campaign, *found),
        partial(workspace.fail, "The log-on task cannot be looked up"),
    )


def _open(workspace: Workspace, campaign: Campaign | None, installed: bool, auto_resume: bool) -> None:
    task = QCheckBox("When I log on, switch off what was left on and send the alerts")
    task.setChecked(installed or auto_resume)
    resume = QCheckBox("Then check the cells of the open campaign, and let them go on")
    resume.setChecked(auto_resume)
    resume.setEnabled(task.isChecked() and campaign is not None)
    task.toggled.connect(lambda on: resume.setEnabled(on and campaign is not None))

    def apply(task_wanted: bool, resume_wanted: bool) -> None:
        (logon_task.install if task_wanted else logon_task.remove)()
        if campaign:
            campaign.set_auto_resume(task_wanted and resume_wanted)

    def save() -> None:
        work = partial(apply, task.isChecked(), resume.isChecked())
        in_thread(workspace, work, failed=partial(workspace.fail, "The log-on task was not changed"))

    about = label(
        "A power cut or a crash of the PC can leave outputs on, and nobody is told. Cellrig can see to that "
        "as soon as you log on again, with or without this window.",
        wrap=True,
    )
    state = label(
        f"The log-on task is {'set up' if installed else 'not set up yet'}. It covers all your campaigns, "
        "and nothing happens before you log on. Going on is a choice for each campaign; paused and tripped "
        "cells stay off.",
        "muted",
        wrap=True,
    )
    sheet = Sheet("After a restart of the PC", about, task, resume, state, width=620)
    sheet.offer("Save", save)
    workspace.sheets.open(sheet)
