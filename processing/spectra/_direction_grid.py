"""Moved."""

from chansounder.processing.spectra._any_array import count_directions

__all__ = ["count_directions"]
