import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from numpy.testing import assert_allclose

import jaxnnts as nnts
from jaxnnts._execution import fusion

pytestmark = pytest.mark.skipif(jax.__version_info__ >= (0, 13), reason="too new a JAX")

A = np.random.default_rng(0).random((3, 6, 80))
BODIES = {
    "a product of matrices": (lambda a: (a @ a.T)[1, 2], 1),
    "a batch of products": (
        lambda a: jnp.einsum(
            "kin,nkj->kij", a.reshape(2, 3, 80), a.T.reshape(80, 2, 3)
        )[1, 0, 2],
        1,
    ),
    "the longest sum": (lambda a: jnp.tile(a[0, :64], 32).sum(), 1),
    "a longer sum": (lambda a: jnp.tile(a, 10).sum(), 0),
    "a scatter": (lambda a: a.at[jnp.arange(3)].add(1)[0, 0], 0),
    "a factorisation": (lambda a: jnp.linalg.cholesky(a @ a.T)[0, 0], 0),
}


def kernels(f, *arguments):
    text = jax.jit(f).lower(*arguments).as_text()
    return len(re.findall("xla_cpu_small_call", text))


@pytest.mark.parametrize("name", BODIES)
def test_only_a_loop_that_needs_no_library_is_a_kernel(name):
    body, expected = BODIES[name]

    def f(a):
        end = lax.while_loop(lambda s: s < 50, lambda s: s + body(a * s), a[0, 0] + 1)
        return jnp.sort(a[0] * end), end, 1.0

    fused = jax.vmap(lambda a: fusion.in_kernels(f, a))
    assert kernels(fused, A) == expected
    for found, plain in zip(jax.jit(fused)(A), jax.jit(jax.vmap(f))(A), strict=True):
        assert_allclose(found, plain, rtol=1e-12)


def test_a_kernel_may_have_arguments_that_are_constants():
    def f(x):
        return lax.while_loop(lambda s: s < x[1], lambda s: x[2] * s + 1, x[0])

    assert jax.jit(lambda a: fusion.in_kernels(f, (a, 9.0, 2.0)))(0.0) == 15
    assert jax.jit(lambda: fusion.in_kernels(f, (0.0, 9.0, 2.0)))() == 15


@pytest.mark.parametrize("mapped", [False, True])
def test_a_kernel_may_have_arguments_that_xla_finds_no_use_for(mapped):
    def f(x):
        a, unused, emptied = x
        jnp.cos(unused)
        start = jnp.concatenate([a, emptied])[: a.size]
        return lax.while_loop(lambda s: s[0] < 9, lambda s: 2 * s + 1, start), a + 1

    def first(x):
        return fusion.in_kernels(f, x)[0]

    x = (np.ones((2, 3)),) * 3
    found = jax.jit(jax.vmap(first))(x)[0] if mapped else jax.jit(first)(tuple(A[:, 0]))
    assert_allclose(found, f(tuple(a[0] for a in x) if mapped else tuple(A[:, 0]))[0])


@pytest.mark.skipif(jax.__version_info__ >= (0, 12), reason="this JAX does not refuse")
def test_there_are_no_kernels_where_xla_would_refuse_them(monkeypatch):
    assert fusion.is_available.__wrapped__()
    monkeypatch.setattr(fusion, "_LONGEST_REDUCTION", 2**14)
    assert not fusion.is_available.__wrapped__()


def features(x):
    return jnp.exp(1j * jnp.outer(x, jnp.arange(3.0)).astype(complex))


FITS = {
    "points": lambda x: nnts.fit(x, 2),
    "counts": lambda x: nnts.fit_grouped(x[:12], nnts.month_edges(), 2),
    "intervals": lambda x: nnts.fit_intervals(x, x + 1, 2),
    "exposure": lambda x: nnts.fit(x, 2, exposure=nnts.Exposure(x / 2)),
    "features": lambda x: nnts.core.maximize(nnts.core.Features(features(x))),
    "moments": lambda x: nnts.core.maximize(nnts.core.Moments(features(x))),
}


@pytest.mark.parametrize("name", FITS)
def test_the_search_of_a_small_fit_is_a_kernel(name):
    """An operation that `fusion` does not know would silently halve the speed."""
    traced = jax.make_jaxpr(lambda x: FITS[name](x).c)(np.ones(50))

    def outside(jaxpr):
        """The loops that are in no kernel."""
        marks = (e for e in jaxpr.eqns if e.primitive.name == "xla_metadata_value")
        marked = {v for eqn in marks for v in eqn.invars}
        for eqn in jaxpr.eqns:
            if marked.isdisjoint(eqn.outvars):
                yield from [eqn] * (eqn.primitive is lax.while_p)
                for inner in jax.extend.core.jaxprs_in_params(eqn.params):
                    yield from outside(inner)

    # The core's second search, for several squares, runs only if one is not enough.
    assert "xla_cpu_small_call" in str(traced)
    assert name == "features" or not list(outside(traced.jaxpr))
