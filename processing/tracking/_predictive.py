"""The default tracker: the most probable links, given each track's past and its future.

The route is cut after each position in turn. The tracklets on either side of the cut are paired
afresh by one global assignment, which may bridge missed positions. Passes alternate in direction,
and between them the noise, the slopes and the birth rate are learnt from the tracks so far.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from chansounder._internal import FloatArray, IntArray
from chansounder.processing.clustering._summary import ClusterTable
from chansounder.processing.tracking._kalman import (
    Detections,
    MotionModel,
    as_detections,
    learn_motion,
)
from chansounder.processing.tracking._route import Route

# At the detection rate below, one gap in 2000 is longer.
_MOST_MISSED = 3
# Before any track is known: a cluster is detected at 85% of the positions that it lives through.
_USUAL_GAP = 0.85 * 0.15 ** np.arange(_MOST_MISSED + 1)
_PASSES = 6  # Even, so that the links end up pointing forwards.
# Further detections that judge a link. Three fix a tracklet's slope, and more add little.
_LOOK_AHEAD = 3
_LINK_PENALTY = 0.5  # Log odds that a link must exceed: a false link spoils two tracks.
_GATE = -12.0  # Log odds at a link's first detection that later ones cannot make up for.
# Where the route has no distances: about the spacing of the published routes.
_UNKNOWN_STEP_M = 0.8


@dataclass(frozen=True)
class _TrackPriors:
    """How tracks begin, skip positions and end."""

    births: float
    """The mean number per position."""
    gap: FloatArray
    """The chance that the next detection comes 1, 2, ... positions later."""
    fleeting: float
    """The share of tracks that are seen once."""
    survival: float
    """The chance that a track seen twice or more is seen again."""

    def length(self, count: IntArray) -> FloatArray:
        """The log probability that a track is seen this many times."""
        lasting = (count - 2) * np.log(self.survival)
        lasting += np.log((1 - self.fleeting) * (1 - self.survival))
        lasting[count == 1] = np.log(self.fleeting)
        return lasting


def predictive_links(clusters: ClusterTable, step: IntArray, route: Route) -> IntArray:
    """Every cluster's successor, or -1."""
    step_m = route.step_m or _UNKNOWN_STEP_M
    along = step.astype(float) if route.route_m is None else route.route_m[step] / step_m
    seen, guess, least = as_detections(clusters, step, along, step_m)
    motion, successor = guess, np.full(len(step), -1)
    births = max(0.25 * len(step) / len(np.unique(step)), 0.2)
    priors = _TrackPriors(births, _USUAL_GAP, fleeting=0.3, survival=0.8)
    for _ in range(_PASSES):
        successor = _link_pass(seen, successor, motion, priors)
        motion, priors = learn_motion(seen, successor, guess, least), _learn_priors(seen, successor)
        seen, successor = replace(seen, step=-seen.step, along=-seen.along), _inverse(successor)
    return successor


def _link_pass(
    seen: Detections, successor: IntArray, motion: MotionModel, priors: _TrackPriors
) -> IntArray:
    """Pair the tracklets at every cut, from the route's start to its end."""
    tracklets = _Tracklets(seen, motion, successor)
    successor, predecessor = tracklets.successor, _inverse(successor)
    for step in np.unique(seen.step)[:-1]:
        arrived = np.flatnonzero((seen.step == step) & (predecessor >= 0))
        tracklets.extend(predecessor[arrived], arrived)
        before = seen.step <= step
        near = np.abs(seen.step - step - 0.5) < _MOST_MISSED + 1
        heads = np.flatnonzero(near & before & ((successor < 0) | ~before[successor]))
        tails = np.flatnonzero(near & ~before & ((predecessor < 0) | before[predecessor]))
        gain = tracklets.link_gain(heads, tails, priors)
        rows, columns = linear_sum_assignment(gain, maximize=True)
        kept = gain[rows, columns] > 0
        successor[heads], predecessor[tails] = -1, -1
        heads, tails = heads[rows[kept]], tails[columns[kept]]
        successor[heads], predecessor[tails] = tails, heads
    return successor


