"""What every model must do. The checks run on each case of the table."""

import inspect

import jax
import numpy as np
import pytest
import table
from numpy.testing import assert_allclose, assert_array_equal
from oracles import TURN, finite_difference
from table import ANGLE, CASES, SECOND, WEIGHT, WIDTH, Case, gauss

import jaxnnts as nnts
from jaxnnts._models import catalogue

ROWS = table.rows(0)
BATCH = np.stack([ROWS, table.rows(1), table.rows(2)])
SPOILT = BATCH.copy()
SPOILT[1, 5, ANGLE] = np.nan


def assert_same(case, found, expected, rows=ROWS, tolerance=1e-6):
    """Two fits have the same density; ``c`` need not be the same."""
    assert found.converged and found.status == expected.status
    assert_allclose(found.loglik, expected.loglik, rtol=tolerance / 10)
    each = (case.likelihoods(fit, rows) for fit in (found, expected))
    assert_allclose(*each, rtol=10 * tolerance)


def unit_mass(case):
    space, dist = table.SPACES[case.space], case.distribution(case.fit(ROWS), ROWS)
    (first, a), (second, b) = gauss(0, TURN, 60), gauss(0, space.reach)
    grid = np.stack(np.meshgrid(first, second), -1)
    shares = np.outer(b * space.weight(second), a)
    mean = (np.asarray(dist.prob(space.points(grid))) * shares).sum() / shares.sum()
    assert_allclose(mean * space.volume, 1)


def loglik_against_numpy(case):
    fit = case.fit(ROWS)
    assert fit.converged and fit.n == ROWS[:, WEIGHT].sum()
    count = table.PARAMETERS.get(case.density, {}).get(case.space)
    assert getattr(fit, "n_params", None) == count
    assert_allclose(fit.loglik, ROWS[:, WEIGHT] @ np.log(case.likelihoods(fit, ROWS)))


@pytest.mark.filterwarnings("ignore::jaxnnts.ConvergenceWarning")
def gap_against_numpy(case):
    """At the maximum, and well short of it."""
    early = case.fit(ROWS, max_iter=0)
    assert early.status == nnts.Status.MAX_ITER or early.gap < 1e-3
    noise = 1e-7 if case.density == "tapered" else 1e-9  # It interpolates.
    for fit in (early, case.fit(ROWS)):
        assert_allclose(fit.gap, case.gap(fit, ROWS), rtol=1e-6, atol=noise)


def weights_against_repeats(case):
    weighted = ROWS[:50]
    repeats = np.repeat(weighted, weighted[:, WEIGHT].astype(int), 0)
    repeats[:, WEIGHT] = 1
    assert_same(case, case.fit(repeats), case.fit(weighted), weighted)


def zero_weights_hide_anything(case):
    junk = np.array([[np.nan] * 4 + [0], [np.inf] * 4 + [0], [1e9] * 4 + [0]])
    with np.errstate(invalid="ignore"):
        padded = case.fit(np.vstack([junk, ROWS]))
    assert_same(case, padded, case.fit(ROWS))
    assert padded.n_omitted == 0


def a_change_of_period(case):
    radians, degrees = case.fit(ROWS), case.fit(ROWS, period=360)
    exact = np.equal(*table.OBSERVATIONS[case.observation](ROWS)) @ ROWS[:, WEIGHT]
    shift = exact * table.SPACES[case.space].periods * np.log(TURN / 360)
    assert_allclose(degrees.loglik, radians.loglik + shift)
    each = (case.likelihoods(fit, ROWS) for fit in (degrees, radians))
    assert_allclose(*each, rtol=1e-5)
    if radians.axis is not None:
        assert_allclose(degrees.axis, np.degrees(radians.axis))


def a_batch_against_single_fits(case):
    fits = case.fit(BATCH)
    for k, rows in enumerate(BATCH):
        assert_same(case, fits[k], case.fit(rows), rows)


@pytest.mark.filterwarnings("ignore::jaxnnts.ConvergenceWarning")
def a_bad_data_set_beside_good_ones(case):
    fits, clean = case.fit(SPOILT, nan_policy="propagate"), case.fit(BATCH)
    assert fits.status[1] in (nnts.Status.BAD_DATA, nnts.Status.BAD_WEIGHTS)
    assert all(np.isnan(a[1]).all() for a in (fits.c, fits.loglik, fits.gap))
    assert_array_equal(fits.c[::2], clean.c[::2])
    with pytest.raises(ValueError, match=r"\[1, \d.* is (NaN|nan)"):
        case.fit(SPOILT)


@pytest.mark.filterwarnings("ignore::jaxnnts.ConvergenceWarning")
def saving(case, tmp_path):
    fit = case.fit(SPOILT, nan_policy="propagate").with_labels("abc")
    nnts.save(tmp_path / "fit.json", fit)
    loaded = nnts.load(tmp_path / "fit.json")
    assert jax.tree.structure(loaded) == jax.tree.structure(fit)
    for a, b in zip(jax.tree.leaves(loaded), jax.tree.leaves(fit), strict=True):
        assert_array_equal(a, b, strict=True)


