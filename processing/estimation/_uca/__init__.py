"""Path estimation for a virtual uniform circular array."""

from chansounder.processing.estimation._uca._estimate import estimate_uca
from chansounder.processing.estimation._uca._trajectory import estimate_by_trajectories
from chansounder.processing.estimation._uca._warm_up import warm_up

__all__ = ["estimate_by_trajectories", "estimate_uca", "warm_up"]
