"""The circular array's maximum-likelihood estimator."""

import numpy as np
from threadpoolctl import threadpool_limits

from chansounder._units import power_to_db
from chansounder.processing.estimation._result import Estimate
from chansounder.processing.estimation._settings import EstimatorSettings
from chansounder.processing.estimation._uca._problem import pose_problem
from chansounder.processing.estimation._uca._pursuit import Limits, Pursuit
from chansounder.processing.estimation._uca._residual import Residual
from chansounder.processing.estimation._uca._table import path_table, settle
from chansounder.storage import Scan


def estimate_uca(scan: Scan, settings: EstimatorSettings) -> Estimate:
    """The paths in a calibrated scan of a circular array."""
    with threadpool_limits(1):
        problem = pose_problem(scan)
        residual = Residual(problem.array, problem.data)
        limits = Limits(
            np.cos(settings.max_elevation_rad),
            1.0,
            min(scan.geometry.radius_m / settings.min_distance_m, 0.7),
            10 ** (-(settings.dynamic_range_db or 60) / 10),
            settings.max_paths,
        )
        pursuit = Pursuit(residual, limits)
        pursuit.run()
        errors = settle(residual, pursuit.background)
        left = float(np.mean(np.abs(residual.samples) ** 2))
        return Estimate(
            paths=path_table(problem, list(errors), list(errors.values()), scan.geometry.radius_m),
            method="uca",
            noise_db=float(
                power_to_db(pursuit.background.noise * problem.array.points * problem.unit**2)
            ),
            explained=max(1 - left, 0.0) if errors else 0.0,
            residual=problem.in_scan_order(residual.samples),
        )
