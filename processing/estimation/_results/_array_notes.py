"""What a line, a plane or a scatter of elements leaves in doubt."""

from collections.abc import Iterator

import numpy as np

from chansounder import OmniPattern
from chansounder._internal import power_to_db
from chansounder.processing.estimation._engine._conclude import FittedPath
from chansounder.processing.estimation._model._steering import Steering, parameters_of
from chansounder.processing.estimation._problem import Problem

# Two directions whose waves share this much of their energy can be mistaken for each other.
_ALIKE = 0.5
# A weaker path than this share of all may be misplaced by more than its standard error says.
_REFERENCE_SHARE = 0.02


def array_notes(
    problem: Problem, steering: Steering, arrivals: list[FittedPath], copied: float
) -> Iterator[str]:
    """`copied` is the share of each path that a mast repeats."""
    if steering.frame is None:
        return
    layout = steering.frame.layout
    if layout.ambiguity:
        yield layout.ambiguity
    if copied:
        yield (
            f"Something that travels with the antenna, such as its mast, repeats every path "
            f"{-power_to_db(copied):.0f} dB weaker. Its copies are not listed."
        )
    if problem.settings.refine_radius:
        yield "This array has no radius, so none was refined."
    if layout.dimensions == 1 and not isinstance(
        problem.scan.geometry.antenna.pattern, OmniPattern
    ):
        yield "Powers allow for the antenna's pattern in the directions that are reported."
    if not arrivals:
        return
    parameters = parameters_of([finding.path for finding in arrivals])
    errors = np.array([finding.errors[1:] for finding in arrivals])
    energy = np.array([finding.path.energy for finding in arrivals])
    cosine, doubt = (np.linalg.norm(v[:, steering.in_plane], axis=1) for v in (parameters, errors))
    if (
        scale := (cosine - 4 * doubt)[energy > _REFERENCE_SHARE * energy.sum()].max(initial=0)
    ) > 1.001:
        yield (
            f"The elements lie at least {scale - 1:.1%} further apart than stated, so directions "
            "are off. Check the stage's scale."
        )
    flat = (cosine < 3 * doubt) & (parameters[:, 3] < 3 * errors[:, 3])
    if layout.side is not None and flat.any():
        delay_ns = 1e9 * arrivals[flat.argmax()].delay * steering.band.cell_s
        yield (
            f"The path at {delay_ns:.1f} ns is the same at every element: a far source at "
            "broadside, or leakage that comes too late to be told from one."
        )
    if _has_grating_lobes(steering):
        yield (
            "The elements are so few or so far apart that waves from different directions look "
            "alike, so a weak path may be given a wrong direction. Use more, closer together."
        )


def _has_grating_lobes(steering: Steering) -> bool:
    """Whether any two of a room's usual directions, well apart, look alike over the band."""
    probes = steering.boresights
    some = np.random.default_rng(0).permutation(steering.rows)[:64]
    waves = steering.vectors(probes)
    weights, delays = waves.weights[:, some], waves.delays[:, some]
    weights = weights / (np.linalg.norm(weights, axis=1, keepdims=True) + 1e-30)
    alike = np.abs(weights @ weights.conj().T) ** 2 > _ALIKE
    first, second = np.nonzero(np.triu(alike & (steering.separations(probes, probes)[1] > 2)))
    gaps = delays[first] - delays[second]
    products = weights[first] * weights[second].conj() * np.sinc(gaps - gaps.mean(1, keepdims=True))
    # Opposite ends of a line at half a wavelength look alike too, and are a few pairs of these.
    return bool(np.sum(np.abs(products.sum(axis=1)) ** 2 > _ALIKE) > 40)
