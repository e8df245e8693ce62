"""Moved."""

from chansounder.processing.stationarity._domains import (
    PUBLISHED_PATCH,
    regions_in_azimuth,
    regions_on_sphere,
    strongest_turn,
)

__all__ = ["PUBLISHED_PATCH", "regions_in_azimuth", "regions_on_sphere", "strongest_turn"]
