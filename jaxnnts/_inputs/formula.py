"""The text of a formula, taken apart without running any of it.

Formulaic expands the operators into terms, but it may evaluate what it parses. So it is
given only an outline, in which each factor has a name of our own: ``v0 ~ v1 * v2``.
"""

import ast
import dataclasses
import functools
import re
import unicodedata
import warnings
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from formulaic import SimpleFormula

_STRING = r""""(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'"""
_TOKEN = re.compile(
    r"\s+|`(?P<quoted>[^`]+)`|(?P<word>[\w.]+)|(?P<braces>\{)"
    r"|(?P<operator>%in%|\*\*|[-+*/:^~()\[\]])"
)
_BRACKET = re.compile(rf"{_STRING}|`[^`]*`|(?P<open>[(\[{{])|(?P<close>[)\]}}])", re.S)
_NAME = re.compile(rf"{_STRING}|`(?P<quoted>[^`]+)`|(?<!\w)(?P<bare>[^\W\d]\w*)", re.S)
_NUMBER = re.compile(r"[0-9]{1,15}(\.[0-9]*)?|\.[0-9]+")
_ADVICE = {
    "|": "there are no random effects, so add the group as a term, such as C(site)",
    ".": "name each column that it stands for",
    "`": "a name in backticks must be closed, and not empty",
}


@dataclasses.dataclass(frozen=True)
class Factor:
    """A column, or an expression of columns.

    Attributes:
        text: What the columns of the design matrix call it.
        node: Its syntax. The ``id`` of a name keeps its backticks.
    """

    text: str
    node: ast.expr


@dataclasses.dataclass(frozen=True)
class Formula:
    """The ``terms`` of the right side, in our names, and the factor for each name."""

    response: Factor
    terms: "SimpleFormula"
    factors: Mapping[str, Factor]


@functools.lru_cache(32)
def parse(text: str) -> Formula:
    try:
        import formulaic
    except ImportError as error:
        raise ImportError(
            "a formula needs formulaic: pip install formulaic, "
            'or pip install ".[formula]" in the checkout'
        ) from error
    outline, factors = _outline(text)
    try:
        parsed = formulaic.Formula(outline)
    except Exception:  # Of many types, and all about the outline.
        raise ValueError(
            f"the formula {text!r} cannot be parsed: an operator lacks a term, a "
            "bracket is unmatched, or a number stands where a term should"
        ) from None
    left, right = (getattr(parsed, side, None) for side in ("lhs", "rhs"))
    if not (
        isinstance(left, formulaic.SimpleFormula)
        and isinstance(right, formulaic.SimpleFormula)
        and str(left) in factors
        and len(right)
    ):
        raise ValueError(f'a formula has the form "angle ~ terms", not {text!r}')
    used = [factor.expr for term in right for factor in term.factors]
    in_terms = {name: factors[name] for name in used if name in factors}
    return Formula(factors[str(left)], right, in_terms)


def _outline(text: str) -> tuple[str, dict[str, Factor]]:
    """The formula in operators, numbers and our names; and what those stand for."""
    tokens = list(_tokens(text))
    distinct: dict[str, Factor] = {}
    for factor in (token for token in tokens if isinstance(token, Factor)):
        if type(distinct.setdefault(factor.text, factor).node) is not type(factor.node):
            raise ValueError(
                f"{factor.text} is both a column and an expression: rename the column"
            )
    names = {key: f"v{k}" for k, key in enumerate(distinct)}
    words = [names[t.text] if isinstance(t, Factor) else t for t in tokens]
    for k, word in enumerate(words[1:], 1):
        if words[k - 1] in ("**", "^") and word.isdigit():
            # A higher power adds no term, and takes exponentially long to expand.
            words[k] = str(min(int(word), len(names)))
    return " ".join(words), {names[key]: factor for key, factor in distinct.items()}


def _tokens(text: str) -> Iterator[str | Factor]:
    start = 0
    while start < len(text):
        token = _TOKEN.match(text, start)
        if token is None or token[0] == ".":
            advice = _ADVICE.get(text[start], "put a name that has it in backticks")
            raise ValueError(f"the formula {text!r} has {text[start]!r}: {advice}")
        end, word = token.end(), token["word"]
        if token["operator"]:
            yield token["operator"]
        elif token["braces"]:
            end = _closed(text, start)
            yield _expression(text[start + 1 : end - 1])
        elif word and _NUMBER.fullmatch(word):
            yield str(int(word) if word.isdigit() else float(word))
        elif word and text.startswith(("(", "["), end):
            end = _closed(text, end)
            yield _expression(text[start:end])
        elif name := word or token["quoted"]:
            yield Factor(name, ast.Name(name if name.isidentifier() else f"`{name}`"))
        start = end


def _closed(text: str, start: int) -> int:
    """Just past the bracket that closes the one at ``start``."""
    depth = 0
    for mark in _BRACKET.finditer(text, start):
        depth += bool(mark["open"]) - bool(mark["close"])
        if not depth:
            return mark.end()
    raise ValueError(f"the formula {text!r} does not close its {text[start]!r}")


def _expression(source: str) -> Factor:
    """Parse with stand-ins for names, since Python rejects some and respells others."""
    quoted = {match["quoted"] for match in _NAME.finditer(source)}
    names: dict[str, str] = {}

    def stand_in(match: re.Match[str]) -> str:
        name = match["quoted"] or match["bare"]
        if not name or (name not in quoted and unicodedata.is_normalized("NFKC", name)):
            return match[0]
        key = "_" * len(source) + str(len(names))  # Too long to be one of the caller's.
        names[key] = f"`{name}`"
        return f" {key} "

    try:
        with warnings.catch_warnings(action="ignore"):  # Python's, on doubtful syntax.
            node = ast.parse(_NAME.sub(stand_in, source).strip(), mode="eval").body
        for part in ast.walk(node):
            if isinstance(part, ast.Name):
                part.id = names.get(part.id, part.id)
        return Factor(ast.unparse(node), node)
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise ValueError(
            f"{source!r} in the formula cannot be parsed: a name that has spaces or "
            "signs, or that Python reserves, goes in backticks"
        ) from None
