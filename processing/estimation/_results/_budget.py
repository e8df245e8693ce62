"""Accounting for what the paths leave: leakage, dense multipath, noise, and what is unexplained."""

import numpy as np
from scipy import ndimage, special

from chansounder import PathTable
from chansounder._internal import ComplexArray, FloatArray, direction_angles, power_to_db
from chansounder.processing.estimation._engine._conclude import FittedPath
from chansounder.processing.estimation._model._path import energy_of
from chansounder.processing.estimation._model._residual import read_grid
from chansounder.processing.estimation._pursuit import Pursuit
from chansounder.processing.estimation._result import (
    DenseMultipath,
    DiffuseTail,
    Estimate,
    PowerBudget,
)
from chansounder.processing.estimation._results._rig_notes import echoes_of
from chansounder.processing.estimation._results._tail import fit_tail
from chansounder.processing.estimation._rig._rig import NOTABLE_OFFSET_M, Rig
from chansounder.processing.estimation._spaces._circle import CircleSpace
from chansounder.processing.estimation._spaces._horn import HornSpace
from chansounder.processing.spectra._delay import DelayTransform, noise_floor_db

# These give the noise to 0.02 dB.
_MOST_SAMPLES = 200_000
# Bins of 10 deg and 4 cells average some tens of beams each. More sharpening only amplifies their
# noise.
_AZIMUTH_BINS, _CELLS_PER_BIN, _MOST_BEAMS, _SHARPENINGS = 36, 4, 400, 30
# A circle's probes take these in turn, to cover the elevations of a room's dense field.
_ELEVATIONS_RAD = np.radians([0, 22, 12, 30, 6, 17, 36])


def account_for_residual(
    pursuit: Pursuit, rig: Rig, early: list[FittedPath], paths: PathTable, left: ComplexArray
) -> Estimate:
    """The estimate without its notes. `left` is the scan minus the paths."""
    problem, measurement, steering = pursuit.problem, pursuit.measurement, pursuit.steering
    sweeps, s21, used = problem.sweeps, problem.scan.s21, problem.sweeps.member >= 0
    peaks, dense = _split_residual(pursuit)
    # A path of unit power puts this into the mean sweep.
    gain = steering.usual_energy / steering.rows / sweeps.unit**2 / problem.power_scale
    noise, diffuse = _noise_and_tail(pursuit, bool(dense.any()), gain)
    static, leaked = None, sum(fit.path.energy for fit in early)
    if measurement.leakage is not None:
        port = steering.port[sweeps.member]
        static = measurement.leakage[port if port.any() else 0] * sweeps.unit
        leaked += np.mean(np.abs(measurement.leakage) ** 2, axis=1)[port[used]].sum()
    total = energy_of(s21 if used.all() else s21[used]) or 1.0
    scale = s21.shape[1] * sweeps.unit**2 / total
    leaked = min(leaked * scale, 1.0)
    rest = energy_of(measurement.as_measured(pursuit.residual.samples)) / s21.shape[1]
    rest = (rest + sweeps.scatter * (used.sum() - steering.rows)) * scale
    if pursuit.background.closest:
        # Paths that were fitted under a window have their share of the power under that window.
        parts = (np.sum(np.abs(part[used]) ** 2, axis=0) for part in (left, s21))
        rest = max(float(np.divide(*(part @ steering.band.hann for part in parts))) - leaked, 0.0)
    rest = min(rest, 1 - leaked) if len(paths) else 1 - leaked
    above = rest - noise * used.sum() * scale
    if uneven := problem.weights.min() < 1:
        above = (peaks + dense.sum()) * scale / steering.band.blur
    above = np.clip(above, 0, rest) if peaks or dense.any() else 0.0
    smooth = above * dense.sum() / (peaks + dense.sum() or 1)
    shares = 1 - leaked - rest, smooth, leaked, rest - above, max(above - smooth, 0)
    dense *= smooth / ((dense.sum() or 1) * scale * steering.rows * gain)
    antenna = pursuit.rig.antennas[0]
    learned = steering.ends and (antenna.is_reshaped or antenna.stretch != 1)
    return Estimate(
        paths=paths,
        method="noncoherent" if pursuit.goal.free_phases else steering.method,
        noise_db=float(power_to_db(noise * sweeps.unit**2)),
        residual=left,
        diffuse=diffuse,
        radius_m=_fitted_radius_m(pursuit),
        budget=PowerBudget(*map(float, shares)),
        dense=_dense_map(pursuit, dense) if dense.any() else None,
        static=static,
        response=rig.response,
        echoes=echoes_of(steering.band, rig.response),
        pattern=steering.ends[0].beam.as_pattern() if learned else None,
        rig=rig,
        weights=problem.weights if uneven else None,
    )


def _fitted_radius_m(pursuit: Pursuit) -> float | None:
    steering, asked = pursuit.steering, pursuit.settings.refine_radius
    if isinstance(steering, CircleSpace):
        return pursuit.scan.geometry.radius_m if asked else pursuit.rig.radius_m
    # A flare curves the phase as an offset does, so a learned pattern has no one phase centre.
    antenna = pursuit.rig.antennas[0]
    moved = abs(antenna.ahead_m) > NOTABLE_OFFSET_M and not antenna.is_reshaped
    horn = isinstance(steering, HornSpace)
    return steering.ends[0].phase_centre_m if horn and (asked or moved) else None


