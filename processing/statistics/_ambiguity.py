"""What the statistics of a line or an upright plane cannot say about the room."""

import numpy as np

from chansounder import Aperture, Diagnostic, PathTable
from chansounder._internal import gaps_round
from chansounder.processing.spectra._states import end_of

# These depend on which side of the array each wave came from. A cluster's own spread hardly does.
CHANGED_BY_FOLDING = (
    "channel.azimuth_spread",
    "composite.azimuth_spread",
    "composite.direction_spread",
    "nlos.azimuth_spread",
    "cluster.azimuth",
    "track.birth_azimuth",
    "dense.cluster_share",
)
FOLDED = Diagnostic(
    "azimuths-folded",
    "The array cannot tell its two sides apart, so azimuths are folded onto one of them. Figures "
    "of azimuth hold for the room only if no wave came from the other side.",
    "warning",
)


def folds_azimuths(aperture: Aperture, axis: str = "azimuth") -> bool:
    """Whether waves from different azimuths look alike. To a level plane they do not."""
    layout = (end := end_of(aperture, axis)).layout
    if layout is None or layout.side is None or not layout.tells_azimuth:
        return False
    return layout.dimensions == 1 or not end.confuses_up_and_down


def looks_folded(paths: PathTable) -> bool:
    """Whether one scan's paths are as a level line gives them: no elevations, and half a turn."""
    # Only an array estimates a wavefront's distance, and only a level line does so without an
    # elevation, which is then left at zero.
    from_line = paths.distance_std_m is not None and paths.elevation_std_rad is None
    if not (from_line or np.isnan(paths.elevation_rad).all()) or np.isnan(paths.azimuth_rad).any():
        return False
    # Waves from the line's two ends leave exactly half a turn free, but for a file's rounding.
    return bool(gaps_round(np.sort(paths.azimuth_rad)).max() > np.pi - 1e-3)
