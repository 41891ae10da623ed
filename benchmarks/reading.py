"""`read_angles` on a million rows, beside pandas on the same file.

With ``--limits``, its memory and time on files at the limit on size (Linux only).
"""

import gzip
import io
import os
import subprocess
import sys
import tempfile
import time
import zipfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
from openpyxl.xml.constants import SHEET_MAIN_NS
from timing import seconds

import jaxnnts as nnts

ROWS, ROUNDS = 10**6, 3
SIZE, MOST_MEMORY, MOST_SECONDS = 249 * 10**6, 12 * 10**9, 600
READ = """
import resource, sys, jaxnnts
resource.setrlimit(resource.RLIMIT_AS, (int(sys.argv[2]),) * 2)
try:
    print(jaxnnts.read_angles(sys.argv[1], "wd", units="degrees").n, "rows")
except (jaxnnts.ReadError, MemoryError) as error:
    print(type(error).__name__, error)
print(*(line.split()[1] for line in open("/proc/self/status") if "VmHWM" in line))
"""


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


def repeated(header: str, row: str, size: int) -> bytes:
    return (header + row * (size // len(row))).encode()


def workbook(width: int, size: int) -> bytes:
    """Numbers under the heading "wd", in a sheet that unpacks to about ``size``."""
    openpyxl.Workbook().save(empty := io.BytesIO())
    parts, file = zipfile.ZipFile(empty), io.BytesIO()
    header = '<row><c t="inlineStr"><is><t>wd</t></is></c></row>'
    row = "<row>" + '<c s="0" t="n"><v>123.456</v></c>' * width + "</row>"
    start = f'<worksheet xmlns="{SHEET_MAIN_NS}"><dimension ref="A1"/><sheetData>'
    sheet = repeated(start + header, row, size) + b"</sheetData></worksheet>"
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name in parts.namelist():
            archive.writestr(name, sheet if "sheet1" in name else parts.read(name))
    return file.getvalue()


LOG = "time,wd,speed\n", "2024-03-01 05:30:00,123.456,7.25\n"
FILES: dict[str, Callable[[int], bytes]] = {
    "3 columns": lambda size: repeated(*LOG, size),
    "3 columns, gzip": lambda size: gzip.compress(repeated(*LOG, size), 1),
    "1,000 columns": lambda size: repeated(
        "wd" + ",x" * 999 + "\n", "12.5" + ",7.25" * 999 + "\n", size
    ),
    "1 column": lambda size: repeated("wd\n", "123.456\n", size),
    "1 digit to a row": lambda size: repeated("wd\n", "1\n", size),
    "1 line": lambda size: repeated("", "12.5,", size),
    "workbook, 1 column": lambda size: workbook(1, size),
    "workbook, 100 columns": lambda size: workbook(100, size),
}


def read_under_caps(path: Path, memory: int, limit: float) -> tuple[str, int]:
    """What reading gives in a new process, and its peak of resident bytes."""
    done = subprocess.run(
        [sys.executable, "-c", READ, path, str(memory)],
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},  # Each reserves address space.
        timeout=limit,
        capture_output=True,
        text=True,
        check=True,
    )
    outcome, kibibytes = done.stdout.splitlines()
    return outcome, 1024 * int(kibibytes)


def limits() -> None:
    print("| file | outcome | GB | seconds |\n|---|---|--:|--:|")
    with tempfile.TemporaryDirectory() as folder:
        for title, make in FILES.items():
            (path := Path(folder, "file")).write_bytes(make(SIZE))
            start = time.perf_counter()
            outcome, peak = read_under_caps(path, MOST_MEMORY, MOST_SECONDS)
            spent = time.perf_counter() - start
            print(
                f"| {title} | {outcome} | {peak / 1e9:.1f} | {spent:.0f} |", flush=True
            )


def main() -> None:
    print("| column | seconds | pandas | ratio |\n|---|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as folder:
        write(path := Path(folder, "wind.csv"), "%Y-%m-%d %H:%M:%S")
        compare("degrees", path, "wd", "degrees")
        compare("timestamps", path, "time", "clock")
        write(path, "%Y-%m-%dT%H:%M:%SZ")
        compare("timestamps in UTC", path, "time", "clock")


if __name__ == "__main__":
    limits() if "--limits" in sys.argv else main()
