"""Never worse than a beamformer: its strongest peak, and a clear first arrival, are paths.

Both may lie among so many others that the dense multipath's threshold tops them.
"""

from itertools import islice

import numpy as np

from chansounder._internal import FloatArray
from chansounder.processing.estimation._detectors._beams import Detector
from chansounder.processing.estimation._engine._background import Background
from chansounder.processing.estimation._engine._fit import Fit, Fitter
from chansounder.processing.estimation._model._path import energies_of
from chansounder.processing.estimation._model._residual import Residual

# A first arrival has this share of the strongest one's energy, which is more than a side lobe has.
_CLEAR = 0.1
# Bounds on the work: the peaks that are looked at, and those whose beams are searched.
_PEAKS, _SEARCHED = 200, 8


def add_plain_peaks(residual: Residual, background: Background, detector: Detector) -> list[Fit]:
    """Add those two to the residual's paths, unless it has them. Returns their fits."""
    steering, plain, fits = residual.steering, background.of_noise(), []
    peaks = list(islice(detector.candidates(plain), _PEAKS))
    strongest = energies_of(residual.paths).max(initial=0)

    def fitted(guesses: list[FloatArray]) -> list[Fit]:
        found = []
        for guess in guesses:
            read = residual.reader(guess[0])
            energy, start = detector.locate(read, guess, plain)
            if energy > plain.threshold_at(guess[0]):
                found.append(Fitter(steering, read, 0.003 * energy).fit([(start, None)], steps=8))
        return found

    def add(fit: Fit) -> None:
        apart = len(residual) and steering.around(fit.parameters[0], residual.paths)
        if not apart or np.hypot(*apart[:2]).min() > max(background.closest, 1):
            residual.replace([], fit.paths)
            fits.append(fit)

    tops = fitted([guess for energy, guess in peaks[:_SEARCHED] if energy > strongest])
    if (top := max(tops, key=lambda fit: fit.energy, default=None)) and top.energy > strongest:
        add(top)
        strongest = top.energy
    if not len(residual) or background.floor.min() > _CLEAR * background.floor.max():
        return fits
    quietest, period = steering.band.delays[background.floor.argmin()], steering.band.period
    least = _CLEAR * max([strongest, *(energy for energy, _ in peaks[:1])])
    listed = [(path.delay - quietest) % period for path in residual.paths if path.energy > least]
    timed = [((guess[0] - quietest) % period, guess) for energy, guess in peaks if energy > least]
    onset = min((delay for delay, _ in timed), default=np.inf)
    if onset < min(listed, default=np.inf) - 1:
        firsts = fitted([guess for delay, guess in timed if delay < onset + 1][:_SEARCHED])
        if (top := max(firsts, key=lambda fit: fit.energy, default=None)) and top.energy > least:
            add(top)
    return fits
