"""The commands and their flags."""

import argparse
import math
import re
import sys
from collections.abc import Sequence
from typing import Any

from jaxnnts import __version__
from jaxnnts._reading.grammar import DATE_ORDERS, number
from jaxnnts._reading.read import SECTORS
from jaxnnts._reading.units import PERIODS


def _whole(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number, 0 or more")
    return int(text)


def _positive(text: str) -> float:
    if not 0 < (value := number(text.lower())) < math.inf:
        raise argparse.ArgumentTypeError(f"{text!r} is not a positive number")
    return value


# The keywords of `read_angles`, each of which is a flag.
READING: dict[str, dict[str, Any]] = {
    "column": {
        "action": "append",
        "metavar": "COLUMN",
        "help": "the column of angles: a name or number; give two for a pair",
    },
    "units": {
        "action": "append",
        "type": str.lower,
        "choices": list(PERIODS),
        "metavar": "UNITS",
        "help": "%(choices)s; needed unless the cells show it",
    },
    "by": {"metavar": "COLUMN", "help": "fit each group named in this column"},
    "counts": {"metavar": "COLUMN", "help": "a column of counts per month or sector"},
    "weights": {"metavar": "COLUMN", "help": "a column of weights for single angles"},
    "clusters": {
        "metavar": "COLUMN",
        "help": "a column of what is independent, such as the visit; or 'rows'",
    },
    "exposure": {
        "metavar": "COLUMN",
        "help": "a column of how long each row was observed, to fit a rate",
    },
    "where": {
        "action": "append",
        "default": [],
        "metavar": "TEST",
        "help": "keep only the rows where, say, 'speed > 0'; may be repeated",
    },
    "missing": {
        "action": "append",
        "default": [],
        "metavar": "VALUE",
        "help": "a value that means missing, such as -9999; may be repeated",
    },
    "period": {
        "type": _positive,
        "metavar": "TURN",
        "help": "one turn in the file's numbers, such as 36 for tens of degrees",
    },
    "sectors": {
        "choices": SECTORS,
        "metavar": "start|centre",
        "help": "what the label of a counted sector is (default: centre)",
    },
    "timezone": {"metavar": "ZONE", "help": "move timestamps to, say, Europe/Brussels"},
    "wrap": {"action": "store_true", "help": "accept angles outside one turn"},
    "date_order": {"choices": DATE_ORDERS, "help": "how to read 01/02/2024"},
    "decimal": {"choices": (".", ","), "metavar": "MARK", "help": "'.' or ','"},
    "delimiter": {"metavar": "CHAR", "help": "one character, 'tab' or 'space'"},
    "encoding": {"metavar": "NAME", "help": "the text encoding, such as cp1251"},
    "skip": {
        "type": _whole,
        "metavar": "ROWS",
        "help": "ignore this many rows at the top",
    },
    "header": {
        "type": _whole,
        "metavar": "ROW",
        "help": "the row of column names; 0 if there is none",
    },
    "sheet": {"metavar": "SHEET", "help": "a workbook's sheet: a name or number"},
}

_EXAMPLES = """examples:
  jaxnnts fit wind.csv --column wd --units degrees --missing 999 --plot wind.png
  jaxnnts fit camera.xlsx --column Time --units clock --by Species --json
  jaxnnts fit births.csv --column month --counts births
  jaxnnts fit quakes.csv --column lon --column lat --units degrees --sphere --smooth"""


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
            help="turn off JAX's cache of compiled programs, if you have set one",
        )

    args = parser.parse_args(_attach_codes(sys.argv[1:] if argv is None else argv))
    if args.command == "fit":
        if args.criterion and (args.order is not None or args.smooth):
            fit.error("argument --criterion: not allowed with --order or --smooth")
        if args.clusters is not None and args.order is not None:
            fit.error("--clusters guides the choice of order, so it takes no --order")
        if args.clusters is not None and args.criterion not in (None, "cv"):
            fit.error("--clusters needs --criterion cv, which is then the default")
        if len(args.column or ()) > 2:
            fit.error("argument --column: give one, or two for the torus")
        if len(args.column or ()) == 2 and args.resolution:
            fit.error("--resolution is for one --column")
        if len(args.column or ()) != 2 and args.sphere:
            fit.error("--sphere needs two --column: longitude, and then latitude")
        _check_exposure(args, fit)
        if args.order is None:  # Something must choose it, or choose the penalty.
            usual = "cv" if args.smooth or args.clusters is not None else "bic"
            args.criterion = args.criterion or usual
    return args


def _check_exposure(args: argparse.Namespace, fit: argparse.ArgumentParser) -> None:
    named, pair = len(args.exposure_column or ()), len(args.column or ()) == 2
    if named and args.exposure_file is None:
        fit.error("--exposure-column needs --exposure-file")
    if named > 2 or (pair and named == 1):
        fit.error(
            "give an --exposure-column for each --column; or, with one --column, two "
            "for the start and end of arcs"
        )
    if pair and args.smooth and (args.exposure, args.exposure_file) != (None, None):
        fit.error("--smooth takes exposure for one --column only: use --max-order")
    if args.file == args.exposure_file == "-":
        fit.error("FILE and --exposure-file cannot both be standard input")


def _add_fit_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file",
        metavar="FILE",
        help="text or xlsx, perhaps packed; - for standard input",
    )
    reading = parser.add_argument_group("reading")
    for keyword, settings in READING.items():
        reading.add_argument("--" + keyword.replace("_", "-"), **settings)
    reading.add_argument(
        "--exposure-file",
        metavar="PATH",
        help="a file of where the observer looked; --exposure is then a column of it",
    )
    reading.add_argument(
        "--exposure-column",
        action="append",
        metavar="COLUMN",
        help="its angles, if named unlike --column; two give the start and end of arcs",
    )

    fitting = parser.add_argument_group("fitting")
    order = fitting.add_mutually_exclusive_group()
    order.add_argument("--order", type=_whole, metavar="M", help="fit this order only")
    order.add_argument(
        "--max-order",
        type=_whole,
        metavar="M",
        help="the highest order to try (default: as high as the data need)",
    )
    order.add_argument(
        "--smooth",
        action="store_true",
        help="a smooth density, with no order to choose",
    )
    fitting.add_argument(
        "--resolution",
        nargs="?",
        const="auto",
        type=lambda text: text if text == "auto" else _positive(text),
        metavar="STEP",
        help="the step that the angles were rounded to; by default, the one they show",
    )
    fitting.add_argument(
        "--criterion",
        type=str.lower,
        choices=("bic", "aic", "cv", "lrt"),
        help="what chooses the order (default: bic); lrt is a test, for counts",
    )
    fitting.add_argument(
        "--sphere",
        action="store_true",
        help="take the two columns as longitude and latitude",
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


def _attach_codes(argv: Sequence[str]) -> list[str]:
    """Join ``--missing -1e30`` into one word, lest the code be taken for a flag."""
    words: list[str] = []
    for word in argv:
        if words[-1:] == ["--missing"] and re.match("-(?!-[a-z])", word):
            words[-1] += f"={word}"
        else:
            words.append(word)
    return words
