"""The delay-only estimator, from a scan to its result."""

import numpy as np

from chansounder import PathTable
from chansounder._units import power_to_db
from chansounder.processing.estimation._delay._fit import DelayFit
from chansounder.processing.estimation._delay._floor import Floor, measure_floor
from chansounder.processing.estimation._delay._search import (
    find_separate_paths,
    resolve_close_paths,
    settled,
    strength,
)
from chansounder.processing.estimation._delay._tail import Tail, fit_tail
from chansounder.processing.estimation._delay_axis import DelayAxis
from chansounder.processing.estimation._result import DiffuseTail, Estimate, explained_share
from chansounder.processing.estimation._settings import EstimatorSettings, strongest_rows
from chansounder.storage import Scan


def estimate_delays(scan: Scan, settings: EstimatorSettings) -> Estimate:
    """A path's power is its mean over the sweeps, and its phase is that of the first sweep."""
    axis = DelayAxis(scan.frequency_hz, oversampling=4)
    most = max(settings.max_paths, EstimatorSettings.max_paths)
    separate = find_separate_paths(scan.s21, axis, most)
    resolved = resolve_close_paths(separate, most)
    fit, tail = _without_diffuse_peaks(resolved or separate)
    floor = measure_floor(fit)
    kept = strongest_rows(fit.power, settings)
    residual = scan.s21 - fit.amplitudes[:, kept] @ axis.steering(fit.delays[kept])
    notes = []
    if resolved is None and len(kept):
        notes.append(
            "Discrete paths do not explain everything, so paths closer than "
            f"{2e9 * axis.blur / axis.span_hz:.3g} ns are reported as one."
        )
    return Estimate(
        paths=_path_table(fit, floor)[kept],
        method="delay",
        noise_db=float(power_to_db(floor.noise if tail is None else tail.noise)),
        explained=explained_share(scan.s21, residual),
        residual=residual,
        diffuse=None if tail is None else _in_seconds(tail, axis),
        notes=tuple(notes),
    )


def _without_diffuse_peaks(fit: DelayFit) -> tuple[DelayFit, Tail | None]:
    """Fit the tail, and give back to it the paths that are only its chance peaks."""
    while True:
        floor = measure_floor(fit)
        tail = fit_tail(fit, floor.noise)
        if tail is None:
            return fit, None
        # A peak at the very start of the tail hides that start, so look a little later too.
        level = np.maximum(*(tail.level(fit.delays + late, fit.axis.period) for late in (0, 3)))
        real = strength(fit) > floor.limit(floor.noise + level)
        if real.all():
            return fit, tail
        fit = settled(fit.at(fit.delays[real]), floor.noise)


def _path_table(fit: DelayFit, floor: Floor) -> PathTable:
    axis = fit.axis
    delay_s = fit.delays / axis.span_hz
    background = np.interp(fit.delays, axis.grid, floor.background)
    disturbance = np.where(background > 2 * floor.noise, background, floor.noise)
    power = np.maximum(fit.power - floor.noise * fit.noise_gain, fit.power / 10)
    amplitude = np.sqrt(power) * np.exp(1j * np.angle(fit.amplitudes[0]))
    relative_variance = 2 * disturbance * fit.noise_gain / (len(fit.sweeps) * power)
    return PathTable(
        delay_s=delay_s,
        amplitude=axis.at_zero_hertz(amplitude, delay_s),
        delay_std_s=np.sqrt(disturbance * np.abs(np.diag(fit.delay_covariance))) / axis.span_hz,
        power_std_db=10 / np.log(10) * np.sqrt(relative_variance),
    )


def _in_seconds(tail: Tail, axis: DelayAxis) -> DiffuseTail:
    return DiffuseTail(
        onset_s=float(tail.onset / axis.span_hz),
        decay_s=float(tail.decay / axis.span_hz),
        power_db=float(power_to_db(tail.height * tail.decay / axis.period)),
    )
