"""The frequency response that all paths share: antennas' ripple and dispersion, 1 / f, and echoes.

A back-to-back calibration leaves all of these in the data. Unmodelled, each turns every strong path
into a closely spaced group of delays.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import chain

import numpy as np
from numpy.polynomial import legendre

from chansounder._internal import ComplexArray, FloatArray
from chansounder.processing.estimation._engine._model_error import RESPONSE_CELLS
from chansounder.processing.estimation._model._band import FitBand
from chansounder.processing.estimation._model._path import (
    Path,
    energies_of,
    parameters_of,
    strongest_first,
)
from chansounder.processing.estimation._rig._judge import Forecast, Proposal
from chansounder.processing.estimation._rig._references import ReferencePaths
from chansounder.processing.estimation._rig._regression import Samples, fit_shared
from chansounder.processing.estimation._rig._rig import Rig

# How many cells the response may reach where several paths show it, and an echo's own dispersion.
_REACH_CELLS, _ECHO_REACH_CELLS = 12, 3
# The edges of the band show only in the main peak's skirts, which are read this far.
_SKIRT_CELLS = 18
# With this share of its power outside the main peak, a response has more of it further out.
_DISPERSIVE = 0.4
# A bound on the work.
_MOST_ECHO_TRIALS = 6
# A passive rig returns less than half.
_STRONGEST_ECHO = 0.5
SAME_BEAM = 0.25
"""An echo has its path's very direction, which a weak one's fit misses by this many beams."""
# In amplitude. A deeper null is not divided out in full.
_DEEPEST_NULL = 0.02
# Below this share of the response's mean power a frequency loses weight, or its noise would rule.
_WEAK_RESPONSE = 0.1


def propose_response(scans: Sequence[ReferencePaths], rig: Rig) -> Proposal:
    return _corrected(scans, rig, _REACH_CELLS)


def propose_lone_response(scans: Sequence[ReferencePaths], rig: Rig) -> Proposal:
    """A smooth response that only the strongest path shows: half of the sweeps foretell the rest.

    A close neighbour would do so too, so this is for a misfit that further paths have not mended.
    """
    dispersive = rig.response is not None and np.var(rig.response) > _DISPERSIVE
    return _corrected(scans, rig, _REACH_CELLS if dispersive else RESPONSE_CELLS, halves=True)


def propose_echo(scans: Sequence[ReferencePaths], rig: Rig) -> Proposal | None:
    """The strongest copy of the strongest paths that the other references have too."""
    band = scans[0].steering.band
    copies: list[Path] = []
    known, forecast = [at / band.cell_s for at in rig.echo_delays_s], None
    trials = sorted(chain(*map(echo_trials, scans)), reverse=True)
    for _, offset in trials[:_MOST_ECHO_TRIALS]:
        if np.any(np.abs(band.gap(np.array(known), offset)) < _ECHO_REACH_CELLS):
            continue
        echoed = [path for references in scans for path in _copies(references, offset)]
        trial = _fit(scans, [offset], 1, echoed)[1]
        # Without directions, two pairs of paths are often spaced alike by chance.
        if replace(trial, witnesses=2 if scans[0].steering.ends else 3).is_borne_out:
            forecast, known, copies = forecast or trial, [*known, offset], copies + echoed
    if forecast is None:
        return None
    rig = replace(rig, echo_delays_s=tuple(at * band.cell_s for at in known))
    return Proposal(_corrected(scans, rig, _REACH_CELLS, copies).rig, forecast)


def main_peak(band: FitBand, response: ComplexArray) -> tuple[float, complex]:
    """The delay of a response's main peak in cells, and its value there."""
    delay = 0.0
    for step in 0.25 / 6 ** np.arange(6):
        trials = delay + step * np.arange(-6, 7)
        values = band.phasors(-trials) @ (response * band.weights)
        delay, value = trials[np.abs(values).argmax()], values[np.abs(values).argmax()]
    return float(delay), complex(value)


def response_weights(response: ComplexArray) -> FloatArray:
    return np.minimum(np.abs(response) ** 2 / _WEAK_RESPONSE, 1)


def echo_trials(references: ReferencePaths) -> list[tuple[float, float]]:
    """The share and the delay of each weaker copy of the strongest path."""
    steering, paths = references.steering, strongest_first(references.residual.paths)
    shares = energies_of(paths) / references.energy[0]
    cells, beams, _ = steering.around(references.parameters[0], paths)
    copies = (beams < SAME_BEAM) & (cells > RESPONSE_CELLS) & (shares < _STRONGEST_ECHO)
    later = steering.band.gap(parameters_of(paths)[copies, 0], references.parameters[0, 0])
    return list(zip(shares[copies].tolist(), later.tolist(), strict=True))


