"""The estimate of a procedure that models nothing but paths and noise."""

from collections.abc import Sequence

from chansounder import Diagnostic, PathTable
from chansounder._internal import ComplexArray, power_to_db
from chansounder.processing.estimation._model._steering import energy_of
from chansounder.processing.estimation._problem import Problem
from chansounder.processing.estimation._result import Estimate, PowerBudget
from chansounder.processing.estimation._results._notes import counted_notes


def plain_estimate(
    problem: Problem,
    method: str,
    paths: PathTable,
    model: ComplexArray,
    noise: float,
    notes: Sequence[Diagnostic],
) -> Estimate:
    """`model` and `noise`, the power in one sample, are on the scale of the problem's sweeps."""
    s21, noise = problem.scan.s21, noise * problem.sweeps.unit**2
    left, total = problem.sweeps.subtracted_from(s21, model), energy_of(s21) or 1.0
    rest = min(energy_of(left) / total, 1.0) if len(paths) else 1.0
    noise_share = min(float(noise) * s21.size / total, rest)
    return Estimate(
        paths=paths.strongest_first(),
        method=method,
        noise_db=float(power_to_db(noise)),
        residual=left,
        notes=(*notes, *counted_notes({"spoilt-sweeps": problem.spoilt.sum()})),
        budget=PowerBudget(paths=1 - rest, noise=noise_share, unexplained=rest - noise_share),
    )
