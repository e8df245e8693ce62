"""Where a run stands, counted from its events."""

import math
from collections import Counter, defaultdict

from chansounder import Position, Quality
from chansounder.acquisition import (
    BenchUnsafe,
    Retrying,
    RunFinished,
    RunStarted,
    ScanFinished,
    ScanFlagged,
    ScanStarted,
    StateChanged,
    SweepStored,
)
from chansounder.acquisition._internal import plan_of, settings_of
from chansounder.gui import _events as ev
from chansounder.gui._format import figure
from chansounder.gui._live._job import Job, PreparedRun
from chansounder.instruments import LinkOptions
from chansounder.instruments._internal import AxisOptions
from chansounder.processing.pipeline import ScanResult

_SOURCE_STATES = {
    "measuring": "sweeping",
    "calibrating": "sweeping",
    "paused": "idle, RF on",
    "waiting": "idle",
}
ScanKey = tuple[str, str]
"""A position and a band."""


class RunState:
    def __init__(self, job: Job, earlier: "RunState | None" = None) -> None:
        self.job = job
        self.continues = earlier is not None and earlier.job.session == job.session
        self.prepared: PreparedRun | None = None
        self.positions: dict[str, Position] = {}
        self.identities: dict[str, str] = {}
        self.current: Position | None = None
        self.latest: SweepStored | None = None
        self.sweeps_done = self.sweeps_total = self.retries = 0
        self.paths: dict[ScanKey, int] = dict(earlier.paths) if earlier and self.continues else {}
        self.prompt: ev.Prompted | None = None
        self.paused = self.stopping = self.emergency = self.unsafe = False
        self.continuous = False
        self.finish: RunFinished | None = None
        """Stays None for a run that never started."""
        self.end: ev.RunEnded | None = None
        self._activity = "connecting"
        self._done: Counter[ScanKey] = Counter()
        self._sweep_flags: dict[ScanKey, Counter[str]] = defaultdict(Counter)
        self._scan_flags: dict[ScanKey, Quality] = defaultdict(lambda: Quality(0))

    @property
    def running(self) -> bool:
        return self.end is None

    @property
    def phase(self) -> str:
        """What it is doing or how it ended, in a word."""
        if self.end is not None:
            unstarted = "failed" if self.end.error else "stopped"
            return self.finish.outcome if self.finish else unstarted
        if self.stopping:
            return "stopping"
        if self.prompt is not None:
            return "waiting"
        busy = self._activity in ("measuring", "calibrating")
        return "pausing" if self.paused and busy else self._activity

    @property
    def origin(self) -> str:
        if self.prepared is None or settings_of(self.prepared.campaign).bench is None:
            return ""
        return "replay" if self.prepared.replays else "simulated"

    @property
    def resumable(self) -> bool:
        if self.finish is None:
            return self.job.resumes and self.prepared is not None
        return self.finish.outcome != "complete"

    @property
    def closing_words(self) -> str:
        assert self.end is not None
        if self.finish is None:
            return self.end.error or "Nothing was measured."
        if self.phase == "complete":
            return self.finish.message
        cause = self.finish.cause or self.end.error or f"{self.phase.capitalize()}."
        if self.emergency and not (self.unsafe or self.end.error):
            cause = "Emergency stop: motion is halted and RF is off."
        return f"{cause} {self.sweeps_done} of {self.sweeps_total} sweeps are safe."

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

    def apply(self, event: object) -> None:
        self._follow_scans(event)
        self._follow_operator(event)
        match event:
            case PreparedRun():
                self._take_prepared(event)
            case RunStarted():
                self.identities = dict(event.identities)
                self.sweeps_done, self.sweeps_total = event.sweeps_done, event.sweeps_total
            case StateChanged():
                self._activity = event.state
            case Retrying():
                self.retries += 1
            case BenchUnsafe() if self.running:
                self.unsafe = True
            case RunFinished():
                self.finish = event
            case ev.RunEnded():
                self.end, self.prompt = event, None

    def _take_prepared(self, prepared: PreparedRun) -> None:
        self.prepared = prepared
        self.positions = {position.name: position for position in prepared.campaign.positions}
        for scan in prepared.stored:
            key = scan.position.name, scan.band
            self._done[key], self._scan_flags[key] = scan.sweeps_done, scan.scan_flags
            self._sweep_flags[key] = Counter(scan.flag_counts)

    def _follow_scans(self, event: object) -> None:
        match event:
            case SweepStored():
                self.latest = event
                self.sweeps_done, self.sweeps_total = event.sweeps_done, event.sweeps_total
                self._done[event.position.name, event.band] += 1
                if event.flags:
                    self._sweep_flags[event.position.name, event.band].update(event.flags.labels)
            case ScanStarted():
                key = event.position.name, event.band
                self.current = self.positions[event.position.name] = event.position
                self._done[key] = int(event.done.sum())
                self.paths.pop(key, None)
                self.continuous = event.continuous
                if not event.done.any():
                    self._sweep_flags[key], self._scan_flags[key] = Counter(), Quality(0)
            case ScanFlagged():
                self._scan_flags[event.position.name, event.band] |= event.flags
            case ScanFinished():
                self._scan_flags[event.position.name, event.band] = event.scan_flags
            case ScanResult():
                self.paths[event.position.name, event.band] = len(event.paths)

    def _follow_operator(self, event: object) -> None:
        match event:
            case ev.Prompted() if not self.stopping:
                self.prompt = event
            case ev.PromptAnswered():
                self.prompt = None
            case ev.PauseAsked():
                self.paused = event.paused
            case ev.StopAsked():
                self.stopping, self.prompt = True, None
                self.emergency |= event.emergency
            case ev.PositionAdded():
                self.positions[event.position.name] = event.position
            case ev.PositionDropped():
                del self.positions[event.name]

    def share_done(self, position: str) -> float:
        assert self.prepared is not None
        campaign = self.prepared.campaign
        bands = settings_of(campaign).bands
        return sum(self._done[position, b.name] for b in bands) / (
            len(plan_of(campaign)) * len(bands)
        )

    def path_count(self, position: str) -> float:
        assert self.prepared is not None
        keys = [(position, band.name) for band in settings_of(self.prepared.campaign).bands]
        counts = [self.paths[key] for key in keys if key in self.paths]
        return sum(counts) if counts else math.nan

    def instrument_states(self) -> dict[str, str]:
        names = settings_of(self.prepared.campaign).instruments if self.prepared else {}
        if not self.running or self.finish is not None:
            return dict.fromkeys(names, "released" if self.identities else "not connected")
        if self.prompt is not None and not self.identities:
            return dict.fromkeys(names, "not connected")
        if self._activity not in _SOURCE_STATES:
            return dict.fromkeys(names, self._activity)
        return {name: self._instrument_state(name) for name in names}

    def _instrument_state(self, name: str) -> str:
        assert self.prepared is not None
        campaign, sweep = self.prepared.campaign, self.latest
        options = settings_of(campaign).instruments[name]
        if isinstance(options, LinkOptions):
            level_db = sweep and sweep.feedback_db
            return "ready" if level_db is None else f"feedback {level_db:+z.1f} dB"
        if not isinstance(options, AxisOptions):
            return _SOURCE_STATES[self._activity]
        plan = plan_of(campaign)
        index = next((n for n, axis in enumerate(plan.axes) if axis.instrument == name), None)
        if sweep is None or index is None:
            return "ready"
        axis = plan.axes[index]
        moves = name == settings_of(campaign).scan.continuous_axis and self._activity == "measuring"
        if axis.is_linear:
            target_mm = plan.at(sweep.position).targets[sweep.row, index]
            return "moving, " * (self.continuous and moves) + figure(target_mm, ".1f", "mm")
        angle_deg = math.degrees(getattr(sweep.pointing, axis.role)[0])
        return "turning, " * (self.continuous and moves) + figure(angle_deg, ".2f", "°")
