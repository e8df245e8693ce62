"""What the user should know about an estimate: every correction, with its size, and every doubt."""

from collections.abc import Iterator

import numpy as np

from chansounder import SPEED_OF_LIGHT, PathTable
from chansounder._internal import FloatArray, counted, power_to_db
from chansounder.processing.estimation._engine._background import Background
from chansounder.processing.estimation._engine._conclude import FittedPath
from chansounder.processing.estimation._model._beam import Beam
from chansounder.processing.estimation._model._steering import SteeredEnd, Steering, parameters_of
from chansounder.processing.estimation._problem import Problem
from chansounder.processing.estimation._result import Estimate
from chansounder.processing.estimation._rig._antenna import phase_centre_m
from chansounder.processing.estimation._rig._terms import Rig
from chansounder.processing.estimation._settings import EstimatorSettings
from chansounder.processing.spectra._delay import DelayTransform

# Shares of power. The first changes a sum by 0.5 dB; the second tops a path's threshold in a dense
# field.
_MUCH_UNEXPLAINED, _NOTABLE_ALIAS = 0.1, 0.03
# With fewer, a sparse circle's side lobes rival its beam. No cluster resolves into more paths in
# one cell.
_FEW_ELEMENTS, _MOST_IN_ONE_CELL = 32, 7
# 1.6 beam widths, at which a path between two pointings is 8 dB down in both.
_WIDEST_STEP_BEAMS = 1.07
# Smaller corrections change no result by its standard error, and go unmentioned.
_NOTABLE_OFFSET_M, _NOTABLE_STRETCH, _NOTABLE_MODEL_ERROR = 0.005, 0.01, 1e-4


def misfit_notes(
    estimate: Estimate, steering: Steering, settings: EstimatorSettings
) -> Iterator[str]:
    budget, count = estimate.budget, len(estimate.paths)
    if not count and budget.static > max(budget.dense, budget.unexplained):
        yield "No path was found: the scan holds only leakage, which is the same in every sweep."
    if (
        budget.unexplained > _MUCH_UNEXPLAINED * (1 - budget.noise - budget.static) > 0.005
        and count < settings.max_paths
    ):
        causes = "the beam width" if steering.ends else "the calibration"
        causes = "the radius" if steering.by_phase else causes
        causes = "the elements' positions, their order," if steering.frame else causes
        causes += ", the angles," * bool(steering.ends and not steering.frame)
        causes += " and that the phase holds from sweep to sweep" * bool(steering.ends)
        yield f"{budget.unexplained:.0%} of the power is unexplained. Check {causes}."
    if budget.dense > budget.paths and budget.dense > 0.05:
        yield (
            f"Dense multipath holds {budget.dense:.0%} of the power, and the paths only "
            f"{budget.paths:.0%}, so they alone do not describe this channel."
        )


def rig_notes(problem: Problem, rig: Rig, steering: Steering, estimate: Estimate) -> Iterator[str]:
    if problem.sweeps.aligned:
        noticed = (
            "The phase wanders between sweeps, so each"
            if problem.settings.method == "auto"
            else "Each"
        )
        yield f"{noticed} sweep's phase was fitted. The paths' phases are arbitrary."
    elif rig.phases.any():
        yield f"The phase wanders by {np.degrees(rig.phases.std()):.2g} deg RMS or more; corrected."
    if rig.displacements.any():
        yield from _displacement_notes(steering, rig.displacements.std(axis=0) / steering.modes)
    if estimate.response is not None:
        span_db = np.ptp(power_to_db(np.abs(estimate.response) ** 2))
        yield (
            f"All paths share a frequency response that spans {span_db:.2g} dB; corrected. "
            "Their powers are means over the band."
        )
    if estimate.echoes:
        first, *others = (
            f"{e.delay_s * 1e9:.1f} ns later and {-e.power_db:.0f} dB weaker"
            for e in estimate.echoes
        )
        again = f" (also {'; '.join(others)})" if others else ""
        yield f"An echo in the rig repeats every path {first}{again}. Its copies are not listed."
    if estimate.static is not None:
        yield _leakage_note(problem, estimate)
    if (scatterer := rig.scatterer) is not None:
        yield (
            f"A scatterer turns with the antenna, {100 * np.hypot(*scatterer.offset_m):.1f} cm "
            f"from it and {-power_to_db(abs(scatterer.gain) ** 2):.0f} dB weaker; corrected."
        )
    names = ("The antenna",) if steering.by_phase else ("The horn", "The far horn")
    for name, stated, fitted in zip(names, problem.steering.ends, steering.ends, strict=False):
        yield from _antenna_notes(name, stated, fitted, steering.by_phase)
    if problem.spoilt.any():
        yield f"Sweeps left out for being blank or far too strong: {problem.spoilt.sum()}."


