"""The copies that a mast makes of every path, where a stage carries it along with the antenna.

It never turns, so a path shows no ripple by which to place it. Each only has a weak companion, a
little later and from a source that seems moved by the mast's offset.
"""

from dataclasses import replace

import numpy as np

from chansounder import SPEED_OF_LIGHT
from chansounder.processing.estimation._engine._conclude import FittedPath
from chansounder.processing.estimation._model._steering import CURVATURE, Steering, parameters_of
from chansounder.processing.estimation._rig._scatterer import FURTHEST_M, STRONGEST, WEAKEST

# A room gives a few paths such a neighbour by chance, but not half of the strongest ones.
_REFERENCES, _FEWEST_REFERENCES, _AGREEING = 10, 3, 0.5
# Fitted this close to a strong path, a companion strays by this share of a cell or a beam, and by
# this factor in power.
_STRAY, _POWER_STRAY = 0.4, 10.0


def without_companions(
    steering: Steering, findings: list[FittedPath]
) -> tuple[list[FittedPath], float]:
    """The findings that are no such copies, and the usual copy's share of its path's power."""
    if steering.frame is None or len(findings) < 2 * _FEWEST_REFERENCES:
        return findings, 0.0
    parameters = parameters_of([finding.path for finding in findings])
    power = np.array([finding.power for finding in findings])
    shares = power / power[:, None]
    later = steering.band.gap(parameters[:, 0], parameters[:, :1])
    longest = 2 * FURTHEST_M / (SPEED_OF_LIGHT * steering.band.cell_s)
    parallax_rad = FURTHEST_M * np.maximum(parameters[:, [CURVATURE]], 0) / steering.ends[0].size_m
    reach = _STRAY + parallax_rad * np.linalg.norm(steering.phase_spread, 2) / np.sqrt(3)
    copies = (steering.separations(parameters, parameters)[1] < reach) & (shares < STRONGEST**2)
    copies &= (shares > WEAKEST**2) & (later > -_STRAY) & (later < longest + _STRAY)
    dominants = [row for row in np.argsort(-power) if not copies[:, row].any()][:_REFERENCES]
    shown = np.max(shares[dominants] * copies[dominants], axis=1)
    if np.count_nonzero(shown) < max(_FEWEST_REFERENCES, _AGREEING * len(dominants)):
        return findings, 0.0
    usual = float(np.median(shown[shown > 0]))
    copies &= shares < _POWER_STRAY * usual
    # A copy that could not be told from its path has moved that path's magnitude and delay.
    doubt = np.sqrt(usual) * np.array([0.7, 0.25, 0, 0, 0])
    return [
        replace(finding, errors=np.hypot(finding.errors, doubt * (not copies[row].any())))
        for row, finding in enumerate(findings)
        if not copies[:, row].any()
    ], usual
