"""Nonnegative trigonometric sum densities for circular data, on JAX."""

import lazy_loader

__version__ = "0.1.0"

# The public names are listed in __init__.pyi. They load on first use, so that
# ``jaxnnts --help`` need not wait for JAX.
__getattr__, __dir__, _names = lazy_loader.attach_stub(__name__, __file__)
__all__ = [name for name in _names if name not in ("numpyro", "plot")]  # The extras.
