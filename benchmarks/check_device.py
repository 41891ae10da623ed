"""Check the library's results on JAX's default device, and time it there.

Each case runs in float32 and in float64, and is compared with values from NumPy. The
output is a Markdown table, and the exit status is 1 if any case fails.
"""

import argparse
import sys
import time
import traceback
from collections.abc import Callable, Sequence
from typing import NamedTuple

import by_numpy
import jax
import jax.numpy as jnp
import numpy as np
from by_numpy import TURN, density, harmonics, shortfall, waves

import jaxnnts as nnts

# A product at a GPU's reduced precision is wrong by about 1e-3, which must not pass.
TOLERANCES = {"float32": 1e-4, "float64": 1e-7}
CHECKED = 200  # Rows of a large batch, spread over all of it.


class Case(NamedTuple):
    """Some work, and the largest error of its result, by default held to TOLERANCES."""

    title: str
    run: Callable[[], object]
    error: Callable[..., float]
    tolerance: float | None = None


def angles(*shape: int) -> jax.Array:
    """On the device, in the precision that is set."""
    return jnp.asarray(np.random.default_rng(0).vonmises(1, 0.7, shape) % TURN)


def directions(n: int) -> jax.Array:
    v = np.random.default_rng(0).normal([0, 0.5, 1], size=(n, 3))
    return jnp.asarray(v / np.linalg.norm(v, axis=1, keepdims=True))


def coefficients(*shape: int) -> np.ndarray:
    return np.random.default_rng(1).normal(size=(*shape, 2)) @ [1, 1j]


def some_of(count: int) -> np.ndarray:
    return np.unique(np.linspace(0, count - 1, CHECKED).astype(int))


def worst(*errors: np.ndarray) -> float:
    """It is NaN if any of them is."""
    return float(np.max([np.max(np.abs(error)) for error in errors]))


def error_of_fit(fit: nnts.Fit, table: np.ndarray) -> float:
    """Of the mean log-likelihood: from that of ``c``, and from the global maximum."""
    c = fit.c.reshape(*fit.batch_shape, -1, table.shape[-1])
    each, n = density(table, c), table.shape[-2]
    bound = shortfall(table, 1 / (n * each))
    return worst(np.log(each).mean(-1) - fit.loglik / n, bound, ~fit.converged)


def batch(size: int) -> Case:
    x, rows = angles(100 * size, 200), some_of(100 * size)
    return Case(
        f"`fit`, {len(x):,} sets of 200 angles, order 4",
        lambda: nnts.fit(x, 4),
        lambda fit: error_of_fit(fit[rows], waves(np.asarray(x)[rows], 4)),
    )


def jitted(size: int) -> Case:
    x, f = angles(100 * size, 200), jax.jit(lambda x: nnts.fit(x, 4))
    return batch(size)._replace(title="the same under `jit`", run=lambda: f(x))


def long(size: int) -> Case:
    x = angles(10_000 * size)
    return Case(
        f"`fit`, {len(x):,} angles, order 8",
        lambda: nnts.fit(x, 8),
        lambda fit: error_of_fit(fit, waves(x, 8)),
    )


def grouped(size: int) -> Case:
    edges = np.linspace(0, TURN, 13)
    counts = np.random.default_rng(0).poisson(30 + 20 * np.cos(edges[1:]), (size, 12))
    nodes, weights = np.polynomial.legendre.leggauss(12)
    points = edges[:-1, None] + (nodes + 1) * TURN / 24
    table = (waves(points, 3) * np.sqrt(weights * TURN / 24)[:, None]).reshape(-1, 4)

    def error(fit: nnts.Fit) -> float:
        cells = density(table, fit.c[:, None]).reshape(size, 12, -1).sum(-1)
        shares = counts / counts.sum(1, keepdims=True)
        bound = shortfall(table, (shares / cells).repeat(12, 1))
        return worst((shares * np.log(cells)).sum(1) - fit.loglik / fit.n, bound)

    return Case(
        f"`fit_grouped`, {size:,} tables, order 3",
        lambda: nnts.fit_grouped(jnp.asarray(counts), edges, 3),
        error,
    )


def torus(size: int) -> Case:
    x = angles(100 * size, 2)
    first, second = (waves(column, 2) for column in np.asarray(x).T)
    table = (first[:, :, None] * second[:, None]).reshape(len(x), -1)
    return Case(
        f"`fit_torus`, {len(x):,} pairs, order (2, 2), a sum of squares",
        lambda: nnts.fit_torus(x, (2, 2), rank="auto"),
        lambda fit: error_of_fit(fit, table),
    )


