"""Nonnegative trigonometric sum densities for circular data, on JAX."""

import sys

import lazy_loader

if "jax" in sys.modules:
    # Loading it outdates JAX's traces, so the first caller's jit would compile twice.
    import jax.extend  # noqa: F401

__version__ = "0.1.0"

# The public names are listed in __init__.pyi. They load on first use, so that
# ``jaxnnts --help`` need not wait for JAX.
__getattr__, __dir__, _names = lazy_loader.attach_stub(__name__, __file__)
__all__ = [name for name in _names if name not in ("numpyro", "plot")]  # The extras.
