"""The one way from a file's named arrays to sweeps. A format only has to load those arrays."""

import numpy as np

from chansounder._internal import quoted
from chansounder.storage._notes import Account, naming
from chansounder.storage._readers import _traces
from chansounder.storage._readers import _variables as named
from chansounder.storage._readers._import_options import ImportOptions
from chansounder.storage._readers._recording import Recording, to_hertz
from chansounder.storage._readers._rows import into_rows, join_points
from chansounder.storage._readers._states import SLANTS, STATES, TIMES, state_of
from chansounder.storage._readers._traces import Trace, parts_of, s_parameter
from chansounder.storage._readers._variables import Variables, find_variable, leaf
from chansounder.storage._text._headers import FREQUENCY, LONGEST_DELAY_S, TIME, axis_of, words
from chansounder.storage._text._wide import uncounted

_IMPULSE_WORDS = {"cir", "cirs", "impulse", "pdp", "pdps", "pulse"}
_BESIDE_THE_SWEEPS = {"pulse", "feedback", "calibration", "cal", "pattern", "snr", "time", "flags"}
_ADVICE_FOR_ARRAYS = (
    "Name the sweeps with --variable, or give --as paths or --as pattern. Pickled objects and "
    "MATLAB tables are not read."
)


def interpret(recording: Recording, options: ImportOptions) -> None:
    """Find the response, its axis and each sweep's state among a recording's variables."""
    variables = {name: values for name, values in recording.variables.items() if values.size}
    trace = choose_response(variables, options, recording)
    name = parts_of(trace)[0]
    shape = variables[name].shape
    # The fields of the response's own struct come first.
    near = sorted(variables, key=lambda key: named.owner(key) != named.owner(name))
    recording.variables = {key: variables[key] for key in near if key not in trace.values()}
    recording.take("response", *parts_of(trace))
    _read_axis(recording, name, shape, options)
    _read_values(recording, trace, variables)
    stated = [v for key, v in recording.unused.items() if state_of(leaf(key))]
    what = f"{name!r} is {named.shape_of(recording.values)}"
    is_long = len(shape) == 1 and any(values.shape == shape for values in stated)
    if is_long and len(recording.axis) in (0, 1, *shape):
        recording.values = recording.values[:, None]
        into_rows(recording, 1, what, options)
        join_points(recording)
        return
    is_arrays = recording.format == "arrays"
    along = _sweep_axis(recording, stated, options.sweep_axis if is_arrays else None, what)
    is_network = options.parameter or leaf(name).lower() in ("s", "sparams", "parameters")
    matrix = np.moveaxis(recording.values, along, -1)
    if is_arrays and is_network and matrix.shape[:-1] == (len(matrix),) * 2 and not stated:
        links = {f"S{i + 1}_{j + 1}": matrix[i, j] for i, j in np.ndindex(matrix.shape[:2])}
        chosen = _traces.choose_trace(links, options.parameter, recording)
        recording.values, along = links[chosen], 0
        recording.held += links
        recording.take("response", chosen)
    into_rows(recording, along, what, options)


