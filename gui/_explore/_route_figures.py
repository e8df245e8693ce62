"""A scenario's results, arranged along its route. No Qt here: this runs on a worker thread."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, fields
from typing import TYPE_CHECKING

import numpy as np

from chansounder._internal import FloatArray
from chansounder.gui._plots._shapes import Along, Curve, Series, places_along
from chansounder.processing._internal import QUANTITIES
from chansounder.processing.estimation import PowerBudget
from chansounder.processing.pipeline import ScanResult

if TYPE_CHECKING:
    from chansounder.processing.pipeline import Headline, ScenarioSummary

SPREADS = ("k_factor_db", "delay_spread_s", "azimuth_spread_rad", "departure_spread_rad")
# The median, and a standard deviation to either side.
_QUANTILES = (0.1587, 0.5, 0.8413)


@dataclass(frozen=True, eq=False)
class RouteFigures:
    name: str
    band: str
    along: Along
    series: Mapping[str, Series]
    """By the fields of `ChannelFigures`; those that are unknown are absent."""
    budgets: Mapping[str, FloatArray]
    """By the fields of `PowerBudget`: a share for each position."""
    headlines: "Sequence[Headline]"


def route_figures(scenario: "ScenarioSummary") -> RouteFigures:
    scans = scenario.scans
    along = places_along({scan.position.name: scan.position.route_m for scan in scans})
    series = {"loss_db": _path_loss(scenario, along)}
    for name in SPREADS:
        if name.rpartition("_")[0] in scenario.distributions:
            series[name] = _along_route(scenario, along, name)
    shares = [asdict(scan.budget or PowerBudget()) for scan in scans]
    budgets = {f.name: np.array([own[f.name] for own in shares]) for f in fields(PowerBudget)}
    name = scenario.scenario or "No scenario named"
    return RouteFigures(name, scenario.band, along, series, budgets, scenario.headlines)


def _values(scans: Sequence[ScanResult], source: str, name: str) -> FloatArray:
    own = [getattr(getattr(s.figures, source), name) if s.figures else np.nan for s in scans]
    return QUANTITIES[name].factor * np.array(own)


def _along_route(scenario: "ScenarioSummary", along: Along, name: str) -> Series:
    scans, (label, unit, factor) = scenario.scans, QUANTITIES[name]
    fit = scenario.distributions[name.rpartition("_")[0]]
    limits = [
        s.figures.limits[name] if s.figures and name in s.figures.bounded else np.nan for s in scans
    ]
    bounded, lines, words = np.isfinite(limits), [], fit.note
    if fit.distribution is not None:
        ends = np.array([min(along.places.values()) - 1e3, max(along.places.values()) + 1e3])
        low, median, high = (
            Curve(ends, np.full(2, y)) for y in fit.distribution.quantile(_QUANTILES)
        )
        lines = [median, low, high]
        words = f"━ {fit.distribution}{'; a test rejects it' * fit.rejected}"
    return Series(
        x_axis=along.axis,
        title=fit.label,
        y_axis=(label, unit.replace("deg", "°")),
        places=along.places,
        values=np.where(bounded, factor * np.array(limits), _values(scans, "whole", name)),
        bounded=bounded,
        from_profile=_values(scans, "profile", name),
        lines=lines,
        words=words,
    )


def _path_loss(scenario: "ScenarioSummary", along: Along) -> Series:
    """Against distance, where it could be fitted so."""
    scans, fit = scenario.scans, scenario.path_loss
    lines, words = [], []
    for name, line in (("━ Floating", fit.floating_intercept), ("╌ Close-in", fit.close_in)):
        if line is not None:
            distance_m = np.geomspace(fit.distance_m.min(), fit.distance_m.max(), 40)
            lines.append(Curve(distance_m, line.loss_db(distance_m)))
            words.append(f"{name}: n {line.exponent:.2f}, σ {line.sigma_db:.1f} dB")  # noqa: RUF001
    if lines:
        distances = {scan.position.name: scan.position.distance_m or np.nan for scan in scans}
        along = Along(("Distance", "m"), distances)
    if len(lines) == 1:
        words = [f"━{words[0][1:]}"]
    whole = _values(scans, "whole", "loss_db")
    unfitted = fit.note if fit.count else "Without coordinates, nothing is fitted."
    return Series(
        x_axis=along.axis,
        title="Path loss",
        y_axis=("Path loss", "dB"),
        places=along.places,
        values=np.where(np.isnan(whole), [-scan.gain_db for scan in scans], whole),
        bounded=np.zeros(len(scans), bool),
        from_profile=_values(scans, "profile", "loss_db"),
        lines=lines,
        words="   ".join(words) or unfitted,
    )
