"""The model whose clusters evolve over sub-bands, and its fit (Tan 2019, sections 3.4 to 3.6)."""

from collections.abc import Iterator, Sequence
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.stats import linregress

from chansounder import Band, Diagnostic, InputError, PathTable
from chansounder._internal import FloatArray, IntArray, key_error, wrap_angle
from chansounder.processing.clustering import cluster_paths
from chansounder.processing.clustering._moments import mean_azimuth, rows_by
from chansounder.processing.estimation import EstimatorSettings
from chansounder.processing.models.nonstationary._link import (
    Channels,
    LinkModel,
    falling_powers,
    fit_link,
    survival_rate,
    with_random_phases,
)
from chansounder.processing.models.nonstationary._observations import (
    Measured,
    require_one_band,
    scans_of,
)
from chansounder.processing.stationarity._sub_bands import estimate_sub_bands, sub_band_edges
from chansounder.processing.statistics._ambiguity import FOLDED, looks_folded

_Spread = Annotated[float, Field(gt=0, le=1e6)]
Trend = tuple[_Spread, _Spread]
"""A value in the first and in the last sub-band; it is linear in between."""
# In ns or degrees: stands for no spread, which a model file cannot hold.
_SMALLEST = 1e-3
# Below this share of the power, the paths are not most of the channel.
_LEAST_EXPLAINED = 0.5
_SIGNIFICANT = 0.05
# Arrivals closer than this are one to the sub-band.
_DIRECT_WITHIN_CELLS = 0.5


class WidebandModel(LinkModel):
    """A channel made of sub-bands, each stationary, with clusters that die and are replaced."""

    kind: Literal["frequency-evolution"] = "frequency-evolution"
    bandwidth_ghz: float = Field(gt=0)
    sub_bands: int = Field(ge=1, le=1000)
    """Within `bandwidth_ghz`. Another band is cut into sub-bands of about the same width."""
    clusters: int = Field(default=20, ge=1, le=500)
    rays: int = Field(default=20, ge=1, le=500)
    survival_rate: float = Field(ge=0)
    """A cluster lasts n further sub-bands with probability exp(-survival_rate n)."""
    delay_spread_ns: Trend
    azimuth_std_deg: Trend
    ray_delay_spread_ns: Trend
    ray_azimuth_std_deg: Trend
    delay_scaling: float = Field(gt=1, le=1000)
    """The clusters' mean delay over their delay spread."""
    ray_delay_scaling: float = Field(gt=1, le=1000)
    k_factor_db: float | None = Field(default=None, ge=-100, le=100)
    """A direct ray's power over that of all clusters. Absent without a line of sight."""

    @model_validator(mode="after")
    def _check_band(self) -> Self:
        if self.bandwidth_ghz > 2 * self.frequency_ghz:
            raise key_error(("bandwidth_ghz",), "the band would start below 0 Hz. Reduce it.")
        return self

    def band(self, points: int) -> Band:
        """The model's own band.

        Args:
            points: The number of frequencies.

        Returns:
            A band of `bandwidth_ghz` about `frequency_ghz`.
        """
        centre_hz, half_hz = self.frequency_ghz * 1e9, self.bandwidth_ghz * 1e9 / 2
        return Band(self.name, centre_hz - half_hz, centre_hz + half_hz, points)

    def _channels(self, count: int, band: Band | None, rng: np.random.Generator) -> Channels:
        span = band or self.band(2)
        parts = max(1, round(self.sub_bands * span.bandwidth_hz / (self.bandwidth_ghz * 1e9)))
        edges_hz = sub_band_edges(span, parts)
        for at in range(count):
            for k, paths in enumerate(self._evolve(parts, rng)):
                yield at, paths.with_columns(from_hz=edges_hz[k], to_hz=edges_hz[k + 1])

    def _evolve(self, count: int, rng: np.random.Generator) -> Iterator[PathTable]:
        delay_ns, azimuth_deg, log_power = np.zeros((3, self.clusters))
        labels, born = np.zeros(self.clusters, int), 0
        dead, shape = np.ones(self.clusters, bool), (self.clusters, self.rays)
        of_rays = self.ray_delay_spread_ns, self.ray_azimuth_std_deg
        first, last = np.transpose([self.delay_spread_ns, self.azimuth_std_deg, *of_rays])
        for along in np.linspace(0, 1, count):
            spread_ns, std_deg, ray_spread_ns, ray_std_deg = first + along * (last - first)
            new = int(dead.sum())
            delay_ns[dead] = rng.exponential(self.delay_scaling * spread_ns, new)
            if not born:
                delay_ns = np.sort(delay_ns - delay_ns.min())
            log_power[dead] = -delay_ns[dead] / _decay(spread_ns, self.delay_scaling)
            azimuth_deg[dead] = rng.normal(0, std_deg, new)
            labels[dead], born = born + np.arange(new), born + new

            offset_ns = np.sort(rng.exponential(self.ray_delay_scaling * ray_spread_ns, shape))
            offset_ns -= offset_ns[:, :1]
            share = falling_powers(offset_ns, _decay(ray_spread_ns, self.ray_delay_scaling))
            power = falling_powers(-log_power, 1.0)[:, None] * share
            turn_deg = rng.normal(azimuth_deg[:, None], ray_std_deg, shape)
            paths = PathTable(
                delay_s=(delay_ns[:, None] + offset_ns).ravel() * 1e-9,
                azimuth_rad=np.radians(turn_deg).ravel(),
                amplitude=with_random_phases(power, rng).ravel(),
                cluster=np.repeat(labels, self.rays),
            )
            yield self._add_direct_ray(paths)
            dead = rng.random(self.clusters) >= np.exp(-self.survival_rate)

    def _add_direct_ray(self, paths: PathTable) -> PathTable:
        if self.k_factor_db is None or paths.cluster is None:
            return paths
        ratio = 10 ** (self.k_factor_db / 10)
        return PathTable(
            delay_s=np.append(0.0, paths.delay_s),
            amplitude=np.append(np.sqrt(ratio), paths.amplitude) / np.sqrt(1 + ratio),
            azimuth_rad=np.append(0.0, paths.azimuth_rad),
            cluster=np.append(0, paths.cluster + 1),
        )


