"""What the user should know: each correction with its size, each limit, and each doubt."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage

from chansounder import Diagnostic
from chansounder._internal import ComplexArray, power_to_db
from chansounder.processing.estimation._engine._conclude import FittedPath
from chansounder.processing.estimation._model._band import FitBand
from chansounder.processing.estimation._model._beam import Beam
from chansounder.processing.estimation._model._path import energy_of, parameters_of
from chansounder.processing.estimation._notes import counted_notes, note
from chansounder.processing.estimation._pursuit import Pursuit
from chansounder.processing.estimation._result import Echo, Estimate
from chansounder.processing.estimation._rig._leakage import SURVEY_ERROR_M
from chansounder.processing.estimation._rig._rig import NOTABLE_OFFSET_M, Rig, setup_of
from chansounder.processing.estimation._spaces._array import ArraySpace, CircleSpace
from chansounder.processing.estimation._sweeps import far_end_is_ports
from chansounder.processing.spectra._delay import DelayTransform
from chansounder.storage import Scan

# Smaller corrections change no result by its standard error, and go unmentioned.
_NOTABLE_STRETCH = 0.01
# A response's peak this many cells from its main one, and this strong, is named as an echo.
_ECHO_CELLS, _WEAKEST_ECHO = 5, 10 ** (-35 / 10)
# This far before that peak, or around an alias of it, a peak is part of its own shape.
_SKIRT_CELLS = 18
# This share of the channel's power changes a sum by 0.5 dB.
_NOTABLE_SHARE = 0.1
# Paths this far below the strongest are too weak to mix in a receiver, and are placed less well
# than their errors say.
_STRONG = 0.03
# The mixing products of a few strong paths, sought in some of the sweeps, must be this share of all
# else that those hold.
_MIXING_PATHS, _MIXING_REST, _MIXED_SHARE = 8, 24, 0.2
_MIXING_SWEEPS, _MIXING_POINTS = 16, 256
# An alias with this share of the power tops a path's threshold in a dense field.
_NOTABLE_ALIAS = 0.03
# No cluster resolves into more paths in one cell.
_MOST_IN_ONE_CELL = 7
# A smaller one changes no result by its standard error.
_NOTABLE_MODEL_ERROR = 1e-4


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


def likely_causes(
    pursuit: Pursuit, estimate: Estimate, waves: list[FittedPath], early: list[FittedPath]
) -> Iterator[Diagnostic]:
    """Why a scan may not be what it seems. A cause is named only where the scan shows its mark."""
    yield from _misfit(pursuit, estimate)
    if waves:
        yield from _compression(pursuit, waves)
        yield from _timing(pursuit, waves, early)
        yield from _scale(pursuit, waves)


def _misfit(pursuit: Pursuit, estimate: Estimate) -> Iterator[Diagnostic]:
    budget = estimate.budget
    if not len(estimate.paths) and budget.static > max(budget.dense, budget.unexplained):
        yield note("only-leakage")
    if budget.unexplained > _NOTABLE_SHARE * (1 - budget.noise - budget.static) > 0.005:
        cause = "It lies in peaks that no few paths make up, as in a cluster of many rays."
        beams = bool(pursuit.steering.ends)
        if incoherent := beams and budget.paths < _NOTABLE_SHARE * budget.unexplained:
            cause = (
                "Its peaks form no beam. Check the array's size, the order of its places or "
                "angles, and that the phase holds from sweep to sweep."
            )
        yield note("power-unexplained", cause, share=budget.unexplained, incoherent=incoherent)
    if budget.dense > max(budget.paths, _NOTABLE_SHARE / 2):
        yield note("mostly-dense", share=budget.dense, paths_share=budget.paths)


def _compression(pursuit: Pursuit, waves: list[FittedPath]) -> Iterator[Diagnostic]:
    """A compressed receiver takes a share of |x|^2 x from x, which mixes the strong paths."""
    measurement, band = pursuit.measurement, pursuit.steering.band
    strong = [w.path for w in waves[:_MIXING_PATHS] if w.power > _STRONG * waves[0].power]
    if len(strong) < 2 or not pursuit.steering.ends:
        return
    rows = np.argsort(-np.abs(strong[0].weights * strong[1].weights))[: _MIXING_SWEEPS * 4 : 4]
    paths = [wave.path for wave in waves[:_MIXING_REST]]
    step = len(band.weights) // _MIXING_POINTS + 1
    parts = np.array(
        [p.weights[rows, None] * band.phasors(p.delays[rows])[:, ::step] for p in paths]
    )
    linear, root = parts[: len(strong)].sum(axis=0), np.sqrt(step * band.weights[::step])
    level = np.abs(linear * measurement.response[::step] / measurement.stated.gain[rows, None]) ** 2
    parts = (parts * root).reshape(len(parts), -1)
    real = np.arange(len(parts)) < len(strong)
    for _ in range(2):
        basis = np.linalg.qr(parts[real].T)[0]
        cubic, rest = (
            (values := (sweeps * root).ravel()) - basis @ (values @ basis.conj())
            for sweeps in (level * linear, measurement.corrected[rows, ::step])
        )
        match = np.vdot(cubic, rest).real
        # A path that is stronger than all the products together is none of them.
        real |= np.vecdot(parts, parts).real * energy_of(cubic) > match**2
    noise = len(rows) * pursuit.background.noise * len(band.weights) / band.blur
    others = max(energy_of(rest) - noise, step * pursuit.background.thresholds.min() / _MIXED_SHARE)
    if match < 0 and match**2 > _MIXED_SHARE * energy_of(cubic) * others:
        loss_db = 20 * np.log10(1 - match / energy_of(cubic) * level.max())
        yield note("compression", loss_db=loss_db)


def _timing(
    pursuit: Pursuit, waves: list[FittedPath], early: list[FittedPath]
) -> Iterator[Diagnostic]:
    band = pursuit.steering.band
    delays, power = np.array([(wave.delay, wave.power) for wave in waves]).T
    straight = ((pursuit.scan.position.distance_m or 0) - 2 * SURVEY_ERROR_M) / band.cell_m
    # In a fade the strongest path may be a late one.
    strongest = delays[0] if pursuit.goal.known is None else pursuit.goal.known[0]
    later = band.gap(delays, strongest)
    before, after = power[later < -1], power[later > 1]
    if len(before) > 1 and before.sum() > 10 * after.sum() and strongest > band.period / 2:
        yield note("runs-backwards")
    elif delays.max() > band.period or _still_falls(pursuit, min(straight, delays[0]) / 2):
        yield note("tail-wrapped", paths=np.sum(delays > band.period))
    if early:
        first_ns = max(early, key=lambda fit: fit.power).delay * band.cell_s * 1e9
        yield note("early-arrivals", count=len(early), delay_ns=first_ns)
    if delays.min() < straight - 2:
        yield note("sooner-than-light", delay_ns=delays.min() * band.cell_s * 1e9)


def _still_falls(pursuit: Pursuit, start: float) -> bool:
    """Whether the floor falls through the range's end into its start, as noise would not."""
    steering, floor = pursuit.steering, pursuit.background.floor
    at = steering.band.delays / steering.band.period
    parts = floor[(at > 0.7) & (at < 0.85)], floor[at > 0.85], floor[steering.band.delays < start]
    if not all(map(len, parts)):
        return False
    late, last, first = map(np.median, parts)
    step = 1.1 + 2 / np.sqrt(0.15 * steering.band.period * steering.rows)
    return bool(late > step * last and last > step * first and first > 1e-3 * floor.max())


