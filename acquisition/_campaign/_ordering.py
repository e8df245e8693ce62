"""The order in which to visit a scan's rows, so that the axes spend least time on the way."""

from collections.abc import Iterable, Sequence
from itertools import permutations

import numpy as np

from chansounder._internal import FloatArray, IntArray
from chansounder.acquisition._campaign._planned_axis import (
    PlannedAxis,
    leg_times_s,
    listed_direction,
)

# Shortening a tour takes the square of its length, and is done whenever a campaign is read.
_LONGEST_TOUR_SHORTENED = 1000
# For the same reason: four axes have 24 nestings, and eight have 40,320.
_MOST_PERMUTED = 4


def grid_order(axes: Sequence[PlannedAxis], targets: FloatArray, continuous: bool) -> IntArray:
    """Back and forth, in the quickest nesting. Continuous motion is along the first axis."""
    nestings = [n for n in _nestings(axes, targets) if not (continuous and n[-1])]
    return quickest(axes, targets, (_serpentine(axes, targets, n) for n in nestings))


def tour_order(axes: Sequence[PlannedAxis], targets: FloatArray) -> IntArray:
    """For scattered points: a short tour, though not surely the shortest."""
    points, first, member = np.unique(targets, axis=0, return_index=True, return_inverse=True)
    # Strips about 1.7 mean spacings wide are best (Beardwood et al., Proc. Camb. Phil. Soc. 55).
    strips = max(round(len(points) ** (1 / len(axes)) / np.sqrt(3)), 1)
    binned = np.floor((points - points.min(axis=0)) / (np.ptp(points, axis=0) + 1e-6) * strips)
    tours = [np.argsort(first), grid_order(axes, points, False)]
    for nesting in _nestings(axes, points):
        along = np.arange(len(axes)) == nesting[-1]
        tours.append(_serpentine(axes, np.where(along, points, binned), nesting))
    tour = quickest(axes, points, tours)
    if len(points) <= _LONGEST_TOUR_SHORTENED:
        shortened = _two_opt(leg_times_s(axes, points - points[:, None]), tour)
        tour = quickest(axes, points, [tour, shortened])
    return np.argsort(np.argsort(tour)[member.ravel()], kind="stable")


def count_repeats(targets: FloatArray, order: IntArray) -> IntArray:
    """For each row, how many sweeps have been taken since the last move."""
    moved = np.concatenate([[True], np.diff(targets[order], axis=0).any(axis=1)])
    steps = np.arange(len(order))
    repeat = np.empty_like(order)
    repeat[order] = steps - np.maximum.accumulate(steps * moved)
    return repeat


def _nestings(axes: Sequence[PlannedAxis], targets: FloatArray) -> list[tuple[int, ...]]:
    """The orders worth trying. Of many axes, those whose steps take longest are the outermost."""

    def step_s(column: int) -> float:
        step = np.ptp(stops := np.unique(targets[:, column])) / max(len(stops) - 1, 1)
        return float(axes[column].move_time_s(np.array(step))) + axes[column].options.settle_s

    slowest_first = sorted(range(len(axes)), key=step_s, reverse=True)
    outer, inner = slowest_first[:-_MOST_PERMUTED], sorted(slowest_first[-_MOST_PERMUTED:])
    return [(*outer, *nesting) for nesting in permutations(inner)]


def quickest(
    axes: Sequence[PlannedAxis], targets: FloatArray, orders: Iterable[IntArray]
) -> IntArray:
    def time_s(rows: IntArray) -> float:
        return round(float(leg_times_s(axes, np.diff(targets[rows], axis=0)).sum()), 6)

    return min(orders, key=time_s)


def _serpentine(
    axes: Sequence[PlannedAxis], targets: FloatArray, nesting: Sequence[int]
) -> IntArray:
    """Rows in order, with the first axis of `nesting` the slowest. Passes alternate if they may."""
    passes = np.zeros(len(targets), int)
    for column in nesting:
        values, approach = targets[:, column], axes[column].approach
        key = values * (approach or listed_direction(values) * (1 - 2 * (passes % 2)))
        rank = np.unique(key, return_inverse=True)[1]
        passes = np.unique(passes * (rank.max() + 1) + rank, return_inverse=True)[1]
    return np.argsort(passes, kind="stable")


def _two_opt(time_s: FloatArray, tour: IntArray) -> IntArray:
    """Reverse stretches while that saves time (Croes, Oper. Res. 6(6), 1958).

    `time_s` is from by to. The two ways differ under a one-sided approach.
    """
    # A further stop that is no time from anywhere leaves both ends free.
    time_s, stops = np.pad(time_s, (0, 1)), np.pad(tour, 1, constant_values=len(tour))
    improved = True
    while improved:
        improved = False
        for start in range(1, len(tour)):
            before, first = stops[start - 1 : start + 1]
            lasts, afters = stops[start:-1], stops[start + 1 :]
            onward = time_s[lasts, afters]
            reversal = np.cumsum(time_s[afters, lasts] - onward)
            saved = time_s[before, first] + onward - time_s[before, lasts] - time_s[first, afters]
            saved[1:] -= reversal[:-1]
            if saved[best := int(saved.argmax())] > 1e-6:
                stops[start : start + best + 1], improved = lasts[best::-1].copy(), True
    return stops[1:-1]
