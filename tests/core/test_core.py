import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import PAPER, TURN, TURTLES, finite_difference, random_c
from scipy import optimize

import jaxnnts as nnts
from jaxnnts import Status, core

N, ROWS = 3, 40
K = np.arange(N)
RNG = np.random.default_rng(0)
W = RNG.integers(1, 4, ROWS).astype(float)
B = random_c(1, ROWS, N)
THETA = RNG.vonmises(1, 1, ROWS)
M = np.exp(1j * np.outer(THETA, K) - np.outer(RNG.uniform(0, 0.2, ROWS), K**2))
D = RNG.uniform(size=(ROWS, N)) ** 4


def outer(b):
    return b.conj()[..., :, None] * b[..., None, :]


def toeplitz(m):
    lag = K - K[:, None]
    return np.where(lag >= 0, m[:, abs(lag)], m[:, abs(lag)].conj())


A = outer(B) + outer(random_c(2, ROWS, N))
GRAM = outer(random_c(3, 6, N)).sum(0)
PENALTY = 0.2 * outer(random_c(4, 2, N)).sum(0) + 3 * np.eye(N)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Diagonal(core.Forms):
    """A user's own forms, with two methods."""

    d: jax.Array

    def values(self, c):
        return self.d @ (c.real**2 + c.imag**2).sum(0)

    def combine(self, v):
        return jnp.diag(v @ self.d)


class Angles(core.Forms):
    """A user's own forms, with a static attribute and only a table."""

    def __init__(self, theta, order):
        self.theta, self.order = theta, order

    def tabulate(self):
        phase = jnp.outer(self.theta, jnp.arange(self.order + 1.0))
        return core.Features(jax.lax.complex(jnp.cos(phase), jnp.sin(phase)))


slow = pytest.mark.slow
KINDS = [
    pytest.param(core.Features(B), outer(B), id="features"),
    pytest.param(core.Moments(M), toeplitz(M), id="moments"),
    pytest.param(core.Features(B.real), outer(B.real), id="real", marks=slow),
    pytest.param(core.Matrices(A), A, id="matrices", marks=slow),
    pytest.param(Diagonal(D), D[:, None] * np.eye(N), id="own", marks=slow),
]


def loglik(c, a, w=W, gram=None):
    c, gram = np.atleast_2d(c), np.eye(N) if gram is None else gram
    values = np.einsum("rk,nkl,rl->n", c.conj(), [*a, gram], c).real
    return w @ np.log(values[:-1] / values[-1])


def by_scipy(a, gram=None, penalty=None):
    """The greatest penalised log-likelihood, and the plain one there."""
    metric = np.eye(N) if gram is None else gram

    def cost(x):
        c = x.view(complex).reshape(N, N)
        size, charge = (
            np.einsum("rk,kl,rl", c.conj(), m, c).real
            for m in (metric, 0 * metric if penalty is None else penalty)
        )
        return charge / size - loglik(c, a, W, gram) / W.sum()

    start = random_c(5, N * N).view(float)
    found = optimize.minimize(cost, start, jac="3-point", options={"gtol": 1e-9})
    return -found.fun * W.sum(), loglik(found.x.view(complex).reshape(N, N), a, W, gram)


@pytest.mark.parametrize(("forms", "a"), KINDS)
def test_the_maximum_against_scipy(forms, a):
    found = core.maximize(forms, W)
    assert found.status == Status.CONVERGED and found.gap < 1e-6
    assert_allclose(found.loglik, by_scipy(a)[0], atol=1e-7)
    assert_allclose(found.loglik, loglik(np.asarray(found.c), a))
    assert len(found.c) == (1 if isinstance(forms, core.Moments) else N)
    weights = np.asarray(found.c) @ np.asarray(found.c).conj().T
    assert_allclose(weights, np.diag(np.sort(weights.diagonal())[::-1]), atol=1e-9)
    assert_allclose(weights.trace(), 1)


