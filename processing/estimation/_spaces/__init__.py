"""The direction spaces: each aperture's coordinates, limits and resolution, as a `Steering`."""

from dataclasses import replace

import numpy as np
from scipy import spatial

from chansounder import Aperture
from chansounder._internal import End, FloatArray, IntArray, unit_vectors
from chansounder.processing.estimation._model._band import FitBand
from chansounder.processing.estimation._model._end import SteeredEnd
from chansounder.processing.estimation._model._steering import Steering
from chansounder.processing.estimation._spaces._circle import CircleSpace
from chansounder.processing.estimation._spaces._doppler import DopplerSpace
from chansounder.processing.estimation._spaces._horn import HornSpace
from chansounder.processing.estimation._spaces._layout import LayoutSpace
from chansounder.processing.estimation._spaces._pair import PairSpace

NEAREST_M = 0.75
"""Paths may be fitted at half the distance down to which they are usually sought."""
# Sweeps within this much phase and this angle are in one state, to a search. The fit is exact.
_SAME_PHASE_RAD, _SAME_ANGLE_RAD = 0.2, np.radians(0.3)


def direction_space(
    aperture: Aperture,
    band: FitBand,
    gain: FloatArray,
    port: IntArray | None = None,
    order: IntArray | None = None,
    nearest_m: float = NEAREST_M,
) -> Steering:
    """The space of sweeps that are sorted by their `port`."""

    def of_one_kind(plain: Steering) -> Steering:
        end = plain.ends[0].end
        if end.layout is not None:
            return LayoutSpace(**vars(plain), nearest_m=nearest_m, layout=end.layout)
        if end.circle_radius_m:
            return CircleSpace(**vars(plain), nearest_m=nearest_m)
        return HornSpace(**vars(plain))

    order = np.arange(len(gain)) if order is None else order
    port = 0 * order if port is None else port
    ends = tuple(map(SteeredEnd.of, aperture.ends))
    whole = Steering(band, ends, gain, port, order, ())
    if aperture.time_s is not None:
        return DopplerSpace.of(whole, aperture.time_s)
    if not ends:
        return whole
    if len(ends) == 1 or all(end.resolves_by == "beam" for end in aperture.ends):
        joint = (states_of(band, *aperture.ends),) if port.any() else ()
        return of_one_kind(replace(whole, states=joint))
    whole = replace(whole, states=tuple(states_of(band, end) for end in aperture.ends))
    alone = map(whole.alone, map(SteeredEnd.distinct, ends, whole.states))
    return PairSpace(**vars(whole), spaces=tuple(map(of_one_kind, alone)))


def states_of(band: FitBand, *ends: End) -> IntArray:
    """Numbers the sweeps alike in which these ends stood and pointed alike."""
    places = [end.position_m * band.wavenumber / _SAME_PHASE_RAD for end in ends]
    ways = [unit_vectors(end.azimuth_rad, end.elevation_rad) / _SAME_ANGLE_RAD for end in ends]
    tree = spatial.KDTree(np.nan_to_num(np.hstack([*places, *ways])))
    leader = np.full(tree.n, -1)
    for row in range(tree.n):
        if leader[row] < 0:
            near = np.array(tree.query_ball_point(tree.data[row], 1.0))
            leader[near[leader[near] < 0]] = row
    return np.unique(leader, return_inverse=True)[1]
