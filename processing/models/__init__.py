"""Channel models: fitting them, keeping them in files, and drawing channels from them."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
