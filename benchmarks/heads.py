"""`Head` beside a mixture of von Mises densities and `from_real`, in a network."""

import argparse
import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from timing import seconds

import jaxnnts as nnts

POINTS, WIDTH, STEPS, BATCH = 8000, 48, 2500, 96
Rng = np.random.Generator


def branches(kappa: float, rng: Rng, x: np.ndarray) -> np.ndarray:
    side = np.where(rng.random(len(x)) < 1 / (1 + np.exp(-2 * x[:, 1])), 1, -1)
    return rng.vonmises(np.pi + x[:, 0] + side * (0.9 + 0.7 * x[:, 0]), kappa)


def skewed(rng: Rng, x: np.ndarray) -> np.ndarray:
    return 2 * x[:, 0] + rng.gamma(1.5, 0.5 + 0.3 * x[:, 1])


def flat_topped(rng: Rng, x: np.ndarray) -> np.ndarray:
    return 2 * x[:, 0] + (1.3 + 0.6 * x[:, 1]) * rng.uniform(-1, 1, len(x))


def seven_modes(rng: Rng, x: np.ndarray) -> np.ndarray:
    means = 0.4 * x[:, 0] + rng.integers(0, 7, len(x)) * 2 * np.pi / 7
    return rng.vonmises(means, 45 + 20 * x[:, 1])


def two_clusters(rng: Rng, x: np.ndarray) -> np.ndarray:
    first = branches(10, rng, x)
    return np.stack([first, rng.vonmises(np.where(first > 0, 1, -2) + x[:, 1], 6)], 1)


def ridge(rng: Rng, x: np.ndarray) -> np.ndarray:
    first = rng.vonmises(2 * x[:, 0], 0.7)
    return np.stack([first, rng.vonmises(first + 2 * x[:, 1], 10)], 1)


# Each task, with the order for it.
TASKS = {
    "two branches, κ = 10": (functools.partial(branches, 10), 16),
    "two branches, κ = 200": (functools.partial(branches, 200), 64),
    "skewed": (skewed, 32),
    "flat-topped": (flat_topped, 32),
    "seven modes": (seven_modes, 32),
    "torus, two clusters": (two_clusters, (12, 12)),
    "torus, a ridge": (ridge, (12, 12)),
}


class Output(NamedTuple):
    size: int
    log_prob: Callable[[jax.Array, jax.Array], jax.Array]


def head(order: int | tuple) -> Output:
    layer = nnts.Head(order)
    return Output(layer.size, lambda y, theta: layer(y).log_prob(theta))


def from_real(order: int) -> Output:
    return Output(2 * order, lambda y, theta: nnts.NNTS.from_real(y).log_prob(theta))


def mixture(order: int | tuple) -> Output:
    """Of four; on the torus, each is a product of von Mises densities."""
    d = np.size(order)

    def log_prob(y: jax.Array, theta: jax.Array) -> jax.Array:
        logits, rest = y[:, :4], y[:, 4:].reshape(-1, 3, 4, d)
        mean, kappa = jnp.arctan2(rest[:, 0], rest[:, 1]), jnp.exp(rest[:, 2])
        each = kappa * (jnp.cos(theta.reshape(-1, 1, d) - mean) - 1)
        each -= jnp.log(2 * np.pi * jax.scipy.special.i0e(kappa))
        return jax.nn.logsumexp(each.sum(-1) + jax.nn.log_softmax(logits), -1)

    return Output(4 + 12 * d, log_prob)


@functools.partial(jax.jit, static_argnums=0)
def train(output: Output, key: jax.Array, data: tuple, test: tuple) -> jax.Array:
    """The held-out log-likelihood of two tanh layers, after Adam."""
    shapes = [(2, WIDTH), (WIDTH, WIDTH), (WIDTH, output.size)]
    key, *keys = jax.random.split(key, 4)
    layers = [
        (jax.random.normal(k, shape) / shape[0] ** 0.5, jnp.zeros(shape[1]))
        for k, shape in zip(keys, shapes, strict=True)
    ]

    def loss(layers: list, x: jax.Array, theta: jax.Array) -> jax.Array:
        for w, b in layers[:-1]:
            x = jnp.tanh(x @ w + b)
        return -output.log_prob(x @ layers[-1][0] + layers[-1][1], theta).mean()

    tx = optax.adam(optax.cosine_decay_schedule(5e-3, STEPS))

    def step(carry: tuple, rows: jax.Array) -> tuple:
        layers, state = carry
        updates, state = tx.update(
            jax.grad(loss)(layers, *(a[rows] for a in data)), state
        )
        return (optax.apply_updates(layers, updates), state), None

    rows = jax.random.randint(key, (STEPS, BATCH), 0, POINTS)
    (layers, _), _ = jax.lax.scan(step, (layers, tx.init(layers)), rows)
    return -loss(layers, *test)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    seeds = [jax.random.key(seed) for seed in range(parser.parse_args().seeds)]
    print("| task | order | `Head` | mixture of four | `from_real` | ms a step |")
    print("|---|---|--:|--:|--:|--:|")
    for title, (simulate, order) in TASKS.items():
        rng = np.random.default_rng(0)
        data, test = ((x, simulate(rng, x)) for x in rng.uniform(-1, 1, (2, POINTS, 2)))
        cells, times = [], []
        for kind in (head, mixture, from_real)[: 4 - np.size(order)]:
            run = functools.partial(train, kind(order), data=data, test=test)
            scores = [float(run(key)) for key in seeds]
            cells.append(f"{min(scores):.3f} to {max(scores):.3f}")
            times.append(
                f"{seconds(functools.partial(run, seeds[0])) / STEPS * 1e3:.2f}"
            )
        cells += [""] * (3 - len(cells))
        print(
            f"| {title} | {order} | {' | '.join(cells)} | {', '.join(times)} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
