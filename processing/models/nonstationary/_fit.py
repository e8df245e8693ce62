"""Moved."""

from chansounder.processing.models.nonstationary._directional_fit import PUBLISHED_MISALIGNMENT_RAD

__all__ = ["PUBLISHED_MISALIGNMENT_RAD"]
