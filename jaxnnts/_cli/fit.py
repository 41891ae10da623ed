"""``jaxnnts fit``: from a file to an answer."""

import argparse
import warnings

import numpy as np

import jaxnnts as nnts
from jaxnnts._base.wording import NAMES, setting
from jaxnnts._cli import console, exposure, outputs, report
from jaxnnts._cli.arguments import READING
from jaxnnts._reading import AngleData, read_angles
from jaxnnts._reading.messages import flags_only, quote
from jaxnnts._reading.units import MEASURES

# Right ascension is given in hours.
_SPATIAL = "radians", "degrees", "turns", "hours", "compass"
_NOT_FOR_COUNTS = "axial", "smooth", "resolution", "weights", "clusters"


def run(args: argparse.Namespace) -> int:
    """Read, fit, write and print; return 3 if a fit did not converge."""
    outputs.check(args.file, args.plot, args.save)
    if args.exposure_file is not None:
        outputs.check(args.exposure_file, args.plot, args.save)
    columns = read(args)
    data, seen = columns[0], exposure.read(args, columns)

    import jax  # Only now, with every mistake that can be found behind us.

    from jaxnnts._cli.analysis import Request, analyse, evident_step, groups_of
    from jaxnnts._cli.names import CommandNames
    from jaxnnts._cli.pairs import Sphere, Torus, analyse_pairs

    with jax.enable_x64(True):
        request = Request(*(getattr(args, name) for name in Request._fields))
        usual = "bic" if args.clusters is None else "cv"
        request = request._replace(criterion=args.criterion or usual)
        if args.resolution == "auto":
            request = request._replace(resolution=evident_step(data))
        surface = None
        if columns[1:]:
            surface = (Sphere if args.sphere else Torus)(columns, request)
        used = groups_of(data)[1]
        points = surface.from_angles if surface else np.ravel
        options: report.Record = {}
        if seen is not None:
            options["exposure"] = exposure.for_batch(seen, list(used), points)
        elif data.exposure is not None:
            options["exposure"] = [group.exposure for group in used.values()]
        names = CommandNames(columns, list(used), refused(columns, bool(options)))
        with setting(NAMES, names), warnings.catch_warnings():
            warnings.simplefilter("always", nnts.FitWarning)
            warnings.filterwarnings("ignore", r".* converge \(gap")  # It is told below.
            if surface:
                fit, summaries = analyse_pairs(surface, request, options)
            else:
                fit, summaries = analyse(data, request, options)
        if options:
            fits = {name: fit[i] for i, name in enumerate(used)}
            summaries = [
                exposure.with_rates(s, fits[s.group], points) if s.group in fits else s
                for s in summaries
            ]
        # Files come first, so that a closed pipe does not lose them.
        if args.save:
            nnts.save(outputs.resolve(args.save), fit if data.groups else fit[0])
        if args.plot:
            from jaxnnts._cli.figure import draw

            draw(fit, columns, surface).savefig(outputs.resolve(args.plot), dpi=150)

    for summary in summaries:
        if summary.error:
            name = "" if summary.group is None else f"Group {quote(summary.group)}: "
            console.tell("warning", f"{name}{summary.error}.")
    write = (
        report.as_json if args.json else report.as_csv if args.csv else report.as_text
    )
    console.show(write(summaries))
    return 3 if any(s.n and not s.converged for s in summaries) else 0


def read(args: argparse.Namespace) -> tuple[AngleData, ...]:
    """Read the file, pass on the reader's notes, and check that the flags suit it."""
    options = {name: getattr(args, name) for name in READING}
    names = options.pop("column") or [None]
    if args.exposure_file is not None:
        del options["exposure"]  # It is a column of that file.
    if args.units and not names[1:]:
        options["units"] = args.units[-1]
    with flags_only():
        columns = read_angles(args.file, names, **options)
    data = columns[0]
    for note in data.notes:
        console.tell("note", note)
    if not data.n:
        raise ValueError("Every count is zero, which leaves nothing to fit.")
    if data.counts is None and args.criterion == "lrt":
        raise ValueError("--criterion lrt is for counts. For angles, use bic or aic.")
    if args.sphere and (odd := [c for c in columns if c.units not in _SPATIAL]):
        raise ValueError(
            f"--sphere needs angles, but {quote(odd[0].column)} is in {odd[0].units}."
        )
    for flag in _NOT_FOR_COUNTS:
        if data.counts is not None and getattr(args, flag):
            raise ValueError(f"--{flag} is for single angles, not for counts.")
    return columns


def refused(columns: tuple[AngleData, ...], exposed: bool) -> set[str]:
    """The options that these data cannot take, and that no advice should name."""
    counted, pair = columns[0].counts is not None, len(columns) > 1
    refusals = {
        "clusters": counted,
        "resolution": counted or pair,
        "fit_smooth": counted or (pair and exposed),
        "period": not any(c.units in MEASURES for c in columns),
    }
    return {name for name, applies in refusals.items() if applies}
