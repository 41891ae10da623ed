"""Plots, checked by the numbers that they draw."""

import dataclasses
import subprocess
import sys
import types

import jax
import numpy as np
import pandas
import pytest
import scipy.stats
from matplotlib import pyplot
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import jaxnnts as nnts
from jaxnnts import plot

TURN = 2 * np.pi
TURTLES = nnts.datasets.turtles()
WOMEN = nnts.datasets.suicides()["female"]
DAYS = np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])


def cardioid(period=TURN):
    """``(1 + sin θ) / period``."""
    return nnts.NNTS([1, -1j], period)


def formula(c, x, period=TURN):
    return abs(np.polyval(np.asarray(c)[::-1], np.exp(1j * TURN * x / period))) ** 2


def new(projection=None):
    return Figure().add_subplot(projection=projection)


def bars(ax):
    """Left edges, widths and heights."""
    return np.array([(b.get_x(), b.get_width(), b.get_height()) for b in ax.patches]).T


def texts(artists):
    return [artist.get_text() for artist in artists]


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
@jax.enable_x64(True)
def seasons():
    return nnts.select_grouped(WOMEN, nnts.month_edges(365), period=365)


@pytest.fixture(scope="module")
@jax.enable_x64(True)
def turtles():
    with pytest.warns(nnts.FitWarning, match="top order"):
        return nnts.select(TURTLES, 2)


@pytest.mark.parametrize(
    ("period", "orientation", "position", "label"),
    [
        (TURN, None, 0.75 * np.pi, "3π/4"),
        (np.pi, None, np.pi, "π"),
        (360, None, 135, "135°"),
        (180, None, 90, "90°"),
        (24, None, 15, "15:00"),
        (1, None, 0.25, "1/4"),
        (365, None, 59, "Mar"),
        (366, "clock", 60, "Mar"),
        (7, None, 3, "3"),
        (TURN, "compass", 1.5 * np.pi, "W"),
        (180, "compass", 90, "E"),
        (1, "clock", 0.75, "18:00"),
    ],
)
def test_density_is_in_the_unit_of_the_period(period, orientation, position, label):
    ax = plot.density(cardioid(period), ax=new(), orientation=orientation)
    x, y = ax.lines[0].get_data()
    assert_allclose(y * period, 1 + np.sin(TURN * x / period), atol=1e-12)
    assert ax.get_xlim() == (0, period) and ax.get_ylim()[0] == 0
    index = texts(ax.get_xticklabels()).index(label)
    assert_allclose(ax.get_xticks()[index], position)


def test_histogram_wraps_weighs_and_omits():
    data, weights = [-10, 370, 90, np.nan, np.inf], [1, 2, 5, 1, 0]
    ax = plot.density(cardioid(360), data, weights=weights, bins=4)
    assert_allclose(bars(ax)[2], np.array([2, 5, 0, 1]) / 8 / 90)


def test_rounded_angles_on_an_edge_fall_above_it():
    ax = plot.density(cardioid(), np.radians(np.arange(0, 360, 15)), bins=24, ax=new())
    assert_allclose(bars(ax)[2], 1 / TURN)


def test_a_bin_across_zero_is_drawn_at_both_ends():
    ax = plot.density(cardioid(360), [0, 350, 100], bins=[-45, 45, 315], ax=new())
    expected = [[315, 45, 0], [45, 270, 45], [2 / 270, 1 / 810, 2 / 270]]
    assert_allclose(bars(ax), expected)


@pytest.mark.parametrize("period", [360, 180])
def test_areas_of_a_rose_are_probabilities(period):
    data = np.array([1, 1, 1, 1, 3]) * period / 4 + 1
    ax = plot.density(cardioid(period), data, bins=2, polar=True)
    ax.figure.draw_without_rendering()
    centre = ax.transAxes.transform((0.5, 0.5))

    def area(theta, r):
        offsets = ax.transData.transform(np.c_[theta, r]) - centre[None]
        return (offsets**2).sum(-1) / 2

    left, width, height = bars(ax)
    sectors = area(left, height) * width
    laps = 360 // period
    assert_allclose(sectors / sectors.sum(), np.tile([0.8, 0.2], laps) / laps)
    theta, r = ax.lines[0].get_data()
    assert_allclose(np.trapezoid(area(theta, r), theta), sectors.sum())
    assert_allclose(theta[r.argmax()] % (TURN / laps), TURN / laps / 4)


