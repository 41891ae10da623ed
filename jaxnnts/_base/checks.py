"""Argument checks. Values are checked where they are concrete, shapes always."""

import datetime
import math
import numbers
from collections.abc import Collection, Iterable
from decimal import Decimal
from types import ModuleType
from typing import TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxnnts._base.arrays import AnyArray, normalize_safely
from jaxnnts._base.devices import fetch, from_host, is_traced, only_device, visible
from jaxnnts._base.wording import called, key_of, names

T = TypeVar("T")
Flags = AnyArray | np.bool
MAX_NUMBERS = 2**30
EAGER = "resampling runs eagerly: call it outside JAX transformations"
_LOGS = 100  # A total weight is multiplied by a mean log-density.
_WORTH_FETCHING = 2**13  # Numbers. So few are quicker to copy than to compile for.
_RAW_KEYS = {(2,): "threefry2x32", (4,): "rbg"}
_TIMES = datetime.date, datetime.time, datetime.timedelta


def namespace(*arrays: object) -> ModuleType:
    """`jax.numpy` if any of ``arrays`` is JAX's, else `numpy`."""
    for array in arrays:
        if isinstance(array, Array):
            return jnp
    return np


def as_array(name: str, value: object, kinds: str = "fiub") -> AnyArray:
    """``value`` as numbers: left alone if traced or on devices, else in NumPy."""
    if isinstance(value, Array):
        if only_device(value) and _on_host(value):
            value = np.asarray(value)
    elif isinstance(value, np.ma.MaskedArray):
        value = (value * 1.0).filled(np.nan)
    elif hasattr(value, "iloc") and (plain := np.asarray(value)).dtype == object:
        # pandas gives objects for nullable, Arrow or mixed columns.
        known = np.asarray(value.notna())  # type: ignore[attr-defined]
        numeric = are_numbers(plain[known], "b" in kinds or plain.ndim > 1)
        value = np.where(known, plain, np.nan).astype(float) if numeric else plain
    else:
        try:
            value = np.asarray(value)
        except jax.errors.TracerArrayConversionError:
            value = jnp.asarray(value)
        except ValueError as error:
            raise ValueError(f"{name} must be a rectangular array: {error}") from None
    if value.dtype.kind not in kinds and value.dtype != jnp.bfloat16:
        if value.dtype.kind in "mM" or (
            value.dtype.kind == "O"
            and isinstance(next(np.asarray(value).flat, None), _TIMES)
        ):
            raise TypeError(
                f"{name} holds dates or times, which need a period to become angles. "
                "For a pandas column t, pass t.dt.hour + t.dt.minute / 60 with "
                "period=24, or t.dt.day_of_year / (365 + t.dt.is_leap_year) with "
                "period=1"
            )
        wanted = "numbers" if "c" in kinds else "real numbers"
        raise TypeError(f"{name} must hold {wanted}, not values of type {value.dtype}")
    return value


def are_numbers(objects: Iterable[object], flags_too: bool = False) -> bool:
    kinds = set(map(type, objects))
    flags = {bool, np.bool}
    real = all(issubclass(kind, numbers.Real | Decimal) for kind in kinds - flags)
    return real and (flags_too or not kinds & flags)


def as_data(name: str, value: object, kinds: str = "fiub") -> AnyArray:
    """`as_array` for what is fitted. Small arrays leave any device, to be padded."""
    array = as_array(name, value, kinds)
    small = only_device(array) and array.size <= _WORTH_FETCHING
    return fetch(array) if small else array


def for_checks(array: AnyArray) -> AnyArray:
    """``array`` in NumPy, unless it is large and lies on an accelerator."""
    if not isinstance(array, Array) or is_traced(array):
        return array
    return visible(array) if _on_host(array) or array.size <= _WORTH_FETCHING else array


def _on_host(value: Array) -> bool:
    return {device.platform for device in value.devices()} == {"cpu"}


def float_dtype(*arrays: AnyArray) -> np.dtype:
    """The widest precision among ``arrays``, within JAX's setting."""
    floats = [a.dtype for a in arrays if a.dtype.kind in "fcV"]
    wide = not floats or any(d.char in "dgDG" for d in floats)
    return jax.dtypes.canonicalize_dtype(np.float64 if wide else np.float32)


def complex_dtype(real: np.dtype) -> np.dtype:
    return np.promote_types(real, np.complex64)


def widest(x: AnyArray, dtype: np.dtype) -> AnyArray:
    """In float64 on the host, which hides nothing yet; in JAX, in the ``dtype``."""
    return x.astype(float if isinstance(x, np.ndarray) else dtype, copy=False)


