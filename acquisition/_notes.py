"""The wording of the warnings about a campaign and its run, by code."""

from typing import Any

from chansounder import Diagnostic
from chansounder._internal import listed

# A code with several sentences tells them apart after a slash.
TEXTS = {
    # The instruments and the calibration.
    "setting-ignored": "{owner}: {key} is ignored, since {reason}.",
    "instrument-not-reserved": "Instrument {instrument!r} could not be reserved. Start no second "
    "run on it.",
    "switch-uncalibrated": "Each throw of a switch has a cable of its own, which the analyser's "
    "calibration cannot tell apart, so angles and polarisations include them. Add a [calibration].",
    "no-calibration": "Band {band!r}: the campaign has no calibration, and the analyser {state}. "
    "Uncalibrated delays and powers include those of the cables and amplifiers.",
    "no-calibration/preset": "The preset drops any calibration of the analyser's, and the campaign "
    "has none, so delays and powers include the cables'. For a new session, set preset = false, or "
    "add a [calibration].",
    "preset-drops-calibration": "The analyser has a calibration on, which the preset drops. Save "
    "it, if you need it.",
    "noisy-calibration": "The calibration of {band} is only {snr_db:.0f} dB above the noise, which "
    "limits every scan. Use less attenuation next time.",
    "noisy-calibration/fibre": "In the calibration of {band}, the fibre's feedback is too noisy to "
    "tell its drift, so a port may have the wrong sign. Narrow the IF bandwidth.",
    "echoes-in-calibration": "The calibration of {band} has echoes like a room's. If the antennas "
    "were still connected, stop now and start a new session.",
    # The room and the bands.
    "outside-room": "The {antenna} is outside the room at {positions}. The room runs from the "
    "origin to {room_m[0]:g}, {room_m[1]:g}, {room_m[2]:g} m: check the coordinates, or room_m.",
    "short-range": "Band {band!r}: the unambiguous range, {range_m:.3g} m, is shorter than the way "
    "across the room and back, {way_m:.3g} m, so late paths will alias. Use {points} points or "
    "more.",
    "weak-direct-path": "Band {band!r}: even the direct path will stand less than 30 dB above the "
    "noise. Narrow the IF bandwidth, or raise the power.",
    "interval-too-short": "Band {band!r}: a sweep of all ports takes about {interval_s:.3g} s, "
    "longer than interval_s. Use fewer points, or a wider IF bandwidth.",
    "interval-too-short/run": "{scan}: the sweeps take longer than interval_s, so they follow back "
    "to back. Each still has its true time.",
    # The aperture.
    "grating-lobes": "Band {band!r}: {whose} element spacing, {spacing}, is above half a "
    "wavelength, {half}, which raises grating lobes. Use {elements} elements or more{or_band}, or "
    "a smaller radius.",
    "grating-lobes/stage": "Band {band!r}: {instrument!r} steps by {step_mm:.3g} mm, above half a "
    "wavelength, {half_mm:.3g} mm, so waves {which} have grating lobes. Use smaller "
    "steps{or_band}.",
    "sparse-array": "Band {band!r}: {whose} elements lie {spacing_mm:.3g} mm apart, above half a "
    "wavelength, {half_mm:.3g} mm. Scattered, they have side lobes around {level_db:.0f} dB; any "
    "regular pattern raises grating lobes.",
    "array-too-short": "Band {band!r}: {whose} array is {length_mm:.3g} mm long, under half a "
    "wavelength, {half_mm:.3g} mm, so it hardly tells directions. Its stops are in millimetres.",
    "array-too-short/elements": "The {end} array will give no directions. Use {elements} elements "
    "or more.",
    "far-end-mirrored": "At {positions} the other antenna stands on the side that the array does "
    "not report, so the direct path will appear as its mirror image. Check {table}.side.",
    "steps-wider-than-beam": "{instrument!r} steps by {step_deg:g} deg, wider than the "
    "{beam_deg:.3g} deg beam, so paths between pointings will be weak. Use smaller steps.",
    "depth-saves-nothing": "depth_db will save no sweep, since this scan cannot be split into "
    'enough passes. It needs more stops, steps under half a beam, or motion = "stepped".',
    # Continuous motion.
    "coarse-fly-scan": "Band {band!r}: steps of {step:.4g} {unit} are too coarse for continuous "
    "motion. They leave an error of {error_db:.0f} dB{refused}. Use steps of {finest:.3g} {unit} "
    'or less, or motion = "stepped".',
    "timing-jitter": "Band {band!r}: at {speed:.3g} {unit}/s, {jitter_ms:g} ms of timing jitter "
    "would leave an error of {error_db:.0f} dB. The run measures its own; if that is as large, it "
    "slows the axis or steps the scan.",
    "no-run-up": "Band {band!r}: only {moving} of {sweeps} sweeps can be taken in motion, since "
    "the run-up needs {run_up:.3g} {unit}. Widen limits_{unit}.",
    "scan-stepped": "The scan has too few stops in a row for continuous motion, and will be "
    "stepped.",
    "scan-stepped/run": "{scan}: the remaining rows are stepped. {reason}.",
}


def warning(name: str, **values: Any) -> Diagnostic:
    """A list among the values is one of names, of which the sentence gives the first few."""
    words = {key: listed(v, 5) if isinstance(v, list) else v for key, v in values.items()}
    return Diagnostic(name.partition("/")[0], TEXTS[name].format(**words), "warning", **values)
