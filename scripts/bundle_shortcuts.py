"""The bundle's "Add shortcuts": puts Cellrig on this user's desktop and in the Start menu."""

import ctypes
import sys
from importlib import import_module
from importlib.resources import files
from pathlib import Path

assert sys.platform == "win32"


def add_shortcuts(bundle: Path) -> list[Path]:
    from PySide6.QtGui import QImage

    com, shell, names = map(import_module, ("pythoncom", "win32com.shell.shell", "win32com.shell.shellcon"))
    link = com.CoCreateInstance(shell.CLSID_ShellLink, None, com.CLSCTX_INPROC_SERVER, shell.IID_IShellLink)
    link.SetPath(str(bundle / "cellrig-gui.exe"))
    link.SetWorkingDirectory(str(Path.home()))
    link.SetDescription("Age lithium-ion cells and forecast their life")
    icon = bundle / "python" / "cellrig.ico"
    if QImage(str(files("gui") / "widgets/icons/cellrig.svg")).save(str(icon)):
        link.SetIconLocation(str(icon), 0)
    places = (names.CSIDL_DESKTOPDIRECTORY, names.CSIDL_PROGRAMS)
    shortcuts = [Path(shell.SHGetFolderPath(0, place, None, 0), "Cellrig.lnk") for place in places]
    for shortcut in shortcuts:
        link.QueryInterface(com.IID_IPersistFile).Save(str(shortcut), 0)
    return shortcuts


def main() -> int:
    try:
        add_shortcuts(Path(sys.executable).resolve().parents[1])
        code, text = 0, "Cellrig is now on the desktop and in the Start menu."
    except Exception as error:  # there is no console to show it in
        code, text = 1, f"The shortcuts could not be made ({error}). Open cellrig-gui in this folder instead."
    if "--quiet" not in sys.argv:
        ctypes.windll.user32.MessageBoxW(None, text, "Cellrig", 0x10 if code else 0x40)
    return code


if __name__ == "__main__":
    sys.exit(main())
