"""Other optimizers on the same likelihoods, each written to be as fast as it can be."""

from collections.abc import Callable

import numpy as np
import pymanopt
from scipy.optimize import minimize


class Angles:
    """``−mean log|Ec|²`` and its derivatives."""

    def __init__(self, theta: np.ndarray, order: int) -> None:
        self.e = np.exp(1j * np.outer(theta, np.arange(order + 1)))
        self.n = len(theta)

    def start(self) -> np.ndarray:
        return self.e.mean(0).conj()

    def value(self, c: np.ndarray) -> float:
        p = self.e @ c
        return -np.log(p.real**2 + p.imag**2).mean()

    def value_and_gradient(self, c: np.ndarray) -> tuple[float, np.ndarray]:
        p = self.e @ c
        gradient = ((1 / p) @ self.e).conj() * (-2 / self.n)
        return -np.log(p.real**2 + p.imag**2).mean(), gradient

    def hessian_times(self, c: np.ndarray, v: np.ndarray) -> np.ndarray:
        return (((self.e @ v) / (self.e @ c) ** 2) @ self.e).conj() * (2 / self.n)

    def r(self, c: np.ndarray) -> np.ndarray:
        scaled = self.e / abs(self.e @ c)[:, None]
        return scaled.conj().T @ scaled / self.n


def arc_matrices(edges: np.ndarray, order: int) -> np.ndarray:
    """Each arc's ``A``, ``(Q, N, N)``. Tables share them, so they are not timed."""
    k = np.arange(order + 1)
    lag = (k[None, :] - k[:, None])[None]
    width = np.diff(edges)[:, None, None]
    middle = edges[:-1, None, None] + width / 2
    share = width / (2 * np.pi)
    return share * np.sinc(lag * share) * np.exp(1j * lag * middle)


class Counts:
    """``−Σ w log(cᴴAc)`` and its derivatives."""

    def __init__(self, counts: np.ndarray, matrices: np.ndarray) -> None:
        self.a, self.n = matrices, counts.sum()
        self.w = counts / self.n

    def start(self) -> np.ndarray:
        return (self.w / self.a[:, 0, 0].real) @ self.a[:, :, 0]

    def value(self, c: np.ndarray) -> float:
        return -self.w @ np.log(((self.a @ c) @ c.conj()).real)

    def value_and_gradient(self, c: np.ndarray) -> tuple[float, np.ndarray]:
        ac = self.a @ c
        q = (ac @ c.conj()).real
        return -self.w @ np.log(q), (-2 * self.w / q) @ ac

    def hessian_times(self, c: np.ndarray, v: np.ndarray) -> np.ndarray:
        ac = self.a @ c
        q, dq = (ac @ c.conj()).real, 2 * (ac @ v.conj()).real
        return (2 * self.w * dq / q**2) @ ac - (2 * self.w / q) @ (self.a @ v)

    def r(self, c: np.ndarray) -> np.ndarray:
        return np.tensordot(self.w / ((self.a @ c) @ c.conj()).real, self.a, 1)


Cost = Angles | Counts


def gap(cost: Cost, c: np.ndarray) -> float:
    """The certificate, computed apart from the library."""
    r = cost.r(c / np.linalg.norm(c))
    return cost.n * max(np.log(np.linalg.eigvalsh(r)[-1]), 0)


def _start(cost: Cost) -> np.ndarray:
    c = cost.start()
    return c / np.linalg.norm(c)


def lbfgsb(cost: Cost) -> tuple[np.ndarray, int]:
    """The baseline."""

    def fun(x: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = cost.value_and_gradient(x.view(complex))
        size = x @ x
        return np.log(size) + value, 2 / size * x + gradient.view(float)

    options = {"ftol": 0, "gtol": 1e-9}
    found = minimize(
        fun, _start(cost).view(float), jac=True, method="L-BFGS-B", options=options
    )
    return found.x.view(complex), found.nit


def slsqp(cost: Cost) -> tuple[np.ndarray, int]:
    def fun(x: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = cost.value_and_gradient(x.view(complex))
        return value, gradient.view(float)

    found = minimize(
        fun,
        _start(cost).view(float),
        jac=True,
        method="SLSQP",
        constraints={"type": "eq", "fun": lambda x: x @ x - 1, "jac": lambda x: 2 * x},
        options={"ftol": 1e-12, "maxiter": 1000},
    )
    return found.x.view(complex), found.nit


def nelder_mead(cost: Cost) -> tuple[np.ndarray, int]:
    found = minimize(
        lambda x: np.log(x @ x) + cost.value(x.view(complex)),
        _start(cost).view(float),
        method="Nelder-Mead",
        options={"xatol": 1e-8, "fatol": 1e-12, "maxiter": 20_000, "adaptive": True},
    )
    return found.x.view(complex), found.nit


def trust_regions(cost: Cost) -> tuple[np.ndarray, int]:
    start = _start(cost)[:, None]
    manifold = pymanopt.manifolds.ComplexGrassmann(len(start), 1)
    wrap = pymanopt.function.numpy(manifold)
    problem = pymanopt.Problem(
        manifold,
        wrap(lambda c: cost.value(c[:, 0])),
        euclidean_gradient=wrap(lambda c: cost.value_and_gradient(c[:, 0])[1][:, None]),
        euclidean_hessian=wrap(
            lambda c, v: cost.hessian_times(c[:, 0], v[:, 0])[:, None]
        ),
    )
    optimizer = pymanopt.optimizers.TrustRegions(verbosity=0, min_gradient_norm=1e-9)
    found = optimizer.run(problem, initial_point=start)
    return found.point[:, 0], found.iterations


BASELINE = "SciPy L-BFGS-B"
PEERS: dict[str, Callable[[Cost], tuple[np.ndarray, int]]] = {
    BASELINE: lbfgsb,
    "SciPy SLSQP": slsqp,
    "SciPy Nelder-Mead": nelder_mead,
    "Pymanopt trust regions": trust_regions,
}
