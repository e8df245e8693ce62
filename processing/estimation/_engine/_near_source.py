"""A source so near an array that no trajectory or beam of the detector's gathers it.

The few elements that see it best hardly resolve its wavefront, so a coarse search suits them. The
fit then takes in twice as many at a time.
"""

import numpy as np

from chansounder._internal import FloatArray
from chansounder.processing.estimation._engine._fit import Fit, Fitter
from chansounder.processing.estimation._model._path import CURVATURE, energy_of
from chansounder.processing.estimation._model._residual import Reader
from chansounder.processing.estimation._model._steering import Steering
from chansounder.processing.estimation._spaces._array import ArraySpace

_FIRST_ELEMENTS = 12
# Its pulse must stand out in single sweeps, by this many times their floor.
_PLAIN = 10.0
# Places for the source: these directions, about 6 deg apart, at distances that grow by half.
_DIRECTIONS, _GROWTH = np.random.default_rng(0).normal(size=(1200, 3)), 1.5
# Around the trajectory, in steps that lose at most 0.2 dB.
_CELLS = np.arange(-2, 2.1, 0.25)


def fit_near_source(
    steering: Steering, read: Reader, guess: FloatArray, floor: float
) -> tuple[float, FloatArray]:
    """The energy and the parameters of the wave whose pulse is the highest near a trajectory."""
    if not isinstance(steering, ArraySpace):
        return 0.0, guess
    delays = steering.vectors(guess[None]).delays + _CELLS[:, None]
    pulses = np.abs(read(delays)[:, 0])
    at, best = np.unravel_index(pulses.argmax(), pulses.shape)
    places = steering.ends[0].positions.T
    order = np.argsort(np.linalg.norm(places - places[best], axis=1), kind="stable")
    first = order[steering.port[order] == steering.port[best]][:_FIRST_ELEMENTS]
    values = read(np.full((1, steering.rows), delays[at, best]))[0, 0, first]
    if np.mean(np.abs(values) ** 2) < _PLAIN * floor:
        return 0.0, guess
    ranges = (
        2 * steering.nearest * _GROWTH ** np.arange(-np.log(steering.nearest) / np.log(_GROWTH))
    )
    ways = _DIRECTIONS / np.linalg.norm(_DIRECTIONS, axis=1, keepdims=True)
    sources = (places[best] + ranges[:, None, None] * ways).reshape(-1, 3).astype(np.float32)
    lengths = np.linalg.norm(sources[:, None] - places[first].astype(np.float32), axis=2)
    phases = np.float32(steering.modes) * lengths
    waves = (np.cos(phases) + 1j * np.sin(phases)) / lengths
    matches = np.abs(waves @ values) / np.linalg.norm(waves, axis=1)
    if not len(matches):
        return 0.0, guess
    source, length = sources[matches.argmax()].astype(float), lengths[matches.argmax(), 0]
    distance = np.linalg.norm(source)
    delay = delays[at, best] + (distance - length) * steering.radius
    start = np.array([delay, *steering.pairs(source / distance), 1 / distance])
    start = np.clip(start, *steering.limits_for(start[None])[:2])
    if not steering.allows(start[None]):
        return 0.0, guess
    fitter = Fitter(steering, read, 1e-3 * pulses.max() ** 2)
    count = _FIRST_ELEMENTS * steering.ports
    while True:
        some = (np.argsort(order) < count).astype(float)
        fit = fitter.fit([(start, some)], longer=steering.rows / min(count, steering.rows))
        if count >= steering.rows:
            break
        start, count = fit.parameters[0], 2 * count
    fit = followed_nearer(fitter, fit)
    # Some place near so few elements suits any phases, but then not those of the others.
    along = energy_of(read(fit.paths[0].delays[None])[0, 0])
    return (fit.energy, fit.parameters[0]) if fit.energy > along / 2 else (0.0, guess)


def followed_nearer(fitter: Fitter, fit: Fit) -> Fit:
    """One path's fit, freed from the usual bound on its distance if it presses against that."""
    steering = fitter.steering
    if not (isinstance(steering, ArraySpace) and steering.too_near(fit.parameters).all()):
        return fit
    nearer = fit.parameters[0] * (1 + 1e-6 * (np.arange(4) == CURVATURE))
    return fitter.fit([(nearer, None)]) if nearer[CURVATURE] < steering.most_curvature else fit
