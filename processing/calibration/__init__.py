"""From raw sweeps to the radio channel alone."""

from chansounder.processing.calibration._calibrate import calibrate, usable_rows
from chansounder.processing.calibration._drift import fibre_drift_s

__all__ = ["calibrate", "fibre_drift_s", "usable_rows"]
