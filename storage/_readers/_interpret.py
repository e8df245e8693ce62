"""The one way from a file's named arrays to sweeps. A format only has to load those arrays."""

import math
import re

import numpy as np

from chansounder import InputError
from chansounder._internal import IntArray, quoted
from chansounder.storage._notes import Account, listed, naming
from chansounder.storage._readers import _states, _traces
from chansounder.storage._readers import _variables as named
from chansounder.storage._readers._import_options import ImportOptions
from chansounder.storage._readers._recording import Recording, to_hertz
from chansounder.storage._readers._states import COORDINATES, DETAILS, STATES, TIMES, Places
from chansounder.storage._readers._traces import Trace, parts_of, s_parameter
from chansounder.storage._readers._variables import Variables, find_variable, leaf
from chansounder.storage._text._columns import pairs
from chansounder.storage._text._headers import FREQUENCY, LONGEST_DELAY_S, TIME, axis_of, words
from chansounder.storage._text._wide import uncounted

_IMPULSE_WORDS = {"cir", "cirs", "impulse", "pdp", "pdps", "pulse"}
_BESIDE_THE_SWEEPS = {"pulse", "feedback", "calibration", "cal", "pattern", "snr", "time", "flags"}
# Without frequencies, fewer rows at one angle are more likely repeats than a sweep.
_SHORTEST_BARE_SWEEP = 8


def interpret(recording: Recording, options: ImportOptions) -> None:
    """Find the response, its axis and each sweep's state among a recording's variables."""
    variables = recording.variables
    trace = choose_response(variables, options, recording)
    name = parts_of(trace)[0]
    shape = variables[name].shape
    # The fields of the response's own struct come first.
    near = sorted(variables, key=lambda key: named.owner(key) != named.owner(name))
    recording.variables = {key: variables[key] for key in near if key not in trace.values()}
    recording.take("response", *parts_of(trace))
    _read_axis(recording, name, shape, options)
    _read_values(recording, trace, variables)
    stated = [v for key, v in recording.unused.items() if _states.state_of(leaf(key))]
    what = f"{name!r} is {named.shape_of(recording.values)}"
    is_long = len(shape) == 1 and any(values.shape == shape for values in stated)
    if is_long and len(recording.axis) in (0, 1, *shape):
        recording.values = recording.values[:, None]
        _into_rows(recording, 1, what, options)
        _join_points(recording)
        return
    along = _sweep_axis(recording, stated, options.sweep_axis, what)
    is_network = options.parameter or leaf(name).lower() in ("s", "sparams", "parameters")
    matrix = np.moveaxis(recording.values, along, -1)
    if is_network and matrix.ndim == 3 and len(matrix) == matrix.shape[1] and not stated:
        links = {f"S{i + 1}_{j + 1}": matrix[i, j] for i, j in np.ndindex(matrix.shape[:2])}
        chosen = _traces.choose_trace(links, options.parameter, recording)
        recording.values, along = links[chosen], 0
        recording.held += links
        recording.take("response", chosen)
    _into_rows(recording, along, what, options)


