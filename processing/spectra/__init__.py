"""Impulse responses, delay profiles and angular spectra, on the scale of the paths' powers."""

from chansounder.processing.spectra._angles import (
    AngleDelaySpectrum,
    AngleProfile,
    DirectionSpectrum,
    angle_delay_spectrum,
    angle_profile,
    direction_spectrum,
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
    "DirectionSpectrum",
    "ImpulseResponses",
    "angle_delay_spectrum",
    "angle_profile",
    "delay_profile",
    "delay_trajectories",
    "direction_spectrum",
    "impulse_responses",
]
