"""When a sweep began and ended. The analyser tells only whether it is still under way."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from statistics import fmean, median

from chansounder import InstrumentError
from chansounder.acquisition._bench._environment import Environment
from chansounder.instruments import TimedAnalyser

# Their median outlasts a few slow ones, and still follows a change.
_SWEEPS_KEPT = 15
# A round trip on a LAN.
_FINEST_POLL_S = 0.001


@dataclass(frozen=True)
class SweepTimes:
    start_s: float
    end_s: float
    doubt_s: float
    """By how much this sweep is known or feared to have missed those times."""


class SweepTimer:
    """Learns one band's sweep time, which has retrace and band changes on top of the stated one."""

    def __init__(
        self, analyser: TimedAnalyser, world: Environment, stated_s: float, patience_s: float
    ) -> None:
        self._analyser, self._world = analyser, world
        self._stated_s, self._longest_s = stated_s, 2 * stated_s + patience_s
        self._durations_s = deque[float](maxlen=_SWEEPS_KEPT)
        self._latencies_s = deque[float]([0.0], maxlen=_SWEEPS_KEPT)

    @property
    def duration_s(self) -> float:
        return median(self._durations_s or [self._stated_s])

    @property
    def delay_s(self) -> float:
        """From the order to the sweep's start."""
        return median(self._latencies_s) / 2

    def std_s(self, tolerance_s: float) -> float:
        """Of a point's moment, in the sweeps that were kept for being within the tolerance.

        Time beyond the stated may be spent anywhere in the sweep.
        """
        duration_s = self.duration_s
        off_s = [abs(taken_s - duration_s) for taken_s in self._durations_s]
        scatter_s = math.sqrt(fmean([off**2 for off in off_s if off <= tolerance_s] or [0]))
        return math.hypot(scatter_s, max(duration_s - self._stated_s, 0) / math.sqrt(6))

    def trust_only_the_latest(self) -> None:
        self._durations_s = deque([self._durations_s[-1]], maxlen=_SWEEPS_KEPT)

    def sweep(self, meanwhile: Callable[[], None] = lambda: None) -> SweepTimes:
        clock, expected_s = self._world.stopwatch, self.duration_s
        ordered_s = clock()
        self._analyser.start_sweep()
        # Counted from the order: when it was last seen sweeping, and when it was asked and heard.
        busy_s = asked_s = 0.0
        sweeping = self._analyser.is_sweeping()
        confirmed_s = heard_s = clock() - ordered_s
        meanwhile()
        while sweeping:
            busy_s, now_s = asked_s, clock() - ordered_s
            if busy_s > self._longest_s:
                raise InstrumentError(
                    f"The analyser has not finished a {expected_s:.3g} s sweep after "
                    f"{now_s:.0f} s. See whether it waits for a trigger."
                )
            early_s = expected_s - now_s
            # Closing in on the expected end, so that the last question comes just after it.
            closing_s = (
                early_s + _FINEST_POLL_S / 4 if early_s < 4 * _FINEST_POLL_S else 0.8 * early_s
            )
            self._world.wait(closing_s if early_s > 0 else max(-early_s / 32, _FINEST_POLL_S))
            asked_s = clock() - ordered_s
            sweeping = self._analyser.is_sweeping()
            heard_s = clock() - ordered_s
            if sweeping:
                self._latencies_s.append(heard_s - asked_s)
        asked_s = asked_s or heard_s
        as_expected = busy_s <= expected_s <= asked_s + 1e-9
        self._durations_s.append(expected_s if as_expected else (busy_s + asked_s) / 2)
        # A late start shows in the end, unless nobody was looking then.
        unwatched_s = min(confirmed_s - 2 * self.delay_s, asked_s - expected_s)
        start_s = ordered_s + self.delay_s
        doubt_s = max(busy_s - expected_s, expected_s - heard_s, unwatched_s, 0)
        return SweepTimes(start_s, start_s + expected_s, doubt_s)