@pytest.mark.parametrize(
    ("orientation", "quarter", "label"),
    [(None, (0.5, 1), "90°"), ("compass", (1, 0.5), "E"), ("clock", (1, 0.5), "06:00")],
)
def test_orientation_survives_an_overlay(orientation, quarter, label):
    ax = plot.density(cardioid(360), ax=new("polar"), orientation=orientation)
    plot.density(nnts.NNTS([1, 0], 360), ax=ax)
    rim = (ax.transData - ax.transAxes).transform((TURN / 4, ax.get_rmax()))
    assert_allclose(rim, quarter, atol=1e-9)
    assert texts(ax.get_xticklabels())[2] == label


@pytest.mark.parametrize("projection", [None, "polar"])
def test_an_overlay_makes_room_for_itself(projection):
    ax = plot.density(nnts.NNTS([1, 0]), ax=new(projection))
    assert ax.get_ylim()[0] == 0
    assert plot.density(cardioid(), ax=ax, linestyle="--", zorder=5) is ax
    assert ax.get_ylim()[0] == 0 and ax.get_ylim()[1] > 1 / np.pi
    assert ax.lines[0].get_color() != ax.lines[1].get_color()
    assert ax.lines[1].get_linestyle() == "--"
    with pytest.raises(ValueError, match=r"ax has period 6\.28"):
        plot.density(cardioid(24), ax=ax)


def test_band_has_the_percentiles_of_the_resamples(turtles):
    resamples = turtles.fits[np.array([0, 1, 2])]
    boot = nnts.Bootstrap(turtles.best, resamples)
    ax = plot.density(turtles.best, band=boot, level=0.5, ax=new())
    x, y = ax.collections[0].get_paths()[0].vertices.T
    densities = np.array([formula(c, x) / TURN for c in resamples.c])
    # The quartiles of three values are the least and the greatest.
    errors = np.minimum(abs(y - densities.min(0)), abs(y - densities.max(0)))
    assert errors.max() < 1e-12
    with pytest.raises(ValueError, match="one fit of period 24"):
        plot.density(cardioid(24), band=boot)


def test_labels_stay_text(seasons):
    awkward = ["_first", r"$\nonsense$", r"5\$ or $6"]
    ax = new()
    for label in awkward:
        plot.density(cardioid(), ax=ax, label=label)
    grouped = plot.counts(seasons.best, WOMEN, ax=new(), labels=awkward * 4)
    for labels in ax.get_legend().get_texts(), grouped.get_xticklabels()[:3]:
        labels[0].figure.draw_without_rendering()  # Bad mathtext would raise.
        shown = [t.replace(r"\$", "$").lstrip("\u200b") for t in texts(labels)]
        assert shown == awkward


def test_grouped_density_takes_counts(seasons):
    left, _, height = bars(plot.density(seasons.best, WOMEN, ax=new()))
    assert_allclose(left, DAYS[:-1])
    assert_allclose(height, WOMEN / WOMEN.sum() / np.diff(DAYS))


def test_counts_against_expected(seasons):
    ax = plot.counts(seasons.best, WOMEN)
    assert_allclose(bars(ax)[2], WOMEN)
    daily = formula(seasons.best.c, np.arange(365) + 0.5, 365) / 365
    expected = WOMEN.sum() * np.add.reduceat(daily, DAYS[:-1])
    assert_allclose(ax.lines[0].get_ydata(), expected, rtol=1e-5)
    assert texts(ax.get_xticklabels())[::11] == ["Jan", "Dec"]


def test_other_arcs_are_marked_by_their_edges(seasons):
    fit = dataclasses.replace(seasons.best, edges=DAYS - 15)
    ax = plot.counts(fit, WOMEN, ax=new())
    assert texts(ax.get_xticklabels())[:2] == ["-15", "44"]
    assert_allclose(ax.get_xticks()[:2], [-0.5, 1.5])


def test_criteria_are_the_papers(turtles):
    aic, bic, choice = plot.criteria(turtles).lines
    assert_allclose(aic.get_ydata(), [279.36, 256.66, 223.94], atol=0.006)
    assert_allclose(bic.get_ydata(), [279.36, 261.32, 233.26], atol=0.006)
    assert_allclose(choice.get_xydata(), [[2, 233.26]], atol=0.006)


def test_likelihood_ratio_rule_is_the_papers(seasons):
    p, choice = plot.criteria(seasons, ax=new()).lines
    statistics = [51.00, 34.56, 19.74, 15.38, 14.86, 6.84]
    expected = scipy.stats.chi2.sf(statistics, [12, 10, 8, 6, 4, 2])
    assert_allclose(p.get_ydata()[:6], expected, rtol=0.02)
    assert_allclose(choice.get_xydata(), [[2, expected[2]]], rtol=0.02)