def _copies(references: ReferencePaths, offset: float) -> list[Path]:
    """The references that follow any stronger path by this delay, from its direction."""
    steering, paths = references.steering, references.residual.paths
    earlier = references.parameters - offset * np.eye(len(steering.free))[0]
    cells, beams, _ = steering.separations(earlier, parameters_of(paths))
    stronger = references.energy[:, None] < _STRONGEST_ECHO * energies_of(paths)
    follows = np.any(stronger & (cells < 0.5) & (beams < SAME_BEAM), axis=1)
    return [references.paths[row] for row in np.flatnonzero(follows)]


def _corrected(
    scans: Sequence[ReferencePaths],
    rig: Rig,
    reach: int,
    copies: Sequence[Path] = (),
    *,
    halves: bool = False,
) -> Proposal:
    band = scans[0].steering.band
    centres = [0, *(at / band.cell_s for at in rig.echo_delays_s)]
    factor, forecast = _fit(scans, centres, reach, copies, halves=halves)
    response = factor
    if rig.response is not None:
        band = band.weighted(band.weights / response_weights(rig.response))
        response = rig.response * factor
    size = np.abs(response) / np.sqrt(band.weights @ np.abs(response) ** 2)
    response = response * np.maximum(_DEEPEST_NULL / (size + 1e-30), 1)
    delay, peak = main_peak(band, response)
    response *= band.phasors(np.array([-delay]))[0] * abs(peak) / peak
    response /= np.sqrt(band.weights @ np.abs(response) ** 2)
    return Proposal(replace(rig, response=response), forecast)


@lru_cache(maxsize=2)
def _polynomials(band: FitBand, cells: int) -> ComplexArray:
    """What Legendre's polynomials over the band show in filters whole cells apart.

    Unlike taps, they follow a response right to the edges of the band.
    """
    terms = legendre.legvander(2 * band.offset, 2 * cells // 3)[:, 1:]
    return band.phasors(-np.arange(-cells, cells + 1.0)) @ (band.weights[:, None] * terms)


def _fit(
    scans: Sequence[ReferencePaths],
    centres: list[float],
    reach: int,
    copies: Sequence[Path] = (),
    *,
    halves: bool = False,
) -> tuple[ComplexArray, Forecast]:
    """The factor that is still to be divided out: taps half a cell apart, `reach` around the first
    centre and less around the others, and polynomials if that is the main peak."""
    band = scans[0].steering.band
    reaches = [min(reach, int(band.period / 8)), *[_ECHO_REACH_CELLS] * (len(centres) - 1)]
    pairs = list(zip(centres, reaches, strict=True))
    taps = np.concatenate([at + np.arange(-far, far + 0.1, 0.5) for at, far in pairs])
    skirts = min(_SKIRT_CELLS, int(band.period / 3))
    windows = {at: at + np.arange(-far - 1, far + 2.0) for at, far in pairs}
    design = np.empty((0, 0), complex)
    if 0 in windows:
        windows[0], design = np.arange(-skirts, skirts + 1.0), _polynomials(band, skirts)
    offsets = np.concatenate(list(windows.values()))
    smooth = np.pad(design, ((0, len(offsets) - len(design)), (0, 0)))
    design = np.hstack([band.autocorrelation(offsets[:, None] - taps), smooth])
    own = band.autocorrelation(offsets)
    refits = np.column_stack([own, 1j * own, band.autocorrelation(offsets, 1)])
    parts = [
        Samples(seen[None], design[None], refits[None], variance[None])
        for references in scans
        for index, path in enumerate(references.paths)
        if path not in copies
        for seen, variance in _seen(references, index, windows, halves and not index)
    ]
    coefficients, forecast = fit_shared(parts)
    sizes, degrees = np.split(coefficients, [len(taps)])
    rays = sizes[sizes != 0] @ band.phasors(taps[sizes != 0])
    return rays + legendre.legval(2 * band.offset, np.append(1, degrees)), forecast


def _seen(
    references: ReferencePaths, index: int, windows: dict[float, FloatArray], halves: bool
) -> list[tuple[ComplexArray, FloatArray]]:
    """The residual in one reference's beam, or in two of half the sweeps each; and its variance."""
    residual, path = references.residual, references.paths[index]
    # Whichever paths have taken up an echo, it must be seen whole.
    near = [p for at in windows if at for p in residual.near(path.delay + at, _ECHO_REACH_CELLS)]
    weaker = [p for p in near if p.energy < _STRONGEST_ECHO * path.energy]
    restored = list(dict.fromkeys([*references.doubtful[index], *weaker]))
    outputs, levels = [], []
    for at, window in windows.items():
        outputs += [residual.reader(path.delay + at, restored)(path.delays + window[:, None])[:, 0]]
        level = references.background.level_at(path.delay + at) if at else references.level[index]
        levels += [level] * len(window)
    parts, order = 1 + halves, np.argsort(-np.abs(path.weights))
    beams = [path.weights * np.isin(np.arange(len(order)), order[at::parts]) for at in range(parts)]
    energies = [np.vdot(beam, beam).real + 1e-300 for beam in beams]
    return [
        (np.vstack(outputs) @ beam.conj() / energy, np.array(levels) / energy)
        for beam, energy in zip(beams, energies, strict=True)
    ]