def require(
    good: Flags, name: str, values: Flags, problem: str, keyed: bool = False
) -> None:
    """Raise for the first entry that is not ``good``, unless it is traced.

    If it is ``keyed``, its leading axes are those of the batch.
    """
    if is_traced(good, values):  # Under jax.grad, only the values are.
        return
    if isinstance(good, Array):
        with jax.ensure_compile_time_eval():
            good = np.True_ if good.all() else fetch(good)
    if good.all():
        return
    index = np.unravel_index(good.argmin(), good.shape)
    value = np.broadcast_to(fetch(values), good.shape)[index]
    label = key_of(list(map(int, index))) if keyed else None
    entry = names().entry(name, list(map(int, index)), label)
    raise ValueError(f"{entry} " + problem.format(value=value))


def require_finite(name: str, x: AnyArray) -> None:
    require(namespace(x).isfinite(x), name, x, "is {value}, but must be finite")


def per_row(name: str, value: object, other: str, n: int) -> AnyArray:
    """One number for each of the ``n`` rows of the argument ``other``, or for all."""
    w = as_data(name, value)
    if w.ndim == 0:
        return namespace(w).broadcast_to(w, (n,))
    if w.shape[-1] != n:
        raise ValueError(
            f"mismatched shapes: {name} is {w.shape}, but {other} has {n} to a data set"
        )
    return w


@jax.ensure_compile_time_eval()
def weights(
    name: str,
    w: AnyArray,
    dtype: np.dtype,
    policy: str = "raise",
    batch: tuple[int, ...] = (),
) -> None:
    """Concrete weights are finite, not negative, and fit in ``dtype``.

    No row is all zero, unless the ``nan_policy`` lets a ``batch`` have holes.
    """
    if is_traced(w) or policy == "propagate":
        return
    w = for_checks(w)
    w = w.astype(np.float32) if w.dtype.kind != "f" else w
    require(w < np.inf, name, w, "is {value}, but must be finite")
    require(w >= 0, name, w, "is {value}, but must not be negative")
    some = (w > 0).any(-1) | (policy == "omit" and bool(batch))
    require(some, name, some, "is all zero, which leaves no data")

    info, wide = np.finfo(dtype), float if isinstance(w, np.ndarray) else dtype
    least, most = float(info.tiny), float(info.max) / _LOGS
    with np.errstate(over="ignore"):
        total = w.sum(-1, dtype=wide)
    good = (total >= least * w.shape[-1] / float(info.eps)) & (total <= most)
    if is_traced(good) or good.all():
        return
    # XLA takes a number below the least normal one for zero.
    lost = (w * (w < least).astype(w.dtype)).sum(-1, dtype=wide)
    require(
        (lost / float(info.eps) <= total) & (total <= most),
        name,
        total,
        f"has a sum of {{value:.3g}}, which is out of the range of {dtype}, where each "
        f"must be above {least:.1e} to count and their sum below {most:.1e}: rescale "
        "them" + ", or use float64" * (dtype == np.float32),
    )


def broadcast(**shapes: tuple[int, ...]) -> tuple[int, ...]:
    """The common shape of named shapes."""
    distinct = set(shapes.values()) - {()}
    if len(distinct) <= 1:
        return distinct.pop() if distinct else ()
    try:
        return np.broadcast_shapes(*distinct)
    except ValueError:
        listed = ", ".join(f"{name} {shape}" for name, shape in shapes.items())
        raise ValueError(f"mismatched shapes: {listed}") from None


def _scalar(name: str, value: object, noun: str) -> float:
    if is_traced(value):
        raise TypeError(f"{name} must be static: under jax.jit, use static_argnames")
    if getattr(value, "shape", None) == ():
        value = cast(np.ndarray, value).item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be {noun}, not {value!r}")
    return cast(float, value)


def integer(name: str, value: object, least: int = 0, most: float = 2**31 - 1) -> int:
    """A static whole number within bounds."""
    if type(value) is not int:
        value = _scalar(name, value, "a whole number")
        if not float(value).is_integer():
            raise ValueError(f"{name} must be a whole number, not {value!r}")
    if value < least:
        raise ValueError(f"{name} must be at least {least}, not {value}")
    if value > most:
        raise ValueError(f"{called(name)} is {value}, above the limit of {most}")
    return int(value)


def entries(value: object, count: int = 1) -> tuple[object, ...]:
    """Those of a sequence, or a single value ``count`` times."""
    several = np.ndim(cast(ArrayLike, value))
    return tuple(cast(Iterable[object], value)) if several else (value,) * count


