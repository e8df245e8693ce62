"""Turning a recording into a scan: its pointing, geometry and calibration."""

import re
from collections import defaultdict
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from chansounder import Antenna, Aperture, Geometry, InputError, OmniPattern, Pointing
from chansounder._internal import (
    FloatArray,
    IntArray,
    direction_angles,
    group_elements,
    side_vector,
    wrap_azimuth,
)
from chansounder.storage._importing import _elements
from chansounder.storage._importing import _scan_variables as stored
from chansounder.storage._notes import Account, import_options_elsewhere, listed, reworded
from chansounder.storage._patterns._pattern_file import read_pattern_file
from chansounder.storage._patterns._pattern_grid import over_the_pole
from chansounder.storage._readers._import_options import ImportOptions
from chansounder.storage._readers._recording import Recording
from chansounder.storage._readers._sweep import read_through
from chansounder.storage._sessions._scan import Calibration, Scan
from chansounder.storage._text._headers import ANGLE_COLUMNS, look_like_radians


def to_scan(recording: Recording, name: str, options: ImportOptions) -> Scan:
    element_m = _element_positions(recording, options)
    angles = _from_level(recording)
    antenna = _given_antenna(recording, options)
    geometry = stored.stored_geometry(recording, options, antenna, element_m is not None)
    angles = _with_azimuth(recording, angles, geometry, options)
    for key in angles.keys() - ({"azimuth"} if options.azimuth_rad else set()):
        if look_like_radians(np.degrees(angles[key])):
            text = f"The {key.replace('_', ' ')}s are taken as degrees."
            recording.doubt("unit-assumed", f"{text} For radians, give --columns {key}_rad=X.")
    details: dict[str, Any] = {"repeat": _repeats(recording, angles, element_m)}
    details |= stored.stored_sweep_details(recording)
    if options.calibration is not None:
        details["calibration"] = _calibration(recording, Path(options.calibration), options)
    elif options.attenuation_db and not recording.time_domain:
        raise InputError("--attenuation-db is that of a back-to-back sweep. Add --calibration.")
    for key in angles.keys() & {"azimuth", "departure_azimuth"}:
        angles[key] = wrap_azimuth(-angles[key] if options.clockwise else angles[key])
    pointing = Pointing(**{f"{key}_rad": v for key, v in angles.items()}, element_m=element_m)
    position, band = stored.stored_position(recording, name), stored.stored_text(recording, "band")
    if name == stored.stored_text(recording, "position", None):
        recording.stored("position")
    source = recording.source.name
    _note_limits(recording, Aperture.of(geometry, pointing, position), geometry)
    return Scan(
        frequency_hz=recording.axis,
        s21=np.ascontiguousarray(recording.values),
        pointing=pointing,
        geometry=geometry,
        position=position,
        band=band or f"{recording.axis[0] / 1e9:.4g}-{recording.axis[-1] / 1e9:.4g}GHz",
        magnitude_only=recording.magnitude_only,
        metadata={"source": source, "read": recording.read, "notes": recording.notes},
        **details,
    )


def _add_file(recording: Recording, role: str, other: Account) -> None:
    """What was assumed of a file that an option names. The options do not apply to it."""
    recording.take(role, name := other.source.name)
    recording.assumed += (reworded(n, f"{name}: {n.partition(' If it')[0]}") for n in other.notes)


def _given_antenna(recording: Recording, options: ImportOptions) -> Antenna | None:
    """A pattern file is read at the middle of the scan's band."""
    if not isinstance(options.antenna, str | Path):
        return options.antenna
    path, middle_hz = Path(options.antenna).absolute(), float(recording.axis[[0, -1]].mean())
    saved_ns = path.stat().st_mtime_ns if path.exists() else 0
    antenna, account = _read_antenna(path, saved_ns, options.pattern_hz or middle_hz)
    _add_file(recording, "antenna", account)
    return antenna


@lru_cache(maxsize=4)
def _read_antenna(path: Path, saved_ns: int, frequency_hz: float) -> tuple[Antenna, Account]:
    with import_options_elsewhere():
        return read_pattern_file(path, ImportOptions(pattern_hz=frequency_hz))


