"""Grouping read-back angles into pointings: which sweeps looked the same way."""

from typing import Any

import numpy as np

from chansounder._arrays import BoolArray, FloatArray, IntArray
from chansounder._geometry import Pointing
from chansounder._layout import group_elements
from chansounder._units import wrap_angle, wrap_azimuth

# A finer step would give a turn over 3,600 pointings, far more than any beam needs.
_FINEST_STEP_RAD = np.radians(0.1)
# No positioner's read-back leaves a gap this wide between the readings of one pointing.
_WIDEST_GAP_RAD = np.radians(0.25)
# Readings split between two of the finest steps deviate by half a step, so scatter is less.
_MOST_SCATTER_RAD = 0.45 * _FINEST_STEP_RAD


def group_pointings(pointing: Pointing) -> tuple[Pointing, IntArray]:
    """The distinct pointings, at their mean angles, and each sweep's index among them.

    Azimuth varies fastest. A sweep whose azimuth is unknown has index -1. Another axis comes back
    as None if it is unknown throughout; where only some of it is, those pointings keep their NaN.
    Sweeps at different elements, ports, slants or times are different pointings.
    """
    known = np.isfinite(pointing.azimuth_rad)
    distinct: dict[str, tuple[FloatArray, IntArray]] = {
        name: group_elements(values)
        if name.endswith("_m")
        else np.unique(values, return_inverse=True)
        for name, values in pointing.columns().items()
        if name.endswith(("_m", "_s", "port"))
    }
    for _, place in distinct.values():
        known &= place >= 0
    axes = {
        name: angles
        for name, angles in pointing[known].axes().items()
        if name == "azimuth_rad" or np.isfinite(angles).any()
    }
    levels = [group_angles(angles, "azimuth" in name)[1] for name, angles in axes.items()]
    levels += [place[known] for _, place in distinct.values()]
    _, first, member = np.unique(levels[::-1], axis=1, return_index=True, return_inverse=True)
    index = np.full(len(pointing), -1)
    index[known] = member = member.ravel()
    means: dict[str, Any] = {name: v[place[known][first]] for name, (v, place) in distinct.items()}
    for name, angles in axes.items():
        mean = _means(angles, member, first)
        means[name] = wrap_azimuth(mean) if "azimuth" in name else mean
    return Pointing(**means), index


def group_angles(angle_rad: FloatArray, circular: bool = True) -> tuple[FloatArray, IntArray]:
    """One axis's distinct angles, ascending, and each reading's index among them; -1 for NaN.

    On a circular axis they lie in [0, 2 pi), and one that scatter has put just below 0 is 0.
    """
    index = np.full(len(angle_rad), -1)
    known = np.flatnonzero(np.isfinite(angle_rad))
    if not len(known):
        return np.empty(0), index
    angles = angle_rad[known]
    if circular:
        angles = _cut_at_widest_gap(wrap_azimuth(angles))
    order = np.argsort(angles)
    starts = _group_starts(angles[order])
    group = np.cumsum(starts) - 1
    means = _means(angles[order], group, np.flatnonzero(starts))
    if circular:
        means = wrap_azimuth(means)
        means[means > 2 * np.pi - _MOST_SCATTER_RAD] = 0
    means, rank = np.unique(means, return_inverse=True)
    index[known[order]] = rank[group]
    return means, index


def _means(angles: FloatArray, group: IntArray, first: IntArray) -> FloatArray:
    offsets = wrap_angle(angles - angles[first][group])
    return angles[first] + np.bincount(group, offsets) / np.bincount(group)


def _cut_at_widest_gap(azimuth_rad: FloatArray) -> FloatArray:
    ordered = np.sort(azimuth_rad)
    start = ordered[np.argmax(np.diff(ordered, prepend=ordered[-1] - 2 * np.pi))]
    return np.where(azimuth_rad < start, azimuth_rad + 2 * np.pi, azimuth_rad)


def _group_starts(ascending: FloatArray) -> BoolArray:
    """True at the first reading of each pointing.

    A run of close readings is one pointing if it is no wider than this axis's usual scatter
    explains. Any other run holds fine steps.
    """
    starts = np.diff(ascending, prepend=-np.inf) > _WIDEST_GAP_RAD
    firsts = np.flatnonzero(starts)
    every = zip(firsts, np.split(ascending, firsts[1:]), strict=True)
    runs = [(first, run) for first, run in every if len(run) > 1]
    deviations = [run.std(ddof=1) for _, run in runs if np.ptp(run) < 2 * _WIDEST_GAP_RAD]
    scatter = np.median(deviations) if deviations else 0.0
    # Ten deviations hold every reading, even where pairs have put the median a third too low.
    widest = 10 * scatter if scatter < _MOST_SCATTER_RAD else 0.0
    for first, run in runs:
        if np.ptp(run) > widest:
            starts[first + 1 : first + len(run)] = np.diff(_fine_steps(run)) > 0
    return starts


def _fine_steps(run: FloatArray) -> IntArray:
    """Ascending labels that change wherever the readings' smoothed density has a minimum."""
    # The kernel's deviation is a fifth of the finest step, which it leaves well resolved.
    bins = np.round((run - run[0]) / (_FINEST_STEP_RAD / 40)).astype(int)
    kernel = np.exp(-0.5 * (np.arange(-48, 49) / 8) ** 2)
    slope = np.diff(np.convolve(np.bincount(bins), kernel)[48:-48])
    minima = 1 + np.flatnonzero((slope[:-1] < 0) & (slope[1:] >= 0))
    labels = np.searchsorted(minima, bins)
    # Readings too dense to show steps, as from a rotator in motion, are kept apart.
    first, after = (np.searchsorted(labels, labels, side) for side in ("left", "right"))
    dense = (run[after - 1] - run[first] > 1.5 * _FINEST_STEP_RAD) & (np.diff(bins, prepend=0) > 0)
    return labels + np.cumsum(dense)
