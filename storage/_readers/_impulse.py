"""From a time-domain sounder's impulse responses to frequency responses free of its pulse."""

from dataclasses import replace
from typing import Any

import numpy as np

from chansounder import SPEED_OF_LIGHT, InputError
from chansounder._internal import BoolArray, ComplexArray, FloatArray, is_evenly_spaced
from chansounder.storage._readers._import_options import ImportOptions
from chansounder.storage._readers._recording import Recording
from chansounder.storage._text._headers import HERTZ, Column

_CARRIER = Column(
    ("carrier", "carrier frequency", "centre frequency", "center frequency", "fc"), HERTZ, "hz"
)
_SAMPLE_RATE = Column(("sample rate", "sampling rate", "fs"), HERTZ, "hz")
_SPEED = Column(("speed of sound m s", "speed of sound"))
_CHIP_RATE = Column(("chip rate",), HERTZ, "hz")
# Dividing by the pulse raises the noise at the band's edges, which the estimators take for paths.
# So the half-power band is kept, and a wider one only on request.
_USUAL_EDGE_DB, _WIDEST_EDGE_DB = -3.0, -20.0


def to_frequency_domain(
    recording: Recording, pulse: Recording | None, options: ImportOptions
) -> Recording:
    """A path of delay t appears at baseband as a exp(-j 2 pi carrier t) pulse(time - t)."""
    recording, options = _with_stored_facts(recording, options)
    start_s, step_s = _delay_axis(recording, options)
    if pulse is None and (pulse := _own_pulse(recording)):
        recording = recording.using_variable("pulse", "pulse")
    chip_rate_hz = options.chip_rate_hz
    if recording.magnitude_only:
        return _total_power(recording, pulse, chip_rate_hz and 1 / (chip_rate_hz * step_s))
    carrier_hz = _carrier(recording, options)
    samples = recording.values
    offset_hz = np.fft.fftshift(np.fft.fftfreq(samples.shape[1], step_s))
    shape = np.ones(len(offset_hz), complex)
    if pulse is not None:
        samples, shape = _measured_pulse(samples, pulse, (start_s, step_s), options)
    elif chip_rate_hz:
        samples = _without_floor(samples)
        shape = np.sinc(offset_hz / chip_rate_hz) ** 2 / (chip_rate_hz * step_s) + 0j
    elif not options.speed_m_s:
        recording = recording.noting("No pulse is removed; see --pulse and --chip-rate-mhz.")
    frequency_hz = carrier_hz + offset_hz
    kept = _kept_band(frequency_hz, np.abs(shape), options.frequency_hz)
    if kept.sum() < 2 or not np.all(shape[kept]):
        raise InputError(
            f"{recording.source}: no band is left to keep. Check --frequency-ghz, the carrier, the "
            "sample rate, the slide factor and the pulse."
        )
    values = _spectrum(samples, start_s, step_s)[:, kept] / shape[kept]
    if not kept.all() and (pulse is not None or chip_rate_hz or options.frequency_hz):
        low, high = frequency_hz[kept][[0, -1]] / 1e9
        recording = recording.noting(f"The band from {low:.6g} to {high:.6g} GHz is kept.")
    return replace(
        recording,
        values=values,
        frequency_hz=frequency_hz[kept],
        time_domain=False,
        point_lines=None,
    )


def _with_stored_facts(
    recording: Recording, options: ImportOptions
) -> tuple[Recording, ImportOptions]:
    """What the file says of its sounder, where no option does."""
    scalars = {
        name: float(value)
        for name, value in recording.variables.items()
        if np.ndim(value) == 0 and np.asarray(value).dtype.kind in "iuf" and 0 < value < np.inf
    }
    wanted = {"carrier_hz": _CARRIER, "chip_rate_hz": _CHIP_RATE, "speed_m_s": _SPEED}
    wanted |= {"sample_rate_hz": _SAMPLE_RATE} if recording.delay_s is None else {}
    facts: dict[str, Any] = {}
    for option, column in wanted.items():
        if getattr(options, option) is None and (index := column.find(list(scalars))) is not None:
            name = list(scalars)[index]
            value = scalars[name] * column.units.get(column.unit(name) or "", 1.0)
            if column is not _CARRIER or value > 1e6:
                facts[option] = value
                recording = recording.using_variable(column.names[0], name)
    options = replace(options, **facts)
    if options.speed_m_s:
        faster = SPEED_OF_LIGHT / options.speed_m_s
        options = replace(options, slide_factor=options.slide_factor * faster)
        recording = recording.noting(
            f"This is taken as sound at {options.speed_m_s:g} m/s, and metres are kept: 1 kHz "
            f"becomes {faster / 1e6:.4g} GHz. See --speed-m-s or, for radio, --carrier-ghz."
        )
    return recording, options


def _carrier(recording: Recording, options: ImportOptions) -> float:
    if options.carrier_hz is not None:
        return options.carrier_hz
    if options.speed_m_s or recording.format == "WAV":
        return 0.0
    if options.frequency_hz is None:
        raise InputError(
            f"{recording.source} holds impulse responses. Give --carrier-ghz or, for sound, "
            "--speed-m-s."
        )
    return sum(options.frequency_hz) / 2


def _delay_axis(recording: Recording, options: ImportOptions) -> tuple[float, float]:
    """The first sample's delay, and the step."""
    delay_s = recording.delay_s
    if options.sample_rate_hz or delay_s is None:
        if (rate_hz := options.sample_rate_hz) is None:
            raise InputError(f"{recording.source} has no delay axis. Give --sample-rate-mhz.")
        return 0.0, 1 / (rate_hz * options.slide_factor)
    if not is_evenly_spaced(delay_s, tolerance=0.1):
        steps = np.diff(delay_s)
        point = int(np.argmax(np.abs(steps - np.median(steps)))) + 1 if len(steps) else 0
        raise InputError(
            f"{recording.point_place(point)}: the delays are not evenly spaced and ascending. "
            "Correct them, or give --sample-rate-mhz."
        )
    step_s = (delay_s[-1] - delay_s[0]) / (len(delay_s) - 1)
    return float(delay_s[0] / options.slide_factor), float(step_s / options.slide_factor)


def _own_pulse(recording: Recording) -> Recording | None:
    pulse = np.asarray(recording.variables.get("pulse", ()))
    if pulse.ndim != 1 or len(pulse) < 2 or pulse.dtype.kind not in "iufc":
        return None
    return Recording(source=recording.source, values=pulse[None].astype(complex))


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
    if pulse.delay_s is not None:
        start_s, own_step_s = _delay_axis(pulse, options)
        if abs(own_step_s / step_s - 1) > 1e-3:
            raise InputError(f"{pulse.source} is not sampled like the responses. Record it again.")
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
    return samples, _spectrum(shape, start_s + first * step_s, step_s)[0] * (
        10 ** (options.attenuation_db / 20)
    )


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


def _total_power(
    recording: Recording, pulse: Recording | None, samples_per_chip: float | None
) -> Recording:
    """Without phase, a delay profile still gives the power of each pointing."""
    energy = 2 / 3 * samples_per_chip if samples_per_chip else 1.0
    if pulse is not None:
        energy = float(np.mean(np.sum(np.abs(pulse.values) ** 2, axis=1)))
    level = np.sqrt(np.sum(np.abs(recording.values) ** 2, axis=1, keepdims=True) / energy)
    return replace(recording, values=level + 0j, time_domain=False, point_lines=None).noting(
        "The delay profiles have no phase, so only the total power of each is kept."
    )
