"""The tables of each scan's loss, K-factor and spreads."""

from collections.abc import Sequence

import numpy as np

from chansounder.processing.analysis._scan_figures import QUANTITIES, ScanFigures, named
from chansounder.processing.reports._context import ReportContext
from chansounder.processing.reports._section import Block, Cell, Folded, bounded
from chansounder.processing.reports._tables import folded_if_long, table_of_columns


def threshold_words(context: ReportContext) -> str:
    if (threshold_db := context.settings.get("threshold_db")) is None:
        return "taken down to the noise"
    return f"cut off {threshold_db:g} dB below its peak, or at the noise"


def channel_tables(context: ReportContext) -> list[Block]:
    scans = [scan for scan in context.scans if scan.figures]
    figures = [scan.figures for scan in scans if scan.figures]
    where = {"Position": [s.position.name for s in scans], "Band": [s.band for s in scans]}
    whole: dict[str, Sequence[Cell]] = {}
    paths_only: dict[str, Sequence[Cell]] = {}
    for name, (title, unit, _) in QUANTITIES.items():
        whole[f"{title} ({unit})"] = [_cell(item, "whole", name) for item in figures]
        whole[f"Profile {named([name])} ({unit})"] = [_cell(i, "profile", name) for i in figures]
        paths_only[f"{title} ({unit})"] = [_cell(item, "paths_only", name) for item in figures]
    columns = {
        **where,
        "Distance (m)": np.array([scan.position.distance_m for scan in scans], float),
        **whole,
        "Profile threshold (dB)": np.array([item.profile.threshold_db for item in figures], float),
        "Dense (%)": [100 * item.dense_share for item in figures],
        "Paths": [len(scan.paths) for scan in scans],
        "Clusters": None
        if context.paths.cluster is None
        else [len({*np.ravel(s.paths.columns().get("cluster", []))} - {-1}) for s in scans],
        "Remarks": remarks if any(remarks := [*map(_remarks, figures)]) else None,
    }
    caption = (
        "Each scan's channel: its paths and dense multipath, without leakage and noise. Spreads "
        "are RMS, and circular in azimuth. “Profile” figures come straight from the delay profile "
        f"(Hann window), {threshold_words(context)}, as in ITU-R P.1407. The "
        "threshold counts from the peak. In angle, a horn's profile spreads include "
        "its beam, and a circle's the waves' elevations." + context.folded_remark
    )
    formats = {h: ".2f" for h in columns if h.endswith(("(m)", "(ns)"))}
    alone = table_of_columns(
        "channels-paths-only",
        "Each scan's figures from its discrete paths only, as the published tables define them."
        + context.folded_remark,
        {**where, **paths_only},
        formats,
    )
    table = table_of_columns("channels", caption, columns, formats)
    return [folded_if_long(table, "Every scan's figures"), Folded("From the paths only", [alone])]


def _cell(figures: ScanFigures, definition: str, name: str) -> float:
    """In the unit shown, and marked where it is a bound."""
    value, factor = getattr(getattr(figures, definition), name), QUANTITIES[name].factor
    least = figures.limits.get(name, -np.inf)
    return bounded(factor * value, factor * least)


def _remarks(item: ScanFigures) -> str:
    kinds = {"Below the resolution": item.bounded, "The profile differs": item.disagreeing}
    kinds["Folded"] = ("azimuth_spread_rad",) * item.folded
    return " ".join(f"{kind}: {named(names)}." for kind, names in kinds.items() if names)