def choose_response(variables: Variables, options: ImportOptions, account: Account) -> Trace:
    """The one that is asked for, or else the one that looks most like a transmission."""
    arrays = {n: v for n, v in variables.items() if v.ndim and v.size and named.is_numeric(v)}
    complex_ones = [name for name, values in arrays.items() if np.iscomplexobj(values)]
    every = _traces.group_traces((n for n in arrays if _may_respond(n, arrays)), complex_ones)
    traces = {k if s_parameter(k) else parts_of(t)[0]: t for k, t in every.items() if parts_of(t)}
    is_table, wanted = account.format != "arrays", options.parameter
    if not is_table and (name := options.variable) is not None:
        found = [name] if name in arrays else [n for n in arrays if named.is_named(n, name)]
        if len(found) != 1:
            raise account.error(
                f"has {'several arrays' if found else 'no array'} named {name!r}. "
                f"Give --variable as one of: {named.describe(arrays)}."
            )
        return next((t for t in traces.values() if found[0] in t.values()), {"whole": found[0]})
    main = [key for key in traces if is_table or not _BESIDE_THE_SWEEPS & set(words(leaf(key)))]
    ports = {key: s_parameter(leaf(key)) for key in main or traces}
    ranks = {key: _rank(traces[key], ports[key], arrays, is_table) for key in ports}
    ranked = sorted(ranks, key=ranks.__getitem__, reverse=True)
    best = [key for key in ranked if ranks[key] == ranks[ranked[0]]]
    if best and is_table and wanted and not s_parameter(wanted):
        best = [_traces.choose_trace(ranked, wanted, account)]
    elif best and ports[best[0]]:
        chosen = _traces.choose_trace(filter(ports.get, ranked), wanted, account)
        # An analyser may show one parameter twice. Two such arrays are two measurements.
        twins = [
            key for key in ranked if (ports[key], ranks[key]) == (ports[chosen], ranks[chosen])
        ]
        exact = [key for key in twins if key.lower() == (wanted or "s21").lower()]
        best = [chosen] if is_table else exact or twins
    elif len(best) == 1 and is_table:
        _traces.choose_trace(best, wanted, account)
    elif len(best) == 1 and any(ranks[key][:-1] == ranks[best[0]][:-1] for key in ranked[1:]):
        text = f"{best[0]!r} is the largest array, and is taken; --variable chooses another."
        account.note("trace-chosen", text, trace=best[0])
    if len(best) != 1:
        raise account.error(
            f"holds {named.describe(variables)}. {_advice(best, traces, variables, is_table)}"
        )
    return traces[best[0]]


def _may_respond(name: str, arrays: Variables) -> bool:
    """Whether a real array can be a part of the response, and is no axis or state."""
    if not axis_of(leaf(name)):
        state = _states.state_of(leaf(name))
        return not state or (arrays[name].ndim > 1 and state not in _states.SLANTS)
    # In a single sweep, an "angle" that changes with frequency is the phase.
    frequency = find_variable(arrays, FREQUENCY)
    if words(leaf(name))[0] not in ("angle", "phi") or frequency is None:
        return False
    points = np.unique(arrays[frequency]).shape
    return all(values.shape == points for values in arrays.values()) and np.ptp(arrays[name]) > 0


def _rank(
    trace: Trace, ports: tuple[int, ...], arrays: Variables, is_table: bool
) -> tuple[int, ...]:
    """What speaks for a trace, the weightiest first. Analysers fill unused ones with zeros."""
    values, has_phase = arrays[parts_of(trace)[0]], _traces.has_phase(trace)
    transmits = has_phase and len(set(ports)) != 1
    is_level = is_table and "whole" not in trace
    return transmits, bool(ports), has_phase, is_level, bool(values.any()), values.size


def _advice(best: list[str], traces: dict[str, Trace], variables: Variables, is_table: bool) -> str:
    if not is_table:
        return (
            "Name the sweeps with --variable, or give --as paths or --as pattern. Pickled objects "
            "and MATLAB tables are not read."
        )
    advice = "Name the response with --columns, as in real=2,imag=3 or db=2."
    if best and len(set(map(uncounted, best))) == 1:
        parts = [part.replace("whole", "db") for part in traces[best[0]]]
        every = naming(next(iter(variables)), *parts, "...")
        advice = f"To take every column as a sweep, name them as in {every}."
    return f"{advice} Or choose one, as in `--parameter {quoted(best[0])}`." if best else advice


