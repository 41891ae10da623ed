"""optax optimizers on the sphere."""

import functools
from collections.abc import Callable, Collection

import jax
import jax.numpy as jnp
import optax
from jax import Array
from jaxtyping import Float, PyTree

from jaxnnts._base.arrays import Vector, norm, normalize, scale, to_complex, to_real
from jaxnnts.optim._loop import Step
from jaxnnts.optim._sphere import Cost, Point, Stack, inner, project

# The fields in which optax keeps running means of gradients or updates.
_MOMENTA = frozenset({"mu", "trace", "ema", "m"})
Parts = Float[Array, "*batch n"]  # Of a `Stack`: the real, then the imaginary.


class _OnSphere(optax.GradientTransformationExtraArgs):
    """Marks a transformation that needs no second wrapping."""


def on_sphere(
    tx: optax.GradientTransformation,
) -> optax.GradientTransformationExtraArgs:
    """Make an optax optimizer keep complex leaves on the unit sphere.

    Each complex leaf ``(..., N)`` holds unit vectors along its last axis. Pass
    `jax.grad`'s output as it comes, unconjugated, and pass ``params`` to ``update``.
    Real leaves are optimized as usual; `optax.partition` chooses among complex ones.

    Wrap the whole optimizer, learning rate included: ``on_sphere(optax.chain(...))``.
    Its updates lead to a point of the sphere, so anything chained after it that
    rescales them leaves the sphere, and further at every step.

    ``tx`` sees each complex leaf as a real array. Its momenta (state fields named
    ``mu``, ``trace``, ``ema`` or ``m``) are projected on each new tangent space, and
    ``grad``, ``value_fn`` and ``grad_fn`` are converted for it. Its state stays real,
    so `optax.contrib.schedule_free_eval_params`, which mixes the state with ``params``,
    does not work: evaluate ``params`` themselves.

    Examples:
        >>> import optax
        >>> tx, c = optim.on_sphere(optax.adam(0.1)), jnp.array([1, 0j])
        >>> grads = jax.grad(lambda c: -c[1].imag)(c)
        >>> updates, state = tx.update(grads, tx.init(c), c)
        >>> print(f"{optax.apply_updates(c, updates)[1].imag:.2f}")
        0.10
    """
    tx = optax.with_extra_args_support(tx)

    def init(params: PyTree) -> PyTree:
        leaves = jax.tree.leaves(params)
        if leaves and not any(map(jnp.iscomplexobj, leaves)):
            raise TypeError(
                "on_sphere got no complex leaf: make the unit vectors complex, "
                "and apply on_sphere only once (minimize applies it for you)"
            )
        state = tx.init(_on_complex(params, to_real, params))
        return _on_fields(state, {"grad"}, params, lambda g, c: to_complex(g).conj())

    def update(
        grads: PyTree, state: PyTree, params: PyTree = None, **extra: PyTree
    ) -> PyTree:
        if params is None:
            raise ValueError("on_sphere needs params: tx.update(grads, state, params)")
        here = _on_complex(params, normalize, params)

        def real_gradient(grads: PyTree, at: PyTree = here) -> PyTree:
            return _on_complex(
                at, lambda g, c: to_real(project(c, g.conj())), grads, at
            )

        def point(x: PyTree) -> PyTree:
            return _on_complex(here, lambda x: normalize(to_complex(x)), x)

        if "grad" in extra:  # Line searches evaluate the cost for themselves.
            extra["grad"] = real_gradient(extra["grad"])
        if value_fn := extra.get("value_fn"):
            # optax reads the signature, to know which of its arguments to pass on.
            extra["value_fn"] = functools.wraps(value_fn)(
                lambda x, **kwargs: value_fn(point(x), **kwargs)
            )
        if grad_fn := extra.get("grad_fn"):  # As does `sam` its gradient.
            extra["grad_fn"] = lambda x, i: real_gradient(
                grad_fn(point(x), i), point(x)
            )
        real = _on_complex(here, to_real, here)
        before = _on_fields(state, {"grad"}, here, lambda g, c: to_real(g.conj()))
        with jax.numpy_dtype_promotion("standard"):  # Adam's own code needs it.
            steps, state = tx.update(real_gradient(grads), before, real, **extra)
        # optax.inject_hyperparams gives its numbers the type of a complex leaf.
        steps, state = jax.tree.map(_real_part, (steps, state))

        searches = bool(optax.tree_utils.tree_get_all_with_path(state, "value"))

        def move(v: Parts, c: Stack) -> Stack:
            """A line search has tried the whole step; others take its tangent part."""
            return c + (to_complex(v) if searches else project(c, to_complex(v)))

        ends = _on_complex(here, move, steps, here)
        there = _on_complex(here, normalize, ends)
        updates = _on_complex(here, jnp.subtract, there, params)

        def stored(g: Parts, end: Stack) -> Stack:
            """As `jax.grad` would give it on the sphere, for the caller to reuse."""
            return scale(to_complex(g), norm(end)[..., None]).conj()

        state = _on_fields(state, {"grad"}, ends, stored)
        return updates, _on_fields(state, _MOMENTA, there, _transport)

    return _OnSphere(init, update)


def _on_complex(
    params: PyTree, f: Callable[..., Array], tree: PyTree, *others: PyTree
) -> PyTree:
    """Map ``f`` where ``params`` is complex, and keep ``tree`` elsewhere."""
    return jax.tree.map(
        lambda p, x, *rest: f(x, *rest) if jnp.iscomplexobj(p) else x,
        params,
        tree,
        *others,
    )


def _real_part(leaf: Array) -> Array:
    return leaf.real if jnp.iscomplexobj(leaf) else leaf


def _transport(momentum: Parts, c: Stack) -> Parts:
    moved = project(c, to_complex(momentum.astype(c.real.dtype)))
    return to_real(moved).astype(momentum.dtype)


def _on_fields(
    state: PyTree,
    names: Collection[str],
    points: PyTree,
    f: Callable[[Array, Array], Array],
) -> PyTree:
    """Map ``f(leaf, point)`` over the named fields, where ``points`` is complex."""
    spheres = {
        path: c for path, c in jax.tree.leaves_with_path(points) if jnp.iscomplexobj(c)
    }

    def change(path: jax.tree_util.KeyPath, leaf: Array) -> Array:
        for i, entry in enumerate(path):
            if getattr(entry, "name", None) in names and path[i + 1 :] in spheres:
                return f(leaf, spheres[path[i + 1 :]])
        return leaf

    return jax.tree.map_with_path(change, state)


def optax_step(tx: optax.GradientTransformation, fun: Cost) -> Step:
    """An optax optimizer as a step of the loop."""
    wrapped = tx if isinstance(tx, _OnSphere) else on_sphere(tx)

    def propose(point: Point, state: PyTree) -> tuple[Vector, PyTree]:
        c, grad = point.c, point.gradient.conj()
        update, state = wrapped.update(
            grad, state, c, value=point.value, grad=grad, value_fn=fun
        )
        # The tangent vector whose retraction is c + update.
        cosine = inner(c, c + update).astype(c.dtype)
        return project(c, update) / cosine, state

    return Step(propose, lambda c, tol: wrapped.init(c))
