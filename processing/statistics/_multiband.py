"""One path-loss law across bands (Sun et al., IEEE Trans. Veh. Technol. 65(5), 2016)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from chansounder import InputError
from chansounder._internal import FloatArray
from chansounder.processing.statistics._path_loss import free_space_loss_db, least_squares

# Carriers or distances closer than this, in decibels, fix no slope.
_LEAST_SPAN_DB = 0.01


@dataclass(frozen=True, kw_only=True)
class MultibandLaw:
    """One law's parameters, by the names in its formula."""

    values: dict[str, float]
    intervals: dict[str, tuple[float, float]]
    """95%, under the names of `values`."""
    sigma_db: float
    """The RMS of the shadowing."""


@dataclass(frozen=True, kw_only=True)
class MultibandFit:
    """With d in metres and f in GHz. A law that the points cannot fix is None."""

    abg: MultibandLaw | None
    """loss = 10 alpha log10(d) + beta_db + 10 gamma log10(f)."""
    cif: MultibandLaw | None
    """loss = free space at 1 m + 10 n (1 + b (f - f0) / f0) log10(d)."""
    reference_hz: float
    """f0: the mean frequency of the points."""
    count: int


def fit_multiband_loss(
    distance_m: ArrayLike, frequency_hz: ArrayLike, loss_db: ArrayLike
) -> MultibandFit:
    """Fit the ABG and CIF laws of Sun et al., IEEE Trans. Veh. Technol. 65(5), 2016.

    Both are least-squares fits to the points with a finite loss and a positive distance.

    Args:
        distance_m: Each point's distance.
        frequency_hz: Each point's carrier.
        loss_db: Each point's path loss.

    Returns:
        Both laws, with 95% intervals.
    """
    columns = [np.asarray(values, float) for values in (distance_m, frequency_hz, loss_db)]
    if any(column.shape != (np.size(loss_db),) for column in columns):
        raise InputError("Give one distance and one frequency for each loss.")
    usable = np.isfinite(columns).all(axis=0) & (columns[0] > 0) & (columns[1] > 0)
    distance, frequency, loss = (column[usable] for column in columns)
    if not len(loss):
        return MultibandFit(abg=None, cif=None, reference_hz=np.nan, count=0)
    distance_db, frequency_db = 10 * np.log10([distance, frequency / 1e9])
    reference_hz = float(frequency.mean())
    abg = cif = None
    if _fixes(design := np.column_stack([distance_db, np.ones(len(loss)), frequency_db])):
        values, covariance, quantile, shadowing = least_squares(design, loss)
        margins = quantile * np.sqrt(np.diag(covariance))
        abg = _law(("alpha", "beta_db", "gamma"), values, margins, shadowing)
    if _fixes(
        design := np.column_stack([distance_db, distance_db * (frequency / reference_hz - 1)])
    ):
        excess_db = loss - free_space_loss_db(1, frequency)
        (n, nb), covariance, quantile, shadowing = least_squares(design, excess_db)
        if n:
            gradient = np.array([[1, 0], [-nb / n**2, 1 / n]])
            margins = quantile * np.sqrt(np.diag(gradient @ covariance @ gradient.T))
            cif = _law(("n", "b"), np.array([n, nb / n]), margins, shadowing)
    return MultibandFit(abg=abg, cif=cif, reference_hz=reference_hz, count=len(loss))


def _fixes(design: FloatArray) -> bool:
    points, unknowns = design.shape
    return points > unknowns and np.linalg.matrix_rank(design, _LEAST_SPAN_DB) == unknowns


def _law(
    names: tuple[str, ...], values: FloatArray, margins: FloatArray, shadowing: FloatArray
) -> MultibandLaw:
    rows = list(zip(names, values.tolist(), margins.tolist(), strict=True))
    return MultibandLaw(
        values={name: value for name, value, _ in rows},
        intervals={name: (value - margin, value + margin) for name, value, margin in rows},
        sigma_db=float(np.sqrt(np.mean(shadowing**2))),
    )
