"""The table of docs/measured.md: nine measured rigs with `doubt: typical`.

    python scripts/benchmarks/measured.py FOLDER [--only battery soil ...]

FOLDER holds the tables that the manual lists. A rig is run from its first config, and then from
another if that has more physics. The last of the permafrost takes longer than all others together.
"""

import argparse
import shutil
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

import goalbayes
from goalbayes.online.summaries import HALF_WIDTH_95

EXAMPLES = Path(__file__).parents[2] / "examples"
SAND = 2.88  # W/m/K, as measured by a probe
FROM_HELD_OUT = "The intervals fail their cross-check"

# The errors of what is held out, their `std` and their `checked_std`.
type Errors = tuple[np.ndarray, np.ndarray, np.ndarray]
type Judge = Callable[[goalbayes.Result, Path], Errors]


def held_out(result: goalbayes.Result, _: Path) -> Errors:
    """The readings that the config holds out."""
    found = result.predictions
    wanted = ~found.in_use & ~np.isnan(found.readings)
    return (found.readings - found.mean)[wanted], found.std[wanted], found.checked_std[wanted]


def against(name: str, truth: Callable[[Path], np.ndarray | float]) -> Judge:
    """The result `name`, against a `truth` that is found in the folder of the tables."""

    def judge(result: goalbayes.Result, folder: Path) -> Errors:
        goal = result.goals[name]
        return goal.mean.ravel() - truth(folder), goal.std.ravel(), goal.checked_std.ravel()

    return judge


def column(file: str, index: int, sign: float = 1.0) -> Callable[[Path], np.ndarray]:
    """One column of a table."""
    return lambda folder: sign * np.loadtxt(folder / file, delimiter=",", skiprows=1, usecols=index)


def copper_at_100_s(folder: Path) -> float:
    """The disc's own reading."""
    times, readings = np.loadtxt(
        folder / "copper_disc.csv", delimiter=",", skiprows=2, usecols=(0, 1)
    ).T
    return float(np.interp(100, times, readings))


JUDGES: dict[str, Judge] = {
    "stator_wall": against("flux", column("stator_wall.csv", 2)),
    "borehole": against("sand", lambda _: SAND),
    "copper_disc": against("forecast", copper_at_100_s),
    "copper_disc_linear": against("forecast", copper_at_100_s),
    "first/wall": against("q_out", column("wall.csv", 2, sign=-1.0)),
}
CONFIGS = {  # the first, and any with more physics
    "battery": ["first/battery"],
    "tclab": ["first/tclab", "tclab"],
    "wall": ["first/wall", "wall"],
    "insulation": ["first/insulation", "insulation"],
    "permafrost": ["first/permafrost", "permafrost"],
    "soil": ["soil"],
    "stator_wall": ["stator_wall"],
    "borehole": ["borehole"],
    "copper_disc": ["copper_disc_linear", "copper_disc"],
}


def rows(rig: str, folder: Path) -> Iterator[str]:
    """One for each config of `rig`, and the start of each warning."""
    for config in CONFIGS[rig]:
        source = EXAMPLES / f"{config}.yaml"
        started = time.process_time()
        result = goalbayes.run(
            shutil.copyfile(source, folder / "config.yaml"),
            write=False,
            overrides=["doubt=typical"],
        )
        errors, *stds = JUDGES.get(config, held_out)(result, folder)
        sizes = [f"{np.sqrt(np.mean(values**2)):.3g}" for values in (errors, *stds)]
        covered = [f"{np.mean(np.abs(errors) <= HALF_WIDTH_95 * std):.0%}" for std in stds]
        # A warning that the held-out readings themselves give would not be there in earnest.
        warnings = [
            w
            for w in result.summary["warnings"]
            if not w.startswith(FROM_HELD_OUT) or ", left out," in w
        ]
        seconds = f"{time.process_time() - started:.0f}"
        yield (
            "| "
            + " | ".join([config, *sizes, *covered, "yes" if warnings else "no", seconds])
            + " |"
        )
        yield from (f"    {warning[:160]}" for warning in warnings)


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", nargs="+", choices=CONFIGS, default=CONFIGS)
    arguments = parser.parse_args()
    print("| Config | Error | `std` | `checked_std` | Covers | Checked covers | Warned | Seconds |")
    with tempfile.TemporaryDirectory() as folder:
        for table in [*arguments.folder.glob("*.*"), *arguments.folder.glob("rigs/*.csv")]:
            shutil.copyfile(table, Path(folder, table.name.removeprefix("uscrn_")))
        for rig in arguments.only:
            for row in rows(rig, Path(folder)):
                print(row, flush=True)


if __name__ == "__main__":
    main()
