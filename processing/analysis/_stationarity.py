"""The stationarity analyses that suit one scan, reduced to what the report shows."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from chansounder import InputError, PathTable
from chansounder._internal import BoolArray, FloatArray, IntArray
from chansounder.processing import stationarity
from chansounder.processing.calibration._calibrate import is_thinned
from chansounder.processing.clustering import cluster_paths
from chansounder.processing.estimation import Estimate, EstimatorSettings
from chansounder.processing.models.nonstationary._observations import (
    Observations,
    PeakAnalysis,
    observe_scan,
)
from chansounder.processing.spectra._states import States
from chansounder.processing.stationarity import DirectionStatistics, StationarityRegions, _domains
from chansounder.processing.stationarity._directions import (
    PUBLISHED_RANGE_DB,
    directional_profiles,
    summarise_profiles,
    synthesised_delay_spread_s,
)
from chansounder.processing.stationarity._grid import GAP, distinct_pointings
from chansounder.processing.stationarity._regions import PUBLISHED_LEVEL
from chansounder.processing.stationarity._sub_bands import estimate_sub_bands, sub_band_similarity
from chansounder.processing.statistics._dense import channel_of
from chansounder.storage import Scan

LEVELS = (0.4, 0.5, 0.6, 0.7, PUBLISHED_LEVEL, 0.9, 0.95)
# The fewest that show a trend, each still wide enough to resolve paths.
_USUAL_SUB_BANDS = 3
# Fewer give a region of one step, or none.
_FEWEST_SNAPSHOTS = 4
# They are compared in pairs. The step between them is reported as the resolution.
_MOST_MOMENTS = 8192
# Bounds the time of estimates that nobody asked for.
_MOST_PATHS_UNASKED = 60


@dataclass(frozen=True, eq=False)
class Regions:
    median: FloatArray
    """At each of `LEVELS`."""
    reach: float
    step: float
    reference: FloatArray
    size: FloatArray

    @staticmethod
    def of(found: StationarityRegions) -> "Regions":
        median = np.array([found.median_size(level) for level in LEVELS])
        sizes = found.largest_size, found.smallest_size
        return Regions(median, *sizes, found.reference, found.size())

    def within_a_step(self, size: FloatArray) -> BoolArray:
        """Whether a region ends at the first neighbour. Steps are never quite even."""
        return size < 1.25 * self.step


@dataclass(frozen=True, eq=False)
class Directions:
    statistics: DirectionStatistics
    """Without the antennas' gains."""
    turn: IntArray
    """The directions of the turn through the strongest."""
    omnidirectional_spread_s: float
    observed: Observations


@dataclass(eq=False)
class ScanStationarity:
    regions: dict[str, Regions] = field(default_factory=dict)
    """By domain."""
    correlation: stationarity.FrequencyCorrelation | None = None
    directions: Directions | None = None
    sub_band_paths: PathTable | None = None
    explained: float | None = None
    """The share of the sub-bands' power in their paths."""
    uniform: bool = False
    """Whether the sub-bands were passed over, since their delay profiles are alike."""
    refusal: str = ""

    def add(self, domain: str, find: Callable[[], StationarityRegions]) -> None:
        """An analysis that refuses the scan is one that does not suit it."""
        with suppress(InputError):
            self.regions[domain] = Regions.of(find())


def analyse_scan(
    scan: Scan, settings: EstimatorSettings, sub_bands: int | None, estimate: Estimate | None = None
) -> ScanStationarity:
    """`scan` is calibrated, and as it was stated. Its estimate's leakage is taken out."""
    found, quiet = ScanStationarity(), channel_of(scan, estimate)[0]
    if estimate is None or estimate.weights is None:
        scan = quiet
    else:  # In `quiet` the paths stand in for noisy frequencies, so it cannot tell about frequency.
        scan = channel_of(scan, replace(estimate, weights=None))[0]
    found.add("frequency", partial(stationarity.frequency_regions, scan))
    if scan.magnitude_only or len(scan.frequency_hz) < 8:
        return found
    with suppress(InputError):
        parts = sub_bands or _USUAL_SUB_BANDS
        found.correlation = stationarity.frequency_correlation(scan, sub_bands=parts)
    direction, repeat = distinct_pointings(scan)[1], States(scan).repeat
    if (count := repeat.max() + 1) >= _FEWEST_SNAPSHOTS:
        timed = scan.pointing.time_s is not None or np.isfinite(scan.time_s).all()
        domain, interval_s = ("time", None) if timed else ("sweeps", 1)
        some = quiet.select(repeat % -(-count // _MOST_MOMENTS) == 0)
        found.add(domain, partial(stationarity.time_regions, some, interval_s=interval_s))
    if scan.aperture.resolves_by_phase:
        found.add("array", partial(stationarity.space_regions, quiet))
    if scan.aperture.resolves_by_beam and direction.max() > 0:
        with suppress(InputError):
            _add_directions(found, quiet)
    # The wideband model has no time.
    has_all = scan.pointing.time_s is None and not is_thinned(scan)
    if scan.aperture.resolves_direction and direction.max() > 0 and has_all:
        with suppress(InputError):
            _add_sub_band_paths(found, scan, settings, sub_bands)
    return found


def _add_directions(found: ScanStationarity, scan: Scan) -> None:
    profiles = directional_profiles(scan)
    for suffix, normalise in (("", False), ("_shape", True)):
        found.add(f"azimuth{suffix}", partial(_domains.regions_in_azimuth, profiles, 1, normalise))
        on_sphere = partial(_domains.regions_on_sphere, profiles, _domains.PUBLISHED_PATCH)
        found.add(f"sphere{suffix}", partial(on_sphere, normalise))
    turn = _domains.strongest_turn(profiles).members
    turn = turn[turn != GAP]
    found.directions = Directions(
        summarise_profiles(profiles, PUBLISHED_RANGE_DB),
        turn,
        synthesised_delay_spread_s(scan, profiles, turn),
        observe_scan(scan, profiles, None, PeakAnalysis()),
    )


def _add_sub_band_paths(
    found: ScanStationarity, scan: Scan, settings: EstimatorSettings, sub_bands: int | None
) -> None:
    """As costly as the main estimate, so unasked only where the sub-bands' profiles differ."""
    if sub_bands is None:
        found.uniform = not np.min(sub_band_similarity(scan, _USUAL_SUB_BANDS)) < PUBLISHED_LEVEL
        sub_bands = 1 if found.uniform else _USUAL_SUB_BANDS
        settings = replace(settings, max_paths=min(settings.max_paths, _MOST_PATHS_UNASKED))
    if sub_bands > 1:
        try:
            paths, found.explained = estimate_sub_bands(scan, sub_bands, settings)
        except InputError as error:
            found.refusal = str(error)
        else:
            paths = paths.with_columns(position=scan.position.name)
            found.sub_band_paths = cluster_paths(paths) if len(paths) else None
