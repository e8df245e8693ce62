"""A turn in which nothing moves but the channel: sweeps at an interval, each with its time."""

import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from chansounder import InstrumentError
from chansounder.acquisition._engine._open_scan import OpenScan
from chansounder.acquisition._engine._turn import Turn
from chansounder.acquisition._notes import warning

# A stop or a pause is heard within this time, however long the interval.
_LONGEST_WAIT_S = 0.5
# One late sweep is a hiccup of the computer's; so many in a row are the pace.
_LATE_IN_A_ROW = 10


class TimeTurn(Turn):
    """Of one band. No row is measured twice, since the channel is meant to change."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        run, [self._scan] = self._run, self._scans
        self._environment = run.rig.environment
        self._timer = run.rig.sweeper.timer(self._scan.band)
        self._origin_s = self._due_s = 0.0
        self._late = 0

    def measure(self, abandon: Callable[[], bool]) -> bool:
        self._environment.keep_time(True)
        try:
            self._start_clock()
            return super().measure(abandon)
        finally:
            with suppress(InstrumentError):
                self._environment.keep_time(False)

    def _start_clock(self) -> None:
        """After a resume it goes on from the last finished row, with the gap as long as it was."""
        elapsed_s, scan = 0.0, self._scan
        for row in np.flatnonzero(scan.writer.done)[-1:]:
            last = scan.stored_row(row)
            gap_s = max(time.time() - last.time_s[0], self._settings.scan.interval_s or 0)
            elapsed_s = float(np.asarray(last.pointing.time_s)[0] + gap_s)
        self._environment.tell("scan-time", elapsed_s=elapsed_s)
        self._due_s = self._environment.stopwatch()
        self._origin_s = self._due_s - elapsed_s

    def _before(self, row: int) -> None:
        """Wait until the sweep is due. One that is late is not made up for by hurrying."""
        interval_s = self._settings.scan.interval_s
        if interval_s is None or self._plan.chain[row]:
            return
        while (early_s := self._due_s - self._environment.stopwatch()) > _LONGEST_WAIT_S:
            self._environment.sleep(_LONGEST_WAIT_S)
            self._run.checkpoint()
        self._environment.wait(early_s)
        self._due_s += interval_s + max(-early_s, 0)
        self._late = self._late + 1 if -early_s > 0.01 * interval_s else 0
        if self._late == _LATE_IN_A_ROW:
            self._run.rig.wiring.note(warning("interval-too-short/run", scan=self._scan.label))

    def _trigger(self) -> float:
        middle_s = self._timer.sweep().start_s - self._origin_s + self._timer.stated_s / 2
        recorded_s = self._environment.recorded("elapsed").get("elapsed_s")
        return middle_s if recorded_s is None else recorded_s

    def _watch_quiet(self, scan: OpenScan) -> None:
        """A fade may last, and no earlier row can be taken again to tell it from a fault."""
