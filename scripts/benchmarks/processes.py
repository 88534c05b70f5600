"""Run a command in a process of its own, and measure its time and memory."""

import json
import os
import select
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass, field
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
REFERENCE = ROOT / "configs" / "cpu_cooling.yaml"
_SHORT = 10.0  # seconds; a shorter job is repeated, and its median run counts


@dataclass(frozen=True)
class Measured:
    """One run of a command.

    Attributes:
        whole: The seconds from its start to its end.
        memory: The peak resident size of its largest process, in GB.
        output: What it printed.
        pauses: When it was stopped and continued, by `time.perf_counter`.
        summary: The `summary.json` of a `build` or a `run`.
    """

    whole: float
    memory: float
    output: str
    pauses: list = field(default_factory=list)
    summary: dict = field(default_factory=dict)

    @property
    def solve(self):
        return self.summary["timings"]["solve"]

    def running(self, start, end):
        """The seconds between two instants in which it was not stopped."""
        return end - start - sum(max(min(b, end) - max(a, start), 0.0) for a, b in self.pauses)

    def __str__(self):
        solve = f"solve {self.solve:.3g} s, " if self.summary else ""
        return f"{solve}process {self.whole:.3g} s, {self.memory:.2g} GB"


def measure(command, folder, *, ranks=1, stdin="", environment=None, turns=None):
    """Run `command` in `folder`, held to one core for each rank.

    With `turns`, a pair of some seconds and a function, the command is stopped whenever it has run
    that long, and the function is called meanwhile. `whole` leaves those pauses out.
    """
    cores = sorted(os.sched_getaffinity(0))
    variables = os.environ | {"OMP_NUM_THREADS": "1"} | (environment or {})
    # An installed package is compiled to bytecode once, so that must not be timed in every run.
    variables.pop("PYTHONDONTWRITEBYTECODE", None)
    if ranks > 1:
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        command = [shutil.which("mpirun", path=path), "-n", ranks, *command]
    with tempfile.TemporaryFile("w+") as output:
        started = time.perf_counter()
        process = subprocess.Popen(
            list(map(str, command)),
            stdin=subprocess.PIPE,
            stdout=output,
            cwd=folder,
            text=True,
            env=variables,
            preexec_fn=lambda: os.sched_setaffinity(0, cores[:ranks]),
        )
        with process.stdin:
            process.stdin.write(stdin)
        pauses = take_turns(process.pid, *turns) if turns else []
        started += sum(end - start for start, end in pauses)
        _, status, usage = os.wait4(process.pid, 0)
        whole, process.returncode = time.perf_counter() - started, os.waitstatus_to_exitcode(status)
        if process.returncode:
            raise subprocess.CalledProcessError(process.returncode, process.args)
        output.seek(0)
        return Measured(whole, usage.ru_maxrss * 1024 / 1e9, output.read(), pauses)


def take_turns(pid, seconds, other_work):
    """Alternate a process with `other_work` until it ends. Returns its pauses."""
    pauses = []
    with open(os.pidfd_open(pid)) as ending:
        while not select.select([ending], [], [], seconds)[0]:
            os.kill(pid, signal.SIGSTOP)
            since = time.perf_counter()
            try:
                other_work()
            finally:
                os.kill(pid, signal.SIGCONT)
            pauses.append((since, time.perf_counter()))
    return pauses


def goalbayes(folder, *arguments, overrides=(), repeats=5, **options):
    """The median of up to `repeats` runs of a command, whose results go to `folder`/out."""
    command = [sys.executable, "-m", "goalbayes", *arguments, "--quiet", "--out", "out"]
    command += [word for override in overrides for word in ("--set", override)]
    runs = []
    while len(runs) < repeats and (not runs or runs[0].whole < _SHORT):
        shutil.rmtree(folder / "out", ignore_errors=True)
        run, summary = measure(command, folder, **options), folder / "out" / "summary.json"
        if arguments[0] in ("build", "run"):
            run.summary.update(json.loads(summary.read_text(encoding="utf-8")))
        runs.append(run)
    return sorted(runs, key=lambda run: run.solve if run.summary else run.whole)[len(runs) // 2]


@dataclass(frozen=True)
class Ratio:
    """The median ratio of some pairs of runs, the pair that gave it, and the range of them all."""

    value: float
    least: float
    most: float
    numerator: Measured
    denominator: Measured

    def __str__(self):
        spread = f" ({self.least:.3g} to {self.most:.3g})" if self.least < self.most else ""
        return f"{self.value:.3g}×{spread}"


def in_pairs(numerator, denominator, pairs, figure="whole"):
    """The ratio of one `figure` of two runs, which take turns since a machine's speed drifts.

    Args:
        numerator: Makes one run, and returns it as `Measured`.
        denominator: The same for the run to compare with.
        pairs: How often to run each. The one that goes first alternates too.
        figure: `whole`, `solve` or `memory`.
    """
    found = []
    for index in range(pairs):
        if index % 2:
            above, below = numerator(), denominator()
        else:
            below, above = denominator(), numerator()
        found.append((getattr(above, figure) / getattr(below, figure), above, below))
    found.sort(key=lambda pair: pair[0])
    value, above, below = found[len(found) // 2]
    return Ratio(value, found[0][0], found[-1][0], above, below)