def _decay(spread: float, scaling: float) -> float:
    """The time constant of eq. 3.14, with which exponential delays have the given spread."""
    return scaling * spread / (scaling - 1)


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
        source: A session, its folder, scans of one band, or paths with `from_hz` and `to_hz`.
        sub_bands: The number of parts in which scans are estimated.
        settings: The estimator's settings for those parts.
        line_of_sight: Whether there is a direct ray. By default, a first path that outweighs all
            the others is taken as one.
        explained: The share of the measured power that given paths hold. Scans tell their own.

    Returns:
        The model. Its `notes` say if the paths explain under half of the power.
    """
    if isinstance(source, PathTable):
        return wideband_model(source, line_of_sight, explained)
    found = [estimate_sub_bands(scan, sub_bands, settings) for scan in scans_of(source)]
    paths = PathTable.concatenate(table for table, _ in found)
    return wideband_model(paths, line_of_sight, sum(share for _, share in found) / len(found))


class _Samples:
    """Draws at one level, clusters or rays. `along` runs from 0 to 1 over the sub-bands."""

    def __init__(self) -> None:
        self.delays: list[tuple[float, float]] = []
        """Each `along` with a delay in ns behind the group's first."""
        self.turns: list[tuple[float, Any]] = []
        """Each `along` with an angle in radians from the group's mean."""
        self.slopes: list[tuple[float, float, float]] = []
        """Each group's `along`, with its sums of delay squared and of delay times log power."""

    def add_group(self, along: float, group: FloatArray) -> tuple[float, float, float]:
        """Take rows of delay, azimuth and power that were drawn together. Returns them as one."""
        delay_ns, azimuth_rad, power = group.T
        count, centre_rad = len(group), mean_azimuth(azimuth_rad, np.ones(len(group)))
        if count > 1:
            centred = delay_ns - delay_ns.mean()
            turns_rad = wrap_angle(azimuth_rad - centre_rad) * np.sqrt(count / (count - 1))
            self.slopes.append((along, centred @ centred, centred @ np.log(power)))
            self.delays += [(along, delay) for delay in np.sort(delay_ns)[1:] - delay_ns.min()]
            self.turns += [(along, abs(turn)) for turn in turns_rad]
        return delay_ns.min(), centre_rad, power.sum()

    def keys(self, prefix: str) -> dict[str, Any]:
        """The trends of delay spread and of azimuth deviation, and the delay scaling."""
        scale_ns = std_deg = np.full(2, _SMALLEST)
        scaling = 2.0
        if self.slopes:
            # A normal deviation is this many times its mean magnitude.
            std_deg = _trend(np.multiply(self.turns, [1, np.degrees(np.sqrt(np.pi / 2))]))
            scale_ns, (along, squares, products) = _trend(self.delays), np.transpose(self.slopes)
            # Eq. 3.14: log power falls by (scaling - 1) over each mean delay.
            fall = -products @ np.interp(along, (0, 1), scale_ns) / max(squares.sum(), 1e-30)
            scaling = float(np.clip(1 + fall, 1.01, 1000))
            scale_ns = scale_ns / scaling
        found = {"delay_spread_ns": scale_ns.tolist(), "azimuth_std_deg": std_deg.tolist()}
        return {prefix + key: value for key, value in {**found, "delay_scaling": scaling}.items()}


