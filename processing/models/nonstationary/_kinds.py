"""The model kinds that this package adds to the loader."""

from chansounder.processing.models._base import ChannelModel
from chansounder.processing.models.nonstationary._angular import AngularModel
from chansounder.processing.models.nonstationary._beams import BeamModel
from chansounder.processing.models.nonstationary._joint import MarkovModel
from chansounder.processing.models.nonstationary._wideband import WidebandModel

KINDS: tuple[type[ChannelModel], ...] = (WidebandModel, AngularModel, MarkovModel, BeamModel)
