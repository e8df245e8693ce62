"""People who walk through the link: each shadows the paths that pass them, and adds an echo."""

from collections.abc import Sequence

import numpy as np

from chansounder import SPEED_OF_LIGHT, PathTable
from chansounder._internal import (
    ComplexArray,
    FloatArray,
    direction_angles,
    directions,
    unit_vectors,
)
from chansounder.acquisition._internal import WalkerTable

_CHEST_TO_CROWN_M = 0.5
_NEAREST_M = 0.01  # Keeps finite a walker who passes through an antenna.


class Walkers:
    """`ends_m` are the scanned antenna's place and the far one's. Times are the scan's."""

    def __init__(self, tables: Sequence[WalkerTable], ends_m: FloatArray, centre_hz: float) -> None:
        self.tables, self._ends_m, self._centre_hz = tables, ends_m, centre_hz
        self._wavelength_m = SPEED_OF_LIGHT / centre_hz
        self._echoing = [walker for walker in tables if np.isfinite(walker.rcs_dbsm)]

    def snapshot(self, paths: PathTable, time_s: float) -> PathTable:
        """These paths as they are at that moment, and then the echoes."""
        moment_s = np.array([time_s])
        now = paths.scaled(self._shadow(paths, moment_s)[:, 0]).with_columns(
            delay_s=paths.delay_s + self._lag_s(paths, moment_s)[:, 0],
            doppler_hz=0.0 if paths.doppler_hz is None else paths.doppler_hz,
        )
        echoes = self.echoes(time_s)
        if paths.matrix is not None:
            echoes = echoes.with_matrix(echoes.assumed_matrix)
        return PathTable.concatenate([now, echoes]).with_columns(time_s=time_s)

    def change(
        self, paths: PathTable, time_s: FloatArray, frequency_hz: FloatArray
    ) -> ComplexArray:
        """The factor on each of these paths, and then on each of the `echoes` of the mean time.

        `time_s` is passes by frequencies, and the passes are averaged.
        """
        moments_s = time_s.ravel()
        way_s = np.linalg.norm(self._legs_m(np.append(moments_s, time_s.mean())), axis=-1).sum(1)
        echo_lag_s = (way_s[:, :-1] - way_s[:, -1:]) / SPEED_OF_LIGHT
        lag_s = np.vstack([self._lag_s(paths, moments_s), echo_lag_s]).reshape(-1, *time_s.shape)
        factor = np.exp(-2j * np.pi * frequency_hz * lag_s)
        factor[: len(paths)] *= self._shadow(paths, moments_s).reshape(-1, *time_s.shape)
        return np.asarray(factor.mean(axis=1))

    def echoes(self, time_s: float) -> PathTable:
        """By the bistatic radar equation."""
        instant_s = 1e-6
        legs_m = self._legs_m(np.array([time_s, time_s + instant_s]))
        range_m, later_m = np.moveaxis(np.linalg.norm(legs_m, axis=-1).clip(_NEAREST_M), 2, 0)
        towards = legs_m[:, :, 0] / range_m[..., None]
        # What a body scatters straight on is its shadow, so the echo fades towards that direction.
        half_angle_cosine = np.linalg.norm(towards.sum(axis=1), axis=-1) / 2
        area_m2 = 10 ** (np.array([walker.rcs_dbsm for walker in self._echoing]) / 10)
        spread = self._wavelength_m * np.sqrt(area_m2 / (4 * np.pi) ** 3) / range_m.prod(axis=1)
        azimuth, elevation = direction_angles(towards)
        return PathTable(
            delay_s=range_m.sum(axis=1) / SPEED_OF_LIGHT,
            amplitude=spread * half_angle_cosine,
            azimuth_rad=azimuth[:, 0],
            elevation_rad=elevation[:, 0],
            distance_m=range_m[:, 0],
            departure_azimuth_rad=azimuth[:, 1],
            departure_elevation_rad=elevation[:, 1],
            departure_distance_m=range_m[:, 1],
            doppler_hz=(range_m - later_m).sum(axis=1) / instant_s / self._wavelength_m,
        )

    def _legs_m(self, time_s: FloatArray) -> FloatArray:
        """From the antennas: echoing walkers by ends by times by 3."""
        places_m = np.reshape([_place_m(w, time_s) for w in self._echoing], (-1, 1, len(time_s), 3))
        return np.asarray(places_m - self._ends_m[:, None])

    def _lag_s(self, paths: PathTable, time_s: FloatArray) -> FloatArray:
        """Paths by times: what a listed path's own Doppler shift has added to its delay."""
        columns, none = paths.columns(), np.zeros(len(paths))
        doppler_hz, own_s = (np.nan_to_num(columns.get(n, none)) for n in ("doppler_hz", "time_s"))
        return np.asarray((doppler_hz / self._centre_hz)[:, None] * (own_s[:, None] - time_s))

    def _shadow(self, paths: PathTable, time_s: FloatArray) -> FloatArray:
        """Paths by times. A table tells only a path's first leg and its last, which may be one."""
        ends = ("", "departure_") if paths.departure_azimuth_rad is not None else ("",)
        loss_db = np.zeros((len(paths), len(time_s)))
        for walker in self.tables:
            legs = zip(self._ends_m, ends, strict=False)
            loss_db += np.max([self._loss_db(walker, paths, *leg, time_s) for leg in legs], axis=0)
        return np.asarray(10 ** (-loss_db / 20))

    def _loss_db(
        self,
        walker: WalkerTable,
        paths: PathTable,
        from_m: FloatArray,
        end: str,
        time_s: FloatArray,
    ) -> FloatArray:
        """Two knife edges, as in blockage model B of 3GPP TR 38.901, scaled to `fade_db`."""
        azimuth, elevation = np.nan_to_num(directions(paths, end))
        place_m, length_m = _place_m(walker, time_s), SPEED_OF_LIGHT * paths.delay_s[:, None]
        along_m, across_m = (
            unit_vectors(turn, 0.0) @ (place_m - from_m).T
            for turn in (azimuth, azimuth + np.pi / 2)
        )
        range_m = along_m / np.cos(elevation)[:, None]
        height_m = from_m[2] + range_m * np.sin(elevation)[:, None]
        passes = (height_m > -_NEAREST_M) & (height_m < place_m[:, 2] + _CHEST_TO_CROWN_M)
        passes &= (range_m > 0) & (range_m < length_m)
        reduced_m = np.maximum(range_m - range_m**2 / length_m.clip(_NEAREST_M), _NEAREST_M)
        per_m = np.pi / 2 * np.sqrt(np.pi / (2 * self._wavelength_m * reduced_m))

        def level(off_m: FloatArray | float) -> FloatArray:
            edges = (np.arctan(per_m * (walker.width_m / 2 + side * off_m)) for side in (1, -1))
            return np.asarray(np.log(1 - sum(edges) / np.pi))

        return np.asarray(walker.fade_db * passes * level(across_m) / level(0.0))


def _place_m(walker: WalkerTable, time_s: FloatArray) -> FloatArray:
    """Times by 3. At either end of the way they turn round."""
    way_m = np.subtract(walker.to_m or walker.from_m, walker.from_m)
    lengths = walker.speed_m_s * time_s / (np.linalg.norm(way_m) or 1)
    return np.asarray(walker.from_m + np.outer(1 - np.abs(1 - lengths % 2), way_m))