class _Tracklets:
    """The tracks during one pass: filtered up to the cut, and as last linked beyond it."""

    def __init__(self, seen: Detections, motion: MotionModel, successor: IntArray) -> None:
        self.seen, self.motion, self.successor = seen, motion, successor.copy()
        self.state = motion.start(seen.values)
        self.behind = np.ones(len(successor), int)
        self.ahead = np.ones(len(successor), int)
        for row in np.argsort(-seen.step):
            if successor[row] >= 0:
                self.ahead[row] += self.ahead[successor[row]]
        rows = np.arange(len(successor))
        self.alone = seen.log_density.sum(axis=1) + self._follow(self.state, rows)

    def extend(self, ends: IntArray, rows: IntArray) -> None:
        self.state[:, rows], _ = self._advance(self.state[:, ends], ends, rows)
        self.behind[rows] = self.behind[ends] + 1

    def link_gain(self, heads: IntArray, tails: IntArray, priors: _TrackPriors) -> FloatArray:
        """Heads by tails: the log odds of one track against a death and a birth, or 0."""
        missed = self.seen.step[tails] - self.seen.step[heads, None] - 1
        pairs = np.nonzero(missed <= _MOST_MISSED)
        head, tail = heads[pairs[0]], tails[pairs[1]]
        state, first = self._advance(self.state[:, head], head, tail)
        odds = (
            first
            + priors.length(self.behind[head] + self.ahead[tail])
            - priors.length(self.behind[head])
            - priors.length(self.ahead[tail])
            + np.log(priors.gap[missed[pairs]] / priors.births)
        )
        in_gate = odds - self.seen.log_density[tail].sum(axis=1) > _GATE
        odds[~in_gate] = -np.inf
        odds[in_gate] += self._follow(state[:, in_gate], tail[in_gate])
        gain = np.zeros(missed.shape)
        gain[pairs] = np.maximum(odds - self.alone[tail] - _LINK_PENALTY, 0)
        return gain

    def _follow(self, state: FloatArray, rows: IntArray) -> FloatArray:
        """The log density of the next few detections after `rows`."""
        total, going = np.zeros(len(rows)), np.arange(len(rows))
        for _ in range(_LOOK_AHEAD):
            more = self.successor[rows] >= 0
            going, last, rows = going[more], rows[more], self.successor[rows[more]]
            state, log_density = self._advance(state[:, more], last, rows)
            total[going] += log_density
        return total

    def _advance(
        self, state: FloatArray, last: IntArray, rows: IntArray
    ) -> tuple[FloatArray, FloatArray]:
        seen, values = self.seen, self.seen.values[rows]
        predicted = self.motion.predict(state, (seen.along[rows] - seen.along[last])[:, None])
        state, log_density = self.motion.update(predicted, seen.wrap(values - predicted[0]))
        unknown = np.isnan(log_density)
        if unknown.any():
            state = np.where(unknown, self.motion.start(values), state)
            log_density = np.where(unknown, seen.log_density[rows], log_density)
        unrelated = seen.outlier_share * np.exp(seen.log_density[rows])
        return state, np.log((1 - seen.outlier_share) * np.exp(log_density) + unrelated).sum(axis=1)


def _learn_priors(seen: Detections, successor: IntArray) -> _TrackPriors:
    linked, born = successor >= 0, _inverse(successor) < 0
    missed = seen.step[successor[linked]] - seen.step[linked] - 1
    gaps = np.bincount(missed, minlength=_MOST_MISSED + 1) + 10 * _USUAL_GAP
    inside = seen.step < seen.step.max()
    return _TrackPriors(
        births=(np.sum(born & (seen.step > seen.step.min())) + 1) / np.ptp(seen.step),
        gap=gaps / gaps.sum(),
        fleeting=(np.sum(born & inside & ~linked) + 1) / (np.sum(born & inside) + 4),
        survival=(np.sum(~born & linked) + 4) / (np.sum(~born & inside) + 5),
    )


def _inverse(successor: IntArray) -> IntArray:
    predecessor = np.full(len(successor), -1)
    predecessor[successor[successor >= 0]] = np.flatnonzero(successor >= 0)
    return predecessor
