"""What a horn sees in each direction (Tan 2019, sections 4.2.3 and 5.3)."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from chansounder import InputError, Pointing
from chansounder._internal import FloatArray, IntArray, power_to_db
from chansounder.processing.spectra._delay import coherent, noise_margin, sweep_responses
from chansounder.processing.spectra._states import States, omnidirectional_weights
from chansounder.processing.stationarity._grid import distinct_pointings, require_every_sweep
from chansounder.storage import Scan

PUBLISHED_RANGE_DB = 40.0
_OVERSAMPLE = 4
_LOBE_CELLS = 4
"""The Blackman-Harris window's main lobe, to either side. Its side lobes are 92 dB down."""


@dataclass(frozen=True, eq=False, kw_only=True)
class DirectionalProfiles:
    """One delay profile per direction: the mean over its repeats, without antenna gains."""

    pointing: Pointing
    delay_s: FloatArray
    power: FloatArray
    sweeps: IntArray
    noise: float
    lobe: FloatArray
    """The profile of a lone path of unit power, around its peak."""

    def floor(self, dynamic_range_db: float) -> FloatArray:
        """Per direction, the power below which a profile is noise or out of range."""
        if not 0 < dynamic_range_db <= 90:
            raise InputError(f"Give a dynamic range between 0 and 90 dB; got {dynamic_range_db:g}.")
        lowest = self.power.max(axis=1) * 10 ** (-dynamic_range_db / 10)
        return np.maximum(self.ceiling(self.sweeps), lowest)

    def ceiling(self, sweeps: IntArray) -> FloatArray:
        """The level that the noise in a mean of so many sweeps hardly ever reaches, in any cell."""
        return self.noise * np.vectorize(noise_margin)(sweeps, len(self.delay_s))

    def gated(self, dynamic_range_db: float) -> FloatArray:
        return np.where(self.power > self.floor(dynamic_range_db)[:, None], self.power, 0.0)


@dataclass(frozen=True, eq=False, kw_only=True)
class DirectionStatistics:
    """One value per direction. Where there is only noise, spread and K-factor are NaN."""

    pointing: Pointing
    peak_gain_db: FloatArray
    """The delay profile's peak, without antenna gains."""
    delay_spread_s: FloatArray
    k_factor_db: FloatArray
    """The strongest component over the rest, at most the dynamic range."""
    antenna_gain_db: float = 0.0
    """Both antennas' peak gains, as the scan had them."""


def direction_statistics(
    scan: Scan, *, dynamic_range_db: float = PUBLISHED_RANGE_DB
) -> DirectionStatistics:
    """Peak gain, RMS delay spread and K-factor in each direction (Tan 2019, section 4.2.3).

    Args:
        scan: A horn scan.
        dynamic_range_db: How far below its peak each profile counts.

    Returns:
        One value of each for every distinct pointing.
    """
    require_horn(scan)
    return summarise_profiles(directional_profiles(scan), dynamic_range_db, scan.geometry.gains_db)


def directional_profiles(scan: Scan) -> DirectionalProfiles:
    scan = coherent(scan)
    require_every_sweep(scan)
    pointing, direction = distinct_pointings(scan)
    responses, unit = (
        sweep_responses(scan.frequency_hz, s21, window="blackman-harris", oversample=_OVERSAMPLE)
        for s21 in (scan.s21, np.ones(len(scan.frequency_hz), complex))
    )
    sweeps, weights = np.bincount(direction), States(scan).weights()
    shares = len(weights) * weights / sweeps[direction]
    mean = sparse.csr_array((shares, (direction, np.arange(len(direction)))))
    # The lobe of a path near zero delay wraps round to the far end; bring that part back.
    early = min(_LOBE_CELLS * _OVERSAMPLE, (len(unit.delay_s) - 1) // 2)
    return DirectionalProfiles(
        pointing=pointing,
        delay_s=responses.delay_s - responses.delay_s[early],
        power=np.roll(mean @ responses.power, early, axis=1),
        sweeps=sweeps,
        noise=10 ** (responses.noise_db / 10) * weights.sum(),
        lobe=np.roll(unit.power[0], early)[: 2 * early + 1],
    )


def summarise_profiles(
    profiles: DirectionalProfiles, dynamic_range_db: float, antenna_gain_db: float = 0.0
) -> DirectionStatistics:
    power = profiles.gated(dynamic_range_db)
    total = np.where(power.any(axis=1), power.sum(axis=1), np.nan)
    reach = len(profiles.lobe) // 2
    around = (power.argmax(axis=1)[:, None] + np.arange(-reach, reach + 1)) % power.shape[1]
    strongest = np.take_along_axis(power, around, axis=1).sum(axis=1)
    rest = np.maximum(total - strongest, strongest * 10 ** (-dynamic_range_db / 10))
    return DirectionStatistics(
        pointing=profiles.pointing,
        peak_gain_db=power_to_db(profiles.power.max(axis=1)),
        delay_spread_s=_delay_spread_s(power / total[:, None], profiles),
        k_factor_db=power_to_db(strongest / rest),
        antenna_gain_db=antenna_gain_db,
    )


def synthesised_delay_spread_s(
    scan: Scan, profiles: DirectionalProfiles, members: IntArray
) -> float:
    """The delay spread of the omnidirectional profile that these directions add up to."""
    once = Scan(
        frequency_hz=scan.frequency_hz[:1],
        s21=np.zeros((len(members), 1), complex),
        pointing=profiles.pointing[members],
        geometry=replace(scan.geometry, far_kind="none"),
    )
    power = omnidirectional_weights(once) @ profiles.gated(PUBLISHED_RANGE_DB)[members]
    return float(_delay_spread_s(power / power.sum(), profiles)) if power.any() else np.nan


def require_horn(scan: Scan) -> None:
    if not scan.aperture.resolves_by_beam:
        raise InputError(
            f"{scan.title} is not a horn scan, so it has no "
            "directional channels. Measure with a horn, or import with --hpbw-deg."
        )


def _delay_spread_s(weights: FloatArray, profiles: DirectionalProfiles) -> FloatArray:
    """Without the spread that the window gives even a lone path."""
    lobe, delay_s = profiles.lobe / profiles.lobe.sum(), profiles.delay_s
    own = lobe @ delay_s[: len(lobe)] ** 2 - (lobe @ delay_s[: len(lobe)]) ** 2
    return np.sqrt(np.maximum(weights @ delay_s**2 - (weights @ delay_s) ** 2 - own, 0))
