"""A scan's description as flat, named variables, which exports write and imports read back."""

import re
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from chansounder import Antenna, FieldPattern, GaussianPattern, Geometry, Position, TablePattern
from chansounder.storage._disk._names import scan_file_name
from chansounder.storage._readers._import_options import ImportOptions
from chansounder.storage._readers._recording import Recording
from chansounder.storage._sessions._scan import ROW_DEFAULTS, Calibration, Scan
from chansounder.storage._sessions._stored import in_degrees, pointing_in_degrees

EXPORT_VERSION = 1
_ROW_NAMES = [name for name in ROW_DEFAULTS if name not in ("done", "time_s")]


def describe_scan(scan: Scan) -> dict[str, Any]:
    """The position, band and geometry."""
    position, geometry = scan.position, scan.geometry
    far_radius = "far_radius_m" if scan.aperture.far.circle_radius_m else "far_phase_centre_m"
    named = {
        "format_version": EXPORT_VERSION,
        "position": position.name,
        "band": scan.band,
        "scenario": position.scenario or None,
        "tx_m": position.tx_m,
        "rx_m": position.rx_m,
        "route_m": position.route_m,
        "geometry": geometry.kind,
        "scanned_end": geometry.scanned_end,
        "side": geometry.side,
        "radius_m" if geometry.kind == "uca" else "phase_centre_m": geometry.radius_m or None,
        "far_geometry": None if geometry.far_kind == "none" else geometry.far_kind,
        "far_side": geometry.far_side,
        far_radius: geometry.far_radius_m or None,
        "sweep_s": None if scan.pointing.time_s is None else geometry.sweep_s,
        **_describe_antenna(geometry.antenna, ""),
        **_describe_antenna(geometry.far_antenna, "far_"),
    }
    return {name: value for name, value in named.items() if value is not None}


def _describe_antenna(antenna: Antenna, end: str) -> dict[str, Any]:
    pattern: Any = antenna.pattern
    if antenna.is_polarised:
        pattern = FieldPattern.sample(pattern, antenna.frequency_hz or 0.0)
    is_table = isinstance(pattern, TablePattern | FieldPattern)
    named = in_degrees(pattern, f"{end}pattern_" if is_table else end)
    rounded = {name: v if is_table else round(float(v), 12) for name, v in named.items()}
    return {f"{end}gain_dbi": antenna.gain_dbi or None, **rounded}


def describe_states(scan: Scan) -> dict[str, Any]:
    """The pointing, with the time of a scan over time as `time_s`."""
    named = pointing_in_degrees(scan.pointing)
    return {"time_s" if name == "elapsed_s" else name: values for name, values in named.items()}


def describe_sweeps(scan: Scan) -> dict[str, Any]:
    """What is known of each sweep, and what calibration still needs."""
    names = (*_ROW_NAMES, "feedback", "feedback_reference", "depth_db")
    named = {name: getattr(scan, name) for name in names}
    named["time_s" if scan.pointing.time_s is None else "unix_time_s"] = scan.time_s
    if scan.calibration is not None:
        named["calibration_chain"] = scan.calibration.chain
        named["calibration_through"] = scan.calibration.through
        named["calibration_attenuation_db"] = scan.calibration.attenuation_db
    return {name: value for name, value in named.items() if value is not None}


def is_export(recording: Recording) -> bool:
    exported = {"format_version", "geometry"} <= set(recording.variables)
    if exported and (_number(recording, "format_version") or 0) > EXPORT_VERSION:
        raise recording.error("comes from a later chansounder. Upgrade chansounder.")
    return exported


def is_named_by_export(recording: Recording, stem: str) -> bool:
    """Whether `export` made this file or folder name from the stored position and band."""
    own = (stored_text(recording, key, None) for key in ("position", "band"))
    return scan_file_name(*own) == f"{stem}.h5"


def stored_text(recording: Recording, key: str, role: str | None = "description") -> str:
    value = recording.stored(key, None)
    is_text = value is not None and not value.ndim and value.dtype.kind == "U"
    return str(recording.stored(key, role)) if is_text else ""


