import functools
import subprocess
import sys

import chex
import jax
import numpy as np
import oracles
import pytest
import waits
from numpy.testing import assert_allclose
from oracles import TURTLES, compilations, unidentified, von_mises_mixtures

import jaxnnts as nnts

THETA = von_mises_mixtures(70, 30)


@pytest.fixture
def programs():
    """Those that are compiled from here on."""
    jax.clear_caches()
    with compilations() as events:
        yield events


on_a_cpu = pytest.mark.skipif(
    jax.default_backend() != "cpu", reason="its shapes are a CPU's"
)


@pytest.fixture
def accelerator(take_accelerator):
    take_accelerator()


@pytest.mark.slow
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


@pytest.mark.parametrize("axis", [1.0, None])
@pytest.mark.slow
def test_a_fit_whose_roots_move_keeps_its_axis_and_says_if_it_was_cut_short(axis):
    theta = np.degrees(TURTLES)
    fit = functools.partial(nnts.fit_symmetric, theta, 2, axis=axis, period=360)
    usual = fit()
    # The same density, with its roots inside.
    inside = np.asarray(usual.c)[::-1].conj()
    moved = fit(init=inside)
    assert_allclose(moved.c, usual.c, atol=1e-8)
    assert_allclose(moved.loglik, moved.dist.log_prob(theta).sum())
    assert moved.status == usual.status and moved.converged
    with pytest.warns(nnts.FitWarning, match="max_iter"):
        early = fit(init=inside + np.array([0, 0, 0.1]), max_iter=0)
    assert abs(np.roots(np.asarray(early.c)[::-1])).min() > 1


@pytest.mark.slow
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
@pytest.mark.slow
def test_a_thousand_lengths_cost_a_handful_of_compilations(programs):
    theta = von_mises_mixtures(1, 1000)[0]
    ragged = nnts.fit([theta[:n] for n in range(1, 1001)], 4)
    alone = [nnts.fit(theta[:n], 4).loglik for n in range(1, 1001)]
    assert_allclose(ragged.loglik, alone, atol=1e-8)
    assert len(programs) <= 10


@pytest.mark.slow
@on_a_cpu
def test_batches_of_any_size_and_of_nearby_lengths_share_a_program(programs):
    theta = von_mises_mixtures(2100, 220)
    batches = theta, theta[:, :195], theta[:1501]
    fits = [nnts.fit(x, 4) for x in batches]
    assert len(programs) == 1
    for fit, x in zip(fits, batches, strict=True):
        c = np.asarray(fit.c)
        assert c.shape == (len(x), 5) and fit.converged.all()
        assert max(oracles.gap(c[i], x[i]) for i in range(0, len(x), 100)) <= 1e-6
        assert min(abs(np.roots(row[::-1])).min() for row in c) > 1 - 1e-6


@pytest.mark.slow
def test_a_function_exported_for_several_platforms_still_runs_here():
    both = jax.export.export(
        jax.jit(lambda x: nnts.fit(x, 3).c), platforms=["cpu", "cuda"]
    )
    assert_allclose(both(THETA).call(THETA), nnts.fit(THETA, 3).c, atol=1e-8)


@pytest.mark.slow
def test_a_sweep_over_orders_costs_a_handful_of_compilations(programs):
    nnts.select(TURTLES, 10)
    programs.clear()
    for order in range(11):
        nnts.fit(TURTLES, order, period=7 + order, tol=1e-9 / (order + 1))
    assert len(programs) == 2  # At the padded orders 4 and 10.


@pytest.mark.parametrize("name", ["fit", "gradient", "grouped", "torus", "sample"])
def test_lowers_for_cuda_with_no_host_call_and_full_precision(
    name, accelerator, float32
):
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
        assert "tensor<5x40x999xf32>" in text
    if name in ("gradient", "torus"):
        assert products


@unidentified
@pytest.mark.slow
def test_wide_batches_of_larger_matrices_do_not_deadlock():
    counts = np.random.default_rng(0).integers(50, 99, (3000, 12))
    fit = nnts.fit_grouped(counts, nnts.month_edges(), 10)
    saturated = (counts * np.log(counts / counts.sum(1, keepdims=True))).sum(1)
    assert_allclose(fit.loglik, saturated)


@pytest.mark.slow
@on_a_cpu
def test_vmap_is_blocked_as_leading_axes_are():
    theta = von_mises_mixtures(600, 30).reshape(2, 300, 30)
    nested = jax.jit(jax.vmap(jax.vmap(lambda x: nnts.fit(x, 3))))
    assert "tensor<9x32x4xf64>" in nested.lower(theta).as_text()  # Four lanes' table.
    fit, plain = nested(theta), nnts.fit(theta[1], 3)
    assert np.ptp(fit.iterations) > 4
    assert_allclose(fit.c[1], plain.c, atol=1e-8)
    assert fit.converged.all()