def _scale(pursuit: Pursuit, waves: list[FittedPath]) -> Iterator[Diagnostic]:
    """No wave crosses an array more slowly than one that grazes it."""
    steering = pursuit.steering
    if not isinstance(steering, ArraySpace):
        return
    strong = [wave for wave in waves if wave.power > _STRONG * waves[0].power]
    cosine = np.linalg.norm([w.path.parameters[steering.in_plane] for w in strong], axis=1)
    doubt = np.linalg.norm([w.errors[1:][steering.in_plane] for w in strong], axis=1)
    if (scale := float(np.max(cosine - 4 * doubt))) > 1.001:
        yield note("array-too-small", scale=scale)


def scan_notes(
    pursuit: Pursuit, estimate: Estimate, waves: list[FittedPath], outside: int
) -> Iterator[Diagnostic]:
    """The scan's own corrections, and its limits."""
    yield from _corrections(pursuit, estimate)
    yield from pursuit.steering.limitations()
    if far_end_is_ports(pursuit.scan.aperture):
        yield note("small-array", end="far")
    spoilt, paths = pursuit.problem.spoilt, estimate.paths
    counts = {
        "outside-scan": outside,
        "unknown-pointing": np.sum((pursuit.sweeps.member < 0) & ~spoilt),
        "spoilt-sweeps": spoilt.sum(),
        "own-response": sum(wave.own_share > 0.01 for wave in waves),
    }
    if isinstance(pursuit.steering, CircleSpace):
        lowest_rad = paths.elevation_rad - 3 * np.asarray(paths.elevation_std_rad)
        counts["steep-paths"] = np.sum(lowest_rad > pursuit.settings.max_elevation_rad)
    if isinstance(pursuit.steering, ArraySpace):
        furthest_m = paths.distance_m + 3 * np.asarray(paths.distance_std_m)
        counts["near-paths"] = np.sum(furthest_m < pursuit.settings.min_distance_m)
        counts["distance-unknown"] = np.isnan(paths.distance_m).sum()
        counts["partly-visible"] = np.sum(np.asarray(paths.visibility) < 1)
    yield from counted_notes(counts)
    if waves:
        yield from _resolution(pursuit, waves)


