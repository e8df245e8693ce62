"""The report's overview and its last section: what was measured, and how it was processed."""

import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from datetime import UTC, datetime
from importlib.metadata import version
from typing import Any

import numpy as np

from chansounder import Aperture, __version__
from chansounder._aperture import BOTH_ENDS_TURN
from chansounder._words import counted
from chansounder.processing.pipeline._results import ScanResult
from chansounder.processing.pipeline._settings import ProcessSettings
from chansounder.processing.reports._context import ReportContext
from chansounder.processing.reports._floor_plan import floor_plan
from chansounder.processing.reports._section import Block, Cell, Folded, Section, Table
from chansounder.processing.reports._selection import position_names


def build_overview(context: ReportContext) -> Section:
    paths, scans = context.paths, context.scans
    text = (
        f"This report covers {counted(len(scans), 'scan')} at "
        f"{counted(len(position_names(scans)), 'position')} in "
        f"{counted(len(context.bands), 'band')}."
    )
    if shares := [scan.explained for scan in scans if scan.explained is not None]:
        median = "a median of " if len(shares) > 1 else ""
        text += (
            f" The estimator found {counted(len(paths), 'path')}, holding {median}"
            f"{np.median(shares):.1%} of a scan's power."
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
                "; ".join(dict.fromkeys(_scan_label(scan) for scan in scans)),
                first.sweeps,
                len(scans),
                ", ".join(dict.fromkeys(scan.method for scan in scans if scan.method)) or None,
            ]
        )
    headers = ["Band", "Start (GHz)", "Stop (GHz)", "Points", "Resolution (ns)", "Range (ns)"]
    headers += ["Scan", "Sweeps", "Positions", "Estimator"]
    formats = {"Start (GHz)": ".6g", "Stop (GHz)": ".6g", "Range (ns)": ",.1f"}
    return Table("bands", "The measurement.", headers, rows, formats)


def _scan_label(scan: ScanResult) -> str:
    both_turn = np.isfinite(scan.scanned_spreads_rad or np.nan).all()
    return BOTH_ENDS_TURN if both_turn else Aperture.of(scan.summary.geometry).label


def settings_record(context: ReportContext, settings: ProcessSettings) -> dict[str, Any]:
    """Everything that shaped the results, under the names of the command's flags."""
    estimator = {
        name.replace("_rad", "_deg") if name.endswith("_rad") else name: (
            round(math.degrees(value), 9) if name.endswith("_rad") and value is not None else value
        )
        for name, value in asdict(settings.estimator).items()
    }
    return {
        "format_version": 1,
        "processed_utc": datetime.now(UTC).isoformat(timespec="seconds"),
        "estimator": estimator,
        "cluster_method": settings.cluster_method,
        "track_method": settings.track_method,
        "sub_bands": settings.sub_bands,
        "threshold_db": settings.threshold_db,
        "room": None if context.room_path is None else context.room_path.name,
        "fit_materials": settings.fit_materials,
        "software": {"chansounder": __version__, **{n: version(n) for n in ("numpy", "scipy")}},
    }


def build_settings(context: ReportContext, settings: ProcessSettings) -> Section:
    record = settings_record(context, settings)
    rows = [row for row in _flattened(record) if row[0] != "format_version"]
    blocks: list[Block] = [Table("settings", "What made this report.", ["Setting", "Value"], rows)]
    for title, name, values in (
        ("The campaign", "campaign", context.campaign),
        ("Recorded with the first scan", "scan-metadata", context.scans[0].summary.metadata),
    ):
        if rows := list(_flattened({k: v for k, v in values.items() if k != "positions"})):
            blocks.append(Folded(title, [Table(name, f"{title}.", ["Key", "Value"], rows)]))
    text = json.dumps(record, indent=2) + "\n"
    return Section("Settings", blocks, {"settings.json": lambda p: p.write_text(text, "utf-8")})


def _flattened(values: Mapping[str, Any], prefix: str = "") -> Iterator[list[str]]:
    for key, value in values.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{key}.")
        elif isinstance(value, list) and value and isinstance(value[0], Mapping):
            yield from _flattened({f"{key}[{n}]": item for n, item in enumerate(value, 1)}, prefix)
        else:
            yield [f"{prefix}{key}", "not set" if value is None else str(value)[:400]]