def _read_axis(
    recording: Recording, name: str, shape: tuple[int, ...], options: ImportOptions
) -> None:
    """Frequencies, or the delays of impulse responses."""
    variables, is_table = recording.variables, recording.format != "arrays"
    vectors = {key: values for key, values in variables.items() if values.ndim and values.size}
    scalars = {key: values for key, values in variables.items() if not values.ndim}
    frequency, delay = (find_variable(vectors, column) for column in (FREQUENCY, TIME))
    told: object = options.sample_rate_hz or options.pulse or options.chip_rate_hz
    told = told or (options.speed_m_s and not frequency) or _IMPULSE_WORDS & {*words(leaf(name))}
    if delay and TIMES["time"].unit(leaf(delay)):
        span_s = np.ptp(vectors[delay]) * TIME.scale(leaf(delay))
        rate_hz = options.sample_rate_hz or recording.stored("sample_rate_hz", None)
        if len(shape) == 1 and span_s > LONGEST_DELAY_S and not told:
            # One frequency over a time that no echo lasts is a CW recording.
            frequency = frequency or find_variable(scalars, FREQUENCY)
        elif (
            shape[1:]
            and np.size(rate_hz) == 1
            and span_s * (rate_hz or 0) > 10 * vectors[delay].size
        ):
            delay = None  # Times that lie many samples apart are those of whole responses.
    sampled = delay or any("sample_rate" in key.lower() for key in variables)
    if is_table:
        recording.time_domain = bool((told or sampled) and not frequency)
    else:
        swept = frequency or s_parameter(name) or options.frequency_hz
        recording.time_domain = bool(told or (sampled and not swept))
    if (key := delay if recording.time_domain else frequency) is None:
        return
    recording.take("delay" if recording.time_domain else "frequency", key)
    # `meshgrid` and struct arrays repeat the one vector.
    grid = np.atleast_1d(variables[key]).astype(float)
    sides = (np.moveaxis(grid, i, -1).reshape(-1, size) for i, size in enumerate(grid.shape))
    axis = next((rows[0] for rows in sides if len(rows) == 1 or np.all(rows == rows[0])), None)
    if axis is None:
        raise recording.error(f": the sweeps have different {key!r}. Import them separately.")
    if not recording.time_domain:
        recording.axis = to_hertz(axis, leaf(key), recording)
        return
    if TIME.lacks_unit(leaf(key)):
        if np.max(np.abs(axis)) >= LONGEST_DELAY_S:
            raise recording.ask_unit(key, "delay_ns", "delay_us", "delay_s")
        recording.doubt("unit-assumed", f"{key!r} has no unit, and is taken as s.", unit="s")
    recording.axis = axis * TIME.scale(leaf(key))


def _read_values(recording: Recording, trace: Trace, variables: Variables) -> None:
    name, in_time = parts_of(trace)[0], recording.time_domain
    values, is_bare = variables[name], set(trace) == {"whole"} and recording.format == "arrays"
    # Formats without complex numbers keep the two parts along a last axis. Two real impulse
    # responses have both signs too.
    paired = is_bare and values.shape[-1] == 2 and values.ndim > 1 + in_time
    if paired and all(part.min() < 0 < part.max() for part in np.moveaxis(values, -1, 0)):
        recording.values = values @ np.array([1, 1j])
        text = f"The last axis of {name!r} is taken as real and imaginary part."
        recording.doubt("columns-assumed", text)
    elif in_time and is_bare:
        recording.values = values.astype(complex)
    else:
        recording.values = _traces.assemble(trace, variables.__getitem__, recording)
    is_signal = in_time and "complex" in trace
    recording.magnitude_only = not is_signal and _traces.lacks_phase(recording.values)


def _sweep_axis(
    recording: Recording, stated: list[np.ndarray], given: int | None, what: str
) -> int:
    shape, points = recording.values.shape, len(recording.axis)
    if not (fitting := [i for i, size in enumerate(shape) if points in (0, size)]):
        remedy = "Choose others with --variable and --columns"
        raise recording.error(f": {what}, but its axis has {points} points. {remedy}.")
    if given not in (None, *fitting):
        raise recording.error(f": {what}. Give --sweep-axis as {' or '.join(map(str, fitting))}.")
    counts = {size for values in stated for size in (values.size, *values.shape)}
    fitting = [i for i in fitting if shape[i] not in counts] or fitting

    def likelihood(index: int) -> tuple[bool, int, int]:
        whole_turn = 1440 % shape[index] == 0 or shape[index] in (361, 721)
        return shape[index] >= 16 and not whole_turn, shape[index], index

    along = max(fitting, key=likelihood)
    if given is None and sum(shape[i] >= min(16, shape[along]) for i in fitting) > 1:
        text = f"{what}; sweeps are taken to run along axis {along}. See --sweep-axis."
        recording.doubt("sweep-axis-assumed", text, axis=along)
    return along if given is None else given


