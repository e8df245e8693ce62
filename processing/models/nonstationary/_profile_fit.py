"""Fitting the delay profile of one class of direction (Tan 2019, sections 4.3.6 and 5.5.3)."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from chansounder._internal import power_to_db
from chansounder.processing.models.nonstationary._observations import Observations

_BLIND_CELLS = 2.0
"""Rays nearer than this many resolution cells merge into one peak."""
# Stands for a decay or a gap that is longer than any indoor profile.
_LONGEST_NS = 1000.0
# For what the data do not give, which the model's `assumed` names: a lone cluster of one ray.
PLACEHOLDERS = {
    "cluster_gap_ns": 4.0,
    "first_cluster_ratio_db": 40.0,
    "cluster_decay_ns": 10.0,
    "ray_gap_ns": _LONGEST_NS,
    "ray_decay_ns": 10.0,
}


def fit_profile(chosen: Sequence[tuple[Observations, Any]], stationary: bool) -> dict[str, Any]:
    """The keys of `SalehValenzuela` that some rows give. A stationary one has no deviations."""
    onset_ns, power, ray_sums = (
        np.concatenate([getattr(item, name)[rows] for item, rows in chosen])
        for name in ("onset_ns", "power", "ray_sums")
    )
    first, count = chosen[0][0], np.isfinite(onset_ns).sum(axis=1)
    keys = {"clusters": int(np.ceil(count.mean())), "min_cluster_gap_ns": first.min_gap_ns}
    if count.max() > 1:
        gaps = np.diff(onset_ns, axis=1) - first.min_gap_ns
        mean = np.clip(np.nanmean(gaps[:, 1:] if count.max() > 2 else gaps), 0.01, 1e5)
        keys["cluster_gap_ns"] = mean
        keys["first_gap_offset_ns"] = np.clip(np.nanmean(gaps[:, 0]) - mean, -first.min_gap_ns, 1e5)
    if (others := np.nansum(power[:, 1:], axis=1)).any():
        # A lone cluster counts as standing the whole dynamic range above the others.
        ratio_db = power_to_db(power[:, 0]) - power_to_db(others)
        ratio_db = np.where(others > 0, ratio_db.clip(-100, 100), first.range_db)
        keys["first_cluster_ratio_db"] = ratio_db.mean()
        keys["first_cluster_ratio_std_db"] = 0.0 if stationary else min(ratio_db.std(), 50.0)
    if count.max() > 2:
        # From each direction's line through the later clusters' powers in dB.
        centred = onset_ns[count > 2, 1:] - np.nanmean(onset_ns[count > 2, 1:], axis=1)[:, None]
        squares = np.maximum(np.nansum(centred**2, axis=1), 1e-12)
        slopes = np.nansum(centred * power_to_db(power[count > 2, 1:]), axis=1) / squares
        keys["cluster_decay_ns"] = decay_ns(np.average(slopes, weights=squares))
        if not stationary and np.any(slopes < 0):
            decay_db = power_to_db(decay_ns(slopes[slopes < 0]))
            keys["cluster_decay_ns"] = 10 ** (decay_db.mean() / 10)
            keys["cluster_decay_std_db"] = min(decay_db.std(), 20.0)
    # The first cluster may hold the direct path, so its rays count only where it stands alone.
    clusters, ray_gaps, square, product = ray_sums[:, int(ray_sums[:, 1, 0].any())].sum(axis=0)
    if ray_gaps and square:
        # Exponential gaps have no memory, so the blind time behind each peak simply adds to them.
        gap_ns = clusters * first.min_gap_ns / ray_gaps - _BLIND_CELLS * first.resolution_ns
        keys["ray_gap_ns"] = np.clip(gap_ns, max(first.resolution_ns / 2, 0.01), _LONGEST_NS)
        keys["ray_decay_ns"] = decay_ns(product / square)
    return keys


def decay_ns(slope_db_per_ns: ArrayLike) -> Any:
    """The time constant of a falling power. One that does not fall is given the longest."""
    return np.clip(-10 / np.log(10) / np.minimum(slope_db_per_ns, -1e-9), 0.01, _LONGEST_NS)
