"""Following clusters along a route."""

from chansounder.processing.tracking._route import has_route
from chansounder.processing.tracking._track import TRACK_METHODS, GreedyLimits, track_clusters

__all__ = ["TRACK_METHODS", "GreedyLimits", "has_route", "track_clusters"]
