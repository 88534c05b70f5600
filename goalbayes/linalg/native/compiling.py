"""Compiles C files on first use, so that the package itself stays pure Python."""

import ctypes
import subprocess
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from types import ModuleType

from scipy.linalg import cython_blas, cython_lapack

from goalbayes import stack
from goalbayes.errors import GoalbayesError
from goalbayes.linalg.native.build_cache import cached_library

_FOLDER = Path(__file__).parent

_capsule_name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(
    ("PyCapsule_GetName", ctypes.pythonapi)
)
_capsule_pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


@cache
def fronts_library() -> ctypes.CDLL:
    """The compiled Cholesky kernels, bound to SciPy's BLAS and LAPACK.

    Raises:
        GoalbayesError: If it cannot be compiled, or SciPy's integers are not C's `int`.
    """
    # In the order of the struct `blas` in the C code.
    routines = [_address(cython_blas, name) for name in ("dgemm", "dtrmm", "dsyrk")]
    routines += [_address(cython_lapack, name) for name in ("dpotrf", "dtrtri", "dlauum")]
    library = c_library("Cholesky", sorted(_FOLDER.glob("*.c")))
    library.use_blas((ctypes.c_void_p * len(routines))(*routines))
    return library


def c_library(name: str, units: Sequence[Path]) -> ctypes.CDLL:
    """The library of some C files, which may include the headers beside this module.

    Raises:
        GoalbayesError: If the cache does not have it, and it cannot be compiled.
    """

    def build(folder: Path) -> tuple[Path, None]:
        library = folder / "library.so"
        command = [*stack.compiler(), "-O3", "-shared", "-fPIC", f"-I{_FOLDER}", *map(str, units)]
        command += ["-o", str(library)]
        for tuning in (["-march=native"], []):  # not every compiler knows the option
            done = subprocess.run([*command, *tuning, "-lm"], capture_output=True, text=True)
            if done.returncode == 0:
                return library, None
        raise OSError(done.stderr.strip())

    origin = b"".join(source.read_bytes() for source in [*units, *sorted(_FOLDER.glob("*.h"))])
    return cached_library(name, origin, build, lambda path, _: ctypes.CDLL(str(path)))


def _address(module: ModuleType, name: str) -> int:
    """Where a routine of SciPy's public Cython interface lives.

    Cython exports it in a capsule whose name is its C signature. Our C code passes sizes as
    `int *`, and a routine for 64-bit integers would read beyond them.
    """
    capsule = vars(module)["__pyx_capi__"][name]
    signature = _capsule_name(capsule)
    arguments = signature.decode().partition("(")[2].removesuffix(")").split(", ")
    for argument in arguments:
        is_double = argument.endswith(("_d *", "double *"))  # SciPy's typedef of double is `d`
        if not is_double and argument not in ("char *", "int *"):
            raise GoalbayesError(
                f"This SciPy's {name} takes `{argument}`, but our Cholesky factorisation needs a "
                "BLAS with 32-bit integers. Install a SciPy built for one (LP64), such as its "
                "usual wheel, or set solver.linear_solver to mumps."
            )
    return int(_capsule_pointer(capsule, signature))
