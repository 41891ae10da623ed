"""What is told of each fit, as text, JSON or CSV."""

import csv
import dataclasses
import io
import json
import math
from typing import Any

from jaxnnts._base.wording import align
from jaxnnts._reading.messages import plural, quote
from jaxnnts._reading.units import MEASURES, PERIODS, format_angle

Each = Any
Record = dict[str, Any]  # Named values, as in a JSON object.
_MOST_MODES = 8  # In the text for two columns.
_RATE = "per unit of exposure"
_HEADINGS = {
    "order": "M",
    "loglik": "loglik",
    "aic": "AIC",
    "bic": "BIC",
    "cv": "CV",
    "pvalue": "p",
}


@dataclasses.dataclass(frozen=True, kw_only=True)
class Summary:
    """One group's result. The fields are those of the JSON, which the manual lists.

    With two columns, those of type `Each` are a list with an entry for each angle.
    """

    group: str | None
    column: Each
    units: Each
    period: Each
    grouped: bool
    n: int
    n_empty: int
    n_missing: int
    criterion: str | None
    order: Each = None
    loglik: float | None = None
    aic: float | None = None
    bic: float | None = None
    pvalue: float | None = None
    gap: float | None = None
    converged: bool = False
    mean_direction: Each = None
    resultant_length: Each = None
    modes: list[Each] = dataclasses.field(default_factory=list)
    mode_heights: list[float] = dataclasses.field(default_factory=list)
    table: list[Record] = dataclasses.field(default_factory=list)
    error: str | None = None
    n_excluded: int = 0
    weight: float | None = None
    resolution: float | None = None
    penalty: float | None = None
    rank: int | None = None
    space: str = "circle"
    n_clusters: int | None = None
    exposure: float | None = None
    rate: float | None = None
    unobserved: float | None = None
    mode_rates: list[float | None] | None = None
    sample_mean_direction: Each = None
    sample_resultant_length: Each = None
    prominent: list[Each] = dataclasses.field(default_factory=list)  # For text alone.


def as_json(summaries: list[Summary]) -> str:
    """One object, or a list of them for groups."""
    objects = [_fields(summary) for summary in summaries]
    return json.dumps(objects[0] if summaries[0].group is None else objects, indent=2)


def as_csv(summaries: list[Summary]) -> str:
    """A row for each group, with its highest mode in place of the lists."""
    rows = []
    for s in summaries:
        fields = list(_fields(s).items())
        # The two come after "error", where scripts that count columns expect them.
        after = 1 + list(vars(s)).index("error")
        fields[after:after] = [
            ("mode", next(iter(s.modes), None)),
            ("n_modes", len(s.modes)),
        ]
        fields.insert(-2, ("mode_rate", next(iter(s.mode_rates or ()), None)))
        lists = ("modes", "mode_heights", "mode_rates", "table")
        rows.append({k: _inert(_joined(v)) for k, v in fields if k not in lists})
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
    names, units, periods = map(_each, (s.column, s.units, s.period))
    title = f"Column{'s' * (len(names) > 1)} {' and '.join(map(quote, names))}"
    title = title if s.group is None else f"Group {quote(s.group)}"
    kind = " and ".join(dict.fromkeys(units)) + ", counts" * s.grouped
    kind += ", axial" * (periods[0] < PERIODS[units[0]] or s.space == "axes")
    kind += f", rounded to {s.resolution:.6g}" if s.resolution else ""
    title += f" ({kind}): n = {s.n}"
    title += "" if s.weight is None else f", of weight {s.weight:.6g}"
    title += f", in {plural(s.n_clusters, 'cluster')}" if s.n_clusters else ""
    if s.n_empty or s.n_missing:
        title += f"; left out {s.n_empty} empty and {s.n_missing} missing"
    title += f"; {s.n_excluded} not chosen by --where" if s.n_excluded else ""
    if not s.table:
        return f"{title}\n{s.error}"

    heights = [f"{height:.2f} × uniform" for height in s.mode_heights]
    if s.mode_rates is not None:
        guess = "a guess, as it was not observed"
        heights = [guess if r is None else f"{r:.4g} {_RATE}" for r in s.mode_rates]
    modes = [
        f"{_point(s, mode)}, {height}"
        for mode, height in zip(s.modes, heights, strict=True)
        if mode in s.prominent
    ]
    if names[1:] and len(modes) > _MOST_MODES:
        modes[_MOST_MODES:] = ["and more (see --json)"]
    how = "as given" if s.criterion is None else f"chosen by {s.criterion.upper()}"
    if s.penalty is not None:
        how = f"with a penalty of {s.penalty:.3g}, {how}"
    elif s.criterion and 0 < max(_each(s.order)) == max(_each(s.table[-1]["order"])):
        how += "; the highest tried (see --max-order)"
    certificate = f"gap to the global maximum is at most {s.gap:.2g}"
    facts = {"order": f"{_joined(s.order)}, {how}"}
    if s.rank is not None:
        facts["squares"] = str(s.rank)
    if s.exposure is not None:
        facts["overall rate"] = f"{s.rate:.4g} {_RATE}, in {s.exposure:.6g} units"
    mean, listed = _point(s, s.mean_direction), ("\n" + " " * 18).join(modes)
    both = "{} in the sample; {} in the fitted " + ("rate" if s.exposure else "density")
    if s.unobserved is not None and s.unobserved > 0.005:
        guess = "the mean and its length rest on a guess there"
        facts["not observed"] = f"{s.unobserved:.0%}; {guess}"
    lengths = map(_lengths, (s.sample_resultant_length, s.resultant_length))
    facts |= {
        "modes" if s.exposure is None else "peaks of the rate": listed or "none",
        "mean direction": both.format(_point(s, s.sample_mean_direction), mean),
        "resultant length": both.format(*lengths),
        "certificate": certificate + (f"; {s.error}" if s.error else ""),
    }
    lines = [f"{name:18}{fact}" for name, fact in facts.items()]
    return "\n".join([title, "", *_table(s), "", *lines])


def _lengths(lengths: Each) -> str:
    return " and ".join(f"{r:.3f}" for r in _each(lengths))


def _point(s: Summary, angles: Each) -> str:
    def written(angle: float | None, units: str) -> str:
        if angle is None or math.isnan(angle):
            return "none"
        # West and south stay negative.
        if angle < 0 and s.space in ("directions", "axes") and units in MEASURES:
            return "-" + format_angle(-angle, units)
        return format_angle(angle, units)

    return " and ".join(map(written, _each(angles), _each(s.units)))


def _table(s: Summary) -> list[str]:
    formats = {"order": "", "pvalue": ".3g"}
    columns = {
        heading: [format(_joined(row[key]), formats.get(key, ".2f")) for row in s.table]
        for key, heading in _HEADINGS.items()
        if key in s.table[0]
    }
    return align(columns | {"": ["*" * (row["order"] == s.order) for row in s.table]})


def _each(value: Each) -> list[Each]:
    return value if isinstance(value, list) else [value]


def _joined(value: object) -> object:
    return ",".join(map(str, value)) if isinstance(value, list) else value


def _fields(summary: Summary) -> Record:
    return _finite({k: v for k, v in vars(summary).items() if k != "prominent"})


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


def _inert(value: object) -> object:
    """Mark as text what a spreadsheet would run as a formula."""
    risky = isinstance(value, str) and value.lstrip().startswith(tuple("=+-@＝＋－＠"))
    return f"'{value}" if risky else value
