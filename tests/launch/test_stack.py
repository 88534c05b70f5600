import json
import os
import shlex
import shutil
import sys
import sysconfig
import tomllib

import numpy as np
import pytest
from launching import ROOT, run_python

from goalbayes import GoalbayesError, stack

GUARDED_WORLD = "from goalbayes import launch, stack; exit(launch.guarded(stack.world))"
NO_THREAD_SETTINGS = {f"{name}_NUM_THREADS": "" for name in ("OMP", "OPENBLAS", "GOTO", "MKL")}


def refusal():
    with pytest.raises(GoalbayesError) as caught:
        stack.world()
    return str(caught.value)


def hide(monkeypatch, *packages):
    monkeypatch.setattr(stack, "find_spec", lambda name: None if name in packages else name)


def test_importing_loads_nothing_heavy():
    code = "import sys, goalbayes.launch; print({'numpy', 'mpi4py'} & set(sys.modules))"
    assert run_python("-c", code).stdout == "set()\n"


def test_no_stack_names_what_the_extra_installs(monkeypatch):
    hide(monkeypatch, "petsc4py", "slepc4py", "dolfinx")
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    (wheel,) = project["optional-dependencies"]["fenics"]
    assert f"-m pip install '{wheel}'" in refusal()
    assert "goalbayes[fenics]" in stack.describe()


def test_part_of_a_stack_is_not_to_be_overwritten(monkeypatch):
    hide(monkeypatch, "slepc4py")
    assert "lacks slepc4py" in refusal()
    assert "pip install" not in refusal()


def test_a_broken_stack(tmp_path):
    (tmp_path / "dolfinx.py").write_text("raise ImportError('libdolfinx.so: no such file')")
    done = run_python("-c", GUARDED_WORLD, cwd=tmp_path, status=1)
    assert done.stderr.startswith("error: dolfinx is installed but cannot be loaded: libdolfinx.so")


@pytest.mark.parametrize(
    ("module", "name", "value", "message"),
    [
        ("dolfinx", "__version__", "0.10.0", "needs DOLFINx 0.11, but found 0.10.0"),
        ("dolfinx", "__version__", "0.110.0", "but found 0.110.0"),
        ("petsc4py.PETSc", "ScalarType", np.complex128, "complex scalars"),
        ("petsc4py.PETSc", "ScalarType", np.float32, "single-precision scalars"),
    ],
)
def test_an_unfit_build(monkeypatch, module, name, value, message):
    stack.world()
    monkeypatch.setattr(sys.modules[module], name, value)
    assert message in refusal()


def test_the_compiler(monkeypatch, tmp_path):
    stack.world()
    real = shutil.which(stack.compiler()[0])
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setitem(sysconfig.get_config_vars(), "CC", "absent-cc -pthread")
    monkeypatch.setenv("CC", "icx -O1")
    with pytest.raises(GoalbayesError, match="CC is set to 'icx -O1', which was not found"):
        stack.compiler()
    monkeypatch.setenv("CC", "")
    with pytest.raises(GoalbayesError, match="none is on the PATH"):
        stack.compiler()
    assert "compiler none" in stack.describe()  # a warm cache may do
    (tmp_path / "clang").symlink_to(real)
    stack.world()
    assert stack.compiler() == [os.environ["CC"]] == ["clang"]


def test_the_version_text_shows_the_stack():
    shown = dict(line.split(" ", 1) for line in stack.describe().splitlines())
    assert shown["dolfinx"].startswith("0.11")
    assert (shown["numpy"], shown["scalars"]) == (np.__version__, "float64")


def test_a_foreign_launcher_is_refused_once():
    # A real mpirun whose ranks see only what Open MPI's would tell them.
    disguise = """
import os
os.environ["OMPI_COMM_WORLD_SIZE"] = os.environ["PMI_SIZE"]
os.environ["OMPI_COMM_WORLD_RANK"] = os.environ["PMI_RANK"]
os.environ |= {"PMIX_NAMESPACE": "1", "PMIX_RANK": os.environ["PMI_RANK"]}
for name in [name for name in os.environ if name.startswith(("PMI_", "MPI_LOCAL"))]:
    del os.environ[name]
"""
    done = run_python("-c", disguise + GUARDED_WORLD, ranks=2, status=1)
    assert done.stderr.startswith(
        "error: This process was started by Open MPI's mpirun as one of 2"
    )
    assert len(done.stderr.splitlines()) == 2


