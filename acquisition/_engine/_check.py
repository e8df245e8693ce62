"""The dry run: what a campaign will give, and what is wrong with it."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from chansounder import SPEED_OF_LIGHT, Aperture, Diagnostic, Geometry
from chansounder._internal import free_space_loss_db, half_power_widths
from chansounder.acquisition._bench._limits import beyond_limits, ignored_settings, preset_warnings
from chansounder.acquisition._bench._rig import connected_rig
from chansounder.acquisition._campaign._budget import (
    cycle_time_s,
    disk_bytes,
    run_time_s,
    sweep_time_s,
)
from chansounder.acquisition._campaign._campaign import Campaign
from chansounder.acquisition._campaign._continuous_checks import motion_warnings
from chansounder.acquisition._campaign._rounds import in_rounds
from chansounder.acquisition._campaign._schema_parts import BandTable
from chansounder.acquisition._engine._array_checks import (
    ambiguity,
    angular_resolution_rad,
    element_spacing_m,
    mirror_warnings,
    size_warnings,
    spacing_warnings,
    stage_gaps_m,
)
from chansounder.acquisition._engine._references import read_named_files
from chansounder.acquisition._notes import warning
from chansounder.instruments import Limits, capabilities_of


@dataclass(frozen=True, kw_only=True)
class BandFigures:
    """What a campaign will resolve in one band, in SI units, radians and decibels."""

    band: str
    points: int
    sweep_time_s: float
    """Of one trigger, with all its traces."""
    delay_resolution_s: float
    unambiguous_range_m: float
    element_spacing_m: float | None
    fraunhofer_distance_m: float | None
    """At the top of the band. A horn's aperture is estimated from its beam width."""
    dynamic_range_db: float
    """Transmitted power over the receiver's noise, at one frequency point."""
    processing_gain_db: float
    """What the points, and an array's elements, add to that for a single path."""
    direct_snr_db: float | None
    """The free-space path to the farthest position, at one point, with the antennas aligned."""
    half_wavelength_m: float = math.nan
    """At the top of the band. Elements further apart need a wide band, against grating lobes."""
    angular_resolution_rad: tuple[float, ...] = ()
    """An array's half-power width at broadside and mid-band, along each of its dimensions."""
    far_element_spacing_m: float | None = None
    far_angular_resolution_rad: tuple[float, ...] = ()
    interval_s: float | None = None
    """In a scan over time: from one sweep to the next of the same ports."""
    max_doppler_hz: float | None = None
    """The largest shift, either way, that this interval leaves unambiguous."""
    max_speed_m_s: float | None = None
    """How fast a path's length then changes, at the top of the band."""

    @property
    def direct_profile_snr_db(self) -> float | None:
        """That path in one sweep's delay profile, as a run judges it; the window costs a third."""
        if self.direct_snr_db is None:
            return None
        return self.direct_snr_db + 10 * math.log10(self.points / 1.5)


@dataclass(frozen=True, kw_only=True)
class CampaignCheck:
    """The result of a dry run."""

    positions: int
    sweeps_per_scan: int
    sweeps: int
    duration_s: float
    """Without the operator's steps. With `depth_db`, that is the most."""
    disk_bytes: int
    bands: tuple[BandFigures, ...]
    warnings: tuple[Diagnostic, ...]
    identities: Mapping[str, str]
    limits: Mapping[str, Limits]
    """As the instruments gave them when connected; else the widest of each driver's family."""
    stepped_duration_s: float | None = None
    """For a continuous scan: what it would take with a stop for each sweep."""
    least_duration_s: float | None = None
    """With `depth_db`: if every scan ends as early as any can, once a pass has tested its first."""
    aperture: str = ""
    """What the scan sweeps out, in words."""
    ambiguity: str = ""
    """Which directions it cannot tell apart, as a sentence."""


def check_campaign(
    campaign: Campaign, *, connect: bool = False, transcript: str | Path | None = None
) -> CampaignCheck:
    """Work out a campaign's figures and warnings.

    Args:
        campaign: What to check.
        connect: Identify the instruments and read their limits. Nothing moves, and RF stays off.
        transcript: A file to which every byte exchanged is appended.

    Returns:
        Its duration, its disk space, each band's figures, and the warnings.
    """
    campaign, rounds = in_rounds(campaign)
    table = campaign.settings
    identities: dict[str, str] = {}
    nominal = {n: capabilities_of(o.driver).nominal_limits for n, o in table.instruments.items()}
    limits = {name: own for name, own in nominal.items() if own is not None}
    read_named_files(campaign)
    corrected, notes = None, list[Diagnostic]()
    if connect:
        with connected_rig(campaign, transcript=transcript) as rig:
            identities, limits, corrected = rig.identities, rig.limits(), rig.is_corrected()
            notes += rig.check_axes()
            notes += (
                note if isinstance(note, Diagnostic) else Diagnostic("instrument", note, "warning")
                for note in rig.wiring.notes
            )
    figures, warnings = [], [*beyond_limits(table, limits), *notes, *ignored_settings(table)]
    warnings += [*preset_warnings(table, corrected), *_room_warnings(campaign)]
    for band_table in table.bands:
        geometry = campaign.geometry(band_table.name)
        aperture = Aperture.of(geometry, campaign.plan.commanded, campaign.positions[0])
        figures.append(_figures(campaign, band_table, geometry, aperture))
        for far, end in enumerate((aperture.near, aperture.far)):
            gaps_m, whose = stage_gaps_m(campaign.plan, bool(far)), "the far" if far else "the"
            warnings += spacing_warnings(end, gaps_m, band_table.band, whose)
        warnings += _band_warnings(campaign, band_table, figures[-1])
        warnings += _step_warnings(campaign, aperture)
    warnings += [*motion_warnings(campaign), *mirror_warnings(campaign), *size_warnings(aperture)]
    if rounds is not None and rounds.fewest == len(rounds.number):
        warnings.append(warning("depth-saves-nothing"))
    continuous = table.scan.motion == "continuous"
    return CampaignCheck(
        positions=len(campaign.positions),
        sweeps_per_scan=len(campaign.plan),
        sweeps=len(campaign.plan) * len(campaign.positions) * len(table.bands),
        duration_s=run_time_s(campaign, continuous),
        least_duration_s=run_time_s(campaign, continuous, rounds.fewest) if rounds else None,
        stepped_duration_s=run_time_s(campaign, False) if continuous else None,
        disk_bytes=len(campaign.positions) * sum(disk_bytes(campaign, b) for b in table.bands),
        bands=tuple(figures),
        warnings=tuple(dict.fromkeys(warnings)),
        identities=identities,
        limits=limits,
        aperture=aperture.label,
        ambiguity=ambiguity(aperture),
    )


