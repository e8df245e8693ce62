"""Fitting the wideband model (Tan 2019, sections 3.4 to 3.6)."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import linregress

from chansounder import Diagnostic, InputError, PathTable
from chansounder._internal import FloatArray
from chansounder.processing.clustering import cluster_paths
from chansounder.processing.estimation import EstimatorSettings
from chansounder.processing.models.nonstationary._link import fit_link, survival_rate
from chansounder.processing.models.nonstationary._observations import (
    Measured,
    require_one_band,
    scans_of,
)
from chansounder.processing.models.nonstationary._wideband import WidebandModel
from chansounder.processing.stationarity._sub_bands import estimate_sub_bands
from chansounder.processing.statistics._ambiguity import FOLDED, looks_folded

# In ns or degrees: stands for no spread, which a model file cannot hold.
_SMALLEST = 1e-3
# Below this share of the power, the paths are not most of the channel.
_LEAST_EXPLAINED = 0.5
_SIGNIFICANT = 0.05
# Arrivals closer than this are one to the sub-band.
_DIRECT_WITHIN_CELLS = 0.5


def fit_wideband_model(
    source: Measured | PathTable,
    *,
    sub_bands: int = 3,
    settings: EstimatorSettings | None = None,
    line_of_sight: bool | None = None,
    explained: float = 1.0,
) -> WidebandModel:
    """Fit the frequency-non-stationary model (Tan 2019, sections 3.4 to 3.6).

    Args:
        source: A session, its folder, scans of one band, or paths with `from_hz` and `to_hz`,
            whose `cluster` names a cluster through all sub-bands or is absent.
        sub_bands: The number of parts in which scans are estimated.
        settings: The estimator's settings for those parts.
        line_of_sight: Whether there is a direct ray. By default, a first path that outweighs all
            the others is taken as one.
        explained: The share of the measured power that given paths hold. Scans tell their own.

    Returns:
        The model. Its `notes` say if the paths explain under half of the power.
    """
    if not isinstance(source, PathTable):
        found = [estimate_sub_bands(scan, sub_bands, settings) for scan in scans_of(source)]
        source = PathTable.concatenate(table for table, _ in found)
        explained = sum(share for _, share in found) / len(found)
    paths = source[np.isfinite(source.azimuth_rad) & (source.power > 0)]
    low_hz, high_hz = paths.from_hz, paths.to_hz
    if not len(paths):
        raise InputError("This model needs azimuths. Use a horn, or any array but an upright line.")
    if low_hz is None or high_hz is None or not np.all(np.isfinite(high_hz) & (low_hz < high_hz)):
        raise InputError("These paths have no sub-bands. Use `estimate_sub_band_paths`.")
    require_one_band(set(paths.band.tolist()))
    width_hz, positions = float(np.median(high_hz - low_hz)), [r for *_, r in paths.scan_rows()]
    rays = pd.DataFrame({"delay_ns": paths.delay_s * 1e9, "power": paths.power})
    rays["phasor"] = np.exp(1j * paths.azimuth_rad)
    rays["scan"] = pd.concat(pd.Series(k, rows) for k, rows in enumerate(positions))
    rays["part"] = np.round((low_hz - low_hz.min()) / width_hz).astype(int)
    count, scans = int(rays.part.max()) + 1, rays.groupby("scan")
    rays["along"] = np.linspace(0, 1, count)[rays.part]

    direct = _direct_rows(rays, 1e9 / width_hz)
    share = np.mean(rays.power.where(direct).groupby(rays.scan).sum() / scans.power.sum())
    share = np.clip(share, 1e-9, 1 - 1e-9)
    if line_of_sight is None:
        line_of_sight = 2 * direct.sum() > scans.part.nunique().sum() and share > 0.5
    direct &= line_of_sight
    # Clustering all sub-bands together follows each cluster through them.
    rays["cluster"] = -1
    for rows in rays[~direct].groupby("scan").groups.values():
        own = paths[rows.to_numpy()]
        rays.loc[rows, "cluster"] = (cluster_paths(own) if own.cluster is None else own).cluster

    notes = [FOLDED] if all(looks_folded(paths[rows]) for rows in positions) else []
    if explained < _LEAST_EXPLAINED:
        text = (
            f"The sub-bands' paths explain only {explained:.0%} of the measured power, so this "
            "model describes only that part. The rest is noise or unresolved multipath."
        )
        notes.append(Diagnostic("model-partial", text, "warning", explained=explained))
    power = scans.power.sum() / scans.part.nunique()
    centre_hz = round(low_hz.min() + count * width_hz / 2, -2)
    return WidebandModel(
        bandwidth_ghz=round(count * width_hz / 1e9, 7),
        sub_bands=count,
        notes=tuple(notes),
        k_factor_db=10 * np.log10(share / (1 - share)) if direct.any() else None,
        **fit_link(scans.delay_ns.min() * 1e-9, power, centre_hz),
        **_cluster_keys(rays[rays.cluster >= 0], count),
    )


def _direct_rows(rays: pd.DataFrame, resolution_ns: float) -> pd.Series:
    """Whether each is its sub-band's strongest, and also the first of those within 20 dB."""
    cell = [rays.scan, rays.part]
    strong = rays.power > rays.power.groupby(cell).transform("max") / 100
    behind_ns = rays.delay_ns - rays.delay_ns.where(strong).groupby(cell).transform("min")
    strongest = rays.index.isin(rays.power.groupby(cell).idxmax())
    return strongest & (behind_ns < _DIRECT_WITHIN_CELLS * resolution_ns)


