"""Starting the application. Qt aborts if it cannot open a window, so it is first tried apart."""

import os
import re
import shlex
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

from chansounder import ChansounderError, InputError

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


def launch(path: str | Path | None = None) -> None:
    """Open the application, and return when it closes.

    Call this from the main thread. Ctrl-C stops the bench safely, and raises KeyboardInterrupt.

    Args:
        path: A campaign file, a session or its archive, or a file or folder to import.
            None opens the Home page.
    """
    if path is not None and not Path(path).exists():
        raise InputError(f"{path} does not exist. Name a campaign file or a session folder.")
    _require_display()
    try:
        import PySide6.QtWidgets  # noqa: F401 (first, so that pyqtgraph takes no other binding)
    except ImportError as error:
        raise ChansounderError(diagnose(str(error))) from error
    from chansounder.gui._application import run_application

    run_application(None if path is None else Path(path))


def _require_display() -> None:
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
    if missing := _missing_libraries():
        return (
            f"Qt needs system libraries that are missing: {', '.join(missing)}. "
            f"On Debian or Ubuntu, run `sudo apt install {' '.join(map(_package, missing))}`."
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


def _missing_libraries() -> list[str]:
    """Those of Qt's plug-in for this display that the system's linker cannot find, or load."""
    usual, qt = "xcb" if os.environ.get("DISPLAY") else "wayland", find_spec("PySide6")
    assert qt is not None and qt.origin is not None
    platform = os.environ.get("QT_QPA_PLATFORM", usual).partition(":")[0]
    plugins = Path(qt.origin).parent.glob(f"Qt/plugins/platforms/libq{platform}*.so")
    said = subprocess.getoutput(shlex.join(["ldd", *map(str, plugins)]))
    return sorted(set(re.findall(r"(lib[\w.+-]+\.so\.\d+)(?: => not found|: )", said)))


def _package(library: str) -> str:
    """Debian names a package after its library: libdbus-1.so.3 is in libdbus-1-3."""
    name, _, version = library.lower().partition(".so.")
    if name in ("libglib-2.0", "libgthread-2.0"):
        return "libglib2.0-0"
    return f"{name}-{version}" if name[-1].isdigit() else f"{name}{version}"
