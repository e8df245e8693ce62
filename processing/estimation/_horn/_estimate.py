"""The horn estimators, from a scan to its result."""

from collections.abc import Iterator

import numpy as np

from chansounder import SPEED_OF_LIGHT, InputError, OmniPattern, PathTable
from chansounder._arrays import ComplexArray, FloatArray
from chansounder._units import direction_angles, power_to_db, unit_vectors
from chansounder.processing.estimation._delay_axis import DelayAxis
from chansounder.processing.estimation._horn._beams import Beams
from chansounder.processing.estimation._horn._fit import Paths
from chansounder.processing.estimation._horn._hypotheses import Hypotheses, have_twins
from chansounder.processing.estimation._horn._limits import noise_level, tapered_power
from chansounder.processing.estimation._horn._peaks import PUBLISHED_RANGE_DB, detect_peaks
from chansounder.processing.estimation._horn._search import Search, neighbourhoods
from chansounder.processing.estimation._horn._state import State
from chansounder.processing.estimation._horn._sweeps import Sweeps, average_repeats
from chansounder.processing.estimation._result import Estimate, explained_share
from chansounder.processing.estimation._settings import EstimatorSettings, strongest_rows
from chansounder.storage import Scan

_AXES = ("azimuth", "elevation", "departure_azimuth", "departure_elevation")
# Further down the pattern's skirt than this, a path's power would be guesswork.
_LEAST_COVERAGE = 0.05
_WIDEST_STEP_WIDTHS = 1.6
_MANY_TWINS = 7
_NOTABLE_OFFSET_M = 0.005
_NOTABLE_STRETCH = 0.01


def estimate_horn(scan: Scan, settings: EstimatorSettings) -> Estimate:
    if settings.method == "peaks":
        return _estimate_by_peaks(scan, settings)
    if isinstance(scan.geometry.antenna.pattern, OmniPattern):
        raise InputError(
            f"Position {scan.position.name!r}, band {scan.band!r} does not give the horn's "
            "pattern. Give its beam width or pattern file, or use the method 'peaks'."
        )
    search = Hypotheses(scan, settings).best()
    state = search.state
    errors = _standard_errors(state)
    covered = state.beams.coverage(state.paths.angles) > _LEAST_COVERAGE * state.usual_coverage
    kept = np.flatnonzero(covered)
    kept = kept[strongest_rows(np.abs(state.paths.amplitudes[kept]) ** 2, settings)]
    state.keep(kept)
    model = state.sweeps.data - state.residual * np.exp(1j * state.phases)[:, None]
    residual = _residual(scan, state.sweeps, model)
    return Estimate(
        paths=_path_table(state.paths, state.beams, state.axis).with_columns(
            **{name: column[kept] for name, column in errors.items()}
        ),
        method="noncoherent" if state.free_phases else "sage",
        noise_db=float(power_to_db(state.noise)),
        explained=explained_share(scan.s21, residual),
        residual=residual,
        radius_m=float(state.beams.radii_m[0]) if search.free_rig else None,
        notes=tuple(_notes(search, settings, outside=int(np.sum(~covered)))),
    )


def _estimate_by_peaks(scan: Scan, settings: EstimatorSettings) -> Estimate:
    sweeps, axis = average_repeats(scan), DelayAxis(scan.frequency_hz, oversampling=4)
    range_db = settings.dynamic_range_db or PUBLISHED_RANGE_DB
    noise = noise_level(tapered_power(sweeps.axis, sweeps.data), sweeps.data)
    paths, rows = detect_peaks(sweeps, axis, noise, 10 ** (-range_db / 10))
    kept = strongest_rows(np.abs(paths.amplitudes) ** 2, settings)
    paths, rows = paths[kept], rows[kept]
    model = np.zeros_like(sweeps.data)
    np.add.at(model, rows, paths.amplitudes[:, None] * axis.steering(paths.delays))
    residual = _residual(scan, sweeps, model * sweeps.beams.weights[:, None])
    return Estimate(
        paths=_path_table(paths, sweeps.beams, axis),
        method="peaks",
        noise_db=float(power_to_db(noise)),
        explained=explained_share(scan.s21, residual),
        residual=residual,
        notes=("Peak detection lists a wave once for every pointing that sees it.",),
    )


