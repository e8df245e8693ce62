"""Turning a recording into a scan: its pointing, geometry and calibration."""

from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from chansounder import Antenna, Aperture, Geometry, InputError, Pointing
from chansounder._internal import FloatArray, IntArray, group_elements, wrap_azimuth
from chansounder.storage._importing._element_table import read_element_table, with_element_table
from chansounder.storage._importing._elements import (
    checked_elements,
    doubts_about_size,
    why_no_array,
    with_facing,
)
from chansounder.storage._importing._scan_variables import StoredVariables
from chansounder.storage._notes import Account, import_options_elsewhere
from chansounder.storage._patterns._pattern_file import read_pattern_file
from chansounder.storage._patterns._pattern_grid import over_the_pole
from chansounder.storage._readers._import_options import ImportOptions
from chansounder.storage._readers._recording import Recording, require_same_axis
from chansounder.storage._readers._sweep import read_one_sweep
from chansounder.storage._sessions._scan import Calibration, Scan


def to_scan(recording: Recording, name: str, options: ImportOptions) -> Scan:
    stored = StoredVariables(recording.variables, recording.source)
    recording, options = _with_antenna(recording, options)
    recording, element_m = _with_elements(recording, stored, options)
    geometry = stored.geometry(options, is_array=element_m is not None)
    recording = _with_azimuth(_from_level(recording), geometry, options)
    repeat, notes = _count_repeats(recording, element_m)
    angles = {
        f"{key}_rad": wrap_azimuth(-v if options.clockwise else v) if "azimuth" in key else v
        for key, v in recording.angles.items()
    }
    if "departure_azimuth_rad" in angles and geometry.far_antenna == Geometry().far_antenna:
        geometry = replace(geometry, far_antenna=geometry.antenna)
        notes.append("Both ends turn; the far end is given the same antenna.")
    if isinstance(options.antenna, Antenna) and options.antenna.gain_dbi:
        notes.append(f"Processing removes the pattern's gain of {options.antenna.gain_dbi:g} dBi.")
    details = {"repeat": repeat, **stored.sweep_details(*recording.values.shape)}
    if options.calibration is not None:
        details["calibration"], sweep = _calibration(recording, options)
        recording = _with_other_file(recording, "calibration", sweep.source, _account(sweep))
    frequency_hz = recording.frequency_hz
    assert frequency_hz is not None
    pointing = Pointing(**angles, element_m=element_m)
    notes += _doubt_about_radians(recording) + _limits(recording, Aperture.of(geometry, pointing))
    position, band = stored.position(name), stored.text("band")
    stored.used += ["position"] * (name == str(recording.variables.get("position")))
    for key in (*stored.used, "repeat", "sweep", "row"):
        recording = recording.using_variable("description", key)
    account = _account(recording.noting(*notes))
    return Scan(
        frequency_hz=frequency_hz,
        s21=np.ascontiguousarray(recording.values),
        pointing=pointing,
        geometry=geometry,
        position=position,
        band=band or f"{frequency_hz[0] / 1e9:.4g}-{frequency_hz[-1] / 1e9:.4g}GHz",
        magnitude_only=recording.magnitude_only,
        metadata={"source": recording.source.name, "read": account.read, "notes": account.notes},
        **details,
    )


def _account(recording: Recording) -> Account:
    return Account(recording.format, [*recording.held], {**recording.used}, [*recording.notes])


def _with_other_file(recording: Recording, role: str, path: Path, account: Account) -> Recording:
    """What was assumed of a file that an option names. The options do not apply to it."""
    notes = (f"{path.name}: {note.partition(' If it')[0]}" for note in account.notes)
    return recording.using(role, path.name).noting(*notes)


def _with_antenna(recording: Recording, options: ImportOptions) -> tuple[Recording, ImportOptions]:
    """A pattern file is read at the middle of the scan's band."""
    if not isinstance(options.antenna, str | Path):
        return recording, options
    assert recording.frequency_hz is not None
    path, middle_hz = Path(options.antenna), float(recording.frequency_hz[[0, -1]].mean())
    saved = path.stat().st_mtime_ns if path.exists() else 0
    antenna, account = _read_antenna(path.absolute(), saved, options.pattern_hz or middle_hz)
    return _with_other_file(recording, "antenna", path, account), replace(options, antenna=antenna)