def test_vmap_over_keys():
    def fit(key):
        return nnts.fit(THETA[0], 2, n_starts=2, key=key, max_iter=0).start_logliks

    starts = jax.jit(jax.vmap(fit))(jax.random.split(jax.random.key(0), 3))
    assert len(np.unique(starts)) == 6


@pytest.mark.slow
def test_an_ordinary_analysis_shares_its_solvers():
    fit = nnts.fit(TURTLES, 2)
    nnts.bootstrap(fit, TURTLES)
    with compilations() as events:
        nnts.uniformity_test(TURTLES, 2)
        nnts.fit([TURTLES, TURTLES[:9]], 3)
    assert not events


def test_a_method_is_one_compilation_whatever_the_period():
    methods = [lambda d: d.mean_direction(), lambda d: d.cdf(1), lambda d: d.kurtosis()]
    nnts.NNTS([1, 2]).skewness()
    with compilations() as events:
        for period in (7, 24, 360):
            for method in methods:
                method(nnts.NNTS(np.arange(13), period))
    assert len(events) == len(methods)


def test_device_arrays_are_padded_and_checked_as_host_arrays_are(accelerator):
    nnts.fit(jax.device_put(TURTLES), 2)
    with compilations() as events:
        for n in (20, 33, 70):
            nnts.fit(jax.device_put(TURTLES[:n]), 2, weights=jax.device_put(np.ones(n)))
        with pytest.warns(nnts.FitWarning, match="only 2 distinct"):
            nnts.fit(jax.device_put(np.tile([0.1, 0.2], 30)), 2)
    assert not events


@pytest.mark.slow
def test_device_arrays_are_fitted_and_checked_where_they_are(accelerator, monkeypatch):
    theta, w = von_mises_mixtures(300, 30), np.ones((300, 30))
    copied, to_numpy = [], type(jax.device_put(w)).__array__

    def noted(array, *args, **keywords):
        copied.append(array.size)
        return to_numpy(array, *args, **keywords)

    def fit(x, w=w, order=3):
        return nnts.fit(jax.device_put(x), order, weights=jax.device_put(w))

    with monkeypatch.context() as patch:
        for module in "checks", "devices":  # NumPy reads a CPU's arrays unseen.
            patch.setattr(
                f"jaxnnts._base.{module}.fetch", lambda a: noted(jax.device_put(a))
            )
        patch.setattr(type(jax.device_put(w)), "__array__", noted)
        found = fit(theta)
    assert max(copied, default=0) <= len(theta)  # No more than a status for each.
    assert oracles.gap(np.asarray(found.c)[0], theta[0]) < 1e-7

    with pytest.warns(nnts.FitWarning, match="looks like degrees"):
        fit(np.degrees(theta))
    with pytest.raises(ValueError, match=r"weights\[0, 0\] is -1"):
        fit(theta, -w)
    theta[3] = 1
    with pytest.warns(nnts.FitWarning, match="only 1 distinct"):
        fit(theta)
    theta[5, 7] = np.nan
    with pytest.raises(ValueError, match=r"theta\[5, 7\] is NaN"):
        fit(theta)


@pytest.mark.slow
def test_an_accelerator_waits_for_the_host_at_most_sixty_times():
    with waits.counted() as trips:
        jax.block_until_ready(nnts.fit(von_mises_mixtures(2000, 200), 4))
    assert 10 < sum(trips) <= 60


@pytest.mark.slow
def test_a_fit_runs_and_stays_on_the_device_of_its_data():
    script = """
import jax, numpy as np, jaxnnts as nnts
jax.config.update("jax_num_cpu_devices", 2)
second, theta = jax.devices()[1], nnts.datasets.turtles()
one = nnts.fit(jax.device_put(theta, second), 2)
many = nnts.fit(jax.device_put(np.stack([theta] * 3), second), 4)
chosen = nnts.select(jax.device_put(theta, second), 3)
boot = nnts.bootstrap(one, theta, n_resamples=2)
results = one, many, chosen.best.c, chosen.bic, boot.resamples, one.dist.cdf(1)
assert all(a.devices() == {second} for a in jax.tree.leaves(results))
assert nnts.fit(theta, 2).c.devices() == {jax.devices()[0]}
"""
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.slow
def test_an_accelerator_takes_long_data_in_a_few_steps():
    assert all(1 < steps <= 32 for steps in waits.steps_in_a_pass().values())


@pytest.mark.slow
def test_shared_angles_give_the_fits_of_repeated_ones():
    theta = von_mises_mixtures(3, 300)[None, :, None]
    w = np.random.default_rng(0).poisson(1.0, (70, 3, 5, 300))
    expected = nnts.fit(np.broadcast_to(theta, w.shape), 4, weights=w)
    for fit in (nnts.fit, jax.jit(nnts.fit, static_argnums=1)):
        assert_allclose(fit(theta, 4, weights=w).c, expected.c, atol=1e-7)
