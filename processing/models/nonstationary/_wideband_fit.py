"""The frequency-non-stationary model, from the paths of sub-bands (Tan 2019, section 3.4.3)."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.stats import linregress

from chansounder import InputError, PathTable
from chansounder._internal import FloatArray, IntArray, wrap_angle
from chansounder.processing.clustering import cluster_paths
from chansounder.processing.clustering._moments import mean_azimuth
from chansounder.processing.estimation import EstimatorSettings
from chansounder.processing.models.nonstationary._link import fit_link, survival_rate
from chansounder.processing.models.nonstationary._observations import (
    Source,
    require_one_band,
    scans_of,
)
from chansounder.processing.models.nonstationary._wideband import Trend, WidebandModel
from chansounder.processing.stationarity._sub_bands import estimate_sub_bands
from chansounder.processing.statistics._ambiguity import FOLDED, looks_folded

# In ns or degrees: stands for no spread, which a model file cannot hold.
_SMALLEST = 1e-3
# Below this share of the power, the paths are not most of the channel.
_LEAST_EXPLAINED = 0.5
_SIGNIFICANT = 0.05
# Arrivals closer than this are one to the sub-band.
_DIRECT_WITHIN_CELLS = 0.5


@dataclass
class _Samples:
    """Draws at one level, clusters or rays. `along` runs from 0 to 1 over the sub-bands."""

    delays: list[tuple[float, float]] = field(default_factory=list)
    """Each `along` with a delay in ns behind the group's first."""
    angles: list[tuple[float, float]] = field(default_factory=list)
    """Each `along` with a number whose mean is the standard deviation in degrees."""
    slopes: list[tuple[float, float, float]] = field(default_factory=list)
    """Each group's `along`, with its sums of delay squared and of delay times log power."""

    def add_group(
        self, along: float, delay_ns: FloatArray, azimuth_rad: FloatArray, power: FloatArray
    ) -> float:
        """Take a group that was drawn together; returns its mean azimuth."""
        count, centre_rad = len(delay_ns), mean_azimuth(azimuth_rad, np.ones(len(power)))
        if count > 1:
            centred = delay_ns - delay_ns.mean()
            self.slopes.append((along, centred @ centred, centred @ np.log(power)))
            self.delays += [(along, delay) for delay in np.sort(delay_ns)[1:] - delay_ns.min()]
            turns_rad = wrap_angle(azimuth_rad - centre_rad) * np.sqrt(count / (count - 1))
            self.add_angles(along, turns_rad)
        return centre_rad

    def add_angles(self, along: float, turns_rad: FloatArray) -> None:
        self.angles += [(along, np.degrees(abs(turn)) * np.sqrt(np.pi / 2)) for turn in turns_rad]

    def parameters(self) -> tuple[Trend, Trend, float]:
        """The trends of delay spread and of azimuth deviation, and the delay scaling."""
        if not self.slopes:
            return (_SMALLEST, _SMALLEST), (_SMALLEST, _SMALLEST), 2.0
        scale_ns = _trend(self.delays)
        along, squares, products = np.transpose(self.slopes)
        # Eq. 3.14: log power falls by (scaling - 1) over each mean delay.
        fall = -(products * np.interp(along, (0, 1), scale_ns)).sum() / max(squares.sum(), 1e-30)
        scaling = float(np.clip(1 + fall, 1.01, 1000))
        return (scale_ns[0] / scaling, scale_ns[1] / scaling), _trend(self.angles), scaling


