"""Exposure from a column or a second file, and what is reported of the rate."""

import argparse
import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

import jaxnnts as nnts
from jaxnnts._cli import console
from jaxnnts._cli.report import Summary
from jaxnnts._reading import AngleData, ReadError
from jaxnnts._reading.cells import Parser, markers
from jaxnnts._reading.conditions import Condition
from jaxnnts._reading.exposure import Looks, read_looks
from jaxnnts._reading.messages import flags_only
from jaxnnts._reading.read import open_table

Seen = Mapping[str | None, Looks]  # For each group, or under None for all.
_NODES = 4096
# The flags of the layout are for FILE alone, so advice to set them is no use here.
_NAMES = {
    "column": "--exposure-column",
    "weights": "--exposure",
    "layout": "If it is misread, save its table alone as CSV, under one row of names.",
}


def read(args: argparse.Namespace, columns: Sequence[AngleData]) -> Seen | None:
    """The exposure that the flags ask for, unless it is the amounts beside counts."""
    if args.exposure_file is not None:
        return _from_file(args, columns)
    data = columns[0]
    if data.exposure is None or data.counts is not None:
        return None
    found = {}
    for name in data.groups or [None]:
        own = [c if name is None else c.groups[name] for c in columns]
        assert own[0].exposure is not None
        found[name] = Looks(np.stack([c.angles for c in own], 1), None, own[0].exposure)
    return found


def _from_file(args: argparse.Namespace, columns: Sequence[AngleData]) -> Seen:
    conditions = [Condition.parse(text) for text in args.where]
    names = args.exposure_column or []
    asked = [*(names or (c.column for c in columns)), args.exposure]
    settings = args.decimal, args.date_order, args.timezone, args.period, args.wrap
    parser, path = Parser(markers(args.missing), *settings), args.exposure_file
    try:
        with flags_only(**_NAMES):
            table = open_table(path, asked, parser, args.delimiter, args.encoding)
            parser = dataclasses.replace(parser, epoch=table.epoch)
            chosen = names, args.exposure, args.by, conditions
            found = read_looks(table, parser, columns, *chosen)
    except ReadError as error:
        raise ReadError(f"Exposure file: {error}") from error
    for note in dict.fromkeys(parser.notes):
        console.tell("note", f"Exposure file: {note}")
    return found


def for_batch(seen: Seen, groups: Sequence[str | None], points: Any) -> "nnts.Exposure":
    """For these groups; ``points`` makes those of the fit from angles ``(m, d)``."""

    def each(part: Any) -> Any:
        return part(seen[None]) if None in seen else [part(seen[k]) for k in groups]

    places = each(lambda looks: points(looks.places))
    amounts = each(lambda looks: looks.amounts)
    if next(iter(seen.values())).ends is None:
        return nnts.Exposure(places, amounts)
    return nnts.Exposure.arcs(places, each(lambda looks: looks.ends), amounts)


def with_rates(summary: Summary, fit: "nnts.Fit", points: Any) -> Summary:
    """With what one fit says of the rate, which is None at an unobserved mode."""
    from jaxnnts._fitting.result import observed_at, rate_over_density

    assert fit.exposure is not None
    space, total = fit._model.space, float(np.sum(fit.exposure.weights))
    d = 1 if summary.space == "circle" else 2
    nodes = space.even_points(_NODES).T
    unobserved = 1 - observed_at(fit, nodes[:, 0] if d == 1 else nodes).mean()

    modes = summary.modes
    known = observed_at(fit, points(np.reshape(modes, (-1, d)))) if modes else ()
    factor, overall = float(rate_over_density(fit)) / space.volume, float(fit.n) / total
    pairs = zip(summary.mode_heights, known, strict=True)
    rates = [height * factor if seen else None for height, seen in pairs]
    # A guess in the gaps can make any observed peak look like a ripple beside it.
    high = [m for m, r in zip(modes, rates, strict=True) if r and r > overall]
    return dataclasses.replace(
        summary,
        exposure=total,
        rate=overall,
        unobserved=float(unobserved),
        mode_rates=rates,
        prominent=summary.prominent + (high if unobserved else []),
    )
