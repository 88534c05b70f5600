"""The figures of docs/measured.md and docs/soil.md: the examples on measured records.

    python scripts/benchmarks/measured.py FOLDER [--only soil stator_wall borehole copper_disc]

FOLDER holds uscrn_soil.csv, stator_wall.csv, borehole_sandbox.txt and copper_disc.csv. Where a row
says `fit`, the scales are fitted anew from the guesses below, without the answer.
"""

import argparse
import shutil
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np

import goalbayes
from goalbayes.online.summaries import HALF_WIDTH_95

EXAMPLES = Path(__file__).parents[2] / "examples"
FILES = {  # each example's table: its name in FOLDER, and in the config
    "soil": ("uscrn_soil.csv", "soil.csv"),
    "stator_wall": ("stator_wall.csv", "stator_wall.csv"),
    "borehole": ("borehole_sandbox.txt", "borehole_sandbox.txt"),
    "copper_disc": ("copper_disc.csv", "copper_disc.csv"),
}

SOIL_GUESSES = (
    "sensors.noise_std=0.1",
    "sensors.drift={std: 0.2, correlation_time: 20000}",
    "prior.std=5",
    "prior.correlation_length=0.5",
)
SOIL_EXACT = (
    *SOIL_GUESSES[2:],
    "materials.soil.diffusivity=3.0e-7",
    "sensors.noise_std=0.1",
    "sensors.offset_std=null",
    "sensors.drift=null",
)
STATOR_GUESSES = (
    "sensors.noise_std=0.05",
    "boundaries.0.flux.std=1000",
    "boundaries.0.flux.correlation_time=100",
)
STATOR_UNCERTAIN = (
    "materials.wall.conductivity={mean: 13.5, std: 1.35}",
    "materials.wall.specific_heat={mean: 490, std: 49}",
    "boundaries.1.convection.coefficient={mean: 13.5, std: 5}",
)
BOREHOLE_GUESSES = ("sensors.noise_std=0.05", "sensors.drift={std: 0.1, correlation_time: 3600}")
COPPER_EMISSIVITY = 0.92


def staged(example: str, data: Path, folder: Path) -> Path:
    """A copy of the `example` config in `folder`, with its table from `data` beside it."""
    source, name = FILES[example]
    shutil.copy(data / source, folder / name)
    return Path(shutil.copy(EXAMPLES / f"{example}.yaml", folder))


def run(config: Path, overrides: Sequence[str] = ()) -> goalbayes.Result:
    """The result, without any files."""
    return goalbayes.run(config, write=False, overrides=overrides)


def fit_and_run(config: Path, overrides: Sequence[str]) -> goalbayes.Result:
    """The result with the scales that `fit` finds, which are printed."""
    found = goalbayes.fit(config, config.parent / "fit", overrides=overrides)
    scales = (f"{name} {entry['written']:.2g}" for name, entry in found["parameters"].items())
    print("  fit:", ", ".join(scales))
    return run(config.parent / "fit" / "config.yaml")


def flux_errors(result: goalbayes.Result, config: Path) -> tuple[float, float, float]:
    """The stator's flux against the measured one: RMS error, median std, and 95% coverage."""
    measured = np.loadtxt(config.parent / "stator_wall.csv", delimiter=",", skiprows=1, usecols=2)
    flux = result.goals["flux"]
    errors, std = flux.mean[:, 0] - measured, flux.std[:, 0]
    covered = np.abs(errors) <= HALF_WIDTH_95 * std
    return float(np.sqrt(np.mean(errors**2))), float(np.median(std)), float(covered.mean())


def report(label: str, figures: str, result: goalbayes.Result) -> None:
    """One row, and the warnings that a user would get with it."""
    print(f"{label}: {figures}; log evidence {result.summary['log_evidence']:.1f}", flush=True)
    for warning in result.summary["warnings"]:
        print("  warning:", warning)


def soil(config: Path) -> None:
    """The held-out sensor, and the initial profile."""

    def row(label: str, result: goalbayes.Result) -> None:
        found = result.summary["held_out"]["soil_20cm"]
        errors = f"error {found['rms']:.2f} K, predicted {found['predicted_rms']:.2f} K"
        report(label, f"{errors}, coverage {found['coverage']:.0%}", result)

    example = run(config)
    row("The example", example)
    print("  diffusivity:", example.summary["goals"]["diffusivity"]["interval"])
    print("  left out in turn:", example.summary["cross_validation"])
    profile = example.goals["goal"]
    for x in (0.05, 0.15, 0.30, 0.45, 0.70):
        node = np.abs(profile.coordinates[:, 0] - x).argmin()
        print(f"  at x = {x}: {profile.mean[0, node]:.1f} ± {profile.std[0, node]:.1f}")
    row("The guesses", run(config, SOIL_GUESSES))
    row("fit", fit_and_run(config, SOIL_GUESSES))
    row("Only the initial profile unknown", run(config, (*SOIL_EXACT, "goal.time=[0]")))


def stator_wall(config: Path) -> None:
    """The flux history."""

    def row(label: str, result: goalbayes.Result) -> None:
        rms, std, coverage = flux_errors(result, config)
        report(label, f"error {rms:.0f} W/m², std {std:.0f}, coverage {coverage:.0%}", result)

    row("The example", run(config))
    row("fit", fit_and_run(config, STATOR_GUESSES))
    row("Uncertain properties", run(config, STATOR_UNCERTAIN))


def borehole(config: Path) -> None:
    """The sand's conductivity."""

    def row(label: str, result: goalbayes.Result) -> None:
        low, high = result.summary["goals"]["sand"]["interval"]
        report(label, f"{result.goals['sand'].mean[0]:.2f} ({low:.2f} to {high:.2f})", result)

    row("The example", run(config))
    variants = {
        "fit": (),
        "fit, all 52 hours": ("time.end=null",),
        "fit, grout's capacity within 40%": ("materials.grout.specific_heat.std=800",),
        "fit, grout's capacity exact": ("materials.grout.specific_heat=2000",),
        "fit, no drift": ("sensors.drift=null",),
    }
    for label, changes in variants.items():
        row(label, fit_and_run(config, (*BOREHOLE_GUESSES, *changes)))


def copper_disc(config: Path) -> None:
    """The temperature at 100 s, and the incident flux."""
    for label, changes in {"30 s": (), "100 s": ("time.end=100",)}.items():
        result = run(config, changes)
        back, absorbed = result.goals["forecast"], result.goals["absorbed"]
        flux, std = (v.item() / COPPER_EMISSIVITY / 1000 for v in (absorbed.mean, absorbed.std))
        figures = f"{back.mean.item():.1f} ± {back.std.item():.2g} K, {flux:.1f} ± {std:.2g} kW/m²"
        report(label, figures, result)


def main() -> None:
    """Print the figures of each case."""
    cases = {case.__name__: case for case in (soil, stator_wall, borehole, copper_disc)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", nargs="+", choices=cases, default=cases)
    arguments = parser.parse_args()
    for name in arguments.only:
        print(f"\n{name}")
        with tempfile.TemporaryDirectory() as folder:
            cases[name](staged(name, arguments.folder, Path(folder)))


if __name__ == "__main__":
    main()
