"""What the statistics of a line or an upright plane cannot say about the room."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from chansounder import Aperture, PathTable
from chansounder.processing.statistics._fits import Fits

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
FOLDED = (
    "The array cannot tell its two sides apart, so azimuths are folded onto one of them. Figures "
    "of azimuth hold for the room only if no wave came from the other side."
)


def folds_azimuths(aperture: Aperture) -> bool:
    """Whether waves from different azimuths look alike. To a level plane they do not."""
    layout = aperture.layout
    if layout is None or layout.side is None or not layout.tells_azimuth:
        return False
    return layout.dimensions == 1 or not aperture.confuses_up_and_down


def looks_folded(paths: PathTable) -> bool:
    """Whether one scan's paths are as a level line gives them: no elevations, and half a turn."""
    # Only an array estimates a wavefront's distance, and only a level line does so without an
    # elevation, which is then left at zero.
    from_line = paths.distance_std_m is not None and paths.elevation_std_rad is None
    if not (from_line or np.isnan(paths.elevation_rad).all()) or np.isnan(paths.azimuth_rad).any():
        return False
    ordered = np.sort(paths.azimuth_rad)
    # Waves from the line's two ends leave exactly half a turn free, but for a file's rounding.
    return bool(np.diff(ordered, append=ordered[0] + 2 * np.pi).max() > np.pi - 1e-3)


def note_ambiguity(found: Fits, scans: Sequence[PathTable], folded: bool | None) -> bool:
    """Mark the fits that folding changes. Returns `folded`, judged from the paths if it is None."""
    if folded is None:
        folded = all(map(looks_folded, scans))
    if folded:
        found.notes.append(FOLDED)
        for key in found.distributions.keys() & CHANGED_BY_FOLDING:
            fit = found.distributions[key]
            found.distributions[key] = replace(fit, label=f"{fit.label}, folded")
    return folded
