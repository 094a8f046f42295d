from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest

from analysis import DataError
from analysis.system.places import check_campaign_place, is_on_network
from tests.marks import windows_only


def test_a_local_folder_passes_whatever_it_is_called(tmp_path):
    assert check_campaign_place(tmp_path / "Dropbox tests") == []


@pytest.mark.parametrize("root", ["OneDrive - A University", "Dropbox (Lab)", "My Drive"])
def test_a_synchronised_folder_is_warned_of(tmp_path, root):
    (warning,) = check_campaign_place(tmp_path / root / "Documents" / "run")
    assert f"synchronised by {root.split(' - ')[0].split(' (')[0]}" in warning


def test_onedrive_is_known_under_any_name(tmp_path, monkeypatch):
    monkeypatch.setenv("OneDriveCommercial", str(tmp_path / "Work"))
    assert "OneDrive" in check_campaign_place(tmp_path / "Work" / "run")[0]
    assert check_campaign_place(tmp_path / "Workshop" / "run") == []


@pytest.mark.skipif(psutil.WINDOWS, reason="Windows has drives, not mounts")
def test_the_innermost_mount_decides(tmp_path, monkeypatch):
    kinds = {"/": "ext4", tmp_path / "share": "cifs", tmp_path / "share" / "usb": "vfat"}
    mounts = [SimpleNamespace(mountpoint=str(place), fstype=kind) for place, kind in kinds.items()]
    monkeypatch.setattr(psutil, "disk_partitions", lambda all: mounts)
    with pytest.raises(DataError, match="network drive"):
        check_campaign_place(tmp_path / "share" / "run")
    assert check_campaign_place(tmp_path / "share" / "usb" / "run") == []


@windows_only
def test_a_share_is_a_network_drive():
    paths = (r"\\localhost\lab\run", r"\\?\UNC\localhost\lab\run", r"\\?\C:\run", r"C:\run")
    assert [is_on_network(Path(path)) for path in paths] == [True, True, False, False]
