"""What processing gives for one scan, and how scans are named."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from pathlib import Path

import numpy as np

from chansounder import SPEED_OF_LIGHT, Aperture, Diagnostic, InputError, PathTable, Position
from chansounder._internal import (
    ComplexArray,
    FloatArray,
    direction_angles,
    power_to_db,
    unit_vectors,
    wrap_angle,
)
from chansounder.processing.analysis._records import Record, read_record
from chansounder.processing.analysis._scan_figures import ScanFigures, scan_figures
from chansounder.processing.estimation import Estimate, PowerBudget
from chansounder.processing.estimation._rig._rig import setup_of
from chansounder.processing.spectra import DelayProfile
from chansounder.processing.spectra._states import mean_power, omnidirectional_weights
from chansounder.processing.statistics._ambiguity import folds_azimuths
from chansounder.processing.statistics._dense import DenseSummary, channel_of, summarise_dense
from chansounder.processing.statistics._fading import change_across_array, change_among_repeats
from chansounder.processing.statistics._profiles import Profiler
from chansounder.storage import Scan, ScanSummary
from chansounder.storage._internal import inside

# A path this little longer than the straight line is that line, to the accuracy of a survey.
_LEAST_DETOUR_M = 0.3
# About a horn's beam width, which is how well the far end knows a departure.
_DEPARTURE_TOLERANCE_RAD = np.radians(20)


@dataclass(frozen=True, eq=False, kw_only=True)
class ScanResult(Estimate):
    """One scan's `Estimate`, with the figures of its whole channel.

    A scan without phase has no paths, and None for its profile and all that the estimator gives.
    """

    summary: ScanSummary
    gain_db: float
    """The calibrated response's mean power without leakage; for a horn, as if omnidirectional."""
    profile: DelayProfile | None = None
    """Omnidirectional too."""
    phasors: ComplexArray | None = field(default=None, repr=False)
    """The profile's power times exp(j azimuth), in a row each for arrival and departure."""
    polarised: Mapping[str, DelayProfile] = field(default_factory=dict, repr=False)
    """The profiles of `vv`, `vh`, `hv` and `hh`, where the scan shows two or more of them."""
    change: float = 0.0
    """The largest share of the power that came or went during a scan that should be static."""
    threshold_db: float | None = None
    """The setting that `figures` cuts the profile off at."""
    method: str | None = None  # type: ignore[assignment]
    noise_db: float | None = None  # type: ignore[assignment]
    explained: float | None = None
    budget: PowerBudget | None = None  # type: ignore[assignment]
    dense: DenseSummary | None = None  # type: ignore[assignment]
    residual: None = None  # type: ignore[assignment]
    """As large as the sweeps, so it stays on the disk until `read_residual` is called."""

    @property
    def position(self) -> Position:
        """Where the antennas stood."""
        return self.summary.position

    @property
    def band(self) -> str:
        """The band's name."""
        return self.summary.band

    @property
    def label(self) -> str:
        """What turned in the scan, in words."""
        return self.aperture.label

    @cached_property
    def aperture(self) -> Aperture:
        """What the finished sweeps resolve."""
        summary = self.summary
        if summary.planned is None or summary.done is None or summary.done.all():
            return summary.aperture
        return Aperture.of(summary.geometry, summary.planned[summary.done], summary.position)

    @cached_property
    def figures(self) -> ScanFigures | None:
        """Loss, K-factor and spreads. None without phase, and where there is only noise."""
        return scan_figures(self)

    @cached_property
    def bounce_points_m(self) -> FloatArray:
        """Paths by x, y and z: where a single bounce gives each path's delay and direction.

        NaN for the direct path, for a path whose departure shows that it bounced more than once,
        without the antennas' coordinates or the paths' directions, and where those are folded.
        """
        paths, straight_m = self.paths, self.position.distance_m
        if straight_m is None or folds_azimuths(self.aperture):
            return np.full((len(paths), 3), np.nan)
        near, far = np.array([self.position.rx_m, self.position.tx_m], float)
        if self.summary.geometry.scanned_end == "tx":
            near, far = far, near
        # Each path's ray meets the ellipsoid of its delay, whose foci are the antennas.
        towards = unit_vectors(paths.azimuth_rad, np.nan_to_num(paths.elevation_rad))
        length_m = SPEED_OF_LIGHT * paths.delay_s
        length_m = np.where(length_m > straight_m + _LEAST_DETOUR_M, length_m, np.nan)
        reach_m = (length_m**2 - straight_m**2) / (2 * (length_m - towards @ (far - near)))
        points = near + reach_m[:, None] * towards
        if paths.departure_azimuth_rad is not None:
            leaving_rad = direction_angles(points - far)
            if (layout := self.aperture.far.layout) is not None:
                leaving_rad = layout.fold(*leaving_rad)
            aside_rad = np.abs(wrap_angle(leaving_rad[0] - paths.departure_azimuth_rad))
            points[aside_rad > _DEPARTURE_TOLERANCE_RAD] = np.nan
        return points

    def read_residual(self) -> ComplexArray:
        """The calibrated response minus the paths, in single precision."""
        if (record := stored(self, Residual)) is None:
            raise InputError(f"{scan_title(self)} has no stored residual. Process it first.")
        return record.s21


