"""Formulas, as far as the design matrix. These also run at the lowest versions."""

import ast
import dataclasses
import random
import re

import formulaic
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from oracles import TURN, forged

import jaxnnts as nnts
from jaxnnts._inputs import formula
from jaxnnts._inputs.design import Design

RNG, N = np.random.default_rng(0), 120
TABLE = pd.DataFrame(
    {
        "y": RNG.vonmises(0, 1, N),
        "x": RNG.uniform(1, 3, N),
        "a b": RNG.uniform(0, 24, N),
        "month": np.resize(np.arange(1, 13), N),
        "site": RNG.choice(["a", "b"], N),
    }
)


def columns(text, table=TABLE, weights=None, nan_policy="raise"):
    design = Design.of_formula(text, table, weights)
    rows = design.split(table, weights, nan_policy)
    return pd.DataFrame(rows.covariates, columns=design.columns)


def test_a_few_rows_get_what_they_got_among_all():
    text = (
        "y ~ C(site) * np.log(x) + periodic(`a b`, 24, 2) + bs(`a b`, df=4)"
        " + cr(x, df=3) + poly(`a b` % 5, 2) + I(`a b` > 7)"
    )
    design, whole = Design.of_formula(text, TABLE), columns(text)
    assert np.linalg.matrix_rank(whole) == len(design.columns) == 18
    restored = Design.restored(dataclasses.asdict(design))
    assert_allclose(restored.matrix(TABLE[5:6]), whole[5:6])
    waves = whole["periodic(`a b`, 24, 2)[sin2]"]
    assert_allclose(waves, np.sin(TABLE["a b"] * TURN / 12))
    product = whole["C(site)[T.b]:np.log(x)"]
    assert_allclose(product, (TABLE.site == "b") * np.log(TABLE.x))


CALLS = [
    "center(open({path!r}, 'w'))",
    "scale(center(open({path!r}, 'w')))",
    "{{center(open({path!r}, 'w'))}}",
    "center(`x`, open({path!r}, 'w'))",
    "bs(x, df=open({path!r}, 'w'))",
    "poly(x, **open({path!r}, 'w'))",
    "center(__import__('pathlib').Path({path!r}).touch())",
    "center([open({path!r}, 'w') for _ in 'a'])",
    "`center(open({path!r}, 'w'))`",
    "Q(\"center(open({path!r}, 'w'))\")",
    "x[center(open({path!r}, 'w'))]",
]


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize("side", ["{} ~ x", "y ~ {}", "y + {} ~ x", "y ~ (x:{})**2"])
def test_a_formula_is_never_run_typed_or_loaded(call, side, tmp_path):
    text = side.format(call.format(path=str(tmp_path / "marker")))
    with pytest.raises(ValueError):
        nnts.regress(text, TABLE, 1)
    path = forged(tmp_path, "2-regression", lambda f: f["design"].update(formula=text))
    with pytest.raises(ValueError):
        nnts.load(path).predict(TABLE)
    assert not (tmp_path / "marker").exists()


def test_random_text_reaches_formulaic_only_as_an_outline(monkeypatch):
    parser, seen = formulaic.Formula, []
    monkeypatch.setattr(formulaic, "Formula", lambda s: seen.append(s) or parser(s))
    pieces = [*"~+-*/:^|.,()[]{}`'\"\\=%<\n\0 é²1", "**", "%in%", "0", "2", "1.5", "99"]
    pieces += ["x", "site", "`a b`", "I(", "C(", "bs(x,df=4)", "center(", "log(", "if"]
    terms = ["x", "site", "`a b`", "+", "+", ":", "*", "I(x", "center(x", ")", ")", " "]
    rng, worked = random.Random(0), 0
    for k in range(1500):
        words = rng.choices(pieces + terms * (k % 4) * 3, k=rng.randint(1, 6))
        words.insert(0 if k % 5 else rng.randint(0, len(words)), "y ~ ")
        try:
            worked += not columns("".join(words), TABLE[:20]).empty
        except (ValueError, TypeError) as error:
            assert "\x1b" not in str(error) and not re.search(r"\bv\d", str(error))
    outline = re.compile(r"v\d+|\d+(\.\d+)?|%in%|\*\*|[-+*/:^~()\[\]]")
    assert worked > 50 and len(seen) > 300
    assert all(outline.fullmatch(word) for text in seen for word in text.split())


def test_any_quoted_name_selects_its_own_column():
    rng, letters = random.Random(1), "ax e-_.:'\"\\(){}[]|~%#1µμﬁ"
    for _ in range(40):
        names = {"".join(rng.choices(letters, k=rng.randint(1, 3))) for _ in range(4)}
        a, b, *others = rng.sample(sorted(names | {"class"}), len(names) + 1)
        table = pd.DataFrame({k: RNG.uniform(1, 2, 9) for k in (a, b, *others, "y")})
        found = columns(f"y ~ `{a}` + center(`{b}`) + I(`{a}`*exp(`{b}`)) - 1", table)
        expected = table[a], table[b] - table[b].mean(), table[a] * np.exp(table[b])
        assert_allclose(found.T, expected, atol=1e-12)


def test_names_that_look_alike_stay_apart():
    table = TABLE.assign(**{"a-b": TABLE.x, "µ": TABLE.x, "μ": 0.0, "v0": TABLE.month})
    found = columns("y ~ I(`a b` * `a-b`) + I(2 * µ) + v0 - 1", table)
    assert_allclose(found.T, [TABLE["a b"] * TABLE.x, 2 * TABLE.x, TABLE.month])
    (factor,) = formula.parse("y ~ I(site > '`x`')").factors.values()
    assert ast.literal_eval(factor.node.args[0].comparators[0]) == "`x`"


