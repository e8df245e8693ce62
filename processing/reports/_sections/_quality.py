"""Data quality: completeness, flags, signal-to-noise ratio, fibre drift and closing sweeps."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from chansounder.processing.analysis._drawing import (
    Dots,
    Drawing,
    Layer,
    Lines,
    Scale,
    padded,
    thinned,
)
from chansounder.processing.analysis._scan import (
    ScanResult,
    SweepQuality,
    listed,
    position_names,
    scan_title,
    stored,
)
from chansounder.processing.analysis._session import SessionAnalysis
from chansounder.processing.reports._document import _blocks as doc
from chansounder.processing.reports._sections._route import LEFT_OVER, by_name
from chansounder.storage import ScanSummary

# In dB or per cent. A narrower axis would make a steady value look erratic.
_LEAST_SPAN = 5.0
_BY_POSITION = {
    "SNR (dB)": "each scan's median signal-to-noise ratio",
    "Closing (dB)": "how far its closing sweep is off (0 dB: completely different)",
    "Explained (%)": "the share of each scan's power in its paths",
}
_CAPTION = (
    "Each scan. Gain is the mean power over the band, and noise the power in one frequency "
    "sample. Explained is the share of the measured power, noise included, in the paths. "
    "The other shares and the noise make up the rest. Diffuse is the best single exponential. "
    "These shares weigh the whole band alike, unless only delays were estimated; those under "
    "Statistics favour its middle. A scan that ended by itself says how far below the strongest "
    "its paths are known."
)


def quality(analysis: SessionAnalysis) -> doc.Blocks:
    scans = {scan.summary.path: scan for scan in analysis.scans}
    sweeps = {scan: held for scan in analysis.scans if (held := stored(scan, SweepQuality))}
    rows = [_row(s, scans.get(s.path), sweeps) for s in analysis.summaries]
    if all(s.complete and not (s.flag_counts or s.scan_flags) for s in analysis.summaries):
        yield "Every scan here is complete, and no sweep carries a quality flag."
    if panels := dict(_panels(analysis, sweeps, rows)):
        caption = f"Data quality: {'; '.join(panels)}."
        # Long names are slanted, and take up height.
        row_mm = 46 + 0.75 * min(max(map(len, position_names(analysis.scans))), 24)
        yield doc.Figure(
            "quality", caption, [*panels.values()], 3 if len(panels) == 3 else 2, row_mm
        )
    every = doc.table("scans", _CAPTION, rows, {"Radius (m)": ".5f"})
    yield from doc.folded("Every scan", [every], len(rows) > doc.OPEN_ROWS)
    notes: dict[str, list[str]] = {}
    of_rigs = {note for rig in analysis.rigs for note in rig.notes}
    for scan in analysis.scans:
        assumed = scan.summary.metadata.get("notes")
        remarks = [note for note in scan.notes if note not in of_rigs]
        for note in [*remarks, *map(str, assumed if isinstance(assumed, list) else [])]:
            notes.setdefault(note, []).append(scan_title(scan))
    said = (n if len(own) == len(scans) else f"{listed(own)}: {n}" for n, own in notes.items())
    yield from doc.folded("Remarks on the scans", said, len(notes) > doc.OPEN_ROWS)


def _row(
    summary: ScanSummary, scan: ScanResult | None, sweeps: Mapping[Any, SweepQuality]
) -> dict[str, Any]:
    held, budget, tail = sweeps.get(scan), scan and scan.budget, scan and scan.diffuse
    drift_s = held.drift_s[np.isfinite(held.drift_s)] if held else ()
    flags = [f"{flag} ({count})" for flag, count in summary.flag_counts.items()]
    return {
        "Position": summary.position.name,
        "Band": summary.band,
        "Scenario": summary.position.scenario or None,
        "Sweeps": summary.sweeps_done,
        "Planned": summary.sweeps,
        "Known to (dB)": summary.depth_db,
        "SNR (dB)": summary.median_snr_db,
        "Drift (ps)": float(np.ptp(drift_s)) * 1e12 if len(drift_s) else None,
        "Closing (dB)": summary.closing_change_db,
        "Retries": (held and held.retries) or None,
        "Gain (dB)": scan and scan.gain_db,
        "Noise (dB)": scan and scan.noise_db,
        "Paths": len(scan.paths) if scan and scan.method else None,
        "Explained (%)": budget and 100 * budget.paths,
        **{f"{n} (%)": budget and 100 * getattr(budget, part) for n, part in LEFT_OVER.items()},
        "Diffuse (dB)": tail and tail.power_db,
        "Diffuse decay (ns)": tail and tail.decay_s * 1e9,
        "Radius (m)": scan and scan.radius_m,
        "Flags": ", ".join([*flags, *summary.scan_flags.labels]) or None,
    }


def _panels(
    analysis: SessionAnalysis, sweeps: Mapping[ScanResult, SweepQuality], rows: Sequence[dict]
) -> Iterator[tuple[str, Drawing]]:
    """The panels that have data, each with its part of the caption."""
    bands, names = list(analysis.by_band), position_names(analysis.scans)

    def curve(x: Any, y: Any, band: str) -> Lines:
        return replace(thinned(x, y), colour=bands.index(band), label=band if bands[1:] else "")

    layers: list[Layer]
    if not names[1:] and any(np.isfinite(held.snr_db).any() for held in sweeps.values()):
        layers = [curve(np.arange(len(q.snr_db)) + 1, q.snr_db, s.band) for s, q in sweeps.items()]
        drawing = Drawing("", Scale("Sweep", whole=True), Scale("SNR", "dB"), layers)
        yield "each sweep's signal-to-noise ratio", drawing
    if any(row["Drift (ps)"] is not None for row in rows):
        times_s = np.concatenate([held.time_s for held in sweeps.values()])
        unit, unit_s = ("min", 60) if np.ptp(times_s) > 180 else ("s", 1)
        timed, layers = np.isfinite(times_s).all(), []
        along = (times_s - times_s.min()) / unit_s if timed else np.arange(len(times_s))
        for scan, held in sweeps.items():
            own, along = np.split(along, [len(held.time_s)])
            layers.append(curve(np.sort(own), 1e12 * held.drift_s[np.argsort(own)], scan.band))
        x = Scale("Time", unit) if timed else Scale("Sweep", whole=True)
        yield "the fibre's one-way drift", Drawing("", x, Scale("Fibre drift", "ps"), layers)
    for header, caption in _BY_POSITION.items():
        if names[1:] and any(row[header] is not None for row in rows):
            values = {(row["Position"], row["Band"]): row[header] for row in rows}
            heights = np.array([[values.get((n, band)) for n in names] for band in bands], float)
            places, layers = np.arange(len(names)) + 1, []
            for index, own in enumerate(heights):
                layers += [curve(places, own, bands[index]), Dots(places, own, index, keys=names)]
            low, high = padded(heights, _LEAST_SPAN)
            top = min(high, 100.2)
            y = Scale(header, "", (min(low, top - _LEAST_SPAN), top))
            yield caption, Drawing("", by_name(names), y, layers)
