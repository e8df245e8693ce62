"""Path estimation for a virtual uniform circular array."""

from chansounder.processing.estimation._uca._estimate import estimate_uca

__all__ = ["estimate_uca"]
