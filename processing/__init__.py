"""From scans to paths, clusters, tracks and models.

These are the main steps; the sub-packages hold their settings, result types and further methods.
"""

from typing import TYPE_CHECKING

from chansounder._internal import lazy_exports

if TYPE_CHECKING:
    from chansounder.processing._export import ExportOptions, export_data
    from chansounder.processing.calibration import calibrate
    from chansounder.processing.clustering import cluster_paths
    from chansounder.processing.estimation import estimate_paths
    from chansounder.processing.models import fit_model, generate_paths, load_model
    from chansounder.processing.pipeline import process_session
    from chansounder.processing.tracking import track_clusters

__getattr__, __dir__ = lazy_exports(
    __name__,
    {
        "ExportOptions": "._export",
        "calibrate": ".calibration",
        "cluster_paths": ".clustering",
        "estimate_paths": ".estimation",
        "export_data": "._export",
        "fit_model": ".models",
        "generate_paths": ".models",
        "load_model": ".models",
        "process_session": ".pipeline",
        "track_clusters": ".tracking",
    },
)

__all__ = [
    "ExportOptions",
    "calibrate",
    "cluster_paths",
    "estimate_paths",
    "export_data",
    "fit_model",
    "generate_paths",
    "load_model",
    "process_session",
    "track_clusters",
]
