"""What the report opens with: a few figures with their intervals, and the reasons for doubt."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from scipy import stats

from chansounder._band import is_evenly_spaced
from chansounder._words import counted
from chansounder.processing.models._tr38901 import VALID_HZ, indoor_office
from chansounder.processing.reports._channel_figures import (
    QUANTITIES,
    ScanFigures,
    named,
    scan_figures,
    threshold_words,
)
from chansounder.processing.reports._context import ReportContext
from chansounder.processing.reports._quality_section import quality_warnings
from chansounder.processing.reports._section import Block, Bound, Cell, Folded, Note, Section, Table
from chansounder.processing.reports._selection import listed, scan_title
from chansounder.processing.statistics import fit_path_loss
from chansounder.processing.statistics._path_loss import LEAST_POINTS, free_space_loss_db

_OPEN_GROUPS = 3
_MOST_UNEXPLAINED, _MOST_DENSE, _MOST_LEAKAGE = 0.1, 0.5, 0.1
# ITU-R P.1407 asks for 15 dB. An exponential tail cut there has lost a quarter of its spread.
_LEAST_RANGE_DB = 20
# Three spreads either side of the mean hold nearly all of a channel.
_SPREADS_PER_RANGE = 8
# A direct path that has merged with a reflection of its own strength.
_MOST_GAIN_DB = 6
_STANDARD = {
    "k_factor_db": "k_factor_db",
    "delay_spread_s": "delay_spread_ns",
    "azimuth_spread_rad": "arrival_spread_deg",
    "departure_spread_rad": "departure_spread_deg",
}


def build_section(context: ReportContext) -> Section:
    figures = scan_figures(context)
    groups: dict[tuple[str, str], list[ScanFigures]] = {}
    for item in figures:
        groups.setdefault((item.scan.position.scenario, item.scan.band), []).append(item)
    tables = [_table(", ".join(filter(None, key)), group) for key, group in groups.items()]
    blocks: list[Block] = [*tables[:_OPEN_GROUPS]]
    if tables[_OPEN_GROUPS:]:
        blocks.append(Folded("Further scenarios and bands", tables[_OPEN_GROUPS:]))
    if tables:
        blocks.append(
            "These figures count the paths and the dense multipath, and leave out leakage and "
            "noise. Beside them stand those of the delay profile, "
            f"{threshold_words(context.threshold_db)} (ITU-R P.1407; set it with --threshold-db), "
            "and the indoor office of 3GPP TR 38.901 with and without line of sight. An interval "
            "takes the positions as independent, so it is too narrow for closely spaced ones, and "
            "it holds no error of calibration. It needs three positions. A horn scan counts only "
            "the directions that it covers."
        )
    elif powers := [scan for scan in context.scans if scan.profile is None]:
        gains = listed([f"{scan_title(scan)}: {scan.gain_db:.1f} dB" for scan in powers])
        blocks.append(f"This data gives powers, and no delays. The mean gain is {gains}.")
    else:
        blocks.append(Note("No channel stands out of the noise."))
    doubts: list[Block] = [*map(Note, _doubts(context, figures)), *quality_warnings(context)]
    return Section("Summary", [*blocks, *(doubts or ["No check gave a reason for doubt."])])


def _table(title: str, group: Sequence[ScanFigures]) -> Table:
    frequency_hz = float(group[0].scan.summary.frequency_hz.mean())
    offices = [indoor_office(frequency_hz or 1, line_of_sight=seen) for seen in (True, False)]
    offices = offices if VALID_HZ[0] <= frequency_hz <= VALID_HZ[1] else []
    distance_m = np.array([item.scan.position.distance_m for item in group], float)
    line, theirs = (
        fit_path_loss(distance_m, [getattr(item, kind).loss_db for item in group])
        for kind in ("whole", "profile")
    )
    rows: list[list[Cell]] = []
    if fitted := line.floating_intercept:
        for words, name, interval, standard in (
            ("Path-loss exponent", "exponent", fitted.exponent_interval, "exponent"),
            ("Loss at 1 m (dB)", "intercept_db", fitted.intercept_interval_db, "loss_at_1_m_db"),
            ("Shadowing (dB)", "sigma_db", fitted.sigma_interval_db, "shadowing_db"),
        ):
            other = getattr(theirs.floating_intercept, name, None)
            row = [words, getattr(fitted, name), _span(interval), other]
            rows.append([*row, *(getattr(office, standard) for office in offices)])
    for name, (words, unit, _) in QUANTITIES.items():
        ours, interval = _mean([item.cell(item.whole, name) for item in group], unit)
        if np.isfinite(ours) and not (fitted and name == "loss_db"):
            other = _mean([item.cell(item.profile, name) for item in group], unit)[0]
            standards = (getattr(office, _STANDARD.get(name, ""), None) for office in offices)
            rows.append([f"{words} ({unit})", ours, _span(interval), other, *standards])
    dense, interval = _mean([100 * item.dense_share for item in group], "%")
    interval = interval and (max(interval[0], 0), min(interval[1], 100))
    rows.append(["Dense multipath (%)", dense, _span(interval), None, *[None] * len(offices)])
    headers = ["Quantity", "Value", "95% interval", "From the profile"]
    headers += ["TR 38.901 LoS", "TR 38.901 NLoS"][: len(offices)]
    caption = f"{title}: {counted(len(group), 'position')}."
    if len(group) > 1:
        caption += " Means, geometric for the spreads."
    if fitted:
        caption += " Path loss is the floating-intercept fit."
    name = f"summary_{title.replace(', ', '_')}"
    return Table(name, caption, headers, rows, dict.fromkeys(headers, ".2f"))


def _mean(cells: Sequence[float], unit: str) -> tuple[float, tuple[float, float] | None]:
    """With Student's interval. If most are bounds, so is the mean."""
    known = [cell for cell in cells if np.isfinite(cell)]
    if not known:
        return np.nan, None
    values = np.array([cell.limit if isinstance(cell, Bound) else cell for cell in known])
    geometric, enough = unit in ("ns", "deg"), len(known) >= LEAST_POINTS
    scaled = np.log(values) if geometric else values
    margin = stats.sem(scaled) * stats.t.ppf(0.975, len(values) - 1) if enough else 0.0
    three = scaled.mean() + np.array([0, -margin, margin])
    mean, low, high = (np.exp(three) if geometric else three).tolist()
    if 2 * sum(isinstance(cell, Bound) for cell in known) > len(known):
        return Bound(float(np.mean(known)), mean), None
    return mean, (low, high) if enough else None


