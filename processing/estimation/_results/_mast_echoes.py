"""The copies that a mast makes of every path, where a stage carries it along with the antenna.

It never turns, so a path shows no ripple by which to place it. Each only has a weak echo, a little
later and from a source that seems moved by the mast's offset.
"""

from dataclasses import replace

import numpy as np

from chansounder import Diagnostic
from chansounder._internal import power_to_db
from chansounder.processing.estimation._engine._conclude import FittedPath
from chansounder.processing.estimation._model._steering import CURVATURE, parameters_of
from chansounder.processing.estimation._pursuit import Pursuit
from chansounder.processing.estimation._rig._judge import Forecast
from chansounder.processing.estimation._rig._mast import FURTHEST_M, STRONGEST
from chansounder.processing.estimation._spaces._layout import LayoutSpace

_REFERENCES = 10
# Fitted this close to a strong path, an echo strays by this share of a cell or a beam, and by this
# factor in power.
_STRAY, _POWER_STRAY = 0.4, 10.0


def without_mast_echoes(
    pursuit: Pursuit, fits: list[FittedPath]
) -> tuple[list[FittedPath], list[Diagnostic]]:
    """The paths that are no such copies, if the strongest foretell the size of each other's."""
    steering = pursuit.residual.steering
    if not isinstance(steering, LayoutSpace) or pursuit.goal.exact or len(fits) < 4:
        return fits, []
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
        return fits, []
    sources, shown = np.compress(shown > 0, sources).tolist(), shown[shown > 0, None] + 0j
    others = np.array([np.median(np.delete(shown.real, at)) for at in range(len(shown))])
    variance = np.array([[fits[row].errors[0] ** 2] for row in sources])
    if not Forecast(shown, others[:, None] + 0j, variance).is_borne_out:
        return fits, []
    usual = float(np.median(others))
    copies &= shares < _POWER_STRAY * usual**2
    # A copy that could not be told from its path has moved that path's magnitude and delay.
    doubt = usual * np.array([0.7, 0.25, 0, 0, 0])
    waves = [
        replace(fit, errors=np.hypot(fit.errors, doubt * (not copies[row].any())))
        for row, fit in enumerate(fits)
        if not copies[:, row].any()
    ]
    level_db = float(power_to_db(usual**2))
    text = (
        "Something that travels with the antenna, such as its mast, repeats every path "
        f"{-level_db:.0f} dB weaker. Its copies are not listed."
    )
    return waves, [Diagnostic("mast", text, power_db=level_db)]
