"""From the fit's own units to a path table."""

from typing import Any

import numpy as np

from chansounder import SPEED_OF_LIGHT, PathTable
from chansounder._internal import FloatArray, direction_angles, unit_vectors
from chansounder.processing.estimation._engine._blockage import visibility
from chansounder.processing.estimation._engine._conclude import Finding
from chansounder.processing.estimation._model._steering import Steering
from chansounder.processing.estimation._rig._antenna import phase_centre_m
from chansounder.processing.estimation._rig._sweeps import Sweeps
from chansounder.processing.estimation._rig._terms import Rig

# Of a learned beam's peak gain, where the steps are as wide as the beam. From synthetic horns.
_PEAK_DOUBT_DB = 1.2


def path_table(
    sweeps: Sweeps, steering: Steering, findings: list[Finding], rig: Rig | None = None
) -> PathTable:
    """Where each sweep has its own amplitude, the power is their mean and the phase the first's."""
    band, count = steering.band, len(steering.free)
    parameters = np.reshape([finding.path.parameters for finding in findings], (-1, count))
    errors = np.reshape([finding.errors for finding in findings], (-1, 1 + count))
    if rig is not None and steering.by_phase:
        errors[:, 2:4] = np.hypot(errors[:, 2:4], rig.direction_error(steering))
    power = np.array([finding.power for finding in findings])
    delay = np.array([finding.delay for finding in findings])
    phase = (
        np.angle([finding.path.amplitude[0] for finding in findings])
        + 2 * np.pi * band.carrier * delay
    )
    columns: dict[str, Any] = {}
    if steering.by_phase:
        columns = _array_columns(steering.ends[0].size_m, parameters, errors[:, 1:])
        columns["visibility"] = np.array([visibility(finding.path) for finding in findings])
    else:
        for index, end in zip(range(1, count, 2), ("", "departure_"), strict=False):
            angles = direction_angles(unit_vectors(*parameters[:, index : index + 2].T))
            for axis, name in enumerate(("azimuth", "elevation")):
                columns[f"{end}{name}_rad"] = angles[axis]
                if steering.free[index + axis]:
                    columns[f"{end}{name}_std_rad"] = np.minimum(errors[:, 1 + index + axis], np.pi)
    return PathTable(
        delay_s=delay * band.cell_s,
        amplitude=sweeps.unit * np.sqrt(power) * np.exp(1j * phase),
        delay_std_s=errors[:, 1] * band.cell_s,
        power_std_db=errors[:, 0] * 20 / np.log(10),
        **columns,
    )


def on_boresight(
    paths: PathTable, stated: Steering, fitted: Steering, *, exact: bool, keep_delays: bool
) -> PathTable:
    """Refer the paths to the peak of each learned beam, and to their arrival there.

    Unless the stated pattern is `exact`, it has no one phase centre to refer delays to.
    """
    names = "azimuth_rad", "departure_azimuth_rad"
    for name, old, new in zip(names, stated.ends, fitted.ends, strict=False):
        beam, spread = new.beam, name.replace("_rad", "_std_rad")
        columns = {name: getattr(paths, name) - beam.squint_rad}
        if getattr(paths, spread) is not None:
            columns[spread] = np.hypot(getattr(paths, spread), beam.squint_rad)
        if not keep_delays and not (exact and beam.correction is None):
            lead_m = phase_centre_m(new) - phase_centre_m(old)
            columns["delay_s"] = paths.delay_s - lead_m / SPEED_OF_LIGHT
        if beam.correction is not None and len(beam.correction) > 1:
            # The peak of a pattern over two angles mostly falls between the pointings.
            doubt_db = _PEAK_DOUBT_DB * (1.5 * fitted.step_beams) ** 2
            columns["power_std_db"] = np.hypot(np.asarray(paths.power_std_db), doubt_db)
        paths = paths.with_columns(**columns)
    return paths


def _array_columns(radius_m: float, parameters: FloatArray, errors: FloatArray) -> dict[str, Any]:
    _, azimuth, level, curvature = parameters.T
    level = np.minimum(level, 1)
    steepest, flattest = np.arccos(np.clip([level - errors[:, 2], level + errors[:, 2]], 0, 1))
    with np.errstate(divide="ignore", invalid="ignore"):
        distance_m = np.where(curvature > 0, radius_m / curvature, np.inf)
        distance_std_m = np.where(curvature > 0, distance_m * errors[:, 3] / curvature, np.nan)
    return {
        "azimuth_rad": azimuth,
        "elevation_rad": np.arccos(level),
        "distance_m": distance_m,
        "azimuth_std_rad": np.minimum(errors[:, 1], np.pi),
        "elevation_std_rad": (steepest - flattest) / np.where(flattest > 0, 2, 1),
        "distance_std_m": distance_std_m,
    }
