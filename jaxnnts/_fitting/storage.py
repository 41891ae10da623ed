"""Fits on disk, as JSON. ``docs/saved-fits.md`` describes the format."""

import hashlib
import json
import math
import os
import shutil
import uuid
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxnnts._base.devices import fetch
from jaxnnts._base.status import Status
from jaxnnts._fitting.result import AnyFit, Fit, assemble
from jaxnnts._inputs.data import EXTRAS
from jaxnnts._inputs.exposure import Exposure, unchecked
from jaxnnts._inputs.keys import Keys
from jaxnnts._models.catalogue import record, restore
from jaxnnts._models.model import Model
from jaxnnts.optim._loop import History

FORMAT, VERSION = "jaxnnts-fit", 5
_ARRAYS_SINCE_1 = {"penalty": None, "transform": None, "mean_rate": None}

# Each stored array: the kind of its numbers, and how many axes of its own it has.
_ARRAYS = {
    "c": ("c", None),
    "loglik": ("f", 0),
    "gap": ("f", 0),
    "status": ("i", 0),
    "iterations": ("i", 0),
    "n": ("f", 0),
    "n_omitted": ("i", 0),
    "start_logliks": ("f", 1),
    "orders": ("i", 1),
    "mean_rate": ("f", 0),
    **{name: ("f", ndim) for name, ndim in EXTRAS.items()},
}
_OPTIONAL = {"start_logliks", "orders", "mean_rate", *EXTRAS}
_DTYPES = {
    "c": ("complex64", "complex128"),
    "f": ("float32", "float64"),
    "i": ("int32", "int64"),
}


