"""How long clusters last in azimuth, from the delays at which they recur."""

from collections.abc import Sequence

import numpy as np

from chansounder._internal import FloatArray
from chansounder.processing.models.nonstationary._link import survival_rate
from chansounder.processing.models.nonstationary._observations import Observations

# Steps of azimuth: enough for a slope, and about the length of the shortest published sectors.
_LAGS = np.arange(1, 7)
# Generated delays recur exactly, but for a file's rounding.
_EXACT_NS = 1e-3
# The logarithm of a smaller count is mostly chance.
_FEWEST_MATCHES = 5


def angular_survival_rate(observed: Sequence[Observations]) -> float | None:
    """The rate at which the share of recurring clusters falls with the number of steps.

    Finite resolution hides some survivors, but as many after one step as after several, so the
    slope is free of that loss where a count after one step is not.
    """
    counts = [[_recurring(item, lag) for lag in _LAGS.tolist()] for item in observed]
    matches, trials = np.sum(counts, axis=0).T
    if not trials[0]:
        return None
    usable = matches >= _FEWEST_MATCHES
    if usable.sum() < 2 or not observed[0].resolution_ns:
        return survival_rate(matches[0], trials[0])
    share, weight = matches[usable] / trials[usable], np.sqrt(matches[usable])
    return max(-float(np.polyfit(_LAGS[usable], np.log(share), 1, w=weight)[0]), 0.0)


def _recurring(item: Observations, lag: int) -> FloatArray:
    """The later clusters that are found again `lag` steps on in their sector, and all of them."""
    sector = np.cumsum((np.diff(item.state, prepend=0) != 0) | (np.diff(item.turn, prepend=0) != 0))
    rows = np.flatnonzero(sector[lag:] == sector[:-lag])
    before, after = item.onset_ns[rows, 1:], item.onset_ns[rows + lag]
    apart = np.abs(before[..., None] - after[:, None]) / max(item.resolution_ns, _EXACT_NS)
    # A newcomer lands just beside the old delay as often as on it, which measures chance.
    matches = np.count_nonzero(apart <= 1) - np.count_nonzero((apart > 1) & (apart <= 2))
    return np.array([matches, np.isfinite(before).sum()], float)
