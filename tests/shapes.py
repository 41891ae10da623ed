"""Checks the shapes in jaxtyping's annotations on every call, and no other types."""

import functools
import importlib.util
import operator
import types
import typing

import jaxtyping

PACKAGES = ["jaxnnts.core", "jaxnnts.optim", "jaxnnts._distributions"]
_jaxtyped = jaxtyping.jaxtyped


def install():
    """Have `PACKAGES` checked. None of them may have been imported yet."""
    if not importlib.util.find_spec("beartype"):  # test_shapes.py then says so.
        return
    jaxtyping.jaxtyped = _where_there_are_shapes
    jaxtyping.install_import_hook(PACKAGES, "shapes.check")


def check(f):
    """beartype, for the shapes alone: our own checks must see a caller's mistakes."""
    import beartype

    f.__annotations__ = {k: _shapes(hint) for k, hint in f.__annotations__.items()}
    return beartype.beartype(f)


def _where_there_are_shapes(f=None, *, typechecker=None):
    """`jaxtyping.jaxtyped`, which the hook would put on every function.

    A wrapper costs time whenever a closure is made, and a warning would name its frame
    as the caller.
    """
    if f is None:
        return functools.partial(_where_there_are_shapes, typechecker=typechecker)
    hints = getattr(f, "__annotations__", {}).values()
    if f != "context" and all(_shapes(hint) is object for hint in hints):
        return f
    return _jaxtyped(f, typechecker=typechecker)


def _shapes(hint):
    """What ``hint`` says of shapes, in a named tuple's fields too; else `object`."""
    origin, parts = typing.get_origin(hint), typing.get_args(hint)
    if origin is None and isinstance(hint, type):
        if issubclass(hint, jaxtyping.AbstractArray):
            return hint
        if hint.__bases__ == (tuple,):
            origin, parts = tuple, getattr(hint, "__annotations__", {}).values()
    if origin not in (tuple, list, typing.Union, types.UnionType):
        return object
    shapes = [_shapes(part) for part in parts]
    if all(shape is object for shape in shapes):
        return object
    pairs = zip(parts, shapes, strict=True)
    if origin in (tuple, list):
        return origin[tuple(part if part is ... else shape for part, shape in pairs)]
    # As `object`, an alternative such as None would let every shape pass.
    options = [part if shape is object else shape for part, shape in pairs]
    return functools.reduce(operator.or_, options)