def wideband_model(
    paths: PathTable, line_of_sight: bool | None = None, explained: float = 1.0
) -> WidebandModel:
    """Fit sub-band paths. `cluster` must name a cluster through all sub-bands, or be absent."""
    paths, low_hz, high_hz = _checked(paths)
    starts_hz = np.unique(low_hz)
    width_hz = float(np.median(high_hz - low_hz))
    index = np.round((low_hz - starts_hz[0]) / width_hz).astype(int)
    count, positions = int(index.max()) + 1, [rows for _, _, rows in paths.scan_rows()]
    direct = np.concatenate([_direct_rows(paths, rows, index, width_hz) for rows in positions])
    cells = sum(len(np.unique(index[rows])) for rows in positions)
    if line_of_sight is None:
        line_of_sight = 2 * len(direct) > cells and _k_factor_db(paths, direct, positions) > 0
    direct = direct if line_of_sight else direct[:0]
    scattered = [np.setdiff1d(rows, direct) for rows in positions]
    keys = _cluster_keys([(paths[rows], index[rows]) for rows in scattered if len(rows)], count)
    link = fit_link(
        np.array([paths.delay_s[rows].min() for rows in positions]),
        np.array([paths.power[rows].sum() / len(np.unique(index[rows])) for rows in positions]),
        round(starts_hz[0] + count * width_hz / 2, -2),
    )
    notes = [FOLDED] if all(looks_folded(paths[rows]) for rows in positions) else []
    if explained < _LEAST_EXPLAINED:
        notes.append(
            f"The sub-bands' paths explain only {explained:.0%} of the measured power, so this "
            "model describes only that part. The rest is noise or unresolved multipath."
        )
    return WidebandModel(
        bandwidth_ghz=round(count * width_hz / 1e9, 7),
        sub_bands=count,
        notes=tuple(notes),
        k_factor_db=_k_factor_db(paths, direct, positions) if len(direct) else None,
        **(keys | link),
    )


def _checked(paths: PathTable) -> tuple[PathTable, FloatArray, FloatArray]:
    paths = paths[np.isfinite(paths.azimuth_rad) & (paths.power > 0)]
    low_hz, high_hz = paths.from_hz, paths.to_hz
    if not len(paths):
        raise InputError(
            "This model needs paths with azimuths. Measure with a horn, or with an array that is "
            "not an upright line."
        )
    if low_hz is None or high_hz is None or not np.all(np.isfinite(high_hz) & (low_hz < high_hz)):
        raise InputError("These paths have no sub-bands. Use `estimate_sub_band_paths`.")
    require_one_band(set(paths.band.tolist()))
    return paths, low_hz, high_hz


def _direct_rows(paths: PathTable, rows: IntArray, index: IntArray, width_hz: float) -> IntArray:
    """Each sub-band's strongest path, where it is also the first to arrive."""
    found = []
    for sub_band in np.unique(index[rows]):
        members = rows[index[rows] == sub_band]
        power, delay_s = np.abs(paths.amplitude[members]) ** 2, paths.delay_s[members]
        first_s = delay_s[power > power.max() / 100].min()
        if delay_s[power.argmax()] - first_s < _DIRECT_WITHIN_CELLS / width_hz:
            found.append(members[power.argmax()])
    return np.array(found, int)


def _k_factor_db(paths: PathTable, direct: IntArray, positions: Sequence[IntArray]) -> float:
    power, is_direct = paths.power, np.isin(np.arange(len(paths)), direct)
    shares = [power[rows] @ is_direct[rows] / power[rows].sum() for rows in positions]
    share = np.clip(np.mean(shares), 1e-9, 1 - 1e-9)
    return float(10 * np.log10(share / (1 - share)))


