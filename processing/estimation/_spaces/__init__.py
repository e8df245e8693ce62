"""The direction spaces: each aperture's coordinates, limits and resolution, as a `Steering`."""

from chansounder import Aperture
from chansounder._internal import FloatArray
from chansounder.processing.estimation._model._band import FitBand
from chansounder.processing.estimation._model._steering import SteeredEnd, Steering
from chansounder.processing.estimation._spaces._circle import CircleSpace
from chansounder.processing.estimation._spaces._horn import HornSpace
from chansounder.processing.estimation._spaces._layout import LayoutSpace, basis_of


def direction_space(aperture: Aperture, band: FitBand, gain: FloatArray) -> Steering:
    if (layout := aperture.layout) is not None:
        end = SteeredEnd.of(aperture.ends[0], basis_of(layout))
        return LayoutSpace(band, (end,), gain, layout=layout)
    ends = tuple(map(SteeredEnd.of, aperture.ends))
    if aperture.resolves_by_phase:
        return CircleSpace(band, ends[:1], gain)
    return (HornSpace if ends else Steering)(band, ends, gain)