def choose_response(variables: Variables, options: ImportOptions, account: Account) -> Trace:
    """The one that is asked for, or else the one that looks most like a transmission."""
    arrays = {n: v for n, v in variables.items() if v.ndim and named.is_numeric(v)}
    complex_ones = [name for name, values in arrays.items() if np.iscomplexobj(values)]
    is_table, wanted = account.format != "arrays", options.parameter
    free = (name for name in arrays if _may_respond(name, arrays, is_table))
    every = _traces.group_traces(free, complex_ones)
    traces = {k if s_parameter(k) else parts_of(t)[0]: t for k, t in every.items() if parts_of(t)}
    if (name := options.variable) and not is_table:
        found = [name] if name in arrays else [n for n in arrays if named.is_named(n, name)]
        if len(found) != 1:
            raise account.error(
                f"has {'several arrays' if found else 'no array'} named {name!r}. "
                f"Give --variable as one of: {named.describe(arrays)}."
            )
        return next((t for t in traces.values() if found[0] in t.values()), {"whole": found[0]})
    main = [key for key in traces if is_table or not _BESIDE_THE_SWEEPS & set(words(leaf(key)))]
    ranks = {key: _rank(key, traces[key], arrays, is_table) for key in main or traces}
    ranked = sorted(ranks, key=ranks.__getitem__, reverse=True)
    best = [key for key in ranked if ranks[key] == ranks[ranked[0]]]
    ports = {key: pair for key in ranked if (pair := s_parameter(leaf(key)))}
    if best and is_table and wanted and not s_parameter(wanted):
        best = [_traces.choose_trace(ranked, wanted, account)]
    elif ports and (wanted or best[0] in ports):
        chosen = _traces.choose_trace(ports, wanted, account)
        # An analyser may show one parameter twice. Two such arrays are two measurements.
        twins = [k for k in ports if (ports[k], ranks[k]) == (ports[chosen], ranks[chosen])]
        exact = [key for key in twins if key.lower() == (wanted or "s21").lower()]
        best = [chosen] if is_table else exact or twins
    elif not is_table and ranked[1:] and ranks[ranked[0]][:3] == ranks[ranked[1]][:3]:
        text = f"{best[0]!r} is the largest array, and is taken; --variable chooses another."
        account.note("trace-chosen", text, trace=best[0])
    if len(best) != 1:
        advice = _advice(best, traces, variables) if is_table else _ADVICE_FOR_ARRAYS
        raise account.error(f"holds {named.describe(variables)}. {advice}")
    return traces[best[0]]


def _may_respond(name: str, arrays: Variables, is_table: bool) -> bool:
    """Whether a real array can be a part of the response, and is no axis or state."""
    if not axis_of(leaf(name)):
        # An array named `y` or `rx` may well be a signal.
        return state_of(leaf(name)) not in (STATES if is_table else SLANTS)
    # In a single sweep, an "angle" that changes with frequency is the phase.
    frequency = find_variable(arrays, FREQUENCY)
    if words(leaf(name))[0] not in ("angle", "phi") or frequency is None:
        return False
    points = np.unique(arrays[frequency]).shape
    return all(values.shape == points for values in arrays.values()) and np.ptp(arrays[name]) > 0


def _rank(key: str, trace: Trace, arrays: Variables, is_table: bool) -> tuple[int, ...]:
    """What speaks for a trace, the weightiest first. Analysers fill unused ones with zeros."""
    values, ports = arrays[parts_of(trace)[0]], set(s_parameter(leaf(key)))
    has_phase, is_level = _traces.has_phase(trace), is_table and "whole" not in trace
    is_labelled = bool(ports) and (is_table or has_phase)
    return is_labelled, has_phase, bool(ports), values.size, is_level, bool(values.any())


def _advice(best: list[str], traces: dict[str, Trace], variables: Variables) -> str:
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
    variables = recording.variables
    vectors = {key: values for key, values in variables.items() if values.ndim}
    frequency, delay = (find_variable(vectors, column) for column in (FREQUENCY, TIME))
    told: object = options.sample_rate_hz or options.pulse or options.chip_rate_hz
    told = told or (options.speed_m_s and not frequency) or _IMPULSE_WORDS & {*words(leaf(name))}
    if delay and TIMES["time"].unit(leaf(delay)):
        span_s = np.ptp(vectors[delay]) * TIME.scale(leaf(delay))
        step_s = span_s / vectors[delay].size
        rate_hz = options.sample_rate_hz or recording.stored("sample_rate_hz", None)
        if len(shape) == 1 and span_s > LONGEST_DELAY_S and not told:
            # One frequency over a time that no echo lasts is a CW recording.
            frequency = frequency or find_variable(variables, FREQUENCY)
        elif len(shape) > 1 and rate_hz is not None and np.all(step_s * rate_hz > 10):
            delay = None  # Times that lie many samples apart are those of whole responses.
    sampled = delay or any("sample_rate" in key.lower() for key in variables)
    if recording.format == "arrays":
        swept = not told and (frequency or s_parameter(name) or options.frequency_hz)
    else:  # A table has only the axis that it needs.
        swept = frequency
    recording.time_domain = bool((told or sampled) and not swept)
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
