"""Large fits, each as a first call, beside L-BFGS-B on the same likelihood."""

import time

import numpy as np
from scipy.optimize import minimize
from timing import in_new_process, peak_gigabytes

import jaxnnts as nnts
from jaxnnts._cli.demo import von_mises_mixtures

ORDER, GAP, PATIENCE = 8, 1e-2, 300


def clusters(n: int) -> np.ndarray:
    """Pairs of angles in three clusters, as in a Ramachandran plot."""
    rng = np.random.default_rng(0)
    k = rng.choice(3, n, p=[0.5, 0.4, 0.1])
    centres = np.array([[-1.1, -0.75], [-2.1, 2.3], [1.05, 0.7]])
    spreads = np.array([0.2, 0.5, 0.3])[k, None]
    return (centres[k] + spreads * rng.normal(size=(n, 2))) % (2 * np.pi)


def ours(n: int, rank: int | str | None) -> dict:
    x = von_mises_mixtures(1, n)[0] if rank is None else clusters(n)
    start = time.perf_counter()
    fit = (
        nnts.fit(x, 1024)
        if rank is None
        else nnts.fit_torus(x, (ORDER,) * 2, rank=rank)
    )
    found = {"loglik": float(fit.loglik), "gap": float(fit.gap)}
    return found | {"seconds": time.perf_counter() - start, "peak": peak_gigabytes()}


def lbfgsb(n: int, rank: int) -> dict:
    """From one random start, until the gap is small or patience ends.

    The squares are split into real ones, which is the quickest form in NumPy.
    """
    x, start = clusters(n), time.perf_counter()
    k = np.indices((ORDER + 1,) * 2).reshape(2, -1) - ORDER / 2
    waves, calls = 2**0.5 * np.sin(x @ k + np.pi / 4), iter(range(1, 10**9))

    def forms(flat: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        p = waves @ flat.reshape(-1, 2 * rank)
        return p, np.einsum("nr,nr->n", p, p)

    def fun(flat: np.ndarray) -> tuple[float, np.ndarray]:
        (p, q), size = forms(flat), flat @ flat
        slope = 2 * flat / size - 2 / n * (waves.T @ (p / q[:, None])).ravel()
        return np.log(size) - np.log(q).mean(), slope

    def gap(flat: np.ndarray) -> float:
        scaled = waves * np.sqrt(flat @ flat / forms(flat)[1])[:, None]
        return n * np.log(np.linalg.eigvalsh(scaled.T @ scaled / n)[-1])

    def stop(flat: np.ndarray) -> None:
        late = time.perf_counter() - start > PATIENCE
        if next(calls) % 50 == 0 and (late or gap(flat) <= GAP):
            raise StopIteration

    first = np.random.default_rng(0).normal(size=k.shape[1] * 2 * rank)
    options = {"ftol": 0, "gtol": 1e-10, "maxiter": 10**6, "maxfun": 10**6}
    found = minimize(
        fun,
        first / np.linalg.norm(first),
        jac=True,
        method="L-BFGS-B",
        options=options,
        callback=stop,
    )
    return {
        "loglik": -n * (found.fun + 2 * np.log(2 * np.pi)),
        "gap": gap(found.x),
        "seconds": time.perf_counter() - start,
        "peak": peak_gigabytes(),
    }


def main() -> None:
    print("| work | seconds | GB | log-likelihood | gap |\n|---|--:|--:|--:|--:|")
    for title, *call in [
        ('20,000 pairs, `rank="auto"`', ours, 20_000, "auto"),
        ("L-BFGS-B on as many squares, 13", lbfgsb, 20_000, 13),
        ("20,000 pairs, `rank=1`, 64 starts", ours, 20_000, 1),
        ("L-BFGS-B on one square, one start", lbfgsb, 20_000, 1),
        ('200,000 pairs, `rank="auto"`', ours, 200_000, "auto"),
        ("200,000 pairs, `rank=1`, 64 starts", ours, 200_000, 1),
        ("the circle: 6,500 angles, order 1024", ours, 6500, None),
    ]:
        row = "{seconds:.1f} | {peak:.1f} | {loglik:,.2f} | {gap:.0e}"
        print(f"| {title} | {row.format(**in_new_process(*call))} |", flush=True)


if __name__ == "__main__":
    main()
