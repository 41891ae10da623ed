"""Names that every docstring example may use."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxnnts as nnts


@pytest.fixture(autouse=True)
def _example_names(doctest_namespace):
    doctest_namespace.update(jax=jax, jnp=jnp, np=np, nnts=nnts)
    doctest_namespace.update(core=nnts.core, optim=nnts.optim)