@lru_cache(maxsize=4)
def _read_antenna(path: Path, saved_ns: int, frequency_hz: float) -> tuple[Antenna, Account]:
    with import_options_elsewhere():
        return read_pattern_file(path, ImportOptions(pattern_hz=frequency_hz))


def _with_elements(
    recording: Recording, stored: StoredVariables, options: ImportOptions
) -> tuple[Recording, FloatArray | None]:
    """An array's elements from their centroid, or None if the recording is no array's."""
    if options.elements is not None and Path(options.elements).name not in recording.used:
        recording = with_element_table(recording, read_element_table(Path(options.elements)))
    element_m = checked_elements(recording)
    if stored.exported and options.elements is None and recording.coordinates:
        # An unfinished scan keeps the centroid that was planned, and may have one element.
        columns = [recording.coordinates.get(axis, 0.0) for axis in "xyz"]
        return recording, np.column_stack(np.broadcast_arrays(*columns))
    is_circle = options.radius_m or ("radius_m" in recording.variables and recording.angles)
    if element_m is not None and not (is_circle and options.elements is None):
        if not (reason := why_no_array(element_m, recording)):
            centroid_m = group_elements(element_m)[0].mean(axis=0)
            notes = doubts_about_size(element_m, recording)
            return recording.noting(*notes), element_m - centroid_m
        recording = recording.noting(reason)
    used = {name: role for name, role in recording.used.items() if role != "elements"}
    return replace(recording, used=used), None


def _from_level(recording: Recording) -> Recording:
    """Angles from the zenith become elevations. Theta is one of those only beside an azimuth."""
    angles = dict(recording.angles)
    if "theta" in angles and "zenith" not in angles:
        theta = angles.pop("theta")
        # A whole turn in theta at one phi is a turn of the positioner, whatever its name.
        turn = "azimuth" not in angles or (np.ptp(theta) > np.pi and not np.ptp(angles["azimuth"]))
        angles["azimuth" if turn else "zenith"] = theta
        recording = recording.noting(
            f"Theta is taken as the {'azimuth' if turn else 'zenith'} angle."
        )
    for end in ("", "departure_"):
        if f"{end}zenith" in angles and f"{end}elevation" not in angles:
            elevation = np.pi / 2 - angles.pop(f"{end}zenith")
            if f"{end}azimuth" in angles and np.any(np.abs(elevation) > np.pi / 2 + 1e-9):
                angles[f"{end}azimuth"], elevation = over_the_pole(
                    angles[f"{end}azimuth"], elevation
                )
            angles[f"{end}elevation"] = elevation
    for key in sorted({"theta", "zenith", "departure_zenith"} & set(angles)):
        del angles[key]  # The elevation says the same.
        used = {
            name: role for name, role in recording.used.items() if role != key.replace("_", " ")
        }
        recording = replace(recording, used=used)
    if "azimuth" not in angles and "departure_azimuth" in angles:
        angles = {key.removeprefix("departure_"): values for key, values in angles.items()}
        recording = replace(recording, variables={**recording.variables, "scanned_end": "tx"})
    for key, values in angles.items():
        wrong = ~(np.abs(values) <= (np.pi / 2 + 1e-9 if "elevation" in key else 1e4))
        if wrong.any():
            row = int(np.argmax(wrong))
            raise InputError(
                f"{recording.sweep_place(row)}: the {key.replace('_', ' ')} is "
                f"{np.degrees(values[row]):g} deg. Correct it or, if it counts from the zenith, "
                "name it with --columns zenith_deg=X."
            )
    return replace(recording, angles=angles)


def _with_azimuth(recording: Recording, geometry: Geometry, options: ImportOptions) -> Recording:
    count = len(recording.values)
    if options.azimuth_rad is not None:
        steps = np.arange(count)
        if "azimuth" in recording.angles:
            steps = np.unique(recording.angles["azimuth"], return_inverse=True)[1]
        azimuth = options.azimuth_rad[0] + steps * options.azimuth_rad[1]
        notes = tuple(note for note in recording.notes if "--azimuth-deg" not in note)
        recording = replace(recording, notes=notes)
    elif "azimuth" in recording.angles:
        return recording
    elif geometry.kind == "array":
        return with_facing(recording, geometry)
    elif not Aperture.of(geometry).resolves_direction:
        azimuth = np.full(count, np.nan)
    elif count == 1:
        raise InputError(
            f"{recording.source} holds one sweep without an angle, which is no scan. Import the "
            "folder that holds all the angles, or give no geometry."
        )
    else:
        steps_per_turn = count - 1 if 1440 % count and 1440 % (count - 1) == 0 else count
        azimuth = np.arange(count) * 2 * np.pi / steps_per_turn
        recording = recording.noting(
            f"No azimuths are stored; they are taken as one turn from 0 in steps of "
            f"{360 / steps_per_turn:.6g} deg. If they are not, give --azimuth-deg START STEP."
        )
    return replace(recording, angles={**recording.angles, "azimuth": azimuth})


