"""Saying what an import understood."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from chansounder import Antenna, Diagnostic, OmniPattern, PathTable
from chansounder._internal import counted, half_power_widths, power_to_db, wrap_angle
from chansounder.storage._importing._elements import spacing_m
from chansounder.storage._notes import Account, reworded
from chansounder.storage._sessions._scan import Scan


@dataclass(frozen=True, kw_only=True)
class ImportReport:
    """What an import understood, in words."""

    HEADERS: ClassVar = "position", "geometry", "sweeps", "points", "from GHz", "to GHz", "peak dB"

    kind: str
    """`scan`, `paths` or `pattern`."""
    output: Path | None = None
    """What was written, if anything was."""
    rows: tuple[tuple[object, ...], ...] = ()
    """One for each scan, under `HEADERS`."""
    facts: tuple[str, ...] = ()
    """What was taken as what."""
    notes: tuple[Diagnostic, ...] = ()
    """What was assumed or left out."""


def report_scans(scans: Iterable[Scan], on_read: Callable[[Scan], object]) -> ImportReport:
    """What holds for only some of the scans is said with their positions."""
    rows, facts, notes = [], [], []
    found: dict[tuple[str, Any], list[str]] = defaultdict(list)
    for scan in scans:
        on_read(scan)
        rows.append(_row(scan))
        own_notes = (("note", note) for note in scan.metadata.get("notes", ()))
        for fact in (*scan.metadata.get("read", {}).items(), *_directions(scan), *own_notes):
            found[fact].append(scan.position.name)
    for (role, text), names in found.items():
        some = f" ({', '.join(names[:3])}{', ...' * (len(names) > 3)})" * (len(names) < len(rows))
        if role != "note":
            facts.append(f"{role.capitalize()}{some}: {text}")
        else:
            notes.append(reworded(text, f"Note{some}: {text}"))
    return ImportReport(kind="scan", rows=tuple(rows), facts=tuple(facts), notes=tuple(notes))


def report_table(kind: str, item: PathTable | Antenna, account: Account) -> ImportReport:
    facts = _of_paths(item) if isinstance(item, PathTable) else _of_pattern(item)
    read = (f"{role.capitalize()}: {names}" for role, names in account.read.items())
    notes = tuple(reworded(note, f"Note: {note}") for note in account.notes)
    return ImportReport(kind=kind, facts=(*facts, *read), notes=notes)


def _of_paths(paths: PathTable) -> Iterable[str]:
    yield f"{counted(len(paths), 'path')} at {counted(len(set(paths.position)), 'position')}."
    if len(paths):
        delay_ns, power_db = np.sort([paths.delay_s * 1e9, paths.power_db])[:, [0, -1]]
        text = "Delays from {:.5g} to {:.5g} ns, and powers from {:.1f} to {:.1f} dB."
        yield text.format(*delay_ns, *power_db)


def _of_pattern(antenna: Antenna) -> Iterable[str]:
    yield f"Antenna pattern with a peak gain of {antenna.gain_dbi:.2f} dBi."
    pattern: Any = antenna.co_polar
    if antenna.is_polarised:
        yield "CSV holds only V at one frequency. To use all, name this file itself."
    for plane, width in zip(("azimuth", "elevation"), half_power_widths(pattern), strict=True):
        if width < 2 * math.pi:
            yield f"Half-power width in {plane}: {math.degrees(width):.1f} deg."


def _row(scan: Scan) -> tuple[object, ...]:
    peak = np.abs(scan.s21[scan.done]).max(initial=0)
    return (
        *(scan.position.name, scan.aperture.label, *scan.s21.shape),
        *(f"{value / 1e9:.6g}" for value in scan.frequency_hz[[0, -1]]),
        f"{power_to_db(peak**2):.1f}",
    )


def _directions(scan: Scan) -> Iterable[tuple[str, str]]:
    pointing, axes = scan.pointing, scan.pointing.axes()
    for name, element_m in (("array", pointing.element_m), ("far array", pointing.far_element_m)):
        if element_m is not None:
            spans = zip("xyz", np.ptp(element_m, axis=0) * 1e3, strict=True)
            along = ", ".join(f"{span:.4g} mm in {axis}" for axis, span in spans if span > 1e-6)
            yield name, f"{along}; {spacing_m(element_m) * 1e3:.3g} mm apart"
    if pointing.time_s is not None:
        yield "times", f"{len(np.unique(pointing.time_s)):,} over {np.ptp(pointing.time_s):.4g} s"
    if pointing.element_m is not None and isinstance(scan.geometry.antenna.pattern, OmniPattern):
        del axes["azimuth_rad"]
    for name, angles in axes.items():
        degrees = np.unique(np.round(np.degrees(angles[np.isfinite(angles)]), 6))
        signed = np.sort(wrap_angle(degrees, 360))
        if len(degrees):
            # A sector across 0 is shown in one piece.
            low, high = (signed if 2 * np.ptp(signed) < np.ptp(degrees) else degrees)[[0, -1]]
            span = f"{len(degrees)} from {low:g} to {high:g}" if high > low else f"only {low:g}"
            yield f"{name.removesuffix('_rad').replace('_', ' ')}s", f"{span} deg"
