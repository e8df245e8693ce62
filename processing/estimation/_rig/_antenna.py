"""Learning an antenna's response, which is the same for every path relative to its direction."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from chansounder import GaussianPattern, OmniPattern
from chansounder._internal import (
    BoolArray,
    ComplexArray,
    FloatArray,
    IntArray,
    direction_angles,
    wrap_angle,
)
from chansounder.processing.estimation._model._beam import Beam, lobe_shapes
from chansounder.processing.estimation._rig._judge import Forecast, Proposal, pooled
from chansounder.processing.estimation._rig._references import ReferencePaths
from chansounder.processing.estimation._rig._regression import Samples, fit_shared
from chansounder.processing.estimation._rig._rig import LearnedAntenna, Rig
from chansounder.processing.estimation._spaces._array import ArraySpace
from chansounder.processing.estimation._spaces._horn import HornSpace

# A Gaussian lobe is 30 dB down here, and a real one has given way to side lobes.
_MAIN_LOBE_WIDTHS = 1.6
# Up to here lie an aperture's first two side lobes.
_SIDE_LOBE_WIDTHS = 3.3
# Wider steps sample a pattern less than twice over. Its main lobe ends at the second.
_COARSE_STEP_WIDTHS, _UNSAMPLED_WIDTHS = 0.6, 1.2
_NUDGE = 0.01
# Less than this of an aperture is a remnant of fitting the width or the phase centre.
_LEAST_APERTURE = 0.02
# The bounds of its four numbers: from edges somewhat stronger than the middle, to a full cosine.
_APERTURES = (0, -0.15, -0.3, 0), (1, 0.5, 0.3, 1)
# So many pointings within one main lobe can test a single number on each other.
_MANY_POINTINGS = 12
# A width further off than this factor is another antenna.
_MOST_STRETCH = 2.0
# One step of the width. A narrower beam mimics an aperture's first null, and would keep it hidden.
_STEPS = -0.08, 0.3
# From a horn mounted by its mouth to a long one on a bracket.
_OFFSETS_M = np.arange(-0.3, 0.601, 0.01)
# An aperture's pattern is band-limited, and this many beam widths sample it twice over.
_LOBE_WIDTHS, _WIDEST_LOBE_RAD = 0.45, np.radians(10)
# Bounds on the size of the regression.
_MOST_LOBES, _MOST_ROWS = 160, 400


def propose_phase_centre(scans: Sequence[ReferencePaths], rig: Rig, index: int) -> Proposal | None:
    """An offset ahead of the axis that turns the main lobe's phase too far for a linear fit."""
    if not _is_plain_horn(scans[0], rig, index):
        return None
    offsets_m = _OFFSETS_M - scans[0].steering.ends[index].phase_centre_m
    lobes = [_near_boresight(references, index, _MAIN_LOBE_WIDTHS, []) for references in scans]
    seen, design, refits, variance = map(pooled, zip(*lobes, strict=True))
    energy = np.concatenate([references.energy for references in scans])
    lag = (design[..., 0] / (refits[..., 0] + 1e-30)).imag
    rows, used = np.arange(len(seen)), np.ones(seen.shape, bool)
    if np.count_nonzero(seen[0]) >= _MANY_POINTINGS:
        rows, used = np.insert(rows, 0, 0), np.insert(used, 0, True, axis=0)
        used[0, ::2] = used[1, 1::2] = False
    seen, weights = seen[rows] * used, refits[rows, :, 0] * used
    lag, variance, energy = lag[rows], variance[rows], energy[rows]
    waves = weights * np.exp(1j * offsets_m[:, None, None] * lag)
    matches = np.vecdot(waves, seen + weights) / (np.vecdot(weights, weights) + 1e-30)
    votes = np.log(np.abs(matches) + 1e-30) * np.sqrt(energy)
    best, others = votes.sum(axis=1).argmax(), (votes.sum(axis=1)[:, None] - votes).argmax(axis=0)
    if best in (0, len(offsets_m) - 1):
        return None
    own = others, np.arange(len(seen))
    # The offset only turns the phase, so errors of magnitude are no evidence against it.
    turned, foretold = (
        np.abs(weights) * np.exp(1j * np.angle(values)) - weights
        for values in (seen + weights, matches[own][:, None] * waves[own])
    )
    forecast = Forecast(turned, foretold, variance)
    moved = _changed(rig, index, ahead_m=rig.antennas[index].ahead_m + float(offsets_m[best]))
    return Proposal(moved, forecast) if abs(offsets_m[best]) > 0.02 else None


