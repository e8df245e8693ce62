"""A turn in which the first axis does not stop. What it cannot take in motion is stepped."""

import math
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from itertools import takewhile
from typing import Any

import numpy as np

from chansounder import InstrumentError, Pointing
from chansounder._internal import IntArray, counted, wrap_angle
from chansounder.acquisition._bench._fly_scan import MISTIMED, FlyScan, MovingSweep
from chansounder.acquisition._campaign._continuous_checks import modes_of
from chansounder.acquisition._campaign._passes import (
    FEWEST_ROWS,
    list_passes,
    nearest_equivalent,
    pass_step,
    reachable,
)
from chansounder.acquisition._engine._events import Notice
from chansounder.acquisition._engine._open_scan import Measured, OpenScan, motion_between
from chansounder.acquisition._engine._turn import MistimedError, Turn
from chansounder.acquisition._notes import warning
from chansounder.storage import Motion, Scan
from chansounder.storage._internal import motion_from_degrees

# Enough that one hiccup of the computer does not make half of them miss.
_RECENT_SWEEPS = 20
_TRIES_AT_A_ROW = 4


class ContinuousTurn(Turn):
    """Of one band, since setting up another takes too long and too unevenly to do on the way."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        run, [self._scan] = self._run, self._scans
        band, environment = self._scan.band, run.rig.environment
        if band.name not in run.fly_scans:
            run.fly_scans[band.name] = FlyScan(run.rig, band, modes_of(run.campaign, band))
        self._fly_scan, self._axis = run.fly_scans[band.name], self._plan.axes[0]
        self._runs = {row: rows for rows in list_passes(self._plan) for row in rows.tolist()}
        self._last_row = -1
        self._obstacle: str | None = None
        self._unstored: list[Measured] | None = None
        self._missed = deque[bool](maxlen=_RECENT_SWEEPS)
        # A simulated bench's clock can have run ahead of this computer's.
        earlier = self._scan.earlier_motion
        latest_s = np.nanmax([time.time(), *(earlier.end_time_s if earlier else ())])
        self._epoch_s = float(latest_s) - environment.stopwatch()

    def _measure_missing(self, rows: IntArray, abandon: Callable[[], bool]) -> bool:
        if not (self._run.rig.environment.replaying or self._obstacle):
            try:
                finished = self._sweep_in_motion(rows, abandon)
            finally:
                self._store_latest()
            self._come_to_rest()
            if not finished:
                return False
            gaps = int(np.sum(self._scan.missing[rows]))
            if gaps and not (self._obstacle or self._is_redirected()):
                message = f"{self._scan.label}: filling {counted(gaps, 'gap')} at rest."
                self._run.announce(Notice(message=message))
        return super()._measure_missing(rows, abandon)

    def _sweep_in_motion(self, rows: IntArray, abandon: Callable[[], bool]) -> bool:
        run, scan = self._run, self._scan
        for _, row in self._missing(rows):
            if run.control.paused or run.control.stopping:
                self._come_to_rest()
                run.checkpoint()
            if abandon():
                return False
            measured = run.attempt(f"{scan.label}, row {row}", partial(self._next_sweep, row))
            self._store_latest()
            if measured is not None:
                self._rechecks.settle_doubts()
                self._unstored = measured
                self._watch_quiet(scan)
            if row == self._last_row or not self._fly_scan.under_way:
                self._come_to_rest()
                if self._is_redirected():
                    break
            if sum(self._missed) > _RECENT_SWEEPS / 2:
                self._obstacle = MISTIMED
            if self._obstacle:
                stepped = warning(
                    "scan-stepped/run", scan=scan.label, row=row, reason=self._obstacle
                )
                run.announce.warn(stepped)
                # The next scan times its sweeps afresh.
                del run.fly_scans[scan.band.name]
                break
        return True

    def _next_sweep(self, row: int, retries: int) -> list[Measured] | None:
        """None leaves a gap. A row that failed is tried again at rest, like any other.

        For a late or doubtful sweep the axis backs up once, which is quicker than coming back.
        """
        fly_scan, middle = self._fly_scan, self._plan.targets[row, 0]
        with self._halting_on_failure():
            for _ in range(2):
                if not fly_scan.under_way:
                    self._store_latest()
                    if retries or not self._kick_off(row):
                        return self._sweep(self._scan, row, None, False, retries)
                sweep = fly_scan.sweep(middle, self._store_latest)
                self._missed.append(missed := sweep is None or not fly_scan.is_true(sweep))
                if sweep and not missed:
                    return self._judged_in_motion(row, sweep, False, 0)
                fly_scan.complete()
        return None

    def _kick_off(self, row: int) -> bool:
        """Returns False if no pass can begin at this row."""
        if (whole := self._runs.get(row)) is None:
            return False
        plan, done = self._plan, self._scan.writer.done
        ahead = np.array([*takewhile(lambda r: not done[r], whole[np.argmax(whole == row) :])])
        if len(ahead) < FEWEST_ROWS:
            return False
        if obstacle := self._fly_scan.obstacle(pass_step(plan, whole)):
            self._obstacle = obstacle
            return False
        travel = self._fly_scan.travel(pass_step(plan, whole))
        if not travel.fits(plan.targets[row, 0]):
            return False
        if not len(rows := reachable(plan, ahead, travel)):
            return False
        self._last_row = int(rows[-1])
        first, last = plan.targets[row].tolist(), plan.targets[rows[-1], 0]
        self._fly_scan.kick_off(travel, first, float(last))
        self._queue.restart_clock()
        return True

    def _take(
        self, scan: OpenScan, row: int, next_row: int | None = None, may_fade: bool = False
    ) -> list[Measured]:
        """A finished row is measured again as it was then: moving or at rest."""
        self._come_to_rest()
        stored = scan.stored_row(row)
        moved = scan.writer.done[row] and stored.motion is not None and stored.motion.moved[0]
        if self._run.rig.environment.replaying or not moved:
            return super()._take(scan, row, next_row, may_fade)
        again = partial(self._repeat_in_motion, row, stored, may_fade)
        return self._run.attempt(f"{scan.label}, row {row}", again)

    def _stretch_of(self, stored: Scan) -> tuple[float, float]:
        """How far a stored sweep's middle lay off its target, and how far it went which way."""
        assert stored.motion is not None and stored.commanded is not None
        axis, pointing, travel_m = self._axis, stored.pointing, stored.motion.travel_m
        if travel_m is None:
            off_rad = wrap_angle(pointing.azimuth_rad - stored.commanded.azimuth_rad)
            off, swept = axis.sign * np.degrees([off_rad[0], stored.motion.turn_rad[0]])
        else:
            off_m = np.subtract(
                np.asarray(pointing.element_m), np.asarray(stored.commanded.element_m)
            )
            off, swept = np.vstack([off_m, travel_m]) @ axis.metres_per_unit * 1e6
        return float(off), float(swept)

    def _repeat_in_motion(
        self, row: int, stored: Scan, may_fade: bool, retries: int
    ) -> list[Measured]:
        fly_scan, plan, (off, swept) = self._fly_scan, self._plan, self._stretch_of(stored)
        with self._halting_on_failure():
            step = math.copysign(pass_step(plan, list_passes(plan)[0]), swept)
            travel = fly_scan.travel(step, abs(swept))
            targets = self._targets(row)
            if not travel.fits(targets[0] + off):
                targets = plan.targets[row].tolist()
            targets[0] += off
            for _ in range(_TRIES_AT_A_ROW):
                fly_scan.kick_off(travel, targets, targets[0])
                sweep = fly_scan.sweep(targets[0], lambda: None)
                fly_scan.complete()
                if sweep and abs(sweep.middle - targets[0]) <= fly_scan.tolerance / 2:
                    return self._judged_in_motion(row, sweep, may_fade, retries)
            raise MistimedError(
                "A sweep in motion cannot be timed well enough to repeat an earlier one. Keep the "
                "computer free of other work."
            )

    def _targets(self, row: int) -> list[float]:
        targets, here = super()._targets(row), self._run.rig.axes[0].reading
        if self._scan.is_finished and here is not None:
            targets[0] = nearest_equivalent(self._plan, targets[0], here)
        return targets

    def _sweep(
        self, scan: OpenScan, row: int, next_row: int | None, may_fade: bool, retries: int
    ) -> list[Measured]:
        environment = self._run.rig.environment
        recorded = environment.recorded("motion", band=scan.band.name, row=row)
        [measured] = super()._sweep(scan, row, next_row, may_fade, retries)
        if recorded:
            motion = motion_from_degrees(recorded, recorded["band_hz"], recorded["averages"])
            return [replace(measured, motion=motion, pointing=Pointing(**recorded["pointing"]))]
        end_s = environment.stopwatch()
        times_s = end_s - self._fly_scan.timer.duration_s, end_s
        return [replace(measured, motion=self._motion(measured.room, measured.room, 0.0, times_s))]

    def _judged_in_motion(
        self, row: int, sweep: MovingSweep, may_fade: bool, retries: int
    ) -> list[Measured]:
        others = self._run.rig.axes[1:]
        rest = [axis.planned.to_room(axis.reading or 0.0) for axis in others]
        start, middle, end = (
            [self._axis.to_room(value), *rest] for value in (sweep.start, sweep.middle, sweep.end)
        )
        # Being off the grid is no pointing error here, since processing allows for it.
        on_grid = [self._plan.room[row, 0], *rest]
        measured = self._judged(self._scan, row, sweep.traces, on_grid, may_fade, retries)
        motion = self._motion(start, end, sweep.std, (sweep.start_s, sweep.end_s))
        return [replace(measured, pointing=self._plan.pointing(np.array([middle])), motion=motion)]

    def _motion(
        self, start: list[float], end: list[float], std: float, times_s: tuple[float, float]
    ) -> Motion:
        ends = np.array([start]), np.array([end])
        unix_s = times_s[0] + self._epoch_s, times_s[1] + self._epoch_s
        return motion_between(self._plan, self._scan.band, *ends, std, unix_s)

    def _store_latest(self) -> None:
        """This mostly runs during the next sweep, where it costs no time."""
        unstored, self._unstored = self._unstored, None
        if unstored is not None:
            self._store(self._scan, unstored)

    def _come_to_rest(self) -> None:
        self._store_latest()
        if self._fly_scan.under_way:
            self._run.attempt("coming to rest", lambda _: self._fly_scan.complete())

    @contextmanager
    def _halting_on_failure(self) -> Iterator[None]:
        try:
            yield
        except InstrumentError:
            with suppress(InstrumentError):
                self._fly_scan.complete()
            self._store_latest()
            raise
