"""A scan's description as flat, named variables, which exports write and imports read back."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from chansounder import Antenna, GaussianPattern, Geometry, OmniPattern, Position, TablePattern
from chansounder.storage._disk._names import scan_file_name
from chansounder.storage._readers._import_options import ImportOptions
from chansounder.storage._readers._recording import Recording
from chansounder.storage._sessions._scan import ROW_DEFAULTS, Calibration, Scan
from chansounder.storage._sessions._stored import in_degrees

EXPORT_VERSION = 1
_ROW_NAMES = [name for name in ROW_DEFAULTS if name != "done"]


def describe_scan(scan: Scan) -> dict[str, Any]:
    """The position, band and geometry."""
    position, geometry = scan.position, scan.geometry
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
        "far_phase_centre_m": geometry.far_radius_m or None,
        **_describe_antenna(geometry.antenna, ""),
        **_describe_antenna(geometry.far_antenna, "far_"),
    }
    return {name: value for name, value in named.items() if value is not None}


def _describe_antenna(antenna: Antenna, end: str) -> dict[str, Any]:
    is_table = isinstance(antenna.pattern, TablePattern)
    named = in_degrees(antenna.pattern, f"{end}pattern_" if is_table else end)
    rounded = {name: v if is_table else round(float(v), 12) for name, v in named.items()}
    return {f"{end}gain_dbi": antenna.gain_dbi or None, **rounded}


def describe_sweeps(scan: Scan) -> dict[str, Any]:
    """What is known of each sweep, and what calibration still needs."""
    named = {name: getattr(scan, name) for name in (*_ROW_NAMES, "feedback", "feedback_reference")}
    if scan.calibration is not None:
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


def _array(recording: Recording, key: str, *shape: int, kinds: str = "iuf") -> NDArray[Any] | None:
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


def stored_geometry(
    recording: Recording, options: ImportOptions, antenna: Antenna | None, is_array: bool
) -> Geometry:
    """What the options say, and where they are silent, the file."""
    if options.hpbw_rad:
        antenna = Antenna(0.0, GaussianPattern(options.hpbw_rad))
    overruled = options.radius_m or antenna
    antenna = _antenna(recording, "", antenna, options.gain_dbi)
    far_antenna = _antenna(recording, "far_", None, options.far_gain_dbi)
    if "departure_azimuth" in recording.places and isinstance(far_antenna.pattern, OmniPattern):
        said = options.far_gain_dbi is not None or recording.stored("far_gain_dbi") is not None
        far_antenna = replace(antenna, gain_dbi=far_antenna.gain_dbi) if said else antenna
        recording.note("far-antenna", "Both ends turn; the far end is given the same antenna.")
    radius_m = options.radius_m or _number(recording, "radius_m", low=0) or 0.0
    kind: Any = "horn" if _is_directional(antenna) else "uca" if radius_m else "none"
    if (stated := stored_text(recording, "geometry").lower()) not in ("", "none") and not overruled:
        kind = stated
    if not is_array and (kind == "array" or options.side):
        raise recording.error(
            "gives no positions of an array's elements. Store them as element_m, or give "
            f"--elements{', or drop --side' if options.side else ''}."
        )
    side: Any = options.side or stored_text(recording, "side").lower() if is_array else None
    return Geometry(
        "array" if is_array else kind,
        radius_m or _number(recording, "phase_centre_m") or 0.0,
        "tx" if stored_text(recording, "scanned_end") == "tx" else "rx",
        antenna,
        far_antenna,
        _number(recording, "far_phase_centre_m") or 0.0,
        side or None,
    )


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
        return Antenna(gain_dbi, OmniPattern())
    field: Any = _array(recording, f"{end}pattern_field", len(up), len(across), kinds="fc")
    return Antenna(gain_dbi, TablePattern(np.radians(across), np.radians(up), field))


def stored_sweep_details(recording: Recording) -> dict[str, Any]:
    """The inverse of `describe_sweeps`, as arguments of `Scan`."""
    if not is_export(recording) or recording.stored("row") is not None:
        return {}
    sweeps, points = recording.values.shape
    details: dict[str, Any] = {name: _array(recording, name, sweeps) for name in _ROW_NAMES}
    details["feedback"] = _array(recording, "feedback", sweeps, points, kinds="fc")
    details["feedback_reference"] = _array(recording, "feedback_reference", points, kinds="fc")
    if (through := _array(recording, "calibration_through", points, kinds="fc")) is not None:
        attenuation_db = _number(recording, "calibration_attenuation_db") or 0.0
        details["calibration"] = Calibration(through, attenuation_db)
    return {name: value for name, value in details.items() if value is not None}


def _is_directional(antenna: Antenna) -> bool:
    """Whether the antenna's level falls by more than 10 dB around the horizon."""
    around = np.abs(antenna.response(np.linspace(0, 2 * np.pi, 360), 0.0))
    is_horn = isinstance(antenna.pattern, GaussianPattern)
    return is_horn or bool(around.min() < 10 ** (-10 / 20) * around.max())
