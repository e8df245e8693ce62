"""Bartlett's beamformer on any array, with true time delays across the band."""

from collections.abc import Iterator

import numpy as np
from scipy import fft
from scipy.spatial import KDTree

from chansounder import SPEED_OF_LIGHT, InputError
from chansounder._internal import (
    ComplexArray,
    End,
    FloatArray,
    IntArray,
    Layout,
    direction_angles,
    spherical_wave,
    unit_vectors,
)
from chansounder.processing.spectra._delay import DelayTransform

# Steps from a beam's peak to its first null. A peak midway between two reads 0.4 dB low.
_STEPS_PER_LOBE = 3
# The widest step in a direction's cosine, by the array's dimensions, that still draws smoothly.
_COARSEST = {1: 0.005, 2: 0.03, 3: 0.04}
# Enough for a plane 80 wavelengths wide, or a volume of 40.
_MOST_DIRECTIONS = 200_000
DEGREES, _ELEVATION_RAD = np.radians(np.arange(360.0)), np.radians(np.arange(-90.0, 91))
# Neighbouring frequencies share a steering vector while it is off by no more than this at the
# array's edge. That leaves ghosts 45 dB down.
_PHASE_ERROR_RAD = 0.03
# A direction that the elements hardly receive is not scaled up into noise.
LEAST_COVERAGE = 0.25
# Cells over which the delays that are not asked for fade out, so that cutting them does not ring.
_FADE_CELLS = 12
# Steering vectors of 2 MB stay in the processor's cache from one frequency to the next.
_BLOCK_VALUES = 1 << 18


def count_directions(layout: Layout, wavelength_m: float) -> float:
    steps = _steps(layout, wavelength_m)
    return float((2, np.pi, 4 * np.pi)[len(steps) - 1] / np.prod(steps[:2]))


def _steps(layout: Layout, wavelength_m: float) -> FloatArray:
    length_m = layout.length_m if layout.dimensions < 3 else np.full(3, layout.length_m.max())
    return np.minimum(wavelength_m / (_STEPS_PER_LOBE * length_m), _COARSEST[layout.dimensions])


