"""Where a run stands, counted from its events."""

import math
import time
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

from chansounder import Position, Quality, acquisition
from chansounder.processing.pipeline import ScanResult
from chansounder.storage import ScanSummary


@dataclass
class ScanProgress:
    sweeps: int = 0
    ended_early: bool = False
    flags: Quality = Quality(0)  # noqa: RUF009 (an enumeration's member does not change)
    sweep_flags: Counter[str] = field(default_factory=Counter)
    depth_db: float = math.nan
    paths: float = math.nan


class Progress:
    def __init__(self) -> None:
        self.campaign: acquisition.Campaign | None = None
        self.asked_db: float | None = None
        """The depth, in a scan that stops by itself."""
        self.positions: dict[str, Position] = {}
        self.identities: dict[str, str] = {}
        self.activity = "connecting"
        self.scan: acquisition.ScanStarted | None = None
        self.sweep: acquisition.SweepStored | None = None
        self.scans = defaultdict[tuple[str, str], ScanProgress](ScanProgress)
        """By position and band."""
        self.moves: dict[str, tuple[float, float]] = {}
        """Each axis's latest reading since that sweep, and when it came."""
        self.sweeps_done = self.sweeps_total = self.retries = 0
        self.finish: acquisition.RunFinished | None = None
        """Stays None for a run that never started."""

    @property
    def flags(self) -> list[str]:
        """Those of whole scans come first, with their positions."""
        places: dict[str, dict[str, None]] = defaultdict(dict)
        for (position, _), scan in self.scans.items():
            for label in scan.flags.labels:
                places[label][position] = None
        counts = sum((scan.sweep_flags for scan in self.scans.values()), Counter[str]())
        return [
            *(f"{label} ({', '.join(names)})" for label, names in places.items()),
            *(f"{label} ({count})" for label, count in counts.most_common()),
        ]

    def at(self, position: str) -> tuple[float, float, float]:
        """The share that is done; and if they are known, its paths' number and their depth."""
        assert self.campaign is not None
        keys = [(position, band.name) for band in self.campaign.settings.bands]
        own, planned = (
            [self.scans[key] for key in keys if key in self.scans],
            len(self.campaign.plan),
        )
        done = sum(planned if scan.ended_early else scan.sweeps for scan in own)
        counts = [scan.paths for scan in own if not math.isnan(scan.paths)]
        depths_db = [scan.depth_db for scan in own if not math.isnan(scan.depth_db)]
        share = done / (planned * len(keys))
        return share, sum(counts) if counts else math.nan, min(depths_db, default=math.nan)

    def count_earlier(self, summaries: Iterable[ScanSummary]) -> None:
        for summary in summaries:
            scan = self.scans[summary.position.name, summary.band]
            scan.sweeps, scan.flags = summary.sweeps_done, summary.scan_flags
            scan.sweep_flags = Counter(summary.flag_counts)
            if summary.depth_db is not None:
                scan.ended_early, scan.depth_db = True, summary.depth_db

    def count(self, event: object) -> None:
        match event:
            case acquisition.AxisMoving():
                self.moves[event.instrument] = event.reading, time.monotonic()
            case object(position=Position(name=position), band=band):
                self._count_in_scan((position, band), event)
            case acquisition.Campaign():
                self.campaign, self.positions = event, {p.name: p for p in event.positions}
                self.asked_db = event.settings.scan.depth_db
            case acquisition.RunStarted():
                self.identities = dict(event.identities)
                self.sweeps_done, self.sweeps_total = event.sweeps_done, event.sweeps_total
            case acquisition.StateChanged():
                self.activity = event.state
            case acquisition.Retrying():
                self.retries += 1
            case acquisition.RunFinished():
                self.finish = event

    def _count_in_scan(self, key: tuple[str, str], event: object) -> None:
        scan = self.scans[key]
        match event:
            case acquisition.SweepStored():
                self.sweep, self.moves = event, {}
                self.sweeps_done, self.sweeps_total = event.sweeps_done, event.sweeps_total
                scan.sweeps += 1
                scan.sweep_flags.update(event.flags.labels)
            case acquisition.ScanStarted():
                kept = scan if event.done.any() else ScanProgress()
                self.scans[key] = ScanProgress(
                    event.done.sum(), False, kept.flags, kept.sweep_flags
                )
                self.scan = event
            case acquisition.ScanFlagged():
                scan.flags |= event.flags
            case acquisition.DepthJudged():
                scan.depth_db = event.depth_db
            case acquisition.ScanFinished():
                scan.flags, scan.ended_early = event.scan_flags, event.depth_db is not None
                self.sweeps_total = event.sweeps_total
            case ScanResult():
                scan.paths = len(event.paths)
