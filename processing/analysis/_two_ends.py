"""What only a matrix or a scan over time gives, reduced to what the report shows."""

from dataclasses import dataclass, replace

import numpy as np

from chansounder import InputError
from chansounder._internal import ComplexArray
from chansounder.processing.analysis._drawing import Drawing
from chansounder.processing.analysis._pictures._scan import doppler_picture
from chansounder.processing.estimation import Estimate
from chansounder.processing.statistics._dense import channel_of
from chansounder.processing.statistics._fading import Fading, find_fades
from chansounder.processing.statistics._mimo import MimoFigures, matrix_rows, mimo_figures
from chansounder.storage import Scan

# A mean over so many repeats or moments, at every frequency, is steady.
_MOST_MATRICES = 256
# A panel of the report has no pixels for more.
MOST_PORTS = 256


@dataclass(eq=False)
class ScanMatrix:
    figures: dict[str, MimoFigures]
    """By "Measured" and, where there are any, "From the paths"."""


@dataclass(eq=False)
class ScanOverTime:
    fading: Fading | None = None
    doppler: Drawing | None = None
    doppler_spread_hz: float = np.nan
    refusal: str = ""


def analyse_matrix(scan: Scan, estimate: Estimate | None) -> ScanMatrix | None:
    """`scan` is calibrated, and as it was stated."""
    if scan.magnitude_only or (table := matrix_rows(scan)) is None or not scan.s21.any():
        return None
    table = table[:: -(-len(table) // _MOST_MATRICES)]
    sweeps = {"Measured": scan.s21[table]}
    if estimate and estimate.paths:
        channel, left = channel_of(scan, estimate)
        sweeps["From the paths"] = channel.s21[table] - left[table]
    return ScanMatrix({name: _shown(np.moveaxis(own, -1, 1)) for name, own in sweeps.items()})


def _shown(matrix: ComplexArray) -> MimoFigures:
    found, ports = mimo_figures(matrix), np.s_[:MOST_PORTS, :MOST_PORTS]
    rx, tx = found.rx_correlation[ports], found.tx_correlation[ports]
    return replace(found, rx_correlation=rx, tx_correlation=tx)


def analyse_time(scan: Scan, estimate: Estimate | None) -> ScanOverTime | None:
    """Leakage would fill a fade, and the opposite sign convention reverse every shift."""
    if scan.pointing.time_s is None:
        return None
    found, channel = ScanOverTime(), channel_of(scan, estimate)[0]
    try:
        found.fading = find_fades(channel)
        if not scan.magnitude_only:
            found.doppler, found.doppler_spread_hz = doppler_picture(channel)
    except InputError as error:
        found.refusal = str(error)
    return found
