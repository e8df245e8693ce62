"""Data quality: completeness, flags, signal-to-noise ratio, fibre drift and closing sweeps."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from chansounder._internal import counted
from chansounder.processing.analysis._names import listed, position_names, scan_title
from chansounder.processing.analysis._scan import ScanResult
from chansounder.processing.reports._axes import legend_above, name_ticks
from chansounder.processing.reports._context import Arrays, ReportContext
from chansounder.processing.reports._section import Block, Cell, Folded, Note, Plot, Section, Table
from chansounder.processing.reports._style import colour, label, panels, panels_height_in
from chansounder.processing.reports._tables import folded_if_long
from chansounder.storage import ScanSummary

Panel = Callable[[Axes], None]
# In dB or per cent. A narrower axis would make a steady value look erratic.
_LEAST_SPAN = 5.0
# One scan's remarks qualify its figures, and should be seen. A campaign's would fill pages.
_OPEN_REMARKS = 10
_BUDGET = {"Dense": "dense", "Leakage": "static", "Unexplained": "unexplained"}


def build_section(context: ReportContext) -> Section:
    sweeps = {s: held for s in context.scans if (held := context.quality.get(s.summary.path))}
    blocks: list[Block] = [
        "The summary names the scans that are unfinished or flagged."
        if any(quality_warnings(context))
        else "Every scan is complete, and no sweep carries a quality flag."
    ]
    if drawn := _panels(context, sweeps):
        caption = f"{'; '.join(drawn)}."
        columns = 3 if len(drawn) == 3 else 2
        # Long names are slanted, and take up height.
        row_in = 1.9 + 0.03 * min(max(map(len, position_names(context.scans))), 24)
        blocks.append(
            Plot(
                "quality",
                caption[0].upper() + caption[1:],
                partial(_draw, list(drawn.values()), columns, len(context.bands) > 1),
                height_in=panels_height_in(len(drawn), columns=columns, row_in=row_in),
                width_in=3.5 if len(drawn) == 1 else 7.16,
            )
        )
    blocks.append(folded_if_long(_table(context, sweeps), "Every scan"))
    notes: dict[str, list[str]] = {}
    for scan in context.scans:
        assumed = scan.summary.metadata.get("notes")
        for note in [*scan.notes, *map(str, assumed if isinstance(assumed, list) else [])]:
            notes.setdefault(note, []).append(scan_title(scan))
    every = len(context.scans)
    remarks = [
        note if len(own) == every else f"{listed(own)}: {note}" for note, own in notes.items()
    ]
    blocks += (
        remarks
        if len(remarks) <= _OPEN_REMARKS
        else [Folded("Remarks of the estimator and the import", remarks)]
    )
    return Section("Data quality", blocks)


def quality_warnings(context: ReportContext) -> Iterator[Note]:
    def name(summary: ScanSummary) -> str:
        return f"{summary.position.name}, {summary.band}"

    summaries = context.summaries
    if partial_scans := [s for s in summaries if s.sweeps_done and not s.complete]:
        names = [f"{name(s)} ({s.sweeps_done} of {s.sweeps} sweeps)" for s in partial_scans]
        yield Note(f"Unfinished, and processed as far as measured: {listed(names)}.")
    if absent := [name(s) for s in summaries if not s.sweeps_done] + _not_started(context):
        yield Note(f"{counted(len(absent), 'scan')} not measured yet: {listed(absent)}.")
    flagged: dict[str, list[str]] = {}
    for summary in summaries:
        for flag in [*summary.flag_counts, *summary.scan_flags.labels]:
            flagged.setdefault(flag, []).append(name(summary))
    for flag, names in flagged.items():
        yield Note(f"Flagged “{flag}”: {listed(names)}.")
    if len(context.scans) < sum(summary.sweeps_done > 0 for summary in summaries):
        yield Note("Some scans could not be processed. They are named at the top of this page.")


def _not_started(context: ReportContext) -> list[str]:
    def names(key: str) -> list[str]:
        tables = context.campaign.get(key)
        tables = tables if isinstance(tables, list) else []
        return [
            str(table["name"]) for table in tables if isinstance(table, dict) and "name" in table
        ]

    return [
        f"{position}, {band}"
        for position in names("positions")
        for band in names("bands")
        if not context.session.scan_path(position, band).exists()
    ]


def _table(context: ReportContext, sweeps: dict[ScanResult, Arrays]) -> Table:
    results = {scan.summary.path: scan for scan in context.scans}
    rows = [_row(s, results.get(s.path), sweeps) for s in context.summaries]
    always = ("Position", "Band", "Sweeps", "Planned")
    headers = [h for h in rows[0] if h in always or any(row[h] is not None for row in rows)]
    caption = (
        "Each scan. Gain is the mean power over the band, and noise the power in one frequency "
        "sample. Explained is the share of the measured power, noise included, in the paths. "
        "The other shares and the noise make up the rest. Diffuse is the best single exponential. "
        "These shares weigh the whole band alike, unless only delays were estimated; those under "
        "Statistics favour its middle."
    )
    formats = {**dict.fromkeys(headers, ".1f"), "Radius (m)": ".5f", "Drift (ps)": ".2f"}
    return Table("scans", caption, headers, [[row[h] for h in headers] for row in rows], formats)


def _row(
    summary: ScanSummary, scan: ScanResult | None, sweeps: dict[ScanResult, Arrays]
) -> dict[str, Cell]:
    traces = sweeps.get(scan, {}) if scan else {}
    drift_s = traces.get("drift_s", np.empty(0))
    drift_s = drift_s[np.isfinite(drift_s)]
    flags = [f"{flag} ({count})" for flag, count in summary.flag_counts.items()]
    tail, explained = (scan.diffuse, scan.explained) if scan else (None, None)
    return {
        "Position": summary.position.name,
        "Band": summary.band,
        "Scenario": summary.position.scenario or None,
        "Sweeps": summary.sweeps_done,
        "Planned": summary.sweeps,
        "SNR (dB)": summary.median_snr_db,
        "Drift (ps)": float(np.ptp(drift_s)) * 1e12 if len(drift_s) else None,
        "Closing (dB)": summary.closing_change_db,
        "Retries": int(traces.get("retries", 0)) or None,
        "Gain (dB)": scan.gain_db if scan else None,
        "Noise (dB)": scan.noise_db if scan else None,
        "Paths": len(scan.paths) if scan and scan.method else None,
        "Explained (%)": None if explained is None else 100 * explained,
        **{
            f"{name} (%)": 100 * getattr(scan.budget, part) if scan and scan.budget else None
            for name, part in _BUDGET.items()
        },
        "Diffuse (dB)": tail.power_db if tail else None,
        "Diffuse decay (ns)": tail.decay_s * 1e9 if tail else None,
        "Radius (m)": scan.radius_m if scan else None,
        "Flags": ", ".join([*flags, *summary.scan_flags.labels]) or None,
    }


def _panels(context: ReportContext, sweeps: dict[ScanResult, Arrays]) -> dict[str, Panel]:
    """The panels that have data, by their part of the caption."""

    def measured(name: str) -> bool:
        return any(np.isfinite(traces[name]).any() for traces in sweeps.values())

    drawn: dict[str, Panel] = {}
    by_position = len(position_names(context.scans)) > 1
    if measured("snr_db") and not by_position:
        drawn["each sweep's signal-to-noise ratio"] = partial(_draw_snr, context, sweeps)
    if measured("drift_s"):
        drawn["the fibre's one-way drift"] = partial(_draw_drift, context, sweeps)
    rows = {scan: _row(scan.summary, scan, sweeps) for scan in context.scans}
    for header, axis, caption in (
        ("SNR (dB)", "SNR (dB)", "each scan's median signal-to-noise ratio"),
        (
            "Closing (dB)",
            "Closing change (dB)",
            "how far its closing sweep is off (0 dB: completely different)",
        ),
        ("Explained (%)", "Power explained (%)", "the share of each scan's power in its paths"),
    ):
        values = {scan: row[header] for scan, row in rows.items() if row[header] is not None}
        if values and by_position:
            drawn[caption] = partial(_draw_by_position, context, values, axis)
    return drawn


def _draw(drawn: Sequence[Panel], columns: int, legend: bool, figure: Figure) -> None:
    axes = panels(figure, len(drawn), columns=columns)
    for draw, panel in zip(drawn, axes, strict=True):
        draw(panel)
    if legend:
        legend_above(figure, axes)


def _style(context: ReportContext, band: str) -> dict[str, Any]:
    return {"color": colour(context.bands.index(band)), "label": label(band)}


def _draw_snr(context: ReportContext, sweeps: dict[ScanResult, Arrays], axes: Axes) -> None:
    for scan, traces in sweeps.items():
        axes.plot(traces["snr_db"], **_style(context, scan.band))
    axes.set(xlabel="Sweep", ylabel="SNR (dB)")


def _draw_drift(context: ReportContext, sweeps: dict[ScanResult, Arrays], axes: Axes) -> None:
    times_s = np.concatenate([traces["time_s"] for traces in sweeps.values()])
    timed, start = bool(np.isfinite(times_s).all()), 0
    unit, unit_s = ("min", 60) if np.ptp(times_s) > 180 else ("s", 1)
    for scan, traces in sweeps.items():
        drift_ps = traces["drift_s"] * 1e12
        along = (
            (traces["time_s"] - times_s.min()) / unit_s
            if timed
            else start + np.arange(len(drift_ps))
        )
        order, start = np.argsort(along), start + len(along)
        axes.plot(along[order], drift_ps[order], **_style(context, scan.band))
    axes.set(xlabel=f"Time ({unit})" if timed else "Sweep", ylabel="Fibre drift (ps)")


def _draw_by_position(
    context: ReportContext, values: dict[ScanResult, Cell], axis: str, axes: Axes
) -> None:
    names = position_names(context.scans)
    for band in context.bands:
        scans = [scan for scan in values if scan.band == band]
        places = [names.index(scan.position.name) for scan in scans]
        heights = np.array([values[scan] for scan in scans], float)
        axes.plot(places, heights, "o-", lw=0.6, ms=2.8, **_style(context, band))
    name_ticks(axes.xaxis, names)
    low, high = axes.get_ylim()
    spare = max(0.0, _LEAST_SPAN - (high - low)) / 2
    top = min(high + spare, 100.2)
    axes.set_ylim(min(low, top - _LEAST_SPAN), top)
    axes.set(xlabel="Position", ylabel=axis)