def _count_repeats(
    recording: Recording, element_m: FloatArray | None
) -> tuple[IntArray, list[str]]:
    """Number the sweeps of each pointing. One stray duplicate is a mistake; 0 and 360 is not."""
    degrees = np.round(np.degrees(list(recording.angles.values())), 6)
    if np.isnan(degrees).any():
        return np.zeros(degrees.shape[1], int), []
    element = np.zeros(degrees.shape[1]) if element_m is None else group_elements(element_m)[1]
    what = ("angle", "a direction") if element_m is None else ("place", "an element")
    earlier, first = _earlier_equals(np.vstack([degrees, element]))
    counted = {"repeat", "sweep"} & set(recording.variables)
    if earlier.any() and not counted and np.ptp(np.bincount(first)[np.unique(first)]):
        row = int(np.argmax(earlier > 0))
        raise InputError(
            f"{recording.sweep_place(row)} has the same {what[0]} as "
            f"{recording.sweep_place(first[row])}. Remove one, or number them as `repeat`."
        )
    repeat = _earlier_equals(np.vstack([np.round(degrees % 360, 6), element]))[0]
    if counted or not repeat.any():
        return repeat, []
    return repeat, [f"{np.count_nonzero(repeat)} sweep(s) repeat {what[1]}, and are kept."]


def _earlier_equals(keys: FloatArray) -> tuple[IntArray, IntArray]:
    """For each column: how many equal ones come before it, and the first of them."""
    seen: dict[tuple[float, ...], list[int]] = {}
    earlier, first = [], []
    for row, key in enumerate(map(tuple, keys.T.tolist())):
        equals = seen.setdefault(key, [])
        earlier.append(len(equals))
        equals.append(row)
        first.append(equals[0])
    return np.array(earlier), np.array(first)


def _calibration(recording: Recording, options: ImportOptions) -> tuple[Calibration, Recording]:
    path = Path(options.calibration or "")
    try:
        sweep = read_one_sweep(path, options)
    except InputError:
        # The through may be saved under another variable or trace than the scan.
        sweep = read_one_sweep(path, ImportOptions(frequency_hz=options.frequency_hz))
    assert recording.frequency_hz is not None
    require_same_axis(sweep, recording.frequency_hz, recording.source)
    if sweep.magnitude_only and not recording.magnitude_only:
        raise InputError(f"{path} has no phase, so it cannot calibrate. Save complex data.")
    through = sweep.values[0]
    if not through.all():
        place = sweep.point_place(int(np.argmin(through != 0)))
        raise InputError(f"{place} is zero, and cannot be divided by. Measure the through again.")
    through = np.abs(through) + 0j if recording.magnitude_only else through
    return Calibration(through, options.attenuation_db), sweep


def _doubt_about_radians(recording: Recording) -> list[str]:
    """A fine scan of a few degrees has round steps; a turn saved in radians does not."""
    degrees = np.unique(np.degrees(recording.angles["azimuth"]))
    if len(degrees) < 3 or not np.max(np.abs(degrees)) <= 6.3:
        return []
    if np.allclose(np.diff(degrees), np.round(np.diff(degrees), 3), rtol=0, atol=1e-5):
        return []
    return [
        f"The azimuths span only {np.ptp(degrees):.3g} deg. If they are radians, name them "
        "with --columns azimuth_rad=X, or give --azimuth-deg START STEP."
    ]


def _limits(recording: Recording, aperture: Aperture) -> list[str]:
    if recording.magnitude_only:
        return ["There is no phase: this gives power against angle and path loss, but no paths."]
    if aperture.layout is not None and aperture.layout.ambiguity:
        return [aperture.layout.ambiguity + " See --side." * aperture.layout.tells_azimuth]
    if not aperture.resolves_direction and np.ptp(recording.angles["azimuth"]) > 0:
        return ["Without --radius-m, --hpbw-deg or --antenna, only delays will be estimated."]
    return []
