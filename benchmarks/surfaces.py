"""`fit_smooth` on the sphere and the torus, beside a kernel, on held-out rows."""

import argparse
import itertools
import warnings
from collections.abc import Iterator
from pathlib import Path

import jax
import numpy as np
from scipy import special, stats
from timing import in_new_process, peak_gigabytes, seconds

import jaxnnts as nnts

TURN, TEST = 2 * np.pi, 2000
DATA = Path(__file__).resolve().parents[2] / "shared/data"  # Not distributed.
KAPPAS = np.geomspace(0.1, 1e5, 31)
Rng = np.random.Generator


def table(name: str) -> np.ndarray:
    return np.loadtxt(DATA / f"{name}.csv", delimiter=",", skiprows=1)


def log_means(exponents: np.ndarray) -> np.ndarray:
    top = exponents.max(1)
    return top + np.log(np.exp(exponents - top[:, None]).mean(1))


def kernel(train: np.ndarray, test: np.ndarray, family: str) -> float:
    """The mean log density of von Mises–Fisher kernels, or of von Mises products.

    Each concentration maximises the leave-one-out likelihood, of up to 2,000 rows.
    """

    def cosines(x: np.ndarray) -> list[np.ndarray]:
        if family == "directions":
            return [x @ train.T - 1]
        return [np.cos(x[:, k, None] - train[:, k]) - 1 for k in (0, 1)]

    def score(each: list[np.ndarray], kappas: tuple[float, ...]) -> float:
        k = np.array(kappas)
        mass = -np.expm1(-2 * k) / k if family == "directions" else special.i0e(k)
        exponents = sum(kappa * c for kappa, c in zip(kappas, each, strict=True))
        return log_means(exponents).mean() - np.log(TURN * mass).sum()

    within = cosines(train[:TEST])
    for part in within:
        np.fill_diagonal(part, -np.inf)
    best = max(((k,) * len(within) for k in KAPPAS), key=lambda k: score(within, k))
    for axis in [0, 1, 0, 1] * (len(within) - 1):
        others = ((*best[:axis], k, *best[axis + 1 :]) for k in KAPPAS)
        best = max(others, key=lambda k: score(within, k))
    return score(cosines(test), best)


def split(rows: np.ndarray, seed: int) -> list[np.ndarray]:
    shuffled = rows[np.random.default_rng(seed).permutation(len(rows))]
    return np.split(shuffled, [int(0.8 * len(rows))])


def earth(name: str, seed: int) -> dict:
    latitude, longitude = table(name).T
    v = nnts.unit_vectors(longitude=longitude, latitude=latitude, period=360)
    (train, test), fits = split(v, seed), []
    warnings.filterwarnings("ignore", "cross-validation ends at its highest order")
    time = seconds(lambda: fits.append(nnts.fit_smooth(train, family="directions")))
    ours, peak = float(fits[0].dist.log_prob(test).mean()), peak_gigabytes()
    other = kernel(train, test, "directions")
    return {
        "kernel": -other,
        "ours": -ours,
        "order": fits[0].order,
        "s": time,
        "GB": peak,
    }


def clusters(rng: Rng, size: int, kappas: list, shares: list) -> np.ndarray:
    means = stats.uniform_direction(3).rvs(len(kappas), random_state=rng)
    counts = rng.multinomial(size, shares)
    parts = zip(means, kappas, counts, strict=True)
    return rng.permutation(
        np.vstack([stats.vonmises_fisher(m, k).rvs(n, rng) for m, k, n in parts])
    )


