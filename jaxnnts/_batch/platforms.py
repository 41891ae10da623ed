"""A program that is traced on a CPU may be exported for an accelerator.

The platform is known only when JAX lowers the program, so the program holds a branch
with the accelerator's plan. JAX lowers only the branches that it needs.
"""

import functools
from collections.abc import Callable
from typing import TypeVar

import jax
from jax import Array, lax
from jax.extend.core import Primitive
from jax.interpreters import mlir
from jaxtyping import PyTree

from jaxnnts._base.devices import ACCELERATOR
from jaxnnts._batch.task import Plan

T = TypeVar("T")


def with_own_plan(f: Callable[[Plan, PyTree], T], plan: Plan, x: PyTree) -> T:
    """``f(plan, x)``, with an accelerator's plan if it is lowered for one."""
    return _branches(f, plan, x, functools.partial(f, _elsewhere(plan)))


def with_own_plan_lazily(f: Callable[[Plan, PyTree], T], plan: Plan, x: PyTree) -> T:
    """The same, but the other plan is not traced unless it is lowered.

    That spares a second trace of the search. The result can be neither mapped
    nor differentiated. ``f`` should cache its trace, as a jitted function does.
    """

    def later(x: PyTree) -> T:
        traced, shapes = jax.make_jaxpr(lambda x: f(plan, x), return_shape=True)(x)
        leaves, structure = jax.tree.flatten(x)

        def flat(*leaves: Array) -> list[Array]:
            x = jax.tree.unflatten(structure, leaves)
            return jax.tree.leaves(f(_elsewhere(plan), x))

        results = _later.bind(*leaves, f=flat, types=tuple(traced.out_avals))
        return jax.tree.unflatten(jax.tree.structure(shapes), results)

    return _branches(f, plan, x, later)


def _elsewhere(plan: Plan) -> Plan:
    return plan._replace(device=ACCELERATOR)


def _branches(
    f: Callable[[Plan, PyTree], T], plan: Plan, x: PyTree, other: Callable[[PyTree], T]
) -> T:
    if not plan.device.is_cpu:
        return f(plan, x)
    return lax.platform_dependent(x, cpu=functools.partial(f, plan), default=other)


_later = Primitive("traced_when_lowered")
_later.multiple_results = True
_later.def_abstract_eval(lambda *leaves, f, types: types)
mlir.register_lowering(
    _later, lambda context, *leaves, f, types: mlir.lower_fun(f)(context, *leaves)
)
