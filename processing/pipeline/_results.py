"""What processing gives for a session, and what it keeps of its last run."""

import json
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from chansounder import Diagnostic, PathTable
from chansounder._internal import Failure, attempt
from chansounder.processing.analysis._records import read_record
from chansounder.processing.analysis._scan import ScanResult
from chansounder.processing.analysis._scan_figures import ScanFigures as ScanFigures
from chansounder.processing.estimation import Rig
from chansounder.processing.pipeline._cache import Entry, ScanCache, file_digest, stored_entries
from chansounder.processing.pipeline._settings import ProcessSettings
from chansounder.processing.pipeline._settings_file import SETTINGS_NAME, recorded_settings
from chansounder.storage import ScanSummary, Session, open_session
from chansounder.storage._internal import inside

if TYPE_CHECKING:
    from chansounder.processing.analysis._scenarios import ScenarioSummary
    from chansounder.processing.analysis._session import SessionAnalysis
    from chansounder.processing.statistics import ChannelStatistics


@dataclass(frozen=True, eq=False, kw_only=True)
class SessionResults:
    """What processing gives for a session. The report draws these same results."""

    paths: PathTable
    """Every scan's paths, with `cluster` and `track` where those stages ran."""
    scans: tuple[ScanResult, ...]
    rigs: tuple[Rig, ...] = ()
    """Those that the last finished run learned or was given: one for each band and set-up."""
    problems: tuple[Diagnostic, ...] = ()
    """One for each scan or stage that failed, and was left out."""
    report_path: Path | None = None
    reused: int = 0
    """How many scans were up to date, and not estimated again."""
    notes: tuple[Diagnostic, ...] = ()
    """One for each file that was edited or open, and was therefore written under another name."""
    settings: ProcessSettings | None = None
    """Those of the last finished run, without the three that only say where to compute."""

    @cached_property
    def scenarios(self) -> "tuple[ScenarioSummary, ...]":
        """The whole channels' fits and main figures, for each scenario and band."""
        # Imported late, here and below: scipy.stats takes most of a second to load.
        from chansounder.processing.analysis._scenarios import summarise_scenarios

        return summarise_scenarios(self.scans, (self.settings or ProcessSettings()).standard)

    @cached_property
    def statistics(self) -> "list[ChannelStatistics]":
        """Every fit, for each scenario and band, as `tr38901_table` and `fit_model` take them."""
        from chansounder.processing.analysis._session import fit_scans

        return fit_scans(self.scans, [*{s.position.name: s.position for s in self.scans}.values()])

    @cached_property
    def doubts(self) -> tuple[Diagnostic, ...]:
        """The reasons to distrust those figures."""
        from chansounder.processing.analysis._doubts import find_doubts

        return tuple(find_doubts(self.scans))


@dataclass(eq=False)
class LastRun:
    key: str = ""
    """Stands for every input and setting. Empty if a stage failed, so that it is tried again."""
    labels: dict[str, dict[str, list[int]]] = field(default_factory=dict)
    """The `cluster` and `track` columns, by each entry's identity."""
    files: dict[str, tuple[str, str]] = field(default_factory=dict)
    """By each result's usual name under results/: the name that it got, and its digest."""
    problems: list[Diagnostic] = field(default_factory=list)
    notes: list[Diagnostic] = field(default_factory=list)
    rigs: tuple[Rig, ...] = ()
    given_setups: tuple[str, ...] = ()

    @staticmethod
    def path(session: Session) -> Path:
        return inside(session.results_path, "cache") / "session.npz"

    @staticmethod
    def read(session: Session) -> "LastRun":
        return read_record(LastRun.path(session), LastRun) or LastRun()

    def file(self, session: Session, usual_name: str) -> Path | None:
        """Where it went: beside its usual name, if the user had edited that file."""
        path = attempt(inside, session.results_path, self.files.get(usual_name, [usual_name])[0])
        return None if isinstance(path, Failure) or not path.is_file() else path

    def intact(self, session: Session) -> list[Path]:
        """The files that are still as they were written."""
        found = ((self.file(session, name), digest) for name, (_, digest) in self.files.items())
        return [path for path, digest in found if path and attempt(file_digest, path) == digest]

    def settings(self, session: Session) -> ProcessSettings | None:
        """None if settings.json is absent or damaged."""
        path = self.file(session, SETTINGS_NAME)
        return recorded_settings(session, path) if path else None

    def changed(self, session: Session, scans: Sequence[ScanSummary]) -> list[ScanSummary]:
        """Those that its results are not of. None where settings.json does not say."""
        with suppress(Exception):  # Any JSON at all may stand there.
            record = json.loads((self.file(session, SETTINGS_NAME) or Path()).read_bytes())
            digests = record["scans_sha256"]
            return [own for own in scans if digests.get(own.path.name) != ScanCache(own).digest]
        return []

    def analysis(
        self, inputs: dict[str, Any], entries: Sequence[Entry], settings: ProcessSettings
    ) -> "SessionAnalysis":
        from chansounder.processing.analysis._session import SessionAnalysis

        own = self.results(inputs["session"], entries, settings)
        analysis = SessionAnalysis(**inputs, scans=own.scans, rigs=own.rigs)
        return replace(analysis, given_setups=self.given_setups, problems=[*analysis.problems])

    def results(
        self, session: Session, entries: Sequence[Entry], settings: ProcessSettings | None
    ) -> SessionResults:
        scans = []
        for entry in entries:
            paths = entry.result.paths.with_columns(**self.labels.get(entry.identity, {}))
            threshold_db = settings.threshold_db if settings else None
            scans.append(replace(entry.result, paths=paths, threshold_db=threshold_db))
        return SessionResults(
            paths=PathTable.concatenate(scan.paths for scan in scans),
            scans=tuple(scans),
            rigs=self.rigs,
            problems=tuple(self.problems),
            report_path=self.file(session, "report.html"),
            reused=len(scans),
            notes=tuple(self.notes),
            settings=settings and replace(settings, workers=None, scheduler=None, force=False),
        )


def load_results(session: str | Path | Session) -> SessionResults:
    """What `process_session` or a `BackgroundEstimator` has stored so far.

    Args:
        session: The session, or its folder. No sweep is read, and nothing is estimated.

    Returns:
        The results, without the scans that have changed since.
    """
    session = open_session(session)
    last = LastRun.read(session)
    if not last.files and last.file(session, "report.html"):
        text = "Its results are of another release, or their cache is gone. Process it again."
        last.problems.append(Diagnostic("results-outdated", text, "warning"))
    return last.results(session, stored_entries(session.summaries), last.settings(session))
