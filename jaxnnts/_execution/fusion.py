"""The work on one small item as a single CPU kernel.

XLA makes a kernel of every few operations, and a small fit would spend its time in
launching them. Items can share the launches under `jax.vmap`, but then each waits for
the slowest, and the program is long to compile. As one kernel, an item takes only its
own steps. That saves a quarter to a half of a batch and of its compilation.

XLA marks its own tiny loops in the same way. The mark is not a stable interface, so
versions of JAX that are newer than our tests go without.
"""

import concurrent.futures
import functools
import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

import jax
from jax import Array, lax
from jax.extend import core
from jaxtyping import PyTree

from jaxnnts._arrays import matmul

T = TypeVar("T")

try:
    from jax.experimental.xla_metadata import set_xla_metadata
except ImportError:
    _KNOWN = False
else:
    _KNOWN = jax.__version_info__ < (0, 13)

# A kernel cannot call a library, and XLA needs none for these operations.
_PLAIN = """
    abs add add_any and argmax argmin atan2 broadcast_in_dim ceil clamp complex
    concatenate cond conj convert_element_type copy cos custom_jvp_call div dot_general
    dynamic_slice dynamic_update_slice eq exp expm1 floor gather ge gt imag integer_pow
    iota is_finite jit le log log1p lt max min mul ne neg not optimization_barrier or
    pad platform_index polynomial pow pvary real reduce_and reduce_max reduce_min
    reduce_or reduce_sum rem reshape rev round rsqrt scan select_n sign sin slice split
    sqrt square squeeze stack stop_gradient sub tanh tile transpose unstack while xor
""".split()  # noqa: SIM905
# But it hands a reduction to a library from 4096 numbers on.
_LONGEST_REDUCTION = 2048
_LOOPS = lax.while_p, lax.scan_p


@functools.cache
def is_available() -> bool:
    """Whether this JAX can make kernels, on this CPU."""
    if not _KNOWN or jax.__version_info__ >= (0, 12):
        return _KNOWN
    # Before 0.12, a call of a library in a kernel is an error, and XLA may choose its
    # libraries by the CPU. A new thread is outside the caller's trace and settings.
    with concurrent.futures.ThreadPoolExecutor(1) as pool:
        failure = pool.submit(_compile_largest_operations).exception()
    return failure is None


def _compile_largest_operations() -> None:
    def f(a: Array) -> Array:
        return lax.map(lambda row: matmul(a, row) + row.sum(), a)

    cpu = jax.sharding.SingleDeviceSharding(jax.local_devices(backend="cpu")[0])
    a = jax.ShapeDtypeStruct((64, _LONGEST_REDUCTION), "float32", sharding=cpu)
    lowered = jax.jit(functools.partial(in_kernels, f)).lower(a)
    lowered.compile({"xla_backend_optimization_level": 0})  # type: ignore[dict-item]


def in_kernels(f: Callable[[PyTree], T], x: PyTree) -> T:
    """``f(x)``, with each search as one kernel. It is not differentiable.

    A *search* is a stretch of the program, between calls of a library, that has a loop.
    Under `jax.vmap` the items take it one after another.
    """
    traced, shapes = jax.make_jaxpr(f, return_shape=True)(x)
    whole = traced.jaxpr
    arrays = [*traced.consts, *jax.tree.leaves(x)]
    known = dict(zip([*whole.constvars, *whole.invars], arrays, strict=True))
    done = 0
    for plain, group in itertools.groupby(whole.eqns, _needs_no_library):
        eqns = list(group)
        done += len(eqns)
        needed = {*_variables(whole.outvars), *_inputs(whole.eqns[done:])}
        inputs = [v for v in _inputs(eqns) if v in known]
        outputs = [v for eqn in eqns for v in eqn.outvars if v in needed]
        part = whole.replace(constvars=[], invars=inputs, outvars=outputs, eqns=eqns)
        searches = plain and any(eqn.primitive in _LOOPS for eqn in eqns)
        run = _as_kernel(part) if searches else _as_function(part)
        known.update(zip(outputs, run(*(known[v] for v in inputs)), strict=True))
    leaves = [v.val if isinstance(v, core.Literal) else known[v] for v in whole.outvars]
    return jax.tree.unflatten(jax.tree.structure(shapes), leaves)


