"""From a lead to the one path that best explains it."""

import numpy as np

from chansounder._arrays import ComplexArray, FloatArray
from chansounder.processing.estimation._uca._array import Array, Path, as_complex
from chansounder.processing.estimation._uca._beams import BeamSearch, Layer
from chansounder.processing.estimation._uca._fit import Fit, Fitter
from chansounder.processing.estimation._uca._leads import Lead
from chansounder.processing.estimation._uca._residual import Reader

# A beam with this share of its trajectory's energy is no sidelobe of a path in another layer.
_CONVINCING = 0.25
# Standard deviations of the noise that a lead needs to be followed beyond the ranges asked for.
_PLAIN_SIGMAS = 10.0
# Where several paths' sidelobes add up, they can rival a main lobe.
_HANDICAP = 0.7


class Search:
    """Tries the layers that were asked for, and the others only for a lead far above the noise."""

    def __init__(self, array: Array, layers: list[Layer]) -> None:
        self._array = array
        self._layers = layers
        self._beams = BeamSearch(array)
        trials = 2 * np.log1p(array.modes) + 6
        self.chance = float(-np.expm1(-trials / array.elements))
        """The share of a trajectory's energy that some beam may gather from random values."""

    def values(self, read: Reader, lead: Lead, layer: Layer | None = None) -> ComplexArray:
        """Each element's reading on the lead's trajectory, or on its like in another layer."""
        layer = layer or lead.layer
        place = np.array([[lead.delay, lead.azimuth_rad, layer.level, layer.nearness]])
        return as_complex(read(self._array.trace(place))[0])

    def start(
        self, read: Reader, lead: Lead, values: ComplexArray, noise: float, *, fully: bool = False
    ) -> tuple[float, FloatArray]:
        """The energy of the lead's best beam, and its place."""
        count = self._array.elements
        excess = energy_of(values) - count * noise
        plain = excess > _PLAIN_SIGMAS * np.sqrt(count) * noise
        enough = (0.6 if fully else max(_CONVINCING, 1.5 * self.chance)) * excess
        best = 0.0, np.array([lead.azimuth_rad, lead.layer.level, 0.0])
        merit = 0.0
        for layer in sorted(self._layers, key=lambda layer: layer is not lead.layer):
            if best[0] > enough:
                break
            if layer.searched or plain:
                seen = values if layer is lead.layer else self.values(read, lead, layer)
                if energy_of(seen) - count * noise > max((0.7 if plain else 0.4) * excess, best[0]):
                    beam = self._beams.best(seen, layer)
                    worth = beam[0] * (1.0 if layer.searched else _HANDICAP)
                    if worth > merit:
                        best, merit = beam, worth
        return best[0], self._aligned(read, lead, values, np.array([lead.delay, *best[1]]))

    def _aligned(
        self, read: Reader, lead: Lead, values: ComplexArray, place: FloatArray
    ) -> FloatArray:
        """The place, or a better delay for it.

        A path that only an arc sees may touch the lead's trajectory there, from another direction.
        """
        array = self._array
        ahead = lead.layer.level * np.cos(array.angle_rad - lead.azimuth_rad)
        gaps = array.radius * (place[2] * np.cos(array.angle_rad - place[1]) - ahead)
        shift = float(np.average(gaps, weights=np.abs(values) ** 4 + 1e-300))
        if abs(shift) < 0.3:
            return place
        moved = place + np.array([shift, 0, 0, 0])
        return max(place, moved, key=lambda at: Fitter(array, read, 0).energy([array.path(at)]))

    def afresh(self, read: Reader, old: Path, noise: float) -> Fit:
        """The best path on the trajectory of another."""
        delay, azimuth, level, _ = old.place
        lead = Lead(delay, azimuth, min(self._layers, key=lambda layer: abs(layer.level - level)))
        gathered, place = self.start(read, lead, self.values(read, lead), noise, fully=True)
        array = self._array
        return Fitter(array, read, 0.003 * gathered).fit([array.path(place)], steps=8)


def energy_of(values: ComplexArray) -> float:
    return float(np.vdot(values, values).real)
