"""From scans to paths, clusters, tracks and models.

These are the main steps; the sub-packages hold their settings, result types and further methods.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
