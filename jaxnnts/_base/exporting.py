"""Lets `jax.export` serialise functions that take or return our pytrees."""

import json
from collections.abc import Callable, Hashable
from typing import TypeVar

import jax
from jaxtyping import PyTree

T = TypeVar("T", bound=type)


def with_tuples(value: object) -> Hashable:
    """What was stored as JSON, hashable again."""
    return tuple(map(with_tuples, value)) if isinstance(value, list) else value


def exportable(
    cls: T,
    encode: Callable[[PyTree], object] = lambda static: static,
    decode: Callable[[PyTree], object] = with_tuples,
) -> T:
    """Register a named tuple, or a pytree whose static part ``encode`` makes JSON."""
    name = f"jaxnnts.{cls.__name__}"
    if cls.__bases__ == (tuple,):
        jax.export.register_namedtuple_serialization(cls, serialized_name=name)
    else:
        jax.export.register_pytree_node_serialization(
            cls,
            serialized_name=name,
            serialize_auxdata=lambda static: json.dumps(encode(static)).encode(),
            deserialize_auxdata=lambda stored: decode(json.loads(stored)),
        )
    return cls
