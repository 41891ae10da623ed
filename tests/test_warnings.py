"""Each kind of warning has a class of its own."""

import ast
import warnings
from pathlib import Path

import numpy as np
import pytest
from oracles import TURN, TURTLES

import jaxnnts as nnts

EVEN = np.random.default_rng(0).uniform(0, TURN, len(TURTLES))
LINE = np.stack([np.ones_like(EVEN), np.linspace(-1, 1, len(EVEN))], 1)
# Three peaks, which need an order that a lattice of six cannot identify.
SIXTHS = np.tile([0, 2, 4, 0, 2, 4, 1], 10)


def chi2_test(theta, **options):
    return nnts.uniformity_test(theta, 2, calibration="chi2", **options)


CASES = {
    nnts.ConvergenceWarning: lambda: nnts.fit(TURTLES, 2, max_iter=0),
    nnts.UnitWarning: lambda: nnts.fit(np.degrees(TURTLES), 2),
    nnts.InputWarning: lambda: nnts.fit_intervals(
        EVEN, np.r_[EVEN[:-1] + 1, EVEN[-1] + 7], 2
    ),
    nnts.OrderWarning: lambda: chi2_test(2 + EVEN / 50),
    nnts.IdentifiabilityWarning: lambda: nnts.fit([0.0, 2.0], 2),
    nnts.RoundingWarning: lambda: nnts.select(SIXTHS, 3, period=6),
    nnts.WeightsWarning: lambda: chi2_test(EVEN, weights=np.full(len(EVEN), 0.5)),
    nnts.DependenceWarning: lambda: chi2_test(np.repeat(EVEN[:19], 4)),
    nnts.ExtrapolationWarning: lambda: nnts.regress(EVEN, LINE, 1).predict([[1, 99]]),
    nnts.InferenceWarning: lambda: nnts.homogeneity_test(
        TURTLES, TURTLES, order=4, calibration="chi2"
    ),
}
SLOW = nnts.ExtrapolationWarning, nnts.InputWarning  # They need programs of their own.


def kinds_raised(call, ignored=()):
    with warnings.catch_warnings(record=True, action="always") as caught:
        for kind in ignored:
            warnings.simplefilter("ignore", kind)
        call()
    return {warning.category for warning in caught}


@pytest.mark.parametrize(
    "kind", [pytest.param(k, marks=[pytest.mark.slow] * (k in SLOW)) for k in CASES]
)
def test_each_kind_is_raised_alone_by_its_case(kind):
    assert kinds_raised(CASES[kind]) == {kind}


def test_every_kind_has_a_case():
    assert set(nnts.FitWarning.__subclasses__()) == CASES.keys()


def test_silencing_one_kind_leaves_the_others():
    def call():
        nnts.fit([10.0, 200.0], 2, max_iter=0)

    kinds = {nnts.UnitWarning, nnts.IdentifiabilityWarning, nnts.ConvergenceWarning}
    for kind in kinds:
        assert kinds_raised(call, [kind]) == kinds - {kind}
    assert not kinds_raised(call, [nnts.FitWarning])


def test_the_source_issues_only_the_subclasses():
    names = {kind.__name__ for kind in CASES}
    for path in Path(nnts.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_bytes())):
            called = isinstance(node, ast.Call) and ast.unparse(node.func)
            if called == "warn":
                assert ast.unparse(node.args[0]) in names, (path, node.lineno)
            elif called:
                given = [node.func, *node.args, *(k.value for k in node.keywords)]
                plain = any(ast.unparse(a).endswith("FitWarning") for a in given)
                assert not plain or called.endswith(("filter", "issubclass")), (
                    path,
                    node.lineno,
                )


def test_failures_in_a_batch_are_named_by_label_and_by_cause():
    data = {("a", 1): TURTLES, ("a", 2): TURTLES * np.inf, ("b", 1): TURTLES}
    weights = {k: np.full(len(TURTLES), int(k[0] == "a")) for k in data}
    message = r"index \[1\] \('a, 2'\).* a point is NaN.*Others ended as NO_DATA"
    with pytest.warns(nnts.ConvergenceWarning, match=message):
        fits = nnts.fit(data, 2, weights=weights, nan_policy="propagate")
    picked = fits[[("b", 1), "a, 1"]].status.tolist()
    assert picked == [nnts.Status.NO_DATA, nnts.Status.CONVERGED]


def test_an_interval_of_no_width_says_why():
    chosen = nnts.select([TURTLES, EVEN], 4).best
    assert chosen.order.tolist() == [2, 0]
    with pytest.warns(nnts.InferenceWarning, match=r"order is 0 \(data set \[1\]"):
        nnts.bootstrap(chosen, [TURTLES, EVEN], n_resamples=5)


def test_a_vector_for_each_problem_is_not_taken_for_a_sum_in_silence():
    forms = nnts.core.Features(np.exp(1j * EVEN.reshape(2, -1, 1) * np.arange(2)))
    c = np.array([[1, 0.5], [1, -0.5]])
    with pytest.warns(nnts.InputWarning, match="squares of one sum"):
        mixed = nnts.core.loglik(c, forms)
    np.testing.assert_allclose(mixed, 0, atol=1e-12)  # The two squares sum to one.
