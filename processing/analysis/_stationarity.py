"""The stationarity analyses that suit one scan, packed as plain arrays for the cache."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import fields, replace
from functools import partial
from typing import Any

import numpy as np

from chansounder import InputError, PathTable, Pointing
from chansounder.processing import stationarity
from chansounder.processing.estimation import EstimatorSettings
from chansounder.processing.stationarity import DirectionStatistics, StationarityRegions
from chansounder.processing.stationarity._angles import (
    PUBLISHED_PATCH,
    regions_in_azimuth,
    regions_on_sphere,
    strongest_turn,
)
from chansounder.processing.stationarity._directions import (
    PUBLISHED_RANGE_DB,
    DirectionalProfiles,
    directional_profiles,
    summarise_profiles,
    synthesised_delay_spread_s,
)
from chansounder.processing.stationarity._grid import GAP, distinct_pointings
from chansounder.processing.stationarity._regions import PUBLISHED_LEVEL
from chansounder.processing.stationarity._sub_bands import estimate_sub_bands, sub_band_similarity
from chansounder.storage import Scan

LEVELS = (0.4, 0.5, 0.6, 0.7, PUBLISHED_LEVEL, 0.9, 0.95)
# The fewest that show a trend, each still wide enough to resolve paths.
USUAL_SUB_BANDS = 3
# Fewer give a region of one step, or none.
_FEWEST_SNAPSHOTS = 4
# As many as a panel shows.
_MOST_LAGS = 200
# Bounds the time of estimates that nobody asked for.
_MOST_PATHS_UNASKED = 60
_PATH_COLUMNS = ("delay_s", "amplitude", "azimuth_rad", "from_hz", "to_hz", "cluster")

Packed = Mapping[str, Any]


def pack_scan(scan: Scan, settings: EstimatorSettings, sub_bands: int | None) -> dict[str, Any]:
    """Keys are `group__name`. An analysis that refuses the scan is one that does not suit it."""
    packed: dict[str, Any] = {}
    for group, analyse in _analyses(scan, settings, sub_bands):
        with suppress(InputError):
            packed |= {f"{group}__{name}": value for name, value in analyse().items()}
    return packed


def unpack(arrays: Packed, group: str) -> dict[str, Any]:
    prefix = f"{group}__"
    return {key.removeprefix(prefix): v for key, v in arrays.items() if key.startswith(prefix)}


def pack_regions(regions: StationarityRegions) -> dict[str, Any]:
    return {
        "median": np.array([regions.median_size(level) for level in LEVELS]),
        "reach": regions.largest_size,
        "step": regions.smallest_size,
        "reference": regions.reference.astype(np.float32),
        "size": regions.size().astype(np.float32),
    }


def within_a_step(size: Any, step: float) -> Any:
    """Whether a region ends at the first neighbour. Steps are never quite even."""
    return size < 1.25 * step


def unpack_directions(arrays: Packed, antenna_gain_db: float) -> DirectionStatistics:
    return DirectionStatistics(
        pointing=Pointing(**unpack(arrays, "pointing")),
        antenna_gain_db=antenna_gain_db,
        **unpack(arrays, "directions"),
    )


def unpack_sub_band_paths(arrays: Packed, position: str) -> PathTable:
    held = unpack(arrays, "sub_bands")
    columns = {name: held.get(name, []) for name in _PATH_COLUMNS}
    return PathTable(**columns).with_columns(position=position)


def _analyses(
    scan: Scan, settings: EstimatorSettings, sub_bands: int | None
) -> Iterator[tuple[str, Callable[[], Packed]]]:
    yield "frequency", lambda: pack_regions(stationarity.frequency_regions(scan))
    if scan.magnitude_only or len(scan.frequency_hz) < 8:
        return
    yield "correlation", partial(_correlation, scan, sub_bands)
    direction = distinct_pointings(scan)[1]
    if np.bincount(direction).max() >= _FEWEST_SNAPSHOTS:
        if np.isfinite(scan.time_s).all():
            yield "time", lambda: pack_regions(stationarity.time_regions(scan))
        else:
            yield "sweeps", lambda: pack_regions(stationarity.time_regions(scan, interval_s=1))
    if scan.aperture.resolves_by_phase:
        yield "array", lambda: pack_regions(stationarity.space_regions(scan))
    if scan.aperture.resolves_by_beam and direction.max() > 0:
        yield from _directional(scan, directional_profiles(scan))
    if scan.aperture.resolves_direction and direction.max() > 0:
        yield "sub_bands", partial(_sub_band_paths, scan, settings, sub_bands)


def _directional(
    scan: Scan, profiles: DirectionalProfiles
) -> Iterator[tuple[str, Callable[[], Packed]]]:
    # The models and the clustering load slowly, so only the scans that need them import them.
    from chansounder.processing.models.nonstationary._observations import PeakAnalysis
    from chansounder.processing.models.nonstationary._observe import observe_scan

    statistics = summarise_profiles(profiles, PUBLISHED_RANGE_DB)
    names = ("peak_gain_db", "delay_spread_s", "k_factor_db")
    members = strongest_turn(profiles).members
    members = members[members != GAP]
    yield "pointing", profiles.pointing.axes
    yield "directions", lambda: {name: getattr(statistics, name) for name in names}
    spread_s = synthesised_delay_spread_s(scan, profiles, members)
    yield "turn", lambda: {"members": members, "omnidirectional_spread_s": spread_s}
    yield "azimuth", lambda: pack_regions(regions_in_azimuth(profiles, 1, normalise=False))
    yield "azimuth_shape", lambda: pack_regions(regions_in_azimuth(profiles, 1, normalise=True))
    yield "sphere", lambda: pack_regions(regions_on_sphere(profiles, PUBLISHED_PATCH, False))
    yield "sphere_shape", lambda: pack_regions(regions_on_sphere(profiles, PUBLISHED_PATCH, True))
    observed = observe_scan(scan, profiles, None, PeakAnalysis())
    yield "observed", lambda: {item.name: getattr(observed, item.name) for item in fields(observed)}


def _correlation(scan: Scan, sub_bands: int | None) -> Packed:
    result = stationarity.frequency_correlation(scan, sub_bands=sub_bands or USUAL_SUB_BANDS)
    shown = slice(None, None, -(-len(result.lag_hz) // _MOST_LAGS))
    return {
        "centre_hz": result.centre_hz,
        "lag_hz": result.lag_hz[shown],
        "magnitude": np.abs(result.correlation[:, shown]).astype(np.float32),
        "bandwidth_hz": np.median(result.coherence_bandwidth_hz()),
        "difference": result.largest_difference,
    }


def _sub_band_paths(scan: Scan, settings: EstimatorSettings, sub_bands: int | None) -> Packed:
    """As costly as the main estimate, so unasked only where the sub-bands' profiles differ."""
    packed: dict[str, Any] = {}
    if sub_bands is None:
        packed["similarity"] = np.min(sub_band_similarity(scan, USUAL_SUB_BANDS))
        sub_bands = USUAL_SUB_BANDS if packed["similarity"] < PUBLISHED_LEVEL else 1
        settings = replace(settings, max_paths=min(settings.max_paths, _MOST_PATHS_UNASKED))
    if sub_bands > 1:
        from chansounder.processing.clustering import cluster_paths

        try:
            paths, packed["explained"] = estimate_sub_bands(scan, sub_bands, settings)
        except InputError as error:
            return packed | {"problem": str(error)}
        if len(paths):
            columns = cluster_paths(paths).columns()
            packed |= {name: columns[name] for name in _PATH_COLUMNS}
    return packed
