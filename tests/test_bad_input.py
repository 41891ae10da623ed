import warnings

import jax
import numpy as np
import pytest
from oracles import TURN, TURTLES

import jaxnnts as nnts

T, EDGES, COUNTS = TURTLES, nnts.month_edges(), np.arange(1, 13)
PAIRS = T.reshape(-1, 2)


def spoiled(array, index, value):
    array = np.array(array, float)
    array[index] = value
    return array


CASES = [
    (lambda: nnts.fit([], 1), "theta has no data"),
    (lambda: nnts.fit(1.0, 1), r"theta must have shape \(..., n\)"),
    (lambda: nnts.fit([[1.0], []], 1), r"theta\[1\] has no data"),
    (lambda: nnts.fit(spoiled(T, 7, np.nan), 1), r"theta\[7\] is NaN.*nan_policy"),
    (lambda: nnts.fit([T, spoiled(T, 5, np.inf)[:9]], 1), r"theta\[1, 5\] is inf"),
    (lambda: nnts.fit([np.inf, 1], 1, nan_policy="omit"), r"theta\[0\] is inf"),
    (lambda: nnts.fit([np.nan], 1, nan_policy="omit"), "no data once NaN is omitted"),
    (lambda: nnts.fit(T + 0j, 1), "theta must hold real numbers"),
    (lambda: nnts.fit(["N", "E"], 1), "theta must hold real numbers"),
    (
        lambda: nnts.fit(T, 1, weights=spoiled(T, 3, -1)),
        r"weights\[3\] is -1.0.*negative",
    ),
    (lambda: nnts.fit(T, 1, weights=spoiled(T, 3, np.nan)), r"weights\[3\] is nan"),
    (lambda: nnts.fit(T, 1, weights=[T, 0 * T]), r"weights\[1\] is all zero"),
    (lambda: nnts.fit({"a": T, "b": T * np.inf}, 1), r"theta\[1, 0\], of 'b', is"),
    (lambda: nnts.NNTS(np.ones((3, 2))).prob(np.ones((3, 5))), "points first"),
    (lambda: nnts.fit(T, 1, weights=T[:5]), "mismatched shapes: weights"),
    (lambda: nnts.fit([T, T], 1, weights=[T, T, T]), "mismatched shapes"),
    (lambda: nnts.fit([T, T[:3]], 1, weights=[T, T]), r"weights\[1\] is \(76,\)"),
    (lambda: nnts.fit(T, -1), "order must be at least 0"),
    (lambda: nnts.fit(T, 1.5), "order must be a whole number"),
    (lambda: nnts.fit(T, True), "order must be a whole number"),
    (lambda: nnts.fit(T, 10**6), "above the limit of 1024"),
    (lambda: jax.jit(nnts.fit)(T, 2), "order must be static"),
    (lambda: nnts.fit(np.broadcast_to(0.0, (10**6, 10**6)), 1), "above the limit"),
    (lambda: nnts.fit(T, 500, n_starts=10**5), "n_starts.*above the limit"),
    (lambda: nnts.fit(T, 1, init=[0, 0]), "init is all zero"),
    (lambda: nnts.fit(T, 1, init=[1, 0, 0]), r"init must end in the shape \(2,\)"),
    (lambda: nnts.fit(T, 1, period=0), "period must be positive"),
    (lambda: nnts.fit(T, 1, method="bfgs"), "method must be one of"),
    (lambda: nnts.fit(T, 1, nan_policy="drop"), "nan_policy must be one of"),
    (lambda: nnts.fit(T, 1, n_starts=0), "n_starts must be at least 1"),
    (lambda: nnts.fit(T, 1, tol=-1), "tol must be positive"),
    (lambda: nnts.fit(T, 1, key=3), "key must be one key"),
    (lambda: nnts.fit_grouped(COUNTS, EDGES[:-1], 1), "12 counts need 13 edges"),
    (lambda: nnts.fit_grouped(COUNTS, EDGES / 2, 1), "one full turn"),
    (lambda: nnts.fit_grouped(COUNTS, np.degrees(EDGES), 1), "span 360.*set period"),
    (
        lambda: nnts.fit_grouped(COUNTS, spoiled(EDGES, 4, 0.1), 1),
        r"edges\[4\].*sorted",
    ),
    (lambda: nnts.fit_grouped(-COUNTS, EDGES, 1), r"counts\[0\] is -1"),
    (lambda: nnts.fit_grouped(0 * COUNTS, EDGES, 1), "counts is all zero"),
    (lambda: nnts.fit_grouped(COUNTS, EDGES, 1, seed=1), "unexpected keyword 'seed'"),
    (lambda: nnts.fit_torus(PAIRS, 2), "one order for each"),
    (lambda: nnts.fit_torus(PAIRS, (1, 1, 1)), r"angles must have shape \(..., n, 3\)"),
    (lambda: nnts.fit_torus(PAIRS, (40, 40)), "1,681 coefficients"),
    (lambda: nnts.fit_torus(spoiled(PAIRS, (2, 1), np.nan), (1, 1)), r"angles\[2, 1\]"),
    (lambda: nnts.fit_sphere([[1, 1], [1, -0.5]], (1, 1)), r"points\[1\].*latitude"),
    (lambda: nnts.fit_symmetric(T, 1, axis=np.nan), "axis is nan"),
    (lambda: nnts.select(T, 3, "lrt"), "criterion must be one of"),
    (lambda: nnts.select(T, -1), "max_order must be at least 0"),
    (lambda: nnts.select_grouped(COUNTS, EDGES, alpha=5), r"alpha must be in \(0, 1\)"),
    (lambda: nnts.loglik([0, 0], T), "c is all zero"),
    (lambda: nnts.loglik_grouped([1], COUNTS, EDGES / 2), "one full turn"),
    (lambda: nnts.NNTS([1, np.nan]), r"c\[1\] is nan"),
    (lambda: nnts.NNTS([1]).quantile(1.5), r"outside \[0, 1\]"),
    (lambda: nnts.NNTS(np.ones((3, 2))).prob(T), "mismatched shapes"),
    (lambda: nnts.NNTS([1]).overlap(nnts.NNTS([1], 24)), "periods differ"),
    (lambda: nnts.NNTS.from_real(np.ones(3)), "2·order"),
    (lambda: nnts.NNTS.from_fourier([0.6], [0.0]), "no density.*-0.2"),
    (lambda: nnts.uniformity_test(T, 0), "order must be at least 1"),
    (lambda: nnts.homogeneity_test(T, T, 2), r"samples\[2\].*order=..."),
    (lambda: nnts.symmetry_test(T, 1), "order must be at least 2"),
    (lambda: nnts.bootstrap(nnts.fit(T, 1), T[:9]), "must be those of the fit"),
    (lambda: nnts.bootstrap(nnts.fit(T, 1), T + 1), "must be those of the fit"),
    (lambda: nnts.bootstrap(nnts.fit(T, 1, weights=T), T, weights=T), "whole numbers"),
]


