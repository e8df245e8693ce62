"""Moved."""

from chansounder.processing.statistics._fits import unbroken_degrees

__all__ = ["unbroken_degrees"]
