"""When a sweep began and ended. The analyser tells only whether it is still under way.

A reply is true at some moment between its question and its arrival. So each one bounds the times,
and a late one only makes the bounds wider.
"""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from statistics import median

from chansounder import InstrumentError
from chansounder.acquisition._bench._environment import Environment
from chansounder.instruments import TimedAnalyser

# A round trip on a LAN.
_FINEST_POLL_S = 0.001
# Twice the 12 sweeps of a full four-port calibration, which the stated time may leave out.
_MOST_OVERRUN = 24


@dataclass(frozen=True)
class SweepTimes:
    start_s: float
    end_s: float
    std_s: float
    """Of a point's moment."""
    doubt_s: float
    """By how much this sweep is known or feared to have missed those times."""


class SweepTimer:
    """Learns one band's sweep time, which has retrace and band changes on top of the stated one."""

    def __init__(
        self, analyser: TimedAnalyser, environment: Environment, stated_s: float, patience_s: float
    ) -> None:
        self._analyser, self._environment = analyser, environment
        self.stated_s, self._patience_s = stated_s, _MOST_OVERRUN * stated_s + patience_s
        self._shortest_s, self._longest_s = 0.0, math.inf
        self.agreeing = 0
        """How many sweeps have lasted between those bounds."""
        # Their median outlasts a few slow ones, and still follows a change.
        self._delays_s = deque[float](maxlen=15)

    @property
    def duration_s(self) -> float:
        if self._shortest_s <= self.stated_s <= self._longest_s:
            return self.stated_s
        return (self._shortest_s + self._longest_s) / 2

    @property
    def spread_s(self) -> float:
        """By how much a sweep may last longer than that."""
        return self._longest_s - self.duration_s

    @property
    def unexplained_s(self) -> float:
        """The time beyond the stated, which may be spent anywhere in the sweep."""
        return max(self.duration_s - self.stated_s, self.spread_s / 2)

    @property
    def delay_s(self) -> float:
        """From the order to the sweep's start."""
        return median(self._delays_s or [0])

    def sweep(self, meanwhile: Callable[[], None] | None = None) -> SweepTimes:
        """Without `meanwhile` it is a trial, which overrules earlier sweeps that disagree."""
        ordered_s = self._environment.stopwatch()
        begun_s, busy_s, over_s = self._watch(ordered_s, meanwhile)
        shortest_s = max(busy_s - begun_s, 0)
        if shortest_s <= self._longest_s and self._shortest_s <= over_s:
            self._shortest_s = max(self._shortest_s, shortest_s)
            self._longest_s = min(self._longest_s, over_s)
            self.agreeing += 1
        elif meanwhile is None:
            self._shortest_s, self._longest_s, self.agreeing = shortest_s, over_s, 1
        duration_s = self.duration_s
        # The bounds of its start. They cross if it took longer or shorter than the others.
        earliest_s, latest_s = max(busy_s - duration_s, 0), min(begun_s, over_s - duration_s)
        self._delays_s.append(delay_s := (earliest_s + latest_s) / 2)
        # While nobody was looking, it may have gone on.
        unwatched_s = over_s - duration_s - delay_s
        return SweepTimes(
            start_s=ordered_s + delay_s,
            end_s=ordered_s + delay_s + duration_s,
            std_s=math.sqrt((latest_s - earliest_s) ** 2 / 12 + self.unexplained_s**2 / 6),
            doubt_s=max(earliest_s - latest_s, latest_s - delay_s, unwatched_s / 2),
        )

    def _watch(
        self, ordered_s: float, meanwhile: Callable[[], None] | None
    ) -> tuple[float, float, float]:
        """From the order: when it had surely begun, was surely still going, and was surely over."""
        clock, expected_s = self._environment.stopwatch, self.duration_s
        self._analyser.start_sweep()
        sweeping = self._analyser.is_sweeping()
        begun_s = heard_s = clock() - ordered_s
        if meanwhile is not None:
            meanwhile()
        busy_s = asked_s = 0.0
        while sweeping:
            busy_s, now_s = asked_s, clock() - ordered_s
            if busy_s > self._patience_s:
                raise InstrumentError(
                    f"The analyser has not finished a {expected_s:.3g} s sweep after "
                    f"{now_s:.0f} s. See whether it waits for a trigger."
                )
            early_s = expected_s - now_s
            # Closing in on the expected end, so that the last question comes just after it.
            closing_s = (
                early_s + _FINEST_POLL_S / 4 if early_s < 4 * _FINEST_POLL_S else 0.8 * early_s
            )
            self._environment.wait(closing_s if early_s > 0 else max(-early_s / 32, _FINEST_POLL_S))
            asked_s = clock() - ordered_s
            sweeping = self._analyser.is_sweeping()
            heard_s = clock() - ordered_s
        return begun_s, busy_s, heard_s
