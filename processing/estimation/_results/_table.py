"""From the fit's own units to a path table."""

from typing import Any

import numpy as np

from chansounder import SPEED_OF_LIGHT, PathTable
from chansounder._internal import (
    End,
    FloatArray,
    direction_angles,
    power_to_db,
    unit_vectors,
    wrap_angle,
)
from chansounder.processing.estimation._engine._blockage import visibility
from chansounder.processing.estimation._engine._conclude import FittedPath
from chansounder.processing.estimation._model._frame import Frame
from chansounder.processing.estimation._model._steering import Steering
from chansounder.processing.estimation._rig._antenna import phase_centre_m
from chansounder.processing.estimation._rig._sweeps import Sweeps
from chansounder.processing.estimation._rig._terms import Rig

# Of a learned beam's peak gain, where the steps are as wide as the beam. From synthetic horns.
_PEAK_DOUBT_DB = 1.2
# Real antennas have side lobes about here, whatever their stated pattern says. Above it, a width
# that is known to 5% leaves the skirt's decibels in doubt by a tenth.
_DEEPEST_SKIRT_DB, _SKIRT_DOUBT = 20.0, 0.1


def path_table(
    sweeps: Sweeps, steering: Steering, findings: list[FittedPath], rig: Rig | None = None
) -> PathTable:
    """Where each sweep has its own amplitude, the power is their mean and the phase the first's."""
    band, count = steering.band, len(steering.free)
    parameters = np.reshape([finding.path.parameters for finding in findings], (-1, count))
    errors = np.reshape([finding.errors for finding in findings], (-1, 1 + count))
    if rig is not None and steering.by_phase:
        errors[:, 2:4] = np.hypot(errors[:, 2:4], rig.direction_errors(steering))
    power = np.array([finding.power for finding in findings])
    delay = np.array([finding.delay for finding in findings])
    phase = (
        np.angle([finding.path.amplitude[0] for finding in findings])
        + 2 * np.pi * band.carrier * delay
    )
    columns: dict[str, Any] = {}
    if steering.by_phase:
        columns = _array_columns(steering, parameters, errors[:, 1:])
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


def without_pattern(paths: PathTable, element: End) -> tuple[PathTable, list[str]]:
    """The paths as an isotropic antenna would see them, and a note on any for which that fails."""
    gain = element.steer(np.nan_to_num(paths.azimuth_rad), paths.elevation_rad)[0][0]
    loss_db = -power_to_db(np.abs(gain) ** 2)
    restored_db = np.minimum(loss_db, _DEEPEST_SKIRT_DB)
    paths = paths.with_columns(
        amplitude=paths.amplitude * 10 ** (restored_db / 20) * np.exp(-1j * np.angle(gain)),
        power_std_db=np.hypot(np.asarray(paths.power_std_db), _SKIRT_DOUBT * restored_db),
    )
    if not (beyond := int(np.sum(loss_db > _DEEPEST_SKIRT_DB))):
        return paths, []
    return paths, [
        f"Paths from where the antenna's pattern is over {_DEEPEST_SKIRT_DB:g} dB down: {beyond}. "
        "Only that much was allowed for, so their powers are rough."
    ]


def _array_columns(
    steering: Steering, parameters: FloatArray, errors: FloatArray
) -> dict[str, Any]:
    curvature = parameters[:, 3]
    with np.errstate(divide="ignore", invalid="ignore"):
        distance_m = np.where(curvature > 0, steering.ends[0].size_m / curvature, np.inf)
        distance_std_m = np.where(curvature > 0, distance_m * errors[:, 3] / curvature, np.nan)
    distances = {"distance_m": distance_m, "distance_std_m": distance_std_m}
    if steering.frame is not None:
        return distances | _frame_angles(steering.frame, parameters[:, 1:3], errors[:, 1:3])
    level = np.minimum(parameters[:, 2], 1)
    steepest, flattest = np.arccos(np.clip([level - errors[:, 2], level + errors[:, 2]], 0, 1))
    return distances | {
        "azimuth_rad": parameters[:, 1],
        "elevation_rad": np.arccos(level),
        "azimuth_std_rad": np.minimum(errors[:, 1], np.pi),
        "elevation_std_rad": (steepest - flattest) / np.where(flattest > 0, 2, 1),
    }


def _frame_angles(frame: Frame, pairs: FloatArray, errors: FloatArray) -> dict[str, Any]:
    """Errors follow from steps either way, since an angle's slope is infinite at the rim."""
    layout, angles = frame.layout, np.array(frame.angles(pairs))
    steps = np.minimum(errors, 1) * np.array([np.eye(2), -np.eye(2)])[:, :, None]
    changes = wrap_angle(np.array(frame.angles(pairs + steps)) - angles[:, None, None])
    spreads = np.sqrt(np.sum(np.mean(changes**2, axis=1), axis=1))
    # A sloping line's elevations measure nothing, but complete the directions that it reports.
    columns: dict[str, Any] = {"elevation_rad": angles[1].round(12) + 0.0}
    if layout.tells_azimuth:
        columns |= {"azimuth_rad": angles[0], "azimuth_std_rad": spreads[0]}
    if layout.tells_elevation:
        columns["elevation_std_rad"] = spreads[1]
    return columns
