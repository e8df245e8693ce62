"""Each scan's figures by three definitions, their limits, and where they disagree."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from chansounder import SPEED_OF_LIGHT, Antenna, Aperture
from chansounder.processing.pipeline._results import ScanResult
from chansounder.processing.reports._context import ReportContext
from chansounder.processing.reports._section import Block, Bound, Cell, Folded
from chansounder.processing.reports._tables import folded_if_long, table_of_columns
from chansounder.processing.statistics._figures import (
    ChannelFigures,
    channel_figures,
    profile_figures,
)

# Two equal paths half a cell apart, the closest that are told apart, have this spread.
_LEAST_SPREAD_CELLS = 0.25
# J0 falls to half power at this argument.
_CIRCLE_HALF_POWER = 1.126
_LOSS_DB, _K_FACTOR_DB, _SPREAD_SHARE = 1.0, 3.0, 0.15
QUANTITIES = {
    "loss_db": ("Path loss", "dB", 1.0),
    "k_factor_db": ("K-factor", "dB", 1.0),
    "delay_spread_s": ("Delay spread", "ns", 1e9),
    "azimuth_spread_rad": ("Azimuth spread", "deg", 180 / np.pi),
    "departure_spread_rad": ("Departure azimuth spread", "deg", 180 / np.pi),
}
"""The fields of `ChannelFigures`, each with its name, its unit and the factor from SI."""


@dataclass(frozen=True, eq=False)
class ScanFigures:
    scan: ScanResult
    whole: ChannelFigures
    paths_only: ChannelFigures
    profile: ChannelFigures
    resolution: dict[str, float]
    """One cell or beam width, by the spread that it limits."""
    smear_s: float
    """How far a path's delay moves in the profile, as the antennas turn."""

    @property
    def dense_share(self) -> float:
        return self.scan.dense.power * 10 ** (self.whole.loss_db / 10) if self.scan.dense else 0.0

    def cell(self, figures: ChannelFigures, name: str) -> float:
        """In the unit shown, and marked where it is a bound."""
        value, factor = getattr(figures, name), QUANTITIES[name][2]
        least = _LEAST_SPREAD_CELLS * self.resolution.get(name, -np.inf)
        return Bound(factor * value, factor * least) if value < least else factor * value

    def bounded(self) -> list[str]:
        return [name for name in QUANTITIES if isinstance(self.cell(self.whole, name), Bound)]

    def disagreeing(self) -> list[str]:
        """The quantities that the profile gives otherwise, by more than its window accounts for."""
        allowed = {"loss_db": _LOSS_DB, "k_factor_db": _K_FACTOR_DB}
        for name, cell in self.resolution.items():
            allowed[name] = _SPREAD_SHARE * getattr(self.whole, name) + cell
        allowed["delay_spread_s"] += self.smear_s
        return [
            name
            for name, most in allowed.items()
            if abs(getattr(self.whole, name) - getattr(self.profile, name)) > most
        ]


def scan_figures(context: ReportContext) -> list[ScanFigures]:
    """Of every scan in which a channel was found."""
    found = (_figures(scan, context.threshold_db) for scan in context.scans if scan.profile)
    return [figures for figures in found if np.isfinite(figures.whole.loss_db)]


