"""Choosing and running the estimator that suits a scan."""

from dataclasses import replace

import numpy as np

from chansounder import InputError
from chansounder.processing.calibration import calibrate
from chansounder.processing.estimation._result import Estimate
from chansounder.processing.estimation._settings import METHOD_GEOMETRIES, EstimatorSettings
from chansounder.storage import Scan

_FEWEST_FREQUENCIES = 8
_GEOMETRY_WORDS = {"uca": "a circular array", "horn": "a turning horn", "none": "no geometry"}


def estimate_paths(scan: Scan, settings: EstimatorSettings | None = None) -> Estimate:
    """Calibrate a scan and find its paths, their number, and the noise level.

    A circular array gives delays, directions and wavefront distances, a turning horn gives delays
    and directions, and a scan without geometry gives delays alone.
    """
    settings = settings or EstimatorSettings()
    _require_estimable(scan, settings.method)
    calibrated = calibrate(scan, compensate_fibre=settings.compensate_fibre)
    estimate = _run(calibrated, settings)
    paths = estimate.paths.strongest_first().with_columns(
        position=scan.position.name,
        band=scan.band,
        scenario=scan.position.scenario or None,
        route_m=scan.position.route_m,
    )
    notes = list(estimate.notes)
    if len(calibrated.done) < len(scan.done):
        notes.append(f"Only {len(calibrated.done)} of {len(scan.done)} sweeps are usable.")
    if len(paths) >= settings.max_paths:
        notes.append(f"The search stopped at the limit of {settings.max_paths} paths.")
    return replace(estimate, paths=paths, notes=tuple(notes))


def _require_estimable(scan: Scan, method: str) -> None:
    name = f"Position {scan.position.name!r}, band {scan.band!r}"
    if scan.magnitude_only:
        raise InputError(
            f"{name} holds magnitudes only, and a path's delay lies in the phase. "
            "Export the sweeps with their phase, and import them again."
        )
    distinct = len(np.unique(scan.frequency_hz))
    if distinct < _FEWEST_FREQUENCIES:
        raise InputError(
            f"{name} has {distinct} distinct frequencies. "
            f"Measure at least {_FEWEST_FREQUENCIES} to estimate delays."
        )
    kind = scan.geometry.kind
    if kind not in METHOD_GEOMETRIES[method]:
        fitting = [other for other, kinds in METHOD_GEOMETRIES.items() if kind in kinds]
        raise InputError(
            f"{name} has {_GEOMETRY_WORDS[kind]}, which method {method!r} cannot use. "
            f"Choose one of {', '.join(fitting)}."
        )


def _run(scan: Scan, settings: EstimatorSettings) -> Estimate:
    # Imported here because numba, which only the circular array needs, takes a second to load.
    if settings.method == "delay" or scan.geometry.kind == "none":
        from chansounder.processing.estimation._delay import estimate_delays

        return estimate_delays(scan, settings)
    if scan.geometry.kind == "horn":
        from chansounder.processing.estimation._horn import estimate_horn

        return estimate_horn(scan, settings)
    from chansounder.processing.estimation import _uca

    if settings.method == "trajectory":
        return _uca.estimate_by_trajectories(scan, settings)
    return _uca.estimate_uca(scan, settings)
