"""From a time-domain sounder's impulse responses to frequency responses free of its pulse."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from chansounder import SPEED_OF_LIGHT, InputError
from chansounder._internal import BoolArray, ComplexArray, FloatArray, is_evenly_spaced
from chansounder.storage._notes import reading
from chansounder.storage._readers._import_options import ImportOptions
from chansounder.storage._readers._recording import MOST_VALUES, Recording
from chansounder.storage._readers._variables import find_variable, leaf
from chansounder.storage._text._headers import HERTZ, Column

_SPEED_OF_SOUND = 343.0
# The options that a file may hold itself.
_STORED = {
    "carrier_hz": Column(
        ("carrier", "carrier frequency", "centre frequency", "center frequency", "fc"), HERTZ
    ),
    "chip_rate_hz": Column(("chip rate",), HERTZ),
    "speed_m_s": Column(("speed of sound m s", "speed of sound")),
    "sample_rate_hz": Column(("sample rate", "sampling rate", "fs"), HERTZ),
}
# Dividing by the pulse raises the noise at the band's edges, which the estimators take for paths.
# So the half-power band is kept, and a wider one only on request.
_USUAL_EDGE_DB, _WIDEST_EDGE_DB = -3.0, -20.0


def load_wav(recording: Recording, options: ImportOptions) -> list[Recording]:
    """Full scale is 1. Unless options say that it is a radio recording, it is sound in air."""
    from scipy.io import wavfile

    if recording.source.stat().st_size > 2 * MOST_VALUES:
        raise recording.error(f"is larger than the limit of {MOST_VALUES / 5e5:g} MB. Cut it.")
    with reading(recording.source, "WAV file of PCM or floating point"):
        warnings.filterwarnings("error", "Reached EOF prematurely")
        rate_hz, samples = wavfile.read(recording.source)
        if rate_hz <= 0 or len(samples) < 2:
            raise ValueError("it has no samples")
    full_scale = 1.0 if samples.dtype.kind == "f" else 2.0 ** (8 * samples.itemsize - 1)
    zero = full_scale if samples.dtype.kind == "u" else 0.0
    values = (samples.T.astype(complex) - zero) / full_scale
    facts = {"carrier_hz": 0.0}
    if options.carrier_hz and values.shape[:-1] == (2,):
        values = values[0] + 1j * values[1]
        recording.note("columns-assumed", "The two channels are taken as I and Q.")
    elif not (options.carrier_hz or options.sample_rate_hz or options.slide_factor != 1):
        facts["speed_of_sound_m_s"] = _SPEED_OF_SOUND
    recording.format = "WAV"
    recording.variables = {"samples": values, "delay_s": np.arange(len(samples)) / rate_hz}
    recording.variables |= {name: np.array(value) for name, value in facts.items()}
    return [recording]


def to_frequency_domain(
    recording: Recording, pulse: Recording | None, options: ImportOptions
) -> None:
    """A path of delay t appears at baseband as a exp(-j 2 pi carrier t) pulse(time - t).

    Delay profiles without phase become one level each, and have no axis afterwards.
    """
    options = _with_stored_facts(recording, options)
    start_s, step_s = _delay_axis(recording, options)
    own = None if pulse else recording.stored("pulse", "pulse")
    if own is not None and own.ndim == 1 and own.dtype.kind in "iufc":
        pulse = Recording(source=recording.source, values=own[None].astype(complex))
    samples, chip_rate_hz, recording.point_lines = recording.values, options.chip_rate_hz, None
    if recording.magnitude_only:
        energy = 2 / 3 / (chip_rate_hz * step_s) if chip_rate_hz else 1.0  # Of a triangle.
        energy = np.sum(np.abs(pulse.values) ** 2, axis=1).mean() if pulse else energy
        recording.values = np.linalg.norm(samples, axis=1, keepdims=True) / np.sqrt(energy) + 0j
        recording.axis = np.empty(0)
        recording.note("no-phase", "The delay profiles have no phase; only their power is kept.")
        return
    if options.carrier_hz is None and not options.speed_m_s:
        raise recording.error("holds impulse responses. Give --carrier-ghz, or --speed-m-s.")
    offset_hz = np.fft.fftshift(np.fft.fftfreq(samples.shape[1], step_s))
    frequency_hz = (options.carrier_hz or 0.0) + offset_hz
    shape = np.ones(len(offset_hz), complex)
    if pulse is not None:
        samples, shape = _measured_pulse(samples, pulse, (start_s, step_s), options)
    elif chip_rate_hz:
        samples = _without_floor(samples)
        shape = np.sinc(offset_hz / chip_rate_hz) ** 2 / (chip_rate_hz * step_s) + 0j
    elif not options.speed_m_s:
        recording.note("pulse-kept", "No pulse is removed; see --pulse and --chip-rate-mhz.")
    kept = _kept_band(frequency_hz, np.abs(shape), options.frequency_hz)
    if kept.sum() < 2 or not np.all(shape[kept]):
        raise recording.error(
            ": no band is left to keep. Check --frequency-ghz, the carrier, the sample rate, the "
            "slide factor and the pulse."
        )
    recording.values = _spectrum(samples, start_s, step_s)[:, kept] / shape[kept]
    recording.axis = frequency_hz[kept]
    if not kept.all() and (pulse or chip_rate_hz or options.frequency_hz):
        low, high = recording.axis[[0, -1]] / 1e9
        recording.note("axis-changed", f"The band from {low:.6g} to {high:.6g} GHz is kept.")


def _with_stored_facts(recording: Recording, options: ImportOptions) -> ImportOptions:
    """What the file says of its sounder, where no option does."""
    scalars = {n: np.asarray(v) for n, v in recording.variables.items() if not np.ndim(v)}
    facts: dict[str, Any] = {}
    is_slow = options.speed_m_s or options.slide_factor != 1
    for option, column in _STORED.items():
        has_axis = option == "sample_rate_hz" and len(recording.axis)
        if getattr(options, option) is None and (name := find_variable(scalars, column)):
            value = float(scalars[name]) * column.scale(leaf(name))
            # `fs = 2000` may be megahertz, unless this is sound or a slowed recording.
            is_unclear = column.units and column.lacks_unit(leaf(name)) and not is_slow
            least = 1e6 if is_unclear or option == "carrier_hz" else 0
            if (least < value < np.inf or (option, value) == ("carrier_hz", 0)) and not has_axis:
                facts[option], is_slow = value, is_slow or option == "speed_m_s"
                recording.take(column.names[0], name)
    if not (options := replace(options, **facts)).speed_m_s:
        return options
    faster = SPEED_OF_LIGHT / options.speed_m_s
    recording.note(
        "sound-as-radio",
        f"This is taken as sound at {options.speed_m_s:g} m/s, and metres are kept: 1 kHz "
        f"becomes {faster / 1e6:.4g} GHz. See --speed-m-s or, for radio, --carrier-ghz.",
    )
    return replace(options, slide_factor=options.slide_factor * faster)


def _delay_axis(recording: Recording, options: ImportOptions) -> tuple[float, float]:
    """The first sample's delay, and the step."""
    if options.sample_rate_hz:
        return 0.0, 1 / (options.sample_rate_hz * options.slide_factor)
    if len(delay_s := recording.axis / options.slide_factor) < 2:
        raise recording.error("has no delay axis. Give --sample-rate-mhz.")
    if not is_evenly_spaced(delay_s, tolerance=0.1):
        point = int(np.argmax(np.abs(np.diff(delay_s) - np.median(np.diff(delay_s))))) + 1
        raise InputError(
            f"{recording.point_place(point)}: the delays are not evenly spaced and ascending. "
            "Correct them, or give --sample-rate-mhz."
        )
    return float(delay_s[0]), float(delay_s[-1] - delay_s[0]) / (len(delay_s) - 1)