@pytest.mark.parametrize(("shape", "order"), [((3, 2), (2, 1)), ((3, 2, 4), (2, 0, 1))])
def test_criteria_on_a_grid(turtles, shape, order):
    # Made-up criteria, since fitting a grid would mostly test the compiler.
    bic = np.random.default_rng(0).uniform(1, 9, shape)
    bic[order] = 0.5
    best = types.SimpleNamespace(order=order, batch_shape=())
    selection = dataclasses.replace(turtles, best=best, bic=bic)
    ax = plot.criteria(selection, ax=new())
    if bic.ndim == 2:
        assert_allclose(ax.images[0].get_array(), bic.T - bic.min())
        assert tuple(ax.lines[0].get_xydata()[0]) == order
    else:
        assert_allclose(ax.lines[1].get_ydata(), bic.min((0, 2)))
        assert tuple(ax.lines[-1].get_xdata()) == order


def on_contours(ax):
    """Points of the contour lines, and the levels that each may belong to."""
    contours = ax.collections[0]
    return np.concatenate([p.vertices for p in contours.get_paths()]), contours.levels


def test_torus_draws_the_chosen_angles():
    c = np.einsum("i,j,k", [1, 1], [2, 1], [1, -1j])
    dist = nnts.TorusNNTS(c, period=(360, 1, 24))
    ax = plot.torus(dist, [[-90, 0.5, 25], [np.nan, 0, 0]], axes=(2, 0))
    ax.figure.draw_without_rendering()
    assert (ax.get_xlim(), ax.get_ylim()) == ((0, 24), (-180, 180))
    assert_allclose(ax.collections[-1].get_offsets(), [[1, -90]])

    def across(x):
        return (1 + np.sin(TURN * x / 24)) / 24

    def up(y):
        return (1 + np.cos(np.radians(y))) / 360

    x, f = ax.child_axes[0].lines[0].get_data()
    g, y = ax.child_axes[1].lines[0].get_data()
    assert_allclose([f, g], [across(x), up(y)], atol=1e-7)
    points, levels = on_contours(ax)
    x, y = points[
        ((points - np.array([[0, 180]])) % np.array([[24, 360]]) > 0).all(-1)
    ].T
    misses = abs(np.subtract.outer(across(x) * up(y), levels)).min(-1)
    assert misses.max() < 0.002 * levels[-1]


def test_angles_about_zero_give_a_ramachandran_plot():
    ax = plot.torus(nnts.TorusNNTS([[1], [1]], period=360), [[-60, 45], [-120, 130]])
    assert ax.get_xlim() == ax.get_ylim() == (-180, 180)
    labels = [label.get_text() for label in ax.get_xticklabels()]
    assert labels == ["−180°", "−90°", "0°", "90°", "180°"]
    # Half of the mass of 1 + cos θ lies within 47.65° of zero.
    assert_allclose(abs(ax.collections[1].get_paths()[0].vertices[:, 0]), 47.65, atol=1)


def test_a_world_map_and_a_net_outline_half_of_the_mass():
    dist = nnts.Directions([[0, 0, 1, 0]], axial=True)  # |z|³ is uniform.
    v = nnts.unit_vectors(longitude=[-100, 40], latitude=[30, -60], period=360)
    world, net = plot.sphere(dist, v), plot.net(dist, v)
    for ax in (world, net):
        ax.figure.draw_without_rendering()
        assert ax.get_legend().get_texts()[0].get_text() == "50% of mass"
    assert_allclose(
        np.degrees(world.collections[-1].get_offsets()), [[-100, 30], [40, -60]]
    )
    assert [t.get_text() for t in world.get_yticklabels()][::2] == [
        "60°S",
        "0°",
        "60°N",
    ]
    z = 0.5 ** (1 / 3)
    heights = (ax.collections[1].get_paths()[0].vertices[:, 1] for ax in (world, net))
    assert_allclose(abs(np.sin(next(heights))), z, atol=0.006)
    assert_allclose(1 - next(heights) ** 2, z, atol=0.006)  # Equal areas.
    trend, radius = net.collections[-1].get_offsets().T
    assert_allclose([np.degrees(trend), 1 - radius**2], [[-100, 220], abs(v[:, 2])])


def test_a_net_shows_the_heavier_hemisphere_and_the_rest_as_open_circles():
    net = plot.net(nnts.Directions([[1, 0, -1, 0]]), [[0, 0.6, -0.8], [0.6, 0, 0.8]])
    assert net.get_yticklabels()[0].get_text() == "−30°"
    assert_allclose(net.collections[-1].get_offsets(), [[np.pi / 2, 0.2**0.5]])
    assert_allclose(net.lines[0].get_xydata(), [[0, 0.2**0.5]])


