"""What this process runs on: the FEniCSx stack, its launcher, the compiler, cores and memory.

Importing this module loads nothing of the stack; `world` does.
"""

import ctypes
import logging
import os
import platform
import resource
import shlex
import shutil
import sys
import sysconfig
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from goalbayes.errors import GoalbayesError
from goalbayes.version import __version__

logger = logging.getLogger(__name__)

type Comm = Any  # an mpi4py communicator, or None for a process on its own

_DOLFINX_SERIES = "0.11"
# The extra `fenics` of pyproject.toml. Advice names this, because goalbayes is on no package index.
_STACK_WHEEL = "dolfinx-solver-real==0.11.0.post0"
# In the order of loading: mpi4py first, so that the others bind to its MPI.
_MODULES = {
    "mpi4py": "mpi4py.MPI",
    "petsc4py": "petsc4py.PETSc",
    "slepc4py": "slepc4py.SLEPc",
    "dolfinx": "dolfinx",
}
# Slurm comes last because an mpirun may start its own daemons through srun. SLURM_NTASKS is no
# evidence: it is set for every command of a batch script.
_LAUNCHERS = (
    ("Open MPI's mpirun", "OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("MVAPICH's mpirun", "MV2_COMM_WORLD_SIZE", "MV2_COMM_WORLD_RANK"),
    ("a PMI launcher (MPICH's or Intel's mpirun, or srun)", "PMI_SIZE", "PMI_RANK"),
    ("Slurm's srun", "SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
)
# Every library also obeys OMP_NUM_THREADS.
_THREAD_VARIABLES = {
    "openblas": ("OPENBLAS_NUM_THREADS", "GOTO_NUM_THREADS"),
    "mkl": ("MKL_NUM_THREADS",),
    "blis": ("BLIS_NUM_THREADS",),
    "flexiblas": ("FLEXIBLAS_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"),
}


@dataclass(frozen=True)
class Launcher:
    """What the environment says about the program that started this process.

    Attributes:
        name: The program, in words for a message.
        size_variable: The environment variable that gave it away.
        size: How many processes it started.
        rank: Which of them this is, from 0.
    """

    name: str
    size_variable: str
    size: int
    rank: int


def launcher() -> Launcher | None:
    """The launcher of this process, if it is one of several. Loads no MPI."""
    for name, size_variable, rank_variable in _LAUNCHERS:
        if size := _environment_count(size_variable):
            if size == 1 or (size_variable.startswith("SLURM") and _in_slurm_shell()):
                return None
            return Launcher(name, size_variable, size, _environment_count(rank_variable))
    return None


def is_slurm_task() -> bool:
    """Whether this process is one of several that `srun` started, rather than an `mpirun`."""
    started_by = launcher()
    step = _environment_count("SLURM_STEP_NUM_TASKS"), _environment_count("SLURM_PROCID")
    return started_by is not None and (started_by.size, started_by.rank) == step


def _in_slurm_shell() -> bool:
    """Whether we were started in the one shell that `srun --pty` gives, whatever its step's size.

    SLURM_PTY_PORT alone does not tell, because every step started from that shell inherits it. But
    the shell is task 0 and has a terminal, and the tasks of those steps have none.
    """
    if "SLURM_PTY_PORT" not in os.environ or _environment_count("SLURM_PROCID") > 0:
        return False
    task = _environment_count("SLURM_TASK_PID")
    if task == os.getpid():
        return False
    try:
        status = Path(f"/proc/{task}/stat").read_bytes()
    except OSError:
        return True  # in doubt; the other tasks, if there are any, still know
    # After the program's name in brackets come its state, parent, group, session and terminal.
    terminal = status.rpartition(b")")[2].split()[4]
    return terminal != b"0"


def slurm_restarts() -> int:
    """How often Slurm has put this job back in the queue."""
    return _environment_count("SLURM_RESTART_COUNT")


def world() -> Comm:
    """Load the stack, check that it can do our work, and return `COMM_WORLD`.

    Raises:
        GoalbayesError: If the stack is missing or unfit, or another MPI's launcher started us.
    """
    _load()
    mpi = sys.modules["mpi4py.MPI"]
    started_by = launcher()
    if started_by is not None and mpi.COMM_WORLD.size == 1:
        beside = Path(sys.executable).with_name("mpirun")
        ours = beside if beside.exists() else "the mpirun of the module or environment of DOLFINx"
        raise GoalbayesError(
            f"This process was started by {started_by.name} as one of {started_by.size} "
            f"({started_by.size_variable}), but its MPI library, {_mpi_version()}, sees only one. "
            "The launcher belongs to another MPI, and every process would do the whole job.\n"
            f"Start it with {ours}, or give srun an --mpi option that this library supports."
        )
    _check_build()
    _name_compiler()
    return mpi.COMM_WORLD


def _load() -> None:
    missing = [package for package in _MODULES if find_spec(package) is None]
    if "dolfinx" in missing and "petsc4py" in missing:
        raise GoalbayesError(
            f"This command needs DOLFINx {_DOLFINX_SERIES}, PETSc and SLEPc, which are not "
            "installed. On Linux x86-64, install them (the extra goalbayes[fenics]) with\n"
            f"    {shlex.quote(sys.executable)} -m pip install '{_STACK_WHEEL}'\n"
            "Elsewhere, install goalbayes into the environment that this makes:\n"
            "    conda create -n goalbayes -c conda-forge "
            f"fenics-dolfinx={_DOLFINX_SERIES} 'petsc=*=real*' slepc4py mpich c-compiler\n"
            "On a cluster, load its DOLFINx module first. `goalbayes infer` needs none of this."
        )
    if missing:
        packages = " ".join(missing).replace("dolfinx", f"fenics-dolfinx={_DOLFINX_SERIES}")
        raise GoalbayesError(
            f"The FEniCSx stack of {sys.executable} lacks {' and '.join(missing)}. Add what is "
            "missing from where the rest came from: its module, its Spack environment, or\n"
            f"    conda install -c conda-forge {packages}\n"
            "The extra goalbayes[fenics] brings a whole stack, and needs an environment of its own."
        )
    for package, module in _MODULES.items():
        try:
            with warnings.catch_warnings():
                # `world` explains a foreign launcher, once.
                warnings.filterwarnings("ignore", "suspicious MPI execution environment")
                if package == "mpi4py" and "PMIX_NAMESPACE" in os.environ:
                    _start_mpi_under_pmix()
                import_module(module)
        except (ImportError, RuntimeError, OSError) as error:
            raise GoalbayesError(
                f"{package} is installed but cannot be loaded: {error}\n"
                "Check that PYTHONPATH and LD_LIBRARY_PATH point to one stack only."
            ) from error


def _start_mpi_under_pmix() -> None:
    """An MPICH built without PMIx aborts under a PMIx launcher, so let such a one start alone."""
    if "mpi4py.MPI" in sys.modules:
        return
    import_module("mpi4py").rc(initialize=False, finalize=True)
    mpi = import_module("mpi4py.MPI")
    build = mpi.Get_library_version().lower()
    if "mpich configure:" in build and "pmix" not in build:
        for variable in [name for name in os.environ if name.startswith("PMIX_")]:
            del os.environ[variable]
    if not mpi.Is_initialized():
        mpi.Init_thread()


def _check_build() -> None:
    version = sys.modules["dolfinx"].__version__
    if version.split(".")[:2] != _DOLFINX_SERIES.split("."):
        raise GoalbayesError(
            f"goalbayes needs DOLFINx {_DOLFINX_SERIES}, but found {version}. Load or install "
            f"DOLFINx {_DOLFINX_SERIES}, or make a new environment with goalbayes and "
            f"'{_STACK_WHEEL}'."
        )
    if _scalar_type() != "float64":
        kind = "complex" if "complex" in _scalar_type() else "single-precision"
        raise GoalbayesError(
            f"This PETSc has {kind} scalars ({_scalar_type()}); goalbayes needs real ones in "
            "double precision. Use the real build: `source dolfinx-real-mode` in the DOLFINx "
            "image, 'petsc=*=real*' with conda, or petsc~complex+double with Spack."
        )


def _name_compiler() -> None:
    """FFCx takes `$CC`, else the compiler that built Python, which this machine may lack."""
    command = find_compiler()
    if command and command != shlex.split(sysconfig.get_config_var("CC") or ""):
        os.environ["CC"] = shlex.join(command)


def find_compiler() -> list[str]:
    """The C compiler's command: `$CC`, else the one that built Python, else any on the PATH.

    It is empty if there is none, which matters only once something has to be compiled.
    """
    asked = os.environ.get("CC", "").strip()
    candidates = [asked] if asked else [sysconfig.get_config_var("CC"), "cc", "gcc", "clang"]
    for candidate in candidates:
        with suppress(ValueError):  # unbalanced quotes
            command = shlex.split(candidate or "")
            if command and shutil.which(command[0]):
                return command
    return []


def compiler() -> list[str]:
    """The command of `find_compiler`, for those who cannot do without it.

    Raises:
        GoalbayesError: If there is none.
    """
    if command := find_compiler():
        return command
    asked = os.environ.get("CC", "").strip()
    found = f"CC is set to {asked!r}, which was not found" if asked else "none is on the PATH"
    raise GoalbayesError(
        f"goalbayes needs a C compiler, but {found}. Install one (`apt install gcc`, "
        "`dnf install gcc`, `conda install c-compiler`), load its module, or name it in CC."
    )


def has_python_headers() -> bool:
    """Whether the headers are there that compiling the finite element forms needs."""
    return (Path(sysconfig.get_path("include")) / "Python.h").exists()


def versions() -> dict[str, str]:
    """Our version and those of the libraries, the stack's included if it has been loaded."""
    found = {"goalbayes": __version__, "python": platform.python_version()}
    found |= {name: import_module(name).__version__ for name in ("numpy", "scipy")}
    if all(sys.modules.get(module) for module in _MODULES.values()):
        found |= {
            "dolfinx": sys.modules["dolfinx"].__version__,
            "petsc": _dotted(sys.modules["petsc4py.PETSc"].Sys.getVersion()),
            "slepc": _dotted(sys.modules["slepc4py.SLEPc"].Sys.getVersion()),
            "mpi4py": sys.modules["mpi4py"].__version__,
            "mpi": _mpi_version(),
        }
    return found


def describe() -> str:
    """The text of `goalbayes --version`: the stack in use, or why it cannot be used."""
    try:
        world()
        notes = [
            f"scalars {_scalar_type()}",
            f"compiler {shlex.join(find_compiler()) or 'none: only cached kernels can be used'}",
            f"stack {Path(sys.modules['dolfinx'].__path__[0]).parent}",
        ]
    except GoalbayesError as error:
        notes = ["", "There is no usable FEniCSx stack.", str(error)]
    return "\n".join([*(f"{name} {version}" for name, version in versions().items()), *notes])


@contextmanager
def blas_threads(comm: Comm) -> Iterator[None]:
    """Hold each BLAS to one thread, unless the user set its variable. Collective on entry."""
    import scipy.linalg  # noqa: F401  (a BLAS can be limited only once it is loaded)
    from threadpoolctl import ThreadpoolController

    def is_set_by_user(api: str) -> bool:
        variables = ("OMP_NUM_THREADS", *_THREAD_VARIABLES.get(api, ()))
        return any(os.environ.get(variable) for variable in variables)

    pools = ThreadpoolController()
    apis = [pool["internal_api"] for pool in pools.info()]
    ours_to_limit = [api for api in apis if not is_set_by_user(api)]
    with pools.select(internal_api=ours_to_limit).limit(limits=1):
        threads = max((pool["num_threads"] or 1 for pool in pools.info()), default=1)
        ranks, cores = _ranks_on_node(comm), os.cpu_count() or 1
        if threads > 1 and ranks * threads > cores:
            logger.warning(
                f"{ranks} ranks with {threads} BLAS threads each share {cores} cores. "
                "Unset OMP_NUM_THREADS, OPENBLAS_NUM_THREADS and the like to run faster."
            )
        yield


def keep_freed_memory() -> None:
    """glibc returns each large array to the kernel, whose page faults cost a tenth of a solve."""
    trim_threshold, mmap_max = -1, -4  # M_TRIM_THRESHOLD and M_MMAP_MAX of malloc.h
    never = 2**31 - 1  # the largest threshold that fits an int
    with suppress(AttributeError, OSError, TypeError):
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(mmap_max, 0)
        mallopt(trim_threshold, never)


def return_freed_memory() -> None:
    """Give back what `keep_freed_memory` has kept so far, before a step that needs very much."""
    with suppress(AttributeError, OSError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)


def memory_per_rank(comm: Comm) -> int:
    """Bytes, for the tightest rank: its share of its node's limit, or its own. Collective."""
    physical = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    share = min([physical, *_slurm_limits(), *_cgroup_limits(Path("/"))]) // _ranks_on_node(comm)
    share = min([share, *_process_limits()])
    return share if comm is None else min(comm.allgather(share))


def _process_limits() -> Iterator[int]:
    """The resident bytes that `ulimit -v` and `ulimit -d` leave room for.

    They count addresses, of which the libraries have reserved many more than they use.
    """
    try:
        pages = Path("/proc/self/statm").read_text().split()
        mapped, resident, *_, data, _ = (int(count) * resource.getpagesize() for count in pages)
    except OSError:
        mapped = resident = data = 0
    for kind, counted in (resource.RLIMIT_AS, mapped), (resource.RLIMIT_DATA, data):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            yield max(limit - max(counted - resident, 0), 0)


def _slurm_limits() -> list[int]:
    """The bytes that Slurm has granted on this node. It counts in MiB, and 0 means no limit."""
    by_node = _environment_count("SLURM_MEM_PER_NODE")
    by_cpu = _environment_count("SLURM_MEM_PER_CPU") * _environment_count("SLURM_CPUS_ON_NODE")
    return [mebibytes * 2**20 for mebibytes in (by_node, by_cpu) if mebibytes]


def _cgroup_limits(root: Path) -> Iterator[int]:
    """The memory limits of this process's control groups, v1 and v2, and of their ancestors."""
    try:
        memberships = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for membership in memberships:
        _, controllers, path = membership.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        is_v1 = bool(controllers)
        mount, name = ("memory", "memory.limit_in_bytes") if is_v1 else ("", "memory.max")
        group = Path(path.lstrip("/"))
        for level in (group, *group.parents):
            with suppress(OSError, ValueError):  # hidden in a container, or "max"
                yield int((root / "sys/fs/cgroup" / mount / level / name).read_text())


def _ranks_on_node(comm: Comm) -> int:
    if comm is None or comm.size == 1:
        return 1
    node = comm.Split_type(sys.modules["mpi4py.MPI"].COMM_TYPE_SHARED)
    size = node.size
    node.Free()
    return size


def _environment_count(variable: str) -> int:
    value = os.environ.get(variable, "")
    return int(value) if value.isdecimal() else 0


def _scalar_type() -> str:
    return import_module("numpy").dtype(sys.modules["petsc4py.PETSc"].ScalarType).name


def _mpi_version() -> str:
    vendor, version = sys.modules["mpi4py.MPI"].get_vendor()
    return f"{vendor} {_dotted(version)}"


def _dotted(version: tuple[int, ...]) -> str:
    return ".".join(map(str, version))
