"""Fitting one exponential tail to the residual's delay profile, by Whittle's likelihood."""

import numpy as np
from scipy import ndimage

from chansounder._internal import BoolArray, FloatArray

# A quicker decay is the window's own main lobe.
_SHORTEST_DECAY_CELLS = 2.0
# Three cells for each of the tail's four parameters.
_FEWEST_CELLS = 12
# A ratio of log-likelihoods that noise does not reach at any onset.
_LEAST_EVIDENCE = 25.0
# The first guess is late more often than early.
_ONSET_SEARCH_CELLS = np.arange(-64.0, _FEWEST_CELLS)
# One cell above this many times the tail is a peak of something else, and counts for no more.
_OUTLIER = 12.0
# What precedes the tail this far down, such as crosstalk, has no say in where it starts.
_ONSET_RANGE = 0.01


def fit_tail(profile: FloatArray, clear: BoolArray, noise: float, rows: int) -> FloatArray | None:
    """One exponential by Whittle's likelihood, from the `clear` cells; None if there is none.

    Returns its onset and decay in cells, and over the noise its height and the floor beneath it.
    """
    count = len(profile)
    if clear.sum() < 2 * _FEWEST_CELLS:
        return None
    cells, seen = np.flatnonzero(clear), profile[clear] / noise

    def expected(onset: float, logs: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The tail with the window's blur at its start, and its derivatives by `logs`."""
        decay, height, floor = np.exp(logs)
        later = (cells - onset + 3) % count - 3
        tail = height * np.exp(-np.maximum(later, 0) / decay) / (1 + np.exp(-4 * later))
        return floor + tail, np.stack([tail * np.maximum(later, 0) / decay, tail, 0 * tail + floor])

    def misfit(onset: float, logs: FloatArray, blind: float = 0.0) -> float:
        level = expected(onset, logs)[0] + blind
        ratio = (seen + blind) / level
        capped = np.minimum(ratio, _OUTLIER) + _OUTLIER * np.log(np.maximum(ratio / _OUTLIER, 1))
        return float(np.sum(np.log(level) + capped))

    smooth = ndimage.uniform_filter1d(profile * clear, _FEWEST_CELLS, mode="wrap")
    # Err on the early side: power before the onset has no explanation, and wrecks the fit.
    top = int(np.argmax(smooth))
    onset = float(top - np.argmax(np.roll(smooth, -top)[::-1] < smooth[top] / 10))
    height = max(smooth[top] / noise, 1)
    logs = np.log([np.clip((seen.sum() - len(seen)) / height, 2, count / 4), height, 1])
    for _ in range(3):
        for _ in range(8):  # Fisher scoring
            level, slopes = expected(onset, logs)
            ratio = np.minimum(seen / level, _OUTLIER)
            step = np.linalg.lstsq((slopes / level).T, ratio - 1, rcond=None)[0]
            logs = np.clip(logs + np.clip(step, -1, 1), [0, -7, -3], [np.log(count), 40, 0.5])
        decay = np.exp(logs[0])
        shifts = _ONSET_SEARCH_CELLS[np.abs(_ONSET_SEARCH_CELLS) < min(count / 2, 10 * decay)]
        blind = _ONSET_RANGE * np.exp(logs[1])
        shift = min(shifts, key=lambda s: misfit(onset + s, logs - [0, s / decay, 0], blind))
        onset, logs = onset + shift, logs - [0, shift / decay, 0]
    decay, height, floor = np.exp(logs)
    evidence = rows * (misfit(0, np.array([0, -40.0, 0])) - misfit(onset, logs)) / 1.5
    plausible = (
        evidence > _LEAST_EVIDENCE
        and decay * np.log1p(height * np.sqrt(rows)) > _FEWEST_CELLS
        and _SHORTEST_DECAY_CELLS < decay < count / 2
        and height * decay < 2 * profile.sum() / noise
    )
    onset = (onset + _FEWEST_CELLS) % count - _FEWEST_CELLS
    return np.array([onset, decay, height, floor]) if plausible else None
