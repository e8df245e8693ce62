"""On which side a line or a plane reports the waves that it cannot tell from their mirror image."""

from dataclasses import replace
from typing import Any

import numpy as np

from chansounder import Aperture, Geometry, OmniPattern, Position
from chansounder._internal import FloatArray, unit_vectors
from chansounder.acquisition._campaign._plan import ScanPlan

# The sine of 1 deg: a beam this near to the array's own line or plane faces neither side.
_EDGE_ON = 0.0175


def towards_far_end(geometry: Geometry, position: Position) -> FloatArray:
    """A unit vector from the scanned antenna; zeros without coordinates."""
    if not (position.tx_m and position.rx_m and position.distance_m):
        return np.zeros(3)
    towards_tx = np.subtract(position.tx_m, position.rx_m) / position.distance_m
    return towards_tx if geometry.scanned_end == "rx" else -towards_tx


def facing_far_end(geometry: Geometry, plan: ScanPlan, position: Position) -> Geometry:
    """With the other antenna's side, unless a side is named, or a beam sees only one."""
    if plan.facing_deg is None or geometry.side is not None:
        return geometry
    layout = Aperture.of(geometry, plan.commanded).layout
    if layout is None or layout.side is None or not layout.tells_azimuth:
        return geometry
    has_beam = not isinstance(geometry.antenna.pattern, OmniPattern)
    if has_beam and unit_vectors(*np.radians(plan.facing_deg)) @ layout.side > _EDGE_ON:
        return geometry
    if towards_far_end(geometry, position) @ layout.side > -1e-9:
        return geometry
    axis = int(np.argmax(np.abs(layout.side)))
    other: Any = f"{'-' if layout.side[axis] > 0 else '+'}{'xyz'[axis]}"
    return replace(geometry, side=other)