def _element_positions(recording: Recording, options: ImportOptions) -> FloatArray | None:
    """An array's elements from their centroid, or None if the recording is no array's."""
    if options.elements is not None and Path(options.elements).name not in recording.used:
        _elements.place_sweeps(recording, _elements.read_list(options.elements))
    element_m = _elements.positions(recording.places)
    for row in np.flatnonzero(~np.isfinite(element_m).all(axis=1))[:1]:
        problem = "the element's position is not a finite number. Correct it, or remove the sweep."
        raise InputError(f"{recording.sweep_place(row)}: {problem}")
    is_placed = recording.places.keys() & set("xyz") and options.elements is None
    if is_placed and stored.is_export(recording):
        return element_m  # An unfinished scan keeps the centroid that was planned.
    turns = recording.places.keys() & ANGLE_COLUMNS.keys() and options.elements is None
    is_circle = options.radius_m or (turns and recording.stored("radius_m", None) is not None)
    moves = np.ptp(element_m, axis=0).any() and not is_circle
    if moves and _elements.is_array(element_m, recording.axis, recording):
        return element_m - group_elements(element_m)[0].mean(axis=0)
    recording.release("elements")
    return None


def _from_level(recording: Recording) -> dict[str, FloatArray]:
    """Angles from the zenith become elevations. Theta is one of those only beside an azimuth."""
    angles = {key: values for key, values in recording.places.items() if key in ANGLE_COLUMNS}
    if (theta := angles.pop("theta", None)) is not None and "zenith" not in angles:
        # A whole turn in theta at one phi is a turn of the positioner, whatever its name.
        turn = "azimuth" not in angles or (np.ptp(theta) > np.pi and not np.ptp(angles["azimuth"]))
        angles[key := "azimuth" if turn else "zenith"] = theta
        recording.note("columns-assumed", f"Theta is taken as the {key} angle.")
    for end in ("", "departure_"):
        if (zenith := angles.pop(f"{end}zenith", None)) is not None and f"{end}elevation" in angles:
            recording.release(f"{end}zenith")
        elif zenith is not None:
            angles[f"{end}elevation"] = elevation = np.pi / 2 - zenith
            if f"{end}azimuth" in angles and np.any(np.abs(elevation) > np.pi / 2 + 1e-9):
                folded = over_the_pole(angles[f"{end}azimuth"], elevation)
                angles[f"{end}azimuth"], angles[f"{end}elevation"] = folded
    if "azimuth" not in angles and "departure_azimuth" in angles:
        angles = {key.removeprefix("departure_"): values for key, values in angles.items()}
        recording.places["azimuth"] = recording.places.pop("departure_azimuth")
        recording.variables["scanned_end"] = "tx"
    for key, values in angles.items():
        limit = np.pi / 2 + 1e-9 if "elevation" in key else 1e4
        for row in np.flatnonzero(~(np.abs(values) <= limit)).tolist():
            raise InputError(
                f"{recording.sweep_place(row)}: the {key.replace('_', ' ')} is "
                f"{np.degrees(values[row]):g} deg. Correct it or, if it counts from the zenith, "
                "name it with --columns zenith_deg=X."
            )
    return angles


def _with_azimuth(
    recording: Recording, angles: dict[str, FloatArray], geometry: Geometry, options: ImportOptions
) -> dict[str, FloatArray]:
    count, azimuth = len(recording.values), angles.get("azimuth")
    if options.azimuth_rad is not None:
        steps = np.arange(count) if azimuth is None else np.unique(azimuth, return_inverse=True)[1]
        azimuth = options.azimuth_rad[0] + steps * options.azimuth_rad[1]
        recording.withdraw("azimuth-assumed")
    elif azimuth is not None:
        return angles
    elif geometry.kind == "array" and not isinstance(geometry.antenna.pattern, OmniPattern):
        if geometry.side is None:
            raise recording.error(
                "is an array with a directional antenna, and does not say where that faces. "
                "Store azimuth_deg, or give --side, as in `--side +y`."
            )
        facing = direction_angles(side_vector(geometry.side) + 0.0)
        azimuth, up = (np.full(count, angle) for angle in facing)
        angles = {"elevation": up} | angles if up[0] else angles
        recording.note("azimuth-assumed", f"The antenna is taken to face {geometry.side}.")
    elif geometry.kind == "array" or not Aperture.of(geometry).resolves_direction:
        azimuth = np.full(count, 0.0 if geometry.kind == "array" else np.nan)
    elif count == 1:
        raise recording.error(
            "holds one sweep without an angle, which is no scan. Import the folder that holds all "
            "the angles, or give no geometry."
        )
    else:
        steps_per_turn = count - 1 if 1440 % count and 1440 % (count - 1) == 0 else count
        azimuth = np.arange(count) * 2 * np.pi / steps_per_turn
        recording.doubt(
            "azimuth-assumed",
            f"No azimuths are stored; they are taken as one turn from 0 in steps of "
            f"{360 / steps_per_turn:.6g} deg. If they are not, give --azimuth-deg START STEP.",
        )
    return {**angles, "azimuth": azimuth}


