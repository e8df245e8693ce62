"""Radio channel sounding, from the instruments to the channel model.

This package holds the shared vocabulary. The work is done by `chansounder.acquisition`,
`chansounder.storage`, `chansounder.processing` and `chansounder.simulators`.
"""

from importlib.metadata import version as _version

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__all__ += ["__version__"]
__version__ = _version("chansounder")
