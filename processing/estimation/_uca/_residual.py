"""The paths found so far, and what they leave of the measurement."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from chansounder._arrays import ComplexArray, FloatArray
from chansounder.processing.estimation._uca import _kernels
from chansounder.processing.estimation._uca._array import Array, Path
from chansounder.processing.estimation._uca._gridding import DelayGrid

Reader = Callable[[FloatArray], FloatArray]
"""Turns tracks into a signal's readings along them."""

# Cells beyond which a change is not felt until the next refresh: its sidelobes are 35 dB down.
_REACH = 16


class Residual:
    """The measurement minus `paths`.

    `refresh` subtracts every path exactly, at the price of two FFTs per element. Between
    refreshes, the paths that came and went are kept in a list and applied in closed form.
    """

    def __init__(self, array: Array, data: ComplexArray) -> None:
        self.array = array
        self.data = data
        self.errors: FloatArray = np.zeros((array.elements, 2))
        """The phase and angle errors of each element that have been corrected, in radians."""
        self.response = np.ones(array.points, complex)
        """The frequency response that has been divided out."""
        self.grid = DelayGrid(array.elements, array.points)
        self._paths: dict[Path, None] = {}
        self._slots: dict[Path, int] = {}
        self._tracks = np.empty((64, _kernels.TRACK_ROWS, array.elements))
        self._amplitudes = np.zeros(64, complex)
        self._anchors = np.zeros(64)
        self._free: list[int] = list(range(64))
        self.samples = self.grid.load(data, self._tracks[:0], self._amplitudes[:0])
        """The residual at the last refresh, elements by frequencies."""

    @property
    def paths(self) -> list[Path]:
        return list(self._paths)

    def __len__(self) -> int:
        return len(self._paths)

    def __contains__(self, path: Path) -> bool:
        return path in self._paths

    def refresh(self) -> None:
        paths = self.paths
        tracks = np.array([path.track for path in paths]) if paths else self._tracks[:0]
        amplitudes = np.array([path.amplitude for path in paths], complex)
        self.samples = self.grid.load(self.data, tracks, amplitudes)
        self._slots.clear()
        self._amplitudes[:] = 0
        self._free = list(range(len(self._amplitudes)))

    def uncorrected(self) -> ComplexArray:
        """The measurement minus the paths as it saw them: elements by frequencies."""
        self.refresh()
        turned = self.samples * np.exp(1j * self.errors[:, :1]).astype(np.complex64)
        turned *= self.response.astype(np.complex64)
        return turned

    def equalise(self, response: ComplexArray) -> None:
        """Divide a further frequency response out of the measurement."""
        mean = np.mean(self.response * response)
        self.response = self.response * response / mean
        self.data = self.data * (mean / response).astype(np.complex64)
        self.refresh()

    def correct(self, errors: FloatArray) -> None:
        """Take these as the elements' errors, in place of the former ones."""
        phase, angle = (errors - self.errors).T
        self.errors = errors
        self.data = self.data * np.exp(-1j * phase).astype(np.complex64)[:, None]
        self.array = replace(self.array, angle_rad=self.array.angle_rad + angle)
        self._paths = {self.array.path(old.place, old.amplitude, old): None for old in self._paths}
        self.refresh()

    def add(self, paths: Sequence[Path]) -> None:
        for path in paths:
            self._paths[path] = None
            self._note(path, path.amplitude)

    def remove(self, paths: Sequence[Path]) -> None:
        for path in paths:
            del self._paths[path]
            self._note(path, -path.amplitude)

    def near(self, first: float, last: float) -> Reader:
        """A reader of the residual between two delays, valid until the paths next change."""
        reach = (last - first) / 2 + 2 * self.array.radius + _REACH
        close = self.array.apart(self._anchors, (first + last) / 2) < reach
        sources = (self._tracks, self._amplitudes, np.flatnonzero(close & (self._amplitudes != 0)))

        def read(tracks: FloatArray) -> FloatArray:
            readings = self.grid.read(tracks)
            _kernels.subtract(tracks, sources, float(self.array.points), readings)
            return readings

        return read

    def around(self, paths: Sequence[Path]) -> Reader:
        """A reader of the residual near these paths."""
        start, points = paths[0].anchor, self.array.points
        offsets = [(path.anchor - start + points / 2) % points - points / 2 for path in paths]
        return self.near(start + min(offsets), start + max(offsets))

    def _note(self, path: Path, amplitude: complex) -> None:
        """List a change that the grid does not hold yet, or cancel the opposite one."""
        if path in self._slots:
            slot = self._slots.pop(path)
            self._amplitudes[slot] = 0
            self._free.append(slot)
            return
        if not self._free:
            self._free = list(range(len(self._tracks), 2 * len(self._tracks)))
            self._tracks = np.concatenate([self._tracks, np.empty_like(self._tracks)])
            self._amplitudes = np.pad(self._amplitudes, (0, len(self._amplitudes)))
            self._anchors = np.pad(self._anchors, (0, len(self._anchors)))
        slot = self._slots[path] = self._free.pop()
        self._tracks[slot], self._amplitudes[slot] = path.track, amplitude
        self._anchors[slot] = path.anchor
