"""Feeding events to the state, and telling the views."""

from collections import deque

from PySide6.QtCore import QObject, Signal

from chansounder.acquisition import SweepStored
from chansounder.gui._state import State
from chansounder.gui._tasks import MainThreadCaller


class Store(MainThreadCaller):
    dispatched = Signal(object)
    """Each event, once the state has taken it in. For what piles up, such as plots and the log."""
    changed = Signal()
    progressed = Signal()
    """In place of `changed` when only sweeps have come, which they may do by the hundred."""

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self.state = State()
        self._waiting: deque[object] = deque()
        self._dispatching = False

    def dispatch(self, *events: object) -> None:
        """On the GUI thread. An event that a listener adds waits its turn."""
        self._waiting += events
        if self._dispatching or not events:
            return
        self._dispatching, only_sweeps = True, True
        try:
            while self._waiting:
                event = self._waiting.popleft()
                only_sweeps &= isinstance(event, SweepStored)
                self.state.apply(event)
                self.dispatched.emit(event)
        finally:
            self._dispatching = False
        (self.progressed if only_sweeps else self.changed).emit()

    def send(self, *events: object) -> None:
        """From any thread."""
        self.post(self.dispatch, *events)
