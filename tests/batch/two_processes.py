"""Run by test_processes.py as one of two `jax.distributed` processes.

Its arguments are a port, a rank, the devices of each process, a folder and a scenario.
"""

import contextlib
import sys
import time
import warnings
from pathlib import Path

import jax
import numpy as np
import pytest
from jax.experimental import multihost_utils
from jax.sharding import AxisType, NamedSharding
from jax.sharding import PartitionSpec as P
from numpy.testing import assert_allclose

import jaxnnts as nnts

port, rank, devices = map(int, sys.argv[1:4])
folder, address = Path(sys.argv[4]), f"127.0.0.1:{port}"
jax.config.update("jax_enable_x64", True)
jax.config.update("jax_disable_most_optimizations", True)
jax.config.update("jax_num_cpu_devices", devices)
jax.distributed.initialize(
    address,
    2,
    rank,
    coordinator_bind_address=address,
    cluster_detection_method="deactivate",
)
warnings.simplefilter("error", nnts.FitWarning)
warnings.simplefilter("ignore", nnts.OrderWarning)  # Low orders compile sooner.

mesh = jax.make_mesh((2 * devices,), ("d",), (AxisType.Explicit,))
mine, rng = slice(2 * rank, 2 * rank + 2), np.random.default_rng(0)
theta = rng.vonmises(1, np.array([[1], [1], [2], [2]]), (4, 100))
grid = np.linspace(0, 6, 5)


def place(array, *spec):
    sharding = NamedSharding(mesh, P(*spec or ["d"]))
    return jax.make_array_from_callback(array.shape, sharding, array.__getitem__)


def fetch(array):
    whole = getattr(array, "is_fully_addressable", True)
    return np.asarray(
        array if whole else multihost_utils.process_allgather(array, True)
    )


def agree(found, expected, atol=1e-7):
    assert jax.tree.structure(found) == jax.tree.structure(expected)
    for a, b in zip(*map(jax.tree.leaves, (found, expected)), strict=True):
        assert a.shape == b.shape
        if a.dtype.kind != "i":  # The number of steps depends on the route.
            assert_allclose(fetch(a), b, atol=atol)


@contextlib.contextmanager
def while_the_other_waits(name):
    """The second process waits for a file, so that it joins no collective."""
    yield
    if rank == 0:
        (folder / name).touch()
    while not (folder / name).exists():
        time.sleep(0.05)


def alone():
    warnings.simplefilter("ignore", nnts.InferenceWarning)
    x = place(theta)
    fit, single = nnts.fit(x, 1), nnts.fit(place(theta[0]), 1)
    selection, boot = nnts.select(x, 1), nnts.bootstrap(fit, x, n_resamples=19)
    forms = nnts.core.Features(place(np.exp(1j * theta[..., None] * np.arange(2))))
    found = nnts.core.maximize(forms, rank=1)
    calls = {
        "save": lambda: nnts.save(folder / "alone.json", fit),
        "Fit.to_frame": fit.to_frame,
        "Selection.to_frame": selection.to_frame,
        "Fit.__getitem__": lambda: fit[3],
        "NNTS.__getitem__": lambda: fit.dist[3],
        "bootstrap": lambda: nnts.bootstrap(fit, x),
        "fit": lambda: nnts.fit(x, 1),
        "select": lambda: nnts.select(x, 1),
        "standard_errors": lambda: nnts.standard_errors(fit, x),
    }
    with while_the_other_waits("alone"), pytest.MonkeyPatch.context() as patch:
        if rank == 0:
            for result in (fit, found):
                assert "2 in this process: " in repr(result), result
                assert repr(result).endswith(" 2 CONVERGED)")
            assert "76 CONVERGED" in repr(boot)
            assert "the 2 of 4 in this process" in repr(selection)
            assert "batch_shape=(4,)" in repr(fit.dist) and fit.bic.shape == (4,)
            assert "n=100," in repr(single) and len(single.to_frame()) == 1
            nnts.save(folder / "single.json", single)
            patch.setenv("JAXNNTS_PROCESS_TIMEOUT", "0.1")
            for name, call in calls.items():
                with pytest.raises(RuntimeError, match=f"^{name} is a call that needs"):
                    call()
    assert not (folder / "alone.json").exists()

    # The same calls work in both, though one comes late and the other has failed.
    time.sleep(rank)
    nnts.save(folder / "both.json", fit)
    agree(fit, nnts.load(folder / "both.json"), atol=0)
    assert_allclose(fit.to_frame().loglik, nnts.fit(theta, 1).loglik)
    errors = nnts.standard_errors(fit, x, nnts.NNTS.resultant_length)
    assert_allclose(errors.estimate, fetch(fit.dist.resultant_length()))
    assert len(selection.to_frame()) == 8 and "n=100," in repr(fit[3])

    if rank == 0:
        with pytest.raises(RuntimeError, match="process 1 has ended"):
            fit.to_frame()


def inference():
    x, weights = place(theta), rng.integers(1, 3, theta.shape)
    expected = nnts.select(theta, 2, "cv", weights=weights)
    agree(nnts.select(x, 2, "cv", weights=weights), expected, 1e-5)
    own = nnts.select(theta[mine], 2, "cv", weights=weights[mine])
    assert_allclose(own.cv, expected.cv[mine], atol=1e-5)

    for data, whole in (x, theta), (place(theta[0]), theta[0]):
        with jax.set_mesh(mesh):
            boot = nnts.bootstrap(nnts.fit(data, 1), data, n_resamples=19)
            band = boot.band(grid, simultaneous=True)
        alone = nnts.bootstrap(nnts.fit(whole, 1), whole, n_resamples=19)
        agree((boot, band), (alone, alone.band(grid, simultaneous=True)))

    spoiled = theta.copy()
    spoiled[3, 7] = np.nan
    with pytest.raises(ValueError, match=r"theta\[3, 7\] is NaN"):
        nnts.select(place(spoiled), 2)


def smooth():
    # Only the second process has a penalty that needs a higher order.
    x, penalty = place(theta), np.array([0.05, 0.05, 0.05, 0.005])
    mixed, fit = nnts.fit_smooth(x, penalty=penalty), nnts.fit_smooth(x, order=2)
    assert np.ptp(mixed.order) > 0
    agree(mixed, nnts.fit_smooth(theta, penalty=penalty), 1e-4)
    agree(fit, nnts.fit_smooth(theta, order=2), 1e-4)
    band = nnts.bootstrap(fit, x, n_resamples=19).band(grid)
    assert (band.low < band.high).all() and band.low.shape == (4, 5)


globals()[sys.argv[5]]()
print("same answers")
