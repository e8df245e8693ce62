"""What the report's sections are built from. All of it is computed beforehand."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from numpy.typing import NDArray

from chansounder import PathTable
from chansounder.processing.analysis._scan import ScanResult
from chansounder.processing.statistics._ambiguity import folds_azimuths
from chansounder.storage import ScanSummary, Session

if TYPE_CHECKING:
    from chansounder.processing.analysis._losses import Loss
    from chansounder.processing.analysis._models import FittedModel
    from chansounder.processing.analysis._nonstationary import Nonstationarity
    from chansounder.processing.analysis._room import TracedRoom
    from chansounder.processing.analysis._scenarios import ScenarioSummary
    from chansounder.processing.raytracing import Room
    from chansounder.processing.statistics import ChannelStatistics, MultibandFit

Arrays = Mapping[str, NDArray[Any]]


@dataclass(frozen=True, eq=False, kw_only=True)
class ReportContext:
    session: Session
    scans: Sequence[ScanResult]
    """The scans that were processed, in the campaign's order."""
    paths: PathTable
    """All their paths, with clusters and tracks where there are any."""
    quality: Mapping[Path, Arrays] = field(default_factory=dict)
    pictures: Mapping[Path, Arrays] = field(default_factory=dict)
    """Both by scan file."""
    summaries: Sequence[ScanSummary] = ()
    """Every readable scan file, including those that failed or are still empty."""
    campaign: Mapping[str, Any] = field(default_factory=dict)
    """The campaign file as plain TOML. Empty for an imported session."""
    statistics: Sequence["ChannelStatistics"] = ()
    scenarios: Sequence["ScenarioSummary"] = ()
    doubts: Sequence[str] = ()
    losses: Sequence["Loss"] = ()
    across_bands: Mapping[str, "MultibandFit"] = field(default_factory=dict)
    models: Sequence["FittedModel"] = ()
    nonstationarity: "Nonstationarity | None" = None
    room: "Room | None" = None
    traced: "TracedRoom | None" = None
    settings: Mapping[str, Any] = field(default_factory=dict)
    """As in settings.json."""
    detail: Sequence[str] = ()
    """The positions that the user wants shown in full."""

    @property
    def bands(self) -> list[str]:
        return list(dict.fromkeys(scan.band for scan in self.scans))

    @property
    def folded_remark(self) -> str:
        """For a caption, where an array has folded the azimuths."""
        folded = any(folds_azimuths(scan.aperture) for scan in self.scans)
        return " Azimuths are folded onto one side of the array; see the summary." * folded

    def in_band(self, band: str) -> list[ScanResult]:
        return [scan for scan in self.scans if scan.band == band]
