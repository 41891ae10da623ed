"""What an entropy bonus and a KL term add to a training step, and how right they are.

Everything is in float32. A step is the gradient of a loss in the outputs of a head.
"""

import functools

import jax
import numpy as np
from timing import seconds

import jaxnnts as nnts

BATCH, ROUNDS = 256, 30
HEAD = nnts.Head(32)


def outputs(seed: int, scale: float, size: int = HEAD.size) -> jax.Array:
    return scale * jax.random.normal(jax.random.key(seed), (BATCH, size))


def plain(head: nnts.Head, new: jax.Array, old: jax.Array, x: jax.Array) -> jax.Array:
    return -head(new).log_prob(x).mean()


def with_terms(
    head: nnts.Head, new: jax.Array, old: jax.Array, x: jax.Array
) -> jax.Array:
    dist = head(new)
    terms = dist.kl_divergence(head(old)) - 0.01 * dist.entropy()
    return (terms - dist.log_prob(x)).mean()


def step_times(head: nnts.Head, scale: float, near: bool, rounds: int) -> np.ndarray:
    """Median milliseconds of the plain step and the full one, which alternate."""
    new, old = outputs(0, scale, head.size), outputs(1, scale, head.size)
    old = new + 0.05 / scale * old if near else old
    x = head(old).sample(jax.random.key(2))
    steps = [jax.jit(jax.grad(functools.partial(f, head))) for f in (plain, with_terms)]
    calls = [functools.partial(step, new, old, x) for step in steps]
    times = [[seconds(call) for call in calls] for _ in range(rounds + 1)]
    return 1e3 * np.median(times[1:], 0)


def mean_log(c: np.ndarray, d: np.ndarray) -> float:
    """``E log|d|²`` under the density of ``c``, in float64, from the roots of ``d``."""
    c, d = (v.astype(complex) / np.linalg.norm(v.astype(complex)) for v in (c, d))
    d = np.trim_zeros(np.where(abs(d) > 1e-14, d, 0))
    roots, k = np.roots(d[::-1]), np.arange(1, len(c))
    moments = np.correlate(c, c, "full")[len(c) :]
    mirrored = roots / np.maximum(abs(roots), 1) ** 2
    waves = (mirrored[:, None] ** k / k).sum(0) @ moments
    level = np.log(abs(d[-1])) + np.log(np.maximum(abs(roots), 1)).sum()
    return 2 * (level - waves.real)


def errors(f: nnts.NNTS, g: nnts.NNTS) -> list[float]:
    """The worst of the entropy and of the divergence; NaN if any row is."""
    pairs = list(zip(np.asarray(f.c), np.asarray(g.c), strict=True))
    own = np.array([mean_log(c, c) for c, _ in pairs])
    cross = np.array([mean_log(c, d) for c, d in pairs])
    found = np.asarray(f.entropy(), float), np.asarray(f.kl_divergence(g), float)
    exact = np.log(2 * np.pi) - own, own - cross
    return [abs(a - b).max() for a, b in zip(found, exact, strict=True)]


def awkward(seed: int) -> dict[str, nnts.NNTS]:
    """Batches of order 32, at the coefficients that training visits."""
    rng = np.random.default_rng(seed)
    c = rng.normal(size=(BATCH, 32)) + 1j * rng.normal(size=(BATCH, 32))
    zeros = np.exp(2j * np.pi * rng.random(BATCH))
    touching = [np.convolve(row, [z, -1]) for row, z in zip(c, zeros, strict=True)]
    scales = 0, 0.03, 0.5, 2, 20
    return {f"outputs of scale {s}": HEAD(outputs(seed, s)) for s in scales} | {
        "touching zero": nnts.NNTS(touching),
        "a last coefficient of zero": nnts.NNTS(np.pad(c, [(0, 0), (0, 1)])),
        "off the sphere": jax.tree.map(lambda c: 3 * c, HEAD(outputs(seed, 1))),
    }


def main() -> None:
    print("| head | scale | 0.05 apart | plain step, ms | full step, ms | ratio |")
    print("|---|--:|---|--:|--:|--:|")
    torus, directions = nnts.Head((12, 12)), nnts.DirectionsHead(12)
    for name, head, scale, near, rounds in [
        ("Head(32)", HEAD, 0.5, False, ROUNDS),
        ("Head(32)", HEAD, 2, False, ROUNDS),
        ("Head((12, 12))", torus, 0.5, True, ROUNDS),
        ("Head((12, 12))", torus, 2, False, 1),
        ("DirectionsHead(12)", directions, 0.5, True, ROUNDS),
        ("DirectionsHead(12)", directions, 2, False, 1),
    ]:
        a, b = step_times(head, scale, near, rounds)
        row = f"| `{name}` | {scale} | {'yes' if near else 'no'} | {a:.2f} | {b:.1f} |"
        print(f"{row} {b / a:.1f} |", flush=True)
    print("\n| densities | error of the entropy | of the divergence |\n|---|--:|--:|")
    for (name, f), g in zip(awkward(0).items(), awkward(1).values(), strict=True):
        print(f"| {name} | " + " | ".join(f"{e:.0e}" for e in errors(f, g)) + " |")


if __name__ == "__main__":
    main()
