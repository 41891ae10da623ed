import jax
import jax.numpy as jnp
import numpy as np
import pandas
import pytest
from numpy.testing import assert_allclose
from oracles import (
    TURN,
    finite_difference,
    random_c,
    random_directions,
    real_harmonics,
    sphere_rule,
)
from scipy import special, stats
from scipy.spatial.transform import Rotation

import jaxnnts as nnts

KEY = jax.random.key(0)
POINTS = np.vstack([random_directions(0, 20), np.eye(3), -np.eye(3)])
ROTATION = Rotation.from_rotvec([0.3, -1.1, 0.7])
slow = pytest.mark.slow


def density(c, v):
    c = np.asarray(c) / np.linalg.norm(c)
    harmonics = real_harmonics(v, int(c.shape[-1] ** 0.5) - 1)
    return (abs(harmonics @ c.T) ** 2).sum(-1) / (2 * TURN)


def bumps(centres, order, width, axial=False):
    """A square about each centre, by the addition theorem; the first is highest."""
    degree = np.sqrt(np.arange((order + 1) ** 2)).astype(int)
    damping = np.exp(-((degree * width) ** 2) / 2) * (degree % 2 == 0 if axial else 1)
    heights = 0.8 ** np.arange(len(centres))[:, None]
    return nnts.Directions(real_harmonics(centres, order) * damping * heights, axial)


@pytest.mark.parametrize("order", [0, 3, pytest.param(40, marks=slow)])
def test_the_density_against_scipy(order):
    c = random_c(0, 2, (order + 1) ** 2)
    assert_allclose(nnts.Directions(c).prob(POINTS), density(c, POINTS), atol=1e-10)


@slow
def test_a_high_degree_in_float32_survives_underflow_and_the_poles(float32):
    """By the addition theorem, the harmonics of one degree sum to Legendre's."""
    order, centre = 400, np.array([0.35, 0, np.sqrt(1 - 0.35**2)])
    m, c = np.arange(order + 1), np.zeros((1, (order + 1) ** 2), np.float32)
    values = special.sph_legendre_p(order, m, np.arccos(centre[2]))[0]
    c[0, order**2 + order :] = values * (-1.0) ** m * np.where(m, 2**0.5, 1)
    expected = (2 * order + 1) * special.eval_legendre(order, POINTS @ centre) ** 2
    found = nnts.Directions(c).prob(POINTS) * 2 * TURN
    assert_allclose(np.sqrt(found), np.sqrt(expected), atol=1e-3)


@slow
@pytest.mark.parametrize("order", [3, 34])
def test_derivatives_hold_at_the_poles(order):
    dist, move = (
        nnts.Directions(random_c(1, 1, (order + 1) ** 2)),
        random_directions(1, 26),
    )
    slopes = jax.grad(lambda v: dist.prob(v).sum())(POINTS)
    expected = finite_difference(dist.prob, POINTS, move)
    assert_allclose((slopes * move).sum(1), expected, atol=1e-4)


@slow
def test_a_batch_broadcasts_against_points():
    c, v = random_c(0, 2, 1, 3, 9), random_directions(0, 4, 1, 5)
    expected = [[density(each[0], points[0]) for each in c] for points in v]
    assert_allclose(nnts.Directions(c).prob(v), expected)
    assert nnts.Directions(c).sample(KEY, 7).shape == (7, 2, 1, 3)


@slow
def test_draws_moments_and_levels_against_quadrature():
    c, (v, areas) = random_c(2, 2, 16), sphere_rule(200)
    dist, f = nnts.Directions(c), density(c, v)
    assert_allclose(dist.mean_direction() * dist.resultant_length(), (f * areas) @ v)
    assert_allclose((f * areas)[f > dist.contour_level(0.5)].sum(), 0.5, atol=0.003)
    draws = np.asarray(dist.sample(KEY, 20_000))
    for axis in random_directions(3, 3):
        order = np.argsort(v @ axis)
        shares = np.interp(draws @ axis, (v @ axis)[order], (f * areas)[order].cumsum())
        assert stats.kstest(shares, "uniform").pvalue > 0.003


@slow
@pytest.mark.parametrize("order", [3, 34])
def test_rotation(order):
    dist = nnts.Directions(random_c(0, 1, (order + 1) ** 2))
    found = dist.rotate(ROTATION).prob(ROTATION.apply(POINTS))
    assert_allclose(found, dist.prob(POINTS), atol=1e-9)


