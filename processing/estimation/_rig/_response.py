"""The frequency response that all paths share: antennas' ripple and dispersion, 1 / f, and echoes.

A back-to-back calibration leaves all of these in the data. Unmodelled, each turns every strong path
into a closely spaced group of delays.
"""

from collections.abc import Sequence
from functools import lru_cache
from itertools import chain

import numpy as np
from numpy.polynomial import legendre

from chansounder._internal import ComplexArray, FloatArray
from chansounder.processing.estimation._model._band import FitBand
from chansounder.processing.estimation._model._steering import Path, parameters_of, strongest_first
from chansounder.processing.estimation._rig._references import ReferencePaths
from chansounder.processing.estimation._rig._regression import SharedTerm, fit_shared

# How many cells the response may reach: where several paths show it, and where only one does.
_REACH_CELLS, _LONE_REACH_CELLS = 12, 4
# An echo has a little dispersion of its own. The main peak's skirts are read half as far again as
# it may reach.
_ECHO_REACH_CELLS, _SKIRT_CELLS = 3, 18
# Polynomials to this degree reach 5 cells, and follow a response right to the edges of the band.
_DEGREE = 16
# A bound on the work; and the multiples of an echo's delay at which dividing it out leaves more.
_MOST_ECHO_TRIALS, _ECHO_ROUNDS = 6, [-2, -1, 1, 2, 3, 4]
# A passive rig returns less than half. A response that still changes by the second is not yet
# divided out.
_STRONGEST_ECHO, _SETTLED = 0.5, 0.02
# An echo has its path's very direction, which a weak one's fit misses by up to this many beams.
_SAME_BEAM = 0.25
# With this share of its power outside the main peak, a response has more of it further out.
_DISPERSIVE = 0.4


def learn_response(
    references: ReferencePaths, response: ComplexArray, echoes: list[float], *, alone: bool
) -> tuple[ComplexArray, list[float]] | None:
    """The factor that is still to be divided out, and the delays of all known echoes, in cells.

    With `alone`, the strongest path's word is enough for a smooth response, but never for an echo.
    """
    band = references.steering.band
    term, taps = _fit(references, [0, *echoes], _REACH_CELLS)
    # An echo repeats the response too, and is a single tap once that has been divided out.
    settled = not term.corroborated or np.var(_factor(band, term, taps)) < _SETTLED
    # Without directions, two pairs of paths are often spaced alike by chance.
    fewest = 3 if not references.steering.ends else 1 if len(references) < 6 else 2
    known, repeated = list(echoes), list[Path]()
    for offset, copies in echo_trials(references) if settled or echoes else []:
        # An echo that goes round again needs no second reference.
        rounds = np.abs(band.gap(np.outer(_ECHO_ROUNDS, known[:1]), offset))
        echoed = [*chain(*copies), *_echoed_references(references, offset)]
        if np.any(rounds < 1.5) or (
            sum(map(bool, copies)) >= fewest
            and _fit(references, [offset], 1, echoed)[0].corroborated
        ):
            known += [offset] * all(abs(band.gap(offset, at)) > _ECHO_REACH_CELLS for at in known)
            repeated += echoed
    if repeated:
        return _factor(band, *_fit(references, [0, *known], _REACH_CELLS, repeated)), known
    if not term.corroborated:
        if not alone:
            return None
        dispersive = np.var(response) > _DISPERSIVE and not echoes
        term, taps = _fit(references, [0], _REACH_CELLS if dispersive else _LONE_REACH_CELLS)
        if not term.uncontested:
            return None
    return _factor(band, term, taps), echoes


def main_peak(band: FitBand, response: ComplexArray, taper: FloatArray) -> tuple[float, complex]:
    """The delay of the response's main peak in cells, and its value there."""
    delay = 0.0
    for step in 0.25 / 6 ** np.arange(6):
        trials = delay + step * np.arange(-6, 7)
        values = band.phasors(-trials) @ (response * taper)
        delay, value = trials[np.abs(values).argmax()], values[np.abs(values).argmax()]
    return float(delay), complex(value)