def positive(name: str, value: object, below: float = math.inf) -> float:
    """A static number above zero."""
    value = _scalar(name, value, "a number")
    if not 0 < value < below:
        wanted = "positive and finite" if below == math.inf else f"in (0, {below})"
        raise ValueError(f"{called(name)} must be {wanted}, not {value!r}")
    return float(value)


def size(name: str, numbers: int) -> None:
    """Refuse work that is too large for one call."""
    if numbers > MAX_NUMBERS:
        raise ValueError(
            f"{name} would hold {numbers:,} numbers, above the limit of "
            f"{MAX_NUMBERS:,} in one call: lower the order, or split the work"
        )


def tolerance(value: object) -> float:
    """A stopping tolerance; zero means to run until ``max_iter``."""
    return 0.0 if _scalar("tol", value, "a number") == 0 else positive("tol", value)


def choice(name: str, value: object, options: Collection[str]) -> str:
    """One of the named ``options``."""
    if not isinstance(value, str) or value not in options:
        listed = ", ".join(map(repr, options))
        raise ValueError(f"{name} must be one of {listed}, not {value!r}")
    return value


def instance(name: str, value: object, kind: type[T]) -> T:
    """An argument of the class that a function is for."""
    if not isinstance(value, kind):
        raise TypeError(f"{name} must be a {kind.__name__}, not {type(value).__name__}")
    return value


def random_key(key: Array | None) -> Array:
    """A typed PRNG key; a fixed one for None, so that results are repeatable."""
    with from_host():
        if key is None:
            return jax.random.key(0)
        if getattr(key, "dtype", None) == np.uint32 and key.shape in _RAW_KEYS:
            usual = jax.eval_shape(jax.random.PRNGKey, 0).shape == key.shape
            kind = None if usual else _RAW_KEYS[key.shape]
            key = jax.random.wrap_key_data(key, impl=kind)
    typed = isinstance(key, Array) and jnp.issubdtype(key.dtype, jax.dtypes.prng_key)
    if not typed or key.shape:
        raise TypeError(f"key must be one key, as jax.random.key(0) gives, not {key!r}")
    return key


def generator(key: Array | None) -> np.random.Generator:
    """NumPy's generator, seeded by a JAX key: it shuffles without compiling."""
    if is_traced(key):
        raise TypeError(EAGER)
    return np.random.default_rng(fetch(jax.random.key_data(random_key(key))))


def coefficients(name: str, value: object, ndim: int = 1) -> AnyArray:
    """Finite coefficients, not all zero over the last ``ndim`` axes."""
    c = as_array(name, value, "fiuc")
    if c.ndim < ndim or 0 in c.shape[c.ndim - ndim :]:
        raise ValueError(f"{name} needs {ndim} nonempty axes, but has shape {c.shape}")
    require_finite(name, c)
    nonzero = (c != 0).any(tuple(range(-ndim, 0)))
    require(nonzero, name, nonzero, "is all zero, so it has no direction")
    return c


def unit_vectors(c: AnyArray, ndim: int = 1, real: np.dtype | None = None) -> AnyArray:
    """Checked `coefficients` as complex arrays of unit norm, in their own library."""
    dtype = complex_dtype(real or float_dtype(c))
    flat = c.reshape(*c.shape[: c.ndim - ndim], math.prod(c.shape[c.ndim - ndim :]))
    if isinstance(flat, Array):
        return _normalize(flat.astype(dtype)).reshape(c.shape)
    flat = flat.astype(complex)
    flat /= np.abs(flat).max(-1, keepdims=True)  # Squares and casts could overflow.
    flat /= np.linalg.norm(flat, axis=-1, keepdims=True)
    return flat.astype(dtype).reshape(c.shape)


_normalize = jax.jit(normalize_safely)


def cast_angles(x: AnyArray, period: ArrayLike, dtype: np.dtype) -> AnyArray:
    """Change precision, first removing whole turns that would use up its digits."""
    if (
        isinstance(x, np.ndarray)
        and x.dtype.itemsize >= 4
        and (x.dtype != dtype or dtype == np.float32)
    ):
        limit = 2 * np.asarray(period)
        if x.size and not -limit.min() <= x.min() <= x.max() <= limit.min():
            with np.errstate(invalid="ignore"):
                far = np.isfinite(x) & (abs(x) > limit)
                x = np.where(far, x % np.asarray(period), x) if far.any() else x
    return x.astype(dtype, copy=False)


def periods(period: object, ndim: int) -> tuple[float, ...]:
    """One period for each of ``ndim`` axes."""
    each = entries(period, ndim)
    if len(each) != ndim:
        raise ValueError(f"period has {len(each)} entries, but there are {ndim} axes")
    return tuple(positive("period", p) for p in each)
