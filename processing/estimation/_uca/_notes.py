"""What the user should know about a circular array's estimate."""

import numpy as np

from chansounder import PathTable
from chansounder.processing.estimation._settings import EstimatorSettings
from chansounder.processing.estimation._uca._residual import Residual

_FEW_ELEMENTS = 32


def array_notes(residual: Residual) -> list[str]:
    array, notes = residual.array, []
    phase_deg, angle_deg = np.degrees(residual.errors.std(axis=0))
    if phase_deg:
        notes.append(f"The phase wanders by {phase_deg:.2g} deg RMS or more; corrected.")
    if angle_deg:
        notes.append(f"The angles are off by {angle_deg:.2g} deg RMS; corrected.")
    spread_db = np.ptp(20 * np.log10(np.abs(residual.response)))
    if spread_db > 0.1:
        notes.append(
            f"All paths share a frequency response that spans {spread_db:.2g} dB; corrected. "
            "Their amplitudes are means over the band."
        )
    if array.elements < min(_FEW_ELEMENTS, 2 * array.modes * array.coverage):
        notes.append("So few elements, over half a wavelength apart, leave directions ambiguous.")
    if array.coverage < 0.9:
        notes.append(
            f"The sweeps cover {360 * array.coverage:.0f} deg of the turn, so directions and "
            "distances are less certain."
        )
    return notes


def misfit_notes(explained: float, noise_share: float) -> list[str]:
    """A warning, if the paths leave most of what stands above the noise."""
    if noise_share > 0.8 or explained > 0.5 * (1 - noise_share):
        return []
    return [
        f"The paths explain only {explained:.0%} of the power. Unless the channel is diffuse, "
        "check the radius, the angles, and that the phase holds from sweep to sweep."
    ]


def path_notes(paths: PathTable, settings: EstimatorSettings) -> list[str]:
    assert paths.elevation_std_rad is not None and paths.visibility is not None
    assert paths.distance_std_m is not None
    high = paths.elevation_rad - 3 * paths.elevation_std_rad > settings.max_elevation_rad
    near = paths.distance_m + 3 * paths.distance_std_m < settings.min_distance_m
    notes = []
    if high.any():
        notes.append(
            f"Paths above the {np.degrees(settings.max_elevation_rad):.0f} deg searched: "
            f"{high.sum()}. Raise the highest elevation to find weak ones there too."
        )
    if near.any():
        notes.append(
            f"Paths from nearer than the {settings.min_distance_m:g} m searched: {near.sum()}. "
            "Lower the nearest distance to find weak ones there too."
        )
    if np.any(paths.visibility < 1):
        notes.append(
            f"Paths blocked for part of the turn: {np.sum(paths.visibility < 1)}. Their power is "
            "that at the elements which see them."
        )
    return notes
