"""What the user chooses of an export. The docstrings are the flags' help."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, NamedTuple

from chansounder import InputError

_MOST_TIME_STEPS = 10**6


class ExportFormat(NamedTuple):
    content: str
    description: str
    suffixes: tuple[str, ...]
    """Of a single file, the usual one first. A name without one is a folder."""


# Of the formats that share a suffix, the first is taken unless another is named.
EXPORT_FORMATS = {
    "npz": ExportFormat("Sweeps", "NumPy", (".npz",)),
    "mat": ExportFormat("Sweeps", "MATLAB", (".mat",)),
    "csv": ExportFormat("Sweeps", "a long CSV table", (".csv",)),
    "touchstone": ExportFormat("Sweeps", "Touchstone, a file for each", (".s2p",)),
    "paths": ExportFormat("Paths", "a CSV table", (".csv",)),
    "qd": ExportFormat("Paths", "NIST Q-D", (".json", ".csv")),
    "cdl": ExportFormat("Paths", "a clustered delay line", (".csv", ".json", ".mat")),
    "ns3": ExportFormat("Paths", "a scenario folder for ns-3", ()),
    "sionna": ExportFormat("Paths", "arrays for Sionna", (".npz",)),
    "quadriga": ExportFormat("Paths", "QuaDRiGa's HDF5", (".h5", ".hdf5")),
    "archive": ExportFormat("A whole session", "a compressed archive", (".zip",)),
}
"""What `export_data` writes, by name: its `content`, a `description`, and its files' `suffixes`."""


@dataclass(frozen=True, kw_only=True)
class ExportOptions:
    """Which part of the source is written, and how."""

    position: str | None = None
    """Only this position, and not all."""
    band: str | None = None
    """Only this band, and not all."""
    raw: bool = False
    """Sweeps as measured, uncalibrated."""
    frequency_hz: float | None = None
    """The carrier, for ns3, sionna and quadriga. A session knows its own."""
    paths_only: bool = False
    """Leave out the dense multipath, which is otherwise written as rays."""
    seed: int = 0
    """Of those rays."""
    scanned_end: Literal["rx", "tx"] | None = None
    """The end that a path table's plain angles belong to, if not rx. A session knows its own."""
    rx_array: str | Path | None = None
    """For sionna and quadriga: rows x columns such as 2x4, 2x4x2 with V and H, or a TOML file."""
    tx_array: str | Path | None = None
    """Likewise."""
    time_steps: int = 1
    """For sionna and quadriga: at how many moments the coefficients are given."""
    time_step_s: float = 1e-3
    """Between those moments."""

    def __post_init__(self) -> None:
        if self.seed < 0:
            raise InputError(f"The seed is {self.seed}. Give 0 or more.")
        if not (1 <= self.time_steps <= _MOST_TIME_STEPS and 0 < self.time_step_s < math.inf):
            raise InputError(
                f"Give --time-steps from 1 to {_MOST_TIME_STEPS}, and a positive --time-step-s."
            )
        if self.scanned_end not in (None, "rx", "tx"):
            raise InputError("Give --scanned-end as rx or tx.")

    def includes(self, position: str, band: str) -> bool:
        """Whether a scan is among those chosen.

        Args:
            position: Its position's name.
            band: Its band's.

        Returns:
            True if it would be written.
        """
        return self.position in (None, position) and self.band in (None, band)
