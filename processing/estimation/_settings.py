"""The estimators' settings."""

import math
from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class EstimatorSettings:
    """The defaults suit most scans. Each estimator reads the settings that apply to it."""

    method: str = "auto"
    """`auto` chooses by the scan's geometry."""
    dynamic_range_db: float | None = None
    """Paths this far below the strongest are not sought. None leaves it to the estimator."""
    max_paths: int = 500
    max_elevation_rad: float = math.radians(40)
    """Circular arrays: the highest elevation searched."""
    min_distance_m: float = 1.5
    """Circular arrays: the nearest wavefront centre searched."""
    refine_radius: bool = False
    """Fit the array's radius, or a horn's phase-centre offset, to the data."""
    compensate_fibre: bool = True
