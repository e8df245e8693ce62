"""Learning an antenna's response, which is the same for every path relative to its direction."""

from dataclasses import replace

import numpy as np

from chansounder import SPEED_OF_LIGHT, OmniPattern
from chansounder._internal import (
    ComplexArray,
    FloatArray,
    direction_angles,
    unit_vectors,
    wrap_angle,
)
from chansounder.processing.estimation._model._beam import Beam
from chansounder.processing.estimation._model._steering import SteeredEnd, Steering
from chansounder.processing.estimation._rig._references import ReferencePaths
from chansounder.processing.estimation._rig._regression import fit_shared

# A Gaussian lobe is 30 dB down here, and a real one has given way to side lobes.
_MAIN_LOBE_WIDTHS = 1.6
# The match of the main lobe gains this share where the phase is about half a radian off.
_LARGE_OFFSET = 0.04
# A width further off than this is another antenna. Only a beam narrower than the angle has side
# lobes enough to place it.
_STRETCH, _NARROW_RAD = (0.5, 2.0), np.radians(30)
# From a horn mounted by its mouth to a long one on a bracket.
_OFFSETS_M = np.arange(-0.3, 0.601, 0.01)
# An aperture's pattern is band-limited, and this many beam widths sample it twice over.
_BUMP_WIDTHS, _WIDEST_BUMP_RAD = 0.45, np.radians(10)
# Bounds on the size of the regression.
_MOST_BUMPS, _MOST_ROWS = 160, 400


def phase_centre_m(end: SteeredEnd) -> float:
    """How far the antenna's phase centre lies ahead of its axis."""
    return float(np.mean(np.sum(end.end.position_m * end.axes[:, 0], axis=1)))


def learn_horn(references: ReferencePaths, index: int, *, alone: bool) -> Steering | None:
    """The steering with one horn's beam width and phase centre fitted to the main lobes."""
    steering, end = references.steering, references.steering.ends[index]

    def changed(stretch: float, ahead_m: float) -> Steering:
        stretch = float(np.clip(end.beam.stretch * np.exp(stretch), *_STRETCH))
        moved = end.moved(end.end.position_m + ahead_m * end.axes[:, 0])
        return steering.with_end(index, replace(moved, beam=replace(end.beam, stretch=stretch)))

    off_boresight = steering.off_boresight(references.parameters)
    inside = off_boresight < _MAIN_LOBE_WIDTHS
    rows = np.argsort(off_boresight, axis=1)[:, : max(inside.sum(axis=1).max(), 1)]
    picked = np.arange(len(rows))[:, None], rows
    refits = (references.refits * inside[..., None])[picked]
    seen, weights = (references.rows * inside)[picked], refits[..., 0]
    wider = (changed(0.01, 0).vectors(references.parameters).weights * inside)[picked] - weights
    towards = unit_vectors(*references.parameters[:, 1 + 2 * index : 3 + 2 * index].T)
    wavenumber = 2 * np.pi * steering.band.carrier / steering.band.cell_s / SPEED_OF_LIGHT
    lag = wavenumber * ((towards @ end.axes[:, 0].T)[picked] - 1)
    # A large offset turns the phase too far for a linear fit.
    offsets_m = _OFFSETS_M - phase_centre_m(end)
    waves = weights.conj() * np.exp(-1j * np.append(0, offsets_m)[:, None, None] * lag)
    matches = np.abs(np.sum(waves * (seen + weights), axis=2))
    gains = np.log((matches[1:] + 1e-30) / (matches[0] + 1e-30))
    smooth = _smooth_side_lobes(references, index, wavenumber * np.append(0, offsets_m))
    allowed = smooth >= 0.95 * smooth.max()
    best = int(np.argmax(np.where(allowed[1:], gains @ references.energy**0.5, -np.inf)))
    agreed = alone or np.sort(gains[best])[-2:].min() > _LARGE_OFFSET / 2
    if not allowed[0] or (gains[best, 0] > _LARGE_OFFSET and agreed):
        return changed(0.0, offsets_m[best])
    design = np.stack([100 * wider, 1j * lag * weights * allowed.all()], axis=2)
    term = fit_shared(seen, design, refits, references.row_variance + 0 * lag, real=True)
    if not (term.corroborated or (alone and term.uncontested)):
        return None
    stretch, ahead_m = term.coefficients.real
    # The skirts grow faster than the width, so a linear fit overshoots a widening.
    return changed(np.clip(stretch / (1 + max(stretch, 0)), -0.3, 0.3), ahead_m)


