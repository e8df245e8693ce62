"""Where a run stands, counted from its events."""

import math
from collections import Counter

from chansounder import Position
from chansounder.acquisition import (
    Event,
    Retrying,
    RunFinished,
    RunStarted,
    ScanFinished,
    ScanStarted,
    StateChanged,
    SweepStored,
)
from chansounder.gui._live._job import Outlook
from chansounder.instruments import LinkOptions, PositionerOptions

_SOURCE_STATES = {
    "measuring": "sweeping",
    "calibrating": "sweeping",
    "paused": "idle, RF on",
    "waiting": "idle",
}


class Tally:
    def __init__(self, outlook: Outlook) -> None:
        self.campaign = outlook.campaign
        self.positions = {position.name: position for position in self.campaign.positions}
        self.identities: dict[str, str] = {}
        self.state = "connecting"
        self.current: Position | None = None
        self.latest: SweepStored | None = None
        self.sweeps_done = self.sweeps_total = self.retries = 0
        self.flags: Counter[str] = Counter()
        self.paths: dict[tuple[str, str], int] = {}
        self._done = Counter(outlook.sweeps_done)
        self._bands = [band.name for band in self.campaign.bands]

    def hear(self, event: Event) -> None:
        match event:
            case SweepStored():
                self.latest = event
                self.sweeps_done, self.sweeps_total = event.sweeps_done, event.sweeps_total
                self._done[event.position.name, event.band] += 1
                if event.flags:
                    self.flags.update(event.flags.labels)
            case RunStarted():
                self.identities = dict(event.identities)
                self.sweeps_done, self.sweeps_total = event.sweeps_done, event.sweeps_total
            case StateChanged():
                self.state = event.state
            case ScanStarted():
                self.current = self.positions[event.position.name] = event.position
                self._done[event.position.name, event.band] = int(event.done.sum())
                self.paths.pop((event.position.name, event.band), None)
            case ScanFinished():
                self.flags.update(event.scan_flags.labels)
            case Retrying():
                self.retries += 1
            case RunFinished():
                self.state = event.outcome

    def share_done(self, position: str) -> float:
        done = sum(self._done[position, band] for band in self._bands)
        return done / (len(self.campaign._plan) * len(self._bands))

    def path_count(self, position: str) -> float:
        counts = [self.paths[position, b] for b in self._bands if (position, b) in self.paths]
        return sum(counts) if counts else math.nan

    def instrument_states(self) -> dict[str, str]:
        names = self.campaign._table.instruments
        if self.state not in _SOURCE_STATES:
            doing = self.state if self.state in ("connecting", "recovering") else "released"
            return dict.fromkeys(names, doing)
        return {name: self._instrument_state(name) for name in names}

    def _instrument_state(self, name: str) -> str:
        options, sweep = self.campaign._table.instruments[name], self.latest
        if isinstance(options, LinkOptions):
            level_db = sweep and sweep.feedback_db
            return "ready" if level_db is None else f"feedback {level_db:+.1f} dB"
        if not isinstance(options, PositionerOptions):
            return _SOURCE_STATES[self.state]
        roles = [axis.role for axis in self.campaign._plan.axes if axis.instrument == name]
        if sweep is None or not roles:
            return "ready"
        return f"{math.degrees(getattr(sweep.pointing, roles[0])[0]):.2f}°"
