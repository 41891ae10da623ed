import json
import os
from pathlib import Path

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import TURTLES, forged, too_low

import jaxnnts as nnts

VERSION_1 = Path(__file__).with_name("saved") / "version-1.json"
PAIRS = np.stack([TURTLES, np.arange(76) % 7 / 3], 1)
# The contract test saves every model. These have the arrays that a model need not.
FITS = {
    "history": lambda: nnts.fit(
        TURTLES.astype(np.float32), 2, history=True, max_iter=20
    ),
    "selected": lambda: nnts.select([TURTLES, TURTLES[::3]], 4).best.with_labels(
        ["=é", "007"]
    ),
    "torus": lambda: nnts.fit_torus(PAIRS, (1, 1), rank=1, period=(7, 3), n_starts=9),
    "squares": lambda: nnts.select(PAIRS, (1, 2), family="sphere", rank="auto").best,
}


@too_low
@pytest.mark.parametrize(
    "name", [pytest.param(k, marks=[pytest.mark.slow] * (k == "squares")) for k in FITS]
)
def test_a_fit_is_read_back_exactly(name, tmp_path):
    fit, path = FITS[name](), tmp_path / "fit.json"
    nnts.save(path, fit)
    json.loads(path.read_text(), parse_constant=pytest.fail)  # Strict JSON.
    loaded = nnts.load(path)
    assert jax.tree.structure(loaded) == jax.tree.structure(fit)
    for a, b in zip(jax.tree.leaves(loaded), jax.tree.leaves(fit), strict=True):
        np.testing.assert_array_equal(a, b, strict=True)


@pytest.mark.parametrize("x64", [True, False])
def test_version_1_opens(x64):
    with jax.enable_x64(x64):
        fits = nnts.load(VERSION_1)
        assert fits.labels == ("female", "male") and fits.order.tolist() == [2, 5]
        assert_allclose(fits.loglik, [-40683.129921, -107384.243227], atol=1e-6, rtol=0)
        men = fits["male"]
        value = nnts.loglik_grouped(
            men.c, nnts.datasets.suicides()["male"], men.edges, period=365
        )
        assert_allclose([value, men.dist.cdf(365)], [men.loglik, 1], rtol=1e-6)


def test_version_3_opens():
    fit = nnts.load(VERSION_1.with_name("version-3-smooth-intervals.json"))
    expected = np.log(fit.dist.arc_prob(TURTLES - 0.1, TURTLES + 0.1)).sum()
    assert_allclose([fit.loglik, fit.penalty], [expected, 1])


@pytest.mark.parametrize("name", ["2-smooth", "4-smooth-exposure"])
def test_an_earlier_smooth_fit_is_kept_whole_but_not_resampled(name, tmp_path):
    path = VERSION_1.with_name(f"version-{name}.json")
    nnts.save(tmp_path / "again.json", nnts.load(path))
    fit, stored = nnts.load(tmp_path / "again.json"), json.loads(path.read_text())
    arrays = stored["fit"]["arrays"]
    assert np.asarray(fit.c).view(float).tolist() == arrays["c"]["data"]
    for field in ("loglik", "gap", "penalty", "status", "n"):
        assert [getattr(fit, field)] == arrays[field]["data"]
    assert fit.family == "smooth"
    with pytest.raises(ValueError, match=r"earlier release.*fit it again"):
        nnts.bootstrap(fit, TURTLES)


def test_version_5_opens_and_can_be_resampled():
    fit = nnts.load(VERSION_1.with_name("version-5-smooth.json"))
    again = nnts.fit_smooth(TURTLES, order=fit.order, penalty=fit.penalty)
    assert_allclose(fit.c, again.c, atol=1e-9)
    assert nnts.bootstrap(fit, TURTLES, n_resamples=3).resamples.converged.all()


@pytest.mark.parametrize("kind", ["axes", "smooth-directions", "smooth-torus"])
def test_version_3_opens_in_space_and_on_the_torus(kind):
    fit = nnts.load(VERSION_1.with_name(f"version-3-{kind}.json"))
    v = nnts.unit_vectors(longitude=PAIRS[:, 0], latitude=PAIRS[:, 1] - 1)
    assert_allclose(
        fit.dist.log_prob(PAIRS if "torus" in kind else v).sum(), fit.loglik
    )