def save(path: str | os.PathLike[str], fit: AnyFit) -> None:
    """Write a fit of any family, single or batched, to ``path`` as JSON.

    The file is replaced in one step, so a failure leaves what was there. If the fit is
    split between processes, every process must make this call.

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
    starts = None if fit._starts is None else jax.tree.map(fetch, fit).start_logliks
    values = vars(fit) | {"start_logliks": starts, "orders": fit._orders}
    values["mean_rate"] = fit._mean_rate
    exposure = fit.exposure and {k: _encode(v) for k, v in vars(fit.exposure).items()}
    arrays = {name: _encode(values[name]) for name in _ARRAYS}
    history = fit.history and {k: _encode(v) for k, v in fit.history._asdict().items()}
    body = {
        "family": fit.family,
        **record(fit._model),
        "keys": fit._keys and fit._keys.record(),
        "arrays": arrays,
        "history": history,
        "exposure": exposure,
    }
    head = {"format": FORMAT, "version": VERSION, "sha256": _digest(body)}
    text = json.dumps(head | {"fit": body}, allow_nan=False)
    _write_atomically(Path(path), text + "\n")


def load(path: str | os.PathLike[str]) -> AnyFit:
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
        return _rebuild(document["fit"])
    except (KeyError, TypeError, ValueError, OverflowError, RecursionError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else error
        raise ValueError(f"{path} is damaged: {cause}") from None


def _rebuild(body: dict[str, Any]) -> AnyFit:
    model, stored = restore(body), _ARRAYS_SINCE_1 | body["arrays"]
    batch = tuple(stored["loglik"]["shape"])
    fields: dict[str, Any] = {}
    for name, (kind, ndim) in _ARRAYS.items():
        if stored[name] is None and name in _OPTIONAL:
            fields[name] = None
            continue
        own = model.shape if ndim is None else (None,) * ndim
        fields[name] = _decode(name, stored[name], kind, batch + own)
    _check_whole(model, fields)
    if (body.get("exposure") is None) != (fields["mean_rate"] is None):
        raise ValueError("it has only one of exposure and mean_rate")
    if body.get("exposure") is not None:
        fields["exposure"] = _exposure(model, body["exposure"], batch)
    history = body["history"] and History(
        *(_decode(k, body["history"][k], "f", (*batch, None)) for k in History._fields)
    )
    orders, starts = fields.pop("orders"), fields.pop("start_logliks")
    if starts is not None:
        unused = np.isnan(starts) & ~np.isnan(fields["loglik"])[..., None]
        starts = np.where(unused, np.inf, starts)
    fields |= {"starts": starts, "history": history or None}
    fit = assemble(model, fields, orders)
    if body.get("keys") is not None:
        if not (keys := Keys.restored(body["keys"])).suits(batch):
            raise ValueError("its keys do not suit its batch")
        fit = fit._with_keys(keys)
    if body.get("labels") is not None:
        if not isinstance(body["labels"], list):
            raise ValueError("its labels are not a list")
        fit = fit.with_labels(body["labels"])
    real = fields["loglik"].dtype
    return jax.device_put(fit) if jax.dtypes.canonicalize_dtype(real) == real else fit


def _exposure(model: Model, stored: dict[str, Any], batch: tuple[int, ...]) -> Exposure:
    notation, rows = model.space.notation, (None,) * (len(batch) + 1)
    event = (notation.periodic or 3,) * notation.vectors
    points = _decode("exposure", stored["points"], "f", rows + event)
    weights = _decode("exposure", stored["weights"], "f", rows)
    end = stored["end"] and _decode("exposure", stored["end"], "f", points.shape)
    whole = (*batch, weights.shape[-1])
    if np.broadcast_shapes(points.shape[: len(rows)], weights.shape, whole) != whole:
        raise ValueError("exposure has the wrong shape")
    return unchecked([points, weights, end])


def _check_whole(model: Model, fields: dict[str, Any]) -> None:
    """Refuse arrays that are each well formed, but that no fit could hold."""
    status, orders, shape = fields["status"], fields["orders"], model.shape
    if not np.isin(status, list(Status)).all():
        raise ValueError("a status is unknown")
    if orders is not None and (
        orders.shape[-1] != len(model.space.order)
        or ((orders < 0) | (orders > np.array(model.space.order))).any()
    ):
        raise ValueError("orders do not lie within its order")
    sound = status <= Status.BEST_FOUND
    with np.errstate(all="ignore"):
        length = (abs(fields["c"]) ** 2).sum(tuple(range(-len(shape), 0)))
    if not ((abs(length - 1) < 1e-3) | (np.isnan(length) & ~sound)).all():
        raise ValueError("c is not of unit norm")
    for name, ndim in EXTRAS.items():
        needed, array = name in model.extras, fields[name]
        if (array is None) == needed and not (model.design and name == "penalty"):
            raise ValueError(f"{name} is missing, or does not belong to its model")
        # A matrix acts on the axis of c after its squares.
        square = ndim < 2 or array is None or array.shape[-2:] == shape[1:2] * 2
        if array is not None and not (square and np.isfinite(array[sound]).all()):
            raise ValueError(f"{name} has the wrong shape, or is not finite")


def _encode(array: object) -> dict[str, Any] | None:
    if array is None:
        return None
    values = fetch(array)
    flat = values.ravel()
    numbers = flat.view(flat.real.dtype).tolist()
    data = [v if math.isfinite(v) else str(v) for v in numbers]
    return {"dtype": values.dtype.name, "shape": values.shape, "data": data}


def _decode(
    name: str, stored: dict[str, Any], kind: str, wanted: tuple[int | None, ...]
) -> Any:
    """An array of this kind and shape, in which None is any size.

    It takes no more memory than the numbers that the file really holds.
    """
    dtype, shape, data = stored["dtype"], stored["shape"], stored["data"]
    if not (
        dtype in _DTYPES[kind]
        and len(shape) == len(wanted)
        and all(type(size) is int and size >= 0 for size in shape)
        and all(w in (None, size) for w, size in zip(wanted, shape, strict=True))
    ):
        raise ValueError(f"{name} has the wrong type or shape")
    count = math.prod(shape) * (2 if kind == "c" else 1)
    if not isinstance(data, list) or len(data) != count:
        raise ValueError(f"{name} does not hold as many numbers as its shape")
    numbers = [float(v) if v in ("nan", "inf", "-inf") else v for v in data]
    if not set(map(type, numbers)) <= ({int} if kind == "i" else {int, float}):
        raise ValueError(f"{name} holds something that is not one of its numbers")
    real = np.empty(0, dtype).real.dtype
    with np.errstate(over="ignore"):
        return np.array(numbers, real).view(dtype).reshape(shape)


def _digest(body: object) -> str:
    text = json.dumps(body, sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(text.encode()).hexdigest()


def _write_atomically(path: Path, text: str) -> None:
    target = path.resolve()  # Through a link, not over it.
    draft = target.with_name(f".{uuid.uuid4().hex}")
    try:
        with draft.open("x", encoding="utf-8") as file:
            if target.exists():  # Before there is anything in it to read.
                shutil.copymode(target, draft)
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        raise type(error)(error.errno, error.strerror, str(path)) from None
    finally:
        draft.unlink(missing_ok=True)
