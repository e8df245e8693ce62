"""Impulse responses, delay profiles and angular spectra, on the scale of the paths' powers."""

from chansounder.processing.spectra._angles import (
    AngleDelaySpectrum,
    AngleProfile,
    angle_delay_spectrum,
    angle_profile,
)
from chansounder.processing.spectra._delay import (
    DelayProfile,
    ImpulseResponses,
    delay_profile,
    impulse_responses,
)
from chansounder.processing.spectra._trajectories import DelayTrajectories, delay_trajectories

__all__ = [
    "AngleDelaySpectrum",
    "AngleProfile",
    "DelayProfile",
    "DelayTrajectories",
    "ImpulseResponses",
    "angle_delay_spectrum",
    "angle_profile",
    "delay_profile",
    "delay_trajectories",
    "impulse_responses",
]
