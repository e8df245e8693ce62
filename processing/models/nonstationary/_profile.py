"""Moved."""

from chansounder.processing.models.nonstationary._directional import draw_channel

__all__ = ["draw_channel"]
