import ast
import graphlib
import subprocess
import sys
from pathlib import Path

import jaxnnts as nnts

ROOT = Path(nnts.__file__).parent
# Each room may import only from those before it.
ROOMS = [
    "_base", "_batch", "optim", "_series", "core", "_kernel", "_distributions",
    "_bases", "_smoother", "_inputs", "_models", "_advice", "_fitting", "_inference",
]  # fmt: skip
SOURCES = {
    path.relative_to(ROOT).with_suffix("").parts: ast.parse(path.read_bytes())
    for path in ROOT.rglob("*.py")
}


def imported(tree):
    """The modules of the package that a file imports, as tuples of names."""
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom) and str(node.module).startswith("jaxnnts"):
            module = tuple(node.module.split(".")[1:])
            for name in node.names:
                yield (
                    (*module, name.name) if (*module, name.name) in SOURCES else module
                )


def test_imports_point_down_the_rooms_and_form_no_cycle():
    graph = {module: set(imported(tree)) for module, tree in SOURCES.items()}
    for (room, *_), used in graph.items():
        if room in ROOMS:
            assert {m[0] for m in used} <= set(ROOMS[: ROOMS.index(room) + 1]), room
    graphlib.TopologicalSorter(graph).prepare()


def test_every_public_name_is_documented():
    for module in (nnts, nnts.core, nnts.optim, nnts.datasets, nnts.plot, nnts.numpyro):
        assert all(getattr(module, name).__doc__ for name in module.__all__)


def test_the_api_page_lists_every_public_name():
    page = (ROOT.parent / "docs" / "api.md").read_text(encoding="utf-8").split()
    names = [
        f"jaxnnts.{name}" for name in nnts.__all__ if name not in ("core", "optim")
    ]
    names += [
        f"{m.__name__}.{name}" for m in (nnts.core, nnts.optim) for name in m.__all__
    ]
    assert [name for name in names if name not in page] == []


def test_importing_changes_no_configuration_and_loads_no_extra():
    script = """
import sys, jax, optax
before = dict(jax.config.values)
from jaxnnts import *
assert {k: jax.config.values[k] for k in before} == before
assert not {"pandas", "matplotlib", "numpyro"} & set(sys.modules)
"""
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


def test_the_core_loads_nothing_of_models_distributions_inputs_or_inference():
    script = """
import sys
from jaxnnts.core import *
rooms = {name.split(".")[1] for name in sys.modules if name.startswith("jaxnnts.")}
above = {"_distributions", "_bases", "_inputs", "_models", "_fitting", "_inference"}
assert "core" in rooms and not rooms & above, rooms
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_a_first_use_inside_jit_is_traced_once():
    script = """
import jax
import jaxnnts as nnts
traces = []
f = jax.jit(lambda c: traces.append(nnts.NNTS(c).order))
f(jax.numpy.ones(2)), f(jax.numpy.ones(2))
assert traces == [1], traces
"""
    subprocess.run([sys.executable, "-c", script], check=True)
