import ast
import subprocess
import sys
from pathlib import Path

import jaxnnts as nnts

ROOT = Path(nnts.__file__).parent
# Each may import only from those before it.
LAYERS = ["_arrays", "_linalg", "_checks", "optim", "_models", "_fitting", "_inference"]


def test_imports_point_down_the_layers():
    for rank, layer in enumerate(LAYERS):
        allowed = set(LAYERS[: rank + 1]) - ({"optim"} if layer == "_models" else set())
        for path in [*ROOT.glob(f"{layer}/*.py"), *ROOT.glob(f"{layer}.py")]:
            for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
                if isinstance(node, ast.ImportFrom) and node.module.startswith(
                    "jaxnnts"
                ):
                    used = node.module.split(".")[1:2] or [a.name for a in node.names]
                    assert set(used) <= allowed, f"{path.name} imports {used}"


def test_every_public_name_is_documented():
    for module in (nnts, nnts.optim, nnts.datasets, nnts.plot, nnts.numpyro):
        assert all(getattr(module, name).__doc__ for name in module.__all__)


def test_importing_changes_no_configuration_and_loads_no_extra():
    script = """
import sys, jax, optax
before = dict(jax.config.values)
from jaxnnts import *
assert {k: jax.config.values[k] for k in before} == before
assert not {"pandas", "matplotlib", "numpyro"} & set(sys.modules)
"""
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
