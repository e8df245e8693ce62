"""One run as the window sees it: where it stands, counted from its events, and its commands."""

import math
from collections import Counter, defaultdict

from PySide6.QtWidgets import QApplication

from chansounder import Position, Quality, acquisition
from chansounder.gui._live._runner import Ended, Job, Prepared, Prompted, Runner, Update
from chansounder.gui._services import UiServices
from chansounder.gui._tasks import plain_message
from chansounder.processing.pipeline import ScanResult

ScanKey = tuple[str, str]
"""A position and a band."""


class Run:
    def __init__(self, ui: UiServices, job: Job, speed: float, earlier: "Run | None") -> None:
        self._ui, self.job = ui, job
        self.runner = Runner(job, speed)
        self.control = self.runner.control
        self.continues = earlier is not None and earlier.job.session == job.session
        self.campaign: acquisition.Campaign | None = None
        self.origin = ""
        """A word that marks data which is not real."""
        self.positions: dict[str, Position] = {}
        self.identities: dict[str, str] = {}
        self.activity = "connecting"
        self.scan: acquisition.ScanStarted | None = None
        self.latest: acquisition.SweepStored | None = None
        self.sweeps_done = self.sweeps_total = self.retries = 0
        self.paths: dict[ScanKey, int] = earlier.paths if earlier and self.continues else {}
        self.prompt: Prompted | None = None
        self.finish: acquisition.RunFinished | None = None
        """Stays None for a run that never started."""
        self.running, self._unsafe = True, False
        self.error: Exception | None = None
        self._done: Counter[ScanKey] = Counter()
        self._sweep_flags: dict[ScanKey, Counter[str]] = defaultdict(Counter)
        self._scan_flags: dict[ScanKey, Quality] = defaultdict(lambda: Quality(0))
        self.runner.start()

    @property
    def phase(self) -> str:
        """What it is doing or how it ended, in a word."""
        if not self.running:
            return self.finish.outcome if self.finish else "failed" if self.error else "stopped"
        if self.control.stopping:
            return "stopping"
        if self.prompt is not None:
            return "waiting"
        busy = self.activity in ("measuring", "calibrating")
        return "pausing" if self.control.paused and busy else self.activity

    @property
    def resumable(self) -> bool:
        if self.finish is None:
            return self.job.resumes and self.campaign is not None
        return self.finish.outcome != "complete"

    @property
    def closing_words(self) -> str:
        error = plain_message(self.error) if self.error else ""
        if self.finish is None:
            return error or "Nothing was measured."
        if self.phase == "complete":
            return self.finish.message
        cause = self.finish.cause or error or f"{self.phase.capitalize()}."
        if self.control.state.emergency and not (self._unsafe or error):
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

    def progress(self, position: str) -> tuple[float, float]:
        """The share of its sweeps that is done, and the number of its paths if they are known."""
        assert self.campaign is not None
        keys = [(position, band.name) for band in self.campaign.settings.bands]
        counts = [self.paths[key] for key in keys if key in self.paths]
        share = sum(self._done[key] for key in keys) / (len(self.campaign.plan) * len(keys))
        return share, sum(counts) if counts else math.nan

    def toggle_pause(self) -> None:
        (self.control.proceed if self.control.paused else self.control.pause)()
        self._ui.changed.emit()

    def stop(self, *, emergency: bool = False) -> None:
        if self.running:
            (self.control.emergency_stop if emergency else self.control.stop)()
            self.answer()

    def answer(self) -> None:
        self.prompt = None
        self.runner.answered.set()
        self._ui.changed.emit()

    def skip(self) -> None:
        self.control.skip_position()
        self._pass_over_prompt()

    def repeat(self, position: str) -> None:
        self.control.repeat_scan(position)
        self._pass_over_prompt()

    def add(self, position: Position) -> None:
        self.control.add_position(position)
        self.positions[position.name] = position
        self._ui.changed.emit()

    def catch_up(self) -> None:
        """Take in what the measuring thread has sent."""
        updates = [self.runner.updates.popleft() for _ in range(len(self.runner.updates))]
        for update in updates:
            self._follow_run(update)
            self._follow_scans(update)
            self._ui.heard.emit(update)
        # Sweeps may come by the hundred, and change nothing but the Live page.
        if not all(isinstance(update, acquisition.SweepStored) for update in updates):
            self._ui.changed.emit()

    def _pass_over_prompt(self) -> None:
        """The engine looks at changes of plan as soon as a position's prompt is answered."""
        if self.prompt is not None and self.prompt.kind == "position":
            self.runner.in_doubt = True
            self.answer()

    def _follow_run(self, update: Update) -> None:
        match update:
            case Prepared():
                self._take_prepared(update)
            case Prompted() if not self.control.stopping:
                self._ask(update)
            case acquisition.RunStarted():
                self.identities = dict(update.identities)
                self.sweeps_done, self.sweeps_total = update.sweeps_done, update.sweeps_total
                self._ui.session = update.session.path.absolute()
                self._ui.preferences.remember(update.session.path)
                if self.continues:
                    self._ui.dangers.withdraw()
            case acquisition.StateChanged():
                self.activity = update.state
            case acquisition.Retrying():
                self.retries += 1
            case acquisition.BenchUnsafe():
                self._unsafe = True
                self._ui.show_danger(update.message)
            case acquisition.RunFinished():
                self.finish = update
            case Ended():
                self.running, self.error, self.prompt = False, update.error, None
                for position in self.control.state.take_commands().additions:
                    del self.positions[position.name]
                    late = f"{position.name} came too late. Add it again."
                    self._ui.heard.emit(acquisition.Notice(message=late))

    def _take_prepared(self, prepared: Prepared) -> None:
        self.campaign = prepared.campaign
        if self.campaign.settings.bench is not None:
            self.origin = "replay" if prepared.replays else "simulated"
        self.positions = {position.name: position for position in self.campaign.positions}
        for scan in prepared.stored:
            key = scan.position.name, scan.band
            self._done[key], self._scan_flags[key] = scan.sweeps_done, scan.scan_flags
            self._sweep_flags[key] = Counter(scan.flag_counts)

    def _follow_scans(self, update: Update) -> None:
        match update:
            case acquisition.SweepStored(position=position, band=band):
                self.latest = update
                self.sweeps_done, self.sweeps_total = update.sweeps_done, update.sweeps_total
                self._done[position.name, band] += 1
                if update.flags:
                    self._sweep_flags[position.name, band].update(update.flags.labels)
            case acquisition.ScanStarted(position=position, band=band):
                key = position.name, band
                self.scan, self.positions[position.name] = update, position
                self._done[key] = int(update.done.sum())
                self.paths.pop(key, None)
                if not update.done.any():
                    self._sweep_flags[key], self._scan_flags[key] = Counter(), Quality(0)
            case acquisition.ScanFlagged():
                self._scan_flags[update.position.name, update.band] |= update.flags
            case acquisition.ScanFinished():
                self._scan_flags[update.position.name, update.band] = update.scan_flags
            case ScanResult():
                self.paths[update.position.name, update.band] = len(update.paths)

    def _ask(self, prompt: Prompted) -> None:
        self.prompt, banner = prompt, self._ui.prompt
        skip = {"Skip this position": self.skip} if prompt.kind == "position" else {}
        choices, look = {"Done, go on": self.answer, **skip, "Stop": self.stop}, ""
        if prompt.kind == "start":
            choices, look = {"All clear, start": self.answer, "Cancel": self.stop}, "warning"
        banner.offer(prompt.text, choices, look, lambda: self.prompt is prompt)
        next(iter(banner.buttons.values())).setShortcut("Ctrl+Return")
        QApplication.alert(self._ui.window)
