"""Rigs in a file, which may come from anyone."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np

from chansounder import InputError
from chansounder.processing.analysis._records import read_record, write_records
from chansounder.processing.estimation import Rig
from chansounder.processing.pipeline._results import LastRun
from chansounder.storage import Session

RIG_NAME = "rig.npz"
_AXES = {"azimuth", "departure_azimuth", "x", "y", "z", "far_x", "far_y", "far_z"}
# Far beyond what is ever learned. They bound the size of a pattern's table.
_MOST_STRETCH, _MOST_LOBES = 10, 1000


@dataclass(frozen=True)
class StoredRigs:
    """Its name and its fields are the file's format."""

    rigs: tuple[Rig, ...]
    format_version: Literal[1] = 1


def save_rigs(path: str | Path, rigs: Iterable[Rig]) -> None:
    """Write rigs to a file that serves as `--rig`.

    Args:
        path: A new file, usually ending in .npz.
        rigs: From `learn_rigs`, or a session's results.
    """
    write_records(Path(path), StoredRigs(tuple(rigs)), overwrite=False)


def load_rigs(source: str | Path) -> tuple[Rig, ...]:
    """Read rigs, to give to `estimate_paths`.

    Args:
        source: A file from `save_rigs`, a session's `results/rig.npz`, or that session's folder.

    Returns:
        A rig for each band and set-up.
    """
    path, remedy = Path(source), "Name a session that was processed, or its results/rig.npz."
    if path.is_dir():
        path = LastRun.read(Session(path)).file(Session(path), RIG_NAME) or path
    if not path.is_file():
        raise InputError(f"There is no rig at {path}. {remedy}")
    if (stored := read_record(path.resolve(), StoredRigs)) is None:
        raise InputError(f"{path} is no rig file, is damaged, or is of a later release. {remedy}")
    if fault := next((fault for rig in stored.rigs for fault in _faults(rig)), None):
        raise InputError(f"{path} is damaged: a rig's {fault} is impossible. Learn it again.")
    return stored.rigs


def _faults(rig: Rig) -> Iterator[str]:
    """What the types allow, and the estimator cannot use."""
    if rig.response is not None and not (_finite(rig.response, 1, "fc") and rig.response.all()):
        yield "response"
    if rig.radius_m is not None and not 0 < rig.radius_m < np.inf:
        yield "radius"
    if not _AXES.issuperset(rig.mirrored):
        yield "reversed axis"
    if not _finite(rig.echo_delays_s):
        yield "echo"
    for own in rig.antennas:
        lobes = np.zeros((1, 1)) if own.lobes is None else own.lobes
        shaped = _finite(lobes, 2, "fc") and lobes.size and max(lobes.shape) <= _MOST_LOBES
        sized = 1 / _MOST_STRETCH < own.stretch < _MOST_STRETCH
        if not (shaped and sized and _finite([own.ahead_m, *own.aperture])):
            yield "antenna"
    if (mast := rig.mast) is not None:
        # Imported late: it loads numba.
        from chansounder.processing.estimation._rig._mast import _SHAPES

        placed = _finite(mast.offset_m) and len(mast.offset_m) == 2
        known = mast.shape in range(len(_SHAPES))
        if not (placed and known and _finite([mast.delay_s, mast.gain, mast.phase_rad])):
            yield "mast"


def _finite(values: Any, dimensions: int = 1, kinds: str = "f") -> bool:
    values = np.asarray(values)
    return values.ndim == dimensions and values.dtype.kind in kinds and np.isfinite(values).all()
