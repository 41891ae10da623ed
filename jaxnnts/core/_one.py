"""The public functions for one problem, which `map_batch` maps over a batch.

The slots of their `Work` are the arrays of the forms and then the weights. Its own part
is `Given`, and its shared part is a `Setup` and any `Search`.
"""

import dataclasses
import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.tree_util import PyTreeDef

from jaxnnts._base.arrays import (
    AnyArray,
    epsilon,
    fix_phase,
    generic_vectors,
    masked_log,
    matmul,
    normalize,
    scale,
    spoiled,
)
from jaxnnts._base.linalg import eigenvectors
from jaxnnts._batch.chunks import Axes, Work, rows_at_once
from jaxnnts.core._certificate import certify
from jaxnnts.core._coordinates import (
    ROUNDINGS,
    Coordinates,
    as_matrix,
    times,
    whitened,
    whitening,
)
from jaxnnts.core._forms import Faults, Features, Forms, with_stand_ins
from jaxnnts.core._matrices import Matrices, Moments, as_complex, matrix_faults
from jaxnnts.core._problem import Problem, Rows
from jaxnnts.core._search import Found, Search, find_maximum
from jaxnnts.core._solve import (
    Cleaned,
    Posed,
    Solution,
    clean,
    plain,
    retrace_one,
    solve_one,
)
from jaxnnts.optim._sphere import inner

# A Gram matrix counts as singular if rounding could move the cost by this much.
_SINGULAR = 0.1
# The degree of the values of these forms in their one array.
_DEGREES: dict[type, int] = {Features: 2, Matrices: 1, Moments: 1}
_USUAL = 1e3  # Rows that are within this factor of one keep their scale.


class Given(NamedTuple):
    """What a problem has besides its rows. ``c`` is flat, and may be a start."""

    c: AnyArray | None
    gram: AnyArray | None
    penalty: AnyArray | None


class _Arguments(NamedTuple):
    """The clean arrays that a problem depends on, and can be differentiated in.

    The ``offset`` is what rescaling the forms took from the mean log-likelihood.
    """

    forms: Forms
    weights: Array
    gram: Array | None
    penalty: Array | None
    offset: Array


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Setup:
    """What is static in a problem.

    Attributes:
        structure: That of the forms.
        length: ``N``.
        per_row: How many numbers their table has for each row.
        real: Whether the forms and any matrices are all real.
        rank: The number of squares.
        bound_closes: Whether the certificate is sure to reach zero at the maximum.
        guesses: Whether the search first tries one square from one start.
    """

    structure: PyTreeDef
    length: int
    per_row: int
    real: bool = False
    rank: int = 1
    bound_closes: bool = False
    guesses: bool = False


def loglik_of_one(work: Work, axes: Axes) -> Array:
    (arguments, ready), setup = _cleaned(work, axes), work.shared[0]
    c = ready.init
    assert c is not None

    def logs(table: Forms, w: Array) -> tuple[Array, Array]:
        """A weighted zero is counted apart, since −∞ would spoil a long sum."""
        q = table.values(c.reshape(setup.rank, -1))
        terms = masked_log(jnp.where(q <= 0, 1, q))
        return matmul(w, terms), jnp.where(q <= 0, w, 0).sum()

    problem, _ = _problem(setup, axes, arguments._replace(gram=None))
    mean, impossible = problem.rows.sum(logs)
    if arguments.gram is not None:
        mean -= jnp.log(inner(c, times(arguments.gram, c)))
    bad = ready.fault > 0
    value = jnp.where(bad, jnp.nan, jnp.full_like(mean, -jnp.inf))
    return spoiled(ready.n * (mean + arguments.offset), bad | (impossible > 0), value)


def gap_of_one(work: Work, axes: Axes) -> Array:
    arguments, ready = _cleaned(lax.stop_gradient(work), axes)
    problem, own = _problem(work.shared[0], axes, arguments)
    assert ready.init is not None
    found = certify(problem, own.point(ready.init))
    return jnp.where(ready.fault > 0, jnp.nan, ready.n * found.gap)


def maximize_one(work: Work, axes: Axes) -> Solution:
    (arguments, ready), (setup, search) = _cleaned(work, axes), work.shared
    outcome, c, _ = solve_one(_pose(setup, axes, arguments), ready.search(search))
    return ready.report(outcome, c.reshape(setup.rank, -1), arguments.offset)


def retrace_maximum(work: Work, axes: Axes, result: Solution) -> Solution:
    arguments, ready = _cleaned(work, axes)
    pose = functools.partial(_pose, work.shared[0], axes)
    c = jnp.where(ready.fault > 0, 1, result.c.ravel())
    mean = result.loglik / ready.n - arguments.offset
    c, mean, _ = retrace_one(pose, arguments, c, mean, result.status)
    loglik = ready.n * (mean + arguments.offset)
    return result._replace(c=c.reshape(result.c.shape), loglik=loglik)


