"""Grouping paths into clusters."""

from chansounder.processing.clustering._cluster import CLUSTER_METHODS, cluster_paths, is_dense
from chansounder.processing.clustering._summary import ClusterTable, summarise_clusters

__all__ = ["CLUSTER_METHODS", "ClusterTable", "cluster_paths", "is_dense", "summarise_clusters"]