def _cluster_keys(positions: Sequence[tuple[PathTable, IntArray]], count: int) -> dict[str, Any]:
    clusters, rays = _Samples(), _Samples()
    sizes, lives = [], []
    for paths, index in positions:
        # Clustering all sub-bands together follows each cluster through them.
        labels = (cluster_paths(paths) if paths.cluster is None else paths).cluster
        assert labels is not None
        if np.any(labels >= 0):
            kept = labels >= 0
            found = _sample(paths[kept], labels[kept], index[kept], count, (clusters, rays))
            sizes += found[0]
            lives.append(found[1])
    if not clusters.slopes:
        raise InputError("No sub-band has two clusters, so their spread is unknown. Measure more.")
    born, last = np.concatenate(lives).T
    survived, died = int((last - born).sum()), int(np.sum(last < count - 1))
    names = ("delay_spread_ns", "azimuth_std_deg", "delay_scaling")
    return {
        "clusters": int(np.clip(round((survived + len(born)) / (count * len(lives))), 1, 500)),
        "rays": int(np.clip(round(np.mean(sizes)), 1, 500)),
        "survival_rate": survival_rate(survived, survived + died) if survived + died else 0.0,
        **dict(zip(names, clusters.parameters(), strict=True)),
        **{f"ray_{name}": value for name, value in zip(names, rays.parameters(), strict=True)},
    }


def _sample(
    paths: PathTable,
    labels: IntArray,
    index: IntArray,
    count: int,
    samples: tuple[_Samples, _Samples],
) -> tuple[list[int], IntArray]:
    """Add one position. Returns the rays per cluster, and each cluster's first and last sub-band.

    A survivor keeps what it was born with, so only births say anything about the clusters' trends.
    """
    clusters, rays = samples
    along, delay_ns, power = np.linspace(0, 1, count), paths.delay_s * 1e9, paths.power
    sizes, births, lives = [], [], []
    for label in np.unique(labels):
        members = np.flatnonzero(labels == label)
        seen, centres = np.unique(index[members]), []
        for sub_band in seen:
            rows = members[index[members] == sub_band]
            group = delay_ns[rows], paths.azimuth_rad[rows], power[rows]
            centres.append((group[0].min(), rays.add_group(along[sub_band], *group), sum(group[2])))
            sizes.append(len(rows))
        births.append(centres[0])
        lives.append((seen[0], seen[-1]))
    onset_ns, azimuth_rad, strength = np.transpose(births)
    born = np.array(lives)[:, 0]
    first = born == born.min()
    origin = onset_ns[first], azimuth_rad[first], strength[first]
    centre_rad = clusters.add_group(along[born.min()], *origin)
    for row in np.flatnonzero(~first):
        clusters.delays.append((along[born[row]], max(onset_ns[row] - origin[0].min(), 0.0)))
        clusters.add_angles(along[born[row]], wrap_angle(azimuth_rad[row : row + 1] - centre_rad))
    return sizes, np.array(lives)


def _trend(samples: Sequence[tuple[float, float]]) -> Trend:
    """The line through the samples' means; level unless its slope is significant."""
    along, values = np.transpose(samples)
    if len(values) > 2 and np.ptp(along) > 0 and np.ptp(values) > 0:
        line = linregress(along, values)
        ends = float(line.intercept), float(line.intercept + line.slope)
        if line.pvalue < _SIGNIFICANT and min(ends) > _SMALLEST:
            return ends
    level = max(float(values.mean()), _SMALLEST)
    return level, level


def fit_wideband_model(
    source: Source,
    *,
    sub_bands: int = 3,
    settings: EstimatorSettings | None = None,
    line_of_sight: bool | None = None,
) -> WidebandModel:
    """Fit the frequency-non-stationary model (Tan 2019, sections 3.4 to 3.6).

    Args:
        source: A session, its folder, scans of one band, or paths with `from_hz` and `to_hz`.
        sub_bands: The number of parts in which scans are estimated.
        settings: The estimator's settings for those parts.
        line_of_sight: Whether there is a direct ray. By default, a first path that outweighs all
            the others is taken as one.

    Returns:
        The model. Its `notes` say if the paths explain under half of the power.
    """
    if isinstance(source, PathTable):
        return wideband_model(source, line_of_sight)
    found = [estimate_sub_bands(scan, sub_bands, settings) for scan in scans_of(source)]
    paths = PathTable.concatenate(table for table, _ in found)
    return wideband_model(paths, line_of_sight, sum(share for _, share in found) / len(found))
