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
    """Fit the frequency-non-stationary model (Tan 2019, sections 3.4 to 3.6).

    Args:
        source: A session, its folder, scans of one band, or paths with `from_hz` and `to_hz`.
        sub_bands: The number of parts in which scans are estimated.
        settings: The estimator's settings for those parts.
        line_of_sight: Whether there is a direct ray. By default, a first path that outweighs all
            the others is taken as one.

    Returns:
        The model. Its `notes` say if the paths explain under half of the power.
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
    """Fit the Saleh-Valenzuela model with angular evolution (Tan 2019, sections 4.3 and 4.4).

    Args:
        source: A session, its folder, horn scans of one band, or paths generated from a directional
            model.
        levels: The gains that part LoS, NLoS and outage. By default LoS reaches 14 dB below each
            scan's strongest direction, and outage begins 32 dB below it.
        analysis: How peaks become rays and clusters.
        band: The band of generated paths. Scans know their own.

    Returns:
        The model. Its `assumed` lists the values that the data did not give.
    """
    return angular_model(observe(source, levels, analysis or PeakAnalysis(), band))


def fit_markov_model(
    source: Source,
    *,
    levels: ClassLevels | None = None,
    analysis: PeakAnalysis | None = None,
    band: Band | None = None,
) -> MarkovModel:
    """Fit the Markov joint model (Tan 2019, sections 5.4 and 5.5).

    The chain steps through azimuth or, where each scan has one direction, through the scans.

    Args:
        source: A session, its folder, horn scans of one band, or paths generated from a directional
            model.
        levels: The gains that part LoS, NLoS and outage. By default LoS reaches 14 dB below each
            scan's strongest direction, and outage begins 32 dB below it.
        analysis: How peaks become rays and clusters.
        band: The band of generated paths. Scans know their own.

    Returns:
        The model. Its `assumed` lists the values that the data did not give.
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
    """Fit the double-Gaussian-beam model (Tan 2019, chapter 6).

    The shares of LoS and NLoS on each scan's strongest turn are read as connection ratios (section
    6.4.2). They fix the beams' swing and the blocker's length.

    Args:
        source: A session, its folder, horn scans of one band, or paths generated from a directional
            model.
        misalignment_rad: How far a beam may miss its target.
        offset_m: The receiver's sideways shift.
        levels: The gains that part LoS, NLoS and outage. By default LoS reaches 14 dB below each
            scan's strongest direction, and outage begins 32 dB below it.
        analysis: How peaks become rays and clusters.
        band: The band of generated paths. Scans know their own.

    Returns:
        The model. Its `assumed` lists the values that the data did not give.
    """
    observed = observe(source, levels, analysis or PeakAnalysis(), band)
    return beam_model(observed, misalignment_rad, offset_m)
