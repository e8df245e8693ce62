"""The dry run: what a campaign will give, and what is wrong with it."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from chansounder import SPEED_OF_LIGHT, Aperture, Diagnostic, Geometry
from chansounder.acquisition._bench._limits import (
    beyond_limits,
    ignored_settings,
    nominal_limits,
    preset_warnings,
)
from chansounder.acquisition._bench._rig import Rig, connected_rig
from chansounder.acquisition._campaign._budget import (
    continuous_duration_s,
    cycle_time_s,
    disk_bytes,
    share_of_time,
    stepped_duration_s,
    sweep_time_s,
)
from chansounder.acquisition._campaign._campaign import Campaign
from chansounder.acquisition._campaign._continuous_checks import motion_warnings
from chansounder.acquisition._campaign._planned_axis import beam_width_rad
from chansounder.acquisition._campaign._rounds import Rounds, in_rounds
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
from chansounder.acquisition._engine._references import reference_from_file
from chansounder.instruments import Limits
from chansounder.storage._internal import listed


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
    """At the top of the band. An array's elements should lie no further apart."""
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
    limits = nominal_limits(table)
    read_named_files(campaign)
    corrected, notes = None, []
    if connect:
        with connected_rig(campaign, transcript=transcript) as rig:
            identities, limits = rig.identities, rig.limits()
            corrected, notes = rig.is_corrected(), list(_instrument_warnings(rig))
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
    warnings += motion_warnings(campaign)
    continuous, stepped_s = table.scan.motion == "continuous", stepped_duration_s(campaign)
    warnings += [*mirror_warnings(campaign), *size_warnings(aperture), *_depth_warnings(rounds)]
    duration_s = continuous_duration_s(campaign) if continuous else stepped_s
    return CampaignCheck(
        positions=len(campaign.positions),
        sweeps_per_scan=len(campaign.plan),
        sweeps=len(campaign.plan) * len(campaign.positions) * len(table.bands),
        duration_s=duration_s,
        least_duration_s=rounds and duration_s * share_of_time(campaign, rounds.fewest),
        stepped_duration_s=stepped_s if continuous else None,
        disk_bytes=len(campaign.positions) * sum(disk_bytes(campaign, b) for b in table.bands),
        bands=tuple(figures),
        warnings=tuple(dict.fromkeys(warnings)),
        identities=identities,
        limits=limits,
        aperture=aperture.label,
        ambiguity=ambiguity(aperture),
    )


def read_named_files(campaign: Campaign) -> None:
    """So that a bad pattern or calibration file is refused before anything moves."""
    for band in campaign.bands:
        campaign.geometry(band.name)
        if campaign.settings.calibration.kind == "file":
            reference_from_file(campaign, band)


def _instrument_warnings(rig: Rig) -> Iterator[Diagnostic]:
    yield from rig.check_axes()
    for note in rig.wiring.notes:
        yield note if isinstance(note, Diagnostic) else Diagnostic("instrument", note, "warning")


def _figures(
    campaign: Campaign, table: BandTable, geometry: Geometry, aperture: Aperture
) -> BandFigures:
    band, plan, near = table.band, campaign.plan, aperture.near
    wavelength_m = SPEED_OF_LIGHT / band.stop_hz
    aperture_m = near.circle_radius_m and 2 * near.circle_radius_m
    if near.layout is not None:
        aperture_m = float(np.linalg.norm(near.layout.length_m)) or None
    elif near.resolves_by == "beam":
        aperture_m = 1.2 * wavelength_m / beam_width_rad(near.antenna.co_polar, "azimuth")
    interval_s = None
    if plan.scan.over_time:
        interval_s = max(cycle_time_s(campaign, table), plan.scan.interval_s or 0)
    bandwidth_db = 10 * math.log10(table.if_bandwidth_hz / table.averages)
    range_db = table.power_dbm - campaign.settings.analyser.noise_floor_dbm_hz - bandwidth_db
    arrays = [end.position_m for end in aperture.ends if end.resolves_by == "phase"]
    combined = plan.scan.repeats * math.prod(len(np.unique(a, axis=0)) for a in arrays)
    snr_db = None
    if farthest_m := _farthest_m(campaign):
        gains_db = geometry.antenna.gain_dbi + geometry.far_antenna.gain_dbi
        snr_db = range_db + gains_db - 20 * math.log10(4 * math.pi * farthest_m / wavelength_m)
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


