"""The Gram matrix of an exposure: the mean of its forms, which is summed only once."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxnnts._base import checks
from jaxnnts._base.arrays import TURN, AnyArray, spoiled
from jaxnnts._base.devices import fetch, visible
from jaxnnts._bases.base import Observed
from jaxnnts._bases.waves import Arcs
from jaxnnts._batch.chunks import Axes, Work, aligned, lanes
from jaxnnts._batch.routes import map_batch
from jaxnnts._inputs.data import DataSets
from jaxnnts._models.spaces import Space
from jaxnnts.core._problem import Rows
from jaxnnts.core._solve import clean

_BLOCK = 1024  # A CPU adds terms one by one, so a longer sum would lose digits.


class Gram(NamedTuple):
    """``G``, ``(..., N, N)``, and the total amount, which is NaN for a bad exposure."""

    matrix: AnyArray
    total: AnyArray


def has_arcs(space: Space, exposure: DataSets) -> bool:
    return exposure.x.shape[-2] == 2 and not space.notation.vectors


def gram_of(space: Space, exposure: DataSets) -> Gram:
    """At the order of ``space``; in NumPy if it is concrete."""
    basis = Arcs(space.order) if has_arcs(space, exposure) else space.basis
    batch = exposure.batch
    checks.size("the sums of the exposure", 2 * int(np.prod(batch)) * basis.size**2)
    slots = aligned(exposure.x, batch, 2), aligned(exposure.weights, batch, 1)
    work = Work(slots, None, (basis, np.array(space.period, exposure.x.dtype)))
    found = map_batch(_summed, batch, work, basis.footprint(), lengths=exposure.lengths)
    return Gram(*map(visible, found))


def mass_of(space: Space, exposure: DataSets, c: AnyArray, ndim: int) -> np.ndarray:
    """``cᴴGc`` for concrete ``c``, whose last ``ndim`` axes make one density."""
    gram = gram_of(space, exposure)
    vectors = fetch(c).astype(complex)
    vectors = vectors.reshape(*c.shape[: c.ndim - ndim], -1, space.basis.size)
    images = vectors @ np.asarray(gram.matrix).swapaxes(-1, -2)
    return (vectors.conj() * images).real.sum((-1, -2)) + 0 * np.asarray(gram.total)


def _summed(work: Work, axes: Axes) -> tuple[Array, Array]:
    """The fields of the `Gram` of one exposure."""
    (x, w), (basis, period) = map(jnp.asarray, work.slots), work.shared
    x *= (TURN / period)[:, None]
    valid, _ = basis.screen(x)
    ready = clean(w, valid, None, axes)
    forms = Observed(jnp.where(valid[None, :], x, 1).T, basis)
    rows = Rows(forms, ready.weights, axes, lanes(8 * basis.per_slot, on_cpu=_BLOCK))
    matrix = rows.sum(lambda table, shares: table.combine(shares))
    total = spoiled(ready.n, ready.fault > 0)
    return matrix.astype(checks.complex_dtype(w.dtype)), total
