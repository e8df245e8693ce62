"""The one test of every correction: it must foretell what it was not fitted to."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from chansounder._internal import ComplexArray, FloatArray
from chansounder.processing.estimation._rig._rig import Rig

# The standard deviation of the logarithm of one squared residual over another, softened by noise.
_LOG_RATIO_SPREAD = 1.3
# In those deviations. A useless term fits held-out paths worse and not just as well, so chance
# passes this less than once in a thousand trials.
_SIGMAS = 2.0
# A term's coefficients were chosen with every path in view, which flatters it by this much for the
# root of their number.
_FLATTERY = 0.3
# A forecast is not held to better than -25 dB of its own peak.
_FORECAST_ERROR = 0.003


@dataclass(frozen=True, eq=False)
class Forecast:
    """References by samples, in which a whole reference has unit energy."""

    seen: ComplexArray
    """What the present model leaves, less what a change of the reference itself would take up."""
    foretold: ComplexArray
    """The same, as a term that was fitted to the other references has it."""
    variance: FloatArray
    """That of the background."""
    unknowns: int = 1
    alike: float = 1.0
    """In dense multipath, this many samples tell no more than one."""
    witnesses: int = 2
    """So many references must each show it."""

    @property
    def share(self) -> float:
        """How much of a path's energy the term changes."""
        return float(np.sum(np.abs(self.foretold) ** 2, axis=1).max())

    @property
    def scores(self) -> FloatArray:
        """In standard deviations: how much each reference's residual shrinks.

        Residuals count by their ratios. So a term gains nothing from a rich channel, whose further
        paths leave a large misfit of which it explains a little.
        """
        change = np.abs(self.foretold) ** 2
        floor = self.variance + _FORECAST_ERROR * change.max(axis=1, keepdims=True) + 1e-12
        before, after = np.abs(self.seen) ** 2, np.abs(self.seen - self.foretold) ** 2
        ratios = np.sum(np.log((floor + before) / (floor + after)), axis=1)
        changed = np.sum(change / (change + floor), axis=1) + 0.3
        return ratios / (_LOG_RATIO_SPREAD * np.sqrt(changed * self.alike))

    @property
    def is_borne_out(self) -> bool:
        """Whether the references together show that, and more than one of them by itself."""
        # Any one reference may be no true path, and so has no veto.
        scores = np.maximum(np.sort(self.scores), -_SIGMAS)
        if len(scores) < self.witnesses:
            return False
        # References too weak to tell have scores near 0, and are no evidence against it.
        telling = max(np.sum(np.minimum(scores**2, 1)), 1)
        together = scores.sum() / np.sqrt(telling) - _FLATTERY * np.sqrt(self.unknowns)
        return bool(together > _SIGMAS and scores[-self.witnesses] > 1)


@dataclass(frozen=True, eq=False)
class Proposal:
    rig: Rig
    forecast: Forecast
    sweep_errors: FloatArray | None = None
    """In place of one scan's own."""


def pooled(parts: Sequence[np.ndarray]) -> np.ndarray:
    """Several scans' arrays of references by samples as one, with zeros where some are short."""
    most = max(part.shape[1] for part in parts)
    pads = [[(0, 0), (0, most - part.shape[1]), *[(0, 0)] * (part.ndim - 2)] for part in parts]
    return np.concatenate([np.pad(part, pad) for part, pad in zip(parts, pads, strict=True)])
