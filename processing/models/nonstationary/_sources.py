"""What a model can be fitted to."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from chansounder import InputError, PathTable
from chansounder.storage import Scan, Session, open_session

Measured = Session | Scan | Sequence[Scan] | str | Path
Source = Measured | PathTable


def scans_of(source: Measured) -> Iterator[Scan]:
    """The scans, read one at a time. They must share a band; those never begun are left out."""
    if isinstance(source, Session | str | Path):
        source = open_session(source).scans
    bands: set[str] = set()
    for scan in [source] if isinstance(source, Scan) else source:
        if scan.done.any():
            bands.add(scan.band)
            require_one_band(bands)
            yield scan
    if not bands:
        raise InputError("There is no measured scan to fit a model to. Measure or import one.")


def require_one_band(bands: set[str]) -> None:
    if len(bands) > 1:
        names = " and ".join(repr(name) for name in sorted(bands))
        raise InputError(f"A model describes one band, and here are {names}. Pick one of them.")