def echo_trials(references: ReferencePaths) -> list[tuple[float, list[list[Path]]]]:
    """The delays at which the strongest path has a weaker copy, and each reference's copies."""
    steering, paths = references.steering, strongest_first(references.residual.paths)
    if len(references) < 2:
        return []
    parameters, energy = parameters_of(paths), np.array([path.energy for path in paths])
    behind = steering.separations(references.parameters, parameters)[1] < _SAME_BEAM
    behind &= energy < _STRONGEST_ECHO * references.energy[:, None]
    later = steering.band.gap(parameters[:, 0], references.parameters[:, :1])
    offsets = later[0, behind[0] & (np.abs(later[0]) > _LONE_REACH_CELLS)]
    trials = []
    for offset in offsets[:_MOST_ECHO_TRIALS]:
        copied = behind & (np.abs(steering.band.gap(later, offset)) < _ECHO_REACH_CELLS)
        copies = [[paths[at] for at in np.flatnonzero(row)] for row in copied]
        trials.append((float(offset), copies))
    return trials


def _echoed_references(references: ReferencePaths, offset: float) -> list[Path]:
    """Those that follow any stronger path by this delay, though that path be no reference."""
    steering, paths = references.steering, references.residual.paths
    earlier = references.parameters - offset * np.eye(len(steering.free))[0]
    cells, beams, _ = steering.separations(earlier, parameters_of(paths))
    stronger = references.energy[:, None] < _STRONGEST_ECHO * np.array([p.energy for p in paths])
    follows = np.any(stronger & (cells < 0.5) & (beams < _SAME_BEAM), axis=1)
    return [references.paths[row] for row in np.flatnonzero(follows)]


def _factor(band: FitBand, term: SharedTerm, taps: FloatArray) -> ComplexArray:
    sizes, smooth = np.split(term.coefficients, [len(taps)])
    rays = sizes[sizes != 0] @ band.phasors(taps[sizes != 0])
    return rays + legendre.legval(2 * band.offset, np.append(1, smooth))


@lru_cache(maxsize=2)
def _polynomials(band: FitBand, cells: int) -> ComplexArray:
    """What Legendre's polynomials over the band show in filters whole cells apart."""
    terms = legendre.legvander(2 * band.offset, min(_DEGREE, 2 * cells // 3))[:, 1:]
    return band.phasors(-np.arange(-cells, cells + 1.0)) @ (band.weights[:, None] * terms)


def _fit(
    references: ReferencePaths, centres: list[float], reach: int, copies: Sequence[Path] = ()
) -> tuple[SharedTerm, FloatArray]:
    """Taps half a cell apart, `reach` around the first centre and less around the others, and
    polynomials if that is the main peak."""
    band, residual = references.steering.band, references.residual
    reaches = [min(reach, int(band.period / 8)), *[_ECHO_REACH_CELLS] * (len(centres) - 1)]

    taps = np.concatenate(
        [at + np.arange(-far, far + 0.1, 0.5) for at, far in zip(centres, reaches, strict=True)]
    )
    # The edges of the band show only in the skirts, so those of the main peak are fitted too.
    skirts = min(_SKIRT_CELLS, int(band.period / 3))
    spans = [far + 1 if at else skirts for at, far in zip(centres, reaches, strict=True)]
    windows = [at + np.arange(-span, span + 1.0) for at, span in zip(centres, spans, strict=True)]
    # An echo is no reference to itself.
    used = [i for i, path in enumerate(references.paths) if path not in copies]
    seen, variance = [], []
    for index in used:
        path = references.paths[index]
        # Whichever paths have taken up an echo, it must be seen whole.
        near = [
            p for at in centres if at for p in residual.near(path.delay + at, _ECHO_REACH_CELLS)
        ]
        weaker = [p for p in near if p.energy < _STRONGEST_ECHO * path.energy]
        restored = list(dict.fromkeys([*references.doubtful[index], *weaker]))
        outputs = [
            residual.reader(path.delay + centre, restored)(path.delays + window[:, None])[:, 0]
            for centre, window in zip(centres, windows, strict=True)
        ]
        seen.append(references.in_beam(index, np.vstack(outputs)))
        levels = [references.background.level_at(path.delay + centre) for centre in centres]
        levels[0] = levels[0] if centres[0] else references.level[index]
        variance.append(np.repeat(levels, [len(window) for window in windows]) / path.energy)
    offsets = np.concatenate(windows)
    own, later = band.autocorrelation(offsets), band.autocorrelation(offsets, 1)
    design = band.autocorrelation(offsets[:, None] - taps)
    if not centres[0]:
        smooth = _polynomials(band, skirts)
        design = np.hstack([design, np.pad(smooth, ((0, len(offsets) - len(smooth)), (0, 0)))])
    shared = design, np.column_stack([own, 1j * own, later])
    design, refits = (np.broadcast_to(columns, (len(used), *columns.shape)) for columns in shared)
    return fit_shared(np.array(seen), design, refits, np.array(variance)), taps
