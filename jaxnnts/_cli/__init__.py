"""The command line.

`arguments` parses it, and `demo` and `fit` are its commands. `fit` joins the rest:
`outputs` checks paths, `analysis` fits, `report` and `figure` present, and `console`
prints. JAX loads last, so that help and mistakes are answered at once.
"""

import contextlib
import warnings
from collections.abc import Sequence

from jaxnnts._cli import arguments, console

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    """Run ``jaxnnts`` and return its exit code."""
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_: console.tell("warning", message)
            return _run(argv)
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:  # The reader, such as `head`, has seen enough.
        return 141
    except (ValueError, ImportError, OSError, MemoryError) as error:
        with contextlib.suppress(OSError):
            console.tell("error", str(error) or "Out of memory.")
        return 1


def _run(argv: Sequence[str] | None) -> int:
    try:
        args = arguments.parse(argv)
    except SystemExit as stop:  # How argparse ends after help or a mistake.
        console.show("", end="")
        return int(stop.code or 0)
    if args.command == "demo":
        from jaxnnts._cli import demo

        return demo.run()
    from jaxnnts._cli import fit

    return fit.run(args)
