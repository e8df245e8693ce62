"""A scan's description as flat, named variables, which exports write and imports read back."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from chansounder import (
    Antenna,
    GaussianPattern,
    Geometry,
    InputError,
    OmniPattern,
    Position,
    TablePattern,
)
from chansounder.storage._disk._names import scan_file_name
from chansounder.storage._readers._import_options import ImportOptions
from chansounder.storage._sessions._scan import ROW_DEFAULTS, Calibration, Scan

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


def _describe_antenna(antenna: Antenna, prefix: str) -> dict[str, Any]:
    named: dict[str, Any] = {"gain_dbi": antenna.gain_dbi or None}
    pattern = antenna.pattern
    if isinstance(pattern, GaussianPattern):
        named["hpbw_deg"] = round(float(np.degrees(pattern.hpbw_rad)), 12)
        if pattern.elevation_hpbw_rad is not None:
            named["elevation_hpbw_deg"] = round(float(np.degrees(pattern.elevation_hpbw_rad)), 12)
    elif isinstance(pattern, TablePattern):
        named["pattern_azimuth_deg"] = np.degrees(pattern.azimuth_rad)
        named["pattern_elevation_deg"] = np.degrees(pattern.elevation_rad)
        named["pattern_field"] = pattern.field
    return {prefix + name: value for name, value in named.items()}


def describe_sweeps(scan: Scan) -> dict[str, Any]:
    """What is known of each sweep, and what calibration still needs."""
    named = {name: getattr(scan, name) for name in (*_ROW_NAMES, "feedback", "feedback_reference")}
    if scan.calibration is not None:
        named["calibration_through"] = scan.calibration.through
        named["calibration_attenuation_db"] = scan.calibration.attenuation_db
    return {name: value for name, value in named.items() if value is not None}


class StoredVariables:
    """Reads such variables back, from our exports or from a user's own file."""

    def __init__(self, variables: Mapping[str, Any], source: Path) -> None:
        self._variables, self._source = variables, source
        self.used: list[str] = []
        self.exported = "format_version" in variables and "geometry" in variables
        if self.exported and (self.number("format_version") or 0) > EXPORT_VERSION:
            raise InputError(f"{source} comes from a later chansounder. Upgrade chansounder.")

    def text(self, name: str) -> str:
        value = np.asarray(self._variables.get(name, ""))
        if value.ndim or value.dtype.kind != "U":
            return ""
        self.used.append(name)
        return str(value)

    def names_file(self, stem: str) -> bool:
        """Whether `export` made this file or folder name from the stored position and band."""
        return scan_file_name(self.text("position"), self.text("band")) == f"{stem}.h5"

    def array(self, name: str, shape: tuple[int, ...], kinds: str = "iuf") -> NDArray[Any] | None:
        if name not in self._variables:
            return None
        value = np.asarray(self._variables[name])
        if value.dtype.kind not in kinds or (-1 not in shape and value.size != np.prod(shape)):
            size = " x ".join(map(str, shape)) or "one"
            raise InputError(f"{self._source}: {name} should hold {size} number(s). Correct it.")
        self.used.append(name)
        return value.reshape(shape)

    def number(self, name: str) -> float | None:
        value = self.array(name, ())
        if value is not None and not np.isfinite(value):
            raise InputError(f"{self._source}: {name} is {value}. Correct it, or leave it out.")
        return None if value is None else float(value)

    def position(self, name: str) -> Position:
        ends = {end: self.array(end, (3,)) for end in ("tx_m", "rx_m")}
        known: Any = {end: tuple(map(float, xyz)) for end, xyz in ends.items() if xyz is not None}
        return Position(name, self.text("scenario"), route_m=self.number("route_m"), **known)

    def geometry(self, options: ImportOptions, is_array: bool) -> Geometry:
        assert options.antenna is None or isinstance(options.antenna, Antenna)
        antenna = options.antenna or self._antenna("", options.hpbw_rad)
        radius_m = options.radius_m or self.number("radius_m") or 0.0
        if radius_m < 0:
            raise InputError(f"{self._source}: radius_m is negative. Correct it.")
        kind: Any = "horn" if _is_directional(antenna) else "uca" if radius_m else "none"
        overruled = options.radius_m or options.hpbw_rad or options.antenna
        if (stated := self.text("geometry").lower()) not in ("", "none") and not overruled:
            kind = stated
        side: Any = None
        if is_array:
            kind, side = "array", options.side or self.text("side").lower() or None
        elif kind == "array" or options.side:
            raise InputError(
                f"{self._source} gives no positions of an array's elements. Store them as "
                "element_m, or give --elements" + (", or drop --side." if options.side else ".")
            )
        return Geometry(
            kind,
            radius_m or self.number("phase_centre_m") or 0.0,
            "tx" if self.text("scanned_end") == "tx" else "rx",
            antenna,
            self._antenna("far_"),
            self.number("far_phase_centre_m") or 0.0,
            side,
        )

    def _antenna(self, prefix: str, hpbw_rad: float | None = None) -> Antenna:
        # A user's own file counts as calibrated, whatever gain it mentions.
        gain_dbi = (self.exported and self.number(f"{prefix}gain_dbi")) or 0.0
        if hpbw_rad is not None:
            return Antenna(gain_dbi, GaussianPattern(hpbw_rad))
        widths = [self.number(f"{prefix}{name}hpbw_deg") for name in ("", "elevation_")]
        if not all(width is None or 0 < width <= 360 for width in widths):
            raise InputError(f"{self._source}: hpbw_deg must lie between 0 and 360. Correct it.")
        if widths[0]:
            return Antenna(gain_dbi, GaussianPattern(*(float(np.radians(w)) for w in widths if w)))
        azimuth, elevation = (
            self.array(f"{prefix}pattern_{name}_deg", (-1,)) for name in ("azimuth", "elevation")
        )
        if azimuth is None or elevation is None:
            return Antenna(gain_dbi, OmniPattern())
        field: Any = self.array(f"{prefix}pattern_field", (len(elevation), len(azimuth)), "fc")
        return Antenna(gain_dbi, TablePattern(np.radians(azimuth), np.radians(elevation), field))

    def sweep_details(self, sweeps: int, points: int) -> dict[str, Any]:
        """The inverse of `describe_sweeps`, as arguments of `Scan`."""
        if not self.exported or "row" in self._variables:
            return {}
        details: dict[str, Any] = {name: self.array(name, (sweeps,)) for name in _ROW_NAMES}
        details["feedback"] = self.array("feedback", (sweeps, points), "fc")
        details["feedback_reference"] = self.array("feedback_reference", (points,), "fc")
        if (through := self.array("calibration_through", (points,), "fc")) is not None:
            attenuation_db = self.number("calibration_attenuation_db") or 0.0
            details["calibration"] = Calibration(through, attenuation_db)
        return {name: value for name, value in details.items() if value is not None}


def _is_directional(antenna: Antenna) -> bool:
    """Whether the antenna's level falls by more than 10 dB around the horizon."""
    if isinstance(antenna.pattern, GaussianPattern):
        return True
    around = np.abs(antenna.response(np.linspace(0, 2 * np.pi, 360), 0.0))
    return bool(around.min() < 10 ** (-10 / 20) * around.max())
