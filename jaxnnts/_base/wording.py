"""The caller's own names for things, so that a message can be acted on.

A message spells an option as in Python. The command line supplies other `Names`.
"""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from typing import TypeVar

import numpy as np

Describe = Callable[[Sequence[int]], str | None]
T = TypeVar("T")


class Names:
    """Those of a caller in Python."""

    def option(self, spelled: str) -> str | None:
        """Such as ``order=3`` or ``fit_smooth``; None if the caller cannot use it."""
        return spelled

    def data_sets(self, first: list[int], count: int) -> str:
        """Some of a batch, to follow a noun."""
        return f" (data set {key_of(first) or first}, of {count} such)"

    def axis(self, k: int) -> str:
        """One of several angles, to follow a noun."""
        return f" on axis {k}"

    def entry(self, argument: str, index: Sequence[int], label: str | None) -> str:
        """An element of an argument, in the data set of any ``label``."""
        where = f"[{', '.join(map(str, index))}]" if index else ""
        return argument + where + ("" if label is None else f", of {label},")


NAMES = ContextVar("names", default=Names())  # noqa: B039
# Lets messages give the keys of a data set, which the work itself does not know.
DESCRIBE: ContextVar[Describe] = ContextVar("describe", default=lambda index: None)
names = NAMES.get


def key_of(index: Sequence[int]) -> str | None:
    return DESCRIBE.get()(index)


@contextlib.contextmanager
def setting(variable: ContextVar[T], value: T) -> Iterator[None]:
    """Give a context variable this ``value`` for the length of a ``with`` block."""
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


def called(argument: str) -> str:
    """What the caller knows an argument as."""
    return names().option(argument) or argument


def offer(advice: str, *options: str) -> str:
    """``advice`` with the ``options`` in its braces; empty if the caller lacks one."""
    spelled = list(map(names().option, options))
    return advice.format(*spelled) if all(spelled) else ""


def either(start: str, *offers: str) -> str:
    """The ``offers`` that are not empty, after ``start``; empty if there are none."""
    return start + ", or ".join(filter(None, offers)) if any(offers) else ""


def which(flags: np.ndarray | np.bool) -> str:
    """The data sets that are flagged; nothing if there is no batch."""
    if not flags.ndim:
        return ""
    return names().data_sets(np.argwhere(flags)[0].tolist(), int(flags.sum()))


def align(columns: dict[str, list[str]]) -> list[str]:
    """The lines of a table, from its columns by their titles."""
    cells = [[title, *values] for title, values in columns.items()]
    cells = [[cell.rjust(max(map(len, column))) for cell in column] for column in cells]
    return ["  ".join(row).rstrip() for row in zip(*cells, strict=True)]
