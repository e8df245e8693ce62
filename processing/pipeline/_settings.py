"""The settings of `process`."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from chansounder import InputError
from chansounder.processing.estimation import EstimatorSettings


@dataclass(frozen=True, kw_only=True)
class ProcessSettings:
    """What to compute, and where. The last three do not change the results."""

    estimator: EstimatorSettings = field(default_factory=EstimatorSettings)
    cluster_method: str = "auto"
    track_method: str = "auto"
    room: str | Path | None = None
    """A room file to trace and compare with. None takes the campaign's simulated room, if any."""
    fit_materials: bool = False
    """Fit the room's reflection losses to the measurement."""
    sub_bands: int | None = None
    """Estimate paths in this many sub-bands too, for the frequency-non-stationary model. None
    does so only where the delay profile changes across the band, and 1 never does."""
    detail: Sequence[str] = ()
    """The positions that the report shows in full. By default it chooses a few."""
    threshold_db: float | None = None
    """How far below its peak a delay profile is cut off for the figures taken straight from it.
    None goes down to the noise."""
    workers: int | None = None
    """Local processes. None is one per core, and 0 works in the calling process."""
    scheduler: str | None = None
    """The address of a dask.distributed scheduler, whose workers replace the local ones."""
    force: bool = False
    """Redo even what is up to date."""

    def __post_init__(self) -> None:
        detail = (self.detail,) if isinstance(self.detail, str) else tuple(self.detail)
        object.__setattr__(self, "detail", detail)
        if self.sub_bands is not None and self.sub_bands < 1:
            raise InputError(f"There cannot be {self.sub_bands} sub-bands. Give 1 or more.")
        if self.threshold_db is not None and not 0 < self.threshold_db < 400:
            raise InputError(
                f"The threshold is {self.threshold_db:g} dB. Give how far below the profile's peak "
                "it lies, as a positive number such as 30."
            )
        if self.workers is not None and self.workers < 0:
            raise InputError(f"There cannot be {self.workers} workers. Give 0 or more.")
        if self.workers is not None and self.scheduler is not None:
            raise InputError("A dask cluster has its own workers. Give --workers or --scheduler.")
