"""Estimation for turning horns: SAGE with the pattern removed, and plain peak detection."""

from chansounder.processing.estimation._horn._estimate import estimate_horn

__all__ = ["estimate_horn"]
