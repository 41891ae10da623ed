"""The one place where labels come off a call's arguments, and go on to its result.

The function itself sees only arrays and lists. This knows its arguments by their names.
"""

import copy
import math
from collections.abc import Callable, Hashable, Sequence
from contextvars import ContextVar
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxnnts._base.wording import DESCRIBE, setting
from jaxnnts._inputs import dimensions, frames
from jaxnnts._inputs.exposure import Exposure
from jaxnnts._inputs.keys import NO_KEYS, Keys

# Those that hold data; the last of them always have a row for each observation.
_DATA = "theta", "start", "end", "counts", "data", "angles", "points", "v", "x"
_TABLES = _DATA[5:]
_OF_EXPOSURE = {
    "points": "exposure",
    "end": "the end of the exposure",
    "weights": "the weights of the exposure",
}
_OF_EACH_SET = {"axis": 0, "penalty": 0, "edges": 1, "c": 1, "init": None}

# How many data sets the whole call has for each one of the block that is running.
WHOLE_OVER_BLOCK = ContextVar("whole_over_block", default=1.0)


class Place(NamedTuple):
    """Where an argument is held. A ``table`` has a row for each observation."""

    name: str
    holder: Any
    key: Hashable
    table: bool = False

    def get(self) -> Any:
        return self.holder[self.key]

    def set(self, value: object) -> None:
        self.holder[self.key] = value


class TwoParts(list):
    """The two parts of one argument, such as the starts and the ends of intervals."""


def call(f: Callable[..., Any], arguments: dict[str, Any]) -> Any:
    """``f`` of named ``arguments``, which may be groups or xarray's arrays."""
    dim, fit = arguments.pop("dim", None), arguments.get("fit")
    if isinstance(arguments.get("theta"), str) or getattr(fit, "formula", None):
        return f(**arguments)  # The dict of a formula holds columns.
    samples, looks = _samples(arguments), _looks(arguments)
    keys = _off_groups(samples, looks, getattr(fit, "_keys", None))
    data = [place.get() for sample in samples for place in sample[:1]]
    if keys is None and any(map(frames.is_data_array, data)):
        return _by_dimension(f, arguments, samples, looks, dim)
    for places in (*samples, looks):
        _off_single_arrays(places)
    with setting(DESCRIBE, (keys or NO_KEYS).describe):
        result = f(**arguments)
    # Starts or extras may have put other axes before the one that has keys.
    grown = any(arguments.get(name) is not None for name in ("init", "axis", "penalty"))
    batch = getattr(result, "_batch", ())
    fits = keys and keys.suits(batch) and not (grown and batch[1:])
    return result._with_keys(keys) if fits else result


def _samples(arguments: dict[str, Any]) -> list[list[Place]]:
    """The arguments that go together observation by observation, the data first."""
    drawn = arguments.get("fit_or_dist")
    model = getattr(arguments.get("fit", drawn), "_model", None)
    family = arguments.get("family")
    order: Any = arguments.get("max_order", arguments.get("order"))
    if model is None:
        vectors = family in ("torus", "sphere", "directions") or np.ndim(order) > 0
        vectors |= bool(getattr(drawn, "event_shape", ()))
    else:
        vectors = model.space.notation.vectors
    has_ends = family == "intervals" or (model and model.observation.paired)
    has_ends = has_ends or (drawn and isinstance(arguments.get("data"), tuple))
    parts = {"start": False, "end": False} if has_ends and not vectors else {}
    parts = {"theta": False, "x": True} if model and model.design else parts

    def opened(place: Place) -> list[Place]:
        value = place.get()
        if not (parts and isinstance(value, tuple | list) and len(value) == 2):
            return [place]
        place.set(pair := TwoParts(value))
        return [Place(name, pair, k, parts[name]) for k, name in enumerate(parts)]

    beside = [k for k in ("weights", "clusters") if arguments.get(k) is not None]
    if "samples" not in arguments:
        names = [name for name in _DATA if name in arguments]
        data = [Place(k, arguments, k, vectors or k in _TABLES) for k in names]
        counted = "counts" in arguments or (model and model.observation.tabulated)
        if counted and not isinstance(arguments.get("exposure"), Exposure):
            beside.append("exposure")
        others = [Place(k, arguments, k) for k in beside if k in arguments]
        return [[part for place in data for part in opened(place)] + others]
    arguments |= {k: list(arguments[k]) for k in ("samples", *beside)}
    return [
        opened(Place(f"samples[{i}]", arguments["samples"], i, vectors))
        + [Place(f"{k}[{i}]", arguments[k], i) for k in beside]
        for i in range(len(arguments["samples"]))
    ]


def _looks(arguments: dict[str, Any]) -> list[Place]:
    """The parts of any `Exposure`."""
    if not isinstance(arguments.get("exposure"), Exposure):
        return []
    arguments["exposure"] = own = copy.copy(arguments["exposure"])
    places = (Place(name, vars(own), key) for key, name in _OF_EXPOSURE.items())
    return [place for place in places if place.get() is not None]


