"""The process around the window: its event loop, signals and unexpected errors."""

import gc
import sys
from pathlib import Path
from types import TracebackType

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
    interruptions: list[int] = []

    def report_exception(
        kind: type[BaseException], error: BaseException, trace: TracebackType | None
    ) -> None:
        earlier_hook(kind, error, trace)
        window.ui.show_error(plain_message(error))

    def close_if_interrupted() -> None:
        if interruptions:
            window.shut_down()

    # Python runs its signal handlers only while it has control, which this timer gives it.
    heartbeat = QTimer(window)
    heartbeat.timeout.connect(close_if_interrupted)
    heartbeat.start(200)
    if path is not None:
        window.open_path(path)
    # After a signal the window closes whatever it has to say.
    window.ui.endangered.connect(lambda problem: print(problem, file=sys.stderr))
    sys.excepthook = report_exception
    try:
        with on_interruption(lambda number, frame: interruptions.append(number)):
            application.exec()
            window.wait_until_safe()
    finally:
        heartbeat.stop()
        sys.excepthook = earlier_hook
        sys.setswitchinterval(earlier_interval)
        gc.unfreeze()
    if interruptions:
        raise KeyboardInterrupt
