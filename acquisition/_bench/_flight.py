"""Sweeping one band while the azimuth axis turns: run-up, timed sweeps, and coming to rest."""

import math
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from chansounder._internal import PhaseModes
from chansounder.acquisition._bench._angle_fit import AngleFit, Reading
from chansounder.acquisition._bench._rig import Rig
from chansounder.acquisition._bench._sweeper import Traces
from chansounder.acquisition._campaign._passes import RUN_UP_READINGS, Travel, reading_interval_s
from chansounder.acquisition._campaign._schema_parts import BandTable

# A sweep is dropped if its angle is in doubt by this much phase of the highest mode.
_MOST_PHASE_RAD = 0.15
# Of a step. Sweeps that stray further from an even grid would amplify the noise.
_MOST_LATE = 0.35
_MOST_TRIALS = 8
_START_S = 1.5
_STORING_S = 0.03


@dataclass(frozen=True, eq=False)
class MovingSweep:
    """Angles are the controller's own degrees, and times the stopwatch's."""

    traces: Traces
    start_deg: float
    end_deg: float
    std_deg: float
    start_s: float
    end_s: float

    @property
    def middle_deg(self) -> float:
        return (self.start_deg + self.end_deg) / 2


class Flight:
    """Lasts for a run, so that a band's pace is measured once."""

    def __init__(self, rig: Rig, band: BandTable, modes: PhaseModes) -> None:
        self._rig, self._band, self.modes = rig, band, modes
        self._axis, self._world = rig.axes[0], rig.world
        self._options = self._axis.planned.options
        self.tolerance_deg = math.degrees(_MOST_PHASE_RAD / modes.highest())
        self.timer = rig.sweeper.timer(band)
        self._overheads_s = deque[float](maxlen=30)
        self._fit: AngleFit | None = None
        self._read_s = self._began_s = -math.inf

    @property
    def under_way(self) -> bool:
        return self._fit is not None

    def travel(self, step_deg: float, turn_deg: float | None = None) -> Travel:
        """As fast as the sweeps can keep up with, or so that each turns through `turn_deg`."""
        self._rig.sweeper.select(self._band)
        if not self._overheads_s:
            self._time_sweeps(abs(step_deg))
        if (top_deg_s := self._axis.top_speed_deg_s()) < self._options.speed_deg_s / 2:
            self._rig.wiring.note(
                f"Positioner {self._axis.planned.instrument!r} is set to {top_deg_s:.3g} deg/s, "
                "far below its speed_deg_s. A scan that was killed can leave it so."
            )
        if turn_deg is not None:
            return Travel(self._options, step_deg, min(turn_deg / self.timer.duration_s, top_deg_s))
        # On the slow side of the recent ones, so that a delay can be made up.
        cycle_s = self.timer.duration_s + float(np.quantile(self._overheads_s, 0.75))
        return Travel.paced(self._options, step_deg, cycle_s, top_deg_s)

    def take_off(self, travel: Travel, first_deg: Sequence[float], last_deg: float) -> None:
        """`first_deg` has every axis's angle at the middle of the first sweep."""
        origin_deg, goal_deg = travel.ends_deg(first_deg[0], last_deg)
        self._rig.move([origin_deg, *first_deg[1:]], settle=len(first_deg) > 1)
        self._world.keep_time(True)
        self._axis.kick_off(goal_deg, travel.speed_deg_s)
        self._ordered_deg_s, self._period_s = travel.direction * travel.speed_deg_s, travel.period_s
        deadline_s = self._world.stopwatch() + _START_S + 3 * travel.ramp_deg / travel.speed_deg_s
        reading = origin = self._read()
        while (reading.angle_deg - origin.angle_deg) * travel.direction <= travel.ramp_deg:
            if reading.asked_s > deadline_s:
                self._axis.fail(f"does not get going from {origin_deg:g} deg")
            reading = self._read(paced=True)
        self._fit, self._began_s = AngleFit(self._ordered_deg_s, reading), -math.inf
        spare_s = 2 * (reading_interval_s(self._options) + reading.latency_s) + _STORING_S
        while len(self._fit) < RUN_UP_READINGS or self._due_in_s(first_deg[0]) > spare_s:
            self._follow(self._read(paced=True))

    def sweep(self, middle_deg: float, meanwhile: Callable[[], None]) -> MovingSweep | None:
        """Around this angle, or soon after. None if it is too late, or the angles are in doubt."""
        assert self._fit is not None
        if self._began_s > -math.inf:
            self._overheads_s.append(
                self._world.stopwatch() - self._began_s - self.timer.duration_s
            )
        if self._due_in_s(middle_deg) > _STORING_S:
            meanwhile()
        while (wait_s := self._due_in_s(middle_deg)) > 1e-6:
            self._world.wait(wait_s)
        if -wait_s > _MOST_LATE * self._period_s:
            return None
        times = self.timer.sweep(meanwhile)
        self._began_s = times.start_s - self.timer.delay_s
        surprise_deg = self._follow(self._read())
        traces, fit = self._rig.sweeper.fetch(), self._fit
        speed, std_deg = abs(fit.speed_deg_s), fit.std_deg((times.start_s + times.end_s) / 2)
        if max(surprise_deg, std_deg, times.doubt_s * speed) > self.tolerance_deg:
            return None
        ends_deg = fit.angle_deg(times.start_s), fit.angle_deg(times.end_s)
        std_deg = math.hypot(std_deg, speed * self.timer.std_s(self.tolerance_deg / speed))
        return MovingSweep(traces, *ends_deg, std_deg, times.start_s, times.end_s)

    def land(self) -> None:
        self._fit = None
        try:
            self._rig.land(self._axis)
        finally:
            self._world.keep_time(False)

    def _time_sweeps(self, step_deg: float) -> None:
        """Rehearse at rest, until two sweeps in a row take as long as expected."""
        self._world.keep_time(True)
        overheads_s, on_time = list[float](), 0
        while on_time < 2 and len(overheads_s) < _MOST_TRIALS:
            times = self.timer.sweep()
            self._read()
            self._rig.sweeper.fetch()
            self.timer.trust_only_the_latest()
            duration_s = self.timer.duration_s
            overheads_s.append(self._world.stopwatch() - times.start_s - duration_s)
            change = abs(duration_s - (times.end_s - times.start_s)) / duration_s
            on_time = on_time + 1 if change * step_deg < self.tolerance_deg / 4 else 0
        self._overheads_s.extend([min(overheads_s) + self.timer.delay_s] * 4)
        self._world.keep_time(False)

    def _due_in_s(self, middle_deg: float) -> float:
        assert self._fit is not None
        lead_s = self.timer.duration_s / 2 + self.timer.delay_s
        return self._fit.time_s(middle_deg) - lead_s - self._world.stopwatch()

    def _read(self, paced: bool = False) -> Reading:
        clock = self._world.stopwatch
        if paced:
            self._world.wait(self._read_s + reading_interval_s(self._options) - clock())
        self._read_s, angle_deg = clock(), self._axis.sight()
        return Reading(self._read_s, clock(), angle_deg)

    def _follow(self, reading: Reading) -> float:
        """Take in a reading, and return how far it lay off the line."""
        fit = self._fit
        assert fit is not None
        surprise_deg = fit.surprise_deg(reading)
        fit.add(reading)
        halted = fit.speed_deg_s / self._ordered_deg_s < 0.25
        if halted or surprise_deg > max(self._options.tolerance_deg, self.tolerance_deg):
            self._axis.fail(f"has lost its steady speed at {reading.angle_deg:g} deg")
        self._axis.reading_deg = reading.angle_deg
        return surprise_deg