def _noise_and_tail(
    pursuit: Pursuit, is_dense: bool, gain: float
) -> tuple[float, DiffuseTail | None]:
    """The noise in one sample, from a windowed profile; and the dense power's exponential tail."""
    problem, residual, band = pursuit.problem, pursuit.residual, pursuit.steering.band
    some = residual.samples[:: -(-residual.samples.size // _MOST_SAMPLES)]
    transform = DelayTransform(problem.scan.frequency_hz, "hann", 1, weights=problem.weights)
    profile, step_s = transform.with_profile(some, 0)[1], float(transform.delay_s[1])
    noise = 10 ** (noise_floor_db(profile, len(some)) / 10)
    # Fitting a path to few sweeps, or to each alone, also removes the dense power under it.
    clear = np.ones(len(profile), bool)
    for path in residual.paths if residual.steering.rows < 16 * residual.steering.columns else []:
        clear &= np.abs(band.gap(transform.delay_s / band.cell_s, path.delay)) > 1.5
    tail = fit_tail(profile, clear, noise, len(some)) if is_dense and noise > 1e-200 else None
    # The noise is white before the response is divided out, but for the frequencies' weights.
    whitened = transform.weights / (pursuit.measurement.response * np.sqrt(problem.weights))
    if tail is None:
        return noise / energy_of(whitened), None
    onset, decay, height, floor = tail.tolist()
    power = noise * height * decay / (len(profile) * np.sum(transform.weights**2) * gain)
    diffuse = DiffuseTail(onset * step_s, decay * step_s, float(power_to_db(power)))
    return noise * floor / energy_of(whitened), diffuse


def _split_residual(pursuit: Pursuit) -> tuple[float, FloatArray]:
    """The energy in the residual's peaks, and in its smooth part at each sample of the grid."""
    background, steering = pursuit.background, pursuit.steering
    profile, floor = background.survey.profile, background.floor
    looks = max(steering.rows / max(background.survey.dense_gain, 4 if steering.ends else 1), 1)
    peak = profile > floor * max(special.gammainccinv(looks, 1e-4) / looks, 3)
    smooth = np.where(peak, floor, profile) - background.noise
    width = int(16 * steering.band.per_cell)
    smooth = ndimage.uniform_filter1d(smooth, width, mode="wrap").clip(0) * (background.dense > 0)
    scale = steering.rows / steering.band.per_cell
    stands_out = smooth.sum() * scale > 10 * background.least
    stands_out &= smooth.max() > 0.1 * background.noise
    return float(np.sum((profile - floor)[peak])) * scale, smooth * scale * stands_out


def _dense_map(pursuit: Pursuit, power: FloatArray) -> DenseMultipath:
    """Bin the dense power at each delay, and share it out as the beams see it."""
    steering, noise = pursuit.steering, pursuit.background.noise
    band = steering.band
    bins = (band.delays % band.period // _CELLS_PER_BIN).astype(int)
    by_delay = np.bincount(bins, power).astype(float)
    delay_s = (np.arange(len(by_delay)) + 0.5) * _CELLS_PER_BIN * band.cell_s
    aperture = pursuit.scan.aperture
    if not aperture.resolves_direction or (aperture.layout and not aperture.layout.tells_azimuth):
        return DenseMultipath(delay_s, np.full(1, np.nan), by_delay[None])
    (space, state, _), *far = steering.parts
    probes = space.probes[:: -(-len(space.probes) // _MOST_BEAMS)].copy()
    if isinstance(space, CircleSpace):
        probes[:, 2] = np.resize(np.cos(_ELEVATIONS_RAD), len(probes))
    filters = space.vectors(probes).weights.conj().astype(np.complex64)
    filters /= np.linalg.norm(filters, axis=1, keepdims=True) + 1e-30
    filled = np.flatnonzero(by_delay > 1e-3 * by_delay.max())
    delays = (filled[:, None] * _CELLS_PER_BIN + np.arange(_CELLS_PER_BIN) + 0.5).reshape(-1, 1)
    delays = delays + np.zeros(steering.rows) - (0 if space.skew else space.ahead)
    outputs = read_grid(band, pursuit.residual.grid, delays)[:, 0].astype(np.complex64)
    # Each port, in each state of the far end, is a scan of its own.
    scan_of = steering.port + sum(steering.ports * part.state for part in far)
    scans = [np.flatnonzero(scan_of == key) for key in np.unique(scan_of)]
    beams = sum(np.abs(filters[:, state[rows]] @ outputs[:, rows].T) ** 2 for rows in scans)
    beams = np.reshape(beams, (len(probes), len(filled), -1)).mean(axis=2) / len(scans)
    azimuth = direction_angles(space.towards(probes))[0]
    sectors = np.round(azimuth * _AZIMUTH_BINS / (2 * np.pi)).astype(int) % _AZIMUTH_BINS
    member = (sectors == np.arange(_AZIMUTH_BINS)[:, None]).astype(np.float32)
    seen = np.maximum(member @ (beams - noise), 1e-30)
    blur = member @ np.abs(filters @ filters.conj().T) ** 2 @ member.T + 1e-30
    shares = np.ones((_AZIMUTH_BINS, len(by_delay)))
    # Richardson and Lucy's iteration takes out the beams' side lobes.
    for _ in range(_SHARPENINGS):
        shares[:, filled] *= blur @ (seen / (blur @ shares[:, filled])) / blur.sum(axis=1)[:, None]
    shares *= member.sum(axis=1, keepdims=True)
    azimuth_rad = np.linspace(0, 2 * np.pi, _AZIMUTH_BINS, endpoint=False)
    return DenseMultipath(delay_s, azimuth_rad, by_delay * shares / shares.sum(axis=0))