def _smooth_side_lobes(
    references: ReferencePaths, index: int, offsets_rad: FloatArray
) -> FloatArray:
    """The side lobes' energy in the harmonics that an aperture can make, for each phase centre.

    A flared horn's main lobe is curved in phase too, so only its side lobes tell where it stands.
    """
    steering, end = references.steering, references.steering.ends[index]
    carriers, azimuth, elevation = _carriers(references, index)
    lobes = (np.abs(azimuth) > 2 * end.width_rad) & (np.abs(elevation) < 0.3 * end.width_rad)
    lobes &= np.abs(references.rows) ** 2 > 10 * references.row_variance
    if len(steering.ends) > 1 or end.width_rad > _NARROW_RAD or np.median(lobes.sum(axis=1)) < 3:
        return np.ones(len(offsets_rad))
    seen, azimuth = (references.rows * carriers.conj())[lobes], azimuth[lobes]
    order = int(1.4 * np.pi / end.width_rad)
    harmonics = np.exp(1j * np.outer(azimuth, np.arange(-order, order + 1)))
    turned = seen * np.exp(-1j * np.outer(offsets_rad, np.cos(azimuth)))
    return np.sum(np.abs(turned @ harmonics) ** 2, axis=1)


def _carriers(
    references: ReferencePaths, index: int
) -> tuple[ComplexArray, FloatArray, FloatArray]:
    """ReferencePaths by sweeps: the weights without one end's pattern, and the angles within it."""
    steering, end = references.steering, references.steering.ends[index]
    azimuth, second = references.parameters[:, 1 + 2 * index : 3 + 2 * index].T
    elevation = np.arccos(np.minimum(second, 1)) if steering.by_phase else second
    local = direction_angles(np.einsum("pij,wj->wpi", end.axes, unit_vectors(azimuth, elevation)))
    bare = steering.with_end(index, replace(end, beam=Beam(OmniPattern())))
    return bare.vectors(references.parameters).weights, *local


def learn_pattern(references: ReferencePaths, index: int, *, alone: bool) -> Steering | None:
    """The steering with one end's pattern corrected by Gaussian bumps: side lobes, ripple, skew."""
    steering, end = references.steering, references.steering.ends[index]
    carriers, *local = _carriers(references, index)
    steps = np.minimum(_BUMP_WIDTHS * end.beam.widths, _WIDEST_BUMP_RAD)
    if steering.by_phase:
        steps[0] = max(steps[0], 2 * np.pi * steering.coverage / steering.rows)
    tilts = not steering.by_phase and end.resolved[1]

    def bumps(azimuth_rad: FloatArray, elevation_rad: FloatArray) -> tuple[FloatArray, FloatArray]:
        upward = _bumps(elevation_rad, steps[1]) if tilts else np.ones((*elevation_rad.shape, 1))
        return _bumps(azimuth_rad, steps[0]), upward

    sideways, upward = bumps(*local)
    matched = references.rows * carriers.conj() / np.sqrt(references.row_variance + 1e-5)
    evidence = np.abs((upward * matched[..., None]).swapaxes(1, 2) @ sideways).sum(axis=0)
    up, across = np.unravel_index(np.argsort(-evidence.ravel())[:_MOST_BUMPS], evidence.shape)
    shapes = upward[..., up] * sideways[..., across]
    rows = np.argsort(-np.abs(carriers) * shapes.sum(axis=2).clip(0, 1).round(1), kind="stable")
    # Every element of an array tells as much as the next, so a sample of them will do.
    stride = -(-steering.rows // _MOST_ROWS) if steering.by_phase else 1
    rows = rows[:, ::stride][:, :_MOST_ROWS]
    rows = np.take_along_axis(rows, np.argsort(np.take_along_axis(local[0], rows, 1)), 1)
    picked = np.arange(len(rows))[:, None], rows
    design = carriers[picked][..., None] * shapes[picked]
    variance = np.broadcast_to(references.row_variance, design.shape[:2])
    alike = max(references.background.survey.dense_gain / stride, 1.0)
    term = fit_shared(
        references.rows[picked], design, references.refits[picked], variance, alike=alike
    )
    if not (term.corroborated or (alone and term.uncontested)):
        return None
    sideways, upward = bumps(*end.beam.axes)
    change: ComplexArray = (upward[:, up] * term.coefficients) @ sideways[:, across].T
    beam = end.beam.corrected(
        change if tilts else _without_refits(change[0], end.beam, steering.by_phase)[None]
    )
    wild = not steering.by_phase and np.abs(beam.table).max() > 1.1 * np.abs(end.beam.table).max()
    return None if wild else steering.with_end(index, replace(end, beam=beam))


def _without_refits(change: ComplexArray, beam: Beam, by_phase: bool) -> ComplexArray:
    """A change of the cut, less what only moves all paths alike, which no scan can show."""
    cut, angle = beam.table[len(beam.table) // 2], beam.axes[0]
    phases = [np.cos(angle), np.sin(angle), np.cos(2 * angle)] if by_phase else []
    refits = np.array(
        [1j * cut, *(1j * cut * p for p in phases)] + [np.gradient(cut)] * (not by_phase)
    )
    return (
        change - np.linalg.lstsq(refits.view(float).T, change.view(float), rcond=None)[0] @ refits
    )


def _bumps(angle_rad: FloatArray, step_rad: float) -> FloatArray:
    """Gaussians around the whole turn, about a step apart, along a new last axis."""
    count = int(np.ceil(2 * np.pi / step_rad - 1e-6))
    apart = wrap_angle(angle_rad[..., None] * count / (2 * np.pi) - np.arange(count), count)
    return np.exp(-np.minimum(apart**2 / (2 * 0.8**2), 40))
