"""Passing the operator's commands to a run, and its events to the state."""

from dataclasses import replace
from typing import Any

from PySide6.QtCore import QObject, QTimer, Signal

from chansounder import Position
from chansounder.acquisition import Notice
from chansounder.acquisition._internal import control_state
from chansounder.gui import _events as ev
from chansounder.gui._live._job import Job
from chansounder.gui._live._runner import Runner
from chansounder.gui._store import Store

# A prompt seems to come at once, and fast sweeps come in batches.
_POLL_MS = 50


class RunController(QObject):
    all_estimated = Signal(object)
    """With the session's path."""
    follow_up_requested = Signal(object)
    """With a `Job` that carries on in the session of a run that has ended."""

    def __init__(self, store: Store) -> None:
        super().__init__(store)
        self._store, self._state = store, store.state
        self.runner: Runner | None = None
        self._timer = QTimer(self, interval=_POLL_MS)
        self._timer.timeout.connect(self._poll)

    def begin(self, job: Job, speed: float) -> None:
        self.dismiss()
        self.runner = Runner(job, speed)
        self._timer.start()
        self._store.dispatch(ev.RunBegan(job))

    def dismiss(self) -> None:
        if self.runner is not None:
            self.runner.dismiss()

    def toggle_pause(self) -> None:
        if self._state.running and self.runner is not None:
            control = self.runner.control
            (control.proceed if control.paused else control.pause)()
            self._store.dispatch(ev.PauseAsked(control.paused))

    def stop(self, *, emergency: bool = False) -> None:
        if self._state.running and self.runner is not None:
            self.runner.stop(emergency=emergency)
            self._store.dispatch(ev.StopAsked(emergency))

    def answer(self) -> None:
        assert self.runner is not None
        self._store.dispatch(ev.PromptAnswered())
        self.runner.answer()

    def follow_up(self, **changes: Any) -> None:
        run = self._state.run
        assert run is not None
        job = Job(session=run.job.session, prompt=run.job.prompt)
        if run.finish is None:
            # What it was to repeat or accept has not been done yet.
            job = replace(job, repeat=run.job.repeat, accept_change=run.job.accept_change)
        self.follow_up_requested.emit(replace(job, **changes))

    def skip(self) -> None:
        assert self.runner is not None
        self.runner.control.skip_position()
        self._pass_over_prompt()

    def repeat(self, position: str) -> None:
        assert self.runner is not None
        if self._state.running:
            self.runner.control.repeat_scan(position)
            self._pass_over_prompt()
        else:
            self.follow_up(repeat=(position,))

    def add(self, position: Position) -> None:
        assert self.runner is not None
        if self._state.running:
            self.runner.control.add_position(position)
            self._store.dispatch(ev.PositionAdded(position))
        else:
            self.follow_up(addition=position)

    def _pass_over_prompt(self) -> None:
        """The engine looks at changes of plan as soon as a position's prompt is answered."""
        run = self._state.run
        assert self.runner is not None and run is not None
        if run.prompt is not None and run.prompt.kind == "position":
            self.runner.confirm_next_position()
            self.answer()

    def _poll(self) -> None:
        runner = self.runner
        assert runner is not None
        updates: list[object] = list(runner.updates())
        if any(isinstance(item, ev.RunEnded) for item in updates):
            for position in control_state(runner.control).take_commands().additions:
                late = Notice(message=f"{position.name} came too late. Add it again.")
                updates += [ev.PositionDropped(position.name), late]
        self._store.dispatch(*updates)
        if self.runner is runner and runner.finished:
            self._timer.stop()
            self.all_estimated.emit(runner.job.session)
