"""A turn in which the azimuth axis does not stop. What it cannot take in motion is stepped."""

import math
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import takewhile

import numpy as np

from chansounder import InstrumentError
from chansounder._internal import NOTABLE_ERROR, PhaseModes, counted, power_to_db, wrap_angle
from chansounder.acquisition._bench._flight import Flight, MovingSweep
from chansounder.acquisition._campaign._passes import (
    FEWEST_ROWS,
    list_passes,
    nearest_equivalent_deg,
    reachable,
    step_deg,
)
from chansounder.acquisition._engine._events import Notice
from chansounder.acquisition._engine._open_scan import Measured, OpenScan
from chansounder.acquisition._engine._position_queue import PositionQueue
from chansounder.acquisition._engine._steps import Run
from chansounder.acquisition._engine._turn import Turn
from chansounder.storage import Motion

_RECENT_SWEEPS = 20
_TRIES_AT_A_ROW = 4


class _MistimedError(InstrumentError):
    """A finished row could not be swept again over the same angles."""


class ContinuousTurn(Turn):
    """Of one band, since setting up another takes too long and too unevenly to do on the way."""

    def __init__(self, run: Run, queue: PositionQueue, scans: list[OpenScan]) -> None:
        super().__init__(run, queue, scans)
        [self._scan] = scans
        band, world = self._scan.band, run.rig.world
        if band.name not in run.flights:
            modes = PhaseModes.of(run.campaign.geometry(band.name), band.band.stop_hz)
            run.flights[band.name] = Flight(run.rig, band, modes)
        self._flight = run.flights[band.name]
        self._passes = {row: rows for rows in list_passes(self._plan) for row in rows.tolist()}
        self._last_row = -1
        self._unstored: tuple[int, Measured] | None = None
        self._missed = deque[bool](maxlen=_RECENT_SWEEPS)
        # A simulated bench's clock can have run ahead of this computer's.
        latest_s = np.nanmax([time.time(), *self._scan.stored_motion().end_time_s])
        self._epoch_s = float(latest_s) - world.stopwatch()

    def _measure_missing(self, abandon: Callable[[], bool]) -> bool:
        if not self._run.rig.world.replaying:
            try:
                finished = self._fly(abandon)
            finally:
                self._store_latest()
            self._land()
            if not finished:
                return False
            self._tell_of_timing()
        return super()._measure_missing(abandon)

    def _fly(self, abandon: Callable[[], bool]) -> bool:
        run, scan = self._run, self._scan
        for _, row in self._missing():
            if run.control.paused or run.control.stopping:
                self._land()
                run.checkpoint()
                self._queue.restart_clock()
            if abandon():
                return False
            measured = run.attempt(f"{scan.label}, row {row}", partial(self._next_sweep, row))
            self._store_latest()
            if measured is not None:
                self._rechecks.settle_doubts()
                self._unstored = row, measured
                self._watch_quiet(scan)
            if row == self._last_row or not self._flight.under_way:
                self._land()
            if sum(self._missed) > _RECENT_SWEEPS / 2:
                run.announce.warn(
                    f"{scan.label}: most sweeps cannot be timed to "
                    f"{self._flight.tolerance_deg:.2g} deg, so the rest are stepped. Use a slower "
                    "sweep, and keep the computer free of other work."
                )
                break
        return True

    def _next_sweep(self, row: int, retries: int) -> Measured | None:
        """None leaves a gap. A row that failed is tried again at rest, like any other.

        For a late or doubtful sweep the axis backs up once, which is quicker than coming back.
        """
        flight, middle_deg = self._flight, self._plan.controller_deg[row, 0]
        try:
            for _ in range(2):
                if not flight.under_way:
                    self._store_latest()
                    if retries or not self._take_off(row):
                        return self._sweep(self._scan, row, None, False, retries)
                sweep = flight.sweep(middle_deg, self._store_latest)
                self._missed.append(sweep is None)
                if sweep is not None:
                    return self._judged_in_motion(row, sweep, False, 0)
                flight.land()
            return None
        except InstrumentError:
            self._land_after_failure()
            raise

    def _take_off(self, row: int) -> bool:
        """Returns False if no pass can begin at this row."""
        if (whole := self._passes.get(row)) is None:
            return False
        plan, done = self._plan, self._scan.writer.done
        ahead = np.array([*takewhile(lambda r: not done[r], whole[np.argmax(whole == row) :])])
        if len(ahead) < FEWEST_ROWS:
            return False
        travel = self._flight.travel(step_deg(plan, whole))
        if not travel.fits(plan.controller_deg[row, 0]):
            return False
        if not len(rows := reachable(plan, ahead, travel)):
            return False
        self._last_row = int(rows[-1])
        first_deg, last_deg = plan.controller_deg[row].tolist(), plan.controller_deg[rows[-1], 0]
        self._flight.take_off(travel, first_deg, float(last_deg))
        self._queue.restart_clock()
        return True

    def _take(
        self, scan: OpenScan, row: int, next_row: int | None = None, may_fade: bool = False
    ) -> Measured:
        """A finished row is measured again as it was then: moving or at rest."""
        self._land()
        stored = scan.stored_motion()[[row]]
        if self._run.rig.world.replaying or not (scan.writer.done[row] and stored.turn_rad[0]):
            return super()._take(scan, row, next_row, may_fade)
        again = partial(self._repeat_in_motion, row, stored, may_fade)
        return self._run.attempt(f"{scan.label}, row {row}", again)

    def _repeat_in_motion(self, row: int, stored: Motion, may_fade: bool, retries: int) -> Measured:
        flight, axis, plan = self._flight, self._plan.axes[0], self._plan
        middle_rad = stored.start_azimuth_rad[0] + stored.turn_rad[0] / 2
        off_deg = axis.sign * wrap_angle(math.degrees(middle_rad) - plan.room_deg[row, 0], 360)
        try:
            turn_deg = abs(math.degrees(stored.turn_rad[0]))
            travel = flight.travel(step_deg(plan, self._passes[row]), turn_deg)
            angles_deg = self._target_deg(row)
            if not travel.fits(angles_deg[0] + off_deg):
                angles_deg = plan.controller_deg[row].tolist()
            angles_deg[0] += float(off_deg)
            for _ in range(_TRIES_AT_A_ROW):
                flight.take_off(travel, angles_deg, angles_deg[0])
                sweep = flight.sweep(angles_deg[0], lambda: None)
                flight.land()
                if sweep and abs(sweep.middle_deg - angles_deg[0]) <= flight.tolerance_deg / 2:
                    return self._judged_in_motion(row, sweep, may_fade, retries)
            raise _MistimedError(
                "A sweep in motion cannot be timed well enough to repeat an earlier one. Keep the "
                "computer free of other work."
            )
        except InstrumentError:
            self._land_after_failure()
            raise

    def _take_closing_sweeps(self, scan: OpenScan) -> None:
        try:
            super()._take_closing_sweeps(scan)
        except _MistimedError as error:
            self._run.announce.warn(f"{scan.label} has no closing sweep. {error}")

    def _target_deg(self, row: int) -> list[float]:
        angles_deg, here_deg = super()._target_deg(row), self._run.rig.axes[0].reading_deg
        if self._scan.writer.done.all() and here_deg is not None:
            angles_deg[0] = nearest_equivalent_deg(self._plan, angles_deg[0], here_deg)
        return angles_deg

    def _sweep(
        self, scan: OpenScan, row: int, next_row: int | None, may_fade: bool, retries: int
    ) -> Measured:
        world = self._run.rig.world
        recorded = world.recorded_motion(scan.band.name, row)
        measured = super()._sweep(scan, row, next_row, may_fade, retries)
        if recorded is not None:
            middle_rad = recorded.start_azimuth_rad + recorded.turn_rad / 2
            pointing = replace(measured.pointing, azimuth_rad=middle_rad)
            return replace(measured, pointing=pointing, motion=recorded)
        azimuth_deg, end_s = math.degrees(measured.pointing.azimuth_rad[0]), world.stopwatch()
        times_s = end_s - self._flight.timer.duration_s, end_s
        return replace(measured, motion=self._motion((azimuth_deg, azimuth_deg), 0.0, times_s))

    def _judged_in_motion(
        self, row: int, sweep: MovingSweep, may_fade: bool, retries: int
    ) -> Measured:
        axes = self._run.rig.axes
        for axis in axes[1:]:
            axis.verify()
        start_deg, end_deg = map(axes[0].planned.to_room, (sweep.start_deg, sweep.end_deg))
        room_deg = [axis.planned.to_room(axis.reading_deg or 0.0) for axis in axes]
        # Being off the grid is no pointing error here, since processing allows for it.
        room_deg[0] = self._plan.room_deg[row, 0]
        measured = self._judged(self._scan, row, sweep.traces, room_deg, may_fade, retries)
        room_deg[0] = axes[0].planned.to_room(sweep.middle_deg)
        motion = self._motion((start_deg, end_deg), sweep.std_deg, (sweep.start_s, sweep.end_s))
        return replace(measured, pointing=self._plan.pointing(np.array([room_deg])), motion=motion)

    def _motion(
        self, ends_deg: tuple[float, float], std_deg: float, times_s: tuple[float, float]
    ) -> Motion:
        band = self._scan.band
        start_rad, end_rad = np.radians(np.subtract(ends_deg, ends_deg[0] // 360 * 360))[:, None]
        start_s, end_s = np.add(times_s, self._epoch_s)[:, None]
        return Motion(
            start_azimuth_rad=start_rad,
            end_azimuth_rad=end_rad,
            azimuth_error_rad=np.radians([std_deg]),
            start_time_s=start_s,
            end_time_s=end_s,
            band_hz=(band.band.start_hz, band.band.stop_hz),
            averages=band.averages,
        )

    def _store_latest(self) -> None:
        """This mostly runs during the next sweep, where it costs no time."""
        unstored, self._unstored = self._unstored, None
        if unstored is not None:
            self._store(self._scan, *unstored)

    def _land(self) -> None:
        self._store_latest()
        if self._flight.under_way:
            self._run.attempt("coming to rest", lambda _: self._flight.land())

    def _land_after_failure(self) -> None:
        with suppress(InstrumentError):
            self._flight.land()
        self._store_latest()

    def _tell_of_timing(self) -> None:
        scan, announce = self._scan, self._run.announce
        if gaps := int(np.sum(~scan.writer.done)):
            announce(Notice(message=f"{scan.label}: filling {counted(gaps, 'gap')} at rest."))
        std_rad = np.sqrt(np.mean(np.nan_to_num(scan.stored_motion().azimuth_error_rad) ** 2))
        if (error := self._flight.modes.angle_error(std_rad)) > NOTABLE_ERROR:
            announce.warn(
                f"{scan.label}: the sweeps' timing leaves {math.degrees(std_rad):.2g} deg in "
                f"doubt, an error of {power_to_db(error):.0f} dB. A slower sweep would lessen it."
            )