def propose_main_lobe(scans: Sequence[ReferencePaths], rig: Rig, index: int) -> Proposal | None:
    """A horn's width, its aperture, and a small change of its phase centre.

    Steps as wide as the beam cannot tell a pattern from that pattern times any function which
    repeats with the steps. So the main lobe, which sets the powers, has only these few numbers, and
    they tie its width to where the side lobes lie.
    """
    if not _is_plain_horn(scans[0], rig, index):
        return None
    beam, antenna = scans[0].steering.ends[index].beam, rig.antennas[index]
    nudged = [replace(antenna, stretch=antenna.stretch * (1 + _NUDGE))]
    if isinstance(beam.stated, GaussianPattern) and beam.widths.max() < np.pi:
        nudged += [
            replace(antenna, aperture=tuple(a)) for a in antenna.aperture + _NUDGE * np.eye(4)
        ]
    parts = [_near_boresight(refs, index, _SIDE_LOBE_WIDTHS, nudged) for refs in scans]
    coefficients, forecast = fit_shared(parts, real=True)
    ahead_m, wider, *change = np.pad(coefficients.real, (0, 6 - len(coefficients))).tolist()
    # The skirts grow faster than the width, so a linear fit overshoots a widening.
    wider = np.clip(wider / (1 + max(wider, 0)), *_STEPS)
    aperture = np.clip(np.add(antenna.aperture, change), *_APERTURES)
    aperture *= aperture[0] > _LEAST_APERTURE
    stretch = antenna.stretch * float(np.exp(wider))
    ahead_m += antenna.ahead_m
    fitted = _changed(
        rig, index, stretch=stretch, ahead_m=ahead_m, aperture=tuple(aperture.tolist())
    )
    return Proposal(fitted, forecast) if 1 / _MOST_STRETCH < stretch < _MOST_STRETCH else None


def _changed(rig: Rig, index: int, **changes: Any) -> Rig:
    near, far = (replace(a, **changes) if at == index else a for at, a in enumerate(rig.antennas))
    return replace(rig, antennas=(near, far))


def _is_plain_horn(references: ReferencePaths, rig: Rig, index: int) -> bool:
    horn = isinstance(references.steering.space_of(index), HornSpace)
    return horn and _turns(references, index) and rig.antennas[index].lobes is None


def _turns(references: ReferencePaths, index: int) -> bool:
    ends = references.steering.ends
    return index < len(ends) and bool(ends[index].resolved.any())


def _near_boresight(
    references: ReferencePaths, index: int, widths: float, nudged: list[LearnedAntenna]
) -> Samples:
    """With what a phase centre 1 m further ahead does, and the slopes towards these beams."""
    steering, end = references.steering, references.steering.ends[index]
    off_boresight = steering.off_boresight(references.parameters)
    inside = off_boresight < widths
    rows = np.argsort(off_boresight, axis=1)[:, : max(inside.sum(axis=1).max(), 1)]
    picked = np.arange(len(rows))[:, None], rows
    ahead = steering.towards(references.parameters, index) @ end.axes[:, 0].T
    changes = [1j * steering.band.wavenumber * (ahead - 1) * references.weights]
    for antenna in nudged:
        beam = Beam(end.beam.stated, antenna)
        waves = steering.with_end(index, replace(end, beam=beam)).vectors(references.parameters)
        changes.append((waves.weights * references.scales - references.weights) / _NUDGE)
    return Samples(
        (references.rows * inside)[picked],
        (np.stack(changes, axis=2) * inside[..., None])[picked],
        (references.refits * inside[..., None])[picked],
        references.row_variance[picked],
    )


