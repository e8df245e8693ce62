"""Where a run stands, counted from its events."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable

from chansounder import Position, Quality, acquisition
from chansounder.processing.pipeline import ScanResult
from chansounder.storage import ScanSummary

ScanKey = tuple[str, str]
"""A position and a band."""


class Progress:
    def __init__(self) -> None:
        self.campaign: acquisition.Campaign | None = None
        self.positions: dict[str, Position] = {}
        self.identities: dict[str, str] = {}
        self.activity = "connecting"
        self.scan: acquisition.ScanStarted | None = None
        self.sweep: acquisition.SweepStored | None = None
        self.sweeps_done = self.sweeps_total = self.retries = 0
        self.paths: dict[ScanKey, int] = {}
        self.finish: acquisition.RunFinished | None = None
        """Stays None for a run that never started."""
        self._done: Counter[ScanKey] = Counter()
        self._sweep_flags: dict[ScanKey, Counter[str]] = defaultdict(Counter)
        self._scan_flags: dict[ScanKey, Quality] = defaultdict(lambda: Quality(0))

    @property
    def flags(self) -> list[str]:
        """Those of whole scans come first, with their positions."""
        places: dict[str, dict[str, None]] = defaultdict(dict)
        for (position, _), flags in self._scan_flags.items():
            for label in flags.labels:
                places[label][position] = None
        counts = sum(self._sweep_flags.values(), Counter[str]())
        return [
            *(f"{label} ({', '.join(names)})" for label, names in places.items()),
            *(f"{label} ({count})" for label, count in counts.most_common()),
        ]

    def at(self, position: str) -> tuple[float, float]:
        """The share of its sweeps that is done, and the number of its paths if they are known."""
        assert self.campaign is not None
        keys = [(position, band.name) for band in self.campaign.settings.bands]
        counts = [self.paths[key] for key in keys if key in self.paths]
        share = sum(self._done[key] for key in keys) / (len(self.campaign.plan) * len(keys))
        return share, sum(counts) if counts else math.nan

    def count_earlier(self, scans: Iterable[ScanSummary]) -> None:
        for scan in scans:
            key = scan.position.name, scan.band
            self._done[key], self._scan_flags[key] = scan.sweeps_done, scan.scan_flags
            self._sweep_flags[key] = Counter(scan.flag_counts)

    def count(self, event: object) -> None:
        match event:
            case acquisition.SweepStored(position=position, band=band):
                self.sweep, self.sweeps_done = event, event.sweeps_done
                self.sweeps_total = event.sweeps_total
                self._done[position.name, band] += 1
                self._sweep_flags[position.name, band].update(event.flags.labels)
            case acquisition.ScanStarted():
                self._start_scan(event)
            case acquisition.ScanFlagged():
                self._scan_flags[event.position.name, event.band] |= event.flags
            case acquisition.ScanFinished():
                self._scan_flags[event.position.name, event.band] = event.scan_flags
            case ScanResult():
                self.paths[event.position.name, event.band] = len(event.paths)
            case acquisition.Campaign():
                self.campaign, self.positions = event, {p.name: p for p in event.positions}
            case acquisition.RunStarted():
                self.identities = dict(event.identities)
                self.sweeps_done, self.sweeps_total = event.sweeps_done, event.sweeps_total
            case acquisition.StateChanged():
                self.activity = event.state
            case acquisition.Retrying():
                self.retries += 1
            case acquisition.RunFinished():
                self.finish = event

    def _start_scan(self, scan: acquisition.ScanStarted) -> None:
        key = scan.position.name, scan.band
        self.scan = scan
        self._done[key] = int(scan.done.sum())
        self.paths.pop(key, None)
        if not scan.done.any():
            self._sweep_flags[key], self._scan_flags[key] = Counter(), Quality(0)
