"""A session's sections for another reader than the page, such as the window."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from chansounder.processing.analysis._records import read_record, write_records
from chansounder.processing.analysis._scan import ScanResult, scan_title
from chansounder.processing.analysis._session import SessionAnalysis
from chansounder.processing.reports._document import _blocks as doc
from chansounder.processing.reports._sections import BY_SCAN, SECTIONS
from chansounder.processing.reports._sections._room import in_the_room
from chansounder.storage._internal import inside


@dataclass(frozen=True)
class KeptSections:
    """A cache file. Tuning a room again would take minutes."""

    scans: list[str]
    """Stands for what they were made from."""
    blocks: dict[str, list[doc.Shown]]


def _path(analysis: SessionAnalysis) -> Path:
    return inside(analysis.session.results_path, "cache") / "sections.npz"


def _scans(analysis: SessionAnalysis) -> list[str]:
    return [f"{scan_title(s)} {s.gain_db} {s.paths.power.sum()}" for s in analysis.scans]


def _shown(blocks: Sequence[doc.Block]) -> list:
    return [block for block in doc.unfolded(blocks) if not isinstance(block, doc.File)]


def keep_sections(analysis: SessionAnalysis, sections: Mapping[str, Sequence[doc.Block]]) -> None:
    blocks = {title: _shown(own) for title, own in sections.items()}
    write_records(_path(analysis), KeptSections(_scans(analysis), blocks))


class Report:
    """The sections as they were last written or, if the scans have changed since, as they now are.

    Args:
        analysis: From `load_analysis`.
    """

    def __init__(self, analysis: SessionAnalysis) -> None:
        kept = read_record(_path(analysis), KeptSections)
        self._analysis = analysis
        self._blocks = kept.blocks if kept and kept.scans == _scans(analysis) else {}
        self.titles = list(self._blocks or SECTIONS) if analysis.scans else []
        """Those of the sections."""
        self.tables = [b for own in self._blocks.values() for b in own if isinstance(b, doc.Table)]
        """Those that were written."""

    def section(self, title: str, scan: ScanResult | None = None) -> list[doc.Shown]:
        """Get one section, and compute it if need be.

        Args:
            title: One of `titles`, or "Room" for a scan's paths and traced rays in the room.
            scan: The one to show in full, in place of the report's own choice.

        Returns:
            Its paragraphs, notes, figures and tables.
        """
        analysis, by_scan = self._analysis, title == "Room" or (scan and title in BY_SCAN)
        if title in self._blocks and not by_scan:
            return self._blocks[title]
        own = [s for s in analysis.scans if scan and s.summary.path == scan.summary.path]
        analysis.chosen = own or None
        blocks = _shown([*(SECTIONS | {"Room": in_the_room})[title](analysis)])
        blocks += map(doc.Note, analysis.problems)
        return blocks if by_scan else self._blocks.setdefault(title, blocks)