def test_sphere_puts_north_at_the_top():
    dist = nnts.SphereNNTS([[1], [-1j]], period=360)  # (1 + sin longitude) / 4π
    ax = plot.sphere(dist, [[90, 30], [-90, 180]])
    ax.figure.draw_without_rendering()
    assert_allclose(
        np.degrees(ax.collections[-1].get_offsets()), [[-90, 60], [90, -90]]
    )
    points, levels = on_contours(ax)
    x = points[(abs(points) < np.array([[3.14, 1.57]])).all(-1), 0]
    misses = abs(np.subtract.outer((1 - np.sin(x)) / (4 * np.pi), levels)).min(-1)
    assert misses.max() < 0.002 * levels[-1]
    for axis, label, degrees in (ax.xaxis, "60°", -120), (ax.yaxis, "30°", 60):
        assert axis.get_ticklabels()[0].get_text() == label
        assert_allclose(axis.get_ticklocs()[0], np.radians(degrees))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"orientation": "north"}, "orientation must be"),
        ({"polar": True, "ax": new()}, 'projection="polar"'),
        ({"data": [[1, 2]]}, r"data must have shape \(n,\)"),
        ({"data": [np.nan]}, "nothing to draw"),
        ({"data": [1, 2], "weights": [1, -1]}, r"weights\[1\] is -1"),
        ({"data": [1], "bins": 0}, "bins must be"),
        ({"data": [1], "bins": [0, 1, 2]}, "rise by 6.28"),
    ],
)
def test_bad_arguments_leave_no_figure(arguments, message):
    with pytest.raises(ValueError, match=message):
        plot.density(cardioid(), **arguments)
    assert not pyplot.get_fignums()


def test_wrong_things_to_plot(turtles, seasons):
    pair = nnts.TorusNNTS([[1, 0], [0, 1]])
    failed = jax.tree.map(lambda c: c * np.nan, cardioid())
    batch = jax.tree.map(lambda a: np.asarray(a)[None], turtles)
    for call, error, message in [
        (lambda: plot.density(pair), TypeError, "use plot.torus"),
        (lambda: plot.sphere(turtles.best), TypeError, "use plot.density"),
        (lambda: plot.torus(TURTLES), TypeError, "give a Fit"),
        (lambda: plot.counts(turtles.best, WOMEN), TypeError, "fit_grouped"),
        (lambda: plot.criteria(turtles.best), TypeError, "result of select"),
        (lambda: plot.density(cardioid(), band=(0, 1)), TypeError, "bootstrap"),
        (lambda: plot.density(turtles.fits), ValueError, r"as fit_or_dist\[0\]"),
        (lambda: plot.counts(seasons.fits, WOMEN), ValueError, "fit is a batch"),
        (lambda: plot.criteria(batch), ValueError, "selection is a batch"),
        (lambda: plot.density(failed), ValueError, "status"),
        (lambda: plot.counts(seasons.best, [1]), ValueError, r"shape \(12,\)"),
        (lambda: plot.counts(seasons.best, WOMEN, labels=["a"]), ValueError, "12 arcs"),
        (lambda: plot.torus(pair, axes=(0,)), ValueError, "two of the 2"),
        (lambda: plot.torus(pair, TURTLES), ValueError, r"shape \(n, 2\)"),
    ]:
        with pytest.raises(error, match=message):
            call()


def test_missing_matplotlib_says_what_to_install():
    code = "import sys; sys.modules['matplotlib'] = None; import jaxnnts.plot"
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "pip install matplotlib" in run.stderr and '".[plot]"' in run.stderr


def test_intervals_are_spread_over_their_arcs():
    arcs = [21, 6, 7, 1], [3, 6, 13, 30]  # The last is a whole turn.
    ax = plot.density(cardioid(24), arcs, bins=4, ax=new())
    assert_allclose(bars(ax)[2] * 18, [1 / 2, 1 + 5 / 6, 1 / 6, 1 / 2], atol=1e-5)


@pytest.mark.parametrize("mean", [0, 2, 5.1])
def test_the_labels_of_the_rings_are_clear_of_the_curve(mean):
    ax = plot.density(nnts.NNTS([1, 0.6, 0.3]).rotate(mean), polar=True)
    ax.figure.canvas.draw()
    curve = ax.lines[0].get_transform().transform(ax.lines[0].get_xydata())
    boxes = [label.get_window_extent() for label in ax.get_yticklabels()]
    assert boxes and not any(box.count_contains(curve) for box in boxes)


