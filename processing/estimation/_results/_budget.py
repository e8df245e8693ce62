"""Accounting for what the paths leave: leakage, dense multipath, noise, and what is unexplained."""

import numpy as np
from scipy import ndimage, special

from chansounder import PathTable
from chansounder._internal import ComplexArray, FloatArray, power_to_db
from chansounder.processing.estimation._engine._conclude import FittedPath
from chansounder.processing.estimation._model._band import FitBand
from chansounder.processing.estimation._model._residual import read_grid
from chansounder.processing.estimation._model._steering import energy_of
from chansounder.processing.estimation._problem import Problem
from chansounder.processing.estimation._pursuit import Pursuit
from chansounder.processing.estimation._result import (
    DenseMultipath,
    DiffuseTail,
    Echo,
    Estimate,
    PowerBudget,
)
from chansounder.processing.estimation._results._tail import fit_tail
from chansounder.processing.spectra._delay import DelayTransform, noise_floor_db

# These give the noise to 0.02 dB.
_MOST_SAMPLES = 200_000
# Bins of 10 deg and 4 cells average some tens of beams each. More sharpening only amplifies their
# noise.
_AZIMUTH_BINS, _CELLS_PER_BIN, _MOST_BEAMS, _SHARPENINGS = 36, 4, 400, 30
# A circle's probes take these in turn, to cover the elevations of a room's dense field.
_ELEVATIONS_RAD = np.radians([0, 22, 12, 30, 6, 17, 36])
# A response's peak this many cells from its main one, and this strong, is named as an echo.
_ECHO_CELLS, _WEAKEST_ECHO = 5, 10 ** (-35 / 10)
# This far before that peak, or around an alias of it, a peak is part of its own shape.
_SKIRT_CELLS = 18


def account_for_residual(
    problem: Problem,
    pursuit: Pursuit,
    early: list[FittedPath],
    paths: PathTable,
    left: ComplexArray,
) -> Estimate:
    """The estimate without its method and notes. `left` is the scan minus the paths."""
    rig, sweeps, steering = pursuit.rig, problem.sweeps, pursuit.residual.steering
    peaks, dense = _split_residual(pursuit)
    # A path of unit power puts this into the mean sweep.
    gain = steering.usual_energy / steering.rows / sweeps.unit**2
    noise, diffuse = _noise_and_tail(problem, pursuit, bool(dense.any()), gain)
    static = None
    if rig.static is not None and rig.static.response.any():
        static = rig.static.response * rig.response * sweeps.unit
    used = sweeps.member >= 0
    total = energy_of(problem.scan.s21 if used.all() else problem.scan.s21[used]) or 1.0
    scale = len(rig.response) * sweeps.unit**2 / total
    leaked = sum(finding.path.energy for finding in early) * scale
    leaked = min(leaked + (0.0 if static is None else used.sum() * energy_of(static) / total), 1.0)
    rest = (rig.left(pursuit.residual) + sweeps.scatter * (used.sum() - steering.rows)) * scale
    if pursuit.background.closest:
        # Paths that were fitted under a window have their share of the power under that window.
        parts = (np.sum(np.abs(part[used]) ** 2, axis=0) for part in (left, problem.scan.s21))
        rest = max(float(np.divide(*(part @ steering.band.hann for part in parts))) - leaked, 0.0)
    rest = min(rest, 1 - leaked) if len(paths) else 1 - leaked
    above = max(rest - noise * used.sum() * scale, 0.0) if peaks or dense.any() else 0.0
    smooth = above * dense.sum() / (peaks + dense.sum() or 1)
    budget = PowerBudget(
        *map(float, (1 - leaked - rest, smooth, leaked, rest - above, above - smooth))
    )
    dense *= smooth / ((dense.sum() or 1) * scale * steering.rows * gain)
    beam = steering.ends[0].beam if steering.ends else None
    shaped = np.any(rig.response != 1)
    return Estimate(
        paths=paths,
        method="",
        noise_db=float(power_to_db(noise * sweeps.unit**2)),
        explained=budget.paths,
        residual=left,
        diffuse=diffuse,
        budget=budget,
        dense=_dense_map(pursuit, dense) if dense.any() else None,
        static=static,
        response=rig.response if shaped else None,
        echoes=_echoes(steering.band, rig.response) if shaped else (),
        pattern=beam.as_pattern() if beam and beam.is_learned else None,
    )