def _depth_warnings(rounds: Rounds | None) -> Iterator[Diagnostic]:
    if rounds is not None and rounds.fewest == len(rounds.number):
        text = (
            "depth_db will save no sweep, since this scan cannot be split into enough passes. It "
            'needs more stops, steps under half a beam, or motion = "stepped".'
        )
        yield Diagnostic("depth-saves-nothing", text, "warning")


def _room_warnings(campaign: Campaign) -> Iterator[Diagnostic]:
    if (room_m := campaign.settings.room_m) is None:
        return
    for end, antenna in (("tx_m", "transmitter"), ("rx_m", "receiver")):
        outside = [
            position.name
            for position in campaign.positions
            if (point := getattr(position, end))
            and not all(0 <= x <= size for x, size in zip(point, room_m, strict=True))
        ]
        if outside:
            text = (
                f"The {antenna} is outside the room at {listed(outside, 5)}. The room runs from "
                f"the origin to {', '.join(f'{size:g}' for size in room_m)} m: check the "
                "coordinates, or room_m."
            )
            yield Diagnostic("outside-room", text, "warning", end=end[:2], positions=outside)


def _band_warnings(
    campaign: Campaign, table: BandTable, figures: BandFigures
) -> Iterator[Diagnostic]:
    wanted_s = campaign.settings.scan.interval_s
    if wanted_s and figures.interval_s != wanted_s:
        text = (
            f"Band {table.name!r}: a sweep of all ports takes about {figures.interval_s:.3g} s, "
            "longer than interval_s. Use fewer points, or a wider IF bandwidth."
        )
        yield Diagnostic("interval-too-short", text, "warning", band=table.name)
    room_m = max(math.hypot(*(campaign.settings.room_m or (0,))), _farthest_m(campaign))
    if figures.unambiguous_range_m < 2 * room_m:
        needed = math.ceil(2 * room_m * table.band.bandwidth_hz / SPEED_OF_LIGHT) + 1
        text = (
            f"Band {table.name!r}: the unambiguous range, {figures.unambiguous_range_m:.3g} m, is "
            f"shorter than the way across the room and back, {2 * room_m:.3g} m, so late paths "
            f"will alias. Use {needed} points or more."
        )
        yield Diagnostic("short-range", text, "warning", band=table.name, points=needed)
    snr_db = figures.direct_snr_db
    if snr_db is not None and snr_db + figures.processing_gain_db < 30:
        text = (
            f"Band {table.name!r}: even the direct path will stand less than 30 dB above the "
            "noise. Narrow the IF bandwidth, or raise the power."
        )
        yield Diagnostic("weak-direct-path", text, "warning", band=table.name, snr_db=snr_db)


def _step_warnings(campaign: Campaign, aperture: Aperture) -> Iterator[Diagnostic]:
    for axis, angles in zip(campaign.plan.axes, campaign.plan.targets.T, strict=True):
        beam_deg, steps = axis.beam_deg(aperture), np.diff(np.unique(angles))
        if beam_deg and len(steps) and (step_deg := float(np.median(steps))) > beam_deg * 1.001:
            text = (
                f"{axis.instrument!r} steps by {step_deg:g} deg, wider than the {beam_deg:.3g} deg "
                "beam, so paths between pointings will be weak. Use smaller steps."
            )
            yield Diagnostic(
                "steps-wider-than-beam", text, "warning", step_deg=step_deg, beam_deg=beam_deg
            )
