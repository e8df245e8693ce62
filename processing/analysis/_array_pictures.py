"""What the figures of a line, a plane or a volume of elements need besides those of any scan."""

from typing import Any

import numpy as np

from chansounder import SPEED_OF_LIGHT, Aperture, PathTable
from chansounder._internal import (
    ComplexArray,
    FloatArray,
    Layout,
    direction_angles,
    group_elements,
    power_to_db,
)
from chansounder.processing.spectra._direction_grid import count_directions
from chansounder.processing.statistics._ambiguity import folds_azimuths
from chansounder.storage import Scan

# Elements times directions: about a second for each spectrum, and a beam as narrow as a pixel.
_MOST_WEIGHTS = 3e7
# The sine of the degree or so by which a direction may tilt, and count as level.
_LEVEL = 0.02


def axis_name(layout: Layout, index: int) -> str:
    """The room's name for one of the array's axes, where it has one."""
    axis = layout.axes[index]
    if axis.max() > 0.999:
        return "xyz"[axis.argmax()]
    return f"{'Across' if index else 'Along'} the {layout.shape}"


def angle_name(aperture: Aperture, axis: str) -> str:
    """Says where a line or a plane has folded this angle onto one of its sides."""
    layout, folded = aperture.layout, folds_azimuths(aperture)
    if axis == "elevation":
        side = None if layout is None else layout.side
        on_a_cone = layout is not None and layout.dimensions == 1 and layout.tells_azimuth
        folded = on_a_cone or (side is not None and abs(side[2]) > _LEVEL)
    return axis.replace("_", " ").capitalize() + (", folded" if folded else "")


def azimuth_span_deg(aperture: Aperture) -> tuple[float, float]:
    """The azimuths that a scan can report: half a turn, for a level line or an upright plane."""
    layout = aperture.layout
    if layout is None or layout.side is None or abs(layout.side[2]) > _LEVEL:
        return 0.0, 360.0
    middle = float(np.round(np.degrees(direction_angles(layout.side)[0]))) % 360
    middle -= 360 * (middle > 270)
    return middle - 90, middle + 90


def element_powers(scan: Scan, sweeps: ComplexArray) -> dict[str, Any]:
    """Each element's place, and its mean power over the band and its repeats."""
    assert scan.pointing.element_m is not None
    element_m, element = group_elements(scan.pointing.element_m)
    power = np.bincount(element, np.mean(np.abs(sweeps) ** 2, axis=1)) / np.bincount(element)
    return {"element_m": element_m, "element_db": power_to_db(power)}


def central_rows(scan: Scan) -> Any:
    """All of an array or, of a very large one, the middle that a picture can do justice to."""
    assert scan.pointing.element_m is not None
    element_m, wavelength_m = scan.pointing.element_m, SPEED_OF_LIGHT / scan.frequency_hz[-1]
    rows = np.argsort(np.linalg.norm(element_m - element_m.mean(axis=0), axis=1))
    count = len(rows)
    while count > 4:
        layout = Layout.of(element_m[rows[:count]])
        if (
            not layout.dimensions
            or max(count, 200) * count_directions(layout, wavelength_m) <= _MOST_WEIGHTS
        ):
            break
        count = int(0.8 * count)
    return slice(None) if count == len(rows) else rows[:count]


def focus_m(element_m: FloatArray, paths: PathTable) -> float:
    """The strongest path's distance. Focused at infinity, a long array smears a room's paths."""
    distance_m = float(paths.distance_m[paths.power.argmax()]) if len(paths) else np.inf
    return distance_m if distance_m > 2 * np.linalg.norm(element_m, axis=1).max() else np.inf
