"""Compiled libraries, kept between jobs in a cache that no job ever waits for or has to trust.

The cache is `goalbayes/` under `$XDG_CACHE_HOME` or `~/.cache`. It has a folder for each source and
set of compiler flags, and in that one for each compiler and processor: the nodes of a cluster share
a home, but not always an instruction set.
"""

import hashlib
import json
import logging
import os
import platform
import re
import sysconfig
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from goalbayes import stack
from goalbayes.errors import GoalbayesError

_log = logging.getLogger(__name__)

# Compiles in an empty folder; returns the library and what else (JSON) is needed to load it.
type Build = Callable[[Path], tuple[Path, Any]]
type Load[T] = Callable[[Path, Any], T]

_MANIFEST = "library.json"
_FLAG_VARIABLES = ("CFLAGS", "CPPFLAGS", "LDFLAGS", "LDSHARED")
# The families of instructions that a compiler may choose for plain C, on x86 and on Arm. A
# processor's other flags tell of its host, its power management or its mended faults.
_GENERATED = re.compile(
    "mmx|sss?e|pni|avx|amx|apx|fma|f16c|bmi|abm|popcnt|movbe|adx|gfni|xop|tbm|cmov|cx16|lahf|3dnow"
    "|v?pclmul|fp$|fphp|asimd|neon|vfp|idiv|sve|i8mm|bf16|fcma|frint|flagm|atomics|i?lrcpc|crc32"
    "|sha3|mops|cssc"
)
# What a missing, torn or foreign entry of the cache may raise.
_UNSOUND = (OSError, ImportError, ValueError, LookupError, TypeError, AttributeError)


def cached_library[T](name: str, origin: bytes, build: Build, load: Load[T]) -> T:
    """Load a library from the cache, compiling it first if need be.

    A job that finds no sound library compiles its own in a private folder, and then offers it to
    later jobs by renaming it into place. A job that cannot compile takes a library that any
    compiler made on a processor whose features this one has too.

    Args:
        name: Names the library in the cache and in messages.
        origin: All that the library depends on, besides the compiler, its flags and the processor.
        build: Compiles it. Raises `OSError` with the compiler's message if that fails.
        load: Takes the library's path and the details that `build` returned.

    Returns:
        What `load` returns.

    Raises:
        GoalbayesError: If the cache has no such library, and it cannot be compiled or loaded.
    """
    variants = _variants_folder(name, origin)
    if variants is not None:
        ours = variants / _digest(repr([stack.find_compiler(), _used_features()]).encode())
        with suppress(*_UNSOUND):
            return _load(load, ours)
        if stack.find_compiler():
            with suppress(OSError, ImportError):  # the cache may be read-only or full
                ours.mkdir(parents=True, exist_ok=True)
                return _compile(build, load, ours)
        if not stack.find_compiler() or not stack.has_python_headers():
            for other in sorted(variants.glob("*")):
                with suppress(*_UNSOUND):
                    return _load(load, other)
    return _compile_for_this_job(name, build, load)


def _variants_folder(name: str, origin: bytes) -> Path | None:
    """Where the cache keeps this library for all compilers and processors, if there is a cache."""
    home = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    if not home.is_absolute():
        return None
    cache = home / "goalbayes"
    if _is_noexec(cache):
        _log.warning(
            "The cache %s is on a file system mounted noexec, so each job compiles the %s kernels "
            "anew. Set XDG_CACHE_HOME to a folder from which programs may run.",
            cache,
            name,
        )
        return None
    flags = [os.environ.get(variable, "") for variable in _FLAG_VARIABLES]
    settings = repr([sysconfig.get_platform(), flags]).encode()
    return cache / f"{name}-{_digest(origin + settings)}"


def _compile_for_this_job[T](name: str, build: Build, load: Load[T]) -> T:
    problem = f"Cannot compile the {name} kernels"
    try:
        stack.compiler()
    except GoalbayesError as error:
        raise GoalbayesError(
            f"{problem}, and the cache has none for this processor and these CFLAGS: {error} "
            "Or fill the cache by a small run on a machine of this kind that has a compiler."
        ) from None
    try:
        if _is_noexec(scratch := Path(tempfile.gettempdir())):
            raise GoalbayesError(
                f"{problem}: the cache cannot take them, and the temporary folder {scratch} is on "
                "a file system mounted noexec. Set XDG_CACHE_HOME or TMPDIR to a writable folder "
                "from which programs may run."
            )
        return _compile(build, load, None)
    except (OSError, ImportError) as error:
        raise GoalbayesError(f"{problem}: {error}\n{_advice(error)}") from error


def _advice(error: Exception) -> str:
    if "failed to map segment" in str(error):  # the loader's words, under SELinux for instance
        return (
            "They were compiled, but the system does not let programs run from that folder. "
            "Set XDG_CACHE_HOME or TMPDIR to one where it does."
        )
    if not stack.has_python_headers():
        return (
            "Python's C headers are missing. Install them: `apt install python3-dev` or "
            "`dnf install python3-devel`."
        )
    return "This needs a working C compiler (see CC and CFLAGS), and room in the cache or TMPDIR."


def _is_noexec(path: Path) -> bool:
    """Whether the file system that has, or would have, this path refuses to run programs."""
    for folder in (path, *path.parents):
        with suppress(OSError, AttributeError):  # Windows has no such call
            return bool(os.statvfs(folder).f_flag & getattr(os, "ST_NOEXEC", 0))
    return False


def _processor_features() -> list[str]:
    """This processor's flags; failing that, the machine's name."""
    with suppress(OSError), open("/proc/cpuinfo", encoding="ascii", errors="replace") as lines:
        for line in lines:
            if line.startswith(("flags", "Features")):  # on x86 and on Arm
                return sorted(line.partition(":")[2].split())
    return [platform.node()]


def _used_features() -> list[str]:
    """Those of `_processor_features` that code compiled here may depend on."""
    features = _processor_features()
    return [name for name in features if _GENERATED.match(name)] or features


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:20]


def _load[T](load: Load[T], folder: Path) -> T:
    """Loading a torn library, or one for another processor, would crash rather than raise."""
    manifest = json.loads((folder / _MANIFEST).read_bytes())
    library = folder / f"{manifest['digest']}.so"
    if _digest(library.read_bytes()) != manifest["digest"]:
        raise ImportError(f"{library} is damaged")
    if not set(manifest["features"]) <= set(_processor_features()):
        raise ImportError(f"{library} is for another processor")
    return load(library, manifest["details"])


def _compile[T](build: Build, load: Load[T], folder: Path | None) -> T:
    """Keep the library in `folder`, or only until it is loaded if that is None."""
    with tempfile.TemporaryDirectory(dir=folder, ignore_cleanup_errors=True) as name:
        private = Path(name)
        library, details = build(private)
        digest = _digest(library.read_bytes())
        manifest = {"digest": digest, "features": _used_features(), "details": details}
        (private / _MANIFEST).write_text(json.dumps(manifest))
        home = folder or private
        library.replace(home / f"{digest}.so")
        (private / _MANIFEST).replace(home / _MANIFEST)
        return _load(load, home)
