"""Finding out, without importing Qt, whether it can open a window. If it cannot, it aborts."""

import ctypes
import os
import re
import subprocess
import sys

from chansounder import ChansounderError

# The system libraries that Qt's wheels link to, with their packages on Debian and Ubuntu.
_ALWAYS = {
    "libEGL.so.1": "libegl1",
    "libGL.so.1": "libgl1",
    "libdbus-1.so.3": "libdbus-1-3",
    "libfontconfig.so.1": "libfontconfig1",
    "libglib-2.0.so.0": "libglib2.0-0",
    "libxkbcommon.so.0": "libxkbcommon0",
}
_FOR_X11 = {
    "libX11-xcb.so.1": "libx11-xcb1",
    "libxcb-cursor.so.0": "libxcb-cursor0",
    "libxcb-icccm.so.4": "libxcb-icccm4",
    "libxcb-image.so.0": "libxcb-image0",
    "libxcb-keysyms.so.1": "libxcb-keysyms1",
    "libxcb-randr.so.0": "libxcb-randr0",
    "libxcb-render-util.so.0": "libxcb-render-util0",
    "libxcb-render.so.0": "libxcb-render0",
    "libxcb-shape.so.0": "libxcb-shape0",
    "libxcb-shm.so.0": "libxcb-shm0",
    "libxcb-sync.so.1": "libxcb-sync1",
    "libxcb-util.so.1": "libxcb-util1",
    "libxcb-xfixes.so.0": "libxcb-xfixes0",
    "libxcb-xkb.so.1": "libxcb-xkb1",
    "libxkbcommon-x11.so.0": "libxkbcommon-x11-0",
}
_FOR_WAYLAND = {
    "libwayland-client.so.0": "libwayland-client0",
    "libwayland-cursor.so.0": "libwayland-cursor0",
}
# The handler leaves before Qt's abort, which would dump core.
_TRIAL = """
import os, sys
from PySide6 import QtCore, QtWidgets
def report(kind, context, text):
    print(text, file=sys.stderr, flush=True)
    if kind == QtCore.QtMsgType.QtFatalMsg:
        os._exit(1)
QtCore.qInstallMessageHandler(report)
QtWidgets.QApplication([])
os._exit(0)
"""
_TRIAL_S = 60


def require_display() -> None:
    """Raise a ChansounderError that says what to install or set, unless a window can open."""
    if sys.platform in ("win32", "darwin"):
        return
    if not any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"))):
        raise ChansounderError(
            "There is no display: DISPLAY and WAYLAND_DISPLAY are not set. Start this from a "
            "desktop or over `ssh -X`, or install a virtual one (`sudo apt install xvfb`) and use "
            "`xvfb-run`. Every other command works without a display."
        )
    if (complaint := _try_qt()) is not None:
        raise ChansounderError(diagnose(complaint))


def diagnose(complaint: str) -> str:
    """The cause and the remedy, given what Qt printed or the import raised."""
    if "No module named" in complaint:
        return "Qt is not installed. Run `pip install pyside6-essentials pyqtgraph`."
    if sys.platform == "win32":
        return f"Qt cannot load ({complaint}). Install Microsoft's Visual C++ Redistributable."
    if missing := {name: package for name, package in _needed().items() if not _loads(name)}:
        return (
            f"Qt needs system libraries that are missing: {', '.join(missing)}. "
            f"On Debian or Ubuntu, run `sudo apt install {' '.join(missing.values())}`."
        )
    if absent := re.search(r"(\S+): cannot open shared object file", complaint):
        return f"Qt needs the system library {absent[1]}. Install the package that provides it."
    if "could not connect to display" in complaint:
        name = "DISPLAY" if os.environ.get("DISPLAY") else "WAYLAND_DISPLAY"
        return (
            f"The display {os.environ.get(name, '')!r} does not answer. Check {name}, or log in "
            "again with `ssh -X`."
        )
    first_line = next(iter(complaint.strip().splitlines()), "it gave no reason")
    return f"Qt cannot open a window ({first_line}). Check QT_QPA_PLATFORM and QT_PLUGIN_PATH."


def _try_qt() -> str | None:
    command = [sys.executable, "-P", "-c", _TRIAL]
    try:
        trial = subprocess.run(command, capture_output=True, timeout=_TRIAL_S, check=False)
    except subprocess.TimeoutExpired:
        return "could not connect to display"
    return trial.stderr.decode(errors="replace") if trial.returncode else None


def _needed() -> dict[str, str]:
    usual = "xcb" if os.environ.get("DISPLAY") else "wayland"
    platform = os.environ.get("QT_QPA_PLATFORM") or usual
    return {
        **_ALWAYS,
        **(_FOR_X11 if "xcb" in platform else {}),
        **(_FOR_WAYLAND if "wayland" in platform else {}),
    }


def _loads(library: str) -> bool:
    try:
        ctypes.CDLL(library)
    except OSError:
        return False
    return True