def _displacement_notes(steering: Steering, shares: FloatArray) -> Iterator[str]:
    size_mm = 1e3 * steering.ends[0].size_m
    if steering.frame is not None:
        off_mm = size_mm * np.linalg.norm(shares)
        yield f"The elements are off their places by {off_mm:.2g} mm RMS; corrected."
        return
    along, across = shares
    if across:
        yield f"The angles are off by {np.degrees(across):.2g} deg RMS; corrected."
    if along:
        yield f"The arm runs out of true by {size_mm * along:.2g} mm RMS; corrected."


def _leakage_note(problem: Problem, estimate: Estimate) -> str:
    assert estimate.static is not None
    profile = DelayTransform(problem.scan.frequency_hz).profile(estimate.static[None])
    strong_ns = 1e9 * profile.delay_s[profile.power > profile.power.max() / 100]
    peak_ns, apart_ns = 1e9 * profile.delay_s[profile.power.argmax()], 4e10 * profile.delay_s[1]
    run = np.cumsum(np.diff(strong_ns, prepend=-np.inf) > apart_ns)
    around = strong_ns[run == run[np.searchsorted(strong_ns, peak_ns)]]
    alike = " A path from the zenith would look the same." * problem.steering.is_circle
    if (frame := problem.steering.frame) and frame.has_cosines:
        alike = " It comes before any path, or it would be taken for one from broadside."
    return (
        f"Leakage at {peak_ns:.1f} ns ({around[0]:.0f} to {around[-1]:.0f} ns; "
        f"{profile.power_db.max():.1f} dB) does not depend on the angle, and is not listed as "
        f"paths.{alike}"
    )


def _antenna_notes(
    name: str, stated: SteeredEnd, fitted: SteeredEnd, by_phase: bool
) -> Iterator[str]:
    before, after = phase_centre_m(stated), phase_centre_m(fitted)
    if abs(after - before) > _NOTABLE_OFFSET_M and not by_phase:
        yield (
            f"{name}'s phase centre was fitted: it lies {after:.3f} m ahead of the axis, "
            f"not {before:.3f} m."
        )
    beam = fitted.beam
    if beam.correction is not None:
        change_db = power_to_db(np.abs(beam.table - stated.beam.table).max() ** 2)
        width = np.inf if by_phase else np.degrees(Beam(beam.as_pattern()).widths[0])
        wide = (
            f" Its beam is {width:.3g} deg wide, and paths refer to its peak."
            if np.isfinite(width)
            else ""
        )
        yield (
            f"{name}'s pattern was learned from the strongest paths: it differs from the stated "
            f"one by up to {change_db:.0f} dB of the peak.{wide}"
        )
    elif abs(beam.stretch - 1) > _NOTABLE_STRETCH:
        yield f"{name}'s beam was fitted: it is {beam.stretch:.2f} times as wide as stated."


def aperture_notes(problem: Problem, steering: Steering, outside: int) -> Iterator[str]:
    if steering.is_circle:
        if steering.rows < min(_FEW_ELEMENTS, 2 * steering.modes * steering.coverage):
            yield "So few elements, over half a wavelength apart, leave directions ambiguous."
        if steering.coverage < 0.9:
            yield (
                f"The sweeps cover {360 * steering.coverage:.0f} deg of the turn, so directions "
                "and distances are less certain."
            )
    elif steering.ends and not steering.by_phase:
        if not steering.free[2]:
            yield "Elevation is not resolved: every path is given the horn's own."
        if _WIDEST_STEP_BEAMS < steering.step_beams < np.inf:
            yield "The steps are much wider than the beam, so directions and powers are rough."
    if not steering.band.even and (lobe := steering.band.far_side_lobe) > _NOTABLE_ALIAS:
        yield (
            f"Uneven frequencies repeat everything at other delays, {-power_to_db(lobe):.0f} dB "
            "weaker. Dense multipath may then give false paths there."
        )
    if outside:
        yield f"Paths from outside the scanned directions were left out: {outside}."
    if unknown := int(np.sum((problem.sweeps.member < 0) & ~problem.spoilt)):
        yield f"Sweeps with an unknown pointing were left out: {unknown}."


