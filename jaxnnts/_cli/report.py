"""What is told of each fit, as text, JSON or CSV."""

import csv
import dataclasses
import io
import json
import math
from typing import Any

from jaxnnts._reading.messages import quote
from jaxnnts._reading.units import PERIODS, format_angle

_HEADINGS = {
    "order": "M",
    "loglik": "loglik",
    "aic": "AIC",
    "bic": "BIC",
    "pvalue": "p",
}


@dataclasses.dataclass(frozen=True, kw_only=True)
class Summary:
    """One group's result. The fields are those of the JSON, which the manual lists."""

    group: str | None
    column: str
    units: str
    period: float
    grouped: bool
    n: int
    n_empty: int
    n_missing: int
    criterion: str | None
    order: int | None = None
    loglik: float | None = None
    aic: float | None = None
    bic: float | None = None
    pvalue: float | None = None
    gap: float | None = None
    converged: bool = False
    mean_direction: float | None = None
    resultant_length: float | None = None
    modes: list[float] = dataclasses.field(default_factory=list)
    mode_heights: list[float] = dataclasses.field(default_factory=list)
    table: list[dict[str, Any]] = dataclasses.field(default_factory=list)
    error: str | None = None


def as_json(summaries: list[Summary]) -> str:
    """One object, or a list of them for groups."""
    objects = [_finite(vars(summary)) for summary in summaries]
    return json.dumps(objects[0] if summaries[0].group is None else objects, indent=2)


def as_csv(summaries: list[Summary]) -> str:
    """A row for each group, with its highest mode in place of the lists."""
    rows = [
        {key: _inert(v) for key, v in _finite(vars(s)).items() if type(v) is not list}
        | {"mode": s.modes[0] if s.modes else None, "n_modes": len(s.modes)}
        for s in summaries
    ]
    file = io.StringIO()
    writer = csv.DictWriter(
        file, list(rows[0]), quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n"
    )
    writer.writeheader()
    writer.writerows(rows)
    return file.getvalue().removesuffix("\n")


def as_text(summaries: list[Summary]) -> str:
    """For each group, its table of orders and then the chosen fit."""
    return "\n\n".join(map(_section, summaries))


def _section(s: Summary) -> str:
    title = (
        f"Column {quote(s.column)}" if s.group is None else f"Group {quote(s.group)}"
    )
    kind = s.units + ", counts" * s.grouped + ", axial" * (s.period < PERIODS[s.units])
    title += f" ({kind}): n = {s.n}"
    if s.n_empty or s.n_missing:
        title += f"; left out {s.n_empty} empty and {s.n_missing} missing"
    if not s.table:
        return f"{title}\n{s.error}"

    mean = (
        "none" if s.mean_direction is None else format_angle(s.mean_direction, s.units)
    )
    modes = [
        f"{format_angle(mode, s.units)}, {height:.2f} × uniform"
        for mode, height in zip(s.modes, s.mode_heights, strict=True)
    ]
    how = "as given" if s.criterion is None else f"chosen by {s.criterion.upper()}"
    if s.criterion and s.order and s.order == s.table[-1]["order"]:
        how += "; the highest tried (see --max-order)"
    certificate = f"gap to the global maximum is at most {s.gap:.2g}"
    facts = {
        "order": f"{s.order}, {how}",
        "modes": ("\n" + " " * 18).join(modes) or "none",
        "mean direction": mean,
        "resultant length": f"{s.resultant_length:.3f}",
        "certificate": certificate + (f"; {s.error}" if s.error else ""),
    }
    lines = [f"{name:18}{fact}" for name, fact in facts.items()]
    return "\n".join([title, "", *_table(s), "", *lines])


def _table(s: Summary) -> list[str]:
    formats = {"order": "d", "pvalue": ".3g"}
    columns = [
        [heading, *(format(row[key], formats.get(key, ".2f")) for row in s.table)]
        for key, heading in _HEADINGS.items()
        if key in s.table[0]
    ]
    columns = [[cell.rjust(max(map(len, c))) for cell in c] for c in columns]
    columns.append(["", *("*" * (row["order"] == s.order) for row in s.table)])
    return ["  ".join(row).rstrip() for row in zip(*columns, strict=True)]


def _finite(value: Any) -> Any:
    """``value`` with None for NaN and infinity, which JSON does not have."""
    match value:
        case dict():
            return {key: _finite(item) for key, item in value.items()}
        case list():
            return [_finite(item) for item in value]
        case float() if not math.isfinite(value):
            return None
    return value


def _inert(value: Any) -> Any:
    """Mark as text what a spreadsheet would run as a formula."""
    risky = isinstance(value, str) and value.lstrip().startswith(tuple("=+-@＝＋－＠"))
    return f"'{value}" if risky else value
