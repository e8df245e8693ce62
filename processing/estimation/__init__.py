"""Finding the paths in a scan: their delays, directions and complex amplitudes."""

from typing import TYPE_CHECKING

from chansounder._lazy import lazy_exports
from chansounder.processing.estimation._result import DiffuseTail, Estimate
from chansounder.processing.estimation._settings import EstimatorSettings

if TYPE_CHECKING:
    from chansounder.processing.estimation._dispatch import estimate_paths
    from chansounder.processing.estimation._omnidirectional import omnidirectional_profile

__getattr__, __dir__ = lazy_exports(
    __name__, {"estimate_paths": "._dispatch", "omnidirectional_profile": "._omnidirectional"}
)

__all__ = [
    "DiffuseTail",
    "Estimate",
    "EstimatorSettings",
    "estimate_paths",
    "omnidirectional_profile",
]
