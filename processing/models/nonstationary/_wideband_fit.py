"""Moved."""

from chansounder.processing.models.nonstationary._wideband import wideband_model

__all__ = ["wideband_model"]
