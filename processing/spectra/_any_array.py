"""Bartlett's beamformer on any array, with true time delays across the band."""

from collections.abc import Iterator

import numpy as np
from scipy import fft

from chansounder import SPEED_OF_LIGHT, InputError
from chansounder._internal import ComplexArray, FloatArray, direction_angles, spherical_wave
from chansounder.processing.spectra._delay import DelayTransform
from chansounder.processing.spectra._direction_grid import DirectionGrid
from chansounder.storage import Scan

# Neighbouring frequencies share a steering vector while it is off by no more than this at the
# array's edge. That leaves ghosts 45 dB down.
_PHASE_ERROR_RAD = 0.03
# A direction that the elements hardly receive is not scaled up into noise.
_LEAST_COVERAGE = 0.25
# Cells over which the delays that are not asked for fade out, so that cutting them does not ring.
_FADE_CELLS = 12
# Steering vectors of 2 MB stay in the processor's cache from one frequency to the next.
_BLOCK_VALUES = 1 << 18


class ArrayBeamformer:
    """Beams of any sweeps taken at one scan's elements, towards each vector of `grid`."""

    def __init__(self, scan: Scan, transform: DelayTransform, distance_m: float) -> None:
        aperture = scan.aperture
        if aperture.layout is None or not aperture.layout.dimensions:
            raise InputError(
                f"Position {scan.position.name!r}, band {scan.band!r} has no array of two or more "
                "elements with their positions. Use `delay_profile`, or measure more."
            )
        self._end, self._transform = aperture.ends[0], transform
        self._reach_m = float(np.linalg.norm(self._end.position_m, axis=1).max())
        if not distance_m > self._reach_m:
            raise InputError("Focus the array beyond its farthest element.")
        self._curvature, self._first_hz = 1 / distance_m, float(scan.frequency_hz[0])
        self.grid = DirectionGrid(aperture.layout, SPEED_OF_LIGHT / scan.frequency_hz[-1])
        facings, self._facing = np.unique(
            [self._end.azimuth_rad, self._end.elevation_rad], axis=1, return_inverse=True
        )
        azimuth, elevation = direction_angles(self.grid.vectors)
        self._gain = self._end.antenna.response(azimuth[:, None], elevation[:, None], *facings)
        coverage = np.abs(self._gain) ** 2 @ np.bincount(self._facing.ravel())
        if not coverage.any():
            raise InputError("The element's pattern is zero on the array's side. Check both.")
        self._gain /= np.maximum(coverage, _LEAST_COVERAGE * coverage.max())[:, None]

    def beam_power(self, sweeps: ComplexArray) -> Iterator[tuple[int, FloatArray]]:
        """Vectors by the transform's delays, in blocks that start at the given vector.

        All at once, those of a large array would take gigabytes.
        """
        spectra, offset_hz, size, first = self._gated(sweeps)
        last = first + len(self._transform.delay_s)
        bins = np.rint(offset_hz * size * self._transform.step_s).astype(int) % size
        for rows, beams in self._beams(spectra, offset_hz):
            padded = np.zeros((beams.shape[1], size), np.complex64)
            padded[:, bins] = beams.T
            responses = fft.ifft(padded, overwrite_x=True)[:, first:last]
            yield rows.start, responses.real**2 + responses.imag**2

    def _gated(self, sweeps: ComplexArray) -> tuple[ComplexArray, FloatArray, int, int]:
        """The sweeps without the delays that are not asked for, which need fewer frequencies.

        Returns frequencies by elements, those frequencies' offsets, the number of delays that
        they transform to, and the place of zero delay among those.
        """
        transform = self._transform
        fade = _FADE_CELLS * transform.oversample
        first = fade + int(np.ceil(self._reach_m / SPEED_OF_LIGHT / transform.step_s))
        size = fft.next_fast_len(len(transform.delay_s) + 2 * first)
        responses = transform.with_profile(sweeps.astype(np.complex64), transform.length)[0]
        if size < transform.length:
            responses = responses.take(np.arange(size) - first, axis=1, mode="wrap")
            edge = np.minimum(np.arange(size), np.arange(size)[::-1]).clip(max=fade) / fade
            responses *= np.sin(np.pi / 2 * edge, dtype=np.float32) ** 2
        else:
            size, first = transform.length, 0
        # Fading widens the band a little, at both ends.
        step_hz = 1 / (size * transform.step_s)
        count = min(
            size, int(transform.offset_hz[-1] / step_hz + 1.5) + 2 * (first and size // fade)
        )
        bins = np.arange(count) - int(count - 1 - transform.offset_hz[-1] / step_hz + 0.5) // 2
        return np.ascontiguousarray(fft.fft(responses)[:, bins].T), bins * step_hz, size, first

    def _beams(
        self, spectra: ComplexArray, offset_hz: FloatArray
    ) -> Iterator[tuple[slice, ComplexArray]]:
        """Blocks of the vectors, each with its beams: frequencies by vectors."""
        wavenumber = 2 * np.pi * (self._first_hz + offset_hz) / SPEED_OF_LIGHT
        step = wavenumber[1] - wavenumber[0]
        width = 1 + int(2 * _PHASE_ERROR_RAD / (step * self._reach_m))
        position_m = self._end.position_m
        squares = np.sum(position_m**2, axis=1, keepdims=True)
        count = max(1, _BLOCK_VALUES // max(len(position_m), 512))
        for rows in (slice(at, at + count) for at in range(0, len(self._gain), count)):
            ahead = position_m @ self.grid.vectors[rows].T
            ratio, extra_m = spherical_wave(ahead, squares, self._curvature)
            weights = _phasors(extra_m * (wavenumber[0] + step * (width - 1) / 2))
            weights *= (self._gain[rows].conj().T[self._facing.ravel()] * ratio).astype(
                np.complex64
            )
            onwards = _phasors(extra_m * step * width)
            beams = np.empty((len(spectra), weights.shape[1]), np.complex64)
            for start in range(0, len(spectra), width):
                np.matmul(spectra[start : start + width], weights, out=beams[start : start + width])
                weights *= onwards
            yield rows, beams


def _phasors(phase: FloatArray) -> ComplexArray:
    single = phase.astype(np.float32)
    return np.cos(single) + 1j * np.sin(single)