def _off_groups(
    samples: list[list[Place]], looks: list[Place], known: Keys | None
) -> Keys | None:
    """Make lists of any groups, ordered as a fit's ``known`` keys or the data's."""
    places = [place for own in (*samples, looks) for place in own]
    found = [frames.groups(place.name, place.get()) for place in places]
    if not any(found):
        return None
    if found[0] is None:
        name = next(p.name for p, own in zip(places, found, strict=True) if own)
        raise ValueError(
            f"{name} is a dict or a groupby, so the data must be one with the same keys"
        )
    keys, first = found[0][0], places[0].name
    if known and known.grouped and len(known.along(0)) == len(keys.along(0)):
        keys = known if all(keys.find(k) is not None for k in known.along(0)) else keys
    for place, groups in zip(places, found, strict=True):
        name, value = place.name, place.get()
        if groups is not None:
            place.set(sets := frames.in_order(name, groups, keys, first))
            tables = any(hasattr(frames.column(one), "columns") for one in sets)
            if tables and not (place.table or name == "exposure"):
                advice = 'choose one, as groupby(...)["x"]'
                raise ValueError(f"{name} has several columns: {advice}")
        elif name in _OF_EXPOSURE.values():
            if place.key == "weights" and found[-len(looks)] and not np.ndim(value):
                place.set([np.full(len(one), value) for one in looks[0].get()])
        elif not (value is None or isinstance(value, str)):
            raise TypeError(f"{name} must be a dict or a groupby, as {first} is")
    return keys


def _off_single_arrays(places: list[Place]) -> None:
    """Match the DataArrays of each data set in a list, or beside plain data."""
    values = [place.get() for place in places]
    lists = [k for k, value in enumerate(values) if isinstance(value, list | tuple)]
    if lists and any(frames.is_data_array(one) for k in lists for one in values[k][:1]):
        for k in lists:
            places[k].set(list(values[k]))
        for i in range(min(len(values[k]) for k in lists)):
            each = (places[k]._replace(holder=places[k].get(), key=i) for k in lists)
            _off_single_arrays(list(each))
    elif arrays := [p for p in places if frames.is_data_array(p.get())]:
        name, anchor, grid = arrays[0].name, arrays[0].get(), dimensions.Grid({}, {})
        if anchor.ndim > 1 + (arrays[0].table or name == "exposure"):
            raise ValueError(
                f"{name} has the dimensions {anchor.dims}, which can be matched only "
                "if the data are one DataArray too"
            )
        for place in arrays:
            own = anchor.dims[:1]
            table = place.table or (place is arrays[0] and anchor.ndim > 1)
            found = grid.matched(place.name, place.get(), anchor, own, table)
            place.set(grid.plain(found, own, {}))


def _by_dimension(
    f: Callable[..., Any],
    arguments: dict[str, Any],
    samples: list[list[Place]],
    looks: list[Place],
    dim: object,
) -> Any:
    """For data in DataArrays, of which only a block at a time is read."""
    fit = arguments.get("fit")
    anchors = [
        (first, dimensions.along(first.name, first.get(), dim, first.table))
        for first, *_ in samples
        if frames.is_data_array(first.get())
    ]
    each = [dimensions.batch_of(p.get(), own, p.table) for p, own in anchors]
    grid = dimensions.Grid.of(each, getattr(fit, "_keys", None))
    arrays: list[tuple[Place, Any, Sequence[Hashable]]] = []

    if looks:
        looks[0] = looks[0]._replace(table=samples[0][0].table)
    for places in filter(None, (*samples, looks)):
        anchor = next(filter(frames.is_data_array, (p.get() for p in places)), None)
        own = [d for d in getattr(anchor, "dims", ()) if d not in grid.sizes][:1]
        own = next((dims for p, dims in anchors if p is places[0]), own)
        for place in places:
            value = dimensions.of_series(place.get(), anchor, own)
            if frames.is_data_array(value):
                found = grid.matched(place.name, value, anchor, own, place.table)
                arrays.append((place, found, own))
            elif grid.sizes and np.ndim(value) > 1 + place.table:
                raise TypeError(
                    f"{place.name} has several axes but no names for them: make it a "
                    "DataArray, as the data are"
                )
    shape = grid.shape
    for name, ndim in _OF_EACH_SET.items():
        if (value := arguments.get(name)) is None:
            continue
        if np.ndim(value) >= len(shape) + (ndim is None or ndim) > 0:
            value = grid.by_position(value)  # As what a fit of this grid gave.
        if frames.is_data_array(value):
            own = [d for d in value.dims if d not in grid.sizes][:ndim]
            found = grid.matched(name, value, value, own, False)
            arrays.append((Place(name, arguments, name), found, []))

    def run(block: dimensions.Block) -> Any:
        for place, array, own in arrays:
            place.set(grid.plain(array, own, block))
        index = tuple(block.values())
        keys, count = grid.keys.take(index, shape), np.empty(shape, bool)[index].size
        if fit is not None and count < math.prod(shape):
            arguments["fit"] = fit.iloc[index]
        with (
            setting(WHOLE_OVER_BLOCK, math.prod(shape) / count),
            setting(DESCRIBE, (keys or NO_KEYS).describe),
        ):
            return f(**arguments)

    cuts = grid.cuts([array for _, array, _ in arrays])
    result = dimensions.in_blocks(run, _joined, cuts, {})
    named = grid.sizes and getattr(result, "_batch", None) == shape
    return result._with_keys(grid.keys) if named else result


def _joined(parts: list[Any], axis: int) -> Any:
    if hasattr(parts[0], "_joined"):
        return parts[0]._joined(parts, axis)
    return jnp.concatenate(parts, axis)
