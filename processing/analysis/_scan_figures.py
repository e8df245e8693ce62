"""One scan's figures by three definitions, their limits, and where they disagree."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from chansounder import SPEED_OF_LIGHT, Antenna, Aperture, PathTable
from chansounder.processing.spectra import DelayProfile
from chansounder.processing.statistics._dense import DenseSummary
from chansounder.processing.statistics._figures import (
    ChannelFigures,
    channel_figures,
    profile_figures,
)
from chansounder.storage import ScanSummary

# Two equal paths half a cell apart, the closest that are told apart, have this spread.
_LEAST_SPREAD_CELLS = 0.25
# J0 falls to half power at this argument.
_CIRCLE_HALF_POWER = 1.126
# Two definitions agree within what laboratories that measure the same room differ by.
_LOSS_DB, _K_FACTOR_DB, _SPREAD_SHARE = 1.0, 3.0, 0.15


class Quantity(NamedTuple):
    label: str
    unit: str
    factor: float
    """From SI to `unit`."""


QUANTITIES = {
    "loss_db": Quantity("Path loss", "dB", 1.0),
    "k_factor_db": Quantity("K-factor", "dB", 1.0),
    "delay_spread_s": Quantity("Delay spread", "ns", 1e9),
    "azimuth_spread_rad": Quantity("Azimuth spread", "deg", 180 / np.pi),
    "departure_spread_rad": Quantity("Departure azimuth spread", "deg", 180 / np.pi),
}
"""By the fields of `ChannelFigures`."""


@dataclass(frozen=True, eq=False, kw_only=True)
class ScanFigures:
    """One scan's loss, K-factor and spreads. Quantities go by the fields of `ChannelFigures`."""

    whole: ChannelFigures
    """Of the paths and the dense multipath, without leakage and noise."""
    paths_only: ChannelFigures
    profile: ChannelFigures
    """Straight from the delay profile, as in ITU-R P.1407."""
    dense_share: float
    """Of the whole channel's power."""
    limits: Mapping[str, float]
    """The smallest spreads that the scan resolves, in seconds and radians."""
    disagreeing: tuple[str, ...]
    """What the profile gives otherwise than `whole`, by more than its window accounts for."""

    @property
    def bounded(self) -> tuple[str, ...]:
        """The spreads of `whole` that lie below their limits."""
        return tuple(n for n, limit in self.limits.items() if getattr(self.whole, n) < limit)


def scan_figures(
    summary: ScanSummary,
    paths: PathTable,
    dense: DenseSummary | None,
    profile: DelayProfile,
    *,
    gain_db: float,
    scanned_spreads_rad: tuple[float, float] | None,
    threshold_db: float | None,
) -> ScanFigures | None:
    whole, geometry = channel_figures(paths, dense), summary.geometry
    if not np.isfinite(whole.loss_db):
        return None
    # A path's delay moves this far in the profile, as the antennas turn.
    smear_s = (geometry.radius_m + geometry.far_radius_m) / SPEED_OF_LIGHT
    direct = profile_figures(
        profile,
        paths,
        gain_db=gain_db,
        bandwidth_hz=float(np.ptp(summary.frequency_hz)),
        sweeps=summary.sweeps_done,
        smear_s=smear_s,
        threshold_db=threshold_db,
    )
    azimuth_rad, departure_rad = scanned_spreads_rad or (np.nan, np.nan)
    direct = replace(direct, azimuth_spread_rad=azimuth_rad, departure_spread_rad=departure_rad)
    cells = _resolution(summary)
    allowed = {"loss_db": _LOSS_DB, "k_factor_db": _K_FACTOR_DB}
    allowed |= {name: _SPREAD_SHARE * getattr(whole, name) + cell for name, cell in cells.items()}
    allowed["delay_spread_s"] += smear_s
    return ScanFigures(
        whole=whole,
        paths_only=channel_figures(paths),
        profile=direct,
        dense_share=dense.power * 10 ** (whole.loss_db / 10) if dense else 0.0,
        limits={name: _LEAST_SPREAD_CELLS * cell for name, cell in cells.items()},
        disagreeing=tuple(
            name
            for name, most in allowed.items()
            if abs(getattr(whole, name) - getattr(direct, name)) > most
        ),
    )


def _resolution(summary: ScanSummary) -> dict[str, float]:
    """One delay cell or beam width, by the spread that it limits."""
    geometry, frequency_hz = summary.geometry, summary.frequency_hz
    beam_rad = _beam_width_rad(geometry.antenna)
    if radius_m := Aperture.of(geometry).circle_radius_m:
        wavenumber = 2 * np.pi * frequency_hz.mean() / SPEED_OF_LIGHT
        beam_rad = min(beam_rad, 2 * _CIRCLE_HALF_POWER / (wavenumber * radius_m))
    return {
        "delay_spread_s": 1 / float(np.ptp(frequency_hz)),
        "azimuth_spread_rad": beam_rad,
        "departure_spread_rad": _beam_width_rad(geometry.far_antenna),
    }


def _beam_width_rad(antenna: Antenna) -> float:
    azimuth_rad = np.linspace(-np.pi, np.pi, 3600, endpoint=False)
    power = np.abs(antenna.response(azimuth_rad, 0.0)) ** 2
    return float(2 * np.pi * np.mean(power >= power.max() / 2))


def named(names: Iterable[str]) -> str:
    """The quantities, as they stand within a sentence."""
    words = (QUANTITIES[name].label for name in names)
    return ", ".join(word if word[1] == "-" else word.lower() for word in words)
