"""Grids in xarray: each call gives what it gives on the plain arrays, with labels."""

import subprocess
import sys

import jax
import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from oracles import TURN

import jaxnnts as nnts

xr = pytest.importorskip("xarray")
rng = np.random.default_rng(0)

PLAIN = rng.vonmises(np.linspace(0, 5, 6).reshape(2, 3, 1), 1, (2, 3, 120))
PLAIN[0, 1], PLAIN[1, 2, :7] = np.nan, np.nan  # A cell of land, and a gap.
DAYS, EDGES = np.arange(120) // 3, np.linspace(0, TURN, 9)
COORDS = {
    "lat": ("lat", [10.0, 20], {"units": "degrees_north"}),
    "lon": [1, 2, 3],
    "depth": (("lon", "lat"), np.arange(6).reshape(3, 2)),
    "time": np.datetime64("2026-01-01T00") + np.arange(120).astype("m8[h]"),
}
DAY = xr.DataArray(DAYS, {"time": COORDS["time"]})
OMIT, FEW = {"nan_policy": "omit"}, {"n_resamples": 19, "nan_policy": "omit"}


def on_grid(plain):
    """With time first, as files have it."""
    dims = ("lat", "lon", "time", "part")[: plain.ndim]
    return xr.DataArray(plain, COORDS, dims).transpose("time", ...)


WIND = on_grid(PLAIN)
PAIRS = np.stack([PLAIN, PLAIN[..., ::-1]], -1)
VECTORS = np.stack([np.cos(PLAIN) * 0.6, np.sin(PLAIN) * 0.6, 0 * PLAIN + 0.8], -1)
DESIGN = np.stack([1 + 0 * PLAIN, rng.normal(size=PLAIN.shape)], -1)
COUNTS = rng.poisson(30, PLAIN.shape) + 0 * PLAIN[..., -1:]
CELLS = np.linspace(0, TURN, 121)
FIT = lambda x, **k: nnts.fit(x, 1, **OMIT, **k)  # noqa: E731
# Each takes a way to hold an array, and any ``dim``.
QUICK = {
    "fit": lambda a, **k: FIT(a(PLAIN), **k).loglik,
    "intervals": lambda a, **k: (
        nnts.fit_intervals(a(PLAIN), a(PLAIN + 0.1), 1, **OMIT, **k).loglik
    ),
    "grouped": lambda a, **k: nnts.fit_grouped(a(COUNTS), CELLS, 1, **OMIT, **k).loglik,
    "select": lambda a, **k: nnts.select(a(PLAIN), **OMIT, **k).bic[..., 1],
    "uniformity": lambda a, **k: nnts.uniformity_test(a(PLAIN), **FEW, **k).statistic,
    "homogeneity": lambda a, **k: (
        nnts.homogeneity_test(a(PLAIN), a(PLAIN + 1), **FEW, **k).statistic
    ),
    "errors": lambda a, **k: nnts.standard_errors(
        FIT(a(PLAIN), **k), a(PLAIN), **k
    ).standard_error[..., 1],
    "bootstrap": lambda a, **k: nnts.bootstrap(
        FIT(a(PLAIN), **k), a(PLAIN), **FEW, **k
    ).resamples.n[0],
}
SLOW = {
    "symmetric": lambda a, **k: nnts.fit_symmetric(a(PLAIN), 2, **OMIT, **k).loglik,
    "smooth": lambda a, **k: nnts.fit_smooth(a(PLAIN), **OMIT, **k).loglik,
    "torus": lambda a, **k: nnts.fit_torus(a(PAIRS), (1, 1), **OMIT, **k).loglik,
    "directions": lambda a, **k: nnts.fit_directions(a(VECTORS), 1, **OMIT, **k).loglik,
    "regress": lambda a, **k: nnts.regress(a(PLAIN), a(DESIGN), 1, **OMIT, **k).n,
    "cv": lambda a, **k: nnts.select(a(PLAIN), 2, "cv", **OMIT, **k).best.loglik,
    "select_grouped": lambda a, **k: (
        nnts.select_grouped(a(COUNTS), CELLS, 2, **OMIT, **k).best.loglik
    ),
    "seasonality": lambda a, **k: (
        nnts.uniformity_test_grouped(a(COUNTS), CELLS, **FEW, **k).statistic
    ),
    "symmetry": lambda a, **k: (
        nnts.symmetry_test(a(PLAIN), axis=1.0, **FEW, **k).statistic
    ),
    "independence": lambda a, **k: (
        nnts.independence_test(a(PAIRS), (1, 1), rank="auto", **FEW, **k).statistic
    ),
    "goodness": lambda a, **k: (
        nnts.goodness_of_fit(FIT(a(PLAIN), **k), a(PLAIN), **FEW, **k).statistic
    ),
    "chi2": lambda a, **k: (
        nnts.uniformity_test(a(PLAIN), calibration="chi2", **OMIT, **k).log_pvalue
    ),
    "clusters": lambda a, **k: (
        nnts.homogeneity_test(
            a(PLAIN), a(PLAIN + 1), clusters=(DAYS, DAYS + 99), **FEW, **k
        ).statistic
    ),
    "smooth bootstrap": lambda a, **k: (
        nnts.bootstrap(nnts.fit_smooth(a(PLAIN), **OMIT, **k), a(PLAIN), **FEW, **k)
        .band(1.0)
        .low
        * 0
    ),
}
CALLS = QUICK | SLOW


