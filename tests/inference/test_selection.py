import dataclasses

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import PAPER, TURTLES, unidentified
from scipy.stats import chi2

import jaxnnts as nnts
from jaxnnts._fitting.run import run
from jaxnnts._inference.units import held_out
from jaxnnts._inputs.data import DataSets

MONTHS, SUICIDES = nnts.month_edges(), nnts.datasets.suicides()


@pytest.mark.parametrize(("x64", "atol"), [(True, 0.006), (False, 0.05)])
def test_the_papers_tables(x64, atol):
    with jax.enable_x64(x64):
        turtles = nnts.select(TURTLES, 10)
        assert (turtles.order, nnts.select(TURTLES, 10, "aic").order) == (2, 4)
        both = nnts.select_grouped(
            list(SUICIDES.values()), MONTHS, 6, "lrt", alpha=0.01
        )
        assert both.order.tolist() == [2, 5]
        assert turtles.fits.converged.all() and both.fits.converged.all()
        assert_allclose(turtles.loglik, PAPER["turtles"], atol=atol, rtol=0)
        assert_allclose(
            both.loglik, [PAPER["female"], PAPER["male"]], atol=atol, rtol=0
        )


def test_the_best_fit_is_the_fit_of_that_order():
    selection, fit = nnts.select(TURTLES, 10), nnts.fit(TURTLES, 2)
    assert_allclose(selection.best.c, fit.c, atol=1e-8)
    assert_allclose([selection.best.bic, selection.bic[2]], fit.bic)
    assert selection.fits[4].order == 4 and selection.fits[4].c.shape == (5,)
    lines = str(selection).splitlines()
    assert lines[3].split() == ["2", "-107.97", "223.94", "233.26*"]
    assert lines[5].split() == ["4", "-103.96", "223.92*", "242.57"]


@unidentified
def test_both_counts_of_degrees_of_freedom():
    paper = nnts.select_grouped(SUICIDES["female"], MONTHS)
    strict = nnts.select_grouped(SUICIDES["female"], MONTHS, dof="identifiable")
    assert_allclose(paper.statistic[2], 19.74, atol=0.005)
    assert_allclose(paper.pvalue[2], chi2.sf(paper.statistic[2], 8))
    assert_allclose(strict.pvalue[2], chi2.sf(paper.statistic[2], 7))
    assert (paper.order, strict.order) == (2, 6)
    assert 'dof="identifiable" degrees of freedom it chooses order 6' in str(paper)
    assert "dof=" not in str(nnts.select_grouped(SUICIDES["male"], MONTHS))


@pytest.mark.slow
def test_batches_eagerly_and_under_jit():
    uniform = np.linspace(0, 2 * np.pi, 76, endpoint=False)
    theta = np.stack([TURTLES, uniform])
    for selection in nnts.select(theta, 5), jax.jit(lambda x: nnts.select(x, 5))(theta):
        assert selection.order.tolist() == [2, 0]
        assert_allclose(
            selection.best.dist.log_prob(theta.T).sum(0), selection.best.loglik
        )
        assert selection[0].order == 2 and "233.26*" in str(selection[0])
        assert str(selection).splitlines()[1].split() == ["0", "1"]


def test_cross_validation_is_the_held_out_likelihood_of_its_folds():
    selection = nnts.select(TURTLES, 10, "cv")
    rows = DataSets(TURTLES[None, None], np.ones((1, 76)), (1,))
    held = held_out(rows, None)[0] > 0
    expected = [nnts.fit(TURTLES[~f], 2).dist.log_prob(TURTLES[f]).sum() for f in held]
    assert_allclose(selection.cv[2], -2 * np.sum(expected))
    assert_allclose(selection.cv[0], selection.aic[0])
    assert selection.order == np.argmin(selection.cv) and "CV chooses" in str(selection)


@pytest.mark.slow
def test_every_family_can_be_cross_validated():
    key, dist = jax.random.key(0), nnts.NNTS([1, 0.6, 0.4])
    theta = np.asarray(dist.sample(key, 600))
    pairs = np.asarray(nnts.TorusNNTS([[1, 0], [0.5, 0.7]]).sample(key, 600))
    counts, edges = np.histogram(theta, 12, (0, 2 * np.pi))
    for selection in [
        nnts.select_grouped([counts, counts], edges, 5, "cv")[1],
        nnts.select(theta, 5, "cv", family="symmetric", axis=0),
        nnts.select((theta - 0.1, theta + 0.1), 5, "cv", family="intervals"),
        nnts.select(pairs, (3, 3), "cv", rank="auto"),
    ]:
        # Both estimate the same loss.
        assert_allclose(selection.cv, selection.aic, atol=30)
        assert (selection.cv >= -2 * selection.loglik - 1e-6).all()


@pytest.mark.parametrize(
    ("scores", "order"),
    [
        ({1: [-90, -90], 2: [-80, -80], 4: [-np.inf, -70]}, 2),
        ({1: [-np.inf, -np.inf], 2: [-80, -80], 4: [-85, -85]}, 2),
        ({1: [-np.inf, -90], 2: [-np.inf, -80], 4: [-np.inf, -85]}, 2),
    ],
    ids=["one fails at an order", "all fail at an order", "one fails at every order"],
)
def test_a_regression_does_not_choose_an_order_for_failing(scores, order, monkeypatch):
    def cross_validated(model, *_):
        return np.array(scores.get(*model.space.order, [-99, -99]))[:, None], None

    def stop(model, *_):
        raise StopIteration(*model.space.order)  # The fit itself would only compile.

    monkeypatch.setattr("jaxnnts._inference.regress.cross_validated", cross_validated)
    monkeypatch.setattr("jaxnnts._inference.regress.run", stop)
    with pytest.raises(StopIteration, match=f"^{order}$"):
        nnts.regress(np.stack([TURTLES, TURTLES]), np.ones((len(TURTLES), 1)), "auto")


def test_a_selection_does_not_choose_an_order_for_failing(monkeypatch):
    def failing(*arguments):
        fits = run(*arguments)
        loglik = np.where(np.arange(11) == 1, np.nan, fits.loglik)
        return dataclasses.replace(fits, loglik=loglik)

    monkeypatch.setattr("jaxnnts._inference.selection.run", failing)
    chosen = nnts.select(TURTLES, 10)
    assert chosen.order == 2
    assert "nan*" not in str(chosen) and "lattice" not in str(chosen)
