"""The commands and their flags."""

import argparse
import re
import sys
from collections.abc import Sequence
from typing import Any

from jaxnnts import __version__
from jaxnnts._reading.grammar import DATE_ORDERS
from jaxnnts._reading.units import PERIODS

# The keywords of `read_angles`, each of which is a flag.
READING: dict[str, dict[str, Any]] = {
    "column": {"metavar": "COLUMN", "help": "the column of angles: a name or number"},
    "units": {
        "choices": list(PERIODS),
        "metavar": "UNITS",
        "help": "%(choices)s; needed unless the cells show it",
    },
    "by": {"metavar": "COLUMN", "help": "fit each group named in this column"},
    "counts": {"metavar": "COLUMN", "help": "a column of counts per month or sector"},
    "missing": {
        "action": "append",
        "default": [],
        "metavar": "VALUE",
        "help": "a value that means missing, such as -9999; may be repeated",
    },
    "wrap": {"action": "store_true", "help": "accept angles outside one turn"},
    "date_order": {"choices": DATE_ORDERS, "help": "how to read 01/02/2024"},
    "decimal": {"choices": (".", ","), "metavar": "MARK", "help": "'.' or ','"},
    "delimiter": {"metavar": "CHAR", "help": "one character, 'tab' or 'space'"},
    "encoding": {"metavar": "NAME", "help": "the text encoding, such as cp1251"},
    "header": {"metavar": "ROW", "help": "the row of column names; 0 if there is none"},
    "sheet": {"metavar": "SHEET", "help": "a workbook's sheet: a name or number"},
}

_EXAMPLES = """examples:
  jaxnnts fit wind.csv --column wd --units degrees --missing 999 --plot wind.png
  jaxnnts fit camera.xlsx --column Time --units clock --by Species --json
  jaxnnts fit births.csv --column month --counts births"""


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    """Parse a command line, or exit as argparse does."""
    # No abbreviations: a new flag would break the scripts that use them.
    parser = argparse.ArgumentParser(
        prog="jaxnnts",
        description="Fit nonnegative trigonometric sum densities to circular data.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"jaxnnts {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, title="commands")
    demo = "compute the paper's tables, then time 10,000 fits"
    show = commands.add_parser("demo", help=demo, description=demo.capitalize() + ".")
    fit = commands.add_parser(
        "fit",
        help="fit the angles, times or counts in a file",
        usage="%(prog)s FILE [options]",
        description="Fit the angles, times or counts in a file, and choose the order.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    _add_fit_flags(fit)
    for command in (show, fit):
        command.add_argument(
            "--no-cache",
            action="store_true",
            help="do not keep compiled programs in your cache folder, or use any there",
        )

    args = parser.parse_args(_attach_codes(sys.argv[1:] if argv is None else argv))
    if args.command == "fit" and args.order is not None and args.criterion:
        fit.error("argument --criterion: not allowed with argument --order")
    return args


def _add_fit_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", metavar="FILE", help="delimited text or xlsx; - for standard input"
    )
    reading = parser.add_argument_group("reading")
    for keyword, settings in READING.items():
        kind: Any = {"header": {"type": _whole}, "units": {"type": str.lower}}
        flag = "--" + keyword.replace("_", "-")
        reading.add_argument(flag, **settings, **kind.get(keyword, {}))

    fitting = parser.add_argument_group("fitting")
    order = fitting.add_mutually_exclusive_group()
    order.add_argument("--order", type=_whole, metavar="M", help="fit this order only")
    order.add_argument(
        "--max-order",
        type=_whole,
        metavar="M",
        help="the highest order to try (default: 10, or less for few data)",
    )
    fitting.add_argument(
        "--criterion",
        type=str.lower,
        choices=("bic", "aic", "lrt"),
        help="what chooses the order (default: bic); lrt is a test, for counts",
    )
    fitting.add_argument(
        "--axial", action="store_true", help="take opposite directions as the same"
    )

    output = parser.add_argument_group("output")
    form = output.add_mutually_exclusive_group()
    form.add_argument("--json", action="store_true", help="print JSON")
    form.add_argument("--csv", action="store_true", help="print CSV, a row a group")
    output.add_argument("--plot", metavar="PATH", help="draw to a png, pdf, svg or jpg")
    output.add_argument("--save", metavar="PATH", help="save the fit for jaxnnts.load")


def _whole(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number, 0 or more")
    return int(text)


def _attach_codes(argv: Sequence[str]) -> list[str]:
    """Join ``--missing -1e30`` into one word, lest the code be taken for a flag."""
    words: list[str] = []
    for word in argv:
        if words[-1:] == ["--missing"] and re.match("-(?!-[a-z])", word):
            words[-1] += f"={word}"
        else:
            words.append(word)
    return words