@pytest.mark.filterwarnings("ignore::jaxnnts.OrderWarning")
def resampling(case):
    fit, (data, weights) = case.fit(ROWS), case.arguments(ROWS)
    refits = nnts.bootstrap(fit, data, weights=weights, n_resamples=3).resamples
    assert refits.converged.all() and (refits.n == fit.n).all()
    assert len({*refits.loglik.tolist(), float(fit.loglik)}) == 4


def jit_vmap_and_derivatives(case):
    def summary(rows):
        fit = case.fit(rows)
        point = table.SPACES[case.space].points(ROWS[0])
        value = fit.rate if case.exposed else case.distribution(fit, ROWS).prob
        return fit.loglik / 100 + value(point)

    both = jax.jit(jax.vmap(jax.value_and_grad(summary)))
    values, slopes = map(np.asarray, both(SPOILT))
    assert np.isnan(values[1])
    assert_allclose(values[::2], [summary(rows) for rows in BATCH[::2]], rtol=1e-6)
    direction = np.random.default_rng(0).normal(size=BATCH.shape)
    direction[..., WIDTH] *= BATCH[..., WIDTH]  # A width of zero must stay so.
    direction[..., SECOND] *= 0.1
    expected = finite_difference(lambda x: both(x)[0], SPOILT, direction)
    assert_allclose((slopes * direction)[::2].sum((1, 2)), expected[::2], rtol=2e-4)


def float32(case):
    with jax.enable_x64(False):
        single = case.fit(ROWS.astype(np.float32))
    assert (single.c.dtype, single.loglik.dtype) == (np.complex64, np.float32)
    assert_same(case, jax.device_get(single), case.fit(ROWS), tolerance=3e-4)


def the_accelerator_route(case, take_accelerator):
    expected = case.fit(BATCH)
    take_accelerator()
    fits = case.fit(BATCH)
    for k, rows in enumerate(BATCH):
        assert_same(case, fits[k], expected[k], rows)


# These share one compilation, which makes them the quick ones.
EAGER = [
    unit_mass,
    loglik_against_numpy,
    gap_against_numpy,
    weights_against_repeats,
    zero_weights_hide_anything,
    a_change_of_period,
    a_batch_against_single_fits,
    a_bad_data_set_beside_good_ones,
    saving,
]
# Each of these compiles anew, so they run on a set that has every part of a model.
TRANSFORMED = [resampling, jit_vmap_and_derivatives, float32, the_accelerator_route]
COVERING = [
    Case("circle", "free", "counts", exposed=True),
    Case("circle", "symmetric", "points", exposed=True),
    Case("circle", "free axis", "rounded"),
    Case("circle", "tapered", "intervals"),
    Case("circle", "tapered", "points", exposed=True),
    Case("circle", "regression", "points"),
    Case("torus", "squares", "points"),
    Case("sphere", "free", "points"),
    Case("directions", "tapered", "points"),
    Case("axes", "squares", "points"),
]
EXCEPTIONS = {
    ("regression", gap_against_numpy): "its likelihood is a ratio, which has no bound",
    ("directions", a_change_of_period): "unit vectors have no period",
    ("axes", a_change_of_period): "unit vectors have no period",
}


# Off the circle, the few points of the exposure leave some of the space unseen.
SPARSE = pytest.mark.filterwarnings("ignore::jaxnnts.ExtrapolationWarning")


def is_quick(case, check):
    plain = case.space == "circle" and case.observation == "points" and not case.exposed
    return check in EAGER and plain and case.density != "free axis"


@pytest.mark.parametrize(
    ("case", "check"),
    [
        pytest.param(
            case,
            check,
            id=f"{case}: {check.__name__}",
            marks=[pytest.mark.slow] * (not is_quick(case, check))
            + [pytest.mark.xdist_group(case.density.replace(" ", "-"))]
            + [SPARSE] * (case.exposed and case.space != "circle")
            + getattr(check, "pytestmark", []),
        )
        for case in CASES
        for check in EAGER + TRANSFORMED * (case in COVERING)
        if not {(case.density, check), (case.space, check)} & EXCEPTIONS.keys()
    ],
)
def test_contract(case, check, request):
    fixtures = list(inspect.signature(check).parameters)[1:]
    check(case, *map(request.getfixturevalue, fixtures))


@pytest.mark.parametrize("cases", [CASES, COVERING], ids=["all", "covering"])
def test_no_model_escapes_the_table(cases):
    assert set(cases) <= set(CASES)
    assert catalogue.SPACES.keys() == {case.space for case in cases}
    # A "smooth" density is only ever loaded from an old file.
    assert catalogue.FAMILIES.keys() - {"smooth"} == {case.density for case in cases}
    assert catalogue.OBSERVATIONS.keys() == {case.observation for case in cases}
