"""Optimization on the complex unit sphere. Nothing here knows of statistics."""

import lazy_loader

# The public names are listed in __init__.pyi, so that a fit need not wait for optax.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