def test_version_4_opens_with_its_exposure():
    fit = nnts.load(VERSION_1.with_name("version-4-exposure.json"))
    assert_allclose(fit.exposure.end - fit.exposure.points, [2 * np.pi, 2])
    grid = (np.arange(2000) + 0.5) / 2000
    events = sum(fit.rate(end * grid).mean() * end for end in (2 * np.pi, 2))
    assert_allclose(events, TURTLES.size, rtol=1e-6)


def test_version_2_opens():
    fit = nnts.load(VERSION_1.with_name("version-2.json"))
    assert (fit.family, fit.resolution, fit.period) == ("rounded", 1, 360)
    degrees = np.degrees(TURTLES)
    expected = np.log(fit.dist.arc_prob(degrees - 0.5, degrees + 0.5)).sum()
    assert_allclose(fit.loglik, expected)


@pytest.mark.parametrize(
    ("version", "kind"),
    [(2, "smooth"), (2, "squares"), (2, "regression"), (3, "regression")],
)
def test_every_kind_opens(version, kind):
    fit = nnts.load(VERSION_1.with_name(f"version-{version}-{kind}.json"))
    rows = {"site": np.resize(["a", "b"], 76), "t": PAIRS[:, 1]}
    dist = fit.predict(rows) if kind == "regression" else fit.dist
    found = dist.log_prob(PAIRS if kind == "squares" else TURTLES).sum()
    assert_allclose(found, fit.loglik)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda text: text[:200], "damaged"),
        (lambda text: "", "damaged"),
        (lambda text: "[1]", "not a saved jaxnnts fit"),
        (lambda text: text.replace("-40683.", "-40684."), "checksum"),
        (lambda text: text.replace('"sha256"', '"other"'), "'sha256' is missing"),
        (lambda text: text.replace('"version": 1', '"version": 99'), "upgrade jaxnnts"),
    ],
)
def test_damage_is_named(spoil, message, tmp_path):
    (path := tmp_path / "fit.json").write_text(spoil(VERSION_1.read_text()))
    with pytest.raises(ValueError, match=message):
        nnts.load(path)


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    (path := tmp_path / "fit.json").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"No space.*fit\.json"):
        nnts.save(path, nnts.load(VERSION_1))
    assert os.listdir(tmp_path) == ["fit.json"] and path.read_text() == "old"


def change(name, **parts):
    return lambda fit: fit["arrays"][name].update(parts)


def drop(name):
    return lambda fit: fit["arrays"].update({name: None})


def first_of(name, value):
    return lambda fit: fit["arrays"][name]["data"].__setitem__(0, value)


@pytest.mark.parametrize(
    ("kind", "edit", "message"),
    [
        ("2", change("n", dtype="U999999999"), "n has the wrong type"),
        ("2", change("c", dtype="object"), "c has the wrong type"),
        ("2", change("loglik", shape=[10**12]), "wrong type or shape"),
        ("1", change("edges", shape=[2, 10**12]), "edges does not hold as many"),
        ("1", change("edges", shape=[2, -1]), "edges has the wrong type or shape"),
        ("2", first_of("n", [1] * 9), "n holds something"),
        ("2", first_of("status", 0.5), "status holds something"),
        ("2", first_of("status", 99), "status is unknown"),
        ("2", first_of("c", 3.0), "c is not of unit norm"),
        ("2", first_of("c", "nan"), "c is not of unit norm"),
        ("1", first_of("orders", 99), "orders do not lie"),
        ("1", drop("edges"), "edges"),
        ("1", lambda fit: fit.update(labels="ab"), "labels"),
        ("2", lambda fit: fit.update(order=[10**9]), "above the limit"),
        ("2", lambda fit: fit.update(history={"value": 1}), "damaged"),
        ("2-smooth", drop("penalty"), "penalty"),
        ("2-squares", lambda fit: fit.update(room=10**9), "above the limit"),
        ("2-regression", drop("transform"), "transform"),
        ("2-regression", change("transform", shape=[1, 25]), "transform"),
        ("2-regression", first_of("transform", "nan"), "transform"),
        ("2-regression", lambda fit: fit["design"].update(terms=[]), "its design"),
        ("2-regression", lambda fit: fit["design"].update(state="[]"), "its design"),
    ],
)
def test_a_fit_that_is_not_whole_is_refused(kind, edit, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        nnts.load(forged(tmp_path, kind, edit))
