"""The command line, from a file to what it prints and writes."""

import csv
import functools
import inspect
import io
import json
import math
import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxnnts as nnts
from jaxnnts._cli import arguments, demo, exposure, figure, main
from jaxnnts._cli import fit as fit_command

SHARED = Path(__file__).parents[2] / "shared"
TURTLES = np.degrees(nnts.datasets.turtles()).round()
LOGLIKS = [-139.678657, -126.327718, -107.970102, -107.937447, -103.961094]
DEGREES = ("--units", "degrees")


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Fits a file of the given lines, and returns the exit code and both streams."""
    monkeypatch.chdir(tmp_path)

    def run(lines, *flags):
        Path("data.csv").write_text("\n".join(map(str, lines)), encoding="utf-8")
        return main(["fit", "data.csv", *flags]), *capsys.readouterr()

    return run


@pytest.fixture
def answer(run):
    def answer(lines, *flags):
        code, out, err = run(lines, *flags, "--json")
        assert code == 0, err
        return json.loads(out, parse_constant=pytest.fail)

    return answer


def grouped(groups):
    return ["g,x", *(f"{name},{x}" for name, xs in groups.items() for x in xs)]


@pytest.mark.slow
def test_demo(monkeypatch, capsys):
    monkeypatch.setattr(demo, "DATA_SETS", 64)
    monkeypatch.setattr(demo, "ANGLES", 76)  # A shape that later tests compile anyway.
    for extra in ("pandas", "matplotlib"):
        monkeypatch.setitem(sys.modules, extra, None)
    assert main(["demo"]) == 0
    out = capsys.readouterr().out
    assert "BIC chooses order 2, AIC order 4" in out
    assert re.findall(r"level 0.01 chooses order (\d)", out) == ["2", "5"]
    assert "64 of 64" in out
    assert float(re.search(r"largest gap +([^,]+)", out)[1]) < 1e-6


@pytest.mark.parametrize(
    ("units", "period"),
    [("degrees", 360), ("radians", math.tau), ("hours", 24), ("turns", 1)],
)
def test_likelihoods_are_per_radian_and_angles_in_the_unit(answer, units, period):
    result = answer(TURTLES * period / 360, "--units", units)
    assert (result["n"], result["order"], result["period"]) == (76, 2, period)
    assert_allclose([row["loglik"] for row in result["table"][:5]], LOGLIKS, atol=1e-5)
    assert_allclose([result["aic"], result["bic"]], [223.94, 233.26], atol=0.005)
    # These are from a grid over the density that SciPy's BFGS fits.
    assert_allclose(
        np.array(result["modes"]) * 360 / period, [65.48, 246.84], atol=0.01
    )
    assert result["mean_direction"] * 360 / period == pytest.approx(64.08, abs=0.01)
    assert result["converged"] and result["gap"] < 1e-6


def test_float64_is_local(answer):
    with jax.enable_x64(False):
        assert answer(TURTLES, *DEGREES)["loglik"] == pytest.approx(
            LOGLIKS[2], abs=1e-6
        )
        assert jax.numpy.zeros(1).dtype == np.float32


def test_text(run):
    codes = ("--missing", "-9999", "--missing", "-1e30")
    code, out, err = run([*TURTLES, "", -9999, "-1e30"], *DEGREES, *codes)
    assert code == 0
    assert "n = 76; left out 1 empty and 2 missing" in out
    assert re.search(r"2 +-107.97 +223.94 +233.26 +\*", out)
    assert re.search(r"modes +6\d\.\d°.*mean direction +6\d\.\d°.*gap", out, re.S)
    assert "note: Left out 2 missing cells: rows 78, 79." in err


@pytest.mark.parametrize(
    ("flags", "order", "tried"),
    [("--criterion aic", 4, 11), ("--order 3", 3, 1), ("--max-order 1", 1, 2)],
)
def test_choice_of_order(answer, flags, order, tried):
    result = answer(TURTLES, *DEGREES, *flags.split())
    assert (result["order"], len(result["table"])) == (order, tried)
    assert result["loglik"] == pytest.approx(LOGLIKS[order], abs=1e-5)


def test_axial(answer):
    result = answer(TURTLES / 2 + np.arange(76) % 2 * 180, *DEGREES, "--axial")
    assert result["period"] == 180
    assert result["loglik"] == pytest.approx(LOGLIKS[2] + 76 * math.log(2), abs=1e-5)


def test_groups_are_fitted_as_if_alone(run):
    groups = {"all": TURTLES, "none": ["NA"], "007": [10], "few": TURTLES[::9]}
    code, out, err = run(grouped(groups), *DEGREES, "--by=g", "--json", "--save=f.json")
    results = json.loads(out)
    assert code == 0
    assert [(r["group"], r["n"], len(r["table"])) for r in results] == [
        ("all", 76, 11),
        ("none", 0, 0),
        ("007", 1, 1),
        ("few", 9, 3),
    ]
    assert results[0]["loglik"] == pytest.approx(LOGLIKS[2], abs=1e-5)
    assert results[1]["order"] is None and "no data" in results[1]["error"]
    assert results[2]["mean_direction"] is None
    assert "Group 'none': not fitted" in err and "in '007' to try" in err
    assert "identified" not in err and "%" not in err

    saved = nnts.load("f.json")
    assert saved.labels == ("all", "007", "few")
    assert (saved["all"].order, saved.period) == (2, 360)


@pytest.mark.parametrize("flags", [(), ("--order", "2")])
def test_save(run, flags):
    assert run(TURTLES, *DEGREES, *flags, "--save", "fit.json")[0] == 0
    fit = nnts.load("fit.json")
    assert fit.c.shape == (3,)
    assert_allclose(fit.loglik, LOGLIKS[2] - 76 * math.log(360 / math.tau), atol=1e-5)


def test_counts(answer):
    lines = ["sex,month,n"]
    for sex, counts in nnts.datasets.suicides().items():
        lines += [f"{sex},{month},{n}" for month, n in enumerate(counts, 1)]
    flags = ("--units", "month", "--counts", "n", "--by", "sex")
    women, men = answer(lines, *flags, "--criterion", "lrt", "--plot", "months.png")
    assert (women["order"], men["order"], women["n"]) == (2, 5, 16379)
    assert women["loglik"] == pytest.approx(-40683.129921, abs=1e-5)
    assert women["pvalue"] == pytest.approx(0.0114, abs=1e-4)
    assert Path("months.png").read_bytes().startswith(b"\x89PNG")
    women, men = answer(lines, *flags)
    assert (women["criterion"], women["order"], men["order"]) == ("bic", 0, 0)


def test_weights_count_as_repeats(answer):
    values, repeats = np.unique(TURTLES, return_counts=True)
    lines = ["x,w", *(f"{x},{w}" for x, w in zip(values, repeats, strict=True))]
    result = answer(lines, *DEGREES, "--weights", "w")
    assert (result["n"], result["weight"], result["order"]) == (len(values), 76, 2)
    assert result["loglik"] == pytest.approx(LOGLIKS[2], abs=1e-5)


def test_compass_points_are_arcs_only_when_asked(answer):
    points = np.round(TURTLES / 45).astype(int) % 8
    names = np.array(["N", "NE", "E", "SE", "S", "SW", "W", "NW"])[points]
    exact = answer(names)
    assert exact["resolution"] is None and len(exact["table"]) == 4
    result = answer(names, "--order", "2", "--resolution")
    expected = nnts.fit_grouped(np.bincount(points), np.arange(9) - 0.5, 2, period=8)
    assert result["resolution"] == 45
    assert result["loglik"] == pytest.approx(expected.loglik)


@pytest.mark.slow
def test_a_smooth_fit(run, answer):
    result = answer(TURTLES, *DEGREES, "--smooth", "--save=f.json", "--plot=p.png")
    expected = nnts.fit_smooth(np.radians(TURTLES))
    assert result["bic"] is None and nnts.load("f.json").family == "smooth"
    assert_allclose(
        [result["loglik"], result["penalty"]], [expected.loglik, expected.penalty]
    )
    assert "with a penalty of" in run(TURTLES, *DEGREES, "--smooth")[1]


def test_the_text_leaves_out_ripples_and_json_keeps_them(run, answer):
    one_peak = np.random.default_rng(0).normal(180, 15, 80), *DEGREES, "--order=8"
    # The density falls to zero between these modes, so each is as prominent as high.
    heights = np.array(answer(*one_peak)["mode_heights"])
    assert run(*one_peak)[1].count("× uniform") == (heights > 0.1).sum() < heights.size


@pytest.mark.slow
@pytest.mark.parametrize("order", ["--order=1", "--max-order=1"])
def test_two_columns_are_fitted_on_the_torus(run, answer, order):
    hours = (TURTLES / 15 + np.arange(76) % 7) % 24
    lines = ["x,h", *(f"{x},{h}" for x, h in zip(TURTLES, hours, strict=True))]
    flags = "--column=x", "--column=h", *DEGREES, "--units=hours", order
    result = answer(lines, *flags, "--save=f.json", "--plot=p.png")
    expected = nnts.fit_torus(
        np.radians(np.c_[TURTLES, 15 * hours]), (1, 1), rank="auto"
    )
    assert (result["order"], nnts.load("f.json").period) == ([1, 1], (360, 24))
    assert result["loglik"] == pytest.approx(expected.loglik)
    mean = expected.dist.marginal(1).mean_direction() * 24 / math.tau
    assert result["mean_direction"][1] == pytest.approx(mean)
    assert "Columns 'x' and 'h' (degrees and hours)" in run(lines, *flags)[1]
    assert '"1,1"' in run(lines, *flags, "--csv")[1]


@pytest.mark.slow
def test_two_columns_are_smoothed(answer):
    pairs = np.random.default_rng(0).normal([-60, 100], 20, (200, 2))
    lines = ["phi,psi", *(f"{a},{b}" for a, b in pairs)]
    result = answer(
        lines, "--column=phi", "--column=psi", *DEGREES, "--smooth", "--plot=p.png"
    )
    expected = nnts.fit_smooth(np.radians(pairs), family="torus")
    assert result["loglik"] == pytest.approx(expected.loglik)
    assert result["modes"][0] == pytest.approx([300, 100], abs=10)


@pytest.mark.slow
@pytest.mark.parametrize(
    "how", [["--max-order=2"], ["--order=2", "--axial"], ["--smooth"]]
)
def test_longitude_and_latitude(run, answer, how):
    places = np.random.default_rng(0).normal([-70, 30], 15, (200, 2))
    lines = ["lon,lat", *(f"{a},{b}" for a, b in places)]
    flags = "--column=lon", "--column=lat", *DEGREES, "--sphere", *how
    result = answer(lines, *flags, "--save=f.json", "--plot=p.png")
    v = nnts.unit_vectors(longitude=places[:, 0], latitude=places[:, 1], period=360)
    assert result["loglik"] == pytest.approx(nnts.load("f.json").dist.log_prob(v).sum())
    assert result["space"] == ("axes" if "--axial" in how else "directions")
    for found in (result["mean_direction"], result["modes"][0]):
        assert found == pytest.approx([-70, 30], abs=8)
    assert re.search(r"mean direction +-\d\d.\d° and \d\d.\d°", run(lines, *flags)[1])


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        (["lat", "lon"], "Swap the two"),
        (["lon", "colat"], "within ±90"),
        (["lon"], "needs two"),
    ],
)
def test_the_sphere_refuses_other_columns(run, columns, message):
    lines = ["lon,lat,colat", "100,-20,110", "120,10,80"]
    code, _, err = run(lines, *(f"--column={c}" for c in columns), *DEGREES, "--sphere")
    assert code in (1, 2) and message in err


def test_names_stay_text(run, monkeypatch):
    monkeypatch.setattr(figure, "MAX_PANELS", 2)
    names = ["=1+1", r"$\nonsense$", "@x", "007"]
    lines = grouped(dict.fromkeys(names, TURTLES))
    code, out, err = run(lines, *DEGREES, "--by", "g", "--csv", "--plot", "p.svg")
    rows = list(csv.DictReader(io.StringIO(out)))
    assert code == 0
    assert [row["group"] for row in rows] == ["'=1+1", names[1], "'@x", "007"]
    assert float(rows[0]["loglik"]) == pytest.approx(LOGLIKS[2], abs=1e-5)
    assert names[1] in Path("p.svg").read_text(encoding="utf-8")
    assert "first 2 of 4 groups" in err


def test_progress_on_a_terminal(run, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert "100%" in run(grouped({"a": TURTLES, "b": TURTLES}), *DEGREES, "--by=g")[2]


def test_warnings_are_plain_messages(run):
    code, _, err = run([10, 50], *DEGREES, "--order", "3")
    assert code == 0
    assert re.fullmatch("warning: order 3 has 6 parameters .*\n", err)


def test_bursts_draw_advice_that_the_command_takes(run):
    rng, visit = np.random.default_rng(0), np.arange(76) // 4
    angles = (rng.uniform(0, 360, 19)[visit] + rng.uniform(0, 0.1, 76)) % 360
    lines = ["v,x", *map("{},{}".format, visit, angles)]
    err = run(lines, *DEGREES, "--column=x")[2]
    assert "pass --clusters with" in err and "=" not in err
    code, out, err = run(lines, *DEGREES, "--clusters=v", "--json")
    result = json.loads(out)  # The visits are uniform.
    assert (result["order"], result["n_clusters"], result["criterion"]) == (0, 19, "cv")
    assert code == 0 and "alike" not in err


@pytest.mark.slow
def test_counts_with_their_exposure(run, answer):
    lines = ["d,n,hours", "N,30,3", "E,10,1", "S,NA,0", "W,15,1", "W,5,1"]
    flags = "--counts=n", "--exposure=hours", "--order=0"
    result = answer(lines, *flags)
    assert (result["rate"], result["exposure"]) == (10, 6)
    assert result["unobserved"] == pytest.approx(0.25, abs=1e-3)
    _, out, err = run(lines, *flags, "--plot=p.png")
    assert re.search(r"overall rate +10 per unit.*not observed +25%", out, re.S)
    assert "Took as not observed 1 absent sector: S" in err


@pytest.mark.slow
def test_the_rate_is_found_from_a_column_or_a_file(answer):
    x = np.arange(76) * 360 / 76
    seconds = 100 + 90 * np.sin(np.radians(x))
    events = seconds * (2 + np.cos(np.radians(x - 40)))  # A peak of 3, at 40°.
    lines = ["x,k,s", *map("{},{},{}".format, x, events, seconds)]
    Path("track.csv").write_text("\n".join(["hd;t", *map("{};{}".format, x, seconds)]))
    flags = *DEGREES, "--column=x", "--weights=k", "--order=1"
    for given in ["--exposure=s"], ["--exposure-file=track.csv", "--exposure=t"]:
        result = answer(lines, *flags, *given)
        assert result["modes"] + result["mode_rates"] == pytest.approx([40, 3], 1e-4)


def looks(events, lines, *flags):
    Path("a.csv").write_text("\n".join(events))
    Path("b.csv").write_text("\n".join(lines))
    args = arguments.parse(["fit", "a.csv", "--exposure-file=b.csv", *flags])
    return exposure.read(args, fit_command.read(args))


@pytest.mark.parametrize(
    ("units", "event", "arc", "start", "length"),
    [
        ("clock", "10:00", "22:00,06:00", 22, 8),
        ("clock", "10:00", "00:00,24:00", 0, 24),
        ("clock", "10:00", "2024-02-28 22:00,2024-03-01 06:00", 22, 32),
        ("clock", "10:00", "2024-03-01,2024-03-02", 0, 48),
        ("week", "Mon 10:00", "2024-03-01 12:00,2024-03-11 00:00", 108, 228),
        ("week", "Mon 10:00", "Sat,Mon", 120, 72),
        ("week", "Mon 10:00", "2024-03-02,2024-03-10", 120, 216),
        ("date", "2022-01-05", "2021-12-31,2023-01-01", 364, 367),
        ("day-of-year", "5", "3,6", 2, 4),
        ("month", "Jan", "Dec,Feb", 334, 90),
        ("degrees", "5", "-10,20", 350, 30),
        ("hours --wrap", "5", "30,100", 6, 70),
    ],
)
def test_arcs_of_exposure(run, units, event, arc, start, length):
    ends = "--exposure-column=on", "--exposure-column=off"
    seen = looks(["x", event], ["on,off", arc], "--units", *units.split(), *ends)[None]
    found = seen.places.item(), seen.ends.item(), seen.amounts.item()
    assert found == pytest.approx((start, start + length, length))


def test_groups_and_conditions_reach_the_exposure_file(run):
    events = ["site,x,speed", "A,10,5", "B,20,5"]
    lines = ["site,x,speed", "B,21,5", "A,11,5", "A,12,0", "C,3,5"]
    seen = looks(events, lines, *DEGREES, "--column=x", "--by=site", "--where=speed>1")
    assert {k: v.places.tolist() for k, v in seen.items()} == {"A": [[11]], "B": [[21]]}
    with pytest.raises(nnts.ReadError, match="no exposure for 'A'"):
        looks(events, lines[:2], *DEGREES, "--column=x", "--by=site")


@pytest.mark.parametrize(
    ("arc", "message"),
    [
        ("06:00,18:00", "the row at 20:00 is an event where the exposure is zero"),
        ("06:00,06:00", "no length or a whole turn"),
        ("2024-03-02 06:00,2024-03-01 18:00", "before its start"),
        ("06:00,18:00\n06:00,18:00,1,2", "Exposure file: Row 3(?!.*--skip)"),
    ],
)
def test_mistakes_in_the_exposure_file(run, arc, message):
    Path("b.csv").write_text(f"on,off\n{arc}")
    ends = "--exposure-column=on", "--exposure-column=off"
    code, _, err = run(["10:00", "20:00"], "--exposure-file=b.csv", *ends, "--order=0")
    assert code == 1 and re.search(message, err)


def test_no_convergence(run, monkeypatch):
    monkeypatch.setattr(nnts, "select", functools.partial(nnts.select, max_iter=1))
    code, out, err = run(TURTLES, *DEGREES, "--json")
    assert code == 3 and "no convergence at order" in err
    assert not json.loads(out)["converged"]


@pytest.mark.parametrize(
    ("lines", "flags", "code", "message"),
    [
        ([1, 2], "", 1, "Set --units to one of"),
        ([1, 999], "--units degrees", 1, "--missing 999; .* set --wrap.$"),
        (["1°"], "--criterion lrt", 1, "for counts"),
        (["d,n", "N,0", "S,0"], "--counts n", 1, "Every count is zero"),
        (["d,n", "N,1", "S,2"], "--counts n --axial", 1, "not for counts"),
        (["1°"], "--order 5000", 1, "limit of 1024"),
        (["1°"], "--save ./data.csv", 1, "the file being read"),
        (["1°"], "--save .", 1, "a folder"),
        (["1°"], "--save absent/fit.json", 1, "folder does not exist"),
        (["1°"], "--save p.png --plot p.png", 1, "different files"),
        (["1°"], "--plot p.doc", 1, "must end in"),
        (["d,n", "N,1", "S,2"], "--counts n --smooth", 1, "not for counts"),
        (["1.234°", "7°"], "--resolution", 1, "no step of their own"),
        (["x,w", "1°,0"], "--weights w", 1, "Every weight is zero"),
        (["x,v", "1°,a", "2°,"], "--clusters v", 1, "Row 3.*names no cluster"),
        (["x,v", "1°,a", "2°,a"], "--clusters v", 1, "--clusters has one label"),
        (["d,n", "N,1", "S,2"], "--counts n --clusters rows", 1, "not counts"),
        (["1°"], "--clusters rows --criterion bic", 2, "needs --criterion cv"),
        (["1°"], "--clusters rows --order 1", 2, "no --order"),
        (["d,n", "N,0.4", "S,0.6"], "--counts n", 1, "multiply shares"),
        (["x,s", "1°,2"], "--exposure s", 1, "needs each row's events"),
        (["d,n", "N,1", "S,2"], "--counts n --exposure n", 1, "column of the events"),
        (
            ["d,n,s", "N,1,0", "S,2,1"],
            "--counts n --exposure s",
            1,
            "but it has events",
        ),
        (["1°"], "--exposure-column x", 2, "needs --exposure-file"),
        (["1°"], "--smooth --order 2", 2, "not allowed"),
        (["1°"], "--column 1 --column 2 --resolution", 2, "for one --column"),
        (["1°"], "--order -1", 2, "whole number"),
        (["1°"], "--order 1 --max-order 2", 2, "not allowed"),
        (["1°"], "--order 1 --criterion aic", 2, "not allowed"),
        (["1°"], "--missing --json", 2, "expected one argument"),
    ],
)
def test_mistakes(run, lines, flags, code, message):
    result = run(lines, *flags.split())
    assert result[:2] == (code, "")
    assert re.search(message, result[2])


@pytest.mark.parametrize("package", ["pandas", "matplotlib"])
def test_missing_extra(run, monkeypatch, package):
    monkeypatch.setitem(sys.modules, package, None)
    code, _, err = run(TURTLES, *DEGREES, "--plot", "p.png")
    assert code == 1 and f"pip install {package}" in err


def test_standard_input_and_an_ascii_terminal(monkeypatch):
    text = "\n".join(f"{angle}°" for angle in TURTLES)
    out = io.TextIOWrapper(io.BytesIO(), "ascii")
    monkeypatch.setattr(
        sys, "stdin", io.TextIOWrapper(io.BytesIO(text.encode("utf-16")))
    )
    monkeypatch.setattr(sys, "stdout", out)
    assert main(["fit", "-"]) == 0
    assert re.search(rb"mean direction +6\d\.\d deg", out.buffer.getvalue())


def test_closed_pipe(run, monkeypatch):
    reading, writing = os.pipe()
    os.close(reading)
    with open(writing, "w") as pipe, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", pipe)
        assert run(TURTLES, *DEGREES) == (141, "", "")


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
def test_interrupt():
    code = (
        "import signal; from jaxnnts._cli import fit, main;"
        "signal.signal(signal.SIGINT, signal.default_int_handler);"
        "main(['--version']);"
        "assert signal.getsignal(signal.SIGINT) is signal.default_int_handler;"
        "fit.run = lambda args: signal.raise_signal(signal.SIGINT);"
        "main(['fit', '-'])"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True)
    assert (done.returncode, done.stderr) == (-signal.SIGINT, b"")


@pytest.mark.parametrize(
    ("words", "code"), [("--version", 0), ("fit --help", 0), ("fit ~$absent.csv", 1)]
)
def test_answers_without_jax(words, code):
    command = [sys.executable, "-X", "importtime", "-m", "jaxnnts", *words.split()]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == code and "Traceback" not in done.stderr
    assert not re.search(r"\| +jax$", done.stderr, re.M)


def test_every_keyword_of_the_reader_is_a_flag():
    _, *keywords = inspect.signature(nnts.read_angles).parameters
    assert keywords == list(arguments.READING)


@pytest.mark.skipif(not (SHARED / "data").is_dir(), reason="../shared/data is absent")
@pytest.mark.parametrize(
    ("kind", "name", "flags"),
    [
        ("circle", "ants", "--units degrees"),
        ("circle", "earthquakes", "--units turns --max-order 10"),
        ("circle", "hurricanes", "--units turns"),
        ("grouped", "mexico_suicides", "--units month --max-order 6"),
    ],
)
def test_published_data(answer, kind, name, flags):
    lines = (SHARED / "data" / f"{name}.csv").read_text().splitlines()
    expected = json.loads((SHARED / "reference.json").read_text())[kind][name]
    table = answer(lines, *flags.split())["table"]
    assert_allclose([row["loglik"] for row in table], expected, atol=1e-5, rtol=0)


def test_the_samples_own_statistics(answer, run):
    moment, found = np.exp(1j * np.radians(TURTLES)).mean(), answer(TURTLES, *DEGREES)
    assert_allclose(found["sample_resultant_length"], abs(moment))
    assert_allclose(found["sample_mean_direction"], np.angle(moment, deg=True))
    assert f"{abs(moment):.3f} in the sample" in run(TURTLES, *DEGREES)[1]


def test_the_order_goes_as_high_as_each_group_needs(answer):
    narrow = np.degrees(np.random.default_rng(0).vonmises(1, 200, 300))
    found = answer(grouped({"a": narrow, "b": TURTLES}), "--by", "g", *DEGREES)
    assert found[0]["order"] == nnts.select(narrow, period=360).order > 20
    assert (found[1]["order"], len(found[1]["table"])) == (2, 11)


def test_so_it_does_for_counts(answer):
    counts = (300 * np.exp(50 * (np.cos(np.radians(np.arange(0, 360, 5))) - 1))).round()
    rows = ["x,n", *(f"{5 * k},{n:.0f}" for k, n in enumerate(counts))]
    assert answer(rows, "--column", "x", "--counts", "n", *DEGREES)["order"] > 15


def test_a_logger_that_ran_for_a_day_and_a_half(answer):
    times = np.datetime64("2024-03-01T15:00") + 10 * np.arange(216).astype("m8[m]")
    moves = (20 + 4 * np.cos((np.arange(216) / 6 + 6) * np.pi / 12)).round()
    rows = ["t,n", *(f"{t},{n}" for t, n in zip(times, moves, strict=True))]
    found = answer(rows, "--column", "t", "--units", "clock", "--weights", "n")
    assert abs(found["mean_direction"] - 9) < 0.25


@pytest.mark.parametrize("day", ["2024-03-31", "2024-10-27"])
def test_an_arc_of_exposure_while_the_clocks_change(answer, day):
    Path("on.csv").write_text(f"on,off\n{day}T00:00Z,{day}T04:00Z")
    events = ["t", *(f"{day}T0{hour}:30Z" for hour in range(4))]
    flags = "--units clock --timezone Europe/Brussels --order 0 --exposure-file on.csv"
    flags += " --exposure-column on --exposure-column off"
    found = answer(events, *flags.split())
    assert_allclose(found["exposure"], 4)
    assert_allclose(found["unobserved"], (20 if "-03-" in day else 21) / 24, atol=1e-3)
