"""Time the tracker on `cpu_power`, and check its memory and accuracy after many rows.

    python scripts/benchmarks/tracker.py [--rows 1000000]

An update's time is processor time on one thread, averaged over batches of rows that alternate
between the clocks; the median of those averages is given. The command's delay is wall time from
writing a row until the last line of its answer has been read, so it needs a core that is free.
"""

import argparse
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import goalbayes
from goalbayes.online.reduced.linear_model import LinearModel
from goalbayes.online.reduced.model import Log
from goalbayes.online.reduced.smoothing import Smoothing
from goalbayes.online.tracking.tracker import Estimates, Tracker

CPU_POWER = Path(__file__).parents[2] / "configs" / "cpu_power.yaml"
BATCH = 200


def drawn_readings(model: goalbayes.Model, rows: int) -> np.ndarray:
    """Readings at the steps from 1 on, drawn from the model's prior."""
    system, generator = model.state_space(unknowns=True), np.random.default_rng(0)
    inputs = np.array([item.signal(0.0) for item in model.any_times().inputs]) - system.input_offset
    sensors, disturbed = len(system.R), np.flatnonzero(system.Q.diagonal())
    readings = generator.normal(size=(rows, sensors)) * np.sqrt(system.R.diagonal())
    readings += (system.D @ inputs + system.output_offset)[:sensors]
    renewals = generator.normal(size=(rows, len(disturbed))) * np.sqrt(
        system.Q[disturbed, disturbed]
    )
    state = generator.multivariate_normal(system.x0, system.P0, method="eigh")
    forcing, seen = system.B @ inputs, system.C[:sensors]
    for row, renewal in zip(readings, renewals, strict=True):
        state = system.A @ state + forcing
        state[disturbed] += renewal
        row += seen @ state
    return readings


def follow(tracker: Tracker, times: np.ndarray, readings: np.ndarray) -> float:
    """Feed the rows, and return the time of an update in µs."""
    rows = list(zip(times.tolist(), readings, strict=True))
    started = time.process_time()
    for instant, row in rows:
        tracker.update(instant, row)
    return (time.process_time() - started) / len(rows) * 1e6


def largest_difference(model: goalbayes.Model, log: Log, now: Estimates) -> float:
    """Between the tracker's last estimates and the smoother's, in standard deviations."""
    marginals, largest = Smoothing(LinearModel(model.any_times()), log).marginals, 0.0
    for name in ("history", "core1", "core2", "core3", "core4", "coolant", "offsets"):
        mean, std = marginals[name].mean[-1], np.sqrt(marginals[name].variance[-1])
        largest = max(largest, (np.abs(np.array(now[name]) - [mean, std]) / std).max())
    return largest


def delays(path: Path, model: goalbayes.Model, log: Log, followed: Path | None) -> str:
    """How long the command takes to answer a row, from a pipe or from a `followed` file."""
    source = ["-"] if followed is None else [str(followed), "--follow"]
    command = [sys.executable, "-m", "goalbayes", "track", str(path), *source]
    lines = sum(map(len, model.tracker().names.values()))
    waits = []
    with (
        open(followed or "/dev/null", "w") as file,
        subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
        ) as child,
    ):
        assert child.stdin
        assert child.stdout
        target = file if followed else child.stdin
        print("time", *model.sensors, sep=",", file=target)
        for number in range(500):
            values = (f"{value:.4f}" for value in log.readings[number])
            print(f"{log.times[number]:.2f}", *values, sep=",", file=target)
            started = time.perf_counter()
            target.flush()
            for _ in range(lines + (number == 0)):
                child.stdout.readline()
            waits.append(1e3 * (time.perf_counter() - started))
            time.sleep(0.005)
        child.terminate()
    median, rare = np.percentile(waits[1:], [50, 99])  # the first includes the start
    return f"{median:.1f} ms (99% within {rare:.1f})"


def peak_megabytes() -> float:
    """Of this process so far."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3


def measure(folder: Path, rows: int) -> None:
    """Print the table."""
    subprocess.run(
        [sys.executable, "-m", "goalbayes", "build", CPU_POWER, "--out", folder, "-q"],
        check=True,
        stdout=subprocess.DEVNULL,
    )
    path = folder / "model.npz"
    model = goalbayes.load_model(path)
    reduced = model.any_times()
    times, readings = (
        reduced.scheme.step * np.arange(1, rows + 1, dtype=float),
        drawn_readings(model, rows),
    )
    log = Log(times, readings, tuple(item.signal for item in reduced.inputs))

    tracker, other, early = model.tracker(), model.tracker(), 25 * BATCH
    shifted = times[:early] + reduced.scheme.step * np.random.default_rng(1).uniform(
        -0.4, 0.4, early
    )
    batches = [slice(first, first + BATCH) for first in range(0, early, BATCH)]
    pairs = [
        (follow(tracker, times[b], readings[b]), follow(other, shifted[b], readings[b]))
        for b in batches
    ]
    regular, jittered = np.median(pairs, axis=0)
    tracker.save(folder / "early.npz")
    memory = peak_megabytes()
    for instant, row in zip(times[early:], readings[early:], strict=True):
        now = tracker.update(instant, row)
    tracker.save(folder / "late.npz")
    growth = peak_megabytes() - memory
    sizes = [(folder / name).stat().st_size / 1e3 for name in ("early.npz", "late.npz")]

    results = {
        "An update, on a regular clock": f"{regular:.0f} µs",
        "An update, on a jittered clock": f"{jittered:.0f} µs, {jittered / regular:.2f} times that",
        f"Growth of the peak memory from row {early:,} to {rows:,}": f"{growth:.1f} MB",
        "The saved state, then and then": f"{sizes[0]:.0f} kB, {sizes[1]:.0f} kB",
        "Warnings": len(tracker.warnings),
        "Difference from the smoother, in std": f"{largest_difference(model, log, now):.0e}",
        "A row's answer, from a pipe": delays(path, model, log, None),
        "A row's answer, from a followed file": delays(path, model, log, folder / "log.csv"),
    }
    print(f"| `cpu_power`, {reduced.projection.size} modes | Measured |\n| --- | --- |")
    for name, result in results.items():
        print(f"| {name} | {result} |")


def main() -> None:
    """Measure in a folder of its own."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    rows = parser.parse_args().rows
    with tempfile.TemporaryDirectory() as folder, threadpool_limits(1):
        measure(Path(folder), rows)


if __name__ == "__main__":
    main()
