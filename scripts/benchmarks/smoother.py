"""Time the smoother beside that of statsmodels, on the reduced model of `cpu_power`.

    python scripts/benchmarks/smoother.py [--rows 2000] [--repeats 3] [--longest 100000]

Both give the mean and the variance of the goals' averages and the four powers at every reading,
and their answers are compared. Times are the least processor time of alternating runs on one
thread. statsmodels keeps several covariances for each row, about 1 MB, which limits `--rows`.
The second table shows how our time and memory grow with the record.
"""

import argparse
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path

import numpy as np
from statsmodels.tsa.statespace import kalman_smoother
from threadpoolctl import threadpool_limits

import goalbayes
from goalbayes.inference import kalman
from goalbayes.online.reduced.linear_model import LinearModel
from goalbayes.online.tracking.export import StateSpaceModel
from goalbayes.online.tracking.tracked_model import ItemEntries, chosen_items

CPU_POWER = Path(__file__).parents[2] / "configs" / "cpu_power.yaml"
ASKED = ("history", "core1", "core2", "core3", "core4")


def departures(system: StateSpaceModel, rows: int) -> np.ndarray:
    """Readings at the steps from 1 on, less their prior mean, drawn from the prior."""
    generator, sensors = np.random.default_rng(0), len(system.R)
    state = generator.multivariate_normal(0 * system.x0, system.P0, method="eigh")
    renewal = np.sqrt(system.Q.diagonal())
    values = generator.normal(size=(rows, sensors)) * np.sqrt(system.R.diagonal())
    for row in values:
        state = system.A @ state + renewal * generator.normal(size=len(state))
        row += system.C[:sensors] @ state
    return values


def ours(linear: LinearModel, positions: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The means and the variances, (2, rows, outputs). The prior's are computed too."""
    outputs = ItemEntries.of(linear, chosen_items(linear.model, ASKED)).outputs
    record = kalman.Record(linear.sensors, linear.model.noise, positions, values)
    (answer,) = (
        kalman.ModalSmoother(linear.space, record)
        .smooth([kalman.Query(outputs, positions)])
        .answers
    )
    return np.array([answer.mean, answer.variance])


def theirs(system: StateSpaceModel, values: np.ndarray) -> np.ndarray:
    """The same by statsmodels, which is asked for the smoothed states and nothing else."""
    sensors, disturbed = len(system.R), np.flatnonzero(system.Q.diagonal())
    smoother = kalman_smoother.KalmanSmoother(sensors, len(system.A), len(disturbed))
    smoother.bind(np.ascontiguousarray(values))
    smoother["design"], smoother["obs_cov"] = system.C[:sensors], system.R
    smoother["transition"] = system.A
    smoother["selection"] = np.eye(len(system.A))[:, disturbed]
    smoother["state_cov"] = np.diag(system.Q.diagonal()[disturbed])
    smoother.initialize_known(0 * system.x0, system.A @ system.P0 @ system.A.T + system.Q)
    wanted = kalman_smoother.SMOOTHER_STATE | kalman_smoother.SMOOTHER_STATE_COV
    found = smoother.smooth(wanted, update_representation=False, update_filter=False)
    rows = system.C[sensors:]
    variance = np.einsum("gjt,gj->tg", np.tensordot(rows, found.smoothed_state_cov, 1), rows)
    return np.array([(rows @ found.smoothed_state).T, variance])


def timed(work: Callable[..., np.ndarray], *arguments: object) -> tuple[float, np.ndarray]:
    """The processor time of a call, and its result."""
    started = time.process_time()
    result = work(*arguments)
    return time.process_time() - started, result


def compare(linear: LinearModel, system: StateSpaceModel, rows: int, repeats: int) -> None:
    """Print the times for a complete record, and for one with scattered gaps."""
    positions, complete = np.arange(1.0, rows + 1), departures(system, rows)
    gappy = np.where(np.random.default_rng(1).random(complete.shape) < 0.1, np.nan, complete)
    print(f"| {rows:,} rows | Ours | statsmodels | Ratio | Largest difference, in std |")
    print("| --- | --- | --- | --- | --- |")
    for name, values in (("Complete", complete), ("A tenth missing at random", gappy)):
        our_time = their_time = np.inf
        for _ in range(repeats):
            seconds, (mean, variance) = timed(ours, linear, positions, values)
            our_time = min(our_time, seconds)
            seconds, (their_mean, their_variance) = timed(theirs, system, values)
            their_time = min(their_time, seconds)
        std = np.sqrt(variance)
        difference = (np.abs([mean - their_mean, std - np.sqrt(their_variance)]) / std).max()
        ratio = their_time / our_time
        print(
            f"| {name} | {our_time:.2f} s | {their_time:.2f} s | {ratio:.0f} | {difference:.0e} |"
        )


def grow(linear: LinearModel, system: StateSpaceModel, longest: int) -> None:
    """Print the time and the peak of allocated memory for ever longer records."""
    print("\n| Rows | Clock | Time | Memory |\n| --- | --- | --- | --- |")
    cases = [(10**power, 0.0) for power in range(4, len(str(longest)))] + [(10**4, 0.4)]
    for rows, jitter in cases:
        shifts = np.random.default_rng(2).uniform(-jitter, jitter, rows)
        arguments = linear, np.arange(1.0, rows + 1) + shifts, departures(system, rows)
        seconds, _ = timed(ours, *arguments)
        tracemalloc.start()
        ours(*arguments)
        megabytes = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        clock = "jittered" if jitter else "regular"
        print(f"| {rows:,} | {clock} | {seconds:.2f} s | {megabytes:.0f} MB |", flush=True)


def main() -> None:
    """Print the tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=2000)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--longest", type=int, default=100_000)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        goalbayes.build(CPU_POWER, folder)
        model = goalbayes.load_model(Path(folder) / "model.npz")
    linear, system = LinearModel(model.any_times()), model.state_space(ASKED, unknowns=True)
    print(f"{len(system.A)} states, {len(system.R)} sensors\n")
    with threadpool_limits(1):
        compare(linear, system, options.rows, options.repeats)
        grow(linear, system, options.longest)


if __name__ == "__main__":
    main()
