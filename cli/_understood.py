"""Saying what an import understood."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

import numpy as np

from chansounder import Aperture
from chansounder._units import power_to_db
from chansounder.cli._console import err, out, print_table

if TYPE_CHECKING:
    from chansounder.storage import Scan

_HEADERS = ("position", "geometry", "sweeps", "points", "from GHz", "to GHz", "peak dB")


def print_account(read: Mapping[str, str], notes: Iterable[str]) -> None:
    for role, names in read.items():
        out.print(f"{role.capitalize()}: {names}")
    for note in notes:
        err.print(f"Note: {note}")


def print_scans(scans: Iterable["Scan"]) -> None:
    """What holds for only some of the scans is said with their positions."""
    rows = []
    facts: dict[tuple[str, str], list[str]] = defaultdict(list)
    for scan in scans:
        rows.append(_row(scan))
        notes = (("note", note) for note in scan.metadata.get("notes", ()))
        for fact in (*scan.metadata.get("read", {}).items(), *_directions(scan), *notes):
            facts[fact].append(scan.position.name)
    print_table(_HEADERS, rows, left=2)
    for (role, text), names in sorted(facts.items(), key=lambda item: item[0][0] == "note"):
        some = f" ({', '.join(names[:3])}{', ...' * (len(names) > 3)})" * (len(names) < len(rows))
        (err if role == "note" else out).print(f"{role.capitalize()}{some}: {text}")


def _row(scan: "Scan") -> tuple[object, ...]:
    peak = np.abs(scan.s21[scan.done]).max(initial=0)
    return (
        *(scan.position.name, Aperture.of(scan.geometry).label, *scan.s21.shape),
        *(f"{value / 1e9:.6g}" for value in scan.frequency_hz[[0, -1]]),
        f"{power_to_db(peak**2):.1f}",
    )


def _directions(scan: "Scan") -> Iterable[tuple[str, str]]:
    for name, angles in scan.pointing.axes().items():
        degrees = np.unique(np.round(np.degrees(angles[np.isfinite(angles)]), 6))
        signed = np.sort((degrees + 180) % 360 - 180)
        if len(degrees):
            # A sector across 0 is shown in one piece.
            low, high = (signed if 2 * np.ptp(signed) < np.ptp(degrees) else degrees)[[0, -1]]
            span = f"{len(degrees)} from {low:g} to {high:g}" if high > low else f"only {low:g}"
            yield f"{name.removesuffix('_rad').replace('_', ' ')}s", f"{span} deg"
