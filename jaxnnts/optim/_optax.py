"""optax optimizers on the sphere."""

from typing import Any

import jax
import jax.numpy as jnp
import optax
from jax import Array

from jaxnnts._arrays import normalize, to_complex, to_real
from jaxnnts.optim._loop import Step
from jaxnnts.optim._sphere import Cost, Point, inner, project, retract

# The fields in which optax keeps running means of gradients or updates.
_MOMENTA = frozenset({"mu", "trace", "ema", "m"})


class _OnSphere(optax.GradientTransformationExtraArgs):
    """Marks a transformation that needs no second wrapping."""


def on_sphere(
    tx: optax.GradientTransformation,
) -> optax.GradientTransformationExtraArgs:
    """Make an optax optimizer keep complex leaves on the unit sphere.

    Each complex leaf ``(..., N)`` holds unit vectors along its last axis. Pass
    `jax.grad`'s output as it comes, unconjugated, and pass ``params`` to ``update``.
    Real leaves are optimized as usual; `optax.partition` chooses among complex ones.

    ``tx`` sees only real arrays, so any optimizer works. Its momenta (state fields
    named ``mu``, ``trace``, ``ema`` or ``m``) are projected on each new tangent space.

    Examples:
        >>> import optax
        >>> tx, c = optim.on_sphere(optax.adam(0.1)), jnp.array([1, 0j])
        >>> grads = jax.grad(lambda c: -c[1].imag)(c)
        >>> updates, state = tx.update(grads, tx.init(c), c)
        >>> print(f"{optax.apply_updates(c, updates)[1].imag:.2f}")
        0.10
    """
    tx = optax.with_extra_args_support(tx)

    def init(params: Any) -> Any:
        leaves = jax.tree.leaves(params)
        if leaves and not any(map(jnp.iscomplexobj, leaves)):
            raise TypeError(
                "on_sphere got no complex leaf: make the unit vectors complex, "
                "and apply on_sphere only once (minimize applies it for you)"
            )
        return tx.init(_on_complex(params, to_real, params))

    def update(grads: Any, state: Any, params: Any = None, **extra: Any) -> Any:
        if params is None:
            raise ValueError("on_sphere needs params: tx.update(grads, state, params)")
        here = _on_complex(params, normalize, params)

        def real_gradient(grads: Any) -> Any:
            return _on_complex(
                here, lambda g, c: to_real(project(c, g.conj())), grads, here
            )

        if "grad" in extra:  # Line searches evaluate the cost for themselves.
            extra["grad"] = real_gradient(extra["grad"])
        if value_fn := extra.get("value_fn"):
            extra["value_fn"] = lambda x, **kwargs: value_fn(
                _on_complex(here, lambda x: normalize(to_complex(x)), x), **kwargs
            )
        real = _on_complex(here, to_real, here)
        with jax.numpy_dtype_promotion("standard"):  # Adam's own code needs it.
            steps, state = tx.update(real_gradient(grads), state, real, **extra)
        there = _on_complex(
            here, lambda v, c: retract(c, project(c, to_complex(v))), steps, here
        )
        updates = _on_complex(here, jnp.subtract, there, params)
        return updates, _transport(state, there, params)

    return _OnSphere(init, update)


def _on_complex(params: Any, f: Any, tree: Any, *others: Any) -> Any:
    """Map ``f`` where ``params`` is complex, and keep ``tree`` elsewhere."""
    return jax.tree.map(
        lambda p, x, *rest: f(x, *rest) if jnp.iscomplexobj(p) else x,
        params,
        tree,
        *others,
    )


def _transport(state: Any, there: Any, params: Any) -> Any:
    """Project the momenta in ``state`` on the tangent spaces at ``there``."""
    spheres = {
        path: c
        for (path, p), c in zip(
            jax.tree.leaves_with_path(params), jax.tree.leaves(there), strict=True
        )
        if jnp.iscomplexobj(p)
    }

    def carry(path: tuple[Any, ...], leaf: Array) -> Array:
        for i, entry in enumerate(path):
            if getattr(entry, "name", None) in _MOMENTA and path[i + 1 :] in spheres:
                c = spheres[path[i + 1 :]]
                moved = project(c, to_complex(leaf.astype(c.real.dtype)))
                return to_real(moved).astype(leaf.dtype)
        return leaf

    return jax.tree.map_with_path(carry, state)


def optax_step(tx: optax.GradientTransformation, fun: Cost) -> Step:
    """An optax optimizer as a step of the loop."""
    wrapped = tx if isinstance(tx, _OnSphere) else on_sphere(tx)

    def propose(point: Point, state: Any) -> tuple[Array, Any]:
        c, grad = point.c, point.gradient.conj()
        update: Any
        update, state = wrapped.update(
            grad, state, c, value=point.value, grad=grad, value_fn=fun
        )
        # The tangent vector whose retraction is c + update.
        cosine = inner(c, c + update).astype(c.dtype)
        return project(c, update) / cosine, state

    return Step(propose, lambda c, tol: wrapped.init(c))
