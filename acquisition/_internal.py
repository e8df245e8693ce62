"""What the simulators, the window and the commands need, and users do not."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__package__, __file__)
