"""Over what times, places, frequencies and angles a channel stays the same.

The methods are from Y. Tan, "Statistical Millimeter Wave Channel Modelling for 5G and Beyond",
PhD thesis, Heriot-Watt University, 2019. Equation numbers refer to it.
"""

from chansounder.processing.stationarity._angles import azimuth_regions, solid_angle_regions
from chansounder.processing.stationarity._classes import (
    ClassLevels,
    DirectionClasses,
    MarkovChain,
    classify_directions,
)
from chansounder.processing.stationarity._directions import (
    DirectionStatistics,
    direction_statistics,
)
from chansounder.processing.stationarity._domains import (
    frequency_regions,
    space_regions,
    time_regions,
)
from chansounder.processing.stationarity._regions import StationarityRegions
from chansounder.processing.stationarity._sub_bands import (
    FrequencyCorrelation,
    estimate_sub_band_paths,
    frequency_correlation,
)

__all__ = [
    "ClassLevels",
    "DirectionClasses",
    "DirectionStatistics",
    "FrequencyCorrelation",
    "MarkovChain",
    "StationarityRegions",
    "azimuth_regions",
    "classify_directions",
    "direction_statistics",
    "estimate_sub_band_paths",
    "frequency_correlation",
    "frequency_regions",
    "solid_angle_regions",
    "space_regions",
    "time_regions",
]
