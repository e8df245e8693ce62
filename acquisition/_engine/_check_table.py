"""A dry run's figures in words, as `check` and the window list them."""

import math
from collections.abc import Sequence

import numpy as np

from chansounder.acquisition._engine._check import BandFigures

# By the attributes of `BandFigures`: a title, a factor and a format.
_ROWS = {
    "points": ("Frequency points", 1, "{:d}"),
    "sweep_time_s": ("Sweep time", 1, "{:.4g} s"),
    "delay_resolution_s": ("Delay resolution", 1e9, "{:.3g} ns"),
    "unambiguous_range_m": ("Unambiguous range", 1, "{:.1f} m"),
    "element_spacing_m": ("Element spacing", 1e3, "{:.2f} mm"),
    "far_element_spacing_m": ("Element spacing, far end", 1e3, "{:.2f} mm"),
    "half_wavelength_m": ("Half a wavelength", 1e3, "{:.2f} mm"),
    "angular_resolution_rad": ("Angular resolution", 180 / math.pi, "{:.1f} deg"),
    "far_angular_resolution_rad": ("Angular resolution, far end", 180 / math.pi, "{:.1f} deg"),
    "interval_s": ("Interval between sweeps", 1, "{:.3g} s"),
    "max_doppler_hz": ("Doppler range", 1, "+-{:.3g} Hz"),
    "max_speed_m_s": ("Fastest change of a path", 1, "{:.2g} m/s"),
    "fraunhofer_distance_m": ("Fraunhofer distance", 1, "{:.3g} m"),
    "dynamic_range_db": ("Dynamic range at one point", 1, "{:.0f} dB"),
    "processing_gain_db": ("Processing gain", 1, "{:.0f} dB"),
    "direct_snr_db": ("Direct path over noise, farthest", 1, "{:.0f} dB"),
    "direct_profile_snr_db": ("The same in the delay profile", 1, "{:.0f} dB"),
}


def band_table(bands: Sequence[BandFigures]) -> dict[str, list[str]]:
    """Put a dry run's figures into words, as `check` prints them.

    Args:
        bands: Those of a `CampaignCheck`.

    Returns:
        By their titles, the figures that apply, with a text for each band.
    """
    table, spaced = {}, bands[0].element_spacing_m or bands[0].far_element_spacing_m
    for name, (title, factor, form) in _ROWS.items():
        values = [getattr(band, name) for band in bands]
        if None not in values and () not in values and (spaced or name != "half_wavelength_m"):
            table[title] = [" x ".join(map(form.format, factor * np.ravel(v))) for v in values]
    return table