def _variables(atoms: Iterable[core.Var | core.Literal]) -> list[core.Var]:
    return list(dict.fromkeys(v for v in atoms if isinstance(v, core.Var)))


def _inputs(eqns: Iterable[core.JaxprEqn]) -> list[core.Var]:
    return _variables(v for eqn in eqns for v in eqn.invars)


def _as_function(jaxpr: core.Jaxpr) -> Callable[..., list[Array]]:
    return lambda *arrays: jax.core.eval_jaxpr(jaxpr, [], *arrays)


def _as_kernel(jaxpr: core.Jaxpr) -> Callable[..., list[Array]]:
    f = _as_function(_without_gemm(jaxpr))
    # JAX 0.10 aborts if a kernel has an argument that XLA finds no use for. So each is
    # also a result, between barriers that keep JAX from pruning it.
    call = jax.jit(lambda *arrays: (f(*arrays), lax.optimization_barrier(arrays)))

    @jax.custom_batching.sequential_vmap
    def kernel(*arrays: Array) -> list[Array]:
        marks = {"xla_cpu_small_call": "true", "inlineable": "false"}
        return lax.optimization_barrier(set_xla_metadata(call(*arrays), **marks))[0]

    return kernel


def _needs_no_library(eqn: core.JaxprEqn) -> bool:
    name = eqn.primitive.name
    reduces = name.startswith(("reduce", "arg"))
    if reduces and math.prod(_shape(eqn.invars[0]).shape) > _LONGEST_REDUCTION:
        return False
    inner = (e for jaxpr in core.jaxprs_in_params(eqn.params) for e in jaxpr.eqns)
    return name in _PLAIN and all(map(_needs_no_library, inner))


def _shape(atom: core.Var | core.Literal) -> jax.ShapeDtypeStruct:
    assert isinstance(atom.aval, jax.core.ShapedArray)
    return jax.ShapeDtypeStruct(atom.aval.shape, atom.aval.dtype)


def _without_gemm(x: PyTree) -> PyTree:
    """A program, or a part of one, with loops in place of products of matrices."""
    if type(x) is tuple:
        return tuple(map(_without_gemm, x))
    if isinstance(x, core.Jaxpr):
        return x.replace(eqns=list(map(_without_gemm, x.eqns)))
    if isinstance(x, core.ClosedJaxpr):
        return x.map_jaxpr(_without_gemm)
    if not isinstance(x, core.JaxprEqn):
        return x
    if x.primitive is lax.dot_general_p:
        a, b, result = map(_shape, [*x.invars, *x.outvars])
        if a.ndim + b.ndim > 3:
            loop = jax.make_jaxpr(_row_by_row, static_argnums=(2, 3))
            with jax.disable_jit(False):
                (call,) = loop(a, b, x.params["dimension_numbers"], result).eqns
            return call.replace(invars=x.invars, outvars=x.outvars)
    return x.replace(params={k: _without_gemm(v) for k, v in x.params.items()})


@functools.partial(jax.jit, static_argnums=(2, 3))
def _row_by_row(
    a: Array, b: Array, dimensions: lax.DotDimensionNumbers, like: jax.ShapeDtypeStruct
) -> Array:
    """`lax.dot_general`, by products of a matrix and a vector."""

    def stacked(x: Array, summed: Sequence[int], shared: Sequence[int]) -> Array:
        free = [k for k in range(x.ndim) if k not in (*summed, *shared)]
        groups = shared, free, summed
        sizes = [math.prod(x.shape[k] for k in group) for group in groups]
        return x.transpose(*shared, *free, *summed).reshape(sizes).astype(like.dtype)

    def product(pair: tuple[Array, Array]) -> Array:
        return lax.map(functools.partial(matmul, pair[1]), pair[0])

    pairs = tuple(map(stacked, (a, b), *dimensions))
    return lax.map(product, pairs).reshape(like.shape)
