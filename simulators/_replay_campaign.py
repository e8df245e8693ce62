"""The campaign that measures a recording again."""

from pathlib import Path
from typing import Any

import numpy as np
import tomlkit

from chansounder import Antenna, GaussianPattern, InputError, OmniPattern, TablePattern
from chansounder._internal import is_evenly_spaced
from chansounder.acquisition import Campaign, parse_campaign
from chansounder.acquisition._internal import disconnected, stored_campaign
from chansounder.storage import Scan, ScanSummary, Session, read_scan
from chansounder.storage._internal import open_scan_file

_AXIS_KEYS = {
    "azimuth_rad": ("positioner",),
    "elevation_rad": ("elevation_positioner",),
    "departure_azimuth_rad": ("far", "positioner"),
    "departure_elevation_rad": ("far", "elevation_positioner"),
}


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
    }
    if first.pointing.element_m is None:
        document["scan"] = _scan_table(first, document["instruments"])
    else:
        document["scan"] = _array_table(first, document["instruments"])
        document["antennas"][first.geometry.scanned_end]["pointing_deg"] = _facing_deg(first)
        if (side := first.geometry.side) and all(s.geometry.side == side for s in summaries):
            document["scan"]["side"] = side
    if first.calibration is not None:
        attenuation_db = first.calibration.attenuation_db
        document["calibration"] = {"kind": "back-to-back", "attenuation_db": attenuation_db}
    return parse_campaign(tomlkit.dumps(document), scratch, f"the replay of {session.path}")


def _one_scan_per_band(summaries: list[ScanSummary]) -> dict[str, Scan]:
    scans: dict[str, Scan] = {}
    layouts = set()
    for summary in summaries:
        if summary.continuous:
            raise InputError(
                f"{summary.path} was swept in motion, and its campaign is not here. Replay the "
                "session that it came from."
            )
        if summary.band not in scans:
            scans[summary.band] = read_scan(summary.path)
        with open_scan_file(summary.path) as file:
            places = (file[name][()] for name in ("azimuth_deg", "element_m") if name in file)
            layouts.add((summary.geometry.kind, *(values.tobytes() for values in places)))
        scan = scans[summary.band]
        if len(layouts) > 1 or not np.array_equal(scan.frequency_hz, summary.frequency_hz):
            raise InputError(
                f"{summary.path} has other pointings or frequencies than the scans before it, and "
                "one campaign cannot measure both. Import each into a session of its own."
            )
        if (
            scan.magnitude_only
            or not is_evenly_spaced(scan.frequency_hz)
            or not scan.frequency_hz[0]
        ):
            raise InputError(
                f"{summary.path} is no sweep that an analyser could give, which needs phases and "
                "even steps above 0 Hz. Process it without a replay."
            )
    if len(summaries) != len(scans) * len({summary.position.name for summary in summaries}):
        raise InputError("The positions have different bands. Import each band on its own.")
    return scans


def _band_table(scan: Scan) -> dict[str, Any]:
    band = scan.frequency_band
    ends = {"start_ghz": band.start_hz / 1e9, "stop_ghz": band.stop_hz / 1e9}
    return {"name": band.name, **ends, "points": band.points}


def _scan_table(scan: Scan, instruments: dict[str, Any]) -> dict[str, Any]:
    """Adds a positioner to `instruments` for each axis that the scan has."""
    geometry = scan.geometry
    table: dict[str, Any] = {"kind": geometry.kind.replace("none", "plain")}
    table |= {"end": geometry.scanned_end, "closing_sweep": False}
    table["radius_m" if geometry.kind == "uca" else "phase_centre_m"] = geometry.radius_m
    axes = {name: a for name, a in scan.pointing.axes().items() if np.isfinite(a).all()}
    if geometry.kind == "uca":
        axes = {"azimuth_rad": axes["azimuth_rad"]}
    if not axes:
        return table | {"repeats": len(scan.pointing)}
    for number, name in enumerate(axes, start=1):
        instrument = name.removesuffix("_rad")
        instruments[instrument] = {"driver": "newport-esp", "address": f"ASRL{number}::INSTR"}
        *far, key = _AXIS_KEYS[name]
        far_table = {"phase_centre_m": geometry.far_radius_m}
        (table.setdefault("far", far_table) if far else table)[key] = instrument
    angles = np.degrees(np.stack(list(axes.values()), axis=1)).round(9)
    return table | {"pointings_deg": angles.tolist()}


def _array_table(scan: Scan, instruments: dict[str, Any]) -> dict[str, Any]:
    """Adds a stage to `instruments` for each of the room's axes."""
    points_mm = (1000 * np.asarray((scan.commanded or scan.pointing).element_m)).round(9)
    for number, (name, stops_mm) in enumerate(zip("xyz", points_mm.T, strict=True), start=1):
        instruments[name] = {
            "driver": "newport-esp-linear",
            "address": f"ASRL{number}::INSTR",
            "direction": f"+{name}",
            "limits_mm": [min(float(stops_mm.min()), 0) - 1, max(float(stops_mm.max()), 0) + 1],
        }
    table = {"kind": "array", "end": scan.geometry.scanned_end, "closing_sweep": False}
    return table | {"stages": ["x", "y", "z"], "points_mm": points_mm.tolist()}


def _facing_deg(scan: Scan) -> list[float]:
    end = scan.aperture.ends[0]
    facing_deg = np.degrees([end.azimuth_rad, end.elevation_rad])
    if np.ptp(facing_deg, axis=1).any() and scan.geometry.antenna.pattern != OmniPattern():
        raise InputError(
            f"Position {scan.position.name!r} has an antenna that both moves and turns, which no "
            "campaign can measure. Process it without a replay."
        )
    return [float(angle) for angle in facing_deg[:, 0].round(9)]


def _antenna_tables(scans: dict[str, Scan], scratch: Path) -> dict[str, Any]:
    tables: dict[str, Any] = {"tx": {}, "rx": {}}
    for number, (band, scan) in enumerate(scans.items()):
        geometry = scan.geometry
        far_end = "tx" if geometry.scanned_end == "rx" else "rx"
        ends = {geometry.scanned_end: geometry.antenna, far_end: geometry.far_antenna}
        for end, antenna in ends.items():
            for key, value in _antenna_keys(antenna, scratch / f"{end}{number}.npz").items():
                tables[end].setdefault(key, {})[band] = value
    return tables


def _antenna_keys(antenna: Antenna, file: Path) -> dict[str, Any]:
    keys: dict[str, Any] = {"gain_dbi": antenna.gain_dbi}
    pattern = antenna.pattern
    if isinstance(pattern, GaussianPattern):
        widths = (pattern.hpbw_rad, pattern.elevation_hpbw_rad or pattern.hpbw_rad)
        keys["hpbw_deg"], keys["elevation_hpbw_deg"] = np.degrees(widths).round(9).tolist()
    elif isinstance(pattern, TablePattern):
        azimuth_deg, elevation_deg = map(np.degrees, (pattern.azimuth_rad, pattern.elevation_rad))
        np.savez(file, azimuth_deg=azimuth_deg, elevation_deg=elevation_deg, field=pattern.field)
        keys["pattern"] = str(file)
    return keys
