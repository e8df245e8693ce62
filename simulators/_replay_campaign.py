"""The campaign that measures a recording again."""

import math
from pathlib import Path
from typing import Any

import numpy as np
import tomlkit

from chansounder import Antenna, GaussianPattern, InputError, OmniPattern, Pointing, TablePattern
from chansounder._internal import half_power_widths, is_evenly_spaced
from chansounder.acquisition import Campaign, parse_campaign
from chansounder.acquisition._internal import disconnected, stored_campaign
from chansounder.storage import Scan, ScanSummary, Session, read_scan

_ANGLES = (("azimuth", "positioner"), ("elevation", "elevation_positioner"))
_WIDEST_IF_HZ = 15e6
"""So that no sweep takes longer than the recorded one did."""


def replay_campaign(session: Session, scratch: Path) -> Campaign:
    """The session's own campaign, or one made to fit imported data, with files in `scratch`."""
    summaries = [summary for summary in session.summaries if summary.sweeps_done]
    if not summaries:
        raise InputError(f"{session.path} holds no finished sweep, so there is nothing to replay.")
    positions = [
        {key: value for key, value in vars(position).items() if value not in (None, "")}
        for position in dict.fromkeys(summary.position for summary in summaries)
    ]
    if session.campaign_path.is_file():
        changes = {"simulation": None, "bench": None, "routes": None, "positions": positions}
        return disconnected(stored_campaign(session)).edited(changes)
    scans = _one_scan_per_band(summaries)
    first = next(iter(scans.values()))
    document: dict[str, Any] = {
        "name": session.path.resolve().name,
        "instruments": {"vna": {"driver": "keysight-pna", "address": "TCPIP::vna::5025::SOCKET"}},
        "bands": [_band_table(scan) for scan in scans.values()],
        "antennas": _antenna_tables(scans, scratch),
        "positions": positions,
        "calibration": {"kind": "none"},
    }
    document["scan"] = _scan_table(first, document)
    if any(summary.geometry.side != first.geometry.side for summary in summaries):
        document["scan"].pop("side", None)
    if first.calibration is not None:
        if first.calibration.chain is not None:
            raise _unmeasurable(first, "several throughs, without their ports")
        attenuation_db = first.calibration.attenuation_db
        document["calibration"] = {"kind": "back-to-back", "attenuation_db": attenuation_db}
    campaign = parse_campaign(tomlkit.dumps(document), scratch, f"the replay of {session.path}")
    if len(campaign.plan) != len(first.pointing):
        raise _unmeasurable(first, "only some pairs of its two ends' states")
    return campaign


def _unmeasurable(scan: Scan | ScanSummary, what: str) -> InputError:
    return InputError(
        f"Position {scan.position.name!r} has {what}, which no campaign can measure again. "
        "Process it without a replay."
    )


def _one_scan_per_band(summaries: list[ScanSummary]) -> dict[str, Scan]:
    scans: dict[str, Scan] = {}
    bands, positions = {s.band for s in summaries}, {s.position.name for s in summaries}
    alike = len(summaries) == len(bands) * len(positions) and len(set(map(_layout, summaries))) == 1
    for summary in summaries:
        if summary.continuous:
            raise _unmeasurable(summary, "sweeps in motion, without their campaign")
        if summary.band not in scans:
            scans[summary.band] = read_scan(summary.path)
        scan = scans[summary.band]
        if not (alike and np.array_equal(scan.frequency_hz, summary.frequency_hz)):
            raise InputError(
                "The scans differ in their pointings, bands or frequencies, so one campaign cannot "
                "measure them all. Import each into a session of its own."
            )
        if scan.magnitude_only or not (
            is_evenly_spaced(scan.frequency_hz) and scan.frequency_hz[0]
        ):
            raise _unmeasurable(scan, "no phases, or uneven frequencies, or a point at 0 Hz")
    return scans


def _layout(summary: ScanSummary) -> tuple[object, ...]:
    columns = summary.planned.columns() if summary.planned else {}
    return summary.geometry.kind, *(
        v.tobytes() for n, v in columns.items() if n.endswith(("_rad", "_m"))
    )


def _band_table(scan: Scan) -> dict[str, Any]:
    band = scan.frequency_band
    ends = {"start_ghz": band.start_hz / 1e9, "stop_ghz": band.stop_hz / 1e9}
    timed = {} if scan.pointing.time_s is None else {"if_bandwidth_hz": _WIDEST_IF_HZ}
    return {"name": band.name, **ends, "points": band.points, **timed}