def simulated(rng: Rng, size: int) -> Iterator[tuple[str, str, np.ndarray]]:
    def band(latitude: np.ndarray) -> np.ndarray:
        return nnts.unit_vectors(longitude=along, latitude=latitude)

    def blobs(spreads: list) -> np.ndarray:
        k = rng.integers(0, len(spreads), size)
        means = rng.uniform(0, TURN, (len(spreads), 2))
        return rng.normal(means[k], np.array(spreads)[k])

    along, noise = rng.uniform(0, TURN, size), rng.normal(size=size)
    yield "directions", "one cluster, κ = 30", clusters(rng, size, [30], [1])
    yield (
        "directions",
        "four clusters",
        clusters(rng, size, [8, 25, 60, 150], [0.25] * 4),
    )
    yield "directions", "a girdle", band(0.2 * noise)
    yield "directions", "a winding ridge", band(0.5 * np.sin(3 * along) + 0.07 * noise)
    yield "torus", "three clusters", blobs([[0.25, 0.25], [0.3, 0.5], [0.6, 0.6]])
    yield "torus", "narrow in one angle", blobs([[0.15, 0.9], [0.15, 0.9]])
    yield "torus", "a slanting ridge", np.c_[along, along + 0.4 * noise]


def measured() -> Iterator[tuple[str, str, np.ndarray]]:
    if DATA.exists():
        longitude, colatitude = table("remanence").T
        v = nnts.unit_vectors(longitude=longitude, latitude=TURN / 4 - colatitude)
        yield "directions", "remanence", v
        yield "torus", "proteins", table("proteins")
        for a, b in itertools.combinations(range(3), 2):
            yield (
                "torus",
                f"wind, stations {a + 1} and {b + 1}",
                table("wind3")[:, [a, b]],
            )


def compare(family: str, name: str, splits: list[list[np.ndarray]]) -> float:
    train, test = map(np.stack, zip(*splits, strict=True))
    period = {"period": TURN} if family == "torus" else {}
    fits = nnts.fit_smooth(train, family=family, **period)
    ours = float(fits.dist.log_prob(test.swapaxes(0, 1)).mean())
    other = np.mean([kernel(*pair, family) for pair in splits])
    cells = f"{train.shape[1]:,} | {-other:.3f} | {-ours:.3f} | {ours - other:+.3f}"
    print(f"| {family} | {name} | {cells} |", flush=True)
    return ours - other


def scale(family: str, size: int) -> dict:
    rows = next(
        x
        for kind, name, x in simulated(np.random.default_rng(0), size)
        if kind == family and "clusters" in name
    )
    options = {"family": family} | ({"period": TURN} if family == "torus" else {})
    first, again = (seconds(lambda: nnts.fit_smooth(rows, **options)) for _ in range(2))
    return {"first, s": first, "second, s": again, "GB": peak_gigabytes()}


def main() -> None:
    parts = ["kernel", "earth", "scale"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts, action="append")
    parts = parser.parse_args().only or parts
    jax.config.update("jax_enable_x64", True)

    if "kernel" in parts:
        print(
            "| space | data | n | kernel | `fit_smooth` | lead |\n"
            + "|---|---|--:|--:|--:|--:|"
        )
        rng, leads = np.random.default_rng(21), []
        for n, samples in (100, 20), (1000, 3):
            draws = [list(simulated(rng, n + TEST)) for _ in range(samples)]
            for same in zip(*draws, strict=True):
                splits = [np.split(rows, [n]) for *_, rows in same]
                leads.append(compare(*same[0][:2], splits))
        for family, name, rows in measured():
            seeds = range(20 if len(rows) < 1000 else 3)
            leads.append(compare(family, name, [split(rows, seed) for seed in seeds]))
        print(f"\nLead: mean {np.mean(leads):.3f}, least {min(leads):.3f}\n")
    if "earth" in parts and DATA.exists():
        for name, seed in itertools.product(["floods", "fires"], range(3)):
            found = in_new_process(earth, name, seed)
            print(name, seed, *(f"{k} {v:.4g};" for k, v in found.items()), flush=True)
    if "scale" in parts:
        for family, size in itertools.product(
            ["directions", "torus"], [10**4, 10**5, 10**6]
        ):
            found = in_new_process(scale, family, size)
            print(
                family,
                f"{size:,}",
                *(f"{k} {v:.3g};" for k, v in found.items()),
                flush=True,
            )


if __name__ == "__main__":
    main()
