"""`read_angles` on a million rows, beside pandas on the same file."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from timing import seconds

import jaxnnts as nnts

ROWS, ROUNDS = 10**6, 3


def write(path: Path, form: str) -> None:
    rng = np.random.default_rng(0)
    times = pd.Timestamp("2015-01-01") + pd.to_timedelta(
        rng.integers(0, 3e8, ROWS), "s"
    )
    degrees = np.where(rng.random(ROWS) < 0.01, np.nan, rng.uniform(0, 360, ROWS))
    table = {
        "time": times.strftime(form),
        "wd": degrees.round(3),
        "speed": rng.random(ROWS).round(2),
    }
    pd.DataFrame(table).to_csv(path, index=False, na_rep="NA")


def compare(title: str, path: Path, column: str, units: str) -> None:
    def theirs() -> object:
        return (
            pd.to_datetime(pd.read_csv(path)["time"])
            if units == "clock"
            else pd.read_csv(path)
        )

    pairs = [
        (seconds(lambda: nnts.read_angles(path, column, units=units)), seconds(theirs))
        for _ in range(ROUNDS)
    ]
    ours, pandas = np.median(pairs, 0)
    print(f"| {title} | {ours:.2f} | {pandas:.2f} | {ours / pandas:.1f} |", flush=True)


def main() -> None:
    print("| column | seconds | pandas | ratio |\n|---|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as folder:
        write(path := Path(folder, "wind.csv"), "%Y-%m-%d %H:%M:%S")
        compare("degrees", path, "wd", "degrees")
        compare("timestamps", path, "time", "clock")
        write(path, "%Y-%m-%dT%H:%M:%SZ")
        compare("timestamps in UTC", path, "time", "clock")


if __name__ == "__main__":
    main()
