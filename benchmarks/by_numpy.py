"""What check_device.py compares with: NumPy in float64, and nothing of the library.

A *table* ``(..., n, N)`` holds the values of a basis at some points, and ``c`` is
``(..., squares, N)``.
"""

import numpy as np

TURN = 2 * np.pi


def waves(theta: np.ndarray, order: int) -> np.ndarray:
    """The table of the circle, orthonormal in radians."""
    angles = np.asarray(theta, float)[..., None] * np.arange(order + 1)
    return np.exp(1j * angles) / np.sqrt(TURN)


def harmonics(v: np.ndarray, order: int) -> np.ndarray:
    """The table of real spherical harmonics, orthonormal in steradians."""
    x, y, z = np.asarray(v, float).T / np.linalg.norm(np.asarray(v, float), axis=-1)
    table, first = np.zeros((len(z), (order + 1) ** 2)), np.ones(len(z), complex)
    for m in range(order + 1):
        if m:
            first = (
                first * (x + 1j * y) * np.sqrt((2 * m + 1) / (2 * m) * (1 + (m == 1)))
            )
        before, now, last = 0, first, np.inf
        for degree in range(m, order + 1):
            table[:, degree**2 + degree - m] = now.imag
            table[:, degree**2 + degree + m] = now.real
            factor = np.sqrt((4 * (degree + 1) ** 2 - 1) / ((degree + 1) ** 2 - m**2))
            before, now, last = now, factor * (z * now - before / last), factor
    return table / np.sqrt(2 * TURN)


def density(table: np.ndarray, c: np.ndarray) -> np.ndarray:
    c = np.asarray(c, complex)
    mass = (abs(c) ** 2).sum((-1, -2))[..., None]
    return (abs(table @ c.swapaxes(-1, -2)) ** 2).sum(-1) / mass


def shortfall(table: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """A bound on how far the mean log-likelihood is from its maximum.

    Each row of the table has one of the ``shares``: its weight over its likelihood.
    """
    gradient = (table.conj() * shares[..., None]).swapaxes(-1, -2) @ table
    return np.linalg.eigvalsh(gradient)[..., -1] - 1


def taper(order: int) -> np.ndarray:
    """That of a smooth fit of one angle, for each coefficient."""
    sine = np.sin(np.pi * np.arange(1, order // 2 + 2) / (order // 2 + 2))
    return np.correlate(sine, sine, "full") / (sine @ sine)


def fourier_fit(theta: np.ndarray, order: int) -> tuple[np.ndarray, np.ndarray]:
    """The fit of a density that stays above zero, by Newton's method.

    It gives the moments ``E cos kθ`` and then ``E sin kθ``, and their covariance.
    """
    moments = waves(theta, order)[:, 1:] * np.sqrt(TURN)
    table, found = 2 * np.hstack([moments.real, moments.imag]), np.zeros(2 * order)
    for _ in range(40):
        scores = table / (1 + table @ found)[:, None]
        covariance = np.linalg.inv(scores.T @ scores)
        step = covariance @ scores.sum(0)
        found += step / (1 + np.linalg.norm(scores @ step))  # Damped, to stay above 0.
    return found, covariance


def cdf(c: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Of one square ``c (N,)``, by Gauss's rule from zero to each ``x``."""
    nodes, weights = np.polynomial.legendre.leggauss(8 * len(c))
    half = np.asarray(x, float)[:, None] / 2
    return density(waves(half * (nodes + 1), len(c) - 1), c[None]) * half @ weights
