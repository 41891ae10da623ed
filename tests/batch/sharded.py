"""Run by test_meshes.py, in processes that have several devices.

With a port and a rank as arguments it is one of two `jax.distributed` processes.
"""

import sys

import jax
import numpy as np
from jax.experimental import multihost_utils
from jax.sharding import AxisType, NamedSharding
from jax.sharding import PartitionSpec as P
from numpy.testing import assert_allclose
from oracles import von_mises_mixtures

import jaxnnts as nnts

jax.config.update("jax_enable_x64", True)
distributed = len(sys.argv) > 1
jax.config.update("jax_num_cpu_devices", 2 if distributed else 4)
if distributed:
    address = f"127.0.0.1:{sys.argv[1]}"
    jax.distributed.initialize(
        address,
        2,
        int(sys.argv[2]),
        coordinator_bind_address=address,
        cluster_detection_method="deactivate",
    )

theta = von_mises_mixtures(8, 100)
expected = np.array([nnts.fit(row, 2).c for row in theta])


def place(array, mesh, *spec):
    return jax.make_array_from_callback(
        array.shape, NamedSharding(mesh, P(*spec)), array.__getitem__
    )


def agrees(c, rows=slice(None)):
    whole = multihost_utils.process_allgather(c, tiled=True) if distributed else c
    assert_allclose(np.asarray(whole), expected[rows], atol=1e-8)


def coefficients(x):
    return nnts.fit(x, 2).c


explicit = jax.make_mesh((4,), ("d",), (AxisType.Explicit,))
auto = jax.make_mesh((4,), ("d",), (AxisType.Auto,))

fit = nnts.fit(place(theta, explicit, "d"), 2)
agrees(fit.c)
assert fit.c.addressable_shards[0].data.shape == (2, 3)
assert f"{4 if distributed else 8} CONVERGED" in repr(fit)
agrees(coefficients(place(theta[0], explicit, "d")), 0)

if not distributed:
    program = jax.jit(coefficients).lower(place(theta, auto, "d")).compile()
    agrees(program(place(theta, auto, "d")))
    assert not any(
        op in program.as_text() for op in ("all-reduce", "all-gather", "collective")
    )

    with jax.set_mesh(explicit):
        agrees(coefficients(theta[:7]), slice(7))
        selection = nnts.select(place(theta, explicit, "d"), 2)
    assert_allclose(np.asarray(selection.fits.c)[:, 2], expected, atol=1e-8)
    assert_allclose(np.asarray(selection.best.bic), np.asarray(selection.bic).min(1))

    assert_allclose(fit[3].c, expected[3], atol=1e-8)
    assert_allclose(fit.dist.cdf(fit.dist.quantile(0.3)), 0.3)

    grid = jax.make_mesh((2, 2), ("rows", "n"), (AxisType.Auto,) * 2)
    agrees(nnts.fit(place(theta, grid, "rows", "n"), 2, method="newton").c)

    mixed = jax.make_mesh((2, 2), ("rows", "n"), (AxisType.Explicit, AxisType.Auto))
    for spec in (P("rows", "n"), P("n"), P("n", "rows")):
        agrees(coefficients(place(theta, mixed, *spec)))
    with jax.set_mesh(mixed):
        fitted = jax.jit(lambda x: nnts.fit(x, 2).dist)(place(theta, mixed, "rows"))
        agrees(fitted.c)
        entropy = jax.jit(nnts.NNTS.entropy)(fitted)
        assert entropy.sharding.spec[0] == "rows"
        agrees(coefficients(theta[:7]), slice(7))
    assert_allclose(entropy, nnts.NNTS(expected).entropy(), atol=1e-8)

    slope = jax.grad(lambda x: nnts.fit(x, 2).c[1].real)
    with jax.set_mesh(explicit):
        split = slope(place(theta[0], explicit, "d"))
    assert_allclose(split, slope(theta[0]), atol=1e-10)

    def by_core(x):
        return nnts.core.maximize(nnts.core.Features(x.reshape(-1, 10, 2))).loglik

    def height(x):
        return nnts.fit(x, 2).c[..., 1].real

    with jax.set_mesh(explicit):
        mapped = jax.shard_map(height, in_specs=P("d"), out_specs=P("d"))
        own = jax.shard_map(by_core, in_specs=P("d"), out_specs=P("d"))
        jax.jit(own).trace(place(theta, explicit, "d"))  # Its loops have sound types.
        slopes = jax.jit(jax.grad(lambda x: mapped(x).sum()))(
            place(theta, explicit, "d")
        )
    assert_allclose(np.asarray(slopes)[0], slope(theta[0]), atol=1e-10)

    pairs = theta.reshape(4, 100, 2)
    sums = nnts.fit_torus(place(pairs, grid, "rows", "n"), (1, 1), rank="auto")
    whole = nnts.fit_torus(pairs, (1, 1), rank="auto")
    assert_allclose(np.asarray(sums.loglik), whole.loglik, atol=1e-6)

    features = np.exp(1j * theta[..., None] * np.arange(3))
    alone = nnts.core.maximize(nnts.core.Features(features), rank=1)
    for mesh, spec in [(explicit, P("d")), (grid, P("rows", "n"))]:
        forms = nnts.core.Features(place(features, mesh, *spec))
        found = nnts.core.maximize(forms)
        assert found.loglik.sharding.spec[0] == spec[0]
        assert_allclose(np.asarray(found.loglik), alone.loglik, atol=1e-8)
        assert_allclose(
            np.asarray(nnts.core.loglik(found.c, forms)), alone.loglik, atol=1e-8
        )

    def reweighted(w):
        return nnts.fit(theta[0], 2, weights=w).c

    counts = np.random.default_rng(0).poisson(2.0, (12, 100)).astype(float)
    for mesh in (explicit, auto):
        assert_allclose(
            np.asarray(reweighted(place(counts, mesh, "d"))),
            reweighted(counts),
            atol=1e-8,
        )

    def smooth(w):
        return nnts.fit_smooth(theta[0], penalty=0.1, order=32, weights=w).c

    text = jax.jit(smooth).lower(place(counts, explicit, "d")).as_text()
    # The three fits on each device share one table.
    assert "<33x100xf64>" in text and "3x33x100xf64>" not in text

    spoiled = theta.copy()
    spoiled[5, 7] = np.nan
    try:
        coefficients(place(spoiled, explicit, "d"))
    except ValueError as error:
        print(error)

print("same answers")
