"""The model whose clusters evolve over sub-bands (Tan 2019, sections 3.4 and 3.5)."""

from collections.abc import Iterator
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from chansounder import Band, PathTable
from chansounder._internal import key_error
from chansounder.processing.models.nonstationary._link import (
    Channels,
    LinkModel,
    falling_powers,
    with_random_phases,
)
from chansounder.processing.stationarity._sub_bands import sub_band_edges

_Spread = Annotated[float, Field(gt=0, le=1e6)]
Trend = tuple[_Spread, _Spread]
"""A value in the first and in the last sub-band; it is linear in between."""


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
        direct = paths[:1].with_columns(delay_s=[0], amplitude=ratio**0.5, azimuth_rad=0, cluster=0)
        both = PathTable.concatenate([direct, paths.with_columns(cluster=paths.cluster + 1)])
        return both.scaled(1 / np.sqrt(1 + ratio))


def _decay(spread: float, scaling: float) -> float:
    """The time constant of eq. 3.14, with which exponential delays have the given spread."""
    return scaling * spread / (scaling - 1)
