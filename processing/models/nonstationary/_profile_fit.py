"""Fitting the delay profile of one class of direction (Tan 2019, sections 4.3.6 and 5.5.3)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from chansounder._internal import FloatArray, IntArray, power_to_db
from chansounder.processing.models.nonstationary._observations import Observations
from chansounder.processing.models.nonstationary._profile import SalehValenzuela, decay_from_slope

_BLIND_CELLS = 2.0
"""Rays nearer than this many resolution cells merge into one peak."""
# Stands for a decay or a gap that is longer than any indoor profile.
_LONGEST_NS = 1000.0
# Placeholders, which the model's `assumed` names: a lone cluster of one ray.
_FALLBACKS: dict[str, Any] = {
    "cluster_gap_ns": 4.0,
    "first_cluster_ratio_db": 40.0,
    "cluster_decay_ns": 10.0,
    "ray_gap_ns": _LONGEST_NS,
    "ray_decay_ns": 10.0,
}


@dataclass(frozen=True)
class FittedProfile:
    profile: SalehValenzuela
    unknown: tuple[str, ...]
    """The keys that the data say nothing about, which hold placeholders."""


def fit_profile(
    chosen: Sequence[tuple[Observations, IntArray]], *, stationary: bool, gain_db: float
) -> FittedProfile:
    """The profile of some rows of some scans. A stationary one has no deviations."""
    onset_ns, power, ray_sums = (
        np.concatenate([getattr(item, name)[rows] for item, rows in chosen])
        for name in ("onset_ns", "power", "ray_sums")
    )
    first = chosen[0][0]
    found = {
        **_gaps(onset_ns, first.min_gap_ns),
        **_ratio(power, stationary, first.range_db),
        **_cluster_decay(onset_ns[:, 1:], power[:, 1:], stationary),
        **_rays(ray_sums.sum(axis=0), first.min_gap_ns, first.resolution_ns),
    }
    profile = SalehValenzuela(
        gain_db=gain_db,
        clusters=int(np.ceil(np.isfinite(onset_ns).sum(axis=1).mean())),
        min_cluster_gap_ns=first.min_gap_ns,
        **(_FALLBACKS | found),
    )
    return FittedProfile(profile, tuple(key for key in _FALLBACKS if key not in found))


def _gaps(onset_ns: FloatArray, min_gap_ns: float) -> dict[str, Any]:
    gaps = np.diff(onset_ns, axis=1) - min_gap_ns
    first, later = (part[np.isfinite(part)] for part in (gaps[:, :1], gaps[:, 1:]))
    if not len(first):
        return {}
    mean = float(np.clip((later if len(later) else first).mean(), 0.01, 1e5))
    offset = float(np.clip(first.mean() - mean, -min_gap_ns, 1e5))
    return {"cluster_gap_ns": mean, "first_gap_offset_ns": offset}


def _ratio(power: FloatArray, stationary: bool, range_db: float) -> dict[str, Any]:
    """A lone cluster counts as standing the whole dynamic range above the others."""
    others = np.nansum(power[:, 1:], axis=1)
    if not others.any():
        return {}
    ratio_db = power_to_db(power[:, 0]) - power_to_db(others)
    ratio_db = np.where(others > 0, ratio_db.clip(-100, 100), range_db)
    return {
        "first_cluster_ratio_db": float(ratio_db.mean()),
        "first_cluster_ratio_std_db": 0.0 if stationary else min(float(ratio_db.std()), 50.0),
    }


def _cluster_decay(onset_ns: FloatArray, power: FloatArray, stationary: bool) -> dict[str, Any]:
    """From each direction's line through the later clusters' powers in dB."""
    enough = np.isfinite(onset_ns).sum(axis=1) >= 2
    if not enough.any():
        return {}
    centred = onset_ns[enough] - np.nanmean(onset_ns[enough], axis=1, keepdims=True)
    squares = np.maximum(np.nansum(centred**2, axis=1), 1e-12)
    slopes = np.nansum(centred * power_to_db(power[enough]), axis=1) / squares
    if stationary or not np.any(slopes < 0):
        return {"cluster_decay_ns": _decay(np.average(slopes, weights=squares))}
    decay_db = power_to_db([_decay(slope) for slope in slopes[slopes < 0]])
    return {
        "cluster_decay_ns": float(10 ** (decay_db.mean() / 10)),
        "cluster_decay_std_db": min(float(decay_db.std()), 20.0),
    }


def _rays(sums: FloatArray, length_ns: float, resolution_ns: float) -> dict[str, Any]:
    """The first cluster may hold the direct path, so it counts only where it stands alone."""
    clusters, gaps, squares, products = sums[1] if sums[1, 0] else sums[0]
    if not (gaps and squares):
        return {}
    # Exponential gaps have no memory, so the blind time behind each peak simply adds to them.
    gap_ns = clusters * length_ns / gaps - _BLIND_CELLS * resolution_ns
    return {
        "ray_gap_ns": float(np.clip(gap_ns, max(resolution_ns / 2, 0.01), _LONGEST_NS)),
        "ray_decay_ns": _decay(products / squares),
    }


def _decay(slope_db_per_ns: float) -> float:
    """A profile that does not fall is given the longest decay."""
    falling = min(slope_db_per_ns, -1e-9)
    return float(np.clip(decay_from_slope(falling), 0.01, _LONGEST_NS))
