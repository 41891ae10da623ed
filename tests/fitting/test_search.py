import numpy as np
import oracles
import pytest
from numpy.testing import assert_allclose
from oracles import TURTLES, unidentified

import jaxnnts as nnts


@pytest.mark.parametrize(
    ("family", "name"),
    [
        ("torus", "proteins"),
        ("torus", "nests"),
        ("torus", "wind3"),
        ("sphere", "remanence"),
        ("sphere", "cosmic_rays"),
    ],
)
@unidentified
@pytest.mark.filterwarnings("ignore:the density peaks")  # Remanence does, at a pole.
@pytest.mark.slow
def test_best_known_values_with_default_arguments(family, name):
    data = oracles.shared_data(name)
    for case in oracles.reference()[family]:
        if case["data"] == name:
            fit = getattr(nnts, f"fit_{family}")(data, case["order"])
            assert fit.converged and fit.loglik > case["best_known"] - 1e-5
            assert_allclose(fit.dist.log_prob(data).sum(), fit.loglik)
            searched = np.isfinite(fit.start_logliks).sum()
            if fit.status == nnts.Status.CONVERGED:
                assert fit.gap < 1e-5 and searched < 64
            else:
                assert "BEST_FOUND" in repr(fit) and searched == 64


@pytest.mark.slow
def test_a_step_and_its_name_take_the_same_route():
    named, given = (
        nnts.fit(TURTLES, 4, method=m) for m in ("newton", nnts.optim.newton())
    )
    assert named.iterations == given.iterations and (named.c == given.c).all()
