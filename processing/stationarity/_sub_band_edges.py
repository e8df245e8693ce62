"""Cutting a band into sub-bands of equal width."""

from itertools import pairwise
from numbers import Integral

import numpy as np

from chansounder import Band, InputError
from chansounder._internal import FloatArray
from chansounder.storage import Scan

# Fewer leave no delay profile to speak of.
FEWEST_POINTS = 8


def sub_band_edges(band: Band, count: int) -> FloatArray:
    """`count` + 1 edges. The last lies 1 Hz above the band, since upper edges are excluded."""
    edges_hz = np.linspace(band.start_hz, band.stop_hz, count + 1)
    edges_hz[-1] += 1.0
    return edges_hz


def sub_band_columns(scan: Scan, count: int) -> list[slice]:
    """The frequencies of each sub-band."""
    if not isinstance(count, Integral) or count < 1:
        raise InputError(f"The number of sub-bands must be a whole number from 1 up; got {count}.")
    points = len(scan.frequency_hz)
    if count * FEWEST_POINTS <= points:
        starts = np.searchsorted(scan.frequency_hz, sub_band_edges(scan.frequency_band, count))
        if np.diff(starts).min() >= FEWEST_POINTS:
            return [slice(low, high) for low, high in pairwise(starts)]
    raise InputError(
        f"Band {scan.band!r} has {points} points, and each of {count} sub-bands needs at least "
        f"{FEWEST_POINTS}. Ask for fewer sub-bands."
    )
