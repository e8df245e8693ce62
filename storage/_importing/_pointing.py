"""From what a file stores of each sweep to the state of both ends, and the time."""

from typing import Any

import numpy as np

from chansounder import Aperture, Geometry, InputError, OmniPattern, Pointing
from chansounder._internal import (
    IntArray,
    direction_angles,
    group_elements,
    listed,
    side_vector,
    wrap_azimuth,
)
from chansounder.storage._importing import _elements
from chansounder.storage._importing._scan_variables import is_export, sweep_duration_s
from chansounder.storage._notes import naming
from chansounder.storage._patterns._pattern_grid import over_the_pole
from chansounder.storage._readers._import_options import ImportOptions
from chansounder.storage._readers._recording import Recording
from chansounder.storage._readers._states import POLARISED, SLANTS, TIMED, TIMES, TURNS
from chansounder.storage._sessions._scan import ROW_DEFAULTS
from chansounder.storage._text._headers import look_like_radians, words

_NEAR = ("azimuth", "elevation", "element", "slant", "roll", "port")
_FAR = ("departure_azimuth", "departure_elevation", *(f"far_{key}" for key in _NEAR[2:]))
_OTHER_END = dict(zip((*_NEAR, *_FAR), (*_FAR, *_NEAR), strict=True))
# Two or three rounds are how people repeat a static scan, and would show no fade or Doppler.
_FEWEST_ROUNDS = 4
# A switch goes round its elements faster than this, and a positioner, meant for still rooms, not.
_SLOWEST_ROUND_S = 10
# Three years. A larger time counts from 1970, and not from the scan's start.
_LONGEST_SCAN_S = 1e8


def settle_ends(recording: Recording, options: ImportOptions) -> bool:
    """Make the end that moves the near one, and return whether that took a swap."""
    places = recording.places
    _from_level(recording)
    _elements.settle_elements(recording, options)
    for end in ("", "far_"):
        if f"{end}roll" in places:
            places.setdefault(f"{end}slant", places[f"{end}roll"])
    turns = any(np.ptp(places.get(key, 0)) for key in _NEAR[:2]) or options.azimuth_rad
    near_moves = "element" in places or turns or recording.stored("radius_m", None) is not None
    swaps = not (near_moves or options.radius_m) and "far_element" in places
    swaps |= not places.keys() & {"azimuth", "element"} and "departure_azimuth" in places
    is_tx = str(recording.stored("scanned_end", None)) == "tx"
    named = (words(name)[0] for name, role in recording.used.items() if role.endswith("slant"))
    if swaps:
        recording.places = {_OTHER_END.get(key, key): values for key, values in places.items()}
        recording.variables["scanned_end"] = np.array("tx")
    elif is_tx and {"rx", "tx"} & set(named):  # Such a name tells its end, whichever is scanned.
        recording.places = {_OTHER_END[k] if k in SLANTS else k: v for k, v in places.items()}
    return swaps


def _from_level(recording: Recording) -> None:
    """Angles from the zenith become elevations. Theta is one of those only beside an azimuth."""
    angles = recording.places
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
    for key in angles.keys() & TURNS.keys():
        limit = np.pi / 2 + 1e-9 if "elevation" in key else 1e4
        for row in np.flatnonzero(~(np.abs(angles[key]) <= limit))[:1]:
            zenith_too = " or, if it counts from the zenith, name it with --columns zenith_deg=X"
            raise InputError(
                f"{recording.sweep_place(row)}: the {key.replace('_', ' ')} is "
                f"{np.degrees(angles[key][row]):g} deg. "
                f"Correct it{'' if key in SLANTS else zenith_too}."
            )


def to_pointing(
    recording: Recording, geometry: Geometry, options: ImportOptions
) -> tuple[Pointing, dict[str, Any]]:
    """The pointing, and each sweep's `repeat` and `time_s`. A scan over time is put in order."""
    places = recording.places
    for key in places.keys() & TURNS.keys() - ({"azimuth"} if options.azimuth_rad else set()):
        if look_like_radians(np.degrees(places[key])):
            text = f"The {key.replace('_', ' ')}s are taken as degrees."
            recording.doubt("unit-assumed", f"{text} For radians, give --columns {key}_rad=X.")
    _settle_ports(recording, geometry)
    _settle_azimuth(recording, geometry, options)
    _face_the_sides(recording, geometry)
    _settle_time(recording)
    repeat = _repeats(recording)
    _require_nothing_merged(recording, repeat)
    for key in places.keys() & {"azimuth", "departure_azimuth"}:
        places[key] = wrap_azimuth(-places[key] if options.clockwise else places[key])
    names = {key: f"{key}_rad" if key in TURNS else key for key in (*_OTHER_END, "trigger")}
    names |= {"element": "element_m", "far_element": "far_element_m", "elapsed": "time_s"}
    pointing = Pointing(**{names[key]: values for key, values in places.items() if key in names})
    return pointing, {"repeat": repeat, "time_s": places.get("unix_time", ROW_DEFAULTS["time_s"])}