def _figures(
    campaign: Campaign, table: BandTable, geometry: Geometry, aperture: Aperture
) -> BandFigures:
    band, plan, near = table.band, campaign.plan, aperture.near
    wavelength_m = SPEED_OF_LIGHT / band.stop_hz
    aperture_m = near.circle_radius_m and 2 * near.circle_radius_m
    if near.layout is not None:
        aperture_m = float(np.linalg.norm(near.layout.length_m)) or None
    elif near.resolves_by == "beam":
        aperture_m = 1.2 * wavelength_m / half_power_widths(near.antenna.co_polar)[0]
    interval_s = None
    if plan.scan.over_time:
        interval_s = max(cycle_time_s(campaign, table), plan.scan.interval_s or 0)
    bandwidth_db = 10 * math.log10(table.if_bandwidth_hz / table.averages)
    range_db = table.power_dbm - campaign.settings.analyser.noise_floor_dbm_hz - bandwidth_db
    arrays = [end.position_m for end in aperture.ends if end.resolves_by == "phase"]
    combined = plan.scan.repeats * math.prod(len(np.unique(a, axis=0)) for a in arrays)
    snr_db = None
    if farthest_m := _farthest_m(campaign):
        snr_db = range_db + geometry.gains_db - float(free_space_loss_db(farthest_m, band.stop_hz))
    return BandFigures(
        band=band.name,
        points=band.points,
        sweep_time_s=sweep_time_s(campaign, table),
        delay_resolution_s=band.delay_resolution_s,
        unambiguous_range_m=SPEED_OF_LIGHT * band.max_delay_s,
        element_spacing_m=element_spacing_m(near, stage_gaps_m(plan, False)),
        fraunhofer_distance_m=aperture_m and 2 * aperture_m**2 / wavelength_m,
        dynamic_range_db=range_db,
        processing_gain_db=10 * math.log10(band.points * combined),
        direct_snr_db=snr_db,
        half_wavelength_m=wavelength_m / 2,
        angular_resolution_rad=angular_resolution_rad(near, band),
        far_element_spacing_m=element_spacing_m(aperture.far, stage_gaps_m(plan, True)),
        far_angular_resolution_rad=angular_resolution_rad(aperture.far, band),
        interval_s=interval_s,
        max_doppler_hz=interval_s and 0.5 / interval_s,
        max_speed_m_s=interval_s and 0.5 / interval_s * wavelength_m,
    )


def _farthest_m(campaign: Campaign) -> float:
    return max(position.distance_m or 0.0 for position in campaign.positions)


def _room_warnings(campaign: Campaign) -> Iterator[Diagnostic]:
    if (room_m := campaign.settings.room_m) is None:
        return
    for end, antenna in (("tx", "transmitter"), ("rx", "receiver")):
        names = [
            position.name
            for position in campaign.positions
            if (point := getattr(position, f"{end}_m"))
            and not all(0 <= x <= size for x, size in zip(point, room_m, strict=True))
        ]
        if names:
            yield warning("outside-room", end=end, antenna=antenna, positions=names, room_m=room_m)


def _band_warnings(
    campaign: Campaign, table: BandTable, figures: BandFigures
) -> Iterator[Diagnostic]:
    wanted_s = campaign.settings.scan.interval_s
    if wanted_s and figures.interval_s != wanted_s:
        yield warning("interval-too-short", band=table.name, interval_s=figures.interval_s)
    way_m = 2 * max(math.hypot(*(campaign.settings.room_m or (0,))), _farthest_m(campaign))
    if (range_m := figures.unambiguous_range_m) < way_m:
        needed = math.ceil(way_m * table.band.bandwidth_hz / SPEED_OF_LIGHT) + 1
        yield warning("short-range", band=table.name, range_m=range_m, way_m=way_m, points=needed)
    snr_db = figures.direct_snr_db
    if snr_db is not None and snr_db + figures.processing_gain_db < 30:
        yield warning("weak-direct-path", band=table.name, snr_db=snr_db)


def _step_warnings(campaign: Campaign, aperture: Aperture) -> Iterator[Diagnostic]:
    for axis, angles in zip(campaign.plan.axes, campaign.plan.targets.T, strict=True):
        beam_deg, steps = axis.beam_deg(aperture), np.diff(np.unique(angles))
        if beam_deg and len(steps) and (step_deg := float(np.median(steps))) > beam_deg * 1.001:
            widths = {"step_deg": step_deg, "beam_deg": beam_deg}
            yield warning("steps-wider-than-beam", instrument=axis.instrument, **widths)
