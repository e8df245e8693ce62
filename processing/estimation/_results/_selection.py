"""Which of the fitted waves are paths: not what comes too early, nor a copy of another."""

from dataclasses import replace
from itertools import compress

import numpy as np
from scipy import ndimage

from chansounder._internal import FloatArray, power_to_db
from chansounder.processing.estimation._engine._conclude import FittedPath
from chansounder.processing.estimation._engine._model_error import RESPONSE_CELLS, SIDE_LOBE
from chansounder.processing.estimation._model._path import CURVATURE, energies_of, parameters_of
from chansounder.processing.estimation._notes import note
from chansounder.processing.estimation._pursuit import Pursuit
from chansounder.processing.estimation._rig._judge import Forecast
from chansounder.processing.estimation._rig._mast import FURTHEST_M, STRONGEST
from chansounder.processing.estimation._rig._response import SAME_BEAM
from chansounder.processing.estimation._spaces._layout import LayoutSpace
from chansounder.processing.estimation._survey import SURVEY_ERROR_M
from chansounder.processing.estimation._sweeps import far_end_is_ports

# The last part of the range, which counts as lying just before zero when it stands apart. Crosstalk
# has no direction, so where directions are known a path there is more likely a late one.
_BEFORE_ZERO, _BEFORE_ZERO_WITH_DIRECTION = 0.1, 0.02
# Standing apart takes a silence of this share of the range, which no one channel has.
_LEAST_GAP = 0.25
# An arrival this far below the strongest is no evidence of when the channel begins.
_WEAK = 10 ** (-15 / 10)
_REFERENCES = 10
# Fitted this close to a strong path, an echo strays by this share of a cell or a beam, and by this
# factor in power.
_STRAY, _POWER_STRAY = 0.4, 10.0


def order_arrivals(
    pursuit: Pursuit, fits: list[FittedPath]
) -> tuple[list[FittedPath], list[FittedPath]]:
    """The paths, with the delays to report; and the weak arrivals before the channel can begin."""
    if not fits:
        return [], []
    steering = pursuit.steering
    band, energy = steering.band, np.array([fit.path.energy for fit in fits])
    # A path at zero delay may be estimated just below it, and must not jump to the alias limit.
    slack = np.clip([5 * fit.errors[1] for fit in fits], 0.05, 0.5)
    delays = band.wrapped(np.array([fit.path.delay for fit in fits]) + slack) - slack
    if band.even:
        delays = _unwrapped(pursuit, delays, energy)
    weak, straight = energy < _WEAK * energy.max(), 0.0
    if (distance_m := pursuit.scan.position.distance_m) is not None:
        straight = (distance_m - SURVEY_ERROR_M) / band.cell_m
    early = weak & (delays < min(straight, delays[~weak].min()) - 1)
    gate, leakage = pursuit.leakage, pursuit.measurement.leakage
    if gate is not None and leakage is not None:
        # Ahead of the channel, what hides under the leakage is that leakage changing a little.
        leaked = ndimage.maximum_filter1d(gate.power(leakage), int(4 * band.per_cell), mode="wrap")
        under = leaked[[band.sample(at) for at in delays]] * steering.rows > 10 * energy
        early |= weak & under & (delays < delays[~weak].min() - 2)
    timed = [replace(fit, delay=float(at)) for fit, at in zip(fits, delays, strict=True)]
    return list(compress(timed, ~early)), list(compress(timed, early))


