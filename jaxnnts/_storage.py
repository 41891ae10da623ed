"""Fits on disk, as JSON. ``docs/saved-fits.md`` describes the format."""

import hashlib
import json
import math
import os
import uuid
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxnnts._devices import fetch
from jaxnnts._families.catalogue import restore
from jaxnnts._fitting.problem import Solution
from jaxnnts._fitting.result import Fit, assemble, family_of, orders_of, starts_of
from jaxnnts._status import Status
from jaxnnts.optim._loop import History

FORMAT, VERSION = "jaxnnts-fit", 2
_ADDED_SINCE_1 = {"resolution": None, "rank": 1}
_ARRAYS_SINCE_1 = {"penalty": None, "transform": None}

# Each stored array: the kind of its numbers, and its own axes.
_ARRAYS = {
    "c": ("c", None),
    "loglik": ("f", 0),
    "gap": ("f", 0),
    "status": ("i", 0),
    "iterations": ("i", 0),
    "n": ("f", 0),
    "n_omitted": ("i", 0),
    "axis": ("f", 0),
    "edges": ("f", 1),
    "penalty": ("f", 0),
    "transform": ("f", 2),
    "start_logliks": ("f", 1),
    "orders": ("i", 1),
}
_OPTIONAL = {"axis", "edges", "penalty", "transform", "start_logliks", "orders"}


def save(path: str | os.PathLike[str], fit: Fit[Any]) -> None:
    """Write a fit of any family, single or batched, to ``path`` as JSON.

    The file is replaced in one step, so a failure leaves what was there.

    Examples:
        >>> import os, tempfile
        >>> fit = nnts.fit(nnts.datasets.turtles(), order=2)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     nnts.save(os.path.join(folder, "turtles.json"), fit)
        ...     loaded = nnts.load(os.path.join(folder, "turtles.json"))
        >>> print((loaded.c == fit.c).all())
        True
    """
    if not isinstance(fit, Fit):
        raise TypeError(
            f"save(path, fit) takes a Fit, not {type(fit).__name__}; "
            "of a selection, save its best or its fits"
        )
    values = vars(fit) | {"start_logliks": starts_of(fit), "orders": orders_of(fit)}
    arrays = {name: _encode(values[name]) for name in _ARRAYS}
    history = fit.history and {k: _encode(v) for k, v in fit.history._asdict().items()}
    body = {
        **family_of(fit).record(),
        "labels": fit.labels,
        "arrays": arrays,
        "history": history,
    }
    document = {
        "format": FORMAT,
        "version": VERSION,
        "sha256": _digest(body),
        "fit": body,
    }
    _write_atomically(Path(path), json.dumps(document, allow_nan=False) + "\n")


def load(path: str | os.PathLike[str]) -> Fit[Any]:
    """Read a fit that `save` wrote, exactly.

    A float64 fit stays in NumPy arrays while JAX is set to 32 bits, so that no digit
    is lost. A damaged file, or one from a newer format, is a `ValueError`.
    """
    try:
        document = json.loads(Path(path).read_bytes())
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} is damaged or is not JSON: {error}") from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise ValueError(f"{path} is not a saved jaxnnts fit")
    version = document.get("version")
    if type(version) is int and version > VERSION:
        raise ValueError(
            f"{path} has format version {version}, but this jaxnnts reads up to "
            f"{VERSION}: upgrade jaxnnts"
        )
    try:
        if version not in range(1, VERSION + 1):
            raise ValueError(f"its format version is {version!r}")
        if document["sha256"] != _digest(document["fit"]):
            raise ValueError("its contents do not match their checksum")
        return _rebuild(_ADDED_SINCE_1 | document["fit"])
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else error
        raise ValueError(f"{path} is damaged: {cause}") from None


def _rebuild(body: dict[str, Any]) -> Fit[Any]:
    family = restore(body)
    batch = tuple(body["arrays"]["loglik"]["shape"])
    fields: dict[str, Any] = {}
    for name, (kind, ndim) in _ARRAYS.items():
        stored = (_ARRAYS_SINCE_1 | body["arrays"])[name]
        if stored is None and name in _OPTIONAL:
            fields[name] = None
            continue
        fields[name] = array = _decode(stored)
        own = family.shape if ndim is None else array.shape[array.ndim - ndim :]
        if array.dtype.kind != kind or array.shape != batch + own:
            raise ValueError(f"{name} has the wrong type or shape")
    if not np.isin(fields["status"], list(Status)).all():
        raise ValueError("a status is unknown")
    history = body["history"] and History(
        *(_decode(body["history"][name]) for name in History._fields)
    )
    orders, starts = fields.pop("orders"), fields.pop("start_logliks")
    if starts is not None:
        unused = np.isnan(starts) & ~np.isnan(fields["loglik"])[..., None]
        starts = np.where(unused, np.inf, starts)
    given = {name: fields.pop(name) for name in ("edges", "penalty", "transform")}
    solution = Solution(**fields, starts=starts, history=history)
    fit = assemble(family, solution, orders, **given)
    if body["labels"] is not None:
        fit = fit.with_labels(body["labels"])
    exact = (
        jax.dtypes.canonicalize_dtype(fields["loglik"].dtype) == fields["loglik"].dtype
    )
    return jax.device_put(fit) if exact else fit


def _encode(array: Any) -> dict[str, Any] | None:
    if array is None:
        return None
    values = fetch(array)
    flat = values.ravel()
    numbers = flat.view(flat.real.dtype).tolist()
    data = [v if math.isfinite(v) else str(v) for v in numbers]
    return {"dtype": values.dtype.name, "shape": values.shape, "data": data}


def _decode(stored: dict[str, Any]) -> Any:
    dtype = np.dtype(stored["dtype"])
    real = np.empty(0, dtype).real.dtype
    numbers = [float(v) if isinstance(v, str) else v for v in stored["data"]]
    return np.array(numbers, real).view(dtype).reshape(stored["shape"])


def _digest(body: Any) -> str:
    text = json.dumps(body, sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(text.encode()).hexdigest()


def _write_atomically(path: Path, text: str) -> None:
    target = path.resolve()  # Through a link, not over it.
    draft = target.with_name(f".{target.name}.{uuid.uuid4().hex}")
    try:
        with draft.open("x", encoding="utf-8") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        raise type(error)(error.errno, error.strerror, str(path)) from None
    finally:
        draft.unlink(missing_ok=True)
