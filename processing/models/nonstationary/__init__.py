"""Channel models that change with frequency or direction.

They are from Y. Tan, "Statistical Millimeter Wave Channel Modelling for 5G and Beyond", PhD thesis,
Heriot-Watt University, 2019. Equation numbers refer to it. `chansounder.processing.models` loads
and saves them, and draws channels from them.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
