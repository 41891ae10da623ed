"""Independent answers, in plain NumPy, and the reference data where it is present."""

import contextlib
import hashlib
import json
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxnnts as nnts
from jaxnnts._devices import Device
from jaxnnts._likelihood.sample import Sample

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


def sample_of(basis, x, weights, orders, **fields):
    """A clean data set in radians, as the solver sees it."""
    x, weights, period = (
        jnp.asarray(x),
        jnp.asarray(weights),
        jnp.full(len(orders), TURN),
    )
    return Sample(x, weights, orders, period, basis, Device.current(), **fields)


def density(c, theta):
    c = np.asarray(c)
    p = np.polyval(c[::-1], np.exp(1j * np.asarray(theta)))
    return abs(p) ** 2 / (TURN * np.vdot(c, c).real)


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
