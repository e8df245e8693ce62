"""Processing a whole session: every stage that applies, on all cores, with results kept."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
