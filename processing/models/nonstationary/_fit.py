"""Fitting each of the four models to scans, or to paths that it generated."""

import math

from chansounder import Band, PathTable
from chansounder.processing.estimation import EstimatorSettings
from chansounder.processing.models.nonstationary._angular import AngularModel
from chansounder.processing.models.nonstationary._beams import BeamModel
from chansounder.processing.models.nonstationary._directional_fit import (
    angular_model,
    beam_model,
    markov_model,
)
from chansounder.processing.models.nonstationary._joint import MarkovModel
from chansounder.processing.models.nonstationary._observations import PeakAnalysis
from chansounder.processing.models.nonstationary._observe import observe
from chansounder.processing.models.nonstationary._sources import Source, scans_of
from chansounder.processing.models.nonstationary._wideband import WidebandModel
from chansounder.processing.models.nonstationary._wideband_fit import wideband_model
from chansounder.processing.stationarity import ClassLevels
from chansounder.processing.stationarity._sub_bands import estimate_sub_bands

PUBLISHED_MISALIGNMENT_RAD = math.radians(5)


def fit_wideband_model(
    source: Source,
    *,
    sub_bands: int = 3,
    settings: EstimatorSettings | None = None,
    line_of_sight: bool | None = None,
) -> WidebandModel:
    """Fit the frequency-non-stationary model to scans of one band, or to sub-band paths.

    Scans are estimated in `sub_bands` parts with `settings`. Unless `line_of_sight` says
    otherwise, a first path that outweighs all the others is taken as a direct ray.

    The model is that of Tan 2019, sections 3.4 to 3.6.
    """
    if isinstance(source, PathTable):
        return wideband_model(source, line_of_sight)
    found = [estimate_sub_bands(scan, sub_bands, settings) for scan in scans_of(source)]
    paths = PathTable.concatenate(table for table, _ in found)
    return wideband_model(paths, line_of_sight, sum(share for _, share in found) / len(found))


def fit_angular_model(
    source: Source,
    *,
    levels: ClassLevels | None = None,
    analysis: PeakAnalysis | None = None,
    band: Band | None = None,
) -> AngularModel:
    """Fit the Saleh-Valenzuela model with angular evolution to horn scans of one band.

    Without `levels`, LoS reaches 14 dB below each scan's strongest direction, and outage begins
    32 dB below it. Generated paths carry their classes, and need their `band`.

    `source` is a session, scans or generated paths, and `analysis` says how peaks become rays. The
    model is that of Tan 2019, sections 4.3 and 4.4.
    """
    return angular_model(observe(source, levels, analysis or PeakAnalysis(), band))


def fit_markov_model(
    source: Source,
    *,
    levels: ClassLevels | None = None,
    analysis: PeakAnalysis | None = None,
    band: Band | None = None,
) -> MarkovModel:
    """Fit the Markov joint model; the options are those of `fit_angular_model`.

    The chain steps through azimuth or, where each scan has one direction, through the scans.

    The model is that of Tan 2019, sections 5.4 and 5.5.
    """
    return markov_model(observe(source, levels, analysis or PeakAnalysis(), band))


def fit_beam_model(
    source: Source,
    *,
    misalignment_rad: float = PUBLISHED_MISALIGNMENT_RAD,
    offset_m: float = 0.0,
    levels: ClassLevels | None = None,
    analysis: PeakAnalysis | None = None,
    band: Band | None = None,
) -> BeamModel:
    """Fit the double-Gaussian-beam model; the other options are those of `fit_markov_model`.

    The shares of LoS and NLoS on each scan's strongest turn are read as connection ratios (section
    6.4.2). They fix the beams' swing and the blocker's length, given misalignment and offset.

    `misalignment_rad` is how far a beam may miss, and `offset_m` the receiver's sideways shift (Tan
    2019, chapter 6).
    """
    observed = observe(source, levels, analysis or PeakAnalysis(), band)
    return beam_model(observed, misalignment_rad, offset_m)