def path_notes(
    problem: Problem, paths: PathTable, arrivals: list[FittedPath], early: list[FittedPath]
) -> Iterator[str]:
    settings, band = problem.settings, problem.steering.band
    if early:
        remnants = ", or from no direction" * (problem.steering.frame is not None)
        first_ns = max(early, key=lambda finding: finding.power).delay * band.cell_s * 1e9
        yield (
            f"{counted(len(early), 'weak arrival')}, the strongest at {first_ns:.1f} ns, came too "
            f"early to be part of the channel{remnants}: crosstalk, most likely. Not listed."
        )
    distance_m = problem.scan.position.distance_m or 0.0
    if len(paths) and paths.delay_s.min() < (distance_m - 1) / SPEED_OF_LIGHT - 2 * band.cell_s:
        yield (
            f"A strong path arrives at {paths.delay_s.min() * 1e9:.1f} ns, sooner than any wave "
            "could. Check the calibration, the positions, and that the delay range is long enough."
        )
    if late := int(np.sum(paths.delay_s > band.period * band.cell_s)):
        yield f"The channel outlasts the delay range. Paths taken to lie beyond it: {late}."
    if dispersive := sum(finding.own_share > 0.01 for finding in arrivals):
        yield f"Paths with a marked frequency response of their own, at mean power: {dispersive}."
    if paths.visibility is None:
        return
    assert paths.distance_std_m is not None
    high = np.zeros(len(paths), bool)
    if problem.steering.is_circle and paths.elevation_std_rad is not None:
        high = paths.elevation_rad - 3 * paths.elevation_std_rad > settings.max_elevation_rad
    near = paths.distance_m + 3 * paths.distance_std_m < settings.min_distance_m
    if high.any():
        yield (
            f"Paths above the {np.degrees(settings.max_elevation_rad):.0f} deg searched: "
            f"{high.sum()}. Raise the highest elevation to find weak ones there too."
        )
    if near.any():
        yield (
            f"Paths from nearer than the {settings.min_distance_m:g} m searched: {near.sum()}. "
            "Lower the nearest distance to find weak ones there too."
        )
    if np.any(paths.visibility < 1):
        yield (
            f"Paths blocked for part of the {'turn' if problem.steering.is_circle else 'array'}: "
            f"{np.sum(paths.visibility < 1)}. Their power is that at the elements which see them."
        )


def resolution_notes(
    background: Background, steering: Steering, arrivals: list[FittedPath]
) -> Iterator[str]:
    parameters = parameters_of([finding.path for finding in arrivals])
    cells, beams, trajectory = steering.separations(parameters, parameters)
    close = np.sum((trajectory if steering.by_phase else np.hypot(cells, beams)) < 0.6, axis=1)
    if close.max() > _MOST_IN_ONE_CELL:
        delay_ns = 1e9 * arrivals[close.argmax()].delay * steering.band.cell_s
        yield (
            f"{close.max()} paths crowd one resolution cell at {delay_ns:.1f} ns. Most are likely "
            "to be artefacts of a few, so trust only their sum."
        )
    if background.crowding > 1:
        yield (
            "Weak peaks crowded at the threshold, as those of dense multipath do, so it was raised "
            f"by {power_to_db(background.crowding):.1f} dB."
        )
    if background.closest:
        yield (
            "Discrete paths do not explain everything, so paths closer than "
            f"{1e9 * background.closest * steering.band.cell_s:.3g} ns are reported as one."
        )
    elif (share := background.model_error.total) > _NOTABLE_MODEL_ERROR:
        yield (
            f"The model fits the strongest paths to {-power_to_db(share):.0f} dB, so a path that "
            "much weaker than a close neighbour cannot be told from it."
        )
