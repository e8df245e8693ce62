"""One scan's figures by three definitions, their limits, and where they disagree."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from chansounder import SPEED_OF_LIGHT
from chansounder._internal import End, half_power_widths
from chansounder.processing.spectra._states import end_of
from chansounder.processing.statistics import ChannelFigures, channel_figures
from chansounder.processing.statistics._ambiguity import folds_azimuths
from chansounder.processing.statistics._figures import profile_figures
from chansounder.processing.statistics._profiles import reach_m

if TYPE_CHECKING:
    from chansounder.processing.analysis._scan import ScanResult

# Two equal paths half a cell apart, the closest that are told apart, have this spread.
_LEAST_SPREAD_CELLS = 0.25
# J0 and sin(x) / x fall to half power at these arguments.
_CIRCLE_HALF_POWER, _LINE_HALF_POWER = 1.126, 1.392
# Two definitions agree within what laboratories that measure the same room differ by.
_LOSS_DB, _K_FACTOR_DB, _SPREAD_SHARE = 1.0, 3.0, 0.15
# An array takes a wave's elevation for spread in azimuth. Indoors it is seldom more than this.
_ELEVATION_RAD = np.radians(25)
# A spread that has settled gains little from the profile's last decade above the noise. An
# exponential tail that gains a quarter there reads a tenth low.
_LAST_DB, _MOST_GROWTH = 10, 1.25
_ANGLE_SPREADS = {"azimuth_spread_rad": "azimuth", "departure_spread_rad": "departure_azimuth"}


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
    "xpr_db": Quantity("XPR", "dB", 1.0),
}
"""The `label`, the `unit` and the `factor` from SI of each field of `ChannelFigures`."""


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
    noise_limited: bool
    """Whether the delay spread still grows where the profile sinks into the noise."""
    folded_spreads: tuple[str, ...] = ()
    """The spreads of azimuths that an array has folded onto one side."""

    @property
    def folded(self) -> bool:
        """Whether the scanned end's is among them."""
        return "azimuth_spread_rad" in self.folded_spreads

    @property
    def bounded(self) -> tuple[str, ...]:
        """The spreads of `whole` that lie below their limits."""
        return tuple(n for n, limit in self.limits.items() if getattr(self.whole, n) < limit)


def scan_figures(scan: "ScanResult") -> ScanFigures | None:
    if (dense := scan.dense) is None or dense.extent is None or scan.profile is None:
        return None
    whole, aperture = channel_figures(scan.paths, dense), scan.aperture
    if not np.isfinite(whole.loss_db):
        return None
    cut_off = partial(
        profile_figures,
        scan.profile,
        dense.extent,
        gain_db=scan.gain_db,
        sweeps=scan.summary.sweeps_done,
        phasors=scan.phasors,
        polarised=scan.polarised,
    )
    deepest = cut_off()
    direct = deepest if scan.threshold_db is None else cut_off(threshold_db=scan.threshold_db)
    higher = cut_off(threshold_db=(deepest.threshold_db or 0) - _LAST_DB)
    frequency_hz = scan.summary.frequency_hz
    ends = {name: end_of(aperture, axis) for name, axis in _ANGLE_SPREADS.items()}
    cells = {"delay_spread_s": 1 / float(np.ptp(frequency_hz))}
    cells |= {name: _beam_width_rad(end, frequency_hz.mean()) for name, end in ends.items()}
    allowed = {"loss_db": _LOSS_DB, "k_factor_db": _K_FACTOR_DB}
    allowed |= {name: _SPREAD_SHARE * getattr(whole, name) + cell for name, cell in cells.items()}
    # A path's delay moves in the profile with the antennas.
    allowed["delay_spread_s"] += reach_m(aperture) / SPEED_OF_LIGHT
    for name in (name for name, end in ends.items() if end.resolves_by == "phase"):
        allowed[name] += np.hypot(getattr(whole, name), _ELEVATION_RAD) - getattr(whole, name)
    return ScanFigures(
        whole=whole,
        paths_only=channel_figures(dense.channel_paths(scan.paths)),
        profile=direct,
        folded_spreads=tuple(
            name
            for name, axis in _ANGLE_SPREADS.items()
            if folds_azimuths(aperture, axis) and f"{axis}_rad" in scan.paths.columns()
        ),
        dense_share=dense.power * 10 ** (whole.loss_db / 10),
        limits={name: _LEAST_SPREAD_CELLS * cell for name, cell in cells.items()},
        noise_limited=bool(
            deepest.delay_spread_s > _MOST_GROWTH * higher.delay_spread_s + cells["delay_spread_s"]
        ),
        disagreeing=tuple(
            name
            for name, most in allowed.items()
            if abs(getattr(whole, name) - getattr(direct, name)) > most
        ),
    )


def _beam_width_rad(end: End, frequency_hz: float) -> float:
    """In azimuth: the antenna's own, or the array's."""
    beam_rad, _ = half_power_widths(end.antenna.co_polar)
    wavenumber = 2 * np.pi * frequency_hz / SPEED_OF_LIGHT
    if radius_m := end.circle_radius_m:
        return min(beam_rad, 2 * _CIRCLE_HALF_POWER / (wavenumber * radius_m))
    if (layout := end.layout) is not None and layout.tells_azimuth:
        level_m = np.max(layout.length_m * np.hypot(*layout.axes[:, :2].T))
        return min(beam_rad, 4 * _LINE_HALF_POWER / (wavenumber * level_m))
    return beam_rad


def named(names: Iterable[str]) -> str:
    """The quantities, as they stand within a sentence."""
    words = (QUANTITIES[name].label for name in names)
    return ", ".join(word.lower() if word[1].islower() else word for word in words)