def _into_rows(recording: Recording, along: int, what: str, options: ImportOptions) -> None:
    """One row for each sweep, with its place in `recording.places`."""
    shape, values = recording.values.shape, np.moveaxis(recording.values, along, -1)
    grid, places = values.shape[:-1], Places()
    sides = [(size,) for size in grid]
    for key in (*_states.TURNS, *DETAILS, *_states.COUNTERS):
        if (name := recording.find(STATES[key])) is None:
            continue
        stored = recording.variables[name]
        if key not in _states.TURNS and stored.shape not in (
            grid,
            *(sides if key in DETAILS else ()),
        ):
            continue
        own = _states.in_si(key, leaf(name), stored, recording)
        if own is not None and key in _states.TURNS and own.shape == shape:
            if np.ptp(own, axis=along).any():
                raise recording.error(f": its {key} changes within a sweep. Name a phase `phase`.")
            own = np.take(own, 0, axis=along)
        if own is not None:
            places[key] = own
        if own is not None or (stored.dtype.kind == "f" and np.isnan(stored).all()):
            recording.take(key, name)
    for end in ("", "far_"):
        places |= _coordinates(recording, end, grid, options)
    _doubt_equal_sides(places, grid, recording)
    varying = {key for key in places if places[key].size > 1}
    is_matrix = len(grid) > 1 and varying <= {*_states.SLANTS, *TIMES, "trigger"}
    recording.values = values.reshape(-1, values.shape[-1])
    recording.places = _states.per_sweep(places, grid, what, recording, is_matrix)
    for end in ("", "far_"):
        if (xyz := recording.places.pop(f"{end}element", None)) is not None:
            recording.places |= {end + axis: xyz[axis] for axis in xyz.dtype.names or ()}


def _doubt_equal_sides(places: Places, grid: tuple[int, ...], account: Account) -> None:
    """A square grid does not show which of its sides is which, and `meshgrid` puts y first."""
    sides = [k for k, v in places.items() if v.ndim == 1 and grid.count(len(v)) > 1]
    if sides := sorted(sides, key=lambda key: (key in TIMES, _states.is_far(key))):
        order = ", ".join(sides).replace("_", " ")
        text = f"The grid's sides are equally long, and are taken in the order {order}."
        if set(sides) <= set("xyz"):
            other = naming(*(f"{leaf(n)}={leaf(n)}" for n in account.taken_as("elements")[::-1]))
            text += f" For another, list them so, as in {other}."
        account.doubt("columns-assumed", text)


def _coordinates(
    recording: Recording, end: str, grid: tuple[int, ...], options: ImportOptions
) -> Places:
    """In metres; none if they lack a unit, which is never guessed, or describe something else."""
    whole, asked = f"{end}element", [_states.state_of(new) for new, _ in pairs(options.columns)]
    axes = sorted((end + a for a in "xyz"), key=lambda key: (*asked, key).index(key))
    names = {key: name for key in axes if (name := recording.find(STATES[key]))}
    matrix = recording.find(STATES[whole])
    if (
        matrix
        and recording.variables[matrix].ndim
        and (STATES[whole].unit(leaf(matrix)) or not names)
    ):
        names = {whole: matrix}
    stored = {key: recording.variables[name] for key, name in names.items()}
    sizes = {
        size for values in stored.values() if values.ndim for size in (*values.shape, values.size)
    }
    sizes.add(math.prod(values.size for values in stored.values()))
    is_meant = whole in names and leaf(names[whole]).lower().startswith(whole)
    fits = is_meant or sizes & {*grid, math.prod(grid)}
    if not (names and fits and all(values.dtype.kind in "iuf" for values in stored.values())):
        return {}
    if bare := [f"{k}_mm={name}" for k, name in names.items() if STATES[k].lacks_unit(leaf(name))]:
        text = f"Without a unit, {listed(names.values())} cannot be the places of array elements."
        if any(map(np.ptp, stored.values())):
            recording.doubt("no-array", f"{text} If they are, give it as in {naming(*bare)}.")
        return {}
    recording.take(f"{end}elements", *names.values())
    metres = {key: stored[key].astype(float) * STATES[key].scale(leaf(names[key])) for key in names}
    if whole in metres:
        return {whole: _split_positions(metres[whole], leaf(names[whole]), end, grid, recording)}
    return metres


