"""``jaxnnts fit``: from a file to an answer."""

import argparse

import jaxnnts as nnts
from jaxnnts._cli import console, outputs, report
from jaxnnts._cli.arguments import READING
from jaxnnts._reading import AngleData, read_angles
from jaxnnts._reading.messages import flags_only, quote


def run(args: argparse.Namespace) -> int:
    """Read, fit, write and print; return 3 if a fit did not converge."""
    outputs.check(args.file, args.plot, args.save)
    data = read(args)

    import jax  # Only now, with every mistake that can be found behind us.

    from jaxnnts._cli import cache
    from jaxnnts._cli.analysis import analyse

    with jax.enable_x64(True), cache.compilations(not args.no_cache):
        fit, summaries = analyse(
            data,
            order=args.order,
            max_order=args.max_order,
            criterion=args.criterion or "bic",
            axial=args.axial,
        )
        # Files come first, so that a closed pipe does not lose them.
        if args.save:
            nnts.save(outputs.resolve(args.save), fit if data.groups else fit[0])
        if args.plot:
            from jaxnnts._cli.figure import draw

            draw(fit, data).savefig(outputs.resolve(args.plot), dpi=150)

    for summary in summaries:
        if summary.error:
            name = "" if summary.group is None else f"Group {quote(summary.group)}: "
            console.tell("warning", f"{name}{summary.error}.")
    write = (
        report.as_json if args.json else report.as_csv if args.csv else report.as_text
    )
    console.show(write(summaries))
    return 3 if any(s.n and not s.converged for s in summaries) else 0


def read(args: argparse.Namespace) -> AngleData:
    """Read the file, pass on the reader's notes, and check that the flags suit it."""
    with flags_only():
        data = read_angles(args.file, **{name: getattr(args, name) for name in READING})
    for note in data.notes:
        console.tell("note", note)
    if not data.n:
        raise ValueError("Every count is zero, which leaves nothing to fit.")
    if data.counts is None and args.criterion == "lrt":
        raise ValueError("--criterion lrt is for counts. For angles, use bic or aic.")
    if data.counts is not None and args.axial:
        raise ValueError("--axial is for single angles, not for counts.")
    return data
