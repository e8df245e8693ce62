"""Channel models that change with frequency or direction.

They are from Y. Tan, "Statistical Millimeter Wave Channel Modelling for 5G and Beyond", PhD thesis,
Heriot-Watt University, 2019. Equation numbers refer to it. `chansounder.processing.models` loads
and saves them, and draws channels from them.
"""

from chansounder.processing.models.nonstationary._angular import AngularModel, omnidirectional_paths
from chansounder.processing.models.nonstationary._beams import (
    BeamModel,
    ConnectionRatios,
    connection_ratios,
)
from chansounder.processing.models.nonstationary._directional_fit import (
    fit_angular_model,
    fit_beam_model,
    fit_markov_model,
)
from chansounder.processing.models.nonstationary._joint import MarkovModel
from chansounder.processing.models.nonstationary._nakagami import NakagamiFit, fit_nakagami
from chansounder.processing.models.nonstationary._observations import PeakAnalysis
from chansounder.processing.models.nonstationary._wideband import WidebandModel
from chansounder.processing.models.nonstationary._wideband_fit import fit_wideband_model

__all__ = [
    "AngularModel",
    "BeamModel",
    "ConnectionRatios",
    "MarkovModel",
    "NakagamiFit",
    "PeakAnalysis",
    "WidebandModel",
    "connection_ratios",
    "fit_angular_model",
    "fit_beam_model",
    "fit_markov_model",
    "fit_nakagami",
    "fit_wideband_model",
    "omnidirectional_paths",
]
