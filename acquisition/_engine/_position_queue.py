"""Which positions are still to be measured, and how far the run has come."""

import math
import time
from collections import Counter, deque
from statistics import fmean

from chansounder import InputError, Position
from chansounder._internal import suggest
from chansounder.acquisition._campaign._campaign import Campaign
from chansounder.storage import ScanSummary, Session
from chansounder.storage._internal import FileInUseError, summarise_scan


class PositionQueue:
    def __init__(self, campaign: Campaign, session: Session) -> None:
        self.positions = list(campaign.positions)
        self._bands = [band.name for band in campaign.bands]
        self._per_position = len(campaign.plan) * len(self._bands)
        self._carried = {carrier.end for carrier in campaign.plan.carriers}
        self._depth_db = campaign.settings.scan.depth_db
        self._spared = Counter[tuple[str, str]]()
        """By position and band: the sweeps that scans have done without."""
        self._done = {position.name: self._count(session, position) for position in self.positions}
        self.sweeps_done = sum(self._done.values())
        self.to_replace: set[str] = set()
        missing = [p for p in self.positions if self._done[p.name] < self._needed(p)]
        # The antennas stand where the newest scan was taken, so that position is finished first.
        self.standing_at = self._newest(session)
        self.waiting = deque(sorted(missing, key=lambda position: position != self.standing_at))
        self._pace_s: deque[float] = deque(maxlen=400)
        self._lap = time.monotonic()

    @property
    def sweeps_total(self) -> int:
        return self._per_position * len(self.positions) - self._spared.total()

    def spared(self, summary: ScanSummary) -> int:
        """The sweeps that a scan can do without, at the depth that is asked for now."""
        is_deep_enough = (summary.depth_db or 0) >= (self._depth_db or math.inf)
        return summary.sweeps - summary.sweeps_done if is_deep_enough else 0

    def note_finished(self, summary: ScanSummary) -> None:
        if spared := self.spared(summary):
            self._spared[summary.position.name, summary.band] = spared

    def _needed(self, position: Position) -> int:
        return self._per_position - sum(self._spared[position.name, b] for b in self._bands)

    def named(self, name: str) -> Position:
        for position in self.positions:
            if position.name == name:
                return position
        names = [position.name for position in self.positions[:50]]
        raise InputError(f"There is no position {name!r} to repeat. {suggest(name, names)}")

    def add(self, position: Position) -> None:
        self.positions.append(position)
        self._done[position.name] = 0
        self.waiting.append(position)

    def repeat_next(self, position: Position) -> None:
        if position in self.waiting:
            self.waiting.remove(position)
        self.waiting.appendleft(position)
        self.to_replace.add(position.name)

    def note_replaced(self, position: Position) -> None:
        self.to_replace.discard(position.name)
        self.sweeps_done -= self._done[position.name]
        self._done[position.name] = 0
        for band in self._bands:
            del self._spared[position.name, band]

    def needs_carrying(self, position: Position, origin: Position | None) -> bool:
        """By hand. A new session starts with the antennas at its first position."""
        origin = origin or self.positions[0]
        ends = {"tx": (origin.tx_m, position.tx_m), "rx": (origin.rx_m, position.rx_m)}
        if moved := {end for end, (before, after) in ends.items() if before != after}:
            return not moved <= self._carried
        # With coordinates missing, a new name may stand for any change.
        return position != origin and None in (position.tx_m, position.rx_m)

    def first_carry(self) -> Position | None:
        stops = [self.standing_at, *self.waiting]
        pairs = zip(self.waiting, stops, strict=False)
        return next((to for to, origin in pairs if self.needs_carrying(to, origin)), None)

    def recount(self, session: Session) -> list[str]:
        """Count from the disk. Returns the positions that have fewer sweeps than were stored."""
        shrunk = []
        for position in (p for p in self.positions if self._done[p.name]):
            try:
                found = self._count(session, position)
            except FileInUseError:
                continue
            except InputError:
                found = 0
            if found < self._done[position.name]:
                shrunk.append(position.name)
                self._done[position.name] = found
        self.sweeps_done = sum(self._done.values())
        return shrunk

    def restart_clock(self) -> None:
        self._lap = time.monotonic()

    def note_sweep(self, position: Position) -> float:
        """Count one stored sweep, and return the seconds that remain."""
        self._done[position.name] += 1
        self.sweeps_done += 1
        started, self._lap = self._lap, time.monotonic()
        self._pace_s.append(self._lap - started)
        # The scans to come are expected to end as early as those so far.
        share = self.sweeps_done / (self.sweeps_done + self._spared.total())
        return fmean(self._pace_s) * share * (self.sweeps_total - self.sweeps_done)

    def _count(self, session: Session, position: Position) -> int:
        paths = [session.scan_path(position.name, band) for band in self._bands]
        summaries = [summarise_scan(path) for path in paths if path.exists()]
        for summary in summaries:
            if (summary.position.tx_m, summary.position.rx_m) != (position.tx_m, position.rx_m):
                raise InputError(
                    f"Position {position.name!r} was measured at other coordinates than the "
                    "campaign now gives. Change them back, or give it a new name."
                )
            self.note_finished(summary)
        return sum(summary.sweeps_done for summary in summaries)

    def _newest(self, session: Session) -> Position | None:
        written = [
            (path.stat().st_mtime_ns, index)
            for index, position in enumerate(self.positions)
            for band in self._bands
            if (path := session.scan_path(position.name, band)).exists()
        ]
        return self.positions[max(written)[1]] if written else None
