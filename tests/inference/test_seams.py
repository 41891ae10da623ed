"""Intervals of angles and axes. The resamples are made by hand, with known answers."""

import dataclasses

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import TURN, TURTLES

import jaxnnts as nnts
from jaxnnts._inference import seams
from jaxnnts._models.catalogue import Request
from jaxnnts._models.spaces import Axes, Circle, Sphere, Torus, UnitVectors

# In turns. Of 39 resamples, the least and the greatest are the ends at 0.95.
OFFSETS = np.r_[0.002, np.linspace(-0.02, 0.03, 39)]
ENDS = np.array([-0.02, 0.03])
ON_CIRCLE = np.exp(-1j * TURN * OFFSETS[:, None] * np.arange(2)) / 2**0.5
# (1 + √3 v·u)², with u level and near the negative x axis.
EAST = TURN * (OFFSETS + 0.5)
WEST = np.stack([1 + 0 * EAST, np.sin(EAST), 0 * EAST, np.cos(EAST)], -1)[:, None]
# (v·u)², with u near y, and tilted either way from level.
TILT = TURN * OFFSETS
LEVEL = np.stack([0 * TILT, np.cos(TILT), np.sin(TILT), 0 * TILT], -1)[:, None]


def boot_of(space, c):
    """Any fit serves to hold the model and ``c``, which saves compiling one of each."""
    period = space.period[0] if space is HOURS else None
    model, c = Request(space.name, 1, period).model(), c.astype(complex)
    fit = dataclasses.replace(nnts.fit(TURTLES, 2), c=c[0], _model=model)
    many = {"c": c[1:], "loglik": np.zeros(39), "status": np.zeros(39, int)}
    return nnts.Bootstrap(fit, dataclasses.replace(fit, **many))


HOURS, AXES = Circle((1,), (24.0,)), Axes((1,), (TURN,) * 3)
VECTORS = UnitVectors((1,), (TURN,) * 3)


def test_angles_are_recognised_in_any_unit_and_other_parts_are_left_alone():
    def statistic(dist):
        mean = dist.mean_direction()
        early = jnp.where(mean < 12, 1.0, 0.0)
        return jnp.stack([mean, 15 * mean, mean % 12, (mean + 12) % 24, early])

    found = np.array(boot_of(HOURS, ON_CIRCLE).interval(statistic)).T
    assert_allclose(found, [24 * ENDS, 360 * ENDS, 24 * ENDS, 12 + 24 * ENDS, [0, 1]])


def test_a_difference_of_angles_of_two_fits():
    still = boot_of(HOURS, np.tile(ON_CIRCLE[0], (40, 1)))
    found = still.interval(
        lambda a, b: b.mean_direction() - a.mean_direction(),
        others=[boot_of(HOURS, ON_CIRCLE)],
    )
    assert_allclose(found, 24 * (ENDS - OFFSETS[0]))


def periods_of(space, c, statistic):
    (dist,) = seams.with_turns([space.distribution(c[None], False)], [space])
    return seams.periods_of(statistic(np.asarray(dist.c)[1:]))


def test_each_angle_of_a_torus_has_its_own_period():
    space = Torus((1, 1), (24.0, 360.0))

    def statistic(c):
        hour, bearing = np.angle([c[:, 1, 0], c[:, 0, 1]]) / TURN
        return np.stack([360 * bearing, abs(c[:, 1, 1]), 24 * hour], -1)

    periods = periods_of(space, np.full((2, 2), 0.5 + 0j), statistic)
    assert_allclose(periods, [360, 0, 24])
    assert_allclose(seams.with_declared(periods[0], space), 360)
    assert_allclose(seams.with_declared(np.zeros(2), space), [24, 360])
    with pytest.raises(ValueError, match="which of the periods"):
        seams.with_declared(np.zeros(()), space)


def test_only_the_longitude_of_the_published_sphere_wraps():
    def statistic(c):
        return np.angle([c[:, 1, 0], c[:, 0, 1] + 1j]).T

    space = Sphere((1, 1), (TURN, TURN))
    assert_allclose(periods_of(space, np.full((2, 2), 0.5 + 0j), statistic), [TURN, 0])


def test_an_angle_that_does_not_turn_warns_until_it_is_declared():
    values, none = 24 * (OFFSETS % 1), np.zeros(())
    with pytest.warns(nnts.InferenceWarning, match="period, 24,.*circular=True"):
        seams.mended([values], none, [HOURS], 0.95)
    (found,) = seams.mended([values], seams.with_declared(none, HOURS), [HOURS], 0.95)
    assert_allclose(found, 24 * OFFSETS)
    seams.mended([np.linspace(0, 40, 40)], none, [HOURS], 0.95)


def longitude(dist):
    return nnts.longitude_latitude(dist.mean_direction(), 360)[0]


def test_a_longitude_at_the_date_line_and_the_cone():
    boot = boot_of(VECTORS, WEST)
    assert_allclose(boot.interval(longitude), 360 * ENDS - 180)
    assert_allclose(boot.cone(0.975), TURN * (ENDS[1] - OFFSETS[0]))
    assert_allclose(boot.cone(0.5), np.median(abs(EAST[1:] - EAST[0])))
    with pytest.raises(TypeError, match="directions and axes, not for the circle"):
        boot_of(HOURS, ON_CIRCLE).cone()


def test_each_axis_counts_by_the_end_nearer_to_the_estimate():
    v = LEVEL[:, 0, [3, 1, 2]]
    named = np.stack([np.where(v[:, 2:] < 0, -v, v), np.nan * v], 1)  # As modes are.
    (found,) = seams.mended([named], np.zeros((2, 3)), [AXES], 0.95)
    assert_allclose(found[:, 0], v)
    assert_allclose(seams.from_estimate(named[:, 0], v[0], True), abs(TILT - TILT[0]))


@pytest.mark.slow
def test_a_level_axis():
    boot = boot_of(AXES, LEVEL)
    low, high = boot.interval(nnts.Directions.mean_direction)
    assert_allclose([low[1], high[1]], [np.cos(TILT[-1]), 1], atol=1e-4)
    assert_allclose([low[2], high[2]], np.sin(TURN * ENDS))
    assert_allclose(boot.interval(longitude), 90)
    assert_allclose(boot.cone(0.975), TILT[-1] - TILT[0])
    with pytest.warns(nnts.InferenceWarning, match="end of an axis"):
        boot.interval(lambda dist: dist.mean_direction()[1])
