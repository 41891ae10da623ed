"""A year of hourly wind on a 50 × 60 grid, from arrays to a file.

python benchmarks/grid.py [RESAMPLES]
"""

import resource
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import xarray as xr

import jaxnnts as nnts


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
    job(int(sys.argv[1]) if sys.argv[1:] else 999)