def _spectrum(samples: ComplexArray, start_s: float, step_s: float) -> ComplexArray:
    offset_hz = np.fft.fftfreq(samples.shape[1], step_s)
    return np.fft.fftshift(np.fft.fft(samples) * np.exp(-2j * np.pi * offset_hz * start_s), axes=1)


def _measured_pulse(
    samples: ComplexArray, pulse: Recording, axis: tuple[float, float], options: ImportOptions
) -> tuple[ComplexArray, ComplexArray]:
    """The samples, and the pulse's spectrum on their frequencies."""
    (start_s, step_s), count = axis, samples.shape[1]
    shape = pulse.values.mean(axis=0, keepdims=True)
    peak = int(np.argmax(np.abs(shape)))
    if len(pulse.axis):
        start_s, own_step_s = _delay_axis(pulse, options)
        if abs(own_step_s / step_s - 1) > 1e-3:
            raise pulse.error("is not sampled like the responses. Record it again.")
    elif shape.shape[1] < count:
        start_s = -peak * step_s
    # A pseudo-noise code has next to no power at 0 Hz, which shows as a constant floor.
    floor = shape - _without_floor(shape)
    if shape.shape[1] >= count and np.mean(np.abs(shape - floor) < np.abs(floor)) > 0.5:
        samples, shape = _without_floor(samples), shape - floor
    # A longer record is cut around its peak, whose rising edge may have wrapped to the end.
    first = peak - count // 2 if shape.shape[1] > count else 0
    shape = np.pad(shape, ((0, 0), (0, max(0, count - shape.shape[1]))))
    shape = shape.take(first + np.arange(count), axis=1, mode="wrap")
    spectrum = _spectrum(shape, start_s + first * step_s, step_s)[0]
    return samples, spectrum * 10 ** (options.attenuation_db / 20)


def _without_floor(samples: ComplexArray) -> ComplexArray:
    real, imag = (np.median(part, axis=1, keepdims=True) for part in (samples.real, samples.imag))
    return samples - (real + 1j * imag)


def _kept_band(
    frequency_hz: FloatArray, level: FloatArray, asked_hz: tuple[float, float] | None
) -> BoolArray:
    low_hz, high_hz = asked_hz or (0.0, np.inf)
    edge = np.max(level) * 10 ** ((_WIDEST_EDGE_DB if asked_hz else _USUAL_EDGE_DB) / 20)
    strong = (level >= edge) & (frequency_hz > low_hz - 1e-3) & (frequency_hz < high_hz + 1e-3)
    return np.logical_or.accumulate(strong) & np.logical_or.accumulate(strong[::-1])[::-1]