@pytest.mark.filterwarnings("ignore::jaxnnts.OrderWarning")
@pytest.mark.parametrize(
    "name", [*QUICK, *(pytest.param(k, marks=pytest.mark.slow) for k in SLOW)]
)
def test_a_grid_with_land_and_gaps(name):
    pytest.importorskip("dask")
    call = CALLS[name]
    expected = np.asarray(call(np.asarray))
    assert np.isnan(expected).tolist() == [[False, True, False], [False] * 3]
    assert_allclose(expected[1, 2], call(lambda x: x[1, 2]), 1e-5)
    assert_allclose(call(on_grid, dim="time"), expected, 1e-5)
    chunked = call(lambda x: on_grid(x).chunk(lat=1, lon=1), dim="time")
    assert_allclose(chunked, expected, 1e-5)
    with pytest.raises(ValueError, match=r"'lat', 'lon'.*dim="):
        call(on_grid)


def test_results_have_the_callers_coordinates(tmp_path):
    nnts.save(tmp_path / "fits.json", FIT(WIND, dim="time"))
    fits = nnts.load(tmp_path / "fits.json")
    found = fits.to_xarray(peak=fits.dist.modes()[..., 0], modes=fits.dist.modes())
    xr.testing.assert_identical(
        found.n.coords.to_dataset(),
        WIND.isel(time=0, drop=True).coords.to_dataset().transpose("lat", "lon"),
    )
    assert found.status.sel(lat=10, lon=2) == "NO_DATA" and found.n_omitted[1, 2] == 7
    assert found.modes.dims == ("lat", "lon", "modes_0")
    assert fits.to_frame().loc[(20.0, 3), "n"] == fits[20.0, 2].n == 113
    assert fits[:, 1:].to_xarray().lon.values.tolist() == [2, 3]
    assert list(fits[fits.converged].to_frame().index)[1] == (10.0, 3)
    assert nnts.concat([fits[:1], fits[1:]]).to_xarray().identical(fits.to_xarray())
    orders = nnts.select(WIND, dim="time", **OMIT).to_xarray()
    assert orders.bic.dims == ("lat", "lon", "order") and orders.chosen.sum() == 6
    assert (
        nnts.uniformity_test(WIND, dim="time", **FEW).to_xarray().pvalue.lon.size == 3
    )


def test_all_else_is_matched_by_dimension_and_coordinate():
    pytest.importorskip("dask")
    w = rng.integers(1, 4, PLAIN.shape)
    turned = (
        on_grid(w).isel(lat=[1, 0], time=slice(None, None, -1)).transpose("lon", ...)
    )
    assert_allclose(FIT(WIND, dim="time", weights=turned).n, FIT(PLAIN, weights=w).n)
    assert_allclose(FIT(WIND, dim="time", weights=WIND.lat).n[:, 0], [1200, 2400])
    one = WIND[:, 1, 0]
    assert_allclose(
        FIT(one, weights=turned.sel(lat=20, lon=1)).c,
        FIT(PLAIN[1, 0], weights=w[1, 0]).c,
    )

    places = xr.DataArray(EDGES[:-1], {"bin": range(8)})
    amounts = rng.uniform(1, 2, (3, 8))
    labelled = xr.DataArray(amounts, {"lon": [1, 2, 3], "bin": range(8)}).T[::-1, ::-1]
    found = FIT(WIND, dim="time", exposure=nnts.Exposure(places, labelled))
    assert_allclose(
        found.rate(1.0),
        FIT(PLAIN, exposure=nnts.Exposure(EDGES[:-1], amounts)).rate(1.0),
    )

    fits, flipped = FIT(WIND, dim="time"), WIND.isel(lat=[1, 0]).transpose()
    a, b = (
        nnts.standard_errors(fits, x, dim="time", clusters=c)
        for x, c in [(WIND, DAYS), (flipped, DAY[::-1])]
    )
    assert_allclose(a.standard_error, b.standard_error)
    warm = FIT(WIND.chunk(lon=1), dim="time", init=np.nan_to_num(fits.c, nan=1))
    assert_allclose(warm.loglik, fits.loglik)
    assert FIT(WIND, dim=["time", "lon"]).n.tolist() == [240, 353]

    for weights, error, message in [
        (turned.assign_coords(lon=[1, 2, 4]), ValueError, "coordinate 'lon'"),
        (turned.rename(lon="x"), ValueError, "do not match"),
        (turned.isel(time=slice(5)), ValueError, "coordinate 'time'"),
        (w, TypeError, "no names"),
    ]:
        with pytest.raises(error, match=message):
            FIT(WIND, dim="time", weights=weights)
    with pytest.raises(ValueError, match=r"lat=10.0, lon=2, is NaN"):
        nnts.fit(WIND, 1, dim="time")
    with pytest.raises(TypeError, match="DataArray"):
        FIT(PLAIN, dim="time")


