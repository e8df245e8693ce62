"""Which positions are still to be measured, and how far the run has come."""

import math
import time
from collections import Counter, deque
from itertools import product
from statistics import fmean

from chansounder import InputError, Position
from chansounder._internal import suggest
from chansounder.acquisition._campaign._campaign import Campaign
from chansounder.storage import ScanSummary, Session
from chansounder.storage._internal import FileInUseError, summarise_scan


class PositionQueue:
    def __init__(self, campaign: Campaign, session: Session) -> None:
        self.positions = list(campaign.positions)
        self._campaign, self._session = campaign, session
        self._bands = [band.name for band in campaign.bands]
        self._done, self._spared = Counter[tuple[str, str]](), Counter[tuple[str, str]]()
        """By position and band: the sweeps that a scan has, and those that it does without."""
        self.to_replace: set[str] = set()
        self.standing_at: Position | None = None
        newest_ns = 0
        for position, band in product(self.positions, self._bands):
            if (path := session.scan_path(position.name, band)).exists():
                self.note_stored(position, band, summarise_scan(path))
                if (written_ns := path.stat().st_mtime_ns) >= newest_ns:
                    self.standing_at, newest_ns = position, written_ns
        missing = [p for p in self.positions if not all(self.has(p, b) for b in self._bands)]
        # The antennas stand where the newest scan was taken, so that position is finished first.
        self.waiting = deque(sorted(missing, key=lambda position: position != self.standing_at))
        self._pace_s: deque[float] = deque(maxlen=400)
        self._lap = time.monotonic()

    @property
    def sweeps_done(self) -> int:
        return self._done.total()

    @property
    def sweeps_total(self) -> int:
        scans = len(self.positions) * len(self._bands)
        return scans * len(self._campaign.plan) - self._spared.total()

    def has(self, position: Position, band: str) -> bool:
        """Whether that scan needs no more sweeps."""
        scan = position.name, band
        return self._done[scan] + self._spared[scan] >= len(self._campaign.plan)

    def note_stored(self, position: Position, band: str, summary: ScanSummary) -> None:
        if (summary.position.tx_m, summary.position.rx_m) != (position.tx_m, position.rx_m):
            raise InputError(
                f"Position {position.name!r} was measured at other coordinates than the "
                "campaign now gives. Change them back, or give it a new name."
            )
        # A file that has shrunk is for `recount` to find.
        scan = position.name, band
        self._done[scan] = max(self._done[scan], summary.sweeps_done)
        if (summary.depth_db or 0) >= (self._campaign.plan.scan.depth_db or math.inf):
            self._spared[scan] = summary.sweeps - summary.sweeps_done

    def named(self, name: str) -> Position:
        for position in self.positions:
            if position.name == name:
                return position
        names = [position.name for position in self.positions[:50]]
        raise InputError(f"There is no position {name!r} to repeat. {suggest(name, names)}")

    def add(self, position: Position) -> None:
        self.positions.append(position)
        self.waiting.append(position)

    def repeat_next(self, position: Position) -> None:
        if position in self.waiting:
            self.waiting.remove(position)
        self.waiting.appendleft(position)
        self.to_replace.add(position.name)

    def note_replaced(self, position: Position) -> None:
        self.to_replace.discard(position.name)
        for band in self._bands:
            del self._done[position.name, band], self._spared[position.name, band]

    def needs_carrying(self, position: Position, origin: Position | None) -> bool:
        """By hand. A new session starts with the antennas at its first position."""
        origin = origin or self.positions[0]
        ends = {"tx": (origin.tx_m, position.tx_m), "rx": (origin.rx_m, position.rx_m)}
        if moved := {end for end, (before, after) in ends.items() if before != after}:
            return not moved <= {carrier.end for carrier in self._campaign.plan.carriers}
        # With coordinates missing, a new name may stand for any change.
        return position != origin and None in (position.tx_m, position.rx_m)

    def first_carry(self) -> Position | None:
        stops = [self.standing_at, *self.waiting]
        pairs = zip(self.waiting, stops, strict=False)
        return next((to for to, origin in pairs if self.needs_carrying(to, origin)), None)

    def recount(self) -> list[str]:
        """Count from the disk. Returns the positions that have fewer sweeps than were stored."""
        shrunk = []
        for position, band in product(self.positions, self._bands):
            if stored := self._done[position.name, band]:
                try:
                    summary = summarise_scan(self._session.scan_path(position.name, band))
                    self.note_stored(position, band, summary)
                    found = summary.sweeps_done
                except FileInUseError:
                    continue
                except InputError:
                    found = 0
                if found < stored:
                    shrunk.append(position.name)
                    self._done[position.name, band] = found
        return list(dict.fromkeys(shrunk))

    def restart_clock(self) -> None:
        self._lap = time.monotonic()

    def note_sweep(self, position: Position, band: str) -> float:
        """Count one stored sweep, and return the seconds that remain."""
        self._done[position.name, band] += 1
        started, self._lap = self._lap, time.monotonic()
        self._pace_s.append(self._lap - started)
        # The scans to come are expected to end as early as those so far.
        share = self.sweeps_done / (self.sweeps_done + self._spared.total())
        return fmean(self._pace_s) * share * (self.sweeps_total - self.sweeps_done)