@dataclass(frozen=True, eq=False)
class Residual:
    s21: ComplexArray


@dataclass(frozen=True, eq=False)
class SweepQuality:
    """A value for each finished sweep."""

    time_s: FloatArray
    snr_db: FloatArray
    drift_s: FloatArray
    retries: int


def scan_result(summary: ScanSummary, scan: Scan, estimate: Estimate | None) -> ScanResult:
    """`scan` is calibrated, and as it was stated."""
    change = change_among_repeats(scan)
    if estimate is None:
        lack = "has no phase" if scan.magnitude_only else "has too few frequencies"
        note = Diagnostic("powers-only", f"The data {lack}, so it gives powers and no paths.")
        power = omnidirectional_weights(scan) @ mean_power(scan.s21)
        gain_db = float(power_to_db(power))
        none = PathTable.concatenate([])
        return ScanResult(
            summary=summary, paths=none, gain_db=gain_db, notes=(note,), change=change
        )
    channel = channel_of(scan, estimate)[0]
    profiler, sweeps = Profiler(channel, oversample=4), channel.s21
    profile = profiler.profile(sweeps)
    own = {item.name: getattr(estimate, item.name) for item in fields(Estimate)}
    own["dense"], own["explained"] = summarise_dense(scan, estimate), estimate.budget.paths
    own["residual"] = None
    return ScanResult(
        **own,
        summary=summary,
        gain_db=float(power_to_db(profiler.mean_power(sweeps))),
        profile=profile,
        phasors=profiler.phasors(sweeps, profile.noise_db),
        polarised=profiler.polarised(sweeps),
        change=max(change, change_across_array(channel, estimate.paths)),
    )


def cache_path(scan_path: Path) -> Path:
    return inside(scan_path.parent.parent, "results/cache/scans") / f"{scan_path.stem}.npz"


def stored(scan: ScanResult, kind: type[Record]) -> Record | None:
    """What else was computed of the scan. It is read when needed, to spare memory."""
    return read_record(cache_path(scan.summary.path), kind)


def setup_name(summary: ScanSummary) -> str:
    """The `setup` of a rig that suits the scan. It needs no sweeps."""
    return setup_of(summary)  # type: ignore[arg-type]


def by_group(scans: Iterable[ScanResult]) -> dict[tuple[str, str], list[ScanResult]]:
    """By scenario and band."""
    groups: dict[tuple[str, str], list[ScanResult]] = {}
    for scan in scans:
        groups.setdefault((scan.position.scenario, scan.band), []).append(scan)
    return groups


def position_names(scans: Iterable[ScanResult]) -> list[str]:
    return list(dict.fromkeys(scan.position.name for scan in scans))


def scan_title(scan: ScanResult | ScanSummary, between: str = ", ") -> str:
    return f"{scan.position.name}{between}{scan.band}"


def path_keys(scan: ScanResult, rows: Iterable[int] | None = None) -> list[tuple[str, int]]:
    """By which these paths, or all, are picked in a drawing or a table."""
    return [
        (scan_title(scan), int(row)) for row in (range(len(scan.paths)) if rows is None else rows)
    ]


def depth_words(scan: ScanSummary) -> str:
    """Of a scan that ended on evidence."""
    sweeps = f"{scan.sweeps_done} of {scan.sweeps} sweeps"
    return f"{sweeps}: the paths are known to {scan.depth_db:.0f} dB below the strongest"


def group_title(scenario: str, band: str, between: str = ", ") -> str:
    return between.join(filter(None, [scenario, band]))


def listed(names: Sequence[str], most: int = 8) -> str:
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return "; ".join(names[:most]) + rest