def wideband_model(
    paths: PathTable, line_of_sight: bool | None = None, explained: float = 1.0
) -> WidebandModel:
    """Fit sub-band paths. `cluster` must name a cluster through all sub-bands, or be absent."""
    paths = paths[np.isfinite(paths.azimuth_rad) & (paths.power > 0)]
    low_hz, high_hz = paths.from_hz, paths.to_hz
    if not len(paths):
        raise InputError("This model needs azimuths. Use a horn, or any array but an upright line.")
    if low_hz is None or high_hz is None or not np.all(np.isfinite(high_hz) & (low_hz < high_hz)):
        raise InputError("These paths have no sub-bands. Use `estimate_sub_band_paths`.")
    require_one_band(set(paths.band.tolist()))
    starts_hz = np.unique(low_hz)
    width_hz = float(np.median(high_hz - low_hz))
    index = np.round((low_hz - starts_hz[0]) / width_hz).astype(int)
    count, positions = int(index.max()) + 1, [rows for _, _, rows in paths.scan_rows()]
    direct = np.concatenate([_direct_rows(paths, rows, index, width_hz) for rows in positions])
    cells = sum(len(np.unique(index[rows])) for rows in positions)
    power, is_direct = paths.power, np.isin(np.arange(len(paths)), direct)
    share = np.mean([power[rows] @ is_direct[rows] / power[rows].sum() for rows in positions])
    share = np.clip(share, 1e-9, 1 - 1e-9)
    if line_of_sight is None:
        line_of_sight = 2 * len(direct) > cells and share > 0.5
    direct = direct if line_of_sight else direct[:0]
    scattered = [np.setdiff1d(rows, direct) for rows in positions]
    keys = _cluster_keys([(paths[rows], index[rows]) for rows in scattered if len(rows)], count)
    link = fit_link(
        np.array([paths.delay_s[rows].min() for rows in positions]),
        np.array([power[rows].sum() / len(np.unique(index[rows])) for rows in positions]),
        round(starts_hz[0] + count * width_hz / 2, -2),
    )
    notes = [FOLDED] if all(looks_folded(paths[rows]) for rows in positions) else []
    if explained < _LEAST_EXPLAINED:
        text = (
            f"The sub-bands' paths explain only {explained:.0%} of the measured power, so this "
            "model describes only that part. The rest is noise or unresolved multipath."
        )
        notes.append(Diagnostic("model-partial", text, "warning", explained=explained))
    return WidebandModel(
        bandwidth_ghz=round(count * width_hz / 1e9, 7),
        sub_bands=count,
        notes=tuple(notes),
        k_factor_db=10 * np.log10(share / (1 - share)) if len(direct) else None,
        **(keys | link),
    )


def _direct_rows(paths: PathTable, rows: IntArray, index: IntArray, width_hz: float) -> IntArray:
    """Each sub-band's strongest path, where it is also the first to arrive."""
    found = []
    for members in (rows[part] for part in rows_by(index[rows]).values()):
        power, delay_s = np.abs(paths.amplitude[members]) ** 2, paths.delay_s[members]
        first_s = delay_s[power > power.max() / 100].min()
        if delay_s[power.argmax()] - first_s < _DIRECT_WITHIN_CELLS / width_hz:
            found.append(members[power.argmax()])
    return np.array(found, int)


def _cluster_keys(positions: Sequence[tuple[PathTable, IntArray]], count: int) -> dict[str, Any]:
    clusters, rays, along = _Samples(), _Samples(), np.linspace(0, 1, count)
    sizes, lives = [], []
    for paths, index in positions:
        # Clustering all sub-bands together follows each cluster through them.
        labels = (cluster_paths(paths) if paths.cluster is None else paths).cluster
        assert labels is not None
        values, births = np.column_stack([paths.delay_s * 1e9, paths.azimuth_rad, paths.power]), []
        for members in rows_by(labels).values():
            seen = rows_by(index[members])
            wholes = [rays.add_group(along[k], values[members[rows]]) for k, rows in seen.items()]
            sizes += [len(rows) for rows in seen.values()]
            births.append((min(seen), max(seen), *wholes[0]))
        if births:
            # A survivor keeps what it was born with, so only births tell the clusters' trends.
            life = np.array(births)[:, :2].astype(int)
            first, born = life[:, 0].min(), np.array(births)[:, 2:]
            onset_ns, centre_rad, _ = clusters.add_group(along[first], born[life[:, 0] == first])
            for k, _, delay_ns, azimuth_rad, _ in (birth for birth in births if birth[0] > first):
                clusters.delays.append((along[k], max(delay_ns - onset_ns, 0.0)))
                clusters.turns.append((along[k], abs(wrap_angle(azimuth_rad - centre_rad))))
            lives.append(life)
    if not clusters.slopes:
        raise InputError("No sub-band has two clusters, so their spread is unknown. Measure more.")
    begin, end = np.concatenate(lives).T
    survived, died = int((end - begin).sum()), int(np.sum(end < count - 1))
    return {
        "clusters": int(np.clip(round((survived + len(end)) / (count * len(lives))), 1, 500)),
        "rays": int(np.clip(round(np.mean(sizes)), 1, 500)),
        "survival_rate": survival_rate(survived, survived + died) if survived + died else 0.0,
        **clusters.keys(""),
        **rays.keys("ray_"),
    }


def _trend(samples: Any) -> FloatArray:
    """The ends of the line through the samples; level unless its slope is significant."""
    along, values = np.transpose(samples)
    if len(values) > 2 and np.ptp(along) > 0 and np.ptp(values) > 0:
        line = linregress(along, values)
        ends = line.intercept + line.slope * np.arange(2)
        if line.pvalue < _SIGNIFICANT and min(ends) > _SMALLEST:
            return ends
    return np.full(2, max(values.mean(), _SMALLEST))
