"""The report's overview and its last section: what was measured, and how it was processed."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from chansounder._internal import counted
from chansounder.processing.analysis._names import position_names
from chansounder.processing.analysis._scan import ScanResult
from chansounder.processing.reports._context import ReportContext
from chansounder.processing.reports._floor_plan import floor_plan
from chansounder.processing.reports._section import Block, Cell, Folded, Section, Table

_NOT_SHOWN = ("format_version", "room_file")


def build_overview(context: ReportContext) -> Section:
    paths, scans = context.paths, context.scans
    text = (
        f"This report covers {counted(len(scans), 'scan')} at "
        f"{counted(len(position_names(scans)), 'position')} in "
        f"{counted(len(context.bands), 'band')}."
    )
    if shares := [_share_in_paths(scan) for scan in scans if scan.explained is not None]:
        median = "a median of " if len(shares) > 1 else ""
        text += (
            f" The estimator found {counted(len(paths), 'path')}, holding {median}"
            f"{np.median(shares):.1%} of a scan's power without leakage."
        )
    for noun, labels, keys in (
        ("cluster", paths.cluster, (paths.position, paths.band)),
        ("track", paths.track, (paths.band,)),
    ):
        if labels is not None and len(paths):
            count = len({key for key in zip(labels, *keys, strict=True) if key[0] >= 0})
            text += f" {'They' if noun == 'cluster' else 'These'} form {counted(count, noun)}."
    text += " Powers are channel gains, with the antennas' peak gains removed where they are known."
    blocks: list[Block] = [text, _bands_table(context)]
    if plan := floor_plan(context):
        blocks.append(plan)
    return Section("Overview", blocks)


def _share_in_paths(scan: ScanResult) -> float:
    """A horn's leakage can outweigh its channel, since only one of them passes the beam."""
    rest = 1 - (scan.budget.static if scan.budget else 0.0)
    return min((scan.explained or 0.0) / rest, 1.0) if rest > 0 else 0.0


def _bands_table(context: ReportContext) -> Table:
    rows: list[list[Cell]] = []
    for band in context.bands:
        scans = context.in_band(band)
        first, frequency_hz = scans[0].summary, scans[0].summary.frequency_hz
        width_hz = float(np.ptp(frequency_hz)) or math.nan
        limits = [1e9 / width_hz, 1e9 * (len(frequency_hz) - 1) / width_hz]
        rows.append(
            [
                band,
                float(frequency_hz[0] / 1e9),
                float(frequency_hz[-1] / 1e9),
                len(frequency_hz),
                *([None, None] if scans[0].profile is None else limits),
                "; ".join(dict.fromkeys(scan.label for scan in scans)),
                first.sweeps,
                len(scans),
                ", ".join(dict.fromkeys(scan.method for scan in scans if scan.method)) or None,
            ]
        )
    headers = ["Band", "Start (GHz)", "Stop (GHz)", "Points", "Resolution (ns)", "Range (ns)"]
    headers += ["Scan", "Sweeps", "Positions", "Estimator"]
    formats = {"Start (GHz)": ".6g", "Stop (GHz)": ".6g", "Range (ns)": ",.1f"}
    return Table("bands", "The measurement.", headers, rows, formats)


def build_settings(context: ReportContext) -> Section:
    record = context.settings
    rows = [row for row in _flattened(record) if row[0] not in _NOT_SHOWN]
    blocks: list[Block] = [Table("settings", "What made this report.", ["Setting", "Value"], rows)]
    for title, name, values in (
        ("The campaign", "campaign", context.campaign),
        ("Recorded with the first scan", "scan-metadata", context.scans[0].summary.metadata),
    ):
        if rows := list(_flattened({k: v for k, v in values.items() if k != "positions"})):
            blocks.append(Folded(title, [Table(name, f"{title}.", ["Key", "Value"], rows)]))
    return Section("Settings", blocks)


def _flattened(values: Mapping[str, Any], prefix: str = "") -> Iterator[list[str]]:
    for key, value in values.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{key}.")
        elif isinstance(value, list) and value and isinstance(value[0], Mapping):
            yield from _flattened({f"{key}[{n}]": item for n, item in enumerate(value, 1)}, prefix)
        else:
            yield [f"{prefix}{key}", "not set" if value is None else str(value)[:400]]
