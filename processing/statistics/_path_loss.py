"""Laws of path loss against distance, within one band and across several."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from chansounder import Diagnostic, InputError
from chansounder._internal import FloatArray, free_space_loss_db
from chansounder.processing.statistics._distributions import BaseFit, Normal, ks_p_value, too_few

LEAST_POINTS = 3
# Carriers or distances closer than this, in decibels, fix no slope.
_LEAST_SPAN_DB = 0.01
# Rooms and streets lie between a lossless guide, at 0, and this.
_STEEPEST = 6.0
# An interval wider than this cannot tell free space from a blocked link.
_WIDEST_INTERVAL = 2.0
# Over less, shadowing that neighbours share passes for a slope, however well the line fits.
_LEAST_DISTANCE_RATIO = 2.0


@dataclass(frozen=True, kw_only=True)
class LossLine:
    """loss = intercept_db + 10 exponent log10(distance / 1 m) + shadowing. Intervals are 95%."""

    intercept_db: float
    exponent: float
    sigma_db: float
    """The RMS of the shadowing."""
    exponent_interval: tuple[float, float]
    intercept_interval_db: tuple[float, float] | None
    """None where the intercept is fixed at the free-space loss."""
    sigma_interval_db: tuple[float, float]
    p_value: float | None
    """Of the Kolmogorov-Smirnov test that the shadowing is normal; None with few points."""

    @property
    def form(self) -> str:
        """Which law this is: `close-in` or `floating-intercept`."""
        return "close-in" if self.intercept_interval_db is None else "floating-intercept"

    def loss_db(self, distance_m: ArrayLike) -> FloatArray:
        """Evaluate the line.

        Args:
            distance_m: Positive distances.

        Returns:
            The mean loss at each, in decibels.
        """
        return self.intercept_db + 10 * self.exponent * np.log10(np.asarray(distance_m))


@dataclass(frozen=True, eq=False, kw_only=True)
class PathLossFit(BaseFit):
    """Losses against distance. A line without a physical slope is None, and `note` says why."""

    distance_m: FloatArray
    loss_db: FloatArray
    close_in: LossLine | None = None
    floating_intercept: LossLine | None = None

    @property
    def count(self) -> int:
        """The number of points."""
        return len(self.distance_m)

    @property
    def line(self) -> LossLine | None:
        """The law to quote: `floating_intercept` if the distances fix its slope, or `close_in`."""
        free = self.floating_intercept
        if free is None or self.distance_m.max() < _LEAST_DISTANCE_RATIO * self.distance_m.min():
            return self.close_in
        return free if np.ptp(free.exponent_interval) < _WIDEST_INTERVAL else self.close_in


def _is_physical(exponent: float, interval: tuple[float, float], against: FloatArray) -> bool:
    """Late clusters, or links through floors, may fall faster: that takes twice the evidence."""
    firm = np.ptp(interval) < _WIDEST_INTERVAL / 2
    firm &= against.max() > 2 * _LEAST_DISTANCE_RATIO * against.min()
    return exponent >= 0 and (exponent <= _STEEPEST or bool(firm))


def fit_path_loss(
    distance_m: ArrayLike,
    loss_db: ArrayLike,
    *,
    frequency_hz: float | None = None,
    label: str = "Path loss",
) -> PathLossFit:
    """Fit the close-in and floating-intercept lines of G. Zhang et al. 2021, equations 4 and 5.

    Both are least-squares fits to the points with a finite loss and a positive distance.

    Args:
        distance_m: Each point's distance.
        loss_db: Each point's path loss.
        frequency_hz: The carrier, which the close-in line needs.
        label: What tables and plots call this fit.

    Returns:
        The points that were used, and each line that they fix, with 95% intervals.
    """
    distance, loss = np.asarray(distance_m, float), np.asarray(loss_db, float)
    if distance.ndim != 1 or distance.shape != loss.shape:
        raise InputError(f"Give one loss per distance; got {loss.shape} for {distance.shape}.")
    if frequency_hz is not None and not 0 < frequency_hz < 1e16:
        raise InputError(f"The frequency is {frequency_hz / 1e9:g} GHz. Give the carrier's.")
    usable = np.isfinite(distance) & (distance > 0) & np.isfinite(loss)
    distance, loss = distance[usable], loss[usable]
    result = partial(PathLossFit, label=label, distance_m=distance, loss_db=loss)
    if len(loss) < LEAST_POINTS:
        return result(notes=(too_few(len(loss), LEAST_POINTS),))
    distance_db, close_in, floating, notes = 10 * np.log10(distance), None, None, []
    if frequency_hz is None:
        notes.append(Diagnostic("no-frequency", "The close-in fit needs the frequency."))
    elif np.abs(distance_db).max() > _LEAST_SPAN_DB:
        close_in = _fit_line(distance_db, loss, float(free_space_loss_db(1, frequency_hz)))
    if np.ptp(distance_db) > _LEAST_SPAN_DB:
        floating = _fit_line(distance_db, loss, None)
    else:
        text = "The floating-intercept fit needs more than one distance."
        notes.append(Diagnostic("one-distance", text))

    def physical(line: LossLine | None) -> LossLine | None:
        if line is None or _is_physical(line.exponent, line.exponent_interval, distance):
            return line
        text = (
            f"These points give no {line.form} exponent between 0 and {_STEEPEST:g}. Measure over "
            "a wider range of distances, and check the calibration."
        )
        notes.append(Diagnostic("slope-not-physical", text, form=line.form))
        return None

    close_in, floating = physical(close_in), physical(floating)
    return result(close_in=close_in, floating_intercept=floating, notes=tuple(notes))


def _regress(target: FloatArray, **columns: FloatArray) -> tuple["MultibandLaw", FloatArray]:
    """Each column's factor with Student's interval, and the residuals."""
    inverse = np.linalg.pinv(design := np.column_stack([*columns.values()]))
    values = inverse @ target
    residuals, freedom = target - design @ values, len(target) - len(values)
    errors = np.linalg.norm(inverse, axis=1) * np.sqrt(residuals @ residuals / freedom)
    ends = values[:, None] + np.outer(errors, stats.t.ppf([0.025, 0.975], freedom))
    law = MultibandLaw(
        values=dict(zip(columns, values.tolist(), strict=True)),
        intervals=dict(zip(columns, map(tuple, ends.tolist()), strict=True)),
        sigma_db=float(np.sqrt(np.mean(residuals**2))),
    )
    return law, residuals


def _fit_line(distance_db: FloatArray, loss_db: FloatArray, intercept_db: float | None) -> LossLine:
    free = {"intercept_db": np.ones(len(loss_db))} if intercept_db is None else {}
    law, shadowing = _regress(loss_db - (intercept_db or 0.0), exponent=distance_db, **free)
    chi_squared = stats.chi2.ppf([0.975, 0.025], len(loss_db) - len(law.values))
    low, high = np.sqrt(shadowing @ shadowing / chi_squared).tolist()
    testable = len(loss_db) >= Normal.least_samples and law.sigma_db > 1e-9
    return LossLine(
        intercept_db=law.values.get("intercept_db", intercept_db or 0.0),
        exponent=law.values["exponent"],
        sigma_db=law.sigma_db,
        exponent_interval=law.intervals["exponent"],
        intercept_interval_db=law.intervals.get("intercept_db"),
        sigma_interval_db=(low, high),
        p_value=ks_p_value(shadowing / law.sigma_db, Normal(mean=0, std=1)) if testable else None,
    )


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
    if _fixes(distance_db, ones := np.ones(len(loss)), frequency_db):
        abg, _ = _regress(loss, alpha=distance_db, beta_db=ones, gamma=frequency_db)
    if _fixes(distance_db, tilt_db := distance_db * (frequency / reference_hz - 1)):
        excess_db = loss - free_space_loss_db(1, frequency)
        n, nb = _regress(excess_db, n=distance_db, nb=tilt_db)[0].values.values()
        if n:  # Again, made linear in n and b about that solution, for their intervals.
            cif, _ = _regress(
                excess_db + nb * tilt_db, n=distance_db + nb / n * tilt_db, b=n * tilt_db
            )
    abg, cif = _if_physical(abg, alpha=distance, gamma=frequency), _if_physical(cif, n=distance)
    return MultibandFit(abg=abg, cif=cif, reference_hz=reference_hz, count=len(loss))


def _if_physical(law: MultibandLaw | None, **against: FloatArray) -> MultibandLaw | None:
    if law and all(_is_physical(law.values[n], law.intervals[n], x) for n, x in against.items()):
        return law
    return None


def _fixes(*columns: FloatArray) -> bool:
    return len(columns[0]) > len(columns) == np.linalg.matrix_rank(columns, _LEAST_SPAN_DB)
