"""The library's advice, as a user of the command reads it."""

import re

import numpy as np
import pytest

from jaxnnts._cli import main

RNG = np.random.default_rng(0)
NARROW, HOURS = RNG.normal(100, 2, 60), RNG.normal(9, 0.5, 200).round()


def table(**columns):
    rows = (",".join(map(str, row)) for row in zip(*columns.values(), strict=True))
    return "\n".join([",".join(columns), *rows])


@pytest.mark.parametrize(
    ("columns", "flags", "expected"),
    [
        (
            {"x": NARROW, "max_order": np.resize(["a", "n_starts"], 60)},
            "--column x --by max_order --max-order 2",
            r"\(group 'a', and 1 more\).*try --max-order \d+ or more, or --smooth\n",
        ),
        (
            {"x": np.arange(0, 360, 30), "n": [90, 9] + [0] * 10},
            "--column x --counts n --max-order 1",
            r"try --max-order \d+ or more\n",
        ),
        (
            {"x": NARROW * 40 % 360, "w": np.full(60, 0.7)},
            "--column x --weights w --max-order 2",
            "pass --clusters rows, and --criterion cv; .* a row of its own; if",
        ),
        ({"x": HOURS * 45 % 360}, "--max-order 6", "Pass its step as --resolution, to"),
        pytest.param(
            {"x": NARROW, "y": RNG.uniform(0, 360, 60)},
            "--column x --column y --max-order 1",
            r"top order, 1 for 'x'.*try --max-order \d+ or more",
            marks=pytest.mark.slow,
        ),
        ({"x": NARROW}, "--max-order 5000", "error: --max-order is 5000, above"),
    ],
    ids=["groups", "counts", "weights", "lattice", "pairs", "error"],
)
def test_advice_names_only_flags_that_this_run_could_take(
    columns, flags, expected, tmp_path, capsys
):
    (path := tmp_path / "data.csv").write_text(table(**columns))
    main(["fit", str(path), "--units", "degrees", *flags.split()])
    told = capsys.readouterr().err
    assert re.search(expected, told) and "=" not in told, told
    main(["fit", "--help"])
    flags = re.compile(r"--[a-z-]+")
    assert set(flags.findall(told)) <= set(flags.findall(capsys.readouterr().out))