def test_the_torus_names_columns_and_fits_in_its_figure():
    pairs = pandas.DataFrame({"phi": [1.0, 2], "psi": [3.0, 4]})
    ax = plot.torus(nnts.TorusNNTS([[1, 0], [0, 1]]), pairs, axes=(1, 0))
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("psi", "phi")
    ax.figure.canvas.draw()
    bar = ax.figure.axes[-1].get_tightbbox()
    assert ax.child_axes[1].bbox.x1 < bar.x0 < bar.x1 <= ax.figure.bbox.x1


def test_bars_take_their_groups_colour_and_a_polar_band_has_no_seam(turtles):
    ax = plot.density(cardioid(), TURTLES, ax=new("polar"))
    boot = nnts.Bootstrap(turtles.best, turtles.fits[np.array([0, 1, 2])])
    plot.density(turtles.best, TURTLES, band=boot, ax=ax)
    curves = [line for line in ax.lines if line.get_linestyle() == "-"]
    colours = [to_rgb(line.get_color()) for line in curves]
    assert [ax.patches[k].get_facecolor()[:3] for k in (0, -1)] == colours
    # An outline would cross the band where the turn closes.
    assert not np.any(ax.collections[0].get_linewidth())


def test_a_week_is_marked_by_its_days():
    ax = plot.density(cardioid(168), np.arange(100.0))
    assert texts(ax.get_xticklabels())[::3] == ["Mon", "Thu", "Sun"]
    assert_allclose(ax.get_xticks(), np.arange(8) * 24)


def test_a_crowded_map_shows_its_shading_and_labels_every_level():
    east, north = np.random.default_rng(0).normal([[0], [0.4]], 0.1, (2, 8000))
    v = nnts.unit_vectors(longitude=east, latitude=north)
    dist, pictures = nnts.Directions([[0, 0, 1, 0]], axial=True), []
    for data in (None, v):
        ax = plot.sphere(dist, data)
        ax.figure.canvas.draw()
        x, y = ax.transData.transform((0, 0.4)).astype(int)
        pixels = np.asarray(ax.figure.canvas.buffer_rgba(), float)[::-1]
        pictures.append(pixels[y - 8 : y + 8, x - 8 : x + 8, :3].mean((0, 1)) / 255)
    bare, dotted = pictures
    assert abs(dotted - bare).sum() < 0.4 * abs(np.array(to_rgb("C1")) - bare).sum()
    labels = [float(text) for text in texts(ax.figure.axes[-1].get_xticklabels())]
    assert_allclose(labels, ax.collections[0].levels, rtol=0.05)


def test_a_rate_is_drawn_only_where_there_was_exposure():
    counts, edges = [30, 0, 8, 22], np.arange(5) * 6
    with pytest.warns(nnts.ExtrapolationWarning):
        fit = nnts.fit_grouped(counts, edges, 0, period=24, exposure=[3, 0, 1, 2])
    ax = plot.density(fit, counts)
    x, y = ax.lines[0].get_data()
    gap = (x > 6) & (x < 12)
    assert np.isnan(y[gap]).all() and texts(ax.get_legend().texts) == ["not observed"]
    assert_allclose(y[~gap], 10)
    assert_allclose([bar.get_height() for bar in ax.containers[0]], [10, 8, 11])
    hatched = ax.patches[-1].get_xy()[:, 0]
    assert_allclose([hatched.min(), hatched.max()], [6, 12])
    expected = plot.counts(fit, counts).lines[0].get_ydata()
    assert_allclose(expected, [30, np.nan, 10, 20])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxnnts.ExtrapolationWarning")
@pytest.mark.parametrize("space", ["torus", "sphere"])
def test_maps_of_a_rate_hatch_the_unobserved_half(space):
    seen = np.random.default_rng(0).uniform([0, -1], [np.pi, 1], (3000, 2))
    if space == "torus":
        seen[:, 1] = np.pi * (1 + seen[:, 1])
        fit = nnts.fit_torus(seen[:600], (0, 0), exposure=nnts.Exposure(seen))
    else:
        seen = nnts.unit_vectors(longitude=seen[:, 0], latitude=np.arcsin(seen[:, 1]))
        fit = nnts.fit_directions(seen[:600], 0, exposure=nnts.Exposure(seen))
    shaded, hatched = getattr(plot, space)(fit).collections
    assert shaded.levels[-1] == pytest.approx(600 / 3000, 0.01)
    outside = (4.7, 1) if space == "torus" else (-1.6, 0.5)
    (path,) = hatched.get_paths()
    assert path.contains_point(outside) and not path.contains_point((1.6, 0.5))
