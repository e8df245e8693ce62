"""FittedPath the paths in a scan: their delays, directions and complex amplitudes."""

from typing import TYPE_CHECKING

from chansounder._internal import lazy_exports
from chansounder.processing.estimation._result import (
    DenseMultipath,
    DiffuseTail,
    Echo,
    Estimate,
    PowerBudget,
)
from chansounder.processing.estimation._settings import EstimatorSettings

if TYPE_CHECKING:
    from chansounder.processing.estimation._estimate import estimate_paths
    from chansounder.processing.estimation._omnidirectional import omnidirectional_profile

__getattr__, __dir__ = lazy_exports(
    __name__, {"estimate_paths": "._estimate", "omnidirectional_profile": "._omnidirectional"}
)

__all__ = [
    "DenseMultipath",
    "DiffuseTail",
    "Echo",
    "Estimate",
    "EstimatorSettings",
    "PowerBudget",
    "estimate_paths",
    "omnidirectional_profile",
]