def _split_positions(
    matrix: np.ndarray, name: str, end: str, grid: tuple[int, ...], account: Account
) -> np.ndarray:
    """With a field for each coordinate: for every sweep, along one axis of a matrix, or for all."""
    stated = "".join(re.findall("^(?:far_?)?(xyz|xy|xz|yz)", name.lower()))
    counts = [len(stated)] if stated else (1, 2, 3)
    forms = [p for p in (np.moveaxis(matrix, -1, 0), matrix, matrix[None]) if len(p) in counts]
    # With three senders, N x 3 places also fit the whole matrix, as one coordinate for each cell.
    along = [parts for parts in forms if parts.ndim == 2 and parts.shape[1] in grid]
    fitting = [p for p in forms if p.shape[1:] == grid and (len(p) > 1 or p.ndim < 3 or not along)]
    if not (fitting := fitting or along or [parts for parts in forms if parts.shape == (3,)][:1]):
        wanted = " x ".join(map(str, grid)) or "1"
        raise account.error(
            f": {name!r} is {named.shape_of(matrix)}, and the sweeps are {wanted}. Save it as "
            f"{wanted} x 3, with x, y and z for each sweep."
        )
    if len(fitting) > 1:
        account.doubt("columns-assumed", f"The last axis of {name!r} is taken as x, y and z.")
    if len(fitting[0]) < 3 and not stated:
        taken, other = ("x and y, a level plane", "xz") if len(fitting[0]) == 2 else ("x", "y")
        remedy = naming(f"{end}{other}_{STATES[f'{end}element'].unit(name)}={name}")
        account.doubt("columns-assumed", f"{name!r} is taken as {taken}. If not, give {remedy}.")
    fields = [(axis, float) for axis in stated or "xyz"[: len(fitting[0])]]
    return np.rec.fromarrays(fitting[0], np.dtype(fields))


def _join_points(recording: Recording) -> None:
    """Each row of a long table is one point. Those of one state become a sweep."""
    count, places = len(recording.values), recording.places
    points = len(np.unique(recording.axis))
    for key in list(places):
        # A clock that runs on through each sweep would cut the sweeps to pieces.
        runs_on = key in DETAILS and not 0 < len(np.unique(places[key])) * points <= count
        if runs_on or (key in COORDINATES and points == count > 1):
            recording.release(re.sub("[xyz]$", "elements", key))
            del places[key]
    sweeps = group_rows(list(places.values()), count)
    lengths = set(map(len, sweeps))
    if points:
        recording.axis = np.broadcast_to(recording.axis, count)
        sweeps = [rows[np.argsort(recording.axis[rows], kind="stable")] for rows in sweeps]
        _require_one_axis(recording, sweeps)
    elif min(lengths) < _SHORTEST_BARE_SWEEP or len(lengths) > 1:
        sweeps = list(np.arange(count)[:, None])
    rows = np.array(sweeps)
    recording.sweep_places = list(map(recording.point_place, rows[:, 0]))
    recording.values = recording.values[rows, 0]
    recording.places = {key: values[rows[:, 0]] for key, values in places.items()}
    recording.select_points(rows[0])


def _require_one_axis(recording: Recording, sweeps: list[IntArray]) -> None:
    for rows in sweeps:
        for point in np.flatnonzero(np.diff(recording.axis[rows]) == 0)[:1]:
            first, again = map(recording.point_place, rows[point : point + 2])
            remedies = [note for note in recording.assumed if note.code == "no-array"] or [
                "Delete one, or add a column `repeat`, `slant_deg`, `far_slant_deg` or `time_s`."
            ]
            problem = f"repeats the angle or place, and the frequency, of {first.split(', ')[-1]}"
            raise InputError(f"{again} {problem}. {remedies[0]}")
    usual = sorted(sweeps, key=len)[len(sweeps) // 2]
    other = f"that from {recording.point_place(usual[0]).split(', ')[-1]}"
    for rows in sweeps:
        recording.require_axis(recording.axis[usual], other, rows)


def group_rows(keys: list[np.ndarray], count: int) -> list[IntArray]:
    """The rows that share each combination of keys, in order of first appearance."""
    if not keys:
        return [np.arange(count)]
    order = np.lexsort(keys)
    changes = np.any([np.diff(key[order]) != 0 for key in keys], axis=0)
    return sorted(np.split(order, np.flatnonzero(changes) + 1), key=lambda rows: rows[0])
