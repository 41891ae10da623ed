"""The library's warnings and errors, in words that a user of the command can act on.

A Python argument becomes its flag. A clause whose advice has no flag, or has one that
this run would refuse, is left out. A test holds every name in a warning to the tables.
"""

import contextlib
import re
import warnings
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import Any, NamedTuple

from jaxnnts._base.warnings import FitWarning
from jaxnnts._cli import console
from jaxnnts._reading import AngleData
from jaxnnts._reading.messages import quote

FLAGS = {
    name: "--" + name.replace("_", "-")
    for name in (
        *("clusters", "criterion", "exposure", "max_order"),
        *("order", "period", "resolution", "weights"),
    )
} | {"fit_smooth": "--smooth", "fit_directions": "--sphere"}
WITHOUT_FLAG = {
    *("family", "init", "max_iter", "method", "n_omitted", "n_starts", "penalty"),
    *("latitude", "longitude", "unit_vectors", "circular", "gap"),
}
# What is not a matter of one name. These are patterns, and are replaced first.
PHRASES: dict[str, str | Callable[[re.Match[str]], str]] = {
    r', and criterion="cv"': "",  # --clusters implies it.
    r"give each a row of its own, as by np\.repeat": "give each a row of its own",
    r"give them as integers": "the result stands",
    r"try penalty=[-+.\w]*\w": "try a high max_order= in place of fit_smooth",
    r"as Exposure\.arcs": "as arcs, in an --exposure-file",
    r"read the fit's rate, which holds": "read the rates, which hold",
    r"so gap is infinite": "so there is no certificate",
    r"(?<=order=)\((\d+), (\d+)\)": lambda both: max(both.groups(), key=int),
    r"at max_iter\b=?(; raise max_iter=)?": "at the limit on its steps",
    r"a shorter period=": "a shorter period= with --wrap",
    r"^order(?= is )": "order=",
    r"^clusters(?=(\[\d+\])? has one)": "clusters=",
    r"\Wthe first at index \[[\d, ]+\],": "",
    r": split the work": ": lower the order, or fit fewer groups at a time",
}
# A name with an underscore or a module, or with "=" and perhaps a value.
PYTHON = re.compile(
    r"""(?<![-\w])(?:(?P<keyword>[a-z_]+)=(?P<value>"[^"]*"|[\w*.]*\w)?"""
    r"|(?P<name>(?:np|jnp|jax|nnts|Exposure|Fit)\.\w+|[a-z]+(?:_[a-z]+)+)(?:\([^)]*\))?)"
)
_JOINT = re.compile(r"(: |; |\. |, or )")
_ENTRY = re.compile(r"^(--clusters|[a-z]+)\[(\d+)(?:, (\d+))?\]")
_DATA_SET = re.compile(r" \(data set \[(\d+)[\d, ]*\], of (\d+) such\)")


class Run(NamedTuple):
    """What a message may refer to.

    Attributes:
        columns: The data of each angle.
        groups: The label of each data set in the batch, or one None.
        refused: The flags that these data cannot take.
    """

    columns: Sequence[AngleData] = ()
    groups: Sequence[str | None] = (None,)
    refused: Collection[str] = ()

    def reword(self, message: str) -> str:
        for pattern, phrase in PHRASES.items():
            message = re.sub(pattern, phrase, message)
        message = PYTHON.sub(_flag, self._followable(message))
        # The file's own words come last, lest they be taken for Python's.
        message = re.sub(r" on axis (\d)", self._column, message)
        message = _ENTRY.sub(self._entry, message)
        return _DATA_SET.sub(self._group, message)

    def _followable(self, message: str) -> str:
        """The first clause, which says what is wrong, and those that can be used."""
        kept, *rest = _JOINT.split(message)
        owed = None  # The joint and the verb of a clause that was left out.
        for joint, clause in zip(rest[::2], rest[1::2], strict=True):
            if owed and joint == ", or ":
                joint, verb = owed
                if PYTHON.match(clause) or clause.startswith("a "):
                    clause = verb + clause
            names = (m["keyword"] or m["name"] for m in PYTHON.finditer(clause))
            if all(n in FLAGS and FLAGS[n] not in self.refused for n in names):
                kept, owed = kept + joint + clause, None
            else:
                verbs = re.findall(r"(?i)\b(?:pass|use|give|set) ", clause)
                owed = joint, next(iter(verbs), "")
        return kept

    def _column(self, axis: re.Match[str]) -> str:
        return f" for {quote(self.columns[int(axis[1])].column)}"

    def _entry(self, found: re.Match[str]) -> str:
        """An element of an argument, as the user would find it in the file."""
        what, name = found[1], self.groups[int(found[2])]
        if found[3] is not None:
            own = [c if name is None else c.groups[name] for c in self.columns]
            place = " and ".join(c.format(c.angles[int(found[3])]) for c in own)
            what = f"the {'count' if what == 'counts' else 'row'} at {place}"
        return what if name is None else f"{what} (group {quote(name)})"

    def _group(self, found: re.Match[str]) -> str:
        name, others = self.groups[int(found[1])], int(found[2]) - 1
        if name is None:
            return ""
        return f" (group {quote(name)}{f', and {others} more' * bool(others)})"


def _flag(found: re.Match[str]) -> str:
    flag = FLAGS.get(found["keyword"] or found["name"])
    value = (found["value"] or "").strip('"')
    return f"{flag} {value}".strip() if flag else found[0]


@contextlib.contextmanager
def reworded(run: Run) -> Iterator[None]:
    """Reword what the library warns of, or raises, within."""

    def show(message: Warning | str, kind: type[Warning], *_: Any, **__: Any) -> None:
        ours = issubclass(kind, FitWarning)
        console.tell("warning", run.reword(str(message)) if ours else message)

    with warnings.catch_warnings():
        warnings.simplefilter("always", FitWarning)
        warnings.showwarning = show  # type: ignore[assignment]
        try:
            yield
        except ValueError as error:
            raise ValueError(run.reword(str(error))) from error
