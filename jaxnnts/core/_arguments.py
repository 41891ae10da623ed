"""From a caller's arguments to the work of a batch, with errors that name the cause."""

import dataclasses
import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import PyTreeDef

from jaxnnts._base import checks
from jaxnnts._base.arrays import AnyArray
from jaxnnts._base.devices import fetch, home, is_traced, meet
from jaxnnts._base.warnings import InputWarning, warn
from jaxnnts._batch.chunks import Shape, Size, Work, aligned, for_each
from jaxnnts.core._forms import Forms, tabulated
from jaxnnts.core._one import Given, Setup, faults_of


class Batch(NamedTuple):
    """Checked problems, as `map_batch` takes them."""

    setup: Setup
    shape: Shape
    work: Work
    home: jax.Device | None

    @classmethod
    def of(
        cls,
        forms: Forms,
        weights: object,
        gram: object,
        penalty: object = None,
        **vectors: object,
    ) -> "Batch":
        """``vectors`` holds ``c`` or ``init``, by the name that the caller knows."""
        leaves, structure = jax.tree.flatten(checks.instance("forms", forms, Forms))
        meet(leaves, weights, gram, penalty, vectors)  # The checks may be collective.
        shape, ((name, c),) = forms.batch_shape, vectors.items()
        arrays = [checks.as_data("forms", a, "fiubc") for a in leaves]
        n = _count_rows(forms, arrays)
        real = checks.float_dtype(*arrays)
        kinds = {"f": real, "V": real, "c": checks.complex_dtype(real)}
        arrays = [
            a.astype(kinds.get(a.dtype.kind, a.dtype), copy=False) for a in arrays
        ]
        rows = tuple((a.shape[len(shape) :], a.dtype) for a in arrays)
        setup = _measure(structure, rows, real)
        length = setup.length

        w = checks.per_row("weights", 1 if weights is None else weights, "forms", n)
        checks.weights("weights", w, real)
        if c is not None:
            c = checks.as_data(name, c, "fiuc")
            if c.shape[:-1] == shape and math.prod(shape) > 1:
                warn(
                    InputWarning,
                    f"{name} has the shape {c.shape}, so its last axis but one is read "
                    "as the squares of one sum. For one vector to each problem, pass "
                    f"{name}[..., None, :]. To confirm a sum, give it the batch's axes",
                )
            c = checks.coefficients(name, c[None] if c.ndim == 1 else c, 2)
            _require_ending(name, c, "rank, N", (c.shape[-2], length))
            if isinstance(c, np.ndarray):  # Its scale may not fit the forms' precision.
                c = checks.unit_vectors(c, 2, real)
        if gram is not None:
            gram = checks.as_data("gram", gram, "fiuc")
            _require_ending("gram", gram, "N, N", (length, length))
        if penalty is not None:
            penalty = checks.as_data("penalty", penalty, "fiuc")
            if penalty.shape != (length,) or penalty.dtype.kind == "c":
                _require_ending("penalty", penalty, "N, N", (length, length))
        if all(a.dtype.kind != "c" for a in jax.tree.leaves((arrays, gram, penalty))):
            setup = dataclasses.replace(setup, real=True)
        own: dict[str, AnyArray | None] = {name: c, "gram": gram, "penalty": penalty}
        leading = {k: a.shape[:-2] for k, a in own.items() if a is not None}
        batch = checks.broadcast(forms=shape, weights=w.shape[:-1], **leading)
        checks.size("the problems", math.prod(batch) * max(n, length))

        def ready(a: AnyArray) -> AnyArray:
            dtype = real if a.ndim == 1 else kinds["c"]
            return aligned(a.astype(dtype, copy=False), batch, min(a.ndim, 2))

        slots = [
            aligned(checks.namespace(a).moveaxis(a, len(shape), -1), batch, len(row))
            for a, (row, _) in zip(arrays, rows, strict=True)
        ]
        slots.append(aligned(w.astype(real, copy=False), batch, 1))
        work = Work(tuple(slots), jax.tree.map(ready, Given(*own.values())), (setup,))
        return cls(setup, batch, work, home(*leaves, weights))

    @property
    def size(self) -> Size:
        """The work of one start, for one square."""
        return Size(self.setup.per_row, 8 * self.setup.length**2)

    def require_sound(self, failed: AnyArray) -> None:
        """Raise for the first problem that ``failed``, if its numbers can be seen.

        The compiled program has checked every number, so only this one is read again.
        """
        if is_traced(failed, *jax.tree.leaves(self.work)) or not fetch(failed).any():
            return
        first = tuple(np.argwhere(fetch(failed))[0].tolist())
        work = self.work.map(lambda a: for_each(fetch(a), self.shape)[first])
        where = f" in problem {list(first)}" if first else ""
        for name, faults in faults_of(work).items():
            used = work.slots[-1] != 0 if name == "forms" else True
            flags = np.array([fetch(rows) & used for rows in faults.values()])
            if flags.any():
                row, cause = np.argwhere(flags.T)[0]
                what = f"row {row} of the forms" if name == "forms" else name
                raise ValueError(f"{what}{where} {list(faults)[cause]}")


