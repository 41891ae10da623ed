"""The command's cache of compiled programs."""

import os
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxnnts as nnts
from jaxnnts._cli import cache

platformdirs = pytest.importorskip("platformdirs")

TURTLES = np.degrees(nnts.datasets.turtles()).round()
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs file modes")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    folder = tmp_path / "home" / "jaxnnts"
    monkeypatch.setattr(platformdirs, "user_cache_path", lambda *_, **__: folder)
    with cache._configured(jax_enable_compilation_cache=True):
        yield folder


def in_use():
    """The folder that JAX would read and write."""
    name = jax.config.jax_compilation_cache_dir
    return name and Path(name)


def fill(**entries):
    """Runs as if it compiled these, and returns the entries that it was offered."""
    with cache.compilations(True):
        offered = {path.name: path.read_text() for path in in_use().iterdir()}
        for name, code in entries.items():
            (in_use() / f"{name}-cache").write_text(code)
    return offered


@posix
@pytest.mark.parametrize(
    ("above", "own", "used"),
    [
        (0o755, 0o755, True),
        (0o1777, 0o700, True),
        (0o700, 0o707, False),
        (0o700, 0o1777, False),
        (0o777, 0o700, False),
        (0o700, 0o770, False),
    ],
    ids=lambda value: value if isinstance(value, bool) else oct(value),
)
def test_no_folder_that_others_can_write(
    folder, monkeypatch, recwarn, above, own, used
):
    monkeypatch.setattr(Path, "group", lambda _: "staff")
    folder.mkdir(parents=True)
    folder.chmod(own)
    folder.parent.chmod(above)
    with cache.compilations(True):
        assert bool(in_use()) == used
    assert ["--no-cache" in str(w.message) for w in recwarn] == [True] * (not used)


@posix
def test_no_folder_of_another_user(folder, monkeypatch):
    folder.mkdir(0o700, parents=True)
    if os.geteuid():
        monkeypatch.setattr(os, "geteuid", lambda: folder.stat().st_uid + 1)
    else:
        os.chown(folder, 1, 1)
    with pytest.warns(UserWarning, match="other users"), cache.compilations(True):
        assert in_use() is None


@posix
def test_no_entry_that_is_damaged_or_that_others_can_write(folder):
    fill(sound="a", damaged="b", open="c")
    next(folder.glob("damaged*")).write_text("x")
    next(folder.glob("open*")).chmod(0o666)
    assert fill() == {"sound-cache": "a"}
    assert len(list(folder.iterdir())) == 1


def test_a_run_neither_trusts_nor_deletes_what_another_is_writing(folder):
    with cache._own_folder(cache._shared_folder()) as other:
        entry = other / "slow-cache"
        entry.write_text("half")
        assert fill() == fill() == {}
        assert entry.read_text() == "half"
        entry.write_text("half, and the rest")
    assert fill() == {"slow-cache": "half, and the rest"}


def test_old_entries_go_but_not_from_a_run_that_has_them(folder, monkeypatch):
    monkeypatch.setattr(cache, "_MOST_ENTRIES", 1)
    fill(old="a")
    os.utime(next(folder.iterdir()), (0, 0))
    with cache._own_folder(folder) as other:
        fill(new="b")
        assert fill() == {"new-cache": "b"}
        assert (other / "old-cache").read_text() == "a"
    assert len(list(folder.iterdir())) == 1


def test_an_abandoned_run_is_cleared_away_unread(folder):
    fill()
    (abandoned := folder / "run-killed").mkdir()
    (abandoned / "half-cache").write_text("half")
    os.utime(abandoned, (0, 0))
    assert fill() == {} and not abandoned.exists()


@pytest.mark.parametrize(("wanted", "users"), [(1, None), (0, None), (1, "mine")])
def test_tracebacks_are_left_out_with_any_cache(folder, wanted, users):
    before = jax.config.jax_traceback_in_locations_limit
    with cache._configured(jax_compilation_cache_dir=users), cache.compilations(wanted):
        assert jax.config.jax_traceback_in_locations_limit == 0
        assert folder.exists() == (wanted and not users)
    assert jax.config.jax_traceback_in_locations_limit == before != 0


@pytest.mark.slow
def test_the_cache_saves_time_and_can_cost_nothing_else(tmp_path):
    (tmp_path / "data.csv").write_text("\n".join(map(str, TURTLES)))
    folder = tmp_path / "home" / "jaxnnts"
    script = """
import sys, jax, platformdirs, pathlib
from jaxnnts._cli import main
platformdirs.user_cache_path = lambda *_, **__: pathlib.Path("home/jaxnnts")
events = []
jax.monitoring.register_event_listener(lambda event, **_: events.append(event))
assert main("fit data.csv --units degrees --order 2".split() + sys.argv[1:]) == 0
assert jax.config.jax_compilation_cache_dir is None
print(sum(event.endswith("cache_misses") for event in events))
"""

    def run(*flags):
        """What is printed, and how many programs were compiled for the cache."""
        done = subprocess.run(
            [sys.executable, "-c", script, *flags],
            cwd=tmp_path,
            env=os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "true"},
            capture_output=True,
            text=True,
            check=True,
        )
        text, misses = done.stdout.rstrip().rsplit("\n", 1)
        return (text, done.stderr), int(misses)

    expected, _ = run("--no-cache")
    assert not folder.exists()
    (folder.parent).write_text("not a folder")
    assert run() == (expected, 0)
    (folder.parent).unlink()
    printed, compiled = run()
    assert printed == expected and compiled > 1
    largest = max(folder.iterdir(), key=lambda path: path.stat().st_size)
    largest.write_bytes(largest.read_bytes()[:-9])
    assert run() == (expected, 1)
    assert run() == (expected, 0)
