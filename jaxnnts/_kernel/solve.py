"""The kernel from end to end: tabulate, search, make canonical, and then certify."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import Partial

from jaxnnts._base.arrays import epsilon, fix_phase, normalize, to_complex, to_real
from jaxnnts._batch.chunks import Axes, Size
from jaxnnts._kernel.certificate import measure, proven_gap
from jaxnnts._kernel.forms import Forms, forms_of
from jaxnnts._kernel.lanes import dot, product, stored
from jaxnnts._kernel.search import Likelihood, State, search, started
from jaxnnts._series.roots import minimum_phase
from jaxnnts.core._certificate import Certificate
from jaxnnts.core._coordinates import Coordinates, as_real, times, whitened
from jaxnnts.core._search import Found, Search
from jaxnnts.core._solve import Outcome, judge
from jaxnnts.optim._loop import default_tolerance
from jaxnnts.optim._sphere import inner

_each_lane = functools.partial(jax.vmap, in_axes=-1, out_axes=-1)


class Block(NamedTuple):
    """Clean data sets, with the lanes on the last axis.

    Attributes:
        x: Angles ``(1, n, lanes)``, or arcs ``(2, n, lanes)``: middles and widths.
        weights: ``(n, lanes)``, summing to one.
        orders: The order in use in each lane.
        gram: ``G``, ``(N, N, lanes)``, unless the exposure is even.
    """

    x: Array
    weights: Array
    orders: Array
    gram: Array | None


class _Way(NamedTuple):
    """How the search goes, in its coordinates ``z``.

    Attributes:
        point: ``z`` for the coefficients ``c``.
        derivatives: As `Likelihood` has them.
        stretch: How far any whitening magnifies the rounding errors.
        certified: The canonical ``c`` at ``z``, its facts, and any rounding of ``G``.
    """

    point: Callable[[Array], Array]
    derivatives: Callable[[Array], tuple[Array, Array]]
    stretch: Array | float
    certified: Callable[[Array], tuple[Array, Certificate, Array | None]]


def size_in_kernel(coefficients: int, arcs: bool) -> Size:
    """How much one lane works on."""
    return Size((6 if arcs else 2) * coefficients + 7, 24 * coefficients**2)


def maximize(block: Block, order: int, options: Search, axes: Axes) -> Outcome:
    """The certified maximum of each lane, as the core's `solve_one` gives it for one.

    The ``max_iter`` and any ``init`` of the ``options`` have lanes too.
    """
    forms = forms_of(block.x, block.weights, order, axes)
    k = jnp.arange(order + 1, dtype=block.orders.dtype)
    used = k[:, None] <= block.orders[None]
    prepare = _under_even_exposure if block.gram is None else _under_exposure
    way, w = prepare(block, forms, used), forms.weights

    uniform = np.eye(2 * len(used), 1, dtype=w.dtype)
    start = jnp.broadcast_to(uniform, (len(uniform), w.shape[1]))
    start = start if options.init is None else to_real(way.point(options.init), 0)
    # A looser tolerance would leave roots on the wrong side of the circle.
    tol = jnp.clip(options.tol, 4 * epsilon(w), default_tolerance(w))
    least = 1 / lax.pmax(jnp.where(w > 0, 1 / w, 0).max(0), axes)
    noise = 4 * epsilon(w) * way.stretch
    likelihood = Likelihood(way.derivatives, least, noise, block.gram is not None)
    max_iter = jnp.asarray(options.max_iter)
    state = search(likelihood, tol, max_iter, started(start, max_iter))
    c, certificate, rounding = way.certified(state.z)

    def judged(
        state: State, c: Array, facts: Certificate, rounding: Array | None
    ) -> Outcome:
        found = Found(c, facts.value, state.converged, jnp.array(False), state.steps)
        error = 0.0 if rounding is None else rounding
        return judge(found, c, facts, options.tol, True, error)

    return _each_lane(judged)(state, c, certificate, rounding)


def _under_even_exposure(block: Block, forms: Forms, used: Array) -> _Way:
    mask = stored(jnp.tile(used, (2, 1)).astype(block.x.dtype))

    def derivatives(forms: Forms, mask: Array, z: Array) -> tuple[Array, Array]:
        curvature = forms.curvature(z)
        return dot(curvature, z[None]) * mask, curvature * mask[None] * mask[:, None]

    def certified(z: Array) -> tuple[Array, Certificate, None]:
        c = to_complex(z, 0)
        loglik, r = measure(forms, z)
        gap = proven_gap(loglik, r, np.eye(len(c), 1, dtype=c.dtype), block.orders)
        no_slope = jnp.full_like(gap, jnp.inf)  # The gap alone decides the status.
        return c, Certificate(-loglik, loglik, no_slope, gap), None

    return _Way(lambda c: c, Partial(derivatives, forms, mask), 1.0, certified)


def _under_exposure(block: Block, forms: Forms, used: Array) -> _Way:
    """The search is in coordinates that whiten ``G``.

    Where ``G`` is nearly singular, the barrier would lead to densities that are huge
    wherever nobody looked. So here the canonical vector comes from the roots.
    """
    gram = block.gram
    assert gram is not None
    coordinates = _each_lane(whitened)(gram, None, used)
    point = functools.partial(_each_lane(Coordinates.point), coordinates)
    coefficients = functools.partial(_each_lane(Coordinates.coefficients), coordinates)
    assert coordinates.transform is not None
    transform = stored(_each_lane(as_real)(coordinates.transform))

    def pull(forms: Forms, transform: Array, c: Array) -> Array:
        """Taken from the curvature, it would lose twice as many digits to ``G``."""
        return (transform * forms.pull(c)[:, None]).sum(0)

    def derivatives(forms: Forms, transform: Array, z: Array) -> tuple[Array, Array]:
        c = dot(transform, z[None])
        curvature = product(transform, product(forms.curvature(c), transform))
        return pull(forms, transform, c), curvature

    def certified(found: Array) -> tuple[Array, Certificate, Array]:
        canonical = _each_lane(lambda c: minimum_phase(normalize(c)))
        c = coefficients(z := point(canonical(coefficients(to_complex(found, 0)))))
        loglik, r = measure(forms, to_real(c, 0))
        gap = proven_gap(loglik, r, gram[0], block.orders)
        ascent = pull(forms, transform, to_real(c, 0)) - to_real(z, 0)
        rounding = jnp.asarray(coordinates.rounding)
        # A ridge on a singular matrix is no part of the likelihood. What is left of the
        # mass may then be less than its rounding.
        mass = _each_lane(lambda gram, c: inner(c, times(gram, c)))(gram, c)
        loglik -= jnp.log(jnp.maximum(mass, epsilon(mass)))
        slope = 2 * jnp.sqrt(dot(ascent, ascent))
        c = _each_lane(lambda c: fix_phase(normalize(c)))(c)
        return c, Certificate(-loglik, loglik, slope, gap + rounding), rounding

    stretch = jnp.sqrt((transform**2).sum((0, 1)))
    return _Way(point, Partial(derivatives, forms, transform), stretch, certified)