def _array(recording: Recording, key: str, *shape: int, kinds: str = "iuf") -> np.ndarray | None:
    if (value := recording.stored(key)) is None:
        return None
    if value.dtype.kind not in kinds or (-1 not in shape and value.size != np.prod(shape)):
        size = " x ".join(map(str, shape)) or "one"
        raise recording.error(f": {key} should hold {size} number(s). Correct it.")
    return value.reshape(shape)


def _number(recording: Recording, key: str, low: float = -1e9, high: float = 1e9) -> float | None:
    if (value := _array(recording, key)) is not None and not low <= value <= high:
        raise recording.error(f": {key} is {value}. Correct it, or leave it out.")
    return None if value is None else float(value)


def stored_position(recording: Recording, name: str) -> Position:
    ends = {end: _array(recording, end, 3) for end in ("tx_m", "rx_m")}
    known: Any = {end: tuple(map(float, xyz)) for end, xyz in ends.items() if xyz is not None}
    scenario, route_m = stored_text(recording, "scenario"), _number(recording, "route_m")
    return Position(name, scenario, route_m=route_m, **known)


def sweep_duration_s(recording: Recording) -> float | None:
    is_one = np.ndim(recording.stored("sweep_s", None)) == 0
    return _number(recording, "sweep_s", low=0) if is_one else None


def stored_geometry(
    recording: Recording, options: ImportOptions, given: list[Antenna | None], swapped: bool
) -> Geometry:
    """What the options say, and where they are silent, the file.

    A file in which only the far end turns may describe that end with or without `far_`.
    """
    places, prefixes = recording.places, ["", "far_"]
    says_far = any(re.match("far_(?!gain|slant|roll|port)", name) for name in recording.variables)
    if swapped and (says_far or "element" in places):
        prefixes.reverse()
    near, far = map(partial(_end, recording, options), ("", "far_"), prefixes, given)
    if far.kind == "uca" and "departure_azimuth" not in places:
        name = "azimuth_deg" if swapped else "departure_azimuth_deg"
        raise recording.error(f"has a circle without its angles. Store {name}.")
    is_bare = far.kind == "none" and far.antenna == Antenna(far.antenna.gain_dbi)
    if is_bare and "departure_azimuth" in places and near.kind != "none":
        stated = (options.far_gain_dbi, recording.stored(f"{prefixes[1]}gain_dbi"))
        gain_dbi = (near if all(gain is None for gain in stated) else far).antenna.gain_dbi
        far = replace(far, antenna=_far_antenna(recording, near.antenna, far.antenna, gain_dbi))
    # The far kind follows from the pointing, except for a circle of antennas with a pattern.
    is_needed = far.kind == "uca" and far.antenna != Antenna(far.antenna.gain_dbi)
    return replace(
        near,
        scanned_end="tx" if stored_text(recording, "scanned_end") == "tx" else "rx",
        far_kind=far.kind if is_needed or stored_text(recording, "far_geometry") else "none",
        far_radius_m=far.radius_m,
        far_antenna=far.antenna,
        far_side=far.side,
    )


def _far_antenna(recording: Recording, near: Antenna, far: Antenna, gain_dbi: float) -> Antenna:
    """For a far end that has angles, and no description."""
    if _is_directional(near):
        recording.note("far-antenna", "Both ends turn; the far end is given the same antenna.")
        return replace(near, gain_dbi=gain_dbi)
    for key in ("departure_azimuth", "departure_elevation") if not is_export(recording) else ():
        recording.release(key)
        if np.ptp(recording.places.pop(key, 0)):
            raise recording.error(
                "has a far end that turns, and does not say what turns. Give --far-hpbw-deg, "
                "--far-antenna or --far-radius-m."
            )
    return far


