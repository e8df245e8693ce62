"""Removing the system's response, the fibre's drift, the antennas' gains and their motion."""

from dataclasses import replace

import numpy as np

from chansounder import InputError
from chansounder._internal import UNUSABLE, BoolArray
from chansounder.processing.calibration._drift import one_way_phase_rad
from chansounder.processing.calibration._motion import at_rest
from chansounder.storage import Scan

_THINNED = "thinned"


def is_thinned(scan: Scan) -> bool:
    """Whether a calibrated scan was measured to a depth, and holds only some of its sweeps."""
    return scan.depth_db is not None or _THINNED in scan.metadata


def usable_rows(scan: Scan) -> BoolArray:
    """Find the sweeps that `calibrate` works from.

    Args:
        scan: As it was read or imported.

    Returns:
        For each sweep, whether it is finished, finite and not flagged as unusable.
    """
    return scan.done & ((scan.flags & int(UNUSABLE)) == 0) & np.isfinite(scan.s21).all(axis=1)


def calibrate(scan: Scan, *, compensate_fibre: bool = True) -> Scan:
    """The finished, usable sweeps of a scan, as isotropic antennas' peak gain would see them.

    Antenna patterns stay in the data; their peak gains do not. Calibrating twice changes nothing.
    A continuous scan becomes one at rest on its commanded azimuths, less any that its sweeps do
    not settle; `metadata["motion_notes"]` then says what that has cost.

    Args:
        scan: As it was read or imported.
        compensate_fibre: Take out the fibre link's drift, where its feedback was recorded.

    Returns:
        A scan of those sweeps, with no calibration, feedback, motion or peak gain left to apply.
    """
    usable = usable_rows(scan)
    if not usable.any():
        raise InputError(
            f"{scan.title} has no finished, usable sweep. Measure it with `chansounder resume`."
        )
    if scan.metadata.get("depth_db") and not scan.done.all():
        scan = replace(scan, metadata={**scan.metadata, _THINNED: True})
    if not usable.all():
        scan = scan.select(usable)
    geometry = scan.geometry
    system = np.array(10 ** (geometry.gains_db / 20))
    if (calibration := scan.calibration) is not None:
        system = system * calibration.per_sweep * 10 ** (calibration.attenuation_db / 20)
        if not np.all(np.isfinite(system) & (system != 0)):
            raise InputError(
                f"{scan.title} has a calibration with zero or non-finite values. Import the data "
                "again with a sound calibration sweep."
            )
    # Every analysis calibrates its scan, and a long one should not be copied each time.
    response = scan.s21 if np.all(system == 1) else scan.s21 / system
    if compensate_fibre and scan.feedback is not None and scan.feedback_reference is not None:
        response = response * np.exp(-1j * one_way_phase_rad(scan))
    channel = replace(
        scan,
        s21=response,
        feedback=None,
        feedback_reference=None,
        calibration=None,
        geometry=replace(
            geometry,
            antenna=replace(geometry.antenna, gain_dbi=0.0),
            far_antenna=replace(geometry.far_antenna, gain_dbi=0.0),
        ),
    )
    return channel if scan.motion is None else at_rest(channel)