@pytest.mark.parametrize(("forms", "a"), KINDS)
def test_loglik_and_gap_of_any_vector(forms, a):
    c = 5 * random_c(6, 2, N)
    assert_allclose(core.loglik(c, forms, W, gram=GRAM), loglik(c, a, W, GRAM))
    values = np.einsum("rk,nkl,rl->n", c.conj(), [*a, GRAM], c).real
    r = np.einsum("n,nkl", W / W.sum() * values[-1] / values[:-1], a)
    bound = W.sum() * np.log(np.linalg.eigvals(np.linalg.solve(GRAM, r)).real.max())
    assert_allclose(core.gap(c, forms, W, gram=GRAM), bound)


@slow
@pytest.mark.parametrize(
    ("gram", "penalty"),
    [(GRAM, None), (None, PENALTY), (None, 2.0 + K), (GRAM, PENALTY)],
    ids=["gram", "penalty", "diagonal", "both"],
)
def test_a_gram_matrix_and_a_penalty(gram, penalty):
    found = core.maximize(core.Features(B), W, gram=gram, penalty=penalty)
    matrix = np.diag(penalty) if np.ndim(penalty) == 1 else penalty
    assert found.status == Status.CONVERGED and found.gap < 1e-6
    assert_allclose(found.loglik, by_scipy(outer(B), gram, matrix)[1], atol=1e-4)
    c, metric = np.asarray(found.c), np.eye(N) if gram is None else gram
    assert_allclose(np.einsum("rk,kl,rl", c.conj(), metric, c), 1)


@slow
def test_one_square_says_when_it_is_not_the_best_sum():
    one, enough = (core.maximize(core.Matrices(A), W, rank=r) for r in (1, "auto"))
    assert one.status == Status.BEST_FOUND and one.c.shape == (1, N)
    assert 1e-3 < enough.loglik - one.loglik <= one.gap


@slow
@pytest.mark.parametrize(
    "second", [np.exp(-1j * np.outer(THETA, K)), B], ids=["one", "more"]
)
def test_an_eager_batch_is_the_traced_one_whatever_squares_it_needs(second):
    forms = core.Features(np.stack([np.exp(1j * np.outer(THETA, K)), second]))
    eager, traced = core.maximize(forms), jax.jit(core.maximize)(forms)
    assert (eager.status == Status.CONVERGED).all() and eager.c.shape == (2, N, N)
    assert_allclose(eager.loglik, traced.loglik)
    assert_allclose(core.loglik(eager.c, forms), traced.loglik)
    assert (abs(eager.c[1, 1]).max() > 0.01) == (second is B)


@slow
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"rank": 1, "method": "scoring"},
        {"method": "newton", "history": True},
        {"init": [1, 0, 0]},
        {"rank": 1, "n_starts": 3, "key": jax.random.key(1)},
    ],
    ids=str,
)
def test_angles_give_the_published_fit_by_any_route(options):
    found = core.maximize(Angles(TURTLES, 2), **options)
    assert found.status == Status.CONVERGED and "CONVERGED" in repr(found)
    assert_allclose(found.loglik - 76 * np.log(TURN), PAPER["turtles"][2], atol=0.005)
    if options.get("history"):
        assert_allclose(found.history.value[found.iterations], found.loglik)


@slow
def test_a_batch_against_single_problems(dtype):
    """Some of these need one square, and the others go on to the whole program."""
    angles = np.exp(1j * np.random.default_rng(0).vonmises(1, 1, (30, ROWS, 1)) * K)
    b = np.concatenate([angles, random_c(7, 3, ROWS, N)]).astype(
        np.result_type(dtype, 1j)
    )
    weights, tolerance = np.stack([W, W[::-1]])[:, None], 300 * np.finfo(dtype).eps
    found = core.maximize(core.Features(b), weights)
    assert found.c.shape == (2, 33, N, N) and found.loglik.dtype == dtype
    assert (found.status == int(Status.CONVERGED)).all()
    mapped = jax.vmap(lambda b: core.maximize(core.Features(b), W).loglik)(b)
    assert_allclose(mapped, found.loglik[0], atol=tolerance * W.sum())
    for k in (0, 32):
        alone = core.maximize(core.Features(b[k]), W[::-1])
        assert_allclose(found.loglik[1, k], alone.loglik, atol=tolerance * W.sum())