def _end(
    recording: Recording, options: ImportOptions, end: str, prefix: str, given: Antenna | None
) -> Geometry:
    """As if it were the only one. Its options begin with `end`, and its variables with `prefix`."""
    radius_m, side, gain_dbi = (getattr(options, end + n) for n in ("radius_m", "side", "gain_dbi"))
    antenna, overruled = _antenna(recording, prefix, given, gain_dbi), radius_m or given
    radius_m = radius_m or _number(recording, f"{prefix}radius_m", low=0) or 0.0
    kind: Any = "horn" if _is_directional(antenna) else "uca" if radius_m else "none"
    stated = stored_text(recording, f"{prefix}geometry").lower()
    if f"{end}element" in recording.places:
        kind, side = "array", side or stored_text(recording, f"{prefix}side").lower() or None
    elif side or (stated == "array" and not overruled):
        drop = f", or drop --{end.replace('_', '-')}side" if side else ""
        raise recording.error(
            f"gives no positions of an array's elements. Store them as {end}element_m, or give "
            f"--elements{drop}."
        )
    elif stated not in ("", "none") and not overruled:
        kind = stated
    radius_m = radius_m or _number(recording, f"{prefix}phase_centre_m") or 0.0
    return Geometry(kind, radius_m, antenna=antenna, side=side)


def _antenna(
    recording: Recording, end: str, given: Antenna | None, gain_dbi: float | None
) -> Antenna:
    """A pattern that is given has the last word on the gain, unless it is only relative."""
    if gain_dbi is None:
        gain_dbi = (given and given.gain_dbi) or _number(recording, f"{end}gain_dbi") or 0.0
    if given:
        return replace(given, gain_dbi=gain_dbi)
    widths = [_number(recording, f"{end}{n}hpbw_deg", 1e-9, 360) for n in ("", "elevation_")]
    if widths[0]:
        return Antenna(gain_dbi, GaussianPattern(*(float(np.radians(w)) for w in widths if w)))
    across, up = (_array(recording, f"{end}pattern_{n}_deg", -1) for n in ("azimuth", "elevation"))
    if across is None or up is None:
        return Antenna(gain_dbi)
    grid, name = (np.radians(across), np.radians(up)), f"{end}pattern_field"
    if (frequency_hz := _array(recording, f"{end}pattern_frequency_hz", -1)) is None:
        field: Any = _array(recording, name, len(up), len(across), kinds="fc")
        return Antenna(gain_dbi, TablePattern(*grid, field))
    field = _array(recording, name, len(frequency_hz), len(up), len(across), 2, kinds="fc")
    return Antenna(gain_dbi, FieldPattern(*grid, frequency_hz, field))


def stored_sweep_details(recording: Recording) -> dict[str, Any]:
    """The inverse of `describe_sweeps`, as arguments of `Scan`."""
    if not is_export(recording) or recording.stored("row") is not None:
        return {}
    sweeps, points = recording.values.shape
    details: dict[str, Any] = {name: _array(recording, name, sweeps) for name in _ROW_NAMES}
    details["depth_db"] = _number(recording, "depth_db", low=0)
    details["feedback"] = _array(recording, "feedback", sweeps, points, kinds="fc")
    details["feedback_reference"] = _array(recording, "feedback_reference", points, kinds="fc")
    chain = _array(recording, "calibration_chain", sweeps, kinds="iu")
    shape = (points,) if chain is None else (-1, points)
    if (through := _array(recording, "calibration_through", *shape, kinds="fc")) is not None:
        attenuation_db = _number(recording, "calibration_attenuation_db") or 0.0
        details["calibration"] = Calibration(through, attenuation_db, chain)
    return {name: value for name, value in details.items() if value is not None}


def _is_directional(antenna: Antenna) -> bool:
    """Whether the antenna's level falls by more than 10 dB around the horizon."""
    around = np.abs(antenna.response(np.linspace(0, 2 * np.pi, 360), 0.0))
    is_horn = isinstance(antenna.pattern, GaussianPattern)
    return is_horn or bool(around.min() < 10 ** (-10 / 20) * around.max())
