"""Moved."""

from chansounder.processing.models.nonstationary._observations import observe_scan

__all__ = ["observe_scan"]
