"""What the user chooses of processing and exporting. The docstrings are the flags' help."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, NamedTuple

from chansounder import InputError
from chansounder.processing.estimation import EstimatorSettings

_MOST_TIME_STEPS = 10**6


@dataclass(frozen=True, kw_only=True)
class ProcessSettings:
    """What to compute, and where. The last three do not change the results."""

    estimator: EstimatorSettings = field(default_factory=EstimatorSettings)
    rig: str | Path | None = None
    """A processed session or its results/rig.npz, whose rig is used for the scans that it suits.
    None learns the rig from this session."""
    cluster_method: str = "auto"
    """`auto`, `one-pass`, `threshold`, `kpowermeans` or `cross-band`."""
    track_method: str = "auto"
    """`auto`, `mutual-nearest` or `greedy`."""
    room: str | Path | None = None
    """A room file to compare with, tune and test. None compares with the campaign's simulated
    room, if any."""
    fit_materials: bool = False
    """Tune the campaign's simulated room too."""
    sub_bands: int | None = None
    """Estimate paths in this many sub-bands too, for the frequency-non-stationary model. None
    does so only where the delay profile changes across the band, and 1 never does."""
    detail: Sequence[str] = ()
    """Each position that the report shows in full; by default, a few."""
    threshold_db: float | None = None
    """How far below its peak a delay profile is cut off for the figures taken straight from it.
    None goes down to the noise."""
    snr_db: float = 10.0
    """The SNR at which a matrix's capacity is given."""
    standard: str = "indoor-office"
    """The scenario of 3GPP TR 38.901 that the figures stand beside."""
    workers: int | None = None
    """Local processes. None is one per core, and 0 works in the calling process."""
    scheduler: str | None = None
    """The address of a dask.distributed scheduler, whose workers replace the local ones."""
    force: bool = False
    """Redo even what is up to date."""

    def __post_init__(self) -> None:
        # Imported late: `--help` reads this class.
        from chansounder.processing.statistics._tr38901 import standard_scenario

        detail = (self.detail,) if isinstance(self.detail, str) else tuple(self.detail)
        object.__setattr__(self, "detail", detail)
        standard_scenario(self.standard)
        if self.sub_bands is not None and self.sub_bands < 1:
            raise InputError(f"There cannot be {self.sub_bands} sub-bands. Give 1 or more.")
        if self.threshold_db is not None and not 0 < self.threshold_db < 400:
            raise InputError(
                f"The threshold is {self.threshold_db:g} dB. Give how far below the profile's peak "
                "it lies, as a positive number such as 30."
            )
        if not abs(self.snr_db) <= 200:
            raise InputError(f"The SNR is {self.snr_db:g} dB. Give a level such as 10.")
        if self.workers is not None and self.workers < 0:
            raise InputError(f"There cannot be {self.workers} workers. Give 0 or more.")
        if self.workers is not None and self.scheduler is not None:
            raise InputError("A dask cluster has its own workers. Give --workers or --scheduler.")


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
