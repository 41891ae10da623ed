import chex
import jax
import numpy as np
import oracles
import pytest
from numpy.testing import assert_allclose
from oracles import TURTLES, unidentified

import jaxnnts as nnts
from jaxnnts._fitting import batching, dispatch, solve
from jaxnnts._simulated import von_mises_mixtures

THETA = von_mises_mixtures(70, 30)


@pytest.fixture
def traces(monkeypatch):
    """The shapes for which the solver is traced."""
    seen, clean = [], solve.clean

    def record(recipe, problem, period):
        seen.append((recipe.basis, problem.weights.shape))
        return clean(recipe, problem, period)

    monkeypatch.setattr(solve, "clean", record)
    jax.clear_caches()
    return seen


def test_every_route_gives_the_same_fits():
    def fit(theta):
        return nnts.fit(theta, 3)

    alone = jax.tree.map(lambda *a: np.stack(a), *map(fit, THETA))
    routes = [
        fit(THETA),
        jax.vmap(fit)(THETA),
        jax.jit(lambda: fit(THETA))(),
        jax.tree.map(
            lambda a: a.reshape(70, *a.shape[2:]), fit(THETA.reshape(7, 10, 30))
        ),
    ]
    for batch in routes:
        chex.assert_trees_all_equal_shapes_and_dtypes(batch, alone)
        assert_allclose(batch.c, alone.c, atol=1e-8)
        assert_allclose(batch.loglik, alone.loglik)
    assert_allclose(routes[0][-1].c, alone.c[-1], atol=1e-8)


def test_a_loop_that_xla_cannot_fuse_runs_unfused(monkeypatch):
    monkeypatch.setattr(dispatch, "can_fuse", lambda recipe, n: True)
    counts = nnts.datasets.suicides()["female"]
    fit = nnts.fit_grouped(counts, nnts.month_edges(), 2, nan_policy="omit")
    assert_allclose(fit.loglik, oracles.PAPER["female"][2], atol=0.005, rtol=0)


def test_a_large_batch_is_certified_and_in_order(capsys):
    theta = von_mises_mixtures(2100, 200)
    fit = nnts.fit(theta, 4, progress=True)
    assert "2100/2100" in capsys.readouterr().err
    assert fit.converged.all() and fit.gap.max() <= 1e-6
    for i in (0, 1000, 2099):
        assert oracles.gap(np.asarray(fit.c)[i], theta[i]) <= 1e-6


def test_a_bad_data_set_touches_no_other():
    theta, w, init = THETA[:6].copy(), np.ones((6, 30)), np.ones((6, 4))
    clean = (fit := jax.jit(lambda t, w, c: nnts.fit(t, 3, weights=w, init=c)))(
        theta, w, init
    )
    theta[1, 3], theta[2, 0], w[3, 4], w[4], init[5] = np.nan, np.inf, -1, 0, 0
    result = fit(theta, w, init)
    names = [nnts.Status(s).name for s in result.status.tolist()]
    assert names[1:] == ["BAD_DATA", "BAD_DATA", "BAD_WEIGHTS", "NO_DATA", "BAD_INIT"]
    assert all(np.isnan(a[1:]).all() for a in (result.c, result.loglik, result.gap))
    assert not result.converged[1:].any() and not result.iterations[1:].any()
    chex.assert_trees_all_equal(result[0], clean[0])


def test_nan_policies():
    theta = THETA[:2].copy()
    theta[1, :4] = np.nan
    omitted = nnts.fit(theta, 3, nan_policy="omit")
    assert omitted.n_omitted.tolist() == [0, 4] and omitted.n.tolist() == [30, 26]
    assert_allclose(omitted.bic[1], nnts.fit(THETA[1, 4:], 3).bic)
    with pytest.warns(nnts.FitWarning, match=r"1 of 2 fits, the first at index \[1\]"):
        kept = nnts.fit(theta, 3, nan_policy="propagate")
    assert kept.converged.tolist() == [True, False]
    masked = nnts.fit(np.ma.masked_invalid(theta), 3, nan_policy="omit")
    assert masked.n_omitted.tolist() == [0, 4]


@unidentified
def test_a_thousand_lengths_cost_a_handful_of_compilations(traces):
    theta = von_mises_mixtures(1, 1000)[0]
    ragged = nnts.fit([theta[:n] for n in range(1, 1001)], 4)
    alone = [nnts.fit(theta[:n], 4).loglik for n in range(1, 1001)]
    assert_allclose(ragged.loglik, alone, atol=1e-8)
    assert len(set(traces)) == 3 and len(traces) <= 6


def test_a_sweep_over_orders_costs_a_handful_of_compilations(traces):
    nnts.select(TURTLES, 10)
    assert len(traces) == 1
    for order in range(11):
        nnts.fit(TURTLES, order, period=7 + order, tol=1e-9 / (order + 1))
    assert len(traces) <= 3


@pytest.mark.parametrize("name", ["fit", "gradient", "grouped", "torus", "sample"])
def test_lowers_for_cuda_with_no_host_call_and_full_precision(
    name, monkeypatch, float32
):
    monkeypatch.setattr(batching, "on_cpu", lambda: False)
    function = {
        "fit": lambda x: nnts.fit(x, 2).c,
        "gradient": jax.grad(lambda x: nnts.fit(x, 2).dist.prob(1.0).sum()),
        "grouped": lambda x: nnts.fit_grouped(x[:, :12], nnts.month_edges(), 2).c,
        "torus": lambda x: nnts.fit_torus(x.reshape(-1, 20, 2), (1, 1)).c,
        "sample": lambda x: nnts.NNTS(x).sample(jax.random.key(0), 5),
    }[name]
    shape = jax.ShapeDtypeStruct((999, 40), np.float32)
    text = jax.export.export(jax.jit(function), platforms=["cuda"])(shape).mlir_module()
    assert "callback" not in text and "lapack" not in text
    products = [line for line in text.splitlines() if "stablehlo.dot_general" in line]
    assert all("HIGHEST" in line for line in products)
    if name == "fit":  # All data sets side by side.
        assert products and "tensor<999x6x40xf32>" in text


@unidentified
def test_wide_batches_of_larger_matrices_do_not_deadlock():
    counts = np.random.default_rng(0).integers(50, 99, (3000, 12))
    fit = nnts.fit_grouped(counts, nnts.month_edges(), 10)
    saturated = (counts * np.log(counts / counts.sum(1, keepdims=True))).sum(1)
    assert_allclose(fit.loglik, saturated)
