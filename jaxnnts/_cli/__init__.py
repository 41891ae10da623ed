"""The command line.

`arguments` parses it, and `demo` and `fit` are its commands. `fit` joins the rest:
`outputs` checks paths, `spaces` makes points of columns, `analysis` fits, `report` and
`figure` present, `console` prints, and `names` words the library's messages. JAX loads
last, so that help and mistakes are answered at once.
"""

import contextlib
import signal
import threading
import warnings
from collections.abc import Iterator, Sequence

from jaxnnts._cli import console

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    """Run ``jaxnnts`` and return its exit code."""
    try:
        with _fatal_interrupts(), warnings.catch_warnings():
            warnings.showwarning = lambda message, *_: console.tell("warning", message)
            return _run(argv)
    except BrokenPipeError:  # The reader, such as `head`, has seen enough.
        return 141
    except (ValueError, ImportError, OSError, MemoryError) as error:
        with contextlib.suppress(OSError):
            console.tell("error", str(error) or "Out of memory.")
        return 1


@contextlib.contextmanager
def _fatal_interrupts() -> Iterator[None]:
    """Let Ctrl-C end the process at once.

    As an exception it would wait for a compilation, or be printed and then ignored by
    the callback that JAX gives the garbage collector.
    """
    usual = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    with contextlib.ExitStack() as stack:
        if usual and threading.current_thread() is threading.main_thread():
            before = signal.signal(signal.SIGINT, signal.SIG_DFL)
            stack.callback(signal.signal, signal.SIGINT, before)
        yield


def _run(argv: Sequence[str] | None) -> int:
    from jaxnnts._cli import arguments

    try:
        args = arguments.parse(argv)
    except SystemExit as stop:  # How argparse ends after help or a mistake.
        console.show("", end="")
        return int(stop.code or 0)
    if args.no_cache:
        import jax

        jax.config.update("jax_enable_compilation_cache", False)
    if args.command == "demo":
        from jaxnnts._cli import demo

        return demo.run()
    from jaxnnts._cli import fit

    return fit.run(args)