@slow
@pytest.mark.parametrize("rank", [1, "auto"])
def test_derivatives_against_finite_differences(rank):
    @jax.jit
    def summary(x):
        b, w, root = x[:ROWS, :N], x[:ROWS, N] ** 2, x[ROWS:, :N]
        found = core.maximize(
            core.Features(jax.lax.complex(b, x[:ROWS, N + 1 :])),
            w,
            gram=root.T @ root,
            penalty=x[ROWS:, N] ** 2,
            rank=rank,
        )
        return found.loglik + (10 * found.c[0, 1].imag if rank == 1 else 0)

    x, direction = np.random.default_rng(0).normal(size=(2, ROWS + N, 2 * N + 1))
    slope = jax.jit(jax.grad(summary))(x)
    assert_allclose(
        (slope * direction).sum(), finite_difference(summary, x, direction), rtol=1e-5
    )


def test_a_row_of_weight_zero_may_hold_anything():
    b, w = np.vstack([B, [[np.nan] * N, [0] * N]]), np.r_[W, 0, 0]
    found, expected = (
        core.maximize(core.Features(b), w),
        core.maximize(core.Features(B), W),
    )
    assert_allclose(found.loglik, expected.loglik)


class Logits(core.Forms):
    """It holds other forms, and is not finite at zero or one, as padding may be."""

    def __init__(self, p, other):
        self.p, self.other = p, other

    def tabulate(self):
        return core.Features(self.other.b * jnp.log(self.p / (1 - self.p))[:, None])


@slow
def test_forms_that_hold_forms_and_cannot_take_padding():
    p = np.linspace(0.6, 0.9, ROWS)
    found = core.loglik(B[0], Logits(p, core.Features(B.real)), W)
    assert_allclose(found, loglik(B[0], outer(B.real * np.log(p / (1 - p))[:, None])))


def changed(array, index, value):
    array = array.copy()
    array[index] = value
    return array


class Conjugated(core.Forms):
    def __init__(self, b):
        self.b = b

    def values(self, c):
        return core.Features(self.b).values(c)

    def combine(self, v):
        return core.Features(self.b).combine(v).conj()


FAULTS = [
    (core.Features(changed(B, 7, 0)), {}, "row 7 of the forms is zero for every c"),
    (core.Features(changed(B, (7, 1), np.inf)), {}, "row 7 .* not finite"),
    (core.Features(np.stack([B, changed(B, 2, 0)])), {}, r"row 2 .* in problem \[1\]"),
    (core.Matrices(changed(A, (3, 0, 1), 9j)), {}, "row 3 .* not Hermitian"),
    (core.Matrices(changed(A, 3, np.diag([1, 1, -1e-6]))), {}, "row 3 .* not positive"),
    (core.Matrices(changed(A, 3, 0)), {}, "row 3 .* zero for every c"),
    (core.Moments(changed(M, 5, [1, 0.9, 0])), {}, "row 5 .* no distribution has"),
    (core.Moments(changed(M, 5, [1j, 0, 0])), {}, "row 5 .* must start with the real"),
    (Diagonal(changed(D, 4, -1)), {}, "row 4 .* not positive semidefinite"),
    (Conjugated(M), {}, "does not agree with its value"),
    (core.Features(B), {"gram": outer(B[:2]).sum(0)}, "gram is singular"),
    (core.Features(B), {"gram": np.triu(GRAM)}, "gram is not Hermitian"),
    (core.Features(B), {"gram": -GRAM}, "gram is not positive"),
]