def _repeats(
    recording: Recording, angles: dict[str, FloatArray], element_m: FloatArray | None
) -> IntArray:
    """Number the sweeps of each pointing. One stray duplicate is a mistake; 0 and 360 is not."""
    degrees = np.round(np.degrees(list(angles.values())), 6)
    repeat = np.zeros(len(recording.values), int)
    element = repeat if element_m is None else group_elements(element_m)[1]
    counted = any(recording.stored(key) is not None for key in ("repeat", "sweep"))
    counted |= bool(recording.places.keys() & {"repeat", "sweep"})
    exact: dict[tuple[float, ...], list[int]] = defaultdict(list)
    turned: dict[tuple[float, ...], list[int]] = defaultdict(list)
    for row, (own, place) in enumerate(zip(degrees.T, element.tolist(), strict=True)):
        exact[*own.tolist(), place].append(row)
        repeat[row] = len(rows := turned[*np.round(own % 360, 6).tolist(), place])
        rows.append(row)
    what = "angle" if element_m is None else "place"
    if not counted and len(set(map(len, exact.values()))) > 1:
        first, again = map(recording.sweep_place, max(exact.values(), key=len)[:2])
        raise InputError(f"{again} has the same {what} as {first}. Remove one, or add `repeat`.")
    if repeat.any() and not counted:
        recording.note("repeats", f"{np.count_nonzero(repeat)} sweep(s) repeat their {what}.")
    return repeat


def _calibration(recording: Recording, path: Path, options: ImportOptions) -> Calibration:
    try:
        sweep = read_through(path, options, not recording.magnitude_only)
    except InputError:
        # The through may be saved under another variable or trace than the scan.
        plain = ImportOptions(frequency_hz=options.frequency_hz)
        sweep = read_through(path, plain, not recording.magnitude_only)
    sweep.require_axis(recording.axis, recording.source)
    for point in np.flatnonzero((through := sweep.values[0]) == 0)[:1]:
        raise InputError(f"{sweep.point_place(point)} is zero. Measure the through again.")
    _add_file(recording, "calibration", sweep)
    through = np.abs(through) + 0j if recording.magnitude_only else through
    return Calibration(through, options.attenuation_db)


def _note_limits(recording: Recording, aperture: Aperture, geometry: Geometry) -> None:
    gains = {"gain_dbi": geometry.antenna.gain_dbi, "far_gain_dbi": geometry.far_antenna.gain_dbi}
    left_out = (name for name in recording.held if name not in recording.used)
    if any(gains.values()):
        text = "Processing removes {:g} dBi for the scanned antenna, and {:g} dBi for the other."
        recording.note("gain-removed", text.format(*gains.values()), **gains)
    elif unused := listed(name for name in left_out if re.search("(?i)gain|dbi", name)):
        remedy = "If the sweeps include it, give --gain-dbi and --far-gain-dbi."
        recording.doubt("gain-unknown", f"{unused} is not removed from the loss. {remedy}")
    if recording.magnitude_only:
        recording.note("no-phase", "There is no phase: this gives power and loss, but no paths.")
    elif (layout := aperture.layout) is not None and layout.ambiguity:
        remedy = " See --side." if layout.tells_azimuth else ""
        recording.note("array-ambiguous", layout.ambiguity + remedy)
    elif not aperture.resolves_direction and np.ptp(recording.places.get("azimuth", [0])) > 0:
        text = "Without --radius-m, --hpbw-deg or --antenna, only delays will be estimated."
        recording.note("no-geometry", text)
