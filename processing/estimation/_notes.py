"""The wording of the estimator's diagnostics, by code."""

from typing import Any

import numpy as np

from chansounder import Diagnostic

_NOTES = {
    # What the coordinates settled, and what was learned of the rig.
    "conjugated": "The data has the opposite sign convention: the coordinates put the direct path "
    "at minus its delay. It was conjugated.",
    "sense-reversed": "The {axis} axis runs the other way: the direct path came from the mirror "
    "image of where the coordinates put it. The axis was reversed. Check its sense.",
    "radius-fitted": "The radius is {radius_m:.5f} m, not {stated_m:g} m, taking {basis}.",
    "shared-response": "All paths share a frequency response that spans {span_db:.2g} dB; "
    "corrected. Their powers are means over the band.",
    "rig-echo": "An echo in the rig repeats every path {delay_ns:.1f} ns later, at "
    "{power_db:.0f} dB. Its copies are not listed.",
    "mast": "Something that moves with the antenna, such as its mast, repeats every path at "
    "{power_db:.0f} dB. Its copies are not listed.",
    "phase-centre": "The {antenna}'s phase centre was fitted: it lies {ahead_m:.3f} m ahead of the "
    "axis, not {stated_m:.3f} m.",
    "pattern-learned": "The {antenna}'s pattern was learned from the strongest paths: it differs "
    "from the stated one by up to {change_db:.0f} dB of the peak.",
    "beam-width": "The {antenna}'s beam was fitted: it is {stretch:.2f} times as wide as stated.",
    # One scan's own corrections.
    "free-phases": "Each sweep's phase was fitted, as when it wanders between sweeps. The paths' "
    "phases are arbitrary.",
    "phase-drift": "The phase wanders by {rms_deg:.2g} deg RMS or more; corrected.",
    "element-errors": "The elements are off their places by {rms_mm:.2g} mm RMS; corrected.",
    "leakage": "Leakage at {delay_ns:.1f} ns ({power_db:.1f} dB) is the same in every sweep, and "
    "is not listed as paths.",
    "uneven-noise": "The noise differs by {span_db:.0f} dB or more across the band, so each "
    "frequency counts by its own. Powers are those at the quiet frequencies.",
    "unknown-pointing": "Sweeps with an unknown pointing were left out: {count}.",
    "spoilt-sweeps": "Sweeps left out for being blank or far too strong: {count}.",
    # What the aperture cannot tell.
    "elevation-unresolved": "Elevation is not resolved: every path is given the horn's own.",
    "part-of-turn": "The sweeps cover {covered_deg:.0f} deg of the turn, so directions and "
    "distances are less certain.",
    "small-array": "The {end} array has too few elements for directions. Powers are the mean over "
    "them.",
    "polarisation-partial": "These slants do not tell {unknown}, which are left unknown.",
    "time-windows": "Paths are listed for each of {windows} windows of {window_s:.3g} s.",
    "doppler-unresolved": "A Doppler shift needs {fewest} sweeps in a window, so none is given.",
    # The paths, and what is not among them.
    "mostly-dense": "Dense multipath holds {share:.0%} of the power, and the paths only "
    "{paths_share:.0%}, so they alone do not describe this channel.",
    "early-arrivals": "Weak arrivals that came too early to be part of the channel are not listed: "
    "{count}, the strongest at {delay_ns:.1f} ns. They are crosstalk, or have wrapped round.",
    "outside-scan": "Paths from outside the scanned directions were left out: {count}.",
    "own-response": "Paths with a marked frequency response of their own, at mean power: {count}.",
    "steep-paths": "Paths above the elevations searched: {count}. Raise the highest to find weak "
    "ones.",
    "near-paths": "Paths from nearer than was searched: {count}. Lower the nearest to find weak "
    "ones.",
    "distance-unknown": "Paths from too near for their distance to be told: {count}.",
    "partly-visible": "Paths blocked for part of the array: {count}. Their power is that at the "
    "elements which see them.",
    "xpr-bounded": "Paths whose cross-polar power is lost in the background: {count}. Their XPR is "
    "at least that listed.",
    "broadside-path": "The path at {delay_ns:.1f} ns is the same at every element: a far source at "
    "broadside, or leakage that comes too late to be told from one.",
    "crowded-cell": "{count} paths share one delay, at {delay_ns:.1f} ns, and lie close in "
    "direction. They describe a cluster: trust their sum more than each.",
    "threshold-raised": "Weak peaks crowded at the threshold, as those of dense multipath do, so "
    "it was raised by {raised_db:.1f} dB.",
    "paths-kept-apart": "Discrete paths do not explain everything, so paths closer than "
    "{apart_ns:.3g} ns are reported as one.",
    "model-error": "The model leaves {error_db:.0f} dB around a path, so a close neighbour that "
    "weak cannot be told from it.",
    "path-limit": "The list ends at the limit of {most} paths.",
    "frosted-glass": "Peak detection lists a wave once for every pointing that sees it.",
    "bartlett": "The array does not suit phase modes, so Bartlett's beamformer stood in.",
}
_WARNINGS = {
    "scan-flagged": "The measurement was flagged: {flags}.",
    "scan-unfinished": "Only {usable} of {planned} sweeps are usable.",
    "only-leakage": "No path was found: the scan holds only leakage, which is the same in every "
    "sweep.",
    "power-unexplained": "{share:.0%} of the power is unexplained.",
    "compression": "The receiver seems compressed, by about {loss_db:.1f} dB at the peaks: weak "
    "paths are then mixing products of the strong ones. Measure again with less power.",
    "runs-backwards": "The weak paths come before the strongest, as in data of the opposite sign "
    "convention. Give the antennas' coordinates, which settle that, or conjugate the data.",
    "tail-wrapped": "The channel outlasts the delay range, and its tail has wrapped round to the "
    "start. Measure with more frequency points.",
    "sooner-than-light": "A strong path arrives at {delay_ns:.1f} ns, sooner than any wave could. "
    "Check the calibration, the positions, and that the delay range is long enough.",
    "delay-aliases": "Uneven frequencies repeat everything at other delays, at {power_db:.0f} dB. "
    "Dense multipath may then give false paths there.",
    "array-too-small": "The array is at least {scale:.3f} times as large as stated, so directions "
    "are off. Check its radius, or the stage's scale.",
    "grating-lobes": "The elements are so few or so far apart that waves from different directions "
    "look alike, so a weak path may be given a wrong direction. Use more, closer together.",
    "wide-steps": "The steps are much wider than the beam, so directions and powers are rough.",
    "behind-pattern": "Paths from where the antenna's pattern is too far down to be allowed for in "
    "full: {count}. Their powers are rough.",
    "doppler-aliased": "Paths beyond the {limit_hz:.3g} Hz that these sweeps follow: {count}. "
    "Their shifts come from the drift of their delays, and weak paths may be aliased. Sweep more "
    "often.",
}
TEXTS = _NOTES | _WARNINGS


def note(code: str, *more: str, **values: Any) -> Diagnostic:
    """The diagnostic with this code and these values, and any `more` sentences after its own."""
    values = {name: np.asarray(value).tolist() for name, value in values.items()}
    words = {name: ", ".join(v) if isinstance(v, list) else v for name, v in values.items()}
    text = " ".join([TEXTS[code].format(**words), *more])
    return Diagnostic(code, text, "warning" if code in _WARNINGS else "note", **values)


def counted_notes(counts: dict[str, Any]) -> list[Diagnostic]:
    return [note(code, count=count) for code, count in counts.items() if count]