class DirectionGrid:
    """Even in the cosines along the array's axes, in which a beam is equally wide everywhere."""

    def __init__(self, layout: Layout, wavelength_m: float) -> None:
        if (count := count_directions(layout, wavelength_m)) > _MOST_DIRECTIONS:
            raise InputError(
                f"This array is {layout.length_m.max() / wavelength_m:,.0f} wavelengths wide, too "
                "wide for a spectrum of all directions. Take a part of it with `Scan.select`."
            )
        self._layout, steps = layout, _steps(layout, wavelength_m)
        if layout.dimensions == 3:
            turns = np.arange(count := round(count))  # A Fibonacci lattice.
            height = np.arcsin(1 - (2 * turns + 1) / count)
            self.vectors = unit_vectors(turns * np.pi * (3 - np.sqrt(5)), height)
        else:
            sides = [np.linspace(-1, 1, 2 * int(np.ceil(1 / step)) + 1) for step in steps]
            cosines = np.stack(np.meshgrid(*sides), axis=-1).reshape(-1, len(sides))
            inside = np.linalg.norm(cosines, axis=1) < 1 + steps.min() / 2
            self.vectors = layout.directions(cosines[inside])
        self._tree = KDTree(self.vectors @ layout.axes.T)
        self._degrees = unit_vectors(DEGREES[:, None], _ELEVATION_RAD)
        side = np.zeros(3) if layout.side is None else layout.side
        self._reported = self._degrees @ side >= -1e-9
        # A long line resolves more than whole degrees.
        self._per_degree = int(np.ceil(np.radians(1) / steps[0] / 2)) if len(steps) == 1 else 1

    def map(self, power: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Whole degrees of azimuth and elevation, with the nearest vector's power or NaN."""
        nearest = np.where(self._reported, self._nearest(self._degrees), -1)
        return DEGREES.copy(), _ELEVATION_RAD.copy(), np.append(power, np.nan)[nearest]

    def rows(self, axis: str) -> tuple[FloatArray, IntArray, IntArray]:
        """Even steps of azimuth or elevation, and pairs of a step and a vector it stands for."""
        if self._layout.dimensions == 1:
            turn = np.linspace(0, np.pi, 360 * self._per_degree + 1)
            samples = self._layout.directions(np.cos(turn)[:, None])
        else:
            samples = self._degrees[self._reported]
        samples = np.vstack([samples, self.vectors])
        if axis == "azimuth":  # Straight up has none.
            samples = samples[np.abs(samples[:, 2]) < 1 - 1e-9]
        degrees = np.degrees(direction_angles(samples)[axis != "azimuth"])
        row = np.rint(degrees * self._per_degree).astype(int)
        row = row % (360 * self._per_degree) if axis == "azimuth" else row
        pairs = np.unique(row * len(self.vectors) + self._nearest(samples))
        row, vector = np.divmod(pairs, len(self.vectors))
        steps, row = np.unique(row, return_inverse=True)
        return np.radians(steps / self._per_degree), row, vector

    def _nearest(self, vectors: FloatArray) -> IntArray:
        return self._tree.query(vectors @ self._layout.axes.T)[1]


class ArrayBeamformer:
    """Beams of any sweeps taken at these elements, towards each of the unit `vectors`."""

    def __init__(
        self, end: End, vectors: FloatArray, transform: DelayTransform, distance_m: float
    ) -> None:
        self._position_m, self._vectors, self._transform = end.position_m, vectors, transform
        self._reach_m = float(np.linalg.norm(end.position_m, axis=1).max())
        if not distance_m > self._reach_m:
            raise InputError("Focus the array beyond its farthest element.")
        self._curvature = 1 / distance_m
        angles = end.azimuth_rad, end.elevation_rad
        facings, self._facing = np.unique(angles, axis=1, return_inverse=True)
        self._gain = end.antenna.response(*direction_angles(vectors[:, None]), *facings)
        coverage = np.abs(self._gain) ** 2 @ np.bincount(self._facing.ravel())
        if not coverage.any():
            raise InputError("The element's pattern is zero on the array's side. Check both.")
        self._gain /= np.maximum(coverage, LEAST_COVERAGE * coverage.max())[:, None]

    def band_power(self, sweeps: ComplexArray) -> FloatArray:
        """Each vector's mean over the band, by Parseval's theorem."""
        sums = np.hstack([power.sum(axis=1, dtype=float) for _, power in self.beam_power(sweeps)])
        return sums / (self._transform.length * np.sum(self._transform.weights**2))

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
        band = transform.offset_hz[-1] / step_hz
        count = min(size, int(band + 1.5) + 2 * (first and size // fade))
        bins = np.arange(count) - int(count - 1 - band + 0.5) // 2
        return np.ascontiguousarray(fft.fft(responses)[:, bins].T), bins * step_hz, size, first

    def _beams(
        self, spectra: ComplexArray, offset_hz: FloatArray
    ) -> Iterator[tuple[slice, ComplexArray]]:
        """Blocks of the vectors, each with its beams: frequencies by vectors."""
        wavenumber = 2 * np.pi * (self._transform.first_hz + offset_hz) / SPEED_OF_LIGHT
        step = wavenumber[1] - wavenumber[0]
        width = 1 + int(2 * _PHASE_ERROR_RAD / (step * self._reach_m))
        squares = np.sum(self._position_m**2, axis=1, keepdims=True)
        count = max(1, _BLOCK_VALUES // max(len(squares), 512))
        for rows in (slice(at, at + count) for at in range(0, len(self._gain), count)):
            ahead = self._position_m @ self._vectors[rows].T
            ratio, extra_m = spherical_wave(ahead, squares, self._curvature)
            weights = phasors(extra_m * (wavenumber[0] + step * (width - 1) / 2))
            weights *= np.complex64(self._gain[rows].conj().T[self._facing.ravel()] * ratio)
            onwards = phasors(extra_m * step * width)
            beams = np.empty((len(spectra), weights.shape[1]), np.complex64)
            for start in range(0, len(spectra), width):
                np.matmul(spectra[start : start + width], weights, out=beams[start : start + width])
                weights *= onwards
            yield rows, beams


def phasors(phase: FloatArray) -> ComplexArray:
    single = phase.astype(np.float32)
    return np.cos(single) + 1j * np.sin(single)
