"""A year of hourly wind on a 50 × 60 grid, from arrays to a file; and memory by batch.

python benchmarks/grid.py job [RESAMPLES] | memory
"""

import resource
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import xarray as xr

import jaxnnts as nnts

DAY = np.arange(730) // 30
CALLS = {
    "fit": lambda x: nnts.fit(x, 4),
    "select": nnts.select,
    "select by cv": lambda x: nnts.select(x, 4, "cv"),
    "fit_smooth": nnts.fit_smooth,
    "standard_errors": lambda x: nnts.standard_errors(nnts.fit(x, 2), x, clusters=DAY),
    "bootstrap and band": lambda x: nnts.bootstrap(nnts.fit(x, 2), x).band(
        np.arange(100)
    ),
    "uniformity_test": nnts.uniformity_test,
    "homogeneity_test": lambda x: nnts.homogeneity_test(x, x[:, ::-1]),
    "the same, with clusters": lambda x: nnts.homogeneity_test(
        x, x[:, ::-1], clusters=(DAY, DAY + 99)
    ),
    "symmetry_test": lambda x: nnts.symmetry_test(x, axis=1.0),
    "goodness_of_fit": lambda x: nnts.goodness_of_fit(nnts.fit(x, 2), x),
}


def gigabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def simulated() -> xr.DataArray:
    """With a fifth of land, 2% of gaps, and a season that grows towards the east."""
    rng, hours = np.random.default_rng(0), np.arange(8760)
    wind, season = np.empty((8760, 50, 60), "f"), np.cos(hours / 8760 * 2 * np.pi)
    for i in range(50):
        weather = rng.vonmises(0, 2, (365, 60)).repeat(24, 0)
        angles = i / 10 + np.outer(season, np.arange(60) / 120) + weather
        angles += rng.vonmises(0, 8, angles.shape)
        wind[:, i] = np.where(
            rng.random(angles.shape) < 0.02, np.nan, np.degrees(angles) % 360
        )
    wind[:, :20, :30] = np.nan
    coords = {
        "time": np.datetime64("2025-01-01T00") + hours.astype("m8[h]"),
        "lat": range(50),
        "lon": range(60),
    }
    return xr.DataArray(wind, coords, tuple(coords))


def job(resamples: int) -> None:
    wind, start = simulated(), time.perf_counter()
    options = {"period": 360, "dim": "time", "nan_policy": "omit"}
    fits = nnts.fit(wind, 4, **options)
    modes = fits.dist.modes(prominence=0.1)
    maps = fits.to_xarray(main=modes[..., 0], n_modes=np.isfinite(modes).sum(-1))
    print(f"maps: {time.perf_counter() - start:.0f} s", flush=True)
    seasons = [wind.sel(time=wind.time.dt.season == s) for s in ("JJA", "DJF")]
    days = [season.time.dt.floor("D") for season in seasons]
    test = nnts.homogeneity_test(
        *seasons, clusters=days, n_resamples=resamples, **options
    )
    with tempfile.TemporaryDirectory() as folder:
        maps.merge(test.to_xarray()).to_netcdf(Path(folder, "wind.nc"))
    print(f"all: {time.perf_counter() - start:.0f} s, {gigabytes():.2f} GB")
    rejected = (test.pvalue <= 0.05).sum(0) / np.isfinite(test.pvalue).sum(0)
    print("share rejected, by tenths from the west:", rejected[::6].round(2))


if __name__ == "__main__":
    warnings.simplefilter("ignore", nnts.FitWarning)
    match sys.argv[1:]:
        case ["job", *rest]:
            job(int(rest[0]) if rest else 999)
        case ["memory"]:
            for name in CALLS:
                print(f"| `{name}` |", end="", flush=True)
                for count in ("30", "300"):
                    subprocess.run([sys.executable, __file__, name, count], check=True)
                print()
        case [name, count]:
            CALLS[name](np.random.default_rng(0).vonmises(1, 1, (int(count), 730)))
            print(f" {gigabytes():.2f} |", end="", flush=True)
        case _:
            sys.exit(__doc__)
