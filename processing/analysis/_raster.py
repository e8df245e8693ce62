"""Power images made small enough to keep for every scan, without losing their peaks."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from chansounder._internal import FloatArray, power_to_db

# Finer than a colour scale shows, and 127 dB fit in a byte.
_STEP_DB = 0.5
_BLANK = 255


def onto_cells(
    centres: FloatArray, values: FloatArray, edges: FloatArray, *, period: float | None = None
) -> FloatArray:
    """Rows of `values` on new cells: the largest within a cell, else a near one, else NaN."""
    rows = np.argsort(centres, kind="stable")
    places = centres[rows]
    gaps = np.diff(places)
    gaps = gaps[gaps > 0.1 * (edges[1] - edges[0])]
    # Uneven steps are bridged, and one missing row still leaves a gap.
    reach = 0.8 * float(np.median(gaps) if len(gaps) else edges[1] - edges[0])
    if period is not None:
        places, rows = np.concatenate([places - period, places, places + period]), np.tile(rows, 3)
    middles = (edges[:-1] + edges[1:]) / 2
    nearest = np.searchsorted((places[:-1] + places[1:]) / 2, middles)
    cells = values[rows[nearest]].astype(np.float32)
    cells[np.abs(places[nearest] - middles) > reach] = np.nan
    bounds = np.searchsorted(places, edges)
    for offset in range(np.diff(bounds).max()):
        filled = np.flatnonzero(np.diff(bounds) > offset)
        cells[filled] = np.fmax(cells[filled], values[rows[bounds[filled] + offset]])
    return cells


def pack(power: FloatArray, top_db: float) -> NDArray[np.uint8]:
    """One byte a cell: half-decibels below `top_db`."""
    steps = np.clip(np.rint((top_db - power_to_db(power)) / _STEP_DB), 0, _BLANK - 1)
    return np.nan_to_num(steps, nan=_BLANK).astype(np.uint8)


def unpack_db(steps: NDArray[Any], top_db: float) -> FloatArray:
    return np.where(steps == _BLANK, np.nan, top_db - _STEP_DB * steps)
