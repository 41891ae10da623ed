"""The size of each test under its null, and the coverage of intervals and bands."""

import argparse
import warnings

import jax
import numpy as np

import jaxnnts as nnts

ALPHA, N = 0.05, 100
UNIFORM, SYMMETRIC, SKEWED = [1], [1, 0.4, 0.2], [1, 0.5, 0.3j]


def row(title: str, events: np.ndarray, nominal: float) -> None:
    error = np.sqrt(nominal * (1 - nominal) / len(events))
    print(
        f"| {title} | {np.mean(events):.3f} | {nominal} ± {2 * error:.3f} |", flush=True
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=1000)
    trials = parser.parse_args().trials
    jax.config.update("jax_enable_x64", True)
    warnings.filterwarnings("ignore", ".*do(es)? not hold")  # The table shows how far.
    warnings.filterwarnings("ignore", ".*cannot be as narrow")  # A few, by chance.
    keys = iter(jax.random.split(jax.random.key(0), 100))

    def draw(c: list, *shape: int) -> np.ndarray:
        return np.asarray(nnts.NNTS(c).sample(next(keys), shape))

    def size(
        title: str, test, *data, chi2: bool = True, resamples: int = 39, **keywords
    ) -> None:
        # With 39 resamples, p ≤ 0.05 is an event of probability 2/40.
        result = test(*data, n_resamples=resamples, key=next(keys), **keywords)
        row(title, result.pvalue <= ALPHA, ALPHA)
        if chi2:
            result = test(*data, calibration="chi2", **keywords)
            row(f"{title}, χ²", result.pvalue <= ALPHA, ALPHA)

    edges = nnts.month_edges()

    def tabulate(theta: np.ndarray) -> np.ndarray:
        return np.array([np.histogram(one, edges)[0] for one in theta])

    print(
        "| test under its null, or interval | rate | nominal ± 2 s.e. |\n|---|--:|--:|"
    )
    # All the trials share one simulated null here, so it must be long.
    size("uniformity", nnts.uniformity_test, draw(UNIFORM, trials, N), resamples=19_999)
    counts = tabulate(draw(UNIFORM, trials, N))
    size("uniformity of counts", nnts.uniformity_test_grouped, counts, edges)
    size("homogeneity", nnts.homogeneity_test, *draw(SKEWED, 2, trials, N))
    size("symmetry, known axis", nnts.symmetry_test, draw(SYMMETRIC, trials, N), axis=0)
    size("symmetry, any axis", nnts.symmetry_test, draw(SYMMETRIC, trials, N))
    pairs = draw(SKEWED, trials // 2, N, 2)
    size("independence", nnts.independence_test, pairs, (1, 1), chi2=False)
    theta = draw(SKEWED, trials, N)
    fit = nnts.fit(theta, 2)
    size("goodness of fit", nnts.goodness_of_fit, fit, theta, chi2=False)
    counts = tabulate(draw(SKEWED, trials, 5 * N))
    size(
        "goodness of fit of counts",
        nnts.goodness_of_fit,
        nnts.fit_grouped(counts, edges, 2),
        counts,
    )
    pairs = np.asarray(
        nnts.TorusNNTS([[1, 0.3], [0, 0.4]]).sample(next(keys), (trials // 5, N))
    )
    joint = nnts.fit_torus(pairs, (1, 1), rank=1, n_starts=8)
    size(
        "goodness of fit on the torus",
        nnts.goodness_of_fit,
        joint,
        pairs,
        chi2=False,
        resamples=19,
    )

    def term_pvalue(key: jax.Array, kind: str) -> float:
        """The density follows the first covariate, and not the second."""
        rng = np.random.default_rng(jax.random.key_data(key).tolist())
        first, noise = rng.uniform(-1, 1, (2, N))
        second = {
            "independent": noise > 0,
            "correlated": first + noise > 0,
            "a square": first**2,
        }
        x = np.stack([np.ones(N), first, second[kind]], 1)
        dist = nnts.NNTS(x[:, :2] @ [[1, 0.3], [0, 0.3j]])
        theta = np.asarray(dist.sample(jax.random.fold_in(key, 1)))
        fit = nnts.regress(theta, x, order=1)
        return nnts.term_test(fit, (theta, x), 2, n_resamples=19, key=key).pvalue

    for kind in ("independent", "correlated", "a square"):
        each = jax.random.split(jax.random.key(1), trials // 2)
        pvalues = np.array([term_pvalue(key, kind) for key in each])
        row(f"a term, {kind}", pvalues <= ALPHA, ALPHA)

    truth, x = nnts.NNTS(SKEWED), np.linspace(0, 2 * np.pi, 36, endpoint=False)
    f, length = np.asarray(truth.prob(x)), float(truth.resultant_length())
    for n in (N, 5 * N):
        theta = draw(SKEWED, trials // 2, n)
        fit = nnts.fit(theta, 2)
        boot = nnts.bootstrap(fit, theta, n_resamples=399, key=next(keys))
        low, high = boot.band(x)
        row(f"pointwise band, n = {n}", ((low <= f) & (f <= high)).mean(1), 1 - ALPHA)
        low, high = boot.band(x, simultaneous=True)
        row(f"simultaneous band, n = {n}", ((low <= f) & (f <= high)).all(1), 1 - ALPHA)
        low, high = boot.interval(nnts.NNTS.resultant_length)
        row(f"interval for R, n = {n}", (low <= length) & (length <= high), 1 - ALPHA)
    errors = nnts.standard_errors(fit, theta, nnts.NNTS.resultant_length)
    covered = abs(errors.estimate - length) <= 1.96 * errors.standard_error
    row(f"R ± 1.96 standard errors, n = {n}", np.asarray(covered), 1 - ALPHA)

    for points, told in [(24, False), (24, True), (8, False), (8, True)]:
        step = 2 * np.pi / points
        given = {"resolution": step} if told else {}
        title = f"{points} points{', `resolution`' * told}"
        flat, first, second, even = (
            np.round(draw(c, trials // 2, N) / step) * step
            for c in (UNIFORM, SKEWED, SKEWED, SYMMETRIC)
        )
        fit = nnts.fit(first, 2, **given)
        many = 39 if told else 19_999  # Exact angles share one simulated null.
        size(
            f"{title}: uniformity",
            nnts.uniformity_test,
            flat,
            chi2=False,
            resamples=many,
            **given,
        )
        size(
            f"{title}: homogeneity",
            nnts.homogeneity_test,
            first,
            second,
            chi2=False,
            **given,
        )
        size(
            f"{title}: symmetry", nnts.symmetry_test, even, axis=0, chi2=False, **given
        )
        size(f"{title}: goodness of fit", nnts.goodness_of_fit, fit, first, chi2=False)
        if told:
            boot = nnts.bootstrap(fit, first, n_resamples=399, key=next(keys))
            low, high = boot.band(x, simultaneous=True)
            row(
                f"{title}: simultaneous band",
                ((low <= f) & (f <= high)).all(1),
                1 - ALPHA,
            )


if __name__ == "__main__":
    main()
