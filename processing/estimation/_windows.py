"""A scan over time, window by window."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import astuple, replace

import numpy as np

from chansounder import Diagnostic, Geometry, InputError, PathTable
from chansounder._internal import ComplexArray, FloatArray, IntArray
from chansounder.processing.estimation._engine._blockage import review_blockage
from chansounder.processing.estimation._engine._conclude import FittedPath, conclude
from chansounder.processing.estimation._engine._fit import Fitter
from chansounder.processing.estimation._likelihood import search
from chansounder.processing.estimation._notes import note
from chansounder.processing.estimation._pursuit import Goal, Pursuit
from chansounder.processing.estimation._result import Estimate, PowerBudget
from chansounder.processing.estimation._results import estimate_of
from chansounder.processing.estimation._results._rig_notes import described
from chansounder.processing.estimation._rig._rig import Rig
from chansounder.processing.estimation._rounds import pursue
from chansounder.processing.estimation._settings import EstimatorSettings
from chansounder.processing.estimation._sweeps import Sweeps, ports_of
from chansounder.storage import Scan

# A walker's path keeps its Doppler shift about this long. Fewer sweeps resolve little, and more
# only cost time.
_WINDOW_S, _FEWEST, _MOST = 0.1, 16, 128
# One more than a path has unknowns in time: its phase, its rate and that rate's change.
_FEWEST_FOR_DOPPLER = 4
# A pause of so many intervals ends a window, as when a scan was resumed.
_PAUSE = 5
# What fewer than this share of the windows note is that moment's own, and no property of the scan.
_USUAL = 0.25
# A static part with less than this share of the residual raises no threshold by 1 dB.
_CLUTTERED = 0.2
# Sweeps that correlate this well show their phase. Its steps agree this well under a jitter of
# 25 deg RMS, which takes 1 dB from every path.
_ALIKE, _STEADY = 0.7, 0.56


def estimate_by_windows(
    scan: Scan, settings: EstimatorSettings, progress: Callable[[int], None]
) -> Estimate:
    """The paths of every window of a calibrated scan, each with its time and its Doppler shift."""
    time_s, port = scan.pointing.time_s, ports_of(scan.aperture)
    assert time_s is not None
    if not np.isfinite(time_s).all():
        raise InputError(f"{scan.title} has sweeps of unknown time. Give all.")
    usual = np.flatnonzero(port == np.bincount(port).argmax())
    moments_s, first = np.unique(time_s[usual], return_index=True)
    fewest = np.inf if _phase_jumps(scan.s21, usual[first]) else _FEWEST_FOR_DOPPLER
    windows = list(_windows(time_s, moments_s, settings.window_s))
    goal = Goal.of(settings, lambda _: None)
    # A few sweeps, by delay alone, show the rig and whether close paths can be trusted.
    few = scan.select(windows[0][: _FEWEST_FOR_DOPPLER * (port.max() + 1)])
    pilot = search(few, replace(settings, method="delay"), None, goal)
    rig, goal = described([pilot], [scan]), replace(goal, closest=pilot.goal.closest)
    energies = np.array([np.vdot(scan.s21[rows], scan.s21[rows]).real for rows in windows])
    if len(windows) > 1:
        clearest = rig.apply(scan.select(windows[energies.argmax()]))
        paths = _in_window(clearest, pilot, rig, goal, fewest).paths
        goal = replace(goal, known=_strongest_if_static(paths, clearest, pilot))
    estimates, residual, count = [], np.empty(scan.s21.shape, complex), 0
    for rows in windows:
        estimate = _in_window(rig.apply(scan.select(rows)), pilot, rig, goal, fewest)
        residual[rows] = estimate.residual
        estimates.append(replace(estimate, residual=residual[:0]))
        progress(count := count + len(estimate.paths))
    whole = _joined(estimates, energies + 1e-300)
    notes = _resolution(whole.paths, moments_s, len(windows), fewest)
    return replace(whole, residual=residual, notes=(*whole.notes, *notes))


def _phase_jumps(s21: ComplexArray, rows: IntArray) -> bool:
    """Whether each of these sweeps is much like the last, but turned by no steady angle."""
    sweeps = s21[rows[:_MOST]]
    if len(sweeps) < _FEWEST:
        return False
    sweeps = sweeps / (np.linalg.norm(sweeps, axis=1, keepdims=True) + 1e-300)
    turns = np.vecdot(sweeps[:-1], sweeps[1:])
    power = np.vdot(turns, turns).real
    steady = np.vdot(turns[:-1], turns[1:]).real
    return bool(power > _ALIKE**2 * len(turns) and steady < _STEADY * power)


def _windows(
    time_s: FloatArray, moments_s: FloatArray, window_s: float | None
) -> Iterator[IntArray]:
    """The rows of each. They do not overlap, and none spans a pause."""
    steps_s = np.diff(moments_s)
    step_s = float(np.median(steps_s)) if len(steps_s) else np.inf
    length = np.clip(_WINDOW_S / step_s, _FEWEST, _MOST)
    if window_s is not None:
        length = max(window_s / step_s, 1)
    runs = np.split(moments_s, 1 + np.flatnonzero(steps_s > _PAUSE * step_s))
    parts = [p for run in runs for p in np.array_split(run, max(round(len(run) / length), 1))]
    order = np.argsort(time_s, kind="stable")
    yield from np.split(order, np.searchsorted(time_s[order], [part[0] for part in parts[1:]]))


def _strongest_if_static(paths: PathTable, scan: Scan, pilot: Pursuit) -> FloatArray | None:
    """Its parameters. Other windows would else lose it when it fades to the dense multipath."""
    window_s = np.ptp(np.asarray(scan.pointing.time_s))
    if not len(paths) or paths.doppler_hz is None or abs(paths.doppler_hz[0]) * window_s > 0.1:
        return None
    return np.array([paths.delay_s[0] / pilot.sweeps.steering.band.cell_s, 0, 0])


def _in_window(scan: Scan, pilot: Pursuit, rig: Rig, goal: Goal, fewest: float) -> Estimate:
    """With fewer than the `fewest` moments, each sweep has amplitudes of its own."""
    time_s, fitted = np.asarray(scan.pointing.time_s), replace(scan, geometry=Geometry())
    if len(np.unique(time_s[ports_of(scan.aperture) == 0])) < fewest:
        fitted = replace(fitted, pointing=replace(scan.pointing, time_s=None))
        goal = replace(goal, known=None)
    every = np.ones(len(time_s), bool)
    sweeps = Sweeps.of(fitted, pilot.sweeps.steering.band, every)
    pursuit = Pursuit(replace(pilot.problem, scan=fitted, sweeps=sweeps, spoilt=~every), rig, goal)
    pursue([pursuit], ())
    _add_known(pursuit)
    estimate = estimate_of(pursuit, _with_movers(pursuit), rig)
    paths = estimate.paths.with_columns(time_s=(time_s.min() + time_s.max()) / 2)
    if paths.doppler_hz is not None:
        # Each frequency has its own moment, which made a shortening path look shorter.
        band = scan.frequency_band
        early_s = paths.doppler_hz * scan.geometry.sweep_s / band.bandwidth_hz
        paths = paths.scaled(np.exp(2j * np.pi * band.centre_hz * early_s))
        paths = paths.with_columns(delay_s=paths.delay_s + early_s)
    return replace(estimate, paths=paths)


def _add_known(pursuit: Pursuit) -> None:
    """Fit the path that is known from another window, unless the search has one near it."""
    residual, known = pursuit.residual, pursuit.goal.known
    if known is not None and not residual.near(known[0], 1):
        fit = Fitter(residual.steering, residual.reader(known[0]), 0.0).at([(known, None)])
        residual.replace([], fit.paths)
        pursuit.refine()
        review_blockage(residual, pursuit.background, residual.near(known[0], 1))


def _with_movers(pursuit: Pursuit) -> list[FittedPath]:
    """Conclude a search, with what moves under the dense multipath and the static paths' misfit.

    Both are the same in every sweep, so they hide nothing once their mean is taken out.
    """
    residual, measurement = pursuit.residual, pursuit.measurement
    steering, mean = residual.steering, measurement.mean_left(residual)
    static = measurement.static_energy(mean)
    if not steering.ends or static < _CLUTTERED * measurement.left(residual):
        return conclude(pursuit)
    pursuit.measurement = replace(measurement, leakage=mean)
    pursuit.refresh()
    pursue([pursuit], ())
    clear = pursuit.background
    fits = conclude(pursuit)
    pursuit.measurement = measurement
    pursuit.refresh()
    for at, fit in enumerate(fits):
        # A path that hardly moves is as uncertain as it was.
        cells = steering.separations(fit.path.parameters[None], np.zeros((1, 3)))[1].item()
        excess = pursuit.background.level_near(fit.path) / clear.level_at(fit.delay)
        fits[at] = replace(fit, errors=fit.errors * np.sqrt(max(excess, 1) if cells < 1 else 1))
    return fits


def _joined(estimates: list[Estimate], energies: FloatArray) -> Estimate:
    """All the paths, with the means of all else. The tail is that of the median window."""
    shares = np.average([astuple(each.budget) for each in estimates], axis=0, weights=energies)
    maps = [each.dense for each in estimates if each.dense is not None]
    tails = sorted((e.diffuse for e in estimates if e.diffuse), key=lambda tail: tail.power_db)
    often = Counter(own.code for each in estimates for own in each.notes)
    notes = {own.code: own for each in estimates for own in each.notes}
    power = np.sum([dense.power for dense in maps], axis=0) / len(estimates)
    return replace(
        estimates[0],
        paths=PathTable.concatenate(each.paths for each in estimates),
        method="doppler",
        noise_db=float(np.median([each.noise_db for each in estimates])),
        budget=PowerBudget(*shares.tolist()),
        dense=replace(maps[0], power=power) if maps else None,
        diffuse=tails[len(tails) // 2] if 2 * len(tails) >= len(estimates) else None,
        notes=tuple(own for code, own in notes.items() if often[code] >= _USUAL * len(estimates)),
    )


def _resolution(
    paths: PathTable, moments_s: FloatArray, windows: int, fewest: float
) -> Iterator[Diagnostic]:
    if np.isinf(fewest):
        text = (
            "The phase jumps at random from sweep to sweep, so no Doppler shift is given. Lock the "
            "oscillators, or sweep more often."
        )
        yield Diagnostic("free-phases", text, "warning")
        return
    if paths.doppler_hz is None:
        yield note("doppler-unresolved", fewest=_FEWEST_FOR_DOPPLER)
        return
    step_s = float(np.median(np.diff(moments_s)))
    window_s, limit_hz = step_s * len(moments_s) / windows, 1 / (2 * step_s)
    yield note("time-windows", windows=windows, window_s=window_s)
    fast = np.abs(paths.doppler_hz) > limit_hz
    # The sudden edge of a fade looks fast, in the one window that has it.
    if len(np.unique(np.compress(fast, np.asarray(paths.time_s)))) > _USUAL * windows:
        yield note("doppler-aliased", count=fast.sum(), limit_hz=limit_hz)
