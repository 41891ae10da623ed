"""JAX's persistent cache, in the user's cache folder. At worst it costs time.

An entry is machine code, which JAX writes in place and never checks. So each run gives
JAX a folder of its own, and shares an entry only when it is whole, by renaming it to
end in its checksum.
"""

import contextlib
import os
import shutil
import stat
import sys
import tempfile
import time
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path

import jax
from jax.experimental.compilation_cache import compilation_cache

_MOST_ENTRIES = 200
_LONGEST_RUN = 7 * 86_400  # Seconds after which a run's folder is taken as abandoned.


@contextlib.contextmanager
def compilations(wanted: bool) -> Iterator[None]:
    """Keep compiled programs between runs, unless the user has set JAX's cache."""
    config = jax.config.values
    settings: dict[str, object] = {}
    if "JAX_TRACEBACK_IN_LOCATIONS_LIMIT" not in os.environ:
        settings["jax_traceback_in_locations_limit"] = 0  # They slow every run.
    with contextlib.ExitStack() as stack:
        stack.enter_context(warnings.catch_warnings())
        warnings.filterwarnings("ignore", "Error .* persistent compilation cache")
        if not wanted:
            settings["jax_enable_compilation_cache"] = False
        elif (
            config["jax_enable_compilation_cache"]
            and config["jax_compilation_cache_dir"] is None
        ):
            # RuntimeError if there is no home folder.
            with contextlib.suppress(OSError, RuntimeError):
                if shared := _shared_folder():
                    own = stack.enter_context(_own_folder(shared))
                    settings |= {
                        "jax_compilation_cache_dir": str(own),
                        "jax_persistent_cache_min_compile_time_secs": 0,
                        "jax_persistent_cache_min_entry_size_bytes": -1,
                        # They would put the folder's name in each entry's key.
                        "jax_persistent_cache_enable_xla_caches": "none",
                    }
        stack.enter_context(_configured(**settings))
        yield


@contextlib.contextmanager
def _configured(**settings: object) -> Iterator[None]:
    def apply(values: dict[str, object]) -> None:
        for name, value in values.items():
            jax.config.update(name, value)
        compilation_cache.reset_cache()

    before = {name: jax.config.values[name] for name in settings}
    apply(settings)
    try:
        yield
    finally:
        apply(before)


def _shared_folder() -> Path | None:
    """The cache folder, unless someone else could put code in it."""
    import platformdirs  # Only a run that keeps its programs needs it.

    folder = platformdirs.user_cache_path("jaxnnts", appauthor=False)
    folder.mkdir(0o700, parents=True, exist_ok=True)
    folder = folder.resolve()
    for path in [folder, *folder.parents]:
        if _others_can_write(path, sticky_is_safe=path != folder):
            warnings.warn(
                f"The cache is not used, because other users can write to '{path}'. "
                "Make that folder yours alone, set XDG_CACHE_HOME to one that is, or "
                "pass --no-cache.",
                stacklevel=1,
            )
            return None
    return folder


def _others_can_write(path: Path, sticky_is_safe: bool = False) -> bool:
    """Whether anyone but this user and root can; a sticky folder lets them only add."""
    if sys.platform == "win32":  # Modes mean nothing there, and the folder is private.
        return False
    status = path.lstat()
    if status.st_uid not in (0, os.geteuid()):
        return True
    if sticky_is_safe and status.st_mode & stat.S_ISVTX:
        return False
    if status.st_mode & stat.S_IWGRP and not _has_private_group(path):
        return True
    return bool(status.st_mode & stat.S_IWOTH)


def _has_private_group(path: Path) -> bool:
    """Many systems give each user a group of the same name, and let it write."""
    try:
        return path.group() == path.owner()
    except KeyError:
        return False


@contextlib.contextmanager
def _own_folder(shared: Path) -> Iterator[Path]:
    """A folder with the sound entries of ``shared``, which gets the new ones after."""
    for other in shared.glob("run-*"):  # Ctrl-C leaves one behind.
        with contextlib.suppress(OSError):
            if time.time() - other.stat().st_mtime > _LONGEST_RUN:
                shutil.rmtree(other)
    with tempfile.TemporaryDirectory(
        prefix="run-", dir=shared, ignore_cleanup_errors=True
    ) as name:
        own = Path(name)
        _borrow(shared, own)
        borrowed = set(own.iterdir())
        yield own
        # Not after an error, when a thread may still be writing.
        with contextlib.suppress(OSError):
            for entry in set(own.glob("*-cache")) - borrowed:
                entry.chmod(0o600)
                entry.replace(shared / f"{entry.name}.{_checksum(entry)}")


def _borrow(shared: Path, own: Path) -> None:
    """Link the newest sound entries into ``own``, and delete the rest."""
    times = {}
    for entry in shared.glob("*-cache*"):
        with contextlib.suppress(OSError):  # Another run may delete it at any time.
            times[entry] = entry.stat().st_mtime
    for age, entry in enumerate(sorted(times, key=times.__getitem__, reverse=True)):
        with contextlib.suppress(OSError):
            if (
                age >= _MOST_ENTRIES
                or _others_can_write(entry)
                or entry.suffix != f".{_checksum(entry)}"
            ):
                entry.unlink()
            else:
                (own / entry.stem).hardlink_to(entry)


def _checksum(entry: Path) -> str:
    return f"{zlib.crc32(entry.read_bytes()):08x}"
