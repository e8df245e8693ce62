"""Channel statistics: path loss, spreads, clusters and tracks, each with its fit."""

from typing import TYPE_CHECKING

from chansounder._internal import lazy_exports

if TYPE_CHECKING:
    from chansounder.processing.statistics._channel import ChannelStatistics, channel_statistics
    from chansounder.processing.statistics._dense import DenseSummary, summarise_dense
    from chansounder.processing.statistics._distributions import Distribution
    from chansounder.processing.statistics._figures import ChannelFigures, channel_figures
    from chansounder.processing.statistics._fits import Correlation, DistributionFit
    from chansounder.processing.statistics._loss_table import PathLossTable, read_path_loss
    from chansounder.processing.statistics._path_loss import (
        LossLine,
        MultibandFit,
        MultibandLaw,
        PathLossFit,
        fit_multiband_loss,
        fit_path_loss,
    )
    from chansounder.processing.statistics._tracks import ParameterVariation

__getattr__, __dir__ = lazy_exports(
    __name__,
    {
        "ChannelFigures": "._figures",
        "ChannelStatistics": "._channel",
        "Correlation": "._fits",
        "DenseSummary": "._dense",
        "Distribution": "._distributions",
        "DistributionFit": "._fits",
        "LossLine": "._path_loss",
        "MultibandFit": "._path_loss",
        "MultibandLaw": "._path_loss",
        "ParameterVariation": "._tracks",
        "PathLossFit": "._path_loss",
        "PathLossTable": "._loss_table",
        "channel_figures": "._figures",
        "channel_statistics": "._channel",
        "fit_multiband_loss": "._path_loss",
        "fit_path_loss": "._path_loss",
        "read_path_loss": "._loss_table",
        "summarise_dense": "._dense",
    },
)

__all__ = [
    "ChannelFigures",
    "ChannelStatistics",
    "Correlation",
    "DenseSummary",
    "Distribution",
    "DistributionFit",
    "LossLine",
    "MultibandFit",
    "MultibandLaw",
    "ParameterVariation",
    "PathLossFit",
    "PathLossTable",
    "channel_figures",
    "channel_statistics",
    "fit_multiband_loss",
    "fit_path_loss",
    "read_path_loss",
    "summarise_dense",
]
