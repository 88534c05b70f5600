"""Start the command, or a script, under a real `mpirun`."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]
REFERENCE = ROOT / "tests" / "data" / "reference"
MPIRUN = shutil.which(
    "mpirun", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
)


def python_command(*arguments, ranks=1):
    launcher = [MPIRUN, "-n", str(ranks)] if ranks > 1 else []
    return [*launcher, sys.executable, *map(str, arguments)]


def clean_environment(**extra):
    """Without what MPI leaves behind in this process, which would confuse a child."""
    kept = {k: v for k, v in os.environ.items() if not k.startswith(("PMI", "OMPI_", "HYDRA_"))}
    paths = [str(ROOT / "tests"), *filter(None, [os.environ.get("PYTHONPATH")])]
    return kept | {"PYTHONPATH": os.pathsep.join(paths)} | extra


def run_python(*arguments, ranks=1, status=0, cwd=None, env=None, timeout=300):
    done = subprocess.run(
        python_command(*arguments, ranks=ranks),
        capture_output=True,
        text=True,
        cwd=cwd,
        env=clean_environment(**(env or {})),
        stdin=subprocess.DEVNULL,
        timeout=timeout,
    )
    assert done.returncode == status, done.stdout + done.stderr
    return done


def run_goalbayes(*arguments, **options):
    return run_python("-m", "goalbayes", *arguments, **options)
