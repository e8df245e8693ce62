"""All that takes a whole session's scans. The report only draws it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from chansounder import Band, Diagnostic, PathTable, Position
from chansounder._internal import Failure, Value, attempt
from chansounder.processing import statistics as stats
from chansounder.processing.analysis._doubts import find_doubts
from chansounder.processing.analysis._scan import ScanResult, position_names
from chansounder.processing.analysis._scenarios import ScenarioSummary, summarise_scenarios
from chansounder.processing.estimation import Rig
from chansounder.processing.raytracing import Room, load_room
from chansounder.processing.statistics import ChannelStatistics, MultibandFit, PathLossFit
from chansounder.processing.statistics._ambiguity import folds_azimuths
from chansounder.processing.statistics._tr38901 import DEFAULT_SCENARIO
from chansounder.storage import ScanSummary, Session

WHOLE = "channel.loss"
# So many positions are all shown in full; from the second number on, the middle one is too.
_ALL_UP_TO, _LONG_ROUTE = 3, 10


@dataclass(frozen=True)
class Loss:
    key: str
    scenario: str
    band: str
    frequency_hz: float | None
    fit: PathLossFit


@dataclass(eq=False, kw_only=True)
class SessionAnalysis:
    """Each part is computed when first asked for. One that fails is empty, and among `problems`."""

    session: Session
    scans: Sequence[ScanResult]
    """Those that were processed, in the campaign's order, with their clusters and tracks."""
    summaries: Sequence[ScanSummary] = ()
    """Every readable scan file, including those that failed or are still empty."""
    rigs: tuple[Rig, ...] = ()
    given_setups: Sequence[str] = ()
    """Those whose rigs were not learned here."""
    campaign: Mapping[str, Any] = field(default_factory=dict)
    """The campaign file as plain TOML. Empty for an imported session."""
    room_path: Path | None = None
    settings: Mapping[str, Any] = field(default_factory=dict)
    """As in settings.json."""
    problems: list[Diagnostic] = field(default_factory=list)
    chosen: list[ScanResult] | None = None
    """The scans to show in full, if not those of the settings."""

    def attempt(self, stage: str, compute: Callable[[], Value], otherwise: Value) -> Value:
        if isinstance(outcome := attempt(compute), Failure):
            text = f"The stage “{stage}” failed. {outcome.reason}"
            self.problems.append(Diagnostic("stage-failed", text, "warning", stage=stage))
            return otherwise
        return outcome

    @property
    def paths(self) -> PathTable:
        return PathTable.concatenate(scan.paths for scan in self.scans)

    @property
    def positions(self) -> list[Position]:
        return list({s.position.name: s.position for s in self.summaries}.values())

    @property
    def by_band(self) -> dict[str, list[ScanResult]]:
        names = dict.fromkeys(scan.band for scan in self.scans)
        return {name: [scan for scan in self.scans if scan.band == name] for name in names}

    @property
    def bands(self) -> list[Band]:
        return _bands(self.scans)

    @property
    def folded(self) -> bool:
        return any(folds_azimuths(scan.aperture) for scan in self.scans)

    @property
    def detailed(self) -> list[ScanResult]:
        """The positions asked for, or else the first, the worst fitted and, of many, the middle."""
        if self.chosen is not None:
            return self.chosen
        names = position_names(self.scans)
        chosen = self.settings.get("detail") or names
        if chosen is names and len(names) > _ALL_UP_TO:
            later = [scan for scan in self.scans if scan.position.name != names[0]]
            worst = min(reversed(later), key=lambda scan: scan.explained or 0.0)
            middle = len(names) // 2 if len(names) >= _LONG_ROUTE else 0
            chosen = [names[0], worst.position.name, names[middle]]
        return [scan for scan in self.scans if scan.position.name in chosen]

    @cached_property
    def statistics(self) -> list[ChannelStatistics]:
        return self.attempt("statistics", lambda: fit_scans(self.scans, self.positions), [])

    @cached_property
    def scenarios(self) -> Sequence[ScenarioSummary]:
        standard = self.settings.get("standard", DEFAULT_SCENARIO)
        return self.attempt("main figures", lambda: summarise_scenarios(self.scans, standard), ())

    @cached_property
    def doubts(self) -> list[Diagnostic]:
        return self.attempt("checks", lambda: list(find_doubts(self.scans)), [])

    @cached_property
    def room(self) -> Room | None:
        path = self.room_path
        return self.attempt("room", lambda: load_room(path) if path else None, None)

    def losses(self) -> list[Loss]:
        """Without paths there are no statistics, and the scenario's own fit stands in."""
        losses = [
            Loss(key, group.scenario, group.band, group.frequency_hz, fit)
            for group in self.statistics
            for key, fit in group.path_loss.items()
        ]
        analysed = {(group.scenario, group.band) for group in self.statistics}
        return losses + [
            Loss(WHOLE, group.scenario, group.band, group.frequency_hz or None, group.path_loss)
            for group in self.scenarios
            if group.path_loss.count and (group.scenario, group.band) not in analysed
        ]


def fit_scans(
    scans: Sequence[ScanResult], positions: Sequence[Position]
) -> list[ChannelStatistics]:
    return stats.channel_statistics(
        PathTable.concatenate(scan.paths for scan in scans),
        positions=positions,
        dense={(scan.position.name, scan.band): scan.dense for scan in scans if scan.dense},
        bands=_bands(scans),
        folded=any(folds_azimuths(scan.aperture) for scan in scans),
    )


def _bands(scans: Sequence[ScanResult]) -> list[Band]:
    axes = {scan.band: scan.summary.frequency_hz for scan in scans if scan.method}
    return [Band(name, float(f.min()), float(f.max()), len(f)) for name, f in axes.items()]


def fit_across_bands(losses: Sequence[Loss]) -> dict[str, MultibandFit]:
    """By scenario, where it was measured at more than one frequency."""
    fits, whole = {}, [loss for loss in losses if loss.key == WHOLE and loss.frequency_hz]
    for scenario in dict.fromkeys(loss.scenario for loss in whole):
        bands = [loss for loss in whole if loss.scenario == scenario]
        if len({loss.frequency_hz for loss in bands}) > 1:
            points = [(b.fit.distance_m, b.frequency_hz or 0, b.fit.loss_db) for b in bands]
            columns = np.hstack([np.broadcast_arrays(*point) for point in points])
            fits[scenario] = stats.fit_multiband_loss(*columns)
    return fits
