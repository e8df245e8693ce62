"""Every correction that the scans of a rig share, with its size."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage

from chansounder import Diagnostic
from chansounder._internal import ComplexArray, power_to_db
from chansounder.processing.estimation._model._band import FitBand
from chansounder.processing.estimation._model._beam import Beam
from chansounder.processing.estimation._notes import note
from chansounder.processing.estimation._pursuit import Pursuit
from chansounder.processing.estimation._result import Echo
from chansounder.processing.estimation._rig._rig import NOTABLE_OFFSET_M, Rig, setup_of
from chansounder.storage import Scan

# Smaller corrections change no result by its standard error, and go unmentioned.
_NOTABLE_STRETCH = 0.01
# A response's peak this many cells from its main one, and this strong, is named as an echo.
_ECHO_CELLS, _WEAKEST_ECHO = 5, 10 ** (-35 / 10)
# This far before that peak, or around an alias of it, a peak is part of its own shape.
_SKIRT_CELLS = 18


def described(pursuits: Sequence[Pursuit], scans: Sequence[Scan]) -> Rig:
    """The rig of finished searches, with its notes and the scans, as stated, that it came from."""
    notes = (*_settled(pursuits[0].rig, scans[0]), *_learned(pursuits[0]))
    positions = tuple(scan.position.name for scan in scans)
    named = replace(pursuits[0].rig, band=scans[0].band, positions=positions)
    return replace(named, setup=setup_of(scans[0]), notes=notes)


def echoes_of(band: FitBand, response: ComplexArray | None) -> tuple[Echo, ...]:
    """The distinct peaks of the shared response, after its main one."""
    if response is None:
        return ()
    power = np.abs(band.fourier.to_delay(response[None], band.hann)[0]) ** 2
    width, later = int(2 * _ECHO_CELLS * band.per_cell) | 1, band.gap(band.delays, 0.0)
    peaks = power == ndimage.maximum_filter1d(power, width, mode="wrap")
    peaks &= (later > _ECHO_CELLS) | (later < -_SKIRT_CELLS)
    peaks &= power > _WEAKEST_ECHO * power.max()
    echoes = []
    for delay in band.delays[peaks][np.argsort(-power[peaks])]:
        if band.even or not band.repeats_near(delay, _SKIRT_CELLS):
            trials = delay + np.linspace(-0.5, 0.5, 21)
            levels = np.abs(band.phasors(-trials) @ (response * band.hann)) ** 2
            level_db = float(power_to_db(levels.max() / power.max()))
            echoes.append(Echo(float(trials[levels.argmax()] * band.cell_s), level_db))
    return tuple(echoes)


def _settled(rig: Rig, stated: Scan) -> Iterator[Diagnostic]:
    if rig.conjugated:
        yield note("conjugated")
    for axis in rig.mirrored:
        yield note("sense-reversed", axis=axis)
    if rig.radius_m:
        basis = "the flattest path as level"
        if stated.position.distance_m:
            basis = "the direct path's elevation from the coordinates"
        stated_m = stated.geometry.radius_m
        yield note("radius-fitted", radius_m=rig.radius_m, stated_m=stated_m, basis=basis)


def _learned(pursuit: Pursuit) -> Iterator[Diagnostic]:
    rig, steering = pursuit.rig, pursuit.steering
    if rig.response is not None:
        counted = np.abs(rig.response[pursuit.problem.weights > 0.1]) ** 2
        yield note("shared-response", span_db=np.ptp(power_to_db(counted)))
    for echo in echoes_of(steering.band, rig.response):
        yield note("rig-echo", delay_ns=echo.delay_s * 1e9, power_db=echo.power_db)
    if rig.mast is not None:
        away_m = np.hypot(*rig.mast.offset_m)
        place = f"It lies {100 * away_m:.1f} cm away."
        yield note("mast", place, distance_m=away_m, power_db=power_to_db(rig.mast.gain**2))
    for which, end in zip(("", "far "), steering.ends, strict=False):
        name = which + ("horn" if end.end.resolves_by == "beam" else "antenna")
        learned = end.beam.learned
        if learned.is_reshaped:
            width_deg = np.degrees(Beam(end.beam.as_pattern()).widths[0])
            values = {"antenna": name, "change_db": power_to_db(end.beam.change)}
            if np.isfinite(width_deg):
                width = f"Its beam is {width_deg:.3g} deg wide, and paths refer to its peak."
                yield note("pattern-learned", width, **values, width_deg=width_deg)
            else:
                yield note("pattern-learned", **values)
            continue
        if abs(learned.ahead_m) > NOTABLE_OFFSET_M:
            stated_m = end.phase_centre_m - learned.ahead_m
            yield note("phase-centre", antenna=name, ahead_m=end.phase_centre_m, stated_m=stated_m)
        if abs(learned.stretch - 1) > _NOTABLE_STRETCH:
            yield note("beam-width", antenna=name, stretch=learned.stretch)