@pytest.mark.parametrize(("call", "message"), CASES, ids=[m for _, m in CASES])
def test_error_names_the_cause(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: nnts.fit(T / TURN, 1), r"within \[0, 1\].*could well be.*period=1"),
        (lambda: nnts.fit([0.1, 0.2] * 30, 2), "4 parameters.*only 2 distinct"),
        (lambda: nnts.fit_grouped(COUNTS[:4], np.linspace(0, TURN, 5), 2), "at most 3"),
    ],
)
def test_warning_points_at_the_caller(call, message):
    with pytest.warns(nnts.FitWarning, match=message) as caught:
        call()
    assert caught[0].filename == __file__


def traced(function, *arguments, **options):
    """The data are checked as ever, but nothing is compiled."""
    return lambda: jax.eval_shape(lambda: function(*arguments, **options).c)


DEGREES = np.degrees(T)
VECTORS = np.c_[np.cos(T), np.sin(T), 0 * T]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (traced(nnts.fit, DEGREES, 1), "reaches 350, which looks like degrees"),
        (traced(nnts.fit, DEGREES.astype(int), 1), "looks like degrees"),
        (traced(nnts.fit, T / TURN * 24, 1), "looks like hours"),
        (traced(nnts.fit, DEGREES, 1, resolution=1), "looks like degrees"),
        (traced(nnts.fit_intervals, DEGREES, DEGREES + 1, 1), "looks like degrees"),
        (traced(nnts.fit_torus, np.c_[T, DEGREES], (1, 1)), "looks like degrees"),
        (traced(nnts.fit_smooth, DEGREES, order=2, penalty=1), "looks like degrees"),
        (lambda: nnts.homogeneity_test(T, DEGREES), "looks like degrees"),
        (lambda: nnts.uniformity_test(DEGREES), "looks like degrees"),
        (traced(nnts.regress, DEGREES, np.ones((76, 1)), 1), "looks like degrees"),
        (lambda: nnts.unit_vectors(longitude=DEGREES, latitude=0.5), "like degrees"),
        (traced(nnts.fit, VECTORS, 1), "unit vectors.*fit_directions"),
        (traced(nnts.fit_torus, VECTORS, (1, 1, 1)), "unit vectors.*fit_directions"),
    ],
)
def test_a_wrong_unit_is_noticed(call, message, float32):
    """In float32, doubles lose their whole turns as they are read."""
    errors = warnings.catch_warnings(action="error", category=nnts.FitWarning)
    with errors, pytest.raises(nnts.FitWarning, match=message):
        call()


