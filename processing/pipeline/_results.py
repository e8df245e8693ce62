"""What processing gives for one scan and for a session, and what it says on the way."""

from dataclasses import dataclass
from pathlib import Path

from chansounder import ChansounderError, PathTable, Position
from chansounder.processing.estimation._result import DiffuseTail, Echo, PowerBudget
from chansounder.processing.spectra import DelayProfile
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
    """With `paths`, what `channel_figures` needs."""
    echoes: tuple[Echo, ...] = ()
    scanned_spreads_rad: tuple[float, float] | None = None
    """Of the power that a turning beam received: over azimuth, and over departure azimuth."""

    @property
    def position(self) -> Position:
        return self.summary.position

    @property
    def band(self) -> str:
        return self.summary.band


@dataclass(frozen=True, eq=False, kw_only=True)
class SessionResults:
    paths: PathTable
    """Every scan's paths, with `cluster` and `track` where those stages ran."""
    scans: tuple[ScanResult, ...]
    problems: tuple[str, ...] = ()
    """One sentence or two for each scan or stage that failed, and was left out."""
    report_path: Path | None = None
    reused: int = 0
    """How many scans were up to date, and not estimated again."""
    notes: tuple[str, ...] = ()
    """One for each file that another program held, and that was written under another name."""


@dataclass(frozen=True)
class Progress:
    """`done` of the `total` steps of a stage are finished."""

    stage: str
    """In order: "scans", "analysis" and "report"."""
    done: int
    total: int
    message: str = ""


class ProcessingCancelled(ChansounderError):
    """Processing was stopped on request. The scans that were finished need not be redone."""
