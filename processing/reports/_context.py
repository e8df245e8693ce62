"""What the report's sections are built from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from numpy.typing import NDArray

from chansounder import PathTable
from chansounder.processing.pipeline._results import ScanResult
from chansounder.storage import ScanSummary, Session

if TYPE_CHECKING:
    from chansounder.processing.statistics import ChannelStatistics

Arrays = Mapping[str, NDArray[Any]]


@dataclass(frozen=True, eq=False, kw_only=True)
class ReportContext:
    session: Session
    scans: Sequence[ScanResult]
    """The scans that were processed, in the campaign's order."""
    paths: PathTable
    """All their paths, with clusters and tracks where there are any."""
    analyses: Mapping[Path, Arrays] = field(default_factory=dict)
    """What this section's `analyse_scan` returned, by scan file."""
    room_path: Path | None = None
    fit_materials: bool = False
    summaries: Sequence[ScanSummary] = ()
    """Every readable scan file, including those that failed or are still empty."""
    campaign: Mapping[str, Any] = field(default_factory=dict)
    """The campaign file as plain TOML. Empty for an imported session."""
    statistics: Sequence["ChannelStatistics"] = ()
    detail: Sequence[str] = ()
    """The positions that the user wants shown in full."""
    threshold_db: float | None = None

    @property
    def bands(self) -> list[str]:
        return list(dict.fromkeys(scan.band for scan in self.scans))

    def in_band(self, band: str) -> list[ScanResult]:
        return [scan for scan in self.scans if scan.band == band]

    def analysed(self) -> list[tuple[ScanResult, Arrays]]:
        """Each scan for which this section's `analyse_scan` returned something, with that."""
        found = ((scan, self.analyses.get(scan.summary.path)) for scan in self.scans)
        return [(scan, arrays) for scan, arrays in found if arrays]
