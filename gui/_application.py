"""The process around the window: its event loop, signals and unexpected errors."""

import gc
import sys
from pathlib import Path
from typing import Any

from PySide6.QtCore import QSettings, QTimer
from PySide6.QtWidgets import QApplication

from chansounder.acquisition._internal import on_interruption
from chansounder.gui._preferences import Preferences
from chansounder.gui._tasks import plain_message
from chansounder.gui._window import PAGES, MainWindow


def open_window(settings: QSettings) -> MainWindow:
    window = MainWindow(Preferences(settings))
    window.show()
    QApplication.processEvents()
    # Made now, no page holds up the emergency stop by being made during a run.
    for page in PAGES.values():
        getattr(window, page)
    # A full collection over everything imported so far would halt all threads for 0.1 s.
    gc.freeze()
    # The window waits this long for the interpreter whenever a worker is computing.
    sys.setswitchinterval(0.001)
    return window


def run_application(path: Path | None) -> None:
    application = QApplication.instance() or QApplication(["chansounder"])
    scope = QSettings.Format.IniFormat, QSettings.Scope.UserScope
    earlier_hook, earlier_interval = sys.excepthook, sys.getswitchinterval()
    window = open_window(QSettings(*scope, "chansounder", "gui"))
    # Again and again: after a signal the window closes, whatever it has to say.
    closing = QTimer(window, interval=200)
    closing.timeout.connect(window.shut_down)

    def report_exception(kind: type[BaseException], error: BaseException, trace: Any) -> None:
        earlier_hook(kind, error, trace)
        window.ui.show_error(plain_message(error))

    if path is not None:
        window.open_path(path)
    window.ui.endangered.connect(lambda problem: print(problem, file=sys.stderr))
    sys.excepthook = report_exception
    try:
        # Python runs signal handlers only while it has control, which the runs' timer gives it.
        with on_interruption(lambda number, frame: closing.start()):
            application.exec()
            window.wait_until_safe()
        if closing.isActive():
            raise KeyboardInterrupt
    finally:
        closing.stop()
        sys.excepthook = earlier_hook
        sys.setswitchinterval(earlier_interval)
        gc.unfreeze()
