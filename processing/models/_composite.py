"""Making clusters add up to a model's composite loss and spreads.

Papers give composite and cluster statistics but not the link between them, such as strong clusters
sharing a direction. So each channel's clusters are drawn first, and their shadowing then changes by
the least amount that meets the composite parameters drawn for that channel.
"""

from typing import NamedTuple

import numpy as np

from chansounder._internal import FloatArray, power_to_db, wrap_angle
from chansounder.processing.models._laws import CompositeLaw
from chansounder.processing.models._sampling import from_normal

# Only a bound on time: the steps end once the cost stands still.
_ROUNDS = 40
# In sigmas of shadowing. The parameters are far from linear over more.
_LONGEST_STEP = 1.0
# No draw of shadowing goes further.
_MOST_SIGMAS = 5.0
# A miss of this share of a parameter's own scatter costs as much as one sigma of shadowing.
_TOLERANCE = 0.1
_LEAST_TOLERANCE_DB = 0.02
_SMALLEST_SPREAD = 1e-3


class Mixture(NamedTuple):
    """The clusters of one channel."""

    power_db: FloatArray
    sigma_db: FloatArray
    delay_ns: FloatArray
    azimuth_rad: FloatArray
    delay_spread_ns: FloatArray
    azimuth_spread_rad: FloatArray

    def parameters_db(self, change: FloatArray, circular: bool) -> FloatArray:
        """Loss, delay spread and azimuth spread, for each row of changes in sigmas."""
        level_db = self.power_db + change * self.sigma_db
        top_db = level_db.max(axis=1, keepdims=True)
        power = 10 ** ((level_db - top_db) / 10)
        total = power.sum(axis=1, keepdims=True)
        weights = power / total
        offsets = self.delay_ns - (weights @ self.delay_ns)[:, None]
        delay = np.sum(weights * (offsets**2 + self.delay_spread_ns**2), axis=1)
        phasor = weights @ np.exp(1j * self.azimuth_rad - self.azimuth_spread_rad**2 / 2)
        if circular:
            azimuth = -2 * np.log(np.maximum(np.abs(phasor), 1e-9))
        else:
            turns = wrap_angle(self.azimuth_rad - np.angle(phasor)[:, None])
            azimuth = np.sum(weights * (turns**2 + self.azimuth_spread_rad**2), axis=1)
        variances = np.maximum([delay, azimuth * (180 / np.pi) ** 2], _SMALLEST_SPREAD**2)
        return np.column_stack([-top_db - power_to_db(total), power_to_db(variances.T) / 2])


def _targets_db(law: CompositeLaw, distance_m: float, normal: FloatArray) -> FloatArray:
    """The three parameters, for each row of three standard normal numbers; NaN where free."""
    targets = np.full(normal.shape, np.nan)
    if law.loss is not None:
        targets[:, 0] = law.loss.mean_db(distance_m) + law.loss.sigma_db * normal[:, 0]
    for k, spread in ((1, law.delay_spread_ns), (2, law.azimuth_spread_deg)):
        if spread is not None:
            targets[:, k] = power_to_db(from_normal(spread, normal[:, k], _SMALLEST_SPREAD))
    return targets


def meet_composite(
    mixture: Mixture, law: CompositeLaw, distance_m: float, normal: FloatArray
) -> FloatArray:
    """Each cluster's change of power in decibels, by damped Gauss-Newton steps."""
    below, target_db, above = _targets_db(
        law, distance_m, np.array([-np.ones(3), normal, np.ones(3)])
    )
    tolerance_db = np.fmax(_TOLERANCE * (above - below) / 2, _LEAST_TOLERANCE_DB)
    wanted, count = np.isfinite(target_db), len(mixture.power_db)
    change = best = np.zeros(count)
    perturbations = np.vstack([np.zeros(count), 1e-4 * np.eye(count)])
    least_cost, trust_radius, step = np.inf, _LONGEST_STEP, np.zeros(count)
    for _ in range(_ROUNDS):
        drawn_db = mixture.parameters_db(
            change + perturbations, law.azimuth_spread_form == "circular"
        )
        residuals = ((drawn_db - target_db) / tolerance_db)[:, wanted]
        cost = change @ change + residuals[0] @ residuals[0]
        if abs(cost - least_cost) < 1e-2:
            break
        if cost < least_cost:
            least_cost, best, trust_radius = cost, change, min(2 * trust_radius, _LONGEST_STEP)
            jacobian = (residuals[1:] - residuals[0]) / 1e-4
            multipliers = np.linalg.solve(
                jacobian.T @ jacobian + np.eye(wanted.sum()), change @ jacobian - residuals[0]
            )
            step = np.clip(jacobian @ multipliers, -_MOST_SIGMAS, _MOST_SIGMAS) - change
        else:
            trust_radius = min(trust_radius, np.abs(step).max()) / 4
        change = best + step * min(1, trust_radius / max(np.abs(step).max(), 1e-12))
    return best * mixture.sigma_db
