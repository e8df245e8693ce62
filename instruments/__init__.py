"""Drivers behind five small protocols. These names are what the author of a driver needs."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
