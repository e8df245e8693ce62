"""What processing gives for one scan."""

from dataclasses import dataclass

from chansounder import PathTable, Position
from chansounder.processing.estimation._result import DiffuseTail
from chansounder.processing.spectra import DelayProfile
from chansounder.storage import ScanSummary


@dataclass(frozen=True, eq=False, kw_only=True)
class ScanResult:
    """One scan's paths and figures of merit, without its sweeps."""

    summary: ScanSummary
    paths: PathTable
    """Empty for a scan without phase."""
    gain_db: float
    """The calibrated response's mean power, over sweeps and frequencies."""
    profile: DelayProfile | None = None
    """None for a scan without phase, as are the estimator's figures below."""
    method: str | None = None
    noise_db: float | None = None
    explained: float | None = None
    diffuse: DiffuseTail | None = None
    radius_m: float | None = None
    notes: tuple[str, ...] = ()

    @property
    def position(self) -> Position:
        return self.summary.position

    @property
    def band(self) -> str:
        return self.summary.band
