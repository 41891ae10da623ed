"""``jaxnnts fit``: from a file to an answer."""

import argparse
import warnings

import jaxnnts as nnts
from jaxnnts._base.wording import NAMES, setting
from jaxnnts._cli import console, exposure, outputs, report
from jaxnnts._cli.arguments import READING
from jaxnnts._cli.names import CommandNames
from jaxnnts._reading import AngleData, read_angles
from jaxnnts._reading.messages import flags_only, quote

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

    from jaxnnts._cli.analysis import analyse, evident_step, groups_of
    from jaxnnts._cli.spaces import Angles, Sphere

    with jax.enable_x64(True):
        if args.resolution == "auto":
            args.resolution = evident_step(data)
        space = (Sphere if args.sphere else Angles)(columns, args.axial)
        used, points = groups_of(data)[1], space.from_angles
        options: report.Record = {}
        if seen is not None:
            options["exposure"] = exposure.for_batch(seen, list(used), points)
        elif data.exposure is not None:
            options["exposure"] = [group.exposure for group in used.values()]
        names = CommandNames(columns, list(used), bool(options))
        with setting(NAMES, names), warnings.catch_warnings():
            warnings.simplefilter("always", nnts.FitWarning)
            warnings.filterwarnings("ignore", r".* converge \(gap")  # It is told below.
            fit, summaries = analyse(space, args, options)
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

            draw(fit, space).savefig(outputs.resolve(args.plot), dpi=150)

    for summary in summaries:
        if summary.error:
            name = "" if summary.group is None else f"Group {quote(summary.group)}: "
            console.tell("warning", f"{name}{summary.error}.")
    write = report.as_csv if args.csv else report.as_text
    console.show(report.as_json(summaries) if args.json else write(summaries))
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
