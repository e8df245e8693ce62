"""The paths that the search holds.

A path's *parameters* are its delay in cells, and then its direction in the coordinates of the
aperture's direction space.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from chansounder._internal import ComplexArray, FloatArray
from chansounder.processing.estimation._model._products import IMAG, REAL

DELAY, AZIMUTH, COS_ELEVATION, CURVATURE = range(4)

Shares = FloatArray | ComplexArray


@dataclass(frozen=True, eq=False)
class Rays:
    """Complex weights and delays: one per sweep, or rays by sweeps."""

    weights: ComplexArray = field(repr=False)
    delays: FloatArray = field(repr=False)


@dataclass(frozen=True, eq=False)
class Path(Rays):
    """One path. Two are equal only if they are the same object."""

    parameters: FloatArray
    amplitude: ComplexArray
    """One value, or one per sweep where the steering has several columns."""
    energy: float
    """Its power, summed over the sweeps."""
    blockage: Shares | None = field(default=None, repr=False)
    """The share of its amplitude that reaches each sweep, where a shadow or a fade varies it."""

    @cached_property
    def delay(self) -> float:
        return float(self.parameters[DELAY])


def weights_of(atoms: FloatArray) -> ComplexArray:
    return atoms[..., REAL, :] + 1j * atoms[..., IMAG, :]


def energy_of(values: ComplexArray) -> float:
    return float(np.vdot(values, values).real)


def parameters_of(paths: Sequence[Path]) -> FloatArray:
    return np.array([path.parameters for path in paths])


def energies_of(paths: Sequence[Path]) -> FloatArray:
    return np.array([path.energy for path in paths])


def strongest_first(paths: Sequence[Path]) -> list[Path]:
    return sorted(paths, key=lambda path: -path.energy)
