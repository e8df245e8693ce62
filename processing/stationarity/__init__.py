"""Over what times, places, frequencies and angles a channel stays the same.

The methods are from Y. Tan, "Statistical Millimeter Wave Channel Modelling for 5G and Beyond",
PhD thesis, Heriot-Watt University, 2019. Equation numbers refer to it.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