def _scan_table(scan: Scan, document: dict[str, Any]) -> dict[str, Any]:
    """Adds to `document` the instruments and the antennas' ports that the scan needs."""
    pointing, aperture = scan.planned, scan.aperture
    polarised = any(end.antenna.is_polarised for end in aperture.ends)
    if polarised or pointing.columns().keys() & {"roll_rad", "far_roll_rad"}:
        raise _unmeasurable(scan, "a roll or a polarised pattern")
    # The rows of one pair of ports hold each stop, as often as it was measured.
    stops, columns = np.ones(len(pointing), bool), pointing.columns()
    for name, which in zip(_end_names(scan), ("", "far_"), strict=True):
        port, slant = (columns.get(which + key, 0 * stops) for key in ("port", "slant_rad"))
        stops &= (port == port[0]) & (slant == slant[0])
        ports = sorted(dict.fromkeys(zip(port, slant, strict=True)), key=lambda pair: pair[0])
        antenna, numbers = document["antennas"][name], list(range(1, len(ports) + 1))
        if f"{which}slant_rad" in columns:
            antenna["slant_deg"] = np.degrees([pair[1] for pair in ports]).round(9).tolist()
        if len(ports) > 1:
            switch = _add(document, f"{name}-switch", driver="mini-circuits-rc", throws=len(ports))
            antenna |= {"switch": switch, "throws": numbers}
    if pointing.time_s is not None and not aperture.ends:
        return {"kind": "time", "end": aperture.scanned_end, "sweeps": int(stops.sum())}
    if pointing.time_s is not None:
        raise _unmeasurable(scan, "both directions and times")
    table: dict[str, Any] = {"end": aperture.scanned_end, "closing_sweep": False}
    lists = _moves(scan, pointing[stops], table, document)
    # Two lists are visited in every pairing, so each must hold its stops once.
    for owner, key, rows in lists:
        owner[key] = rows if len(lists) == 1 else list(dict.fromkeys(map(tuple, rows)))
    visits = math.prod(len(owner[key]) for owner, key, _ in lists)
    return table | {"repeats": max(int(stops.sum()) // visits, 1)}


def _moves(
    scan: Scan, pointing: Pointing, table: dict[str, Any], document: dict[str, Any]
) -> list[tuple[dict[str, Any], str, list[Any]]]:
    """Give each end its axes. Returns each list of stops, with the table and the key for it."""
    geometry, aperture, columns = scan.geometry, scan.aperture, pointing.columns()
    near = aperture.near, "", "", geometry.radius_m, geometry.side
    far = aperture.far, "far_", "departure_", geometry.far_radius_m, geometry.far_side
    lists, angles, names = [], [], _end_names(scan)
    for name, (end, which, prefix, radius_m, side) in zip(names, (near, far), strict=True):
        own: dict[str, Any] = {} if which else table
        if (element_m := columns.get(f"{which}element_m")) is not None:
            points_mm = (1000 * element_m).round(9)
            reach_mm = float(np.abs(points_mm).max()) + 1
            stage = {"driver": "newport-esp-linear", "limits_mm": [-reach_mm, reach_mm]}
            stages = [_add(document, which + a, **stage, direction=f"+{a}") for a in "xyz"]
            own |= {"kind": "array", "stages": stages} | ({"side": side} if side else {})
            lists.append((own, "points_mm", points_mm.tolist()))
            facing_deg = np.degrees([end.azimuth_rad, end.elevation_rad])
            if np.ptp(facing_deg, axis=1).any() and end.antenna.pattern != OmniPattern():
                raise _unmeasurable(scan, "an antenna that both moves and turns")
            document["antennas"][name]["pointing_deg"] = facing_deg[:, 0].round(9).tolist()
        else:
            circle = end.circle_radius_m is not None
            own["kind"] = "uca" if circle else "horn" if which or end.resolves_by else "plain"
            own["radius_m" if circle else "phase_centre_m"] = radius_m
            for angle, key in _ANGLES[:1] if circle else _ANGLES:
                if np.isfinite(radians := columns.get(f"{prefix}{angle}_rad", np.nan)).all():
                    own[key] = _add(document, prefix + angle, driver="newport-esp")
                    angles.append(np.degrees(radians).round(9))
        if which and own.keys() & {"positioner", "stages"}:
            table["far"] = own
    return [*lists, (table, "pointings_deg", np.transpose(angles).tolist())] if angles else lists


def _end_names(scan: Scan) -> tuple[str, str]:
    return ("rx", "tx") if scan.geometry.scanned_end == "rx" else ("tx", "rx")


def _add(document: dict[str, Any], name: str, **keys: Any) -> str:
    instruments = document["instruments"]
    instruments[name] = {"address": f"ASRL{len(instruments)}::INSTR", **keys}
    return name


def _antenna_tables(scans: dict[str, Scan], scratch: Path) -> dict[str, Any]:
    tables: dict[str, Any] = {"tx": {}, "rx": {}}
    for number, (band, scan) in enumerate(scans.items()):
        antennas = scan.geometry.antenna, scan.geometry.far_antenna
        for end, antenna in zip(_end_names(scan), antennas, strict=True):
            for key, value in _antenna_keys(antenna, scratch / f"{end}{number}.npz").items():
                tables[end].setdefault(key, {})[band] = value
    return tables


def _antenna_keys(antenna: Antenna, file: Path) -> dict[str, Any]:
    keys: dict[str, Any] = {"gain_dbi": antenna.gain_dbi}
    pattern = antenna.pattern
    if isinstance(pattern, GaussianPattern):
        widths = half_power_widths(pattern)
        keys["hpbw_deg"], keys["elevation_hpbw_deg"] = np.degrees(widths).round(9).tolist()
    elif isinstance(pattern, TablePattern):
        azimuth_deg, elevation_deg = map(np.degrees, (pattern.azimuth_rad, pattern.elevation_rad))
        np.savez(file, azimuth_deg=azimuth_deg, elevation_deg=elevation_deg, field=pattern.field)
        keys["pattern"] = str(file)
    return keys