def faults_of(work: Work) -> dict[str, Faults]:
    """What may be wrong with each of the forms, the Gram matrix and the penalty."""
    _, gram, penalty = work.own
    faults = {"forms": _forms(work).faults(), "gram": {}, "penalty": {}}
    if gram is not None:
        rounding = ROUNDINGS * epsilon(gram) * whitening(jnp.asarray(gram))[1][None]
        faults["gram"] = matrix_faults(as_complex(gram)[None]) | {
            "is singular, to within rounding: drop the functions of the basis that "
            "depend on the others": ~(rounding < _SINGULAR)
        }
    if penalty is not None:
        matrix = as_complex(as_matrix(jnp.asarray(penalty)))
        faults["penalty"] = matrix_faults(matrix[None])
    return faults


def _forms(work: Work) -> Forms:
    arrays = [jnp.moveaxis(a, -1, 0) for a in work.slots[:-1]]
    return jax.tree.unflatten(work.shared[0].structure, arrays)


def _cleaned(work: Work, axes: Axes) -> tuple[_Arguments, Cleaned]:
    (c, gram, penalty), weights = work.own, jnp.asarray(work.slots[-1])
    invalid, bad_gram, bad_penalty = (
        functools.reduce(jnp.logical_or, faults.values(), jnp.zeros(1, bool))
        for faults in faults_of(lax.stop_gradient(work)).values()
    )
    ready = clean(weights, ~invalid, c, axes, bad_gram[0], bad_penalty[0])
    if gram is not None:
        gram = jnp.where(bad_gram[0], jnp.eye(len(gram), dtype=gram.dtype), gram)
    if penalty is not None:
        penalty = jnp.where(bad_penalty[0], 0, penalty)
    forms = with_stand_ins(_forms(work), ~invalid)
    offset = jnp.zeros((), weights.dtype)
    if gram is None and type(forms) in _DEGREES:  # A Gram matrix sets the scale itself.
        forms, logs = _rescaled(forms)
        offset = lax.psum((ready.weights * logs).sum(), axes)
    return _Arguments(forms, ready.weights, gram, penalty, offset), ready


def _rescaled(forms: Forms) -> tuple[Forms, Array]:
    """Rows whose squares stay in range, and the log of what each was divided by."""
    (rows,), structure = jax.tree.flatten(forms)
    size = lax.stop_gradient(abs(rows)).max(range(1, rows.ndim), keepdims=True)
    size = jnp.where((size > _USUAL) | ((size < 1 / _USUAL) & (size > 0)), size, 1)
    logs = _DEGREES[type(forms)] * jnp.log(size.ravel())
    return jax.tree.unflatten(structure, [scale(rows, 1 / size)]), logs


def _problem(
    setup: Setup, axes: Axes, arguments: _Arguments
) -> tuple[Problem, Coordinates]:
    """The problem, and the coordinates that lead from its ``z`` to ``c``."""
    forms, weights, gram, penalty, _ = arguments
    left = own = Coordinates(None, penalty) if gram is None else whitened(gram, penalty)
    if own.transform is not None and type(forms) is Features:
        # Whitened once, a badly conditioned basis adds no noise to the passes.
        transform = own.transform.real if setup.real else own.transform
        forms = Features(matmul(forms.b.astype(transform.dtype), transform))
        left = own._replace(transform=None, inverse=None)
    rows = Rows(forms, weights, axes, rows_at_once(weights.size, setup.per_row))
    return Problem(rows, setup.length, setup.rank, left, setup.bound_closes), own


def _pose(setup: Setup, axes: Axes, arguments: _Arguments) -> Posed:
    problem, own = _problem(setup, axes, arguments)

    def one_square(search: Search) -> Found:
        method = dataclasses.replace(search.method, n_starts=0)
        one = dataclasses.replace(problem, rank=1)
        found = find_maximum(one, search._replace(method=method))
        z = jnp.pad(found.z, (0, (setup.rank - 1) * setup.length))
        # Rounding can hide the way off a saddle, such as the best of the real vectors.
        nudged = normalize(z + scale(generic_vectors(1, z)[0], 0.3))
        return found._replace(z=jnp.where(found.converged, z, nudged))

    def at_unit_mass(z: Array) -> tuple[Array, dict[str, Array]]:
        z = normalize(z)
        return fix_phase(scale(own.coefficients(z), own.mass(z) ** -0.5)), {}

    def orthogonal(z: Array) -> Array:
        """The same sum of squares from orthogonal vectors, with the heaviest first."""
        if len(vectors := z.reshape(setup.rank, -1)) == 1:
            return z
        rotation = eigenvectors(matmul(vectors, vectors.conj().T))[:, ::-1]
        return normalize(matmul(rotation.conj().T, vectors).ravel())

    posed = plain(problem, orthogonal)._replace(
        point=lambda c: fix_phase(own.point(c)), coefficients=at_unit_mass
    )
    return posed._replace(guess=one_square) if setup.guesses else posed
