"""Compiles `fronts.c` on first use, so that the package itself stays pure Python."""

import ctypes
import hashlib
import os
import platform
import subprocess
import tempfile
from functools import cache
from pathlib import Path

from scipy.linalg import cython_blas, cython_lapack

_SOURCE = Path(__file__).with_name("fronts.c")


@cache
def fronts_library() -> ctypes.CDLL:
    digest = hashlib.sha256(_SOURCE.read_bytes() + platform.machine().encode()).hexdigest()[:16]
    target = Path(tempfile.gettempdir()) / f"fronts-{digest}.so"
    if not target.exists():
        part = f"{target}.{os.getpid()}"
        subprocess.run(["cc", "-O3", "-shared", "-fPIC", _SOURCE, "-o", part, "-lm"], check=True)
        os.replace(part, target)
    library = ctypes.CDLL(str(target))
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