def _residual(scan: Scan, sweeps: Sweeps, model: ComplexArray) -> ComplexArray:
    """The residual of every sweep of the scan, from the model of the averaged pointings."""
    scale = sweeps.turn * (sweeps.member >= 0) / sweeps.beams.weights[sweeps.member]
    return scan.s21 - scale[:, None] * model[sweeps.member]


def _path_table(paths: Paths, beams: Beams, axis: DelayAxis) -> PathTable:
    on_boresight_s = paths.delays / axis.span_hz
    ends = np.split(paths.angles, len(beams.ends), axis=1)
    angles = [angle for end in ends for angle in direction_angles(unit_vectors(*end.T))]
    return PathTable(
        delay_s=on_boresight_s + beams.radii_m.sum() / SPEED_OF_LIGHT,
        amplitude=axis.at_zero_hertz(paths.amplitudes, on_boresight_s),
    ).with_columns(**{f"{name}_rad": angle for name, angle in zip(_AXES, angles, strict=False)})


def _standard_errors(state: State) -> dict[str, FloatArray]:
    """From the Fisher information of each group of neighbours."""
    names = [f"{name}_std_rad" for name, free in zip(_AXES, state.beams.free, strict=False) if free]
    errors = np.zeros((2 + len(names), len(state.paths)))
    for members in neighbourhoods(state):
        fit, count = state.isolate(members).fit, len(members)
        covariance = fit.covariance()
        variance = np.diag(covariance).reshape(-1, count)
        real, imaginary = fit.paths.amplitudes.real, fit.paths.amplitudes.imag
        mixed = 2 * real * imaginary * np.diag(covariance, count)[:count]
        radial = real**2 * variance[0] + imaginary**2 * variance[1] + mixed
        errors[:, members] = np.sqrt(
            np.abs([radial / (real**2 + imaginary**2) ** 2, *variance[2:]])
        )
    return {
        "power_std_db": 20 / np.log(10) * errors[0],
        "delay_std_s": errors[1] / state.axis.span_hz,
        **dict(zip(names, errors[2:], strict=True)),
    }


def _notes(search: Search, settings: EstimatorSettings, outside: int) -> list[str]:
    state, notes = search.state, []
    if state.free_phases:
        noticed = (
            "The phase wanders between sweeps, so each" if settings.method == "auto" else "Each"
        )
        notes.append(f"{noticed} sweep's phase was fitted. The paths' phases are arbitrary.")
    if search.free_rig:
        notes += _rig_notes(state)
    if not state.beams.free[1]:
        notes.append("Elevation is not resolved: every path is given the horn's own.")
    if state.beams.spacing() > _WIDEST_STEP_WIDTHS:
        notes.append("The steps are much wider than the beam, so directions and powers are rough.")
    if np.sum(have_twins(state)) >= _MANY_TWINS:
        notes.append("Most strong paths have a twin at the same delay. Check the horn's pattern.")
    if outside:
        notes.append(f"Paths from outside the scanned directions were left out: {outside}.")
    if unknown := int(np.sum(state.sweeps.member < 0)):
        notes.append(f"Sweeps with an unknown pointing were left out: {unknown}.")
    return notes


def _rig_notes(state: State) -> Iterator[str]:
    ends = zip(
        ("The horn", "The far horn"), state.sweeps.beams.ends, state.beams.ends, strict=False
    )
    for name, stated, fitted in ends:
        if abs(fitted.radius_m - stated.radius_m) > _NOTABLE_OFFSET_M:
            yield (
                f"{name}'s phase centre was fitted: it lies {fitted.radius_m:.3f} m ahead of the "
                f"axis, not {stated.radius_m:.3f} m."
            )
        if abs(fitted.stretch - 1) > _NOTABLE_STRETCH:
            yield f"{name}'s beam was fitted: it is {fitted.stretch:.2f} times as wide as stated."
