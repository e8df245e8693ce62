"""The Fourier sum between a frequency axis, even or not, and an even grid of delays."""

import numpy as np
from scipy import fft, sparse

from chansounder._internal import ComplexArray, FloatArray

# Gaussian gridding at twofold oversampling, good to -115 dB: Greengard and Lee, SIAM Review 46(3).
_TAPS = np.arange(-6, 8)
_VARIANCE = 1.48


class DelayFourier:
    """Sums sweeps(f) exp(j 2 pi turns(f) n) for `size` whole numbers n, kept at index n % size.

    `turns` is each frequency's offset times the delay step, in ascending order. An even axis whose
    offsets are whole multiples of 1 / size repeats in n, and needs one FFT. Any other does not
    repeat, and n then runs from `first`.
    """

    def __init__(self, turns: FloatArray, size: int, *, even: bool, first: int = 0) -> None:
        self.size, self._points = size, len(turns)
        self._below = -round(turns[0] * size)
        self._gridding = None
        if not even:
            place = 2 * size * turns
            taps = np.floor(place).astype(int)[:, None] + _TAPS
            kernel = np.exp(-((taps - place[:, None]) ** 2) / (2 * _VARIANCE))
            kernel = kernel * np.exp(2j * np.pi * turns * (first + size // 2))[:, None]
            points = np.repeat(np.arange(len(turns)), len(_TAPS))
            self._gridding = sparse.csr_array(
                (kernel.ravel(), (points, taps.ravel() % (2 * size))), (len(turns), 2 * size)
            )
            self._lag = (np.arange(size) - first) % size - size // 2
            self._gain = np.exp(_VARIANCE * (np.pi * self._lag / size) ** 2 / 2)
            self._gain /= np.sqrt(2 * np.pi * _VARIANCE)

    def to_delay(
        self, sweeps: ComplexArray, weights: FloatArray, scratch: ComplexArray | None = None
    ) -> ComplexArray:
        """The weighted sweeps on the grid of delays, in their own precision."""
        if self._gridding is not None:
            grid = fft.ifft((sweeps * weights) @ self._gridding, norm="forward")
            return np.ascontiguousarray(grid[:, self._lag] * self._gain, sweeps.dtype)
        below, weights = self._below, weights.astype(sweeps.real.dtype)
        above, start = self._points - below, self.size - below
        grid = np.empty((len(sweeps), self.size), sweeps.dtype) if scratch is None else scratch
        np.multiply(sweeps[:, :below], weights[:below], out=grid[:, start:])
        np.multiply(sweeps[:, below:], weights[below:], out=grid[:, :above])
        grid[:, above:start] = 0
        return fft.ifft(grid, norm="forward", overwrite_x=True)

    def to_frequency(self, grid: ComplexArray, weights: FloatArray) -> ComplexArray:
        """The sweeps of impulses on the grid: the adjoint of `to_delay`. Overwrites the grid."""
        sweeps = np.empty((len(grid), self._points), grid.dtype)
        if self._gridding is not None:
            padded = np.zeros((len(grid), 2 * self.size), complex)
            padded[:, self._lag] = grid * self._gain
            sweeps[:] = fft.fft(padded) @ self._gridding.conj().T * weights
            return sweeps
        grid, below = fft.fft(grid, overwrite_x=True), self._below
        np.multiply(grid[:, self.size - below :], weights[:below], out=sweeps[:, :below])
        np.multiply(grid[:, : self._points - below], weights[below:], out=sweeps[:, below:])
        return sweeps
