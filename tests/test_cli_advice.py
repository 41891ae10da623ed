"""The library's messages, as a user of the command reads them."""

import ast
import contextlib
import io
import re
from pathlib import Path

import pytest

import jaxnnts as nnts
from jaxnnts._base.status import Status
from jaxnnts._cli import advice, arguments

PACKAGE = Path(nnts.__file__).parent
# The command never runs these.
ELSEWHERE = "bootstrap calibration design errors frames optim regress resampling"


def sentences(node):
    """The texts in some code, but for its docstrings, errors and reprs."""
    if isinstance(node, ast.Raise) or getattr(node, "name", "") == "__repr__":
        return
    if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
        return
    if isinstance(node, ast.Constant) and re.search("[ =]", str(node.value)):
        yield str(node.value)
    for child in ast.iter_child_nodes(node):
        yield from sentences(child)


def test_every_name_in_a_warning_has_a_wording():
    texts = [status.message for status in Status]
    for path in PACKAGE.rglob("*.py"):
        source, room = path.read_text("utf-8"), {path.stem, path.parent.name}
        if re.search(r"(?<![.\w])warn\(", source) and not room & {*ELSEWHERE.split()}:
            texts += sentences(ast.parse(source))
    found = {}
    for text in texts:
        for pattern, phrase in advice.PHRASES.items():
            text = re.sub(pattern, phrase, text)
        found |= {m["keyword"] or m["name"]: text for m in advice.PYTHON.finditer(text)}
    assert {"clusters", "resolution", "n_starts"} <= set(found)
    known = {*advice.FLAGS, *advice.WITHOUT_FLAG}
    assert {name: text for name, text in found.items() if name not in known} == {}


def test_every_flag_that_is_advised_exists():
    with contextlib.redirect_stdout(io.StringIO()) as out, pytest.raises(SystemExit):
        arguments.parse(["fit", "--help"])
    worded = " ".join(map(str, [*advice.FLAGS.values(), *advice.PHRASES.values()]))
    flags = re.compile(r"--[a-z-]+")
    assert set(flags.findall(worded)) <= set(flags.findall(out.getvalue()))


@pytest.mark.parametrize(
    ("message", "refused", "expected"),
    [
        (
            'alike (data set [1], of 2 such): pass clusters="rows", and criterion="cv"',
            (),
            "alike (group 'max_order', and 1 more): pass --clusters rows",
        ),
        (
            'low: try max_order=(9, 12) or more, or fit_smooth(family="torus")',
            (),
            "low: try --max-order 12 or more, or --smooth",
        ),
        (
            'low: try max_order=7 or more, or fit_smooth(family="intervals")',
            ["--smooth"],
            "low: try --max-order 7 or more",
        ),
        (
            "tied. Pass resolution= if rounded, or clusters= if in bursts",
            ["--resolution"],
            "tied. Pass --clusters if in bursts",
        ),
        (Status.MAX_ITER.message, (), "stopped at the limit on its steps"),
        (Status.STALLED.message, (), "stuck below the maximum"),
        ("odd: give novelty=3", (), "odd"),
    ],
)
def test_advice_is_reworded_or_left_out(message, refused, expected):
    assert advice.Run((), ["a", "max_order"], refused).reword(message) == expected