@pytest.mark.parametrize(
    ("variables", "refused"),
    [
        ("SLURM_NTASKS=8 SLURM_PROCID=0", False),
        ("SLURM_NTASKS=8 SLURM_STEP_NUM_TASKS=1", False),
        ("SLURM_STEP_NUM_TASKS=8 SLURM_PTY_PORT=40000", False),
        ("SLURM_STEP_NUM_TASKS=8 PMI_SIZE=1", False),
        ("SLURM_STEP_NUM_TASKS=8 SLURM_PROCID=3", True),
        ("SLURM_STEP_NUM_TASKS=8 SLURM_PROCID=3 SLURM_PTY_PORT=40000", True),
        ("PMI_SIZE=8", True),
    ],
)
def test_a_serial_run_in_an_allocation_is_not_refused(monkeypatch, variables, refused):
    stack.world()
    for assignment in variables.split():
        monkeypatch.setenv(*assignment.split("="))
    assert "as one of 8" in refusal() if refused else stack.world().size == 1


@pytest.mark.parametrize(
    ("start", "call", "launched"),
    [
        ("pty.spawn(task)", "{}; true", False),  # typed into the shell of `srun --pty`
        ("pty.spawn(task)", "setsid --wait {} </dev/null | cat", False),  # a notebook's kernel
        ("pty.spawn(task)", "exec {}", True),  # srun --pty goalbayes ...
        ("subprocess.run(task, start_new_session=True)", "exec {}", True),  # srun, in that shell
        ("subprocess.run(task, start_new_session=True)", "{}; true", True),  # srun wrapper.sh
    ],
)
def test_task_0_under_salloc_is_told_from_the_interactive_shell(start, call, launched):
    ask = [sys.executable, "-c", "from goalbayes import stack; print(bool(stack.launcher()))"]
    task = ["sh", "-c", "export SLURM_TASK_PID=$$; " + call.format(shlex.join(ask))]
    slurm = {"SLURM_STEP_NUM_TASKS": "8", "SLURM_PROCID": "0", "SLURM_PTY_PORT": "40000"}
    done = run_python("-c", f"import pty, subprocess; task = {task!r}; {start}", env=slurm)
    assert done.stdout.strip() == str(launched)


@pytest.mark.skipif(len(os.sched_getaffinity(0)) < 2, reason="needs two cores")
@pytest.mark.parametrize(
    ("first", "variable", "threads"),
    [
        ("pass", "MKL_NUM_THREADS", 1),
        ("launch.prepare_process()", "OPENBLAS_NUM_THREADS", 2),
    ],
)
def test_blas_threads(first, variable, threads):
    code = f"""
from goalbayes import launch, stack
{first}
from mpi4py import MPI
from threadpoolctl import threadpool_info
with stack.blas_threads(MPI.COMM_WORLD):
    import scipy.linalg
    counts = MPI.COMM_WORLD.gather(max(pool["num_threads"] for pool in threadpool_info()))
if counts:
    print(counts)
"""
    done = run_python("-c", code, ranks=2, env=NO_THREAD_SETTINGS | {variable: "2"})
    assert json.loads(done.stdout) == [threads, threads]


def test_memory_is_shared_among_the_ranks_of_the_tightest_node():
    code = """
import os
from mpi4py import MPI
from goalbayes import stack

made = []
class Watched(MPI.Intracomm):
    def Split_type(self, kind):
        made.append(MPI.COMM_WORLD.Split_type(kind))
        return made[-1]

comm = Watched(MPI.COMM_WORLD)
os.environ |= {"SLURM_MEM_PER_NODE": "0", "SLURM_MEM_PER_CPU": "100", "SLURM_CPUS_ON_NODE": "6"}
assert stack.memory_per_rank(comm) == 300 * 2**20
os.environ["SLURM_MEM_PER_NODE"] = ["0", "500"][comm.rank]
assert stack.memory_per_rank(comm) == 250 * 2**20
assert made == [MPI.COMM_NULL] * 2
"""
    run_python("-c", code, ranks=2)


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        ("0::/job/step", {"job/step/memory.max": "max", "job/memory.max": "4096\n"}),
        ("0::/", {"memory.max": "4096\n"}),
        ("1:cpu:/a\n4:memory:/host/only", {"memory/memory.limit_in_bytes": "4096\n"}),
    ],
)
def test_cgroup_limits(tmp_path, membership, files):
    contents = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (contents | {"proc/self/cgroup": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert list(stack._cgroup_limits(tmp_path)) == [4096]
