"""The circular array's maximum-likelihood estimator."""

import numpy as np

from chansounder._units import power_to_db
from chansounder.processing.estimation._result import Estimate, explained_share
from chansounder.processing.estimation._settings import USUAL_RANGE_DB, EstimatorSettings
from chansounder.processing.estimation._uca._compile import one_blas_thread
from chansounder.processing.estimation._uca._problem import pose_problem
from chansounder.processing.estimation._uca._pursuit import Limits, Pursuit
from chansounder.processing.estimation._uca._residual import Residual
from chansounder.processing.estimation._uca._table import path_table, settle
from chansounder.storage import Scan


def estimate_uca(scan: Scan, settings: EstimatorSettings) -> Estimate:
    """The paths in a calibrated scan of a circular array."""
    with one_blas_thread():
        problem = pose_problem(scan, settings)
        residual = Residual(problem.array, problem.data)
        limits = Limits(
            problem.layers,
            10 ** (-(settings.dynamic_range_db or USUAL_RANGE_DB) / 10),
            settings.max_paths,
        )
        pursuit = Pursuit(residual, limits)
        pursuit.run()
        errors = settle(residual, pursuit.background)
        left = problem.in_scan_order(residual.samples)
        global LAST; LAST = pursuit
        return Estimate(
            paths=path_table(problem, list(errors), list(errors.values()), scan.geometry.radius_m),
            method="uca",
            noise_db=float(
                power_to_db(pursuit.background.noise * problem.array.points * problem.unit**2)
            ),
            explained=explained_share(scan.s21, left) if errors else 0.0,
            residual=left,
        )
