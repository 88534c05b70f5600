"""How many records with each fault get a warning: the table in docs/warnings.md.

    python scripts/benchmarks/detection.py [--cases slab rod] [--faulty 20] [--sound 200]

Truths are drawn from the prior on a mesh twice as fine; half of the sound ones on the model's own.
The faulty sensors are picked at random.
"""

import argparse
import sys
import tempfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import numpy as np

import goalbayes
from goalbayes.arrays import Array
from goalbayes.case.case import Case
from goalbayes.case.inputs import read_inputs
from goalbayes.case.meshing import make_domain
from goalbayes.case.reduced.reduction import reduce_case
from goalbayes.config import load_config
from goalbayes.inference import kalman
from goalbayes.online.checks.addition_search import smoothing_of
from goalbayes.online.model import Model
from goalbayes.stack import world

ROOT = Path(__file__).parents[2]
sys.path.append(str(ROOT / "tests"))
from cases import rod, slab  # noqa: E402

CASES: dict[str, Any] = {
    "cpu_cooling": ROOT / "configs" / "cpu_cooling.yaml",
    "finned_sink": ROOT / "configs" / "finned_sink.yaml",
    "slab": slab(),
    "rod": rod(),
    "cpu_power": ROOT / "configs" / "cpu_power.yaml",
}
SEED = 0


class Truth(NamedTuple):
    """The parts of one record, each (times, sensors), and each sensor's noise level."""

    expected: Array
    signal: Array
    noise: Array
    noise_std: Array

    @property
    def record(self) -> Array:
        """The sound record."""
        return self.expected + self.signal + self.noise


def at_first(truth: Truth, added: Array | float) -> Array:
    """The record with `added`, in units of the noise, at the first sensor."""
    record = truth.record
    record[:, 0] += truth.noise_std[0] * added
    return record


def stuck(truth: Truth) -> Array:
    """The first sensor keeps its first reading."""
    record = truth.record
    record[:, 0] = record[0, 0]
    return record


def swapped(truth: Truth) -> Array:
    """The first two sensors are exchanged."""
    record = truth.record
    record[:, [0, 1]] = record[:, [1, 0]]
    return record


# Each strikes the first sensors of a truth whose columns have been shuffled.
FAULTS: dict[str, Callable[[Truth], Array]] = {
    "Kelvin and Celsius mixed up": lambda t: t.record + 273.15,
    "A stuck sensor": stuck,
    "Five times the noise": lambda t: t.record + 4 * t.noise,
    "Five times the noise at one sensor": lambda t: at_first(t, 4 * t.noise[:, 0] / t.noise_std[0]),
    "Twice the noise at one sensor": lambda t: at_first(t, t.noise[:, 0] / t.noise_std[0]),
    "An offset of 3 times the noise": lambda t: at_first(t, 3.0),
    "An offset of 5 times the noise": lambda t: at_first(t, 5.0),
    "An offset of 20 times the noise": lambda t: at_first(t, 20.0),
    "A drift to 5 times the noise": lambda t: at_first(t, np.linspace(0, 5, len(t.noise))),
    "Two swapped sensors": swapped,
    "A signal twice as large as the prior expects": lambda t: t.record + t.signal,
}


def draw_truths(source: Any, refine: int, count: int) -> list[Truth]:
    """`count` draws from the prior of the config `source`, on a mesh `refine` times as fine."""
    config = load_config(source).config.model_copy(update={"goal": None, "goals": {}})
    domain = make_domain(config, world(), refine)
    inputs = read_inputs(config, domain.dimension, need_readings=False)
    model, _ = reduce_case(Case(config, domain, inputs))
    unread = np.full((len(inputs.times), len(model.sensors)), np.nan)
    smoothing = smoothing_of(model, inputs.times, unread)
    generator, record = np.random.default_rng([SEED, refine]), smoothing.record
    query = kalman.Query(record.sensors, record.positions)
    signals = np.empty((count, *unread.shape))
    for _, rows, draws in smoothing.linear.smoother(record).draw([query], count, generator):
        signals[:, rows] = draws.transpose(2, 0, 1)
    noises = model.noise * generator.standard_normal(signals.shape)
    pairs = zip(signals, noises, strict=True)
    return [Truth(smoothing.expected, signal, noise, model.noise) for signal, noise in pairs]


def built(source: Any) -> Model:
    """The saved model of the config `source`, without work that no test of the readings needs."""
    with tempfile.TemporaryDirectory() as folder:
        goalbayes.build(source, folder, overrides=["solver.samples=2", "solver.any_times=never"])
        model = goalbayes.load_model(Path(folder) / "model.npz")
    return replace(model, reduced=replace(model.reduced, goals=())) if model.reduced else model


def column(source: Any, faulty: int, sound: int) -> list[int]:
    """The number of records that are warned of: for each fault, and then among the sound ones."""
    model, generator = built(source), np.random.default_rng(SEED)
    fine = draw_truths(source, 2, max(faulty, sound - sound // 2))
    truths = [*fine[: sound - sound // 2], *draw_truths(source, 1, sound // 2)]

    def is_warned(record: Array) -> bool:
        return bool(model.infer(record).summary["warnings"])

    def with_fault(truth: Truth, fault: Callable[[Truth], Array]) -> Array:
        order = generator.permutation(len(truth.noise_std))
        return fault(Truth(*(part[..., order] for part in truth)))[:, np.argsort(order)]

    counts = [
        sum(is_warned(with_fault(truth, fault)) for truth in fine[:faulty])
        for fault in FAULTS.values()
    ]
    return [*counts, sum(is_warned(truth.record) for truth in truths)]


def main() -> None:
    """Print the table in Markdown."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--faulty", type=int, default=20, help="records with each fault")
    parser.add_argument("--sound", type=int, default=200, help="records without any")
    options = parser.parse_args()
    # The search for an addition only words a warning, and would take most of the time.
    with mock.patch("goalbayes.online.checks.reduced_checks.linear_additions", return_value=[]):
        columns = [column(CASES[name], options.faulty, options.sound) for name in options.cases]
    rows = [["Fault", *options.cases], ["---"] * (1 + len(columns))]
    rows += map(list, zip([*FAULTS, f"None (of {options.sound})"], *columns, strict=True))
    for row in rows:
        print("|", " | ".join(map(str, row)), "|")


if __name__ == "__main__":
    main()
