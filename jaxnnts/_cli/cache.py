"""JAX's persistent cache, in the user's cache folder. At worst it costs time."""

import contextlib
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
import platformdirs
from jax.experimental.compilation_cache import compilation_cache

_MOST_ENTRIES = 200


@contextlib.contextmanager
def compilations(wanted: bool) -> Iterator[None]:
    """Keep compiled programs between runs, unless the user has set JAX's cache."""
    config = jax.config.values
    with contextlib.ExitStack() as stack:
        stack.enter_context(warnings.catch_warnings())
        warnings.filterwarnings("ignore", "Error .* persistent compilation cache")
        if not wanted:
            stack.enter_context(_configured(jax_enable_compilation_cache=False))
        elif (
            config["jax_enable_compilation_cache"]
            and config["jax_compilation_cache_dir"] is None
            and (folder := _sound_folder())
        ):
            stack.callback(_seal, folder)
            settings = _configured(
                jax_compilation_cache_dir=str(folder),
                jax_persistent_cache_min_compile_time_secs=0,
                jax_persistent_cache_min_entry_size_bytes=-1,
                jax_traceback_in_locations_limit=0,  # Or each run spends time on them.
            )
            stack.enter_context(settings)
        yield


@contextlib.contextmanager
def _configured(**settings: Any) -> Iterator[None]:
    def apply(values: dict[str, Any]) -> None:
        for name, value in values.items():
            jax.config.update(name, value)
        compilation_cache.reset_cache()

    before = {name: jax.config.values[name] for name in settings}
    apply(settings)
    try:
        yield
    finally:
        apply(before)


def _sound_folder() -> Path | None:
    """The folder, rid of damaged and old entries; None if that cannot be done.

    An entry is machine code, and JAX neither checks nor replaces one.
    """
    try:
        folder = platformdirs.user_cache_path("jaxnnts", appauthor=False)
        folder.mkdir(0o700, parents=True, exist_ok=True)
        entries = sorted(folder.glob("*-cache"), key=lambda e: -e.stat().st_mtime)
        for age, entry in enumerate(entries):
            if age >= _MOST_ENTRIES or not _seal_of(entry).exists():
                for path in [entry, *folder.glob(f"{entry.name}.*")]:
                    path.unlink(missing_ok=True)
    except (OSError, RuntimeError):  # The latter if there is no home folder.
        return None
    return folder


def _seal(folder: Path) -> None:
    """Record the checksums of new entries."""
    with contextlib.suppress(OSError):
        for entry in folder.glob("*-cache"):
            if not any(folder.glob(f"{entry.name}.*")):
                _seal_of(entry).touch()


def _seal_of(entry: Path) -> Path:
    """The empty file whose name vouches for what ``entry`` now holds."""
    return entry.with_name(f"{entry.name}.{zlib.crc32(entry.read_bytes()):08x}")