def propose_pattern(scans: Sequence[ReferencePaths], rig: Rig, index: int) -> Proposal | None:
    """One end's pattern, corrected by Gaussian lobes: side lobes, ripple and skew."""
    if not _turns(scans[0], index):
        return None
    known = rig.antennas[index].lobes
    lobes = np.zeros(_lobe_counts(scans[0], index), complex) if known is None else known.copy()
    views = [_View(references, index, lobes.shape) for references in scans]
    evidence = sum(view.evidence for view in views)
    free = np.flatnonzero(~_in_unsampled_main_lobe(scans[0], index, lobes.shape))
    up, across = np.unravel_index(
        free[np.argsort(-np.ravel(evidence)[free])[:_MOST_LOBES]], lobes.shape
    )
    alike = max(scans[0].alike / views[0].stride, 1.0)
    coefficients, forecast = fit_shared([view.samples(up, across) for view in views], alike=alike)
    beam = scans[0].steering.ends[index].beam
    lobes[up, across] += coefficients / beam.scale
    rig = _changed(rig, index, lobes=lobes)
    # A lobe that rests on next to nothing may grow to rival the beam.
    peak = np.abs(Beam(beam.stated, rig.antennas[index]).table).max() / np.abs(beam.table).max()
    if isinstance(scans[0].steering.space_of(index), HornSpace) and peak > 1.1:
        return None
    return Proposal(rig, forecast)


def _in_unsampled_main_lobe(
    references: ReferencePaths, index: int, counts: tuple[int, ...]
) -> BoolArray:
    """The lobes that would only shift power between a horn's paths."""
    steering = references.steering.space_of(index)
    widths = references.steering.ends[index].beam.widths
    up, across = (wrap_angle(2 * np.pi * np.arange(count) / count) for count in counts)
    coarse = isinstance(steering, HornSpace) and steering.step_widths > _COARSE_STEP_WIDTHS
    return (np.hypot(up[:, None] / widths[1], across / widths[0]) < _UNSAMPLED_WIDTHS) & coarse


def _lobe_counts(references: ReferencePaths, index: int) -> tuple[int, int]:
    """Around a turn of elevation, and of azimuth. An array's are no closer than its elements."""
    steering, end = references.steering.space_of(index), references.steering.ends[index]
    steps = np.minimum(_LOBE_WIDTHS * end.beam.widths, _WIDEST_LOBE_RAD)
    across, up = np.ceil(2 * np.pi / steps - 1e-6).astype(int)
    if isinstance(steering, ArraySpace):
        return 1, min(across, steering.rows)
    return up if end.resolved[1] else 1, across


class _View:
    """Where one scan's references fall in an antenna's pattern."""

    def __init__(self, references: ReferencePaths, index: int, counts: tuple[int, ...]) -> None:
        steering, end = references.steering, references.steering.ends[index]
        towards = steering.towards(references.parameters, index) @ end.basis.T
        self._azimuth, elevation = direction_angles(np.einsum("pij,wj->wpi", end.axes, towards))
        self._upward = lobe_shapes(elevation, counts[0])
        self._sideways = lobe_shapes(self._azimuth, counts[1])
        bare = steering.with_end(index, replace(end, beam=Beam(OmniPattern())))
        self._carriers: ComplexArray = bare.vectors(references.parameters).weights
        self._carriers *= references.scales
        self._references = references
        # Every element of an array tells as much as the next, so a sample of them will do.
        self.stride = -(-steering.rows // _MOST_ROWS) if end.end.resolves_by == "phase" else 1

    @property
    def evidence(self) -> FloatArray:
        """For each lobe, roughly how much of the residual it could explain."""
        references = self._references
        least = 1e-5 * np.abs(references.scales) ** 2
        matched = references.rows * self._carriers.conj() / np.abs(references.scales)
        matched /= np.sqrt(references.row_variance + least)
        return np.abs((self._upward * matched[..., None]).swapaxes(1, 2) @ self._sideways).sum(0)

    def samples(self, up: IntArray, across: IntArray) -> Samples:
        references, shapes = self._references, self._upward[..., up] * self._sideways[..., across]
        lit = np.abs(self._carriers) * shapes.sum(axis=2).clip(0, 1).round(1)
        rows = np.argsort(-lit, kind="stable")[:, :: self.stride][:, :_MOST_ROWS]
        rows = np.take_along_axis(rows, np.argsort(np.take_along_axis(self._azimuth, rows, 1)), 1)
        picked = np.arange(len(rows))[:, None], rows
        design = self._carriers[picked][..., None] * shapes[picked]
        variance = references.row_variance[picked]
        return Samples(references.rows[picked], design, references.refits[picked], variance)