@slow
@pytest.mark.parametrize(
    ("forms", "options", "message"), FAULTS, ids=[f[2] for f in FAULTS]
)
def test_bad_numbers_are_an_error_or_if_traced_a_status(forms, options, message):
    with pytest.raises(ValueError, match=message):
        core.loglik(np.ones(N), forms, **options)
    options = options | {"rank": 1, "init": np.ones(N), "method": "scoring"}
    found = jax.jit(lambda forms: core.maximize(forms, **options))(forms)
    assert found.status.max() == Status.BAD_DATA and np.isnan(found.loglik.max())


@pytest.mark.slow
def test_maximize_names_a_bad_row_and_a_bad_penalty():
    with pytest.raises(ValueError, match="row 5 of the forms is not positive"):
        core.maximize(core.Moments(changed(M, 5, [1, 2, 0])), W)
    with pytest.raises(ValueError, match="penalty is not positive semidefinite"):
        core.maximize(
            core.Moments(M), W, penalty=[1, 0, -1], init=[1, 0, 0], method="scoring"
        )


class OnlyValues(core.Forms):
    def __init__(self, d, extra=None):
        self.d, self.extra = d, extra

    values = Diagonal.values


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: core.Features([1, 2]), r"b must have shape \(..., n, N\)"),
        (lambda: core.Matrices(np.ones((4, 2, 3))), r"\(..., n, N, N\)"),
        (lambda: core.maximize(B), "forms must be a Forms"),
        (lambda: core.maximize(core.Features(B), W[1:]), "mismatched shapes"),
        (lambda: core.maximize(core.Features(B), -W), r"weights\[0\] .* negative"),
        (lambda: core.maximize(core.Features(B), gram=np.eye(2)), "N = 3"),
        (lambda: core.maximize(core.Features(B), penalty=[1, 2]), "real diagonal"),
        (lambda: core.maximize(core.Features(B), rank=0), "rank must be at least"),
        (lambda: core.maximize(core.Features(B), rank=1, init=B[:2]), "2 vectors"),
        (lambda: core.loglik([1, 2], core.Features(B)), r"c must have shape"),
        (lambda: core.gap([0, 0, 0], core.Features(B)), "c is all zero"),
        (lambda: core.maximize(OnlyValues(D)), "must define the method combine"),
        (lambda: core.maximize(OnlyValues(D, np.eye(2))), "the same rows"),
        (lambda: core.maximize(OnlyValues(D, [1])), "or hashable"),
    ],
)
def test_bad_shapes(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


@slow
@pytest.mark.filterwarnings("ignore::jaxnnts.ConvergenceWarning")
def test_a_badly_conditioned_basis_gives_no_false_certificate(dtype):
    """The powers of x span what Legendre's orthonormal polynomials do."""
    x = np.random.default_rng(0).beta(2, 5, 300)
    k = np.arange(4 if dtype is np.float32 else 9)
    legendre = np.polynomial.legendre.legvander(2 * x - 1, k[-1]) * np.sqrt(2 * k + 1)
    best = core.maximize(core.Features(legendre.astype(dtype)))
    powers = core.Features((x[:, None] ** k).astype(dtype))
    found = core.maximize(powers, gram=1 / (k + k[:, None] + 1))
    assert abs(found.loglik - best.loglik) <= found.gap + best.gap


def test_the_public_likelihood_is_what_a_fit_maximises():
    fit = nnts.fit(TURTLES, 4)
    assert_allclose(nnts.loglik(fit.c, TURTLES), fit.loglik, rtol=1e-14)


def test_one_problem_of_a_batch_can_be_picked():
    found = core.Maximum(
        jnp.ones((2, 1, 3), complex).at[1].set(2), *jnp.eye(4, 2), None
    )
    assert found[1].c.tolist() == [[2, 2, 2]] and found[1].gap == 1