def sphere(size: int) -> Case:
    v = directions(100 * size)
    return Case(
        f"`fit_directions`, {len(v):,} points, order 3",
        lambda: nnts.fit_directions(v, 3),
        lambda fit: error_of_fit(fit, harmonics(v, 3)),
    )


def smooth(size: int) -> Case:
    x, spectrum = angles(100 * size), by_numpy.taper(32) / (1 + abs(np.r_[-16:17]) / 4)

    def error(fit: nnts.Fit) -> float:
        """It is the plain fit of damped waves."""
        table, c = waves(x, 32), np.asarray(fit.c, complex)
        mean, damped = np.log(density(table, c[None])).mean(), table * spectrum**0.5
        each = density(damped, c[None] / spectrum**0.5)
        bound = shortfall(damped, 1 / (len(x) * each))
        return worst(mean - fit.loglik / len(x), bound, ~fit.converged)

    return Case(
        f"`fit_smooth`, {len(x):,} angles, order 32",
        lambda: nnts.fit_smooth(x, penalty=1 / 16, order=32),
        error,
    )


def smooth_sphere(size: int) -> Case:
    """Its objective has no short form, so only the log-likelihood is checked."""
    v = directions(50 * size)

    def error(fit: nnts.Fit) -> float:
        mean = np.log(density(harmonics(v, 48), fit.c)).mean()
        return worst(mean - fit.loglik / len(v), ~fit.converged)

    return Case(
        f"`fit_smooth`, {len(v):,} directions, order 48",
        lambda: nnts.fit_smooth(v, family="directions", penalty=0.01, order=48),
        error,
    )


def selection(size: int) -> Case:
    x, pairs = angles(size, 200), list(np.ndindex(size, 7))

    def error(found: nnts.Selection) -> float:
        bic = 2 * np.arange(7) * np.log(200) - 2 * found.loglik
        each = [error_of_fit(found.fits[i, m], waves(x[i], m)) for i, m in pairs]
        return worst(*each, found.order - bic.argmin(1))

    return Case(
        f"`select`, {size:,} sets, to order 6", lambda: nnts.select(x, 6), error
    )


def regression(size: int) -> Case:
    x = angles(20 * size)
    rows = np.column_stack([np.ones(len(x)), np.linspace(-1, 1, len(x))])

    def run() -> tuple:
        fit = nnts.regress(x, rows, 2)
        return fit, fit.predict(rows).log_prob(x)

    def error(found: tuple) -> float:
        fit, predicted = found
        c = np.einsum("np,rpk->nrk", rows @ fit.transform.T, fit.c)
        each = np.log(density(waves(x, 2)[:, None], c))[:, 0]
        return worst(
            each.mean() - fit.loglik / len(x), np.exp(each) - np.exp(predicted)
        )

    return Case(f"`regress` and `predict`, {len(x):,} rows, order 2", run, error)


def first_cosine(dist: nnts.NNTS) -> jax.Array:
    return dist.moment(1).real


def gradient(size: int) -> Case:
    x = angles(10 * size, 400)
    f = jax.jit(jax.grad(lambda x: first_cosine(nnts.fit(x, 2).dist).sum()))

    def error(found: np.ndarray) -> float:
        data, step, errors = np.asarray(x, float), np.cos(np.arange(400)), []
        for row in some_of(len(x)):
            up, down = (
                by_numpy.fourier_fit(data[row] + h * step, 2)[0][0]
                for h in (1e-5, -1e-5)
            )
            errors.append(found[row] @ step - (up - down) / 2e-5)
        return worst(np.array(errors))

    return Case(f"`grad` through {len(x):,} fits, order 2", lambda: f(x), error)


def errors(size: int) -> Case:
    x, rows = angles(10 * size, 400), some_of(10 * size)

    def error(found: nnts.StandardErrors) -> float:
        variances = [by_numpy.fourier_fit(r, 2)[1][0, 0] for r in np.asarray(x)[rows]]
        return worst(found.standard_error[rows] - np.sqrt(variances))

    return Case(
        f"`fit` and `standard_errors`, {len(x):,} sets",
        lambda: nnts.standard_errors(nnts.fit(x, 2), x, first_cosine),
        error,
    )


def bootstrap(size: int) -> Case:
    x, grid = angles(400), np.linspace(0, TURN, 50)

    def run() -> tuple:
        boot = nnts.bootstrap(nnts.fit(x, 2), x, n_resamples=10 * size - 1)
        return boot.resamples, boot.band(grid, 0.5)

    def error(found: tuple) -> float:
        resamples, band = found
        each = density(waves(grid, 2), resamples.c[:, None])
        ends = np.quantile(each, [0.25, 0.75], 0, method="weibull")
        return worst(ends - band, ~resamples.converged)

    return Case(f"`bootstrap` and `band`, {10 * size - 1:,} resamples", run, error)


