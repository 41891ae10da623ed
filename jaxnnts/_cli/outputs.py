"""Checks on the files to be written, made before any time is spent."""

import importlib.util
import os
import tempfile
from pathlib import Path

_IMAGES = (".png", ".pdf", ".svg", ".jpg", ".jpeg")


def check(source: str, plot: str | None, save: str | None) -> None:
    """Refuse outputs that cannot be written, or would replace the input."""
    if plot is not None:
        if Path(plot).suffix.lower() not in _IMAGES:
            raise ValueError(
                f"--plot {plot!r} must end in one of {', '.join(_IMAGES)}."
            )
        if importlib.util.find_spec("matplotlib") is None:
            raise ImportError(
                "--plot needs matplotlib, from the 'plot' extra. Run `pip install "
                '".[plot]"` in the jaxnnts checkout, or `pip install matplotlib`.'
            )
    for flag, path in (("--plot", plot), ("--save", save)):
        if path is not None and (obstacle := _obstacle(path, source)):
            raise ValueError(f"Cannot write {flag} {path!r}: {obstacle}.")
    if plot and save and resolve(plot) == resolve(save):
        raise ValueError("--plot and --save must name different files.")


def resolve(path: str) -> Path:
    """The file that a path leads to."""
    return Path(os.path.realpath(os.path.expanduser(path)))


def _obstacle(name: str, source: str) -> str | None:
    path = resolve(name)
    try:
        if name == "-" or name.endswith(("/", os.sep)):
            return "it is not the name of a file"
        if path.exists():
            if not path.is_file():
                return "it is a folder or a device"
            if _is_input(path, source):
                return "it is the file being read"
            if not os.access(path, os.W_OK):
                return "it is read-only"
        if not path.parent.is_dir():
            return "its folder does not exist"
        tempfile.TemporaryFile(dir=path.parent).close()
    except OSError as error:
        return error.strerror
    return None


def _is_input(path: Path, source: str) -> bool:
    try:
        read = os.fstat(0) if source == "-" else resolve(source).stat()
    except OSError:  # The reader will say so.
        return False
    return os.path.samestat(read, path.stat())
