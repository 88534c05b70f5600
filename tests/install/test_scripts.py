"""The shell scripts, with stand-ins for pip and Slurm."""

import os
import shutil
import signal
import subprocess
import time

import pytest
from launching import ROOT

TOOLS = "bash cat cksum dirname find flock ls mkdir realpath rm sed touch uname cp sleep"

# Passes the version check, "builds" an environment, and stands in for its tools too.
PYTHON = """
case "${0##*/} $2 $3" in
    python*" -c "*) echo "$0" ;;
    python*" -m venv") mkdir "$4/bin"; cp "$0" "$4/bin/python" ;;
    python*" -m pip")
        echo built >>"$HOME/builds"
        for tool in goalbayes ruff mypy mkdocs pytest; do cp "$0" "${0%/*}/$tool"; done
        sleep 0.2
        exit "${PIP_STATUS:-0}" ;;
    *) IFS='|'; echo "${0##*/}|$PWD|$*" ;;
esac
"""


def executable(path, body):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!{shutil.which('bash')}\n{body}\n")
    path.chmod(0o755)


class Machine:
    """A home with a checkout, and no Python but an old one."""

    def __init__(self, home):
        self.home, self.checkout = home, home / "my work" / "goal bayes"
        shutil.copytree(ROOT / "scripts", self.checkout / "scripts")
        for name in ("pyproject.toml", "constraints.txt"):
            shutil.copy(ROOT / name, self.checkout)
        executable(home / "bin" / "python3", "exit 1")
        for tool in TOOLS.split():
            (home / "bin" / tool).symlink_to(shutil.which(tool))

    def start(self, *arguments, script="run", **env):
        return subprocess.Popen(
            [(self.checkout / "scripts" / script).relative_to(self.home), *arguments],
            cwd=self.home,
            env={"PATH": str(self.home / "bin"), "HOME": str(self.home)} | env,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )

    def run(self, *arguments, status=0, **options):
        process = self.start(*arguments, **options)
        output, errors = process.communicate()
        assert process.returncode == status, errors
        return output, errors

    @property
    def builds(self):
        return (self.home / "builds").read_text().count("built")


@pytest.fixture
def machine(tmp_path):
    machine = Machine(tmp_path)
    executable(tmp_path / "bin" / "python3.12", PYTHON)
    return machine


def test_two_first_runs_build_once_and_the_next_is_silent(machine):
    for process in [machine.start("x"), machine.start("x")]:
        assert process.communicate()[0] == f"goalbayes|{machine.home}|x\n"
    assert machine.run("run", "a b.yaml", "$x") == (
        f"goalbayes|{machine.home}|run|a b.yaml|$x\n",
        "",
    )
    assert machine.builds == 1


def test_what_causes_a_rebuild(machine):
    assert "Could not build" in machine.run(status=1, PIP_STATUS="1")[1]
    machine.run()
    assert machine.builds == 2
    (machine.checkout / "constraints.txt").write_text("numpy==2.0.0\n")
    machine.run()
    assert machine.builds == 3
    machine.checkout = machine.checkout.rename(machine.home / "moved")
    machine.run()
    assert machine.builds == 4


def test_a_users_own_environment_is_left_alone(machine):
    theirs = machine.checkout / ".venv" / "bin" / "python"
    executable(theirs, "")
    assert "will not change it" in machine.run(status=1)[1]
    assert [path for path in theirs.parents[1].rglob("*") if path.is_file()] == [theirs]


def test_where_python_is_looked_for(tmp_path):
    machine = Machine(tmp_path)
    assert "needs Python 3.12 or newer" in machine.run(status=1)[1]
    executable(tmp_path / "from-uv" / "python3", PYTHON)
    uv = "[[ $2 == install ]] && touch ~/got && exit; [[ -e ~/got ]] && echo ~/from-uv/python3"
    executable(tmp_path / "bin" / "uv", uv)
    assert "from-uv/python3" in machine.run(status=1, PIP_STATUS="1")[1]
    executable(tmp_path / ".pyenv/versions/3.11.7/bin/python3", "exit 1")
    executable(tmp_path / ".pyenv/versions/3.12.1/bin/python3", PYTHON)
    assert "3.12.1/bin/python3" in machine.run()[1]


def test_the_test_script_runs_everything_unless_given_a_path(machine):
    lines = machine.run("-k", "a or b", script="test")[0].splitlines()
    root = machine.checkout
    assert lines[:2] == [f"ruff|{root}|check|.", f"ruff|{root}|format|--check|."]
    assert sorted(lines[2:])[:2] == [f"mkdocs|{root}|build|--strict", f"mypy|{root}|"]
    assert sorted(lines[2:])[2].endswith(f"|{root}/tests|-k|a or b")
    (root / "tests" / "part").mkdir(parents=True)
    output, _ = machine.run("my work/goal bayes/tests/part", script="test")
    assert "|worksteal|my work/goal bayes/tests/part\n" in output


@pytest.mark.parametrize("tool", ["ruff", "mypy", "mkdocs", "pytest"])
def test_the_test_script_fails_if_any_of_its_tools_does(machine, tool):
    machine.run(script="test")
    executable(machine.checkout / ".venv" / "bin" / tool, "exit 1")
    machine.run(script="test", status=1)


@pytest.mark.parametrize(("restarts", "requeued"), [("0", True), ("2", True), ("5", False)])
def test_the_slurm_script_resumes_and_requeues(tmp_path, restarts, requeued):
    srun = """
printf "%s|" "$@"
[[ ${*: -1} == true ]] && exit
touch started; until [[ -e ended ]]; do sleep 0.02; done; exit 3"""
    executable(tmp_path / "srun", srun)
    executable(tmp_path / "scontrol", 'echo "$@" >scontrol.log')
    slurm = {"SLURM_JOB_ID": "7", "SLURM_RESTART_COUNT": restarts, "LAUNCHER": "srun --mpi=pmix"}
    job = subprocess.Popen(
        ["bash", ROOT / "scripts" / "slurm.sbatch", "build", "a b.yaml"],
        cwd=tmp_path,
        env=slurm | {"PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}"},
        stdout=subprocess.PIPE,
        text=True,
    )
    while not (tmp_path / "started").exists() and job.poll() is None:
        time.sleep(0.02)
    job.send_signal(signal.SIGUSR1)
    (tmp_path / "ended").touch()
    empty_steps = "--mpi=none|true|" * int(restarts)
    step = "--kill-on-bad-exit=1|--mpi=pmix|goalbayes|build|a b.yaml|--resume|"
    assert job.communicate()[0] == empty_steps + step
    assert job.returncode == 3
    log = tmp_path / "scontrol.log"
    assert log.read_text() == "requeue 7\n" if requeued else not log.exists()


def test_the_slurm_script_gives_mpirun_no_options_of_srun_and_leaves_memory_to_the_user(tmp_path):
    executable(tmp_path / "mpirun", 'printf "%s|" "$@"')
    script = ROOT / "scripts" / "slurm.sbatch"
    env = {"LAUNCHER": "mpirun", "SLURM_RESTART_COUNT": "2", "PATH": str(tmp_path)}
    said = subprocess.check_output([shutil.which("bash"), script, "run", "a"], env=env, text=True)
    assert said == "goalbayes|run|a|--resume|"
    assert "#SBATCH --mem" not in script.read_text()
