"""Making an array of the coordinates that a recording has, and doubting its size."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from chansounder import SPEED_OF_LIGHT, Geometry, InputError, OmniPattern
from chansounder._internal import FloatArray, direction_angles, group_elements, side_vector
from chansounder.storage._readers._recording import Recording

# In wavelengths. Half of one keeps grating lobes out, and a rounded step may exceed it a little.
_WIDEST_SPACING = 0.55
# No sounding array is this sparse, and millimetres taken for metres make one 500 apart.
_NO_ARRAY_SPACING = 50
# An aperture shorter than this has a main lobe as wide as all that it can see.
_SHORTEST_APERTURE = 0.5


def element_positions(coordinates: Mapping[str, FloatArray]) -> FloatArray | None:
    """Sweeps by x, y and z; None unless the antenna was in several places."""
    if not any(np.ptp(values) for values in coordinates.values()):
        return None
    zero = np.zeros(len(next(iter(coordinates.values()))))
    return np.column_stack([coordinates.get(axis, zero) for axis in "xyz"])


def checked_elements(recording: Recording) -> FloatArray | None:
    element_m = element_positions(recording.coordinates)
    if element_m is not None and (wrong := ~np.isfinite(element_m).all(axis=1)).any():
        raise InputError(
            f"{recording.sweep_place(int(np.argmax(wrong)))}: the element's position is not a "
            "finite number. Correct it, or remove the sweep."
        )
    return element_m


def spacing_m(element_m: FloatArray) -> float:
    """The median distance from an element to its nearest neighbour."""
    from scipy.spatial import KDTree

    places = group_elements(element_m)[0]
    return float(np.median(KDTree(places).query(places, k=2)[0][:, 1])) if len(places) > 1 else 0.0


def why_no_array(element_m: FloatArray, recording: Recording) -> str:
    """A note if these positions lie too far apart to be an array's, or else nothing."""
    apart_m = spacing_m(element_m)
    if (apart := apart_m / _wavelength_m(recording)) <= _NO_ARRAY_SPACING:
        return ""
    return (
        f"The coordinates lie {apart_m:.3g} m apart, which is {apart:,.0f} wavelengths, so they "
        "are not taken as an array's. If they are millimetres, name them so, as in x_mm or "
        "element_mm."
    )


def doubts_about_size(element_m: FloatArray, recording: Recording) -> list[str]:
    wavelength_m, apart_m = _wavelength_m(recording), spacing_m(element_m)
    if apart_m > _WIDEST_SPACING * wavelength_m:
        return [
            f"The elements lie {apart_m * 1e3:.3g} mm apart, {apart_m / wavelength_m:.2g} "
            "wavelengths at the top of the band. Beyond a half, grating lobes can give a path a "
            "false direction. Check the unit."
        ]
    if (length_m := np.linalg.norm(np.ptp(element_m, axis=0))) < _SHORTEST_APERTURE * wavelength_m:
        return [
            f"The array spans only {length_m * 1e3:.3g} mm, {length_m / wavelength_m:.2g} "
            "wavelengths, and so resolves no directions. Check the unit."
        ]
    return []


def with_facing(recording: Recording, geometry: Geometry) -> Recording:
    """The boresight of an array's antenna, where no azimuth says it."""
    facing = {"azimuth": 0.0}
    if not isinstance(geometry.antenna.pattern, OmniPattern):
        if geometry.side is None:
            raise InputError(
                f"{recording.source} is an array with a directional antenna, and does not say "
                "where that faces. Store azimuth_deg, or give --side, as in `--side +y`."
            )
        azimuth, elevation = map(float, direction_angles(side_vector(geometry.side) + 0.0))
        facing = {"azimuth": azimuth, **({"elevation": elevation} if elevation else {})}
        recording = recording.noting(f"The antenna is taken to face {geometry.side}.")
    each = {key: np.full(len(recording.values), angle) for key, angle in facing.items()}
    return replace(recording, angles={**each, **recording.angles})


def _wavelength_m(recording: Recording) -> float:
    assert recording.frequency_hz is not None
    return SPEED_OF_LIGHT / float(recording.frequency_hz[-1])
