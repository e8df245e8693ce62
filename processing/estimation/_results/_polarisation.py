"""From each path's amplitudes in the ports to its polarisation matrix."""

from dataclasses import replace

import numpy as np

from chansounder import Aperture, PathTable
from chansounder._internal import POLARISATIONS, ComplexArray, End, FloatArray, IntArray, directions
from chansounder.processing.estimation._engine._conclude import FittedPath
from chansounder.processing.estimation._notes import note
from chansounder.processing.estimation._pursuit import Pursuit
from chansounder.processing.estimation._sweeps import ports_of

# Slants that differ by less than a few degrees tell nothing of a second polarisation.
_RANK = 0.05
# An entry is observed if the ports leave less than this share of it undetermined.
_UNDETERMINED = 0.01
# A cross-polar power within this many times its noise is not told from none.
_ABOVE_NOISE = 3.0


def with_matrices(paths: PathTable, fits: list[FittedPath], pursuit: Pursuit) -> PathTable:
    """`paths` have the mean power over the sweeps, and the first one's phase."""
    problem = pursuit.problem
    if not problem.scan.aperture.is_polarised:
        return paths
    fitted, sweep = np.unique(problem.sweeps.member, return_index=True)
    aperture = problem.scan.aperture[sweep[fitted >= 0]]
    pair = ports_of(replace(aperture, near=replace(aperture.near, resolves_by=None)))
    first = np.unique(pair, return_index=True)[1]
    seen = np.reshape([_in_each_pair(fit, first, pair) for fit in fits], (-1, len(first)))
    design: ComplexArray | FloatArray = aperture[first].projections
    observed = np.linalg.pinv(design, _RANK) @ design
    if any(end.antenna.is_polarised for end in aperture.ends):
        design = _with_patterns(paths, aperture, pair)
    solved = np.linalg.pinv(design @ observed, _RANK) @ (paths.amplitude[:, None] * seen)[..., None]
    known = observed.diagonal() > 1 - _UNDETERMINED
    paths = paths.scaled(np.sqrt(problem.power_scale))
    paths = paths.with_matrix(np.where(known, solved[..., 0], np.nan))
    if len(first) > 1 and not known.all():
        unknown = np.compress(~known, POLARISATIONS)
        pursuit.notes.append(note("polarisation-partial", unknown=unknown))
    floor = np.array([pursuit.background.level_near(fit.path) / fit.path.energy for fit in fits])
    cross = 10 ** (-np.asarray(paths.xpr_db) / 10)
    if count := np.sum(cross < _ABOVE_NOISE * floor * problem.power_scale):
        pursuit.notes.append(note("xpr-bounded", count=count))
    return paths


def _in_each_pair(fit: FittedPath, first: IntArray, pair: IntArray) -> ComplexArray:
    """Relative to the table's amplitude. Sweeps that share slants but no phase keep the first's."""
    amplitude = np.broadcast_to(fit.path.amplitude, pair.shape)
    power = np.abs(amplitude) ** 2
    sizes = np.sqrt(np.bincount(pair, power) / np.bincount(pair) / power.mean())
    return sizes * np.exp(1j * (np.angle(amplitude[first]) - np.angle(amplitude[0])))


def _with_patterns(paths: PathTable, aperture: Aperture, pair: IntArray) -> ComplexArray:
    """Paths by pairs by entries: what the fit, which knew only co-polar patterns, makes of each."""
    fields, fitted = [], np.ones((aperture.sweeps, len(paths)), complex)
    for end, prefix in ((aperture.near, ""), (aperture.far, "departure_")):
        if f"{prefix}azimuth_rad" not in paths.columns():
            end = replace(End.still(aperture.sweeps), slant_rad=end.slant_rad)
        fields.append(end.fields(*np.nan_to_num(directions(paths, prefix))))
        fitted *= end.pattern(*np.nan_to_num(directions(paths, prefix)))
    rx, tx = fields if aperture.scanned_end == "rx" else fields[::-1]
    weights = (pair == np.arange(pair.max() + 1)[:, None])[..., None] * fitted.conj()
    weights /= np.sum(np.abs(weights) ** 2, axis=1, keepdims=True) + 1e-30
    return np.einsum("krp,rpi,rpj->pkij", weights, rx, tx).reshape(len(paths), len(weights), 4)
