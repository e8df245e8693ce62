"""The paths found so far, and what they leave of the measurement."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from chansounder._internal import ComplexArray, FloatArray
from chansounder.processing.estimation._model._band import FitBand
from chansounder.processing.estimation._model._gridding import TAP_TABLE, interpolate, spread
from chansounder.processing.estimation._model._path import Path, Rays
from chansounder.processing.estimation._model._products import add_rays
from chansounder.processing.estimation._model._steering import Steering

Reader = Callable[[FloatArray], ComplexArray]
"""From delays, rays by sweeps, to a signal's matched-filter outputs and their slopes there."""

# Cells beyond which a change is not felt until the next `load`: its side lobes are 24 dB down.
_REACH = 5
# Applying one change at one delay costs about a third of what one sample of an FFT does.
_READS_PER_SAMPLE = 3


class _ByDelay:
    """Paths with a sign each, in bins of delay."""

    def __init__(self, band: FitBand) -> None:
        self._count = max(int(band.period // 2), 1)
        self._width = band.period / self._count
        self._bins: dict[int, dict[Path, int]] = defaultdict(dict)

    def change(self, path: Path, sign: int) -> None:
        members = self._bins[int(path.delay // self._width) % self._count]
        if members.pop(path, None) is None:
            members[path] = sign

    def near(self, delay: float, reach: float) -> dict[Path, int]:
        first, last = int((delay - reach) // self._width), int((delay + reach) // self._width)
        found: dict[Path, int] = {}
        for index in range(first, min(last + 1, first + self._count)):
            found.update(self._bins.get(index % self._count, ()))
        return found


class Residual:
    """The measurement minus `paths`, ready to be matched at any delay in any sweep.

    `load` takes the exact difference, at the price of one FFT per sweep. Until the next, the paths
    that came and went are kept in a list and applied in closed form.
    """

    def __init__(self, steering: Steering) -> None:
        self.steering = steering
        self._paths: dict[Path, None] = {}
        self._present = _ByDelay(steering.band)
        self._changes = _ByDelay(steering.band)
        self.grid: ComplexArray = np.empty(
            (steering.rows, steering.band.fourier.size), np.complex64
        )

    @property
    def paths(self) -> list[Path]:
        return list(self._paths)

    def __len__(self) -> int:
        return len(self._paths)

    def __contains__(self, path: Path) -> bool:
        return path in self._paths

    def load(self, samples: ComplexArray) -> None:
        """Take these sweeps as the measurement minus the present paths."""
        band = self.steering.band
        self.samples = samples
        self.grid = band.fourier.to_delay(samples, band.weights * band.deapodisation, self.grid)
        self._changes, self._reads = _ByDelay(band), 0

    def _take_in_changes(self) -> None:
        """Once they have cost as much as a `load`. Readers that exist keep the old grid."""
        changes = self._changes.near(0, self.steering.band.period).items()
        rays = [Rays(sign * path.weights, path.delays) for path, sign in changes]
        self.grid = np.empty_like(self.grid)
        self.load(self.samples + sum_rays(self.steering, rays, self.grid))

    def replace(
        self, old: Iterable[Path], new: Iterable[Path] = (), *, quietly: bool = False
    ) -> None:
        """`quietly` leaves a negligible change out of the readers until the next `load`."""
        for sign, paths in ((1, old), (-1, new)):
            for path in paths:
                if sign > 0:
                    del self._paths[path]
                else:
                    self._paths[path] = None
                self._present.change(path, sign)
                if not quietly:
                    self._changes.change(path, sign)

    def reset(self, steering: Steering, paths: Sequence[Path]) -> None:
        """Take other paths, in another model. It must then be loaded."""
        self.replace(self.paths, paths, quietly=True)
        self.steering = steering

    def near(self, delay: float, reach: float) -> list[Path]:
        """The paths within this many cells."""
        period = self.steering.band.period
        found = self._present.near(delay, reach)
        return [path for path in found if (path.delay - delay + reach) % period <= 2 * reach]

    def reader(
        self, delay: float, restored: Sequence[Rays] = (), without: Sequence[Rays] = ()
    ) -> Reader:
        """A reader near this delay, with some paths put back and others taken out."""
        if self._reads > _READS_PER_SAMPLE * self.grid.shape[1]:
            self._take_in_changes()
        signs: dict[Rays, int] = {}
        grid, band = self.grid, self.steering.band
        reach = band.period if band.far_reaching else _REACH + self.steering.radius
        signs.update(self._changes.near(delay, reach).items())
        pending = len(signs)
        for sign, paths in ((1, restored), (-1, without)):
            for path in paths:
                signs[path] = signs.get(path, 0) + sign
        listed = [(sign * rays.weights, rays.delays) for rays, sign in signs.items() if sign]
        changes = np.array([ray[0] for ray in listed]), np.array([ray[1] for ray in listed])

        def read(delays: FloatArray) -> ComplexArray:
            outputs = read_grid(band, grid, delays)
            self._reads += pending * len(delays)
            if listed:
                add_rays(delays, changes, band.lags, outputs)
            return outputs

        return read

    def without(self, paths: Sequence[Path]) -> Reader:
        """A reader of the signal that these paths explain: the residual with them put back."""
        return self.reader(paths[0].delay, paths)


def read_grid(band: FitBand, grid: ComplexArray, delays: FloatArray) -> ComplexArray:
    outputs = np.empty((len(delays), 2, delays.shape[1]), complex)
    interpolate(grid, delays, band.per_cell, TAP_TABLE, outputs)
    return outputs


def sum_rays(
    steering: Steering, rays: Sequence[Rays], grid: ComplexArray | None = None
) -> ComplexArray:
    """The sweeps that these rays make, in single precision. A `grid` is used as scratch space."""
    band = steering.band
    if not rays:
        return np.zeros((steering.rows, len(band.offset)), np.complex64)
    grid = np.empty((steering.rows, band.fourier.size), np.complex64) if grid is None else grid
    grid.fill(0)
    weights, delays = np.vstack([r.weights for r in rays]), np.vstack([r.delays for r in rays])
    spread(weights, delays * band.per_cell, TAP_TABLE, grid)
    return band.fourier.to_frequency(grid, band.deapodisation)
