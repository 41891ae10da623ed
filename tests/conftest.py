import gc
import os

import jax
import numpy as np
import pytest
import shapes

shapes.install()
# Or the first worker would take three quarters of a GPU's memory.
os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")

# These compute for long, or check what rounding does in the code that users run.
OPTIMISED = {"certificate", "coverage", "narrow", "smooth", "tapered"}


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Tests of one file share compilations, so by default they share a worker."""
    for item in items:
        if not item.get_closest_marker("xdist_group"):
            item.add_marker(pytest.mark.xdist_group(item.path.stem))


def pytest_runtest_teardown(item, nextitem):
    """Each program takes memory maps, and Linux allows a process only 65,530."""
    if nextitem and item.get_closest_marker("slow"):
        this, following = (
            i.get_closest_marker("xdist_group") for i in (item, nextitem)
        )
        if this != following:
            jax.clear_caches()


@pytest.fixture(autouse=True)
def _quick_compilation(request):
    """Most tests wait only for the compiler, and this saves a quarter of that."""
    optimised = request.path.stem.removeprefix("test_") in OPTIMISED
    jax.config.update("jax_disable_most_optimizations", not optimised)


@pytest.fixture(autouse=True)
def _strict_float64():
    with (
        jax.enable_x64(True),
        jax.numpy_dtype_promotion("strict"),
        jax.numpy_rank_promotion("raise"),
    ):
        yield


@pytest.fixture
def float32():
    """JAX's default precision."""
    with jax.enable_x64(False):
        yield


@pytest.fixture(params=[np.float32, np.float64], ids=["float32", "float64"])
def dtype(request):
    """Each precision in turn, with leaked tracers as errors."""
    # Each check collects garbage, and would walk through all that earlier tests left.
    gc.freeze()
    with jax.enable_x64(request.param is np.float64), jax.checking_leaks():
        yield request.param
    gc.unfreeze()


@pytest.fixture
def take_accelerator(monkeypatch):
    """A function that takes the CPU for an accelerator, perhaps with another budget."""
    from jaxnnts._base import checks
    from jaxnnts._batch.device import ACCELERATOR, Device

    def take(**changes):
        monkeypatch.setattr(Device, "current", lambda: ACCELERATOR._replace(**changes))
        monkeypatch.setattr(checks, "_on_host", lambda value: False)

    return take
