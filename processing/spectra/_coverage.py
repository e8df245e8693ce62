"""What each sweep of a directional antenna counts for, where its beams overlap or leave gaps.

A plain sum over the pointings would count a path once for each beam that sees it. The functions
here work on arrays with one axis for the polarisations, and one for each end's pointings.
"""

from collections.abc import Sequence

import numpy as np

from chansounder import Antenna, Pointing
from chansounder._internal import End, FloatArray, IntArray, group_angles, group_pointings

# The middles of four equal parts of a step, over which the summed pattern ripples.
_CELL_SAMPLES = np.array([-3, -1, 1, 3]) / 8
# No coarse grid skips more steps than this. A closer pair of angles is one that was misread.
_MOST_STEPS = 8
# Fewer leave the weights of the strongest pointings too high, and more gain nothing.
_ROUNDS = 50
# A direction 20 dB outside every beam that was taken is a hole, which no sweep stands for.
_UNSEEN = 0.01
_TINY = 1e-100


def even_weights(polarisation: IntArray, beams: Sequence[End]) -> FloatArray:
    """One over the summed power pattern of all sweeps around each sweep's own direction."""
    overlaps, cells = [], [polarisation]
    for end in beams:
        distinct, member = group_pointings(
            Pointing(*np.nan_to_num([end.azimuth_rad, end.elevation_rad]))
        )
        overlaps.append(_overlap(end.antenna, *distinct.axes().values()))
        cells.append(member)
    counts = np.zeros(np.max(cells, axis=1) + 1)
    np.add.at(counts, tuple(cells), 1)
    return 1 / _summed(counts, overlaps)[tuple(cells)]


def thinned_weights(
    polarisation: IntArray, power: FloatArray, ends: Sequence[End], beams: Sequence[End]
) -> FloatArray:
    """Weights with which some of a grid's pointings see every direction as all of them would.

    The whole grid would have the `even_weights` of `beams`, and be averaged at the other `ends`.
    The pointings were chosen for their `power`, so a plain mean over them would read high.
    """
    overlaps, cells, planned = [], [polarisation], np.ones(polarisation.max() + 1)
    for end in ends:
        turns, turn = _whole_axis(end.azimuth_rad, circular=True)
        tilts, tilt = _whole_axis(end.elevation_rad, circular=False)
        overlap = _overlap(end.antenna, np.tile(turns, len(tilts)), np.repeat(tilts, len(turns)))
        coverage = overlap.sum(axis=1) if end in beams else np.full(len(overlap), len(overlap))
        planned = np.multiply.outer(planned, 1 / coverage)
        overlaps.append(overlap)
        cells.append(tilt * len(turns) + turn)
    counts, received = np.zeros((2, *planned.shape))
    np.add.at(counts, tuple(cells), 1)
    np.maximum.at(received, tuple(cells), power / (power.max() or 1))
    # The weights must fit best in the directions that the power comes from.
    seen = _summed(taken := np.sign(counts), overlaps)
    sources = _unblurred(seen / seen.clip(_UNSEEN), received, taken, overlaps)
    weights = _unblurred(planned * taken, _summed(planned, overlaps), sources, overlaps)
    return weights[tuple(cells)] / counts[tuple(cells)]


def _unblurred(
    start: FloatArray, wanted: FloatArray, importance: FloatArray, overlaps: Sequence[FloatArray]
) -> FloatArray:
    """Positive weights whose `_summed` is near `wanted`, by Richardson and Lucy's iteration."""
    weights, back = start, [overlap.T for overlap in overlaps]
    reach = _summed(importance, back).clip(_TINY)
    for _ in range(_ROUNDS):
        short = wanted / _summed(weights, overlaps).clip(_TINY)
        weights = weights * _summed(importance * short, back) / reach
    return weights


def _summed(weights: FloatArray, overlaps: Sequence[FloatArray]) -> FloatArray:
    """The weighted sum of the pointings' power patterns, around each pointing."""
    for axis, overlap in enumerate(overlaps, 1):
        weights = np.moveaxis(np.tensordot(overlap, weights, (1, axis)), 0, axis)
    return weights


def _whole_axis(angle_rad: FloatArray, circular: bool) -> tuple[FloatArray, IntArray]:
    """The angles with those that were skipped between them, and each sweep's index there."""
    distinct, member = group_angles(np.nan_to_num(angle_rad), circular)
    edges = np.append(distinct, distinct[0] + 2 * np.pi)
    gaps = np.diff(edges)
    widest_inner = np.sort(gaps)[-2:][0]
    steps = np.rint(gaps / max(gaps.min(), widest_inner / _MOST_STEPS))
    if gaps.max() > 2 * widest_inner:  # A sector has nothing beyond its ends.
        steps[gaps.argmax()] = 1
    places = np.append(0, np.cumsum(steps.clip(1))).astype(int)
    return np.interp(np.arange(places[-1]), places, edges), places[member]


def _overlap(antenna: Antenna, turn: FloatArray, tilt: FloatArray) -> FloatArray:
    """Over each pointing's cell, the mean power gain of every pointing."""
    overlap = np.zeros((len(turn), len(turn)))
    for across, up in zip(_CELL_SAMPLES, _CELL_SAMPLES[[1, 3, 0, 2]], strict=True):
        towards = np.array([turn + across * _step(turn), tilt + up * _step(tilt)])[..., None]
        overlap += np.abs(antenna.response(towards[0], towards[1], turn, tilt)) ** 2
    return overlap / len(_CELL_SAMPLES)


def _step(angles: FloatArray) -> float:
    gaps = np.diff(group_angles(angles, circular=False)[0])
    return float(np.median(gaps)) if len(gaps) else 0.0
