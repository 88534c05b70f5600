"""Compiles `fronts.c` on first use, so that the package itself stays pure Python."""

import ctypes
import platform
import subprocess
from contextlib import suppress
from functools import cache
from pathlib import Path

from scipy.linalg import cython_blas, cython_lapack

from goalbayes import stack
from goalbayes.linalg.build_cache import cached_library

_SOURCE = Path(__file__).with_name("fronts.c")


def _build(folder: Path) -> tuple[Path, None]:
    library = folder / "fronts.so"
    command = [*stack.compiler(), "-O3", "-shared", "-fPIC", str(_SOURCE), "-o", str(library)]
    for tuning in (["-march=native"], []):
        done = subprocess.run([*command, *tuning, "-lm"], capture_output=True, text=True)
        if not done.returncode:
            return library, None
    raise OSError(done.stderr.strip())


def _processor() -> bytes:
    """The nodes of a cluster share a cache, but not always an instruction set."""
    with suppress(OSError, StopIteration), open("/proc/cpuinfo", "rb") as lines:
        return next(line for line in lines if line.startswith((b"flags", b"Features")))
    return platform.node().encode()


@cache
def fronts_library() -> ctypes.CDLL:
    origin = _SOURCE.read_bytes() + _processor()
    library = cached_library("Cholesky", origin, _build, lambda path, _: ctypes.CDLL(str(path)))
    routines = [_address(cython_blas, name) for name in ("dgemm", "dtrsm", "dsyrk")]
    routines += [_address(cython_lapack, name) for name in ("dpotrf", "dpotri")]
    library.use_blas((ctypes.c_void_p * len(routines))(*routines))
    return library


def _address(module: object, name: str) -> int:
    """Where a routine of SciPy's public Cython interface lives."""
    capsule = vars(module)["__pyx_capi__"][name]
    name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)
    pointer_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    signature = name_of(("PyCapsule_GetName", ctypes.pythonapi))(capsule)
    return int(pointer_of(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, signature))