def _figures(scan: ScanResult, threshold_db: float | None) -> ScanFigures:
    assert scan.profile is not None
    geometry, frequency_hz = scan.summary.geometry, scan.summary.frequency_hz
    bandwidth_hz = float(np.ptp(frequency_hz))
    smear_s = (geometry.radius_m + geometry.far_radius_m) / SPEED_OF_LIGHT
    profile = profile_figures(
        scan.profile,
        scan.paths,
        gain_db=scan.gain_db,
        bandwidth_hz=bandwidth_hz,
        sweeps=scan.summary.sweeps_done,
        smear_s=smear_s,
        threshold_db=threshold_db,
    )
    beam_rad = _beam_width_rad(geometry.antenna)
    if radius_m := Aperture.of(geometry).circle_radius_m:
        wavenumber = 2 * np.pi * frequency_hz.mean() / SPEED_OF_LIGHT
        beam_rad = min(beam_rad, 2 * _CIRCLE_HALF_POWER / (wavenumber * radius_m))
    azimuth_rad, departure_rad = scan.scanned_spreads_rad or (np.nan, np.nan)
    return ScanFigures(
        scan,
        channel_figures(scan.paths, scan.dense),
        channel_figures(scan.paths),
        replace(profile, azimuth_spread_rad=azimuth_rad, departure_spread_rad=departure_rad),
        {
            "delay_spread_s": 1 / bandwidth_hz,
            "azimuth_spread_rad": beam_rad,
            "departure_spread_rad": _beam_width_rad(geometry.far_antenna),
        },
        smear_s,
    )


def _beam_width_rad(antenna: Antenna) -> float:
    azimuth_rad = np.linspace(-np.pi, np.pi, 3600, endpoint=False)
    power = np.abs(antenna.response(azimuth_rad, 0.0)) ** 2
    return float(2 * np.pi * np.mean(power >= power.max() / 2))


def named(names: Sequence[str]) -> str:
    words = (QUANTITIES[name][0] for name in names)
    return ", ".join(word if word[1] == "-" else word.lower() for word in words)


def threshold_words(threshold_db: float | None) -> str:
    if threshold_db is None:
        return "taken down to the noise"
    return f"cut off {threshold_db:g} dB below its peak, or at the noise"


def channel_tables(context: ReportContext, figures: Sequence[ScanFigures]) -> list[Block]:
    scans = [item.scan for item in figures]
    where = {"Position": [s.position.name for s in scans], "Band": [s.band for s in scans]}
    whole: dict[str, Sequence[Cell]] = {}
    paths_only: dict[str, Sequence[Cell]] = {}
    for name, (title, unit, _) in QUANTITIES.items():
        whole[f"{title} ({unit})"] = [item.cell(item.whole, name) for item in figures]
        whole[f"Profile {named([name])} ({unit})"] = [i.cell(i.profile, name) for i in figures]
        paths_only[f"{title} ({unit})"] = [item.cell(item.paths_only, name) for item in figures]
    columns = {
        **where,
        "Distance (m)": np.array([scan.position.distance_m for scan in scans], float),
        **whole,
        "Profile threshold (dB)": np.array([item.profile.threshold_db for item in figures], float),
        "Dense (%)": [100 * item.dense_share for item in figures],
        "Paths": [len(scan.paths) for scan in scans],
        "Clusters": None
        if context.paths.cluster is None
        else [len({*np.ravel(s.paths.columns().get("cluster", []))} - {-1}) for s in scans],
        "Remarks": remarks if any(remarks := [*map(_remarks, figures)]) else None,
    }
    caption = (
        "Each scan's channel: its paths and dense multipath, without leakage and noise. Spreads "
        "are RMS, and circular in azimuth. “Profile” figures come straight from the delay profile "
        f"(Hann window), {threshold_words(context.threshold_db)}, as in ITU-R P.1407. The "
        "threshold counts from the peak. A horn's profile spreads in angle include its beam."
    )
    formats = {h: ".2f" for h in columns if h.endswith(("(m)", "(ns)"))}
    alone = table_of_columns(
        "channels-paths-only",
        "Each scan's figures from its discrete paths only, as the published tables define them.",
        {**where, **paths_only},
        formats,
    )
    table = table_of_columns("channels", caption, columns, formats)
    return [folded_if_long(table, "Every scan's figures"), Folded("From the paths only", [alone])]


def _remarks(item: ScanFigures) -> str:
    kinds = {"Below the resolution": item.bounded(), "The profile differs": item.disagreeing()}
    return " ".join(f"{kind}: {named(names)}." for kind, names in kinds.items() if names)