def _unwrapped(pursuit: Pursuit, delays: FloatArray, energy: FloatArray) -> FloatArray:
    steering, background = pursuit.sweeps.steering, pursuit.background
    band = steering.band
    period, strongest = band.period, delays[energy.argmax()]
    share = _BEFORE_ZERO_WITH_DIRECTION if steering.ends else _BEFORE_ZERO
    if strongest > (1 - _BEFORE_ZERO) * period:
        share = _BEFORE_ZERO
    last = delays > period * (1 - share)
    # A tail's own peaks fill the gap, but only grow weaker.
    rivals = ~last
    if not steering.ends and background.dense.max() > background.noise:
        rivals &= energy > energy[last].max(initial=0) / 2
    if last.any() and delays[last].min() - delays[rivals].max(initial=0) > _LEAST_GAP * period:
        return delays - period * last
    # A tail that outlasts the range comes round again, and dies away before the first arrival.
    floor = ndimage.uniform_filter1d(background.floor, len(background.floor) // 16 + 1, mode="wrap")
    quietest = band.delays[floor.argmin()]
    if quietest < strongest and floor[-len(floor) // 16] > 2 * floor.min():
        return delays + period * ((delays < quietest) & (energy < _WEAK * energy.max()))
    return delays


def without_mast_echoes(pursuit: Pursuit, fits: list[FittedPath]) -> list[FittedPath]:
    """Without the copies that a mast makes, where a stage carries it along with the antenna.

    It never turns, so a path shows no ripple by which to place it. Each only has a weak echo, a
    little later and from a source that seems moved. The strongest must foretell each other's.
    """
    steering = pursuit.steering
    if not isinstance(steering, LayoutSpace) or pursuit.goal.exact or len(fits) < 4:
        return fits
    parameters = parameters_of([fit.path for fit in fits])
    power = np.array([fit.power for fit in fits])
    shares, later = power / power[:, None], steering.band.gap(parameters[:, 0], parameters[:, :1])
    parallax_rad = FURTHEST_M * np.maximum(parameters[:, [CURVATURE]], 0) / steering.ends[0].size_m
    reach = _STRAY + parallax_rad * np.linalg.norm(steering.phase_spread, 2) / np.sqrt(3)
    copies = (steering.separations(parameters, parameters)[1] < reach) & (shares < STRONGEST**2)
    copies &= (later > -_STRAY) & (later < 2 * FURTHEST_M / steering.band.cell_m + _STRAY)
    # The edges of a shadow have weak waves of their own.
    whole = [row for row in np.argsort(-power) if fits[row].path.blockage is None]
    sources = [row for row in whole if not copies[:, row].any()][:_REFERENCES]
    shown = np.sqrt(np.max(shares[sources] * copies[sources], axis=1, initial=0))
    # The others' copies may lie too close to be told from them.
    if np.count_nonzero(shown) < 3:
        return fits
    sources, shown = np.compress(shown > 0, sources).tolist(), shown[shown > 0, None] + 0j
    others = np.array([np.median(np.delete(shown.real, at)) for at in range(len(shown))])
    variance = np.array([[fits[row].errors[0] ** 2] for row in sources])
    if not Forecast(shown, others[:, None] + 0j, variance).is_borne_out:
        return fits
    usual = float(np.median(others))
    copies &= shares < _POWER_STRAY * usual**2
    # A copy that could not be told from its path has moved that path's magnitude and delay.
    doubt = usual * np.array([0.7, 0.25, 0, 0, 0])
    pursuit.notes.append(note("mast", power_db=power_to_db(usual**2)))
    return [
        replace(fit, errors=np.hypot(fit.errors, doubt * (not copies[row].any())))
        for row, fit in enumerate(fits)
        if not copies[:, row].any()
    ]


def without_port_delays(pursuit: Pursuit, fits: list[FittedPath]) -> list[FittedPath]:
    """Far elements that count as ports each delay a path a little, which weak neighbours mimic."""
    aperture, steering = pursuit.scan.aperture, pursuit.steering
    if not (fits and far_end_is_ports(aperture)):
        return fits
    # A ray this many cells off leaves pi^2 / 3 times their square. The fit may refer to any port.
    off = np.linalg.norm(np.ptp(aperture.far.position_m, axis=0)) / steering.band.cell_m
    paths = [fit.path for fit in fits]
    cells, beams, _ = steering.separations(parameters_of(paths), parameters_of(paths))
    weak = energies_of(paths) < min(np.pi**2 / 3 * off**2, SIDE_LOBE) * energies_of(paths)[:, None]
    mimicked = np.any(weak & (cells < RESPONSE_CELLS) & (beams < SAME_BEAM), axis=0)
    return list(compress(fits, ~mimicked))
