"""What processing gives for one scan."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from chansounder import Aperture, PathTable, Position
from chansounder._internal import ComplexArray, FloatArray
from chansounder.processing.analysis._bounces import bounce_points
from chansounder.processing.analysis._scan_figures import ScanFigures, scan_figures
from chansounder.processing.estimation._result import DiffuseTail, Echo, PowerBudget
from chansounder.processing.spectra import DelayProfile
from chansounder.processing.statistics._ambiguity import folds_azimuths
from chansounder.processing.statistics._dense import DenseSummary
from chansounder.storage import ScanSummary


@dataclass(frozen=True, eq=False, kw_only=True)
class ScanResult:
    """One scan's paths and figures of merit, without its sweeps."""

    summary: ScanSummary
    paths: PathTable
    """Empty for a scan without phase."""
    gain_db: float
    """The calibrated response's mean power without leakage; for a horn, as if omnidirectional."""
    profile: DelayProfile | None = None
    """Omnidirectional too. None for a scan without phase, as are the estimator's figures below."""
    method: str | None = None
    noise_db: float | None = None
    explained: float | None = None
    diffuse: DiffuseTail | None = None
    radius_m: float | None = None
    notes: tuple[str, ...] = ()
    budget: PowerBudget | None = None
    dense: DenseSummary | None = None
    echoes: tuple[Echo, ...] = ()
    phasors: ComplexArray | None = field(default=None, repr=False)
    """The profile's power times exp(j azimuth), in a row each for arrival and departure."""
    label: str = ""
    """What turned in the scan, in words."""
    threshold_db: float | None = None
    """The setting that `figures` cuts the profile off at."""

    @property
    def position(self) -> Position:
        """Where the antennas stood."""
        return self.summary.position

    @property
    def band(self) -> str:
        """The band's name."""
        return self.summary.band

    @cached_property
    def aperture(self) -> Aperture:
        """What the finished sweeps resolve."""
        summary = self.summary
        if summary.complete or summary.planned is None or summary.done is None:
            return summary.aperture
        return Aperture.of(summary.geometry, summary.planned[summary.done])

    @cached_property
    def figures(self) -> ScanFigures | None:
        """Loss, K-factor and spreads.

        None without phase, where there is only noise, and in the stored results of a release that
        kept no dense multipath.
        """
        if self.profile is None or self.dense is None:
            return None
        return scan_figures(
            self.summary,
            self.aperture,
            self.paths,
            self.dense,
            self.profile,
            gain_db=self.gain_db,
            phasors=self.phasors,
            threshold_db=self.threshold_db,
        )

    @cached_property
    def bounce_points_m(self) -> FloatArray:
        """Paths by x, y and z: where a single bounce gives each path's delay and direction.

        NaN for the direct path, for a path whose departure shows that it bounced more than once,
        without the antennas' coordinates or the paths' directions, and where those are folded.
        """
        if folds_azimuths(self.aperture):
            return np.full((len(self.paths), 3), np.nan)
        return bounce_points(self.paths, self.position, self.summary.geometry.scanned_end)
