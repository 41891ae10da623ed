"""Independent answers, in plain NumPy, and the reference data where it is present."""

import contextlib
import functools
import hashlib
import json
import math
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special

import jaxnnts as nnts
from jaxnnts._cli.demo import von_mises_mixtures as von_mises_mixtures
from jaxnnts._models.sample import Sample

TURN = 2 * np.pi
SHARED = Path(__file__).parents[2] / "shared"
TURTLES = nnts.datasets.turtles()
GRID = np.arange(4096) * TURN / 4096

# The paper's tables. It misprints the turtles at order 1, as its own AIC shows.
# fmt: off
PAPER = {
    "turtles": [-139.68, -126.33, -107.97, -107.94, -103.96, -103.33, -102.72, -102.49,
                -100.88, -100.50, -100.27],
    "female": [-40698.76, -40690.54, -40683.13, -40680.95, -40680.69, -40676.68,
               -40673.26],
    "male": [-107403.60, -107395.54, -107394.61, -107393.90, -107392.45, -107384.24,
             -107382.17],
}
# fmt: on

unidentified = pytest.mark.filterwarnings("ignore:order .* has .* parameters")
too_low = pytest.mark.filterwarnings("ignore:.*(ends at its top order|be as narrow)")


def shared(name):
    if not (SHARED / name).exists():
        pytest.skip(f"../shared/{name} is not distributed with the project")
    return SHARED / name


def reference():
    return json.loads(shared("reference.json").read_text())


def shared_data(name):
    """A reference data set: radians, or counts."""
    path = shared(f"data/{name}.csv")
    header, values = (
        path.read_text().split()[0],
        np.loadtxt(path, delimiter=",", skiprows=1),
    )
    return values * (
        TURN / 360 if "deg" in header else TURN if "fraction" in header else 1
    )


def shared_columns(name, *columns):
    path = shared(f"data/{name}.csv")
    return np.genfromtxt(path, delimiter=",", skip_header=1, usecols=columns).T


def forged(folder, version, edit):
    """A copy of a saved fit after ``edit``, with a checksum to match."""
    saved = Path(__file__).with_name("saved") / f"version-{version}.json"
    document = json.loads(saved.read_text())
    edit(document["fit"])
    text = json.dumps(document["fit"], sort_keys=True, separators=(",", ":"))
    document["sha256"] = hashlib.sha256(text.encode()).hexdigest()
    (folder / "fit.json").write_text(json.dumps(document))
    return folder / "fit.json"


def random_c(seed, *shape):
    rng = np.random.default_rng(seed)
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def sample_of(basis, x, weights, orders, rank=1, **extras):
    """A clean data set in radians, as a density sees it."""
    arrays = map(jnp.asarray, (x, weights, orders, np.full(len(orders), TURN)))
    return Sample(*arrays, extras, basis, (), rank)


def density(c, theta):
    c = np.asarray(c)
    p = np.polyval(c[::-1], np.exp(1j * np.asarray(theta)))
    return abs(p) ** 2 / (TURN * np.vdot(c, c).real)


def real_harmonics(v, order):
    """``(..., N)``, of mean square one, from SciPy's associated Legendre functions."""
    v, columns = np.asarray(v, float), []
    for degree in range(order + 1):
        for m in range(-degree, degree + 1):
            k, around = abs(m), np.arctan2(v[..., 1], v[..., 0])
            ratio = math.factorial(degree - k) / math.factorial(degree + k)
            size = (-1) ** k * np.sqrt((2 * degree + 1) * ratio * (2 if m else 1))
            wave = np.sin(k * around) if m < 0 else np.cos(k * around)
            columns.append(size * special.lpmv(k, degree, v[..., 2]) * wave)
    return np.stack(columns, -1)


def random_directions(seed, *shape):
    v = np.random.default_rng(seed).normal(size=(*shape, 3))
    return v / np.linalg.norm(v, axis=-1, keepdims=True)


def sphere_rule(size):
    """Unit vectors, and areas that integrate polynomials of degree below ``size``."""
    (z, w), around = (
        np.polynomial.legendre.leggauss(size),
        np.arange(size) * TURN / size,
    )
    v = nnts.unit_vectors(longitude=around, latitude=np.arcsin(z)[:, None])
    return v.reshape(-1, 3), np.repeat(w * TURN / size, size)


def kernel_spectrum(order, penalty, on_sphere):
    """Of a smooth fit, for each function; see docs/mathematics.md."""
    if on_sphere:
        legendre, half = np.polynomial.legendre, order[0] // 2
        values = legendre.legvander(np.cos(2.405 / (half + 1.5)), half)[0]
        series = legendre.Legendre((2 * np.arange(half + 1) + 1) * values) ** 2
        degree = np.repeat(np.arange(order[0] + 1), 2 * np.arange(order[0] + 1) + 1)
        taper = series.coef[degree] / (2 * degree + 1)
        squared = degree * (degree + 1)
    else:
        sines = [np.sin(np.pi * np.arange(1, m // 2 + 2) / (m // 2 + 2)) for m in order]
        taper = functools.reduce(np.kron, [np.correlate(s, s, "full") for s in sines])
        k = np.indices(np.add(order, 1)).reshape(len(order), -1).T - np.divide(order, 2)
        squared = (k**2).sum(1)
    return taper / taper.max() / (1 + np.sqrt(penalty * squared))


def gap(c, theta):
    e = np.exp(1j * np.outer(theta, np.arange(len(c))))
    e /= abs(e @ np.asarray(c))[:, None]
    return len(theta) * np.log(np.linalg.eigvalsh(e.conj().T @ e / len(theta))[-1])


def finite_difference(f, x, direction, h=1e-5):
    return (np.asarray(f(x + h * direction)) - np.asarray(f(x - h * direction))) / (
        2 * h
    )


@contextlib.contextmanager
def compilations():
    events = []

    def record(event, seconds, **_):
        events.extend([event] * event.endswith("backend_compile_duration"))

    jax.monitoring.register_event_duration_secs_listener(record)
    try:
        yield events
    finally:
        jax.monitoring.unregister_event_duration_listener(record)
