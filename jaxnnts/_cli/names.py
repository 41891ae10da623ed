"""What a user of the command calls the library's options, data sets and angles."""

import dataclasses
from collections.abc import Sequence

from jaxnnts._base.wording import Names
from jaxnnts._reading import AngleData
from jaxnnts._reading.messages import quote
from jaxnnts._reading.units import MEASURES

FLAGS = {
    "clusters": "--clusters",
    "criterion": "--criterion",
    "max_order": "--max-order",
    "order": "--order",
    "period": "--period with --wrap",
    "resolution": "--resolution",
    "fit_smooth": "--smooth",
    "Exposure.arcs": "arcs, in an --exposure-file",
}


@dataclasses.dataclass
class CommandNames(Names):
    """Those of one run.

    Attributes:
        columns: The data of each angle.
        groups: The label of each data set in the batch, or one None.
        exposed: Whether they have an exposure.
    """

    columns: Sequence[AngleData]
    groups: Sequence[str | None]
    exposed: bool

    def option(self, spelled: str) -> str | None:
        name, _, value = spelled.partition("=")
        name, is_call, _ = name.partition("(")
        counted, pair = self.columns[0].counts is not None, len(self.columns) > 1
        refused = {  # No advice should name an option that these data cannot take.
            "clusters": counted,
            "resolution": counted or pair,
            "fit_smooth": counted or (pair and self.exposed),
            "period": not any(c.units in MEASURES for c in self.columns),
        }
        if name not in FLAGS or refused.get(name):
            return None
        if value.startswith("("):  # One number serves both angles.
            value = max(value.strip("()").split(", "), key=int)
        value = "" if is_call else value.strip('"')
        return f"{FLAGS[name]} {value}".rstrip()

    def data_sets(self, first: list[int], count: int) -> str:
        if (name := self.groups[first[0]]) is None:
            return ""
        return f" (group {quote(name)}{f', and {count - 1} more' * (count > 1)})"

    def axis(self, k: int) -> str:
        return f" for {quote(self.columns[k].column)}"

    def entry(self, argument: str, index: Sequence[int], label: str | None) -> str:
        what = self.option(argument) or argument
        name = self.groups[index[0]] if index else None
        if index[1:]:
            own = [c if name is None else c.groups[name] for c in self.columns]
            place = " and ".join(c.format(c.angles[index[1]]) for c in own)
            what = f"the {'count' if argument == 'counts' else 'row'} at {place}"
        return what if name is None else f"{what} (group {quote(name)})"
