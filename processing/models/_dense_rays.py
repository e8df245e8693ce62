"""Moved."""

from chansounder.processing.models._generate import CLUSTER_TAIL_SPREAD_DEG

__all__ = ["CLUSTER_TAIL_SPREAD_DEG"]
