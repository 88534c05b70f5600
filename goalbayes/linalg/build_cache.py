"""Compiled libraries, kept between jobs in a cache that no job ever waits for or has to trust."""

import hashlib
import json
import os
import sysconfig
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from goalbayes.errors import GoalbayesError

# Compiles in an empty folder; returns the library and what else (JSON) is needed to load it.
type Build = Callable[[Path], tuple[Path, Any]]

_MANIFEST = "library.json"


def cached_library[T](name: str, origin: bytes, build: Build, load: Callable[[Path, Any], T]) -> T:
    """`origin` is all that the library depends on.

    A job that finds no sound library compiles its own in a private folder, and then offers it to
    later jobs by renaming it into place.
    """
    home = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    if home.is_absolute():
        folder = (
            home / "goalbayes" / f"{name}-{_digest(origin + sysconfig.get_platform().encode())}"
        )
        with suppress(OSError, ImportError, ValueError, LookupError, TypeError, AttributeError):
            return load(*_verified(folder))
        with suppress(OSError, ImportError):  # read-only, full, or mounted without execution
            folder.mkdir(parents=True, exist_ok=True)
            return _compile(build, load, folder)
    try:
        return _compile(build, load, None)
    except (OSError, ImportError) as error:
        raise GoalbayesError(
            f"cannot compile the {name} kernels: {error}\nThis needs a C compiler (set CC to "
            "choose one), Python's headers, and room in the cache folder or in TMPDIR."
        ) from error


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:20]


def _verified(folder: Path) -> tuple[Path, Any]:
    manifest = json.loads((folder / _MANIFEST).read_bytes())
    library = folder / f"{manifest['digest']}.so"
    if _digest(library.read_bytes()) != manifest["digest"]:  # loading a torn library would crash
        raise ImportError(f"{library} is damaged")
    return library, manifest["details"]


def _compile[T](build: Build, load: Callable[[Path, Any], T], folder: Path | None) -> T:
    with tempfile.TemporaryDirectory(dir=folder, ignore_cleanup_errors=True) as name:
        private = Path(name)
        library, details = build(private)
        digest, home = _digest(library.read_bytes()), folder or private
        (private / _MANIFEST).write_text(json.dumps({"digest": digest, "details": details}))
        library.replace(home / f"{digest}.so")
        (private / _MANIFEST).replace(home / _MANIFEST)
        return load(*_verified(home))
