"""What the user chooses of processing. The docstrings are the flags' help."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from chansounder import InputError
from chansounder.processing.estimation import EstimatorSettings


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