def _corrections(pursuit: Pursuit, estimate: Estimate) -> Iterator[Diagnostic]:
    errors, weights = pursuit.measurement.errors, pursuit.problem.weights
    band = pursuit.sweeps.steering.band
    if pursuit.goal.free_phases:
        yield note("free-phases")
    elif errors is not None:
        if wander_deg := np.degrees(errors[:, 0].std()):
            yield note("phase-drift", rms_deg=wander_deg)
        if off_mm := 1e3 * np.linalg.norm(errors[:, 1:].std(axis=0)) / band.wavenumber:
            yield note("element-errors", rms_mm=off_mm)
    if estimate.static is not None:
        transform = DelayTransform(pursuit.scan.frequency_hz)
        profile = transform.profile(np.atleast_2d(estimate.static * weights))
        peak_ns, doubts = 1e9 * profile.delay_s[profile.power.argmax()], []
        if isinstance(pursuit.steering, CircleSpace):
            doubts.append("A path from the zenith would look the same.")
        if pursuit.steering.has_broadside:
            doubts.append("It comes before any path, or it would be taken for one from broadside.")
        yield note("leakage", *doubts, delay_ns=peak_ns, power_db=profile.power_db.max())
    if span_db := -power_to_db(weights.min()):
        yield note("uneven-noise", span_db=span_db)
    if not band.even and band.far_side_lobe > _NOTABLE_ALIAS:
        yield note("delay-aliases", power_db=power_to_db(band.far_side_lobe))


def _resolution(pursuit: Pursuit, waves: list[FittedPath]) -> Iterator[Diagnostic]:
    steering, background = pursuit.steering, pursuit.background
    parameters, to_ns = parameters_of([wave.path for wave in waves]), 1e9 * steering.band.cell_s
    flat = np.abs(parameters[0, 1:]) <= 3 * waves[0].errors[2:]
    if steering.has_broadside and flat[steering.free[1:]].all() and waves[0].path.blockage is None:
        yield note("broadside-path", delay_ns=waves[0].delay * to_ns)
    close = np.sum(steering.apart(parameters, parameters) < 0.6, axis=1)
    if close.max() > _MOST_IN_ONE_CELL:
        yield note("crowded-cell", count=close.max(), delay_ns=waves[close.argmax()].delay * to_ns)
    if raised_db := power_to_db(background.inflation):
        yield note("threshold-raised", raised_db=raised_db)
    if background.closest:
        yield note("paths-kept-apart", apart_ns=background.closest * to_ns)
    elif background.model_error.total > _NOTABLE_MODEL_ERROR:
        yield note("model-error", error_db=power_to_db(background.model_error.total))
