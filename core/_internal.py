"""What the other folders need of the shared vocabulary, and users do not."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__package__, __file__)
