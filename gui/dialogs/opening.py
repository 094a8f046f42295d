"""Choosing what to open."""

from gui.desk import Desk

RECORDINGS = (
    "Recordings and logs (*.h5 *.hdf5 *.mat *.zip *.csv *.tsv *.txt *.xlsx *.xls *.ods *.lvm "
    "*.tdms);;All files (*)"
)


def ask_campaign(desk: Desk) -> None:
    desk.sheets.pick("Open a campaign's folder", "folder", desk.open)


def ask_recording(desk: Desk) -> None:
    desk.sheets.pick("Open a recording", "file", desk.open, RECORDINGS)