def _span(interval: tuple[float, float] | None) -> str | None:
    return interval and "{:.2f} to {:.2f}".format(*interval).replace("-", "\N{MINUS SIGN}")


def _doubts(context: ReportContext, figures: Sequence[ScanFigures]) -> Iterator[str]:
    if any(scan.summary.metadata.get("simulated") for scan in context.scans):
        yield "These sweeps come from the simulated bench, not from instruments."
    for text, applies in _CHECKS:
        if names := [scan_title(item.scan) for item in figures if applies(item)]:
            yield text.format("every scan" if len(names) == len(figures) > 1 else listed(names))
    if differing := [item for item in figures if item.disagreeing()]:
        kinds = [name for name in QUANTITIES if any(name in i.disagreeing() for i in differing)]
        causes = ["merges paths that are close in delay", "loses what lies below its threshold"]
        if any(item.scan.echoes for item in differing):
            causes.insert(0, "holds the rig's echoes")
        if any(item.scan.scanned_spreads_rad for item in differing):
            causes.insert(0, "takes the horn's pattern as stated")
        yield (
            f"The delay profile disagrees on the {named(kinds)} in: "
            f"{listed([scan_title(item.scan) for item in differing])}. The profile "
            f"{', '.join(causes[:-1])} and {causes[-1]}. Compare the two under Statistics."
        )


def _share(item: ScanFigures, part: str) -> float:
    return getattr(item.scan.budget, part, 0.0)


def _fills_the_range(item: ScanFigures) -> bool:
    assert item.scan.profile is not None
    return bool(_SPREADS_PER_RANGE * item.whole.delay_spread_s > item.scan.profile.delay_s[-1])


def _beats_free_space(item: ScanFigures) -> bool:
    scan, distance_m = item.scan, item.scan.position.distance_m
    if not distance_m or not len(scan.paths):
        return False
    free_db = free_space_loss_db(distance_m, float(scan.summary.frequency_hz.mean()))
    return bool(scan.paths.power_db.max() + free_db > _MOST_GAIN_DB)


_CHECKS: tuple[tuple[str, Callable[[ScanFigures], object]], ...] = (
    (
        f"A path is over {_MOST_GAIN_DB} dB stronger than free space allows in: {{}}. Check the "
        "antennas' gains and the calibration. A horn's paths may also lie outside its scan.",
        _beats_free_space,
    ),
    (
        "Over a tenth of the power is neither paths nor a smooth tail in: {}. It counts as dense "
        "multipath, but the paths and the K-factor there are in doubt.",
        lambda item: _share(item, "unexplained") > _MOST_UNEXPLAINED,
    ),
    (
        "Dense multipath holds most of the power in: {}. Clusters, tracks and the paths-only "
        "figures describe the smaller part of the channel.",
        lambda item: item.dense_share > _MOST_DENSE,
    ),
    (
        "Over a tenth of the power was taken for leakage, and left out, in: {}.",
        lambda item: _share(item, "static") > _MOST_LEAKAGE,
    ),
    (
        f"The delay profile stands less than {_LEAST_RANGE_DB} dB above its threshold in: {{}}. "
        "Its delay spread is likely to read low.",
        lambda item: (item.profile.threshold_db or 0) < _LEAST_RANGE_DB,
    ),
    (
        "The channel fills the sweep's range of delays in: {}. Late power may have wrapped round "
        "or been taken for noise. Measure with more frequency points.",
        _fills_the_range,
    ),
    (
        "The frequencies are unevenly spaced in: {}. Gaps spread power over all delays, so the "
        "delay spreads may read far too high. Check them with --threshold-db 20.",
        lambda item: not is_evenly_spaced(item.scan.summary.frequency_hz),
    ),
    (
        "A spread is below what the measurement resolves, and is shown as a bound, in: {}.",
        ScanFigures.bounded,
    ),
)