@slow
@pytest.mark.parametrize("order", [24, 40])
def test_modes_at_a_pole_and_on_the_seam(order, dtype):
    centres = np.array([[0, 0, 1], [1, 0, 0], [0, -0.6, -0.8]])
    modes = np.asarray(bumps(centres, order, 0.2).modes(0.1, count=4))
    assert_allclose(modes[:3], centres, atol=1e-6 if dtype is np.float64 else 1e-3)
    assert np.isnan(modes[3]).all()


@slow
def test_axes_have_one_end_and_a_principal_direction():
    centres = np.array([[0.6, 0, -0.8], [0, 1, 0]])
    dist = bumps(centres, 16, 0.3, axial=True).rotate(ROTATION)
    turned = ROTATION.apply(centres)
    turned *= np.sign(turned[:, 2:])
    assert_allclose(dist.modes(0.1, count=3), [*turned, [np.nan] * 3], atol=1e-6)
    assert_allclose(dist.mean_direction(), turned[0])
    v, areas = sphere_rule(40)
    along = (dist.prob(v) * areas) @ (v @ turned[0]) ** 2
    assert_allclose(dist.resultant_length(), (3 * along - 1) / 2)
    assert nnts.Directions(dist.c, axial=True).axial


@slow
def test_what_is_not_defined_is_nan():
    girdle = nnts.Directions([[0, 1, 0, 1j]], axial=True)
    for value in (
        girdle.mean_direction(),
        girdle.modes(),
        nnts.Directions([[1]]).mean_direction(),
    ):
        assert np.isnan(value).all()


@slow
def test_summaries_have_derivatives_under_jit_and_vmap():
    def summary(c):
        dist = nnts.Directions(c)
        # A drawn longitude has its derivative only on average, as the contract checks.
        parts = dist.modes(count=1)[0], dist.mean_direction(), dist.sample(KEY)[2:]
        return jnp.concatenate(parts) @ jnp.arange(7.0)

    c, move = random_c(0, 2, 2, 9).real, random_c(1, 2, 2, 9).real
    both = jax.jit(jax.vmap(jax.value_and_grad(summary), 1))
    c, move = c.swapaxes(0, 1), move.swapaxes(0, 1)
    expected = finite_difference(lambda c: both(c)[0], c, move)
    assert_allclose((both(c)[1] * move.swapaxes(0, 1)).sum((1, 2)), expected, rtol=1e-4)


def test_angles_go_there_and_back():
    frame = pandas.DataFrame({"lon": [0, 90, -150.0, np.nan], "lat": [0, 0, 30.0, 1]})
    v = nnts.unit_vectors(longitude=frame.lon, latitude=frame.lat[::-1], period=360)
    assert_allclose(
        v[:3], [[1, 0, 0], [0, 1, 0], [-0.75, -(3**0.5) / 4, 0.5]], atol=1e-15
    )
    assert_allclose(np.transpose(nnts.longitude_latitude(3 * v[:3], 360)), frame[:3])
    traced = jax.jit(lambda lat: nnts.unit_vectors(longitude=0.0, latitude=lat))
    assert_allclose(traced(TURN / 4), [0, 0, 1], atol=1e-15)


UNIFORM = [[1]]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: nnts.unit_vectors(longitude=[0, 1], latitude=[1, 35]),
            r"latitude\[1\] is 35.*period=360",
        ),
        (lambda: nnts.unit_vectors(longitude=[0, 1], latitude=[0] * 3), "mismatched"),
        (lambda: nnts.longitude_latitude([[1, 0, 0], [0, 0, 0]]), r"v\[1\] is zero"),
        (lambda: nnts.Directions(UNIFORM).prob([1, 2]), "unit_vectors"),
        (lambda: nnts.Directions(UNIFORM).prob([[0, 0, 2]]), r"v\[0\] has length 2"),
        (lambda: nnts.Directions([[1, 0, 0]]), r"\(order \+ 1\)²"),
        (lambda: nnts.Directions([[1, 0, 1, 0]], axial=True), "even and odd"),
        (lambda: nnts.Directions(UNIFORM).rotate(2 * np.eye(3)), "not an orthogonal"),
    ],
)
def test_errors_name_the_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()
