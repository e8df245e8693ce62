"""Channel statistics: path loss, spreads, clusters and tracks, each with its fit."""

from chansounder.processing.statistics._channel import ChannelStatistics, channel_statistics
from chansounder.processing.statistics._distributions import Distribution
from chansounder.processing.statistics._fits import Correlation, DistributionFit
from chansounder.processing.statistics._loss_table import PathLossTable, read_path_loss
from chansounder.processing.statistics._path_loss import LossLine, PathLossFit, fit_path_loss
from chansounder.processing.statistics._tracks import ParameterVariation

__all__ = [
    "ChannelStatistics",
    "Correlation",
    "Distribution",
    "DistributionFit",
    "LossLine",
    "ParameterVariation",
    "PathLossFit",
    "PathLossTable",
    "channel_statistics",
    "fit_path_loss",
    "read_path_loss",
]
