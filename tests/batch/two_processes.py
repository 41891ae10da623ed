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
from numpy.testing import assert_allclose, assert_array_equal

import jaxnnts as nnts
from jaxnnts._base.devices import fetch
from jaxnnts._inference import refits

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


def agree(found, expected, atol=1e-7):
    assert jax.tree.structure(found) == jax.tree.structure(expected)
    for a, b in zip(*map(jax.tree.leaves, (found, expected)), strict=True):
        assert a.shape == b.shape
        if a.dtype.kind != "i":  # The number of steps depends on the route.
            assert_allclose(fetch(a), b, atol=atol)


@contextlib.contextmanager
def no_data_gathered():
    """Nothing with an axis as long as a data set may be gathered."""
    gather = multihost_utils.process_allgather

    def checked(array, tiled):
        assert theta.shape[1] not in array.shape, array.shape
        return gather(array, tiled=tiled)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(multihost_utils, "process_allgather", checked)
        yield


@contextlib.contextmanager
def refitted_batches():
    """The shapes of the batches that a bootstrap fits in this process."""
    shapes, refit = [], refits.refit

    def recorded(fit, data, *others):
        shapes.append(data.batch)
        return refit(fit, data, *others)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(refits, "refit", recorded)
        yield shapes


@contextlib.contextmanager
def while_the_other_waits(name):
    """The second process waits for a file, so that it joins no collective."""
    yield
    if rank == 0:
        (folder / name).touch()
    while not (folder / name).exists():
        time.sleep(0.05)


def own_bootstrap(fit, *data, **options):
    key = jax.random.fold_in(jax.random.key(0), mine.start)
    return nnts.bootstrap(fit[mine], *data, n_resamples=19, key=key, **options)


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
        "Distribution.__getitem__": lambda: fit.dist[3],
        "Bootstrap.band": lambda: boot.band(grid),
        "fit": lambda: nnts.fit(x, 1),
        "select": lambda: nnts.select(x, 1),
        "standard_errors": lambda: nnts.standard_errors(fit, x),
    }
    with while_the_other_waits("alone"), pytest.MonkeyPatch.context() as patch:
        if rank == 0:
            for result in (fit, found):
                assert "2 in this process: " in repr(result), result
                assert repr(result).endswith(" 2 CONVERGED)")
            assert "38 in this process" in repr(boot)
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


def by_parts():
    x, weights = place(theta), rng.integers(1, 3, theta.shape)
    with no_data_gathered():
        selection = nnts.select(x, 2, "cv", weights=weights)
    expected = nnts.select(theta, 2, "cv", weights=weights)
    agree(selection, expected, 1e-5)
    assert_array_equal(selection.order, expected.order)
    assert_allclose(selection.cv, expected.cv, atol=1e-5)
    assert selection.fits.c.sharding.spec[0] == "d"

    fit = expected.fits[:, 1]
    with no_data_gathered(), refitted_batches() as shapes, jax.set_mesh(mesh):
        boot = nnts.bootstrap(
            fit, x, weights=weights, n_resamples=19, key=jax.random.key(0)
        )
        band = boot.band(grid, simultaneous=True)
        interval = boot.interval(nnts.NNTS.mean_direction)
    assert shapes == [(19, 2)]
    own = own_bootstrap(fit, theta[mine], weights=weights[mine])
    assert_allclose(fetch(boot.resamples.c)[:, mine], own.resamples.c, atol=1e-7)
    whole = jax.tree.map(fetch, boot)
    agree(band, whole.band(grid, simultaneous=True))
    agree(interval, whole.interval(nnts.NNTS.mean_direction))
    assert isinstance(band.low, np.ndarray)
    agree(boot[3].resamples, whole[3].resamples)

    # One data set is gathered, but each process refits half of its resamples.
    single = nnts.fit(theta[0], 1)
    with refitted_batches() as shapes:
        boot = nnts.bootstrap(single, place(theta[0]), n_resamples=19)
    assert shapes == [(10,)]
    agree(boot, nnts.bootstrap(single, theta[0], n_resamples=19))

    with warnings.catch_warnings(record=True, action="always") as caught:
        nnts.select(place(np.concatenate([theta[:2], np.degrees(theta[2:])])), 2)
    told = [str(w.message) for w in caught if w.category is nnts.UnitWarning]
    assert len(told) == rank and all("row 0 is row 2" in text for text in told)

    spoiled = theta.copy()
    spoiled[3, 7] = np.nan
    with pytest.raises(ValueError, match=r"(?s)theta\[1, 7\] is NaN.*row 0 is row 2"):
        nnts.select(place(spoiled), 2)


def smooth():
    # Only the second process has a penalty that needs a higher order.
    x, penalty = place(theta), np.array([0.05, 0.05, 0.05, 0.005])
    with no_data_gathered():
        mixed = nnts.fit_smooth(x, penalty=penalty)
        fit = nnts.fit_smooth(x, order=2)
        boot = nnts.bootstrap(fit, x, n_resamples=19)
        band = boot.band(grid)
    assert_array_equal(mixed.order, [32, 32, 32, 112])
    agree(mixed, nnts.fit_smooth(theta, penalty=penalty), 1e-4)
    agree(fit, nnts.fit_smooth(theta, order=2), 1e-4)
    whole = jax.tree.map(fetch, boot)
    agree(band, whole.band(grid))
    agree(boot[0], whole[0])


globals()[sys.argv[5]]()
print("same answers")
