"""Why a scan may not be what it seems. A cause is named only where the scan shows its mark."""

from collections.abc import Iterator

import numpy as np

from chansounder import Diagnostic
from chansounder.processing.estimation._engine._conclude import FittedPath
from chansounder.processing.estimation._model._path import energy_of
from chansounder.processing.estimation._notes import note
from chansounder.processing.estimation._pursuit import Pursuit
from chansounder.processing.estimation._result import Estimate
from chansounder.processing.estimation._spaces._array import ArraySpace
from chansounder.processing.estimation._survey import SURVEY_ERROR_M

# This share of the channel's power changes a sum by 0.5 dB.
_NOTABLE_SHARE = 0.1
# Paths this far below the strongest are too weak to mix in a receiver, and are placed less well
# than their errors say.
_STRONG = 0.03
# The mixing products of a few strong paths, sought in some of the sweeps, must be this share of all
# else that those hold.
_MIXING_PATHS, _MIXING_REST, _MIXED_SHARE = 8, 24, 0.2
_MIXING_SWEEPS, _MIXING_POINTS = 16, 256


def likely_causes(
    pursuit: Pursuit, estimate: Estimate, waves: list[FittedPath], early: list[FittedPath]
) -> Iterator[Diagnostic]:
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