def _states(recording: Recording, keys: Any, turn_deg: float = np.inf) -> IntArray:
    """A number for each sweep, the same where all of these places are."""
    columns: list[Any] = [np.zeros(len(recording.values))]
    for key in recording.places.keys() & keys:
        values = recording.places[key]
        if key in TURNS:
            degrees = np.nan_to_num(np.degrees(values)).round(6)
            values = degrees if np.isinf(turn_deg) else (degrees % turn_deg).round(6)
        columns.append(group_elements(values)[1] if values.ndim == 2 else values)
    return np.unique(columns, axis=1, return_inverse=True)[1].ravel()


def _earlier(state: IntArray) -> IntArray:
    """For each sweep, how many before it had its state."""
    order = np.argsort(state, kind="stable")
    return (np.arange(len(state)) - np.searchsorted(state[order], state[order]))[np.argsort(order)]


def _settle_ports(recording: Recording, geometry: Geometry) -> None:
    """Ports are kept only in a matrix without geometry. Elsewhere they must add nothing."""
    places, has_geometry = recording.places, geometry.kind != "none"
    ports = {key: places.pop(key) for key in ("port", "far_port") if key in places}
    others = _states(recording, _OTHER_END)
    for key, values in ports.items():
        if np.unique([others, values], axis=1).shape[1] == others.max() + 1:
            continue
        if has_geometry:
            end = key.removesuffix("port")
            raise recording.error(
                f"has several {'transmitting' if end else 'receiving'} elements or ports, and does "
                f"not say how they differ. Store {end}element_m, {end}slant_deg or the azimuths, "
                "or give --elements or --slants."
            )
        for own in ("port", "far_port"):
            places[own] = np.unique(ports.get(own, 0 * others), return_inverse=True)[1]
    if "port" in places:
        rx, tx = (places[key].max() + 1 for key in ("port", "far_port"))
        text = f"This is a matrix of {rx} receiving and {tx} transmitting elements, without places."
        recording.note("matrix", text)


def _settle_azimuth(recording: Recording, geometry: Geometry, options: ImportOptions) -> None:
    places, stored = recording.places, recording.places.get("azimuth")
    # Each polarisation, and each element of the far end, has a turn of its own.
    steps = _earlier(_states(recording, (*SLANTS, "far_element")))
    if options.azimuth_rad is not None:
        steps = steps if stored is None else np.unique(stored, return_inverse=True)[1]
        places["azimuth"] = options.azimuth_rad[0] + steps * options.azimuth_rad[1]
        recording.withdraw("azimuth-assumed")
    elif stored is not None or geometry.kind == "array":
        return
    elif not Aperture.of(geometry).resolves_direction:
        places["azimuth"] = np.full(len(steps), np.nan)
    elif (count := steps.max() + 1) == 1:
        raise recording.error(
            "holds one sweep without an angle, which is no scan. Import the folder that holds all "
            "the angles, or give no geometry."
        )
    else:
        steps_per_turn = count - 1 if 1440 % count and 1440 % (count - 1) == 0 else count
        places["azimuth"] = steps * 2 * np.pi / steps_per_turn
        recording.doubt(
            "azimuth-assumed",
            f"No azimuths are stored; they are taken as one turn from 0 in steps of "
            f"{360 / steps_per_turn:.6g} deg. If they are not, give --azimuth-deg START STEP.",
        )


def _face_the_sides(recording: Recording, geometry: Geometry) -> None:
    """An array's directional antenna faces its sources, unless the file says otherwise."""
    places, count = recording.places, len(recording.values)
    near, far = (geometry.antenna, geometry.side), (geometry.far_antenna, geometry.far_side)
    for (azimuth, elevation, element, *_), (antenna, side) in ((_NEAR, near), (_FAR, far)):
        if element not in places or azimuth in places or isinstance(antenna.pattern, OmniPattern):
            continue
        if side is None:
            flag = "--side" if element == "element" else "--far-side"
            raise recording.error(
                "is an array with a directional antenna, and does not say where that faces. "
                f"Store {azimuth}_deg, or give {flag}, as in `{flag} +y`."
            )
        places[azimuth], up = (np.full(count, a) for a in direction_angles(side_vector(side) + 0.0))
        if up[0]:
            places.setdefault(elevation, up)
        recording.note("azimuth-assumed", f"The antenna is taken to face {side}.")
    places.setdefault("azimuth", np.zeros(count))