def test_the_groups_of_a_grid_are_the_samples_of_a_test():
    half = (DAY >= 20).rename("half")
    found = nnts.homogeneity_test(
        WIND.groupby(half), clusters=DAY.groupby(half), dim="time", **FEW
    )
    parts = {"clusters": np.split(DAYS, 2)}
    expected = nnts.homogeneity_test(*np.split(PLAIN, 2, -1), **parts, **FEW)
    assert_allclose(found.to_xarray().pvalue, expected.pvalue)


def test_a_chunked_array_is_never_read_whole():
    pytest.importorskip("dask")
    from dask.callbacks import Callback

    sizes = []
    with Callback(
        finish=lambda graph, state, _: sizes.append(
            sum(np.size(v) for v in state["cache"].values())
        )
    ):
        FIT(WIND.chunk(lat=1), dim="time")
    assert max(sizes) == WIND.size // 2


@pytest.mark.slow
def test_two_workers_of_dask_agree_with_one_process_and_compile_once():
    distributed = pytest.importorskip("distributed")

    def count():
        import builtins

        import jaxnnts as nnts

        nnts.fit([0.0, 1, 2], 1)  # The first fit of all also tries out XLA's options.
        builtins.compiled = events = []
        jax.monitoring.register_event_duration_secs_listener(
            lambda name, _, **k: events.append(k) if "backend_compile" in name else None
        )

    def fitted(block):
        with jax.enable_x64(True):
            return nnts.fit(block, 1, dim="time", nan_policy="omit").to_xarray()[
                ["loglik"]
            ]

    wind = xr.concat(
        [WIND.assign_coords(lat=WIND.lat + k) for k in range(8)], "lat"
    ).drop_vars("depth")
    expected, local = fitted(wind), {"host": "127.0.0.1", "dashboard_address": None}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        distributed.Client(cluster) as client,
    ):
        client.run(count)
        found = xr.map_blocks(fitted, wind.chunk(lat=2), template=expected.chunk(lat=2))
        xr.testing.assert_allclose(found.compute(), expected, rtol=1e-12)
        counts = client.run(lambda: len(__import__("builtins").compiled)).values()
    assert max(counts) == 1


def test_xarray_is_not_imported():
    code = "import sys, jaxnnts; jaxnnts.fit({1: [0, 1, 2.0]}, 1)"
    code += "; assert 'xarray' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_plot_pools_dimensions_and_matches_its_weights():
    def bars(data, **options):
        ax = nnts.plot.density(
            nnts.NNTS([1]), data, ax=Figure().add_subplot(), **options
        )
        return [bar.get_height() for bar in ax.patches]

    weights, backwards = 1 + DAY, {"time": slice(None, None, -1)}
    found = bars(WIND.isel(lat=1), weights=weights.isel(backwards), dim=["lon", "time"])
    assert_allclose(found, bars(PLAIN[1].ravel(), weights=np.tile(1 + DAYS, 3)))
    start = WIND[:, 0, 0]
    found = bars((start, (start + 1).isel(backwards)))
    assert_allclose(found, bars((PLAIN[0, 0], PLAIN[0, 0] + 1)))
    with pytest.raises(ValueError, match=r"dimensions \('time', 'lat', 'lon'\)"):
        bars(WIND)
    pairs, dist = on_grid(PAIRS).isel(lat=0, lon=0).T, nnts.TorusNNTS([[1, 0], [0, 1]])
    ax = nnts.plot.torus(dist, pairs, dim="time", ax=Figure().add_subplot())
    assert_allclose(ax.collections[-1].get_offsets() % TURN, PAIRS[0, 0] % TURN)


def test_each_array_of_a_list_or_a_dict_is_matched_with_its_own_weights():
    sets, weights = [WIND[:, 0, 0], WIND[:90, 1, 1]], [1 + DAY[::-1], 1 + DAY[89::-1]]
    plain = [PLAIN[0, 0], PLAIN[1, 1, :90]], [1 + DAYS, 1 + DAYS[:90]]
    expected = nnts.fit(plain[0], 1, weights=plain[1]).loglik
    assert_allclose(nnts.fit(sets, 1, weights=weights).loglik, expected)
    found = nnts.fit(dict(enumerate(sets)), 1, weights={1: weights[1], 0: weights[0]})
    assert_allclose(found.loglik, expected)
    with pytest.raises(ValueError, match="differ in the coordinate 'time'"):
        nnts.fit(sets, 1, weights=[weights[0], 1 + DAY[30:]])
    with pytest.raises(ValueError, match="only if the data are one DataArray"):
        nnts.fit({"a": WIND}, 1, dim="time")
