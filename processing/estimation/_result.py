"""What every estimator returns."""

from dataclasses import dataclass, field

import numpy as np

from chansounder import PathTable
from chansounder._arrays import ComplexArray


@dataclass(frozen=True)
class DiffuseTail:
    """Power that no discrete path explains, falling as exp(-(delay - onset) / decay)."""

    onset_s: float
    decay_s: float
    power_db: float
    """Its total power, on the scale of the paths' `power_db`."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimate:
    """The paths found in one scan, strongest first, with their standard errors as columns."""

    paths: PathTable
    method: str
    noise_db: float
    """Noise power in one sample of the calibrated response."""
    explained: float
    """The share of the measured power, noise included, that the paths account for."""
    residual: ComplexArray = field(repr=False)
    """The calibrated response minus the paths: one row per sweep of `calibrate(scan)`."""
    diffuse: DiffuseTail | None = None
    radius_m: float | None = None
    """The radius or phase-centre offset, where it was refined from the data."""
    notes: tuple[str, ...] = ()
    """What the user should know about this result, in sentences."""


def explained_share(measured: ComplexArray, residual: ComplexArray) -> float:
    total = np.vdot(measured, measured).real
    return float(1 - np.vdot(residual, residual).real / total) if total else 0.0