def circle_methods(size: int) -> Case:
    c, x = coefficients(9), angles(1000 * size)
    dist, rows = nnts.NNTS(c), some_of(len(x))

    def error(found: tuple) -> float:
        at, (prob, cdf, quantile) = np.asarray(x)[rows], (a[rows] for a in found)
        return worst(
            prob - density(waves(at, 8), c[None]),
            cdf - by_numpy.cdf(c, at),
            by_numpy.cdf(c, quantile) - at / 7,
        )

    return Case(
        f"`prob`, `cdf` and `quantile`, {len(x):,} points",
        lambda: (dist.prob(x), dist.cdf(x), dist.quantile(x / 7)),
        error,
    )


def draws(size: int) -> Case:
    c, n, grid = coefficients(9), 10_000 * size, np.linspace(0, TURN, 200)
    return Case(
        f"`sample`, {n:,} draws",
        lambda: nnts.NNTS(c).sample(jax.random.key(0), n),
        lambda x: worst(np.sort(x).searchsorted(grid) / n - by_numpy.cdf(c, grid)),
        2.5 / n**0.5,  # Right draws fail this Kolmogorov test once in 100,000 times.
    )


def entropy(size: int) -> Case:
    c, grid = coefficients(size, 17), np.arange(2**14) * TURN / 2**14
    each = density(waves(grid, 16), c[:, None])
    return Case(
        f"`entropy`, {size:,} densities of order 16",
        lambda: nnts.NNTS(c).entropy(),
        lambda found: worst(found + TURN * (each * np.log(each)).mean(1)),
        1e-3,  # What its documentation promises.
    )


def rotation(size: int) -> Case:
    c, v, rows = coefficients(2, 41**2), directions(1000 * size), some_of(1000 * size)
    matrix = np.array([[2, -1, 2], [2, 2, -1], [-1, 2, 2]]) / 3
    expected = density(harmonics(np.asarray(v)[rows] @ matrix, 40), c)
    return Case(
        f"`Directions.rotate` and `prob`, {len(v):,} points, order 40",
        lambda: nnts.Directions(c).rotate(matrix).prob(v),
        lambda found: worst(found[rows] - expected),
    )


CASES = {
    f.__name__: f
    for f in (
        *(batch, jitted, long, grouped, torus, sphere, smooth, smooth_sphere),
        *(selection, regression, gradient, errors, bootstrap),
        *(circle_methods, draws, entropy, rotation),
    )
}


def checked(name: str, size: int, precision: str) -> tuple[list[str], bool]:
    """The cells of a case's row, and whether it passed."""
    try:
        case, seconds = CASES[name](size), []
        for _ in range(4):
            start = time.perf_counter()
            result = jax.block_until_ready(case.run())
            seconds.append(time.perf_counter() - start)
        error = case.error(jax.device_get(result))
    except Exception as failure:  # The other cases still tell something.
        traceback.print_exc()
        return [name, precision, *[""] * 4, f"FAILED: {type(failure).__name__}"], False
    tolerance = case.tolerance or TOLERANCES[precision]
    times = f"{seconds[0]:.2f}", f"{np.median(seconds[1:]):.4f}"
    passed = error <= tolerance
    verdict = f"{error:.0e}", f"{tolerance:.0e}", "ok" if passed else "FAILED"
    return [case.title, precision, *times, *verdict], passed


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--small", action="store_true", help="a fiftieth of the data")
    options = parser.parse_args(arguments)

    (device,) = jnp.zeros(()).devices()
    where = f"{device.device_kind} ({device.platform})"
    if device.platform == "cpu":
        where = "a CPU. JAX is using no GPU, so this run says nothing about one"
    print(f"jaxnnts {nnts.__version__} and JAX {jax.__version__}, on {where}.\n")
    print("| work | precision | first call, s | warm call, s | error | allowed | |")
    print("|---|---|--:|--:|--:|--:|---|")
    outcomes = []
    for precision in TOLERANCES:
        for name in options.only:
            jax.clear_caches()  # So that each first call compiles all that it needs.
            with jax.enable_x64(precision == "float64"):
                cells, passed = checked(name, 2 if options.small else 100, precision)
            print(f"| {' | '.join(cells)} |", flush=True)
            outcomes.append(passed)
    print(f"\n{sum(outcomes)} of {len(outcomes)} checks passed, on {where}.")
    return int(not all(outcomes))


if __name__ == "__main__":
    jax.config.update("jax_enable_compilation_cache", False)
    sys.exit(main())
