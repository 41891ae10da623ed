"""The public functions for one problem, as tasks that `_batch` maps over a batch.

The slots of their `Work` are the arrays of the forms and then the weights. Its own part
is `Given`, and its shared part the `Settings` of a search.
"""

import dataclasses
import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.tree_util import PyTreeDef

from jaxnnts._base.arrays import epsilon, fix_phase, matmul, normalize, scale
from jaxnnts._base.checks import AnyArray
from jaxnnts._base.linalg import eigenvectors
from jaxnnts._base.masking import masked_log, spoiled
from jaxnnts._batch.task import Axes, Size, Work
from jaxnnts.core._certificate import certify
from jaxnnts.core._cleaning import Cleaned, Solution, clean
from jaxnnts.core._forms import Faults, Forms, with_stand_ins
from jaxnnts.core._gram import ROUNDINGS, Coordinates, whitened
from jaxnnts.core._matrices import as_complex, matrix_faults
from jaxnnts.core._operators import as_matrix, times, whitening
from jaxnnts.core._options import Method, Search
from jaxnnts.core._problem import Problem
from jaxnnts.core._rows import Rows
from jaxnnts.core._search import Found, find_maximum
from jaxnnts.core._solve import Posed, plain, retrace_one, solve_one
from jaxnnts.optim._sphere import inner

# A Gram matrix counts as singular if rounding could move the cost by this much.
_SINGULAR = 0.1


class Given(NamedTuple):
    """What a problem has besides its rows. ``c`` is flat, and may be a start."""

    c: AnyArray | None
    gram: AnyArray | None
    penalty: AnyArray | None


class _Arguments(NamedTuple):
    """The clean arrays that a problem depends on, and can be differentiated in."""

    forms: Forms
    weights: Array
    gram: Array | None
    penalty: Array | None


@dataclasses.dataclass(frozen=True)
class CoreTask:
    """The structure of the forms, their length ``N``, and how to run them."""

    structure: PyTreeDef
    length: int
    rank: int
    size: Size

    def forms(self, work: Work) -> Forms:
        arrays = [jnp.moveaxis(a, -1, 0) for a in work.slots[:-1]]
        return jax.tree.unflatten(self.structure, arrays)

    def faults(self, work: Work) -> dict[str, Faults]:
        """What may be wrong with each of the forms, the Gram matrix and the penalty."""
        _, gram, penalty = work.own
        faults = {"forms": self.forms(work).faults(), "gram": {}, "penalty": {}}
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

    def cleaned(self, work: Work, axes: Axes) -> tuple[_Arguments, Cleaned]:
        (c, gram, penalty), weights = work.own, jnp.asarray(work.slots[-1])
        invalid, bad_gram, bad_penalty = (
            functools.reduce(jnp.logical_or, faults.values(), jnp.zeros(1, bool))
            for faults in self.faults(lax.stop_gradient(work)).values()
        )
        ready = clean(weights, ~invalid, c, axes, bad_gram[0], bad_penalty[0])
        if gram is not None:
            gram = jnp.where(bad_gram[0], jnp.eye(self.length, dtype=gram.dtype), gram)
        if penalty is not None:
            penalty = jnp.where(bad_penalty[0], 0, penalty)
        forms = with_stand_ins(self.forms(work), ~invalid)
        return _Arguments(forms, ready.weights, gram, penalty), ready

    def problem(
        self, arguments: _Arguments, axes: Axes, closes: bool = False
    ) -> Problem:
        forms, weights, gram, penalty = arguments
        rows = Rows(forms, weights, axes, self.size.block(weights.size))
        coordinates = (
            Coordinates(None, penalty) if gram is None else whitened(gram, penalty)
        )
        return Problem(rows, self.length, self.rank, coordinates, closes)


class LogLikelihood(CoreTask):
    def __call__(self, work: Work, axes: Axes) -> Array:
        arguments, ready = self.cleaned(work, axes)
        c = ready.init
        assert c is not None

        def logs(table: Forms, w: Array) -> tuple[Array, Array]:
            """A weighted zero is counted apart, since −∞ would spoil a long sum."""
            q = table.values(c.reshape(self.rank, -1))
            terms = masked_log(jnp.where(q <= 0, 1, q))
            return matmul(w, terms), jnp.where(q <= 0, w, 0).sum()

        rows = self.problem(arguments._replace(gram=None), axes).rows
        mean, impossible = rows.sum(logs)
        if arguments.gram is not None:
            mean -= jnp.log(inner(c, times(arguments.gram, c)))
        bad = ready.fault > 0
        value = jnp.where(bad, jnp.nan, jnp.full_like(mean, -jnp.inf))
        return spoiled(ready.n * mean, bad | (impossible > 0), value)

    def retrace(self, work: Work, axes: Axes, result: Array) -> Array:
        return self(work, axes)


class Gap(CoreTask):
    def __call__(self, work: Work, axes: Axes) -> Array:
        arguments, ready = self.cleaned(work, axes)
        problem = self.problem(arguments, axes)
        assert ready.init is not None
        found = certify(problem, problem.coordinates.point(ready.init))
        gap = jnp.where(jnp.isfinite(found.value), ready.n * found.gap, jnp.inf)
        return jnp.where(ready.fault > 0, jnp.nan, gap)

    def retrace(self, work: Work, axes: Axes, result: Array) -> Array:
        return result


@dataclasses.dataclass(frozen=True)
class Maximize(CoreTask):
    """With ``guesses``, it first tries one square from one start."""

    method: Method
    bound_closes: bool
    guesses: bool

    def __call__(self, work: Work, axes: Axes) -> Solution:
        arguments, ready = self.cleaned(work, axes)
        search = ready.search(self.method, work.shared)
        outcome, c, _ = solve_one(self._posed(arguments, axes), search)
        return ready.report(outcome, c.reshape(self.rank, -1), 0.0)

    def retrace(self, work: Work, axes: Axes, result: Solution) -> Solution:
        arguments, ready = self.cleaned(work, axes)
        pose = functools.partial(self._posed, axes=axes)
        c = jnp.where(ready.fault > 0, 1, result.c.ravel())
        known = c, result.loglik / ready.n, result.status
        c, loglik, _ = retrace_one(pose, arguments, *known)
        return result._replace(c=c.reshape(self.rank, -1), loglik=ready.n * loglik)

    def _posed(self, arguments: _Arguments, axes: Axes) -> Posed:
        problem = self.problem(arguments, axes, self.bound_closes)

        def one_square(search: Search) -> Found:
            one_start = search._replace(method=self.method._replace(n_starts=0))
            found = find_maximum(dataclasses.replace(problem, rank=1), one_start)
            return found._replace(
                z=jnp.pad(found.z, (0, (self.rank - 1) * self.length))
            )

        def at_unit_mass(z: Array) -> tuple[Array, dict[str, Array]]:
            z = normalize(z)
            c = scale(problem.coefficients(z), problem.mass(z) ** -0.5)
            return fix_phase(c), {}

        posed = plain(problem, self._orthogonal, one_square if self.guesses else None)
        return posed._replace(coefficients=at_unit_mass)

    def _orthogonal(self, z: Array) -> Array:
        """The same sum of squares from orthogonal vectors, with the heaviest first."""
        if len(vectors := z.reshape(-1, self.length)) == 1:
            return z
        rotation = eigenvectors(matmul(vectors, vectors.conj().T))[:, ::-1]
        return normalize(matmul(rotation.conj().T, vectors).ravel())
