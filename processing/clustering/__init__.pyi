from ._cluster import CLUSTER_METHODS as CLUSTER_METHODS
from ._cluster import cluster_paths as cluster_paths
from ._cluster import is_dense as is_dense
from ._summary import ClusterTable as ClusterTable
from ._summary import summarise_clusters as summarise_clusters
