"""From scans to paths, clusters, tracks and models. The sub-packages hold the detail."""

__all__: list[str] = []