def _count_rows(forms: Forms, arrays: list[AnyArray]) -> int:
    kind, shape = type(forms).__name__, forms.batch_shape
    starts = {a.shape[: len(shape) + 1] for a in arrays}
    if len(starts) != 1 or (start := starts.pop())[:-1] != shape or not any(start[-1:]):
        raise ValueError(
            f"{kind} must hold arrays that each have the batch_shape {shape} and then "
            f"the same rows, but their shapes are {[a.shape for a in arrays]}"
        )
    try:
        hash(jax.tree_util.flatten_one_level(forms)[1])
    except TypeError as error:
        raise TypeError(
            f"attributes of {kind} must be NumPy or JAX arrays, or hashable: {error}"
        ) from None
    return start[-1]


@functools.lru_cache(256)
def _measure(
    structure: PyTreeDef, rows: tuple[tuple[Shape, np.dtype], ...], real: np.dtype
) -> Setup:
    """``N`` and the size of the table, from shapes alone. It checks the two methods."""
    forms = jax.tree.unflatten(structure, [jax.ShapeDtypeStruct(*row) for row in rows])
    kind, v = type(forms).__name__, jax.ShapeDtypeStruct(rows[0][0][:1], real)
    matrix = jax.eval_shape(lambda f, v: tabulated(f).combine(v), forms, v)
    length, dtype = matrix.shape[0] if matrix.ndim else 0, checks.complex_dtype(real)
    if matrix.shape != (length, length):
        raise ValueError(
            f"{kind}.combine must return a square matrix, not the shape {matrix.shape}"
        )
    c = jax.ShapeDtypeStruct((2, length), dtype)
    values = jax.eval_shape(lambda f, c: tabulated(f).values(c), forms, c)
    if (values.shape, values.dtype) != (v.shape, real):
        raise ValueError(
            f"{kind}.values must take c of shape (rank, {length}) and return the shape "
            f"{v.shape} of {real}, not the shape {values.shape} of {values.dtype}"
        )
    table = jax.eval_shape(_arrays_of_table, forms)
    numbers = sum(a.size * (1 + jnp.iscomplexobj(a)) for a in table)
    return Setup(structure, length, max(numbers // v.size, 1))


def _arrays_of_table(forms: Forms) -> list[Array]:
    """A table may keep arrays in lists, which its own pytree would take as static."""
    return [a for a in jax.tree.leaves(vars(tabulated(forms))) if isinstance(a, Array)]


def _require_ending(name: str, array: AnyArray, axes: str, shape: Shape) -> None:
    if array.shape[-2:] != shape:
        other = ", or be a real diagonal (N,)" * (name == "penalty")
        raise ValueError(
            f"{name} must have shape (..., {axes}){other}, where the forms have "
            f"N = {shape[-1]}, not {array.shape}"
        )