def _settle_time(recording: Recording) -> None:
    """A time becomes `elapsed`, in a scan over time, or else each sweep's time stamp."""
    places = recording.places
    if is_export(recording):  # It gives a sweep's duration only in a scan over time.
        key = "unix_time" if sweep_duration_s(recording) is None else "elapsed"
        places |= {key: places["time"]} if "time" in places else {}
        return
    for key in places.keys() & TIMES.keys():
        for row in np.flatnonzero(~np.isfinite(places[key]))[:1]:
            raise InputError(f"{recording.sweep_place(row)}: the time is not a number. Correct it.")
    if "time" in places:
        places.setdefault("elapsed" if _is_over_time(recording) else "unix_time", places["time"])
    if (time_s := places.get("elapsed")) is not None:
        if time_s.min() > _LONGEST_SCAN_S:
            places |= {"unix_time": time_s, "elapsed": time_s - time_s.min()}
        order = np.argsort(time_s, kind="stable")
        recording.sweep_places = list(map(recording.sweep_place, order))
        recording.values = recording.values[order]
        places |= {key: values[order] for key, values in places.items()}


def _is_over_time(recording: Recording) -> bool:
    """Whether the same states recur: each has been taken before any is taken for the last time."""
    state, time_s = _states(recording, _OTHER_END, 360), recording.places["time"]
    rounds = np.median(np.bincount(np.unique([state, time_s], axis=1)[0].astype(int)))
    by_state = np.split(time_s[np.argsort(state)], np.cumsum(np.bincount(state))[:-1])
    recurs = max(map(min, by_state)) < min(map(max, by_state))
    name = next((name for name, role in recording.used.items() if role == "time"), "time_s")
    moves = _states(recording, (*_NEAR[:3], *_FAR[:3])).any()
    is_likely = rounds >= _FEWEST_ROUNDS and moves * np.ptp(time_s) / rounds < _SLOWEST_ROUND_S
    if recurs and (is_likely or sweep_duration_s(recording) is not None):
        text = f"The same states recur through {name!r}, so this is a scan over time."
        remedy = f"If they are repeats of a static one, give {naming(f'unix_time_s={name}')}."
        recording.note("time-assumed", f"{text} {remedy}")
        return True
    if rounds > 1:
        text = f"The channel is taken as static, and {name!r} as the time stamps of repeats."
        remedy = f"For a scan over time, give {naming(f'elapsed_s={name}')}."
        recording.doubt("time-assumed", f"{text} {remedy}")
    return False


def _repeats(recording: Recording) -> IntArray:
    """Number the sweeps of each pointing. One stray duplicate is a mistake; 0 and 360 is not."""
    places, keys = recording.places, (*_OTHER_END, "elapsed")
    counted = bool(places.keys() & {"repeat", "sweep", "unix_time"})
    if np.isnan(places["azimuth"]).all() and not places.keys() & {*SLANTS, "port", "elapsed"}:
        return np.zeros(len(recording.values), int)  # Separate links.
    repeat, state = _earlier(_states(recording, keys, 360)), _states(recording, keys)
    what = "place" if "element" in places else "angle"
    if not counted and np.ptp(counts := np.bincount(state)):
        first, again = map(recording.sweep_place, np.flatnonzero(state == counts.argmax())[:2])
        raise InputError(f"{again} has the same {what} as {first}. Remove one, or add `repeat`.")
    if repeat.any() and not counted:
        recording.note("repeats", f"{np.count_nonzero(repeat)} sweep(s) repeat their {what}.")
    return repeat


def _require_nothing_merged(recording: Recording, repeat: IntArray) -> None:
    """A polarisation or a time that is stored, and was not understood, is never passed over."""
    unused = [name for name in dict.fromkeys(recording.held) if name not in recording.used]
    unused = [name for name in unused if POLARISED.search(name) or TIMED.search(name)]
    varying = [name for name in unused if len(np.unique(recording.variables.get(name, 0))) > 1]
    remedy = "Store each sweep's slant_deg and far_slant_deg, or name them with --columns."
    if repeat.any() and (names := listed(filter(POLARISED.search, varying))):
        problem = "may tell polarisations apart, which would be averaged as repeats"
        raise recording.error(f": {names} {problem}. {remedy}")
    if names := listed(filter(POLARISED.search, unused), 8):
        text = f"{names} may hold polarisation, and is not used."
        recording.doubt("polarisation-unused", f"{text} {remedy}")
    has_time = recording.places.keys() & TIMES.keys()
    # One for each frequency belongs to the sweep itself.
    varying = [name for name in varying if recording.variables[name].size != len(recording.axis)]
    if not has_time and (names := listed(filter(TIMED.search, varying))):
        remedy = "For a scan over time, store each sweep's seconds as time_s."
        recording.doubt("time-unused", f"{names} may hold times, and is not used. {remedy}")
