"""Deep-unfolded constant-envelope precoding for cell-free massive MIMO-OFDM.

The names in `__all__` are the public interface, and `__init__.pyi` lists them. They load on first
use, so that the command line starts without torch, and precoding needs neither Lightning nor
matplotlib.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