def _noise_and_tail(
    problem: Problem, pursuit: Pursuit, is_dense: bool, gain: float
) -> tuple[float, DiffuseTail | None]:
    """The noise in one sample, from a windowed profile; and the dense power's exponential tail."""
    residual, band = pursuit.residual, pursuit.residual.steering.band
    some = residual.samples[:: -(-residual.samples.size // _MOST_SAMPLES)]
    transform = DelayTransform(problem.scan.frequency_hz, "hann", 1)
    profile, step_s = transform.with_profile(some, 0)[1], float(transform.delay_s[1])
    noise = 10 ** (noise_floor_db(profile, len(some)) / 10)
    # Fitting a path to few sweeps, or to each alone, also removes the dense power under it.
    clear = np.ones(len(profile), bool)
    for path in residual.paths if residual.steering.rows < 16 * residual.steering.columns else []:
        clear &= np.abs(band.gap(transform.delay_s / band.cell_s, path.delay)) > 1.5
    tail = fit_tail(profile, clear, noise, len(some)) if is_dense and noise > 1e-200 else None
    # The noise is white before the response is divided out.
    noise = (noise if tail is None else tail.noise) / energy_of(
        transform.weights / pursuit.rig.response
    )
    if tail is None:
        return noise, None
    power = tail.height * tail.decay / (len(profile) * np.sum(transform.weights**2) * gain)
    return noise, DiffuseTail(tail.onset * step_s, tail.decay * step_s, float(power_to_db(power)))


def _split_residual(pursuit: Pursuit) -> tuple[float, FloatArray]:
    """The energy in the residual's peaks, and in its smooth part at each sample of the grid."""
    background, steering = pursuit.background, pursuit.residual.steering
    profile, floor = background.survey.profile, background.floor
    looks = max(steering.rows / max(background.survey.dense_gain, 4 if steering.ends else 1), 1)
    peak = profile > floor * max(special.gammainccinv(looks, 1e-4) / looks, 3)
    smooth = np.where(peak, floor, profile) - background.noise
    width = int(16 * steering.band.per_cell)
    smooth = ndimage.uniform_filter1d(smooth, width, mode="wrap").clip(0) * (background.dense > 0)
    scale = steering.rows / steering.band.per_cell
    stands_out = (
        smooth.sum() * scale > 10 * background.least and smooth.max() > 0.1 * background.noise
    )
    return float(np.sum((profile - floor)[peak])) * scale, smooth * scale * stands_out


def _dense_map(pursuit: Pursuit, power: FloatArray) -> DenseMultipath:
    """Bin the dense power at each delay, and share it out as the beams see it."""
    steering, noise = pursuit.residual.steering, pursuit.background.noise
    band = steering.band
    bins = (band.delays % band.period // _CELLS_PER_BIN).astype(int)
    by_delay = np.bincount(bins, power).astype(float)
    delay_s = (np.arange(len(by_delay)) + 0.5) * _CELLS_PER_BIN * band.cell_s
    if not steering.ends or (steering.frame and not steering.frame.layout.tells_azimuth):
        return DenseMultipath(delay_s, np.full(1, np.nan), by_delay[None])
    probes = steering.boresights[:: -(-len(steering.boresights) // _MOST_BEAMS)].copy()
    if steering.is_circle:
        probes[:, 2] = np.resize(np.cos(_ELEVATIONS_RAD), len(probes))
    filters = steering.vectors(probes).weights.conj().astype(np.complex64)
    filters /= np.linalg.norm(filters, axis=1, keepdims=True) + 1e-30
    filled = np.flatnonzero(by_delay > 1e-3 * by_delay.max())
    delays = (filled[:, None] * _CELLS_PER_BIN + np.arange(_CELLS_PER_BIN) + 0.5).reshape(-1, 1)
    delays = delays + np.zeros(steering.rows) - steering.radius * (not steering.by_phase)
    outputs = read_grid(band, pursuit.residual.grid, delays)[:, 0].astype(np.complex64)
    beams = (np.abs(filters @ outputs.T) ** 2).reshape(len(probes), len(filled), -1).mean(axis=2)
    azimuth = probes[:, 1] if steering.frame is None else steering.frame.angles(probes[:, 1:3])[0]
    sectors = np.round(azimuth * _AZIMUTH_BINS / (2 * np.pi)).astype(int) % _AZIMUTH_BINS
    member = (sectors == np.arange(_AZIMUTH_BINS)[:, None]).astype(np.float32)
    seen, blur = (
        np.maximum(member @ (beams - noise), 1e-30),
        np.abs(filters @ filters.conj().T) ** 2,
    )
    blur, shares = member @ blur @ member.T + 1e-30, np.ones((_AZIMUTH_BINS, len(by_delay)))
    # Richardson and Lucy's iteration takes out the beams' side lobes.
    for _ in range(_SHARPENINGS):
        shares[:, filled] *= blur @ (seen / (blur @ shares[:, filled])) / blur.sum(axis=1)[:, None]
    shares *= member.sum(axis=1, keepdims=True)
    azimuth_rad = np.linspace(0, 2 * np.pi, _AZIMUTH_BINS, endpoint=False)
    return DenseMultipath(delay_s, azimuth_rad, by_delay * shares / shares.sum(axis=0))


def _echoes(band: FitBand, response: ComplexArray) -> tuple[Echo, ...]:
    """The distinct peaks of the shared response, after its main one."""
    power = np.abs(band.fourier.to_delay(response[None], band.hann)[0]) ** 2
    width = int(2 * _ECHO_CELLS * band.per_cell) | 1
    peaks = power == ndimage.maximum_filter1d(power, width, mode="wrap")
    later = band.gap(band.delays, 0.0)
    peaks &= (power > _WEAKEST_ECHO * power.max()) & (
        (later > _ECHO_CELLS) | (later < -_SKIRT_CELLS)
    )
    echoes = []
    for delay in band.delays[peaks][np.argsort(-power[peaks])]:
        if band.repeats_near(delay, _SKIRT_CELLS):
            continue
        trials = delay + np.linspace(-0.5, 0.5, 21)
        levels = np.abs(band.phasors(-trials) @ (response * band.hann)) ** 2
        level_db = float(power_to_db(levels.max() / power.max()))
        echoes.append(Echo(float(trials[levels.argmax()] * band.cell_s), level_db))
    return tuple(echoes)