def test_a_colatitude_is_judged_as_it_was_given(dtype):
    with pytest.raises(ValueError, match=r"colatitude of points\[1\] is 45, outside"):
        nnts.fit_sphere([[0, 1], [0, 45.0]], (1, 1))


def test_no_false_alarms():
    with warnings.catch_warnings(record=True, action="always") as caught:
        nnts.fit(T + 100, 1)
        nnts.fit(np.degrees(T), 1, period=TURN)
        nnts.fit(np.append(np.zeros(40), T), 4)
        nnts.fit(np.append(T, 300), 1, weights=np.arange(77) < 76)
    assert not caught


def test_narrow_radians_within_the_unit_interval_raise_no_warning():
    assert nnts.fit(0.4 + T / 30, 1).converged and nnts.fit(T[::8] / TURN, 1).converged


@pytest.mark.parametrize("scale", [1e-70, 1e-40, 1e37, 1e70])
def test_weights_beyond_float32_name_its_range(scale, float32):
    w, forms = np.full(len(T), scale), nnts.core.Features(np.ones((len(T), 2)))
    for call in [
        lambda: nnts.fit(T, 2, weights=w),
        lambda: nnts.fit(T, 2, weights=[np.ones(len(T)), w]),
        lambda: nnts.fit_grouped(COUNTS * scale, EDGES, 2),
        lambda: nnts.fit_grouped(COUNTS * scale**0.5, EDGES, 2, weights=scale**0.5),
        lambda: nnts.fit_smooth(T, weights=w),
        lambda: nnts.loglik([1], T, w),
        lambda: nnts.core.maximize(forms, w),
    ]:
        with pytest.raises(ValueError, match="range of float32"):
            call()


@pytest.mark.slow
def test_the_scale_of_weights_within_range_changes_nothing():
    w = np.random.default_rng(0).uniform(0.5, 1, len(T))
    scores = [
        nnts.select(T, 10, "cv", weights=w * s, clusters="rows").cv
        for s in (1, 1e-200, 1e200)
    ]
    np.testing.assert_allclose(scores[1:], [scores[0]] * 2, rtol=1e-6)
    # Weights that vanish beside the others lose nothing.
    assert nnts.fit(T, 2, weights=spoiled(w, 0, 1e-320)).converged