def test_a_cyclic_spline_takes_a_period_and_warns_without_one():
    with pytest.warns(nnts.FitWarning, match="1 and 12 for the same.*period=12"):
        joined = columns("y ~ cc(month, df=4)")
    assert_allclose(joined.loc[0], joined.loc[11])
    design = Design.of_formula("y ~ cc(month, df=4, period=12)", TABLE)
    january, december, next_january = design.matrix({"month": [1, 12, 13]})
    assert_allclose(january, next_january)
    assert abs(january - december).max() > 0.1
    columns("y ~ cc(month, df=4, lower_bound=0.5, upper_bound=12.5)")


@pytest.mark.parametrize(
    "term",
    ["center(x)", "scale(log(x))", "cr(x, df=3)", "cc(x, df=3, period=4)", "bs(x, 4)"],
)
def test_state_and_levels_come_from_the_rows_that_are_used(term):
    table, weights = TABLE.copy(), np.ones(N)
    table.loc[77, "x"] = np.nan
    table.loc[3, ["y", "x", "site"]] = np.nan, 50, "c"
    table.loc[5, ["x", "site"]], weights[5] = (-50, "d"), 0
    text, unused = f"y ~ {term} + site", [3, 5, 77]
    found = columns(text, table, weights, "omit")
    assert found.loc[unused].isna().all(axis=None)
    assert_allclose(found.drop(unused), columns(text, table.drop(unused)), atol=1e-12)
    with pytest.raises(ValueError, match=r"x is missing.*row 77.*omit"):
        columns(text, table.fillna({"y": 0}), weights)


def test_numbers_in_a_column_of_objects_are_numbers():
    table = TABLE.astype({"month": object})
    table.loc[table.month == 12, "month"] = pd.NA
    found = columns("y ~ month + I(2 * month)", table, nan_policy="omit").dropna()
    assert_allclose(found.month, TABLE.month[TABLE.month < 12])
    assert len(columns("y ~ C(month)", table, nan_policy="omit").columns) == 11


@pytest.mark.parametrize("first", [10**15, 2**60])
def test_long_identifiers_stay_apart(first):
    tags = [first + 1, first + 2, 2 * first]
    design = Design.of_formula("y ~ C(tag)", TABLE.assign(tag=np.resize(tags, N)))
    assert design.columns[1:] == tuple(f"C(tag)[T.{tag}]" for tag in tags[1:])
    assert_allclose(design.matrix({"tag": tags})[:, 1:], np.eye(3)[:, 1:])


def test_levels_that_were_saved_rounded_or_as_categories_keep_their_meaning():
    state = '{"levels of C(tag)": ["1e+15", "2e+15"], "levels of month": ["1", "10"]}'
    names = "Intercept", "C(tag)[T.2e+15]", "month[T.10]"
    design = Design(names, names, "y ~ C(tag) + month", state)
    rows = {"tag": [10**15 + 1, 2 * 10**15], "month": np.array([10, 1], object)}
    assert_allclose(design.matrix(rows), [[1, 0, 1], [1, 1, 0]])


@pytest.mark.parametrize("term", ["size", "C(size)"])
def test_an_ordered_category_keeps_its_order(term):
    order = ["none", "small", "medium", "large"]
    size = pd.Categorical(np.resize(order[:0:-1], N), order, ordered=True)
    found = columns(f"y ~ {term}", TABLE.assign(size=size))
    assert list(found)[1:] == [f"{term}[T.medium]", f"{term}[T.large]"]
    assert_allclose(found.iloc[:, 2], size == "large")


def test_a_spline_names_the_column_and_row_beyond_its_range():
    design = Design.of_formula("y ~ bs(x, df=4)", TABLE)
    with pytest.raises(ValueError, match=r"x is outside \[1\.\d+, 2\.\d+\].*row 1 .*q"):
        design.matrix(pd.DataFrame({"x": [2, 7]}, ["p", "q"]))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("y ~ x + (1|site)", "no random effects"),
        ("y ~ .", "name each column"),
        ("y ~ x +", "lacks a term"),
        ("y ~ log(x", "does not close"),
        ("y ~ center(class)", "backticks"),
        ("y ~ height", "needs a column 'height'"),
        ("x", "angle ~ terms"),
        ("y ~ 0", "angle ~ terms"),
        ("y ~ x.cumsum()", "not run as Python"),
        ("y ~ log(site)", "needs numbers where it has site"),
        ("y ~ log(month - 1)", r"log\(month - 1\) is infinite in row 0"),
        ("y ~ bs(x, df=1)", "df must be at least 3"),
        ("y ~ bs(x, dof=4)", r"does not fit bs\(x, df, knots"),
        ("y ~ periodic(x, 24, 1000000000)", "above the limit"),
        ("y ~ cc(x, df=3, period=2, upper_bound=3)", "both period and upper_bound"),
        ("y ~ `log(x)` + log(x)", "both a column and an expression"),
        (f"y ~ I({'-' * 2000}x)", "cannot be parsed|too deeply"),
    ],
    ids=lambda text: text[:20],
)
def test_errors_name_the_cause(text, message):
    with pytest.raises((ValueError, TypeError), match=message):
        columns(text)


def test_named_columns_go_by_name():
    x = pd.DataFrame({"one": 1.0, "x": TABLE.x})
    design, swapped = Design.of_matrix(x), x[["x", "one"]]
    assert_allclose(design.matrix(swapped), x)
    assert_allclose(design.matrix(pd.DataFrame(x.to_numpy())), x)
    groups = [TABLE.y, TABLE.y], [x, swapped]
    assert_allclose(design.split(groups, None, "raise").covariates[1], x)
    with pytest.raises(ValueError, match=r"has the columns \['one', 'hour'\]"):
        design.matrix(x.rename(columns={"x": "hour"}))
