"""The figures of each scenario and band: their fits, and their means with intervals."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from chansounder._internal import FloatArray
from chansounder.processing.analysis._scan import ScanResult, by_group
from chansounder.processing.analysis._scan_figures import QUANTITIES, ScanFigures
from chansounder.processing.statistics._distributions import LogNormal, Normal
from chansounder.processing.statistics._fits import DistributionFit, fit_distribution
from chansounder.processing.statistics._path_loss import LEAST_POINTS, PathLossFit, fit_path_loss
from chansounder.processing.statistics._tr38901 import DEFAULT_SCENARIO, standard_values

# Each figure's key in TR 38.901. The spreads are there in log10 of seconds or degrees.
_STANDARD: dict[str, tuple[str, Callable[[float], float]]] = {
    "k_factor_db": ("K.mean", float),
    "xpr_db": ("XPR.mean", float),
    "delay_spread_s": ("DS.mean", lambda log: 1e9 * 10**log),
    "azimuth_spread_rad": ("ASA.mean", lambda log: 10**log),
    "departure_spread_rad": ("ASD.mean", lambda log: 10**log),
}


@dataclass(frozen=True, kw_only=True)
class Headline:
    """One figure of a scenario, in `unit`: a fitted parameter, or a mean over the positions."""

    label: str
    unit: str
    value: float
    interval: tuple[float, float] | None = None
    """95%, for independent positions. It needs three."""
    limit: float | None = None
    """Set where most positions lie below what they resolve, so that only this bound is known."""
    from_profile: float = np.nan
    standard: tuple[float | None, ...] = ()
    """The chosen scenario of 3GPP TR 38.901, with and without line of sight, where it applies."""


@dataclass(frozen=True, eq=False, kw_only=True)
class ScenarioSummary:
    """The whole channels of one scenario in one band."""

    scenario: str
    band: str
    frequency_hz: float
    scans: tuple[ScanResult, ...] = field(repr=False)
    path_loss: PathLossFit = field(repr=False)
    """Of the positions with coordinates. A scan without phase gives its mean power."""
    distributions: Mapping[str, DistributionFit] = field(repr=False)
    """By `k_factor`, `xpr`, `delay_spread`, `azimuth_spread`, `departure_spread`, if known."""
    headlines: tuple[Headline, ...]


def summarise_scenarios(
    scans: Sequence[ScanResult], standard: str = DEFAULT_SCENARIO
) -> tuple[ScenarioSummary, ...]:
    groups = by_group(scan for scan in scans if scan.figures or scan.profile is None)
    return tuple(_summarise(*key, group, standard) for key, group in groups.items())


def _summarise(
    scenario: str, band: str, scans: Sequence[ScanResult], standard: str
) -> ScenarioSummary:
    frequency_hz = float(scans[0].summary.frequency_hz.mean())
    distance_m = np.array([scan.position.distance_m for scan in scans], float)
    loss_db = [scan.figures.whole.loss_db if scan.figures else -scan.gain_db for scan in scans]
    path_loss = fit_path_loss(distance_m, loss_db, frequency_hz=frequency_hz or None)
    profile_db = [scan.figures.profile.loss_db if scan.figures else np.nan for scan in scans]
    references = standard_values(standard, frequency_hz)
    figures = [scan.figures for scan in scans if scan.figures]
    from_profile = fit_path_loss(distance_m, profile_db, frequency_hz=frequency_hz or None)
    headlines = [*_loss_line(path_loss, from_profile, references)]
    if not headlines:
        loss = _mean("Path loss", "dB", loss_db)
        headlines.append(replace(loss, from_profile=_mean("", "dB", profile_db).value))
    distributions = {}
    for name, (key, convert) in _STANDARD.items():
        label, unit, _ = QUANTITIES[name]
        values, direct, least = figure_columns(figures, name)
        limits = None if np.isnan(least).all() else least
        folded = any(name in item.folded_spreads for item in figures)
        label += ", folded" if folded else ""
        if np.isfinite(values).any():
            family = Normal if limits is None else LogNormal
            fit = fit_distribution(label, unit, values, family, limits)
            distributions[name.rpartition("_")[0]] = fit
            theirs = [
                convert(own[key]) if key in own and not folded else None for own in references
            ]
            headlines.append(
                replace(
                    _mean(label, unit, values, limits),
                    from_profile=_mean(label, unit, direct, limits).value,
                    standard=tuple(theirs),
                )
            )
    if figures:
        dense = _mean("Dense multipath", "%", [100 * item.dense_share for item in figures])
        interval = dense.interval and (max(dense.interval[0], 0), min(dense.interval[1], 100))
        headlines.append(replace(dense, interval=interval))
    return ScenarioSummary(
        scenario=scenario,
        band=band,
        frequency_hz=frequency_hz,
        scans=tuple(scans),
        path_loss=path_loss,
        distributions=distributions,
        headlines=tuple(headlines),
    )


def figure_columns(figures: Sequence[ScanFigures], name: str) -> FloatArray:
    """The whole channels' values, the profiles' and the limits (or NaN), in the unit shown."""
    rows = [
        [getattr(item.whole, name), getattr(item.profile, name), item.limits.get(name, np.nan)]
        for item in figures
    ]
    return QUANTITIES[name].factor * np.reshape(rows, (-1, 3)).T


def _loss_line(
    fit: PathLossFit, direct: PathLossFit, references: Sequence[Mapping[str, float]]
) -> Iterator[Headline]:
    if (line := fit.line) is None:
        return
    alike = direct.close_in if line is fit.close_in else direct.floating_intercept
    for label, unit, name, interval, key in (
        ("Path-loss exponent", "", "exponent", line.exponent_interval, "loss.exponent"),
        ("Loss at 1 m", "dB", "intercept_db", line.intercept_interval_db, "loss.at_1_m"),
        ("Shadowing", "dB", "sigma_db", line.sigma_interval_db, "SF.std"),
    ):
        yield Headline(
            label=label,
            unit=unit,
            value=getattr(line, name),
            interval=interval,
            from_profile=getattr(alike, name, np.nan),
            standard=tuple(own.get(key) for own in references),
        )


def _mean(label: str, unit: str, values: ArrayLike, limits: FloatArray | None = None) -> Headline:
    """With Student's interval. Spreads, which have `limits`, get their geometric mean."""
    known = np.isfinite(values)
    if not known.any():
        return Headline(label=label, unit=unit, value=np.nan)
    samples = np.asarray(values, float)[known]
    scaled = samples if limits is None else np.log(np.maximum(samples, limits[known]))
    enough = len(samples) >= LEAST_POINTS
    margin = stats.sem(scaled) * stats.t.ppf(0.975, len(samples) - 1) if enough else 0.0
    three = scaled.mean() + np.array([0, -margin, margin])
    mean, low, high = (three if limits is None else np.exp(three)).tolist()
    if limits is not None and 2 * np.sum(samples < limits[known]) > len(samples):
        return Headline(label=label, unit=unit, value=float(samples.mean()), limit=mean)
    return Headline(label=label, unit=unit, value=mean, interval=(low, high) if enough else None)