def _cluster_keys(rays: pd.DataFrame, count: int) -> dict[str, Any]:
    sums = {"delay_ns": "min", "phasor": "sum", "power": "sum", "along": "first"}
    clusters = rays.groupby(["scan", "cluster", "part"], as_index=False).agg(sums)
    lives = clusters.groupby(["scan", "cluster"])
    # A survivor keeps what it was born with, so only births tell the clusters' trends.
    births, ends = lives.head(1), lives.part.max()
    earliest = births[births.part == births.groupby("scan").part.transform("min")]
    if earliest.scan.is_unique:
        raise InputError("No sub-band has two clusters, so their spread is unknown. Measure more.")
    survived, died = ends.sum() - births.part.sum(), np.sum(ends < count - 1)
    alive = (survived + len(births)) / (count * births.scan.nunique())
    return {
        "clusters": int(np.clip(round(alive), 1, 500)),
        "rays": int(np.clip(round(len(rays) / len(clusters)), 1, 500)),
        "survival_rate": survival_rate(survived, survived + died) if survived + died else 0.0,
        **_spreads(births.assign(phasor=births.phasor / abs(births.phasor)), [births.scan], ""),
        **_spreads(rays, [rays.scan, rays.cluster, rays.part], "ray_"),
    }


def _spreads(members: pd.DataFrame, group: list[pd.Series], prefix: str) -> dict[str, Any]:
    """The trends of delay spread and of azimuth deviation within groups, and the delay scaling.

    The members of a group's first sub-band were drawn together, and fix its onset and direction.
    """
    founder = members.part == members.part.groupby(group).transform("min")
    founders = members.where(founder).groupby(group)
    size = founders.power.transform("count")
    later = ~members.index.isin(founders.delay_ns.idxmin())
    behind_ns = (members.delay_ns - founders.delay_ns.transform("min")).clip(lower=0)
    scale_ns = _trend(members.along[later], behind_ns[later])
    turn_deg = abs(np.angle(members.phasor / founders.phasor.transform("sum"), deg=True))
    # A normal deviation is this many times its mean magnitude; a founder drew the mean its way.
    turn_deg = turn_deg * np.sqrt(np.pi / 2 * (size / (size - 1)).where(founder, 1))
    std_deg = _trend(members.along[known := np.isfinite(turn_deg)], turn_deg[known])
    centred_ns, scaling = (members.delay_ns - founders.delay_ns.transform("mean")) * founder, 2.0
    if later.any():
        # Eq. 3.14: log power falls by (scaling - 1) over each mean delay.
        fall = -centred_ns @ (np.log(members.power) * np.interp(members.along, (0, 1), scale_ns))
        scaling = float(np.clip(1 + fall / max(centred_ns @ centred_ns, 1e-30), 1.01, 1000))
        scale_ns = scale_ns / scaling
    return {
        f"{prefix}delay_spread_ns": scale_ns.tolist(),
        f"{prefix}azimuth_std_deg": std_deg.tolist(),
        f"{prefix}delay_scaling": scaling,
    }


def _trend(along: pd.Series, values: pd.Series) -> FloatArray:
    """The ends of the line through the samples; level unless its slope is significant."""
    if len(values) > 2 and np.ptp(along) > 0 and np.ptp(values) > 0:
        line = linregress(along, values)
        ends = line.intercept + line.slope * np.arange(2)
        if line.pvalue < _SIGNIFICANT and min(ends) > _SMALLEST:
            return ends
    return np.full(2, np.fmax(values.mean(), _SMALLEST))
