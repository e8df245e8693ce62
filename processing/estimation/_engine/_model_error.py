"""What the model leaves of a path, and how much of that reaches another path's filter."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from chansounder._internal import ComplexArray, FloatArray
from chansounder.processing.estimation._model._compile import inlined, kernel
from chansounder.processing.estimation._model._path import Path, parameters_of
from chansounder.processing.estimation._model._steering import Steering

OFF_BORESIGHT_WIDTHS = np.array([0.6, 1.2, 2, 3, 5, 8])
"""The edges of the rings around a beam, each of which has its own model error."""
RESPONSE_CELLS = 4
"""A response with up to four ripples across the band moves power this far in delay."""
SIDE_LOBE = 10 ** (-9 / 10)
"""The highest side lobe of an unknown antenna."""
# What has been learned from a scan is never taken to fit better than this.
_BEST_LEARNED = 4e-5
# Whatever the strongest paths have in common has been corrected, to about -25 dB. A larger misfit
# around them is the channel's: further paths.
_MOST_ERROR = 3e-3
# A large correction may leave more: up to this share of itself.
_LEFT = 0.1


@dataclass(frozen=True, eq=False)
class ModelError:
    """The shares of a path's power that the model leaves in the residual."""

    response: float = 0.0
    """In its own beam, at nearby delays."""
    pattern: FloatArray = field(default_factory=lambda: np.zeros(len(OFF_BORESIGHT_WIDTHS) + 1))
    """At its own delay, in one sweep of each ring."""
    far: float = 0.0
    """The share of the error of response that recurs at any delay, in a rig that has echoes."""
    _amplitudes: dict[Path, FloatArray] = field(default_factory=dict, repr=False)

    @cached_property
    def total(self) -> float:
        return self.response + float(self.pattern.max())

    def __bool__(self) -> bool:
        return self.total > 0

    def bounded(self, corrected: "ModelError | None") -> "ModelError":
        """The part that is put down to a rig, for which this much has been corrected."""
        if corrected is None:
            return ModelError(
                min(self.response, _MOST_ERROR), np.minimum(self.pattern, _MOST_ERROR)
            )
        most_response = max(_MOST_ERROR, _LEFT * corrected.response)
        most_pattern = np.maximum(_MOST_ERROR, _LEFT * corrected.pattern)
        least_pattern = _BEST_LEARNED * (np.arange(len(self.pattern)) < 2)
        return ModelError(
            float(np.clip(self.response, _BEST_LEARNED, most_response)),
            np.clip(self.pattern, least_pattern, most_pattern),
            corrected.far,
        )

    def leaked(self, steering: Steering, sources: Sequence[Path], path: Path) -> float:
        """The most that these paths' errors of response, and of pattern, put into one's filter."""
        if not (sources and path.energy and self):
            return 0.0
        if new := [source for source in sources if source not in self._amplitudes]:
            off = steering.off_boresight(parameters_of(new))
            errors = np.sqrt(self.pattern)[np.searchsorted(OFF_BORESIGHT_WIDTHS, off)]
            sizes = np.abs([source.amplitude for source in new]) * steering.gain
            self._amplitudes.update(zip(new, sizes * errors, strict=True))
        later = steering.band.gap(path.delay, np.array([source.delay for source in sources]))
        energy = 0.0
        for source, gap in zip(sources, later.tolist(), strict=True):
            theirs = source.weights, source.delays, self._amplitudes[source]
            spread = gap - path.delay + source.delay, steering.side_lobe_cells, self.far**0.5
            in_beam, anywhere = _leaked(path.weights, path.delays, *theirs, spread)
            energy += self.response * in_beam + anywhere
        return energy / path.energy


@inlined
def _spread(inverse_gap: float) -> float:
    """A misfit's amplitude against 1 / distance: a main lobe of width 1, then a sinc's skirts."""
    return min(max(inverse_gap**2, inverse_gap / np.pi), 1)


@kernel
def _leaked(
    weights: ComplexArray,
    delays: FloatArray,
    source_weights: ComplexArray,
    source_delays: FloatArray,
    pattern_errors: FloatArray,
    spread: tuple[float, float, float],
) -> tuple[float, float]:
    """The energy in a path's filter from another's unit error of response, and of pattern."""
    in_beam, anywhere, (shift, reach, least) = 0j, 0.0, spread
    for row in range(len(weights)):
        inverse = 1 / (abs(delays[row] - source_delays[row] + shift) + 1e-9)
        in_beam += source_weights[row] * weights[row].conjugate() * max(_spread(2 * inverse), least)
        size = np.sqrt(weights[row].real ** 2 + weights[row].imag ** 2)
        anywhere += pattern_errors[row] * _spread(reach * inverse) * size
    return abs(in_beam) ** 2, anywhere**2
