"""Draw the paper's figures: the study of the CPU cooling case, and the proof of concept.

The latter denoises 30 numbers, of which the first 15 are the goal.
"""

import argparse
import sys
from pathlib import Path

import numpy as np

import goalbayes
from goalbayes import launch, terminal
from goalbayes.report.drawing.charts import chart, save
from goalbayes.report.drawing.style import plotting

CPU_COOLING = Path(__file__).resolve().parents[1] / "configs" / "cpu_cooling.yaml"
SIZE = 30


def by_coordinate(eigenvalues: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """The diagonal of Σ αᵢ vᵢ vᵢᵀ for orthonormal v, which holds even where an α repeats."""
    return directions**2 @ eigenvalues


def spectra() -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The noise precision h, the prior variance μ, δ² and λ, in the order of the coordinates."""
    variance = np.arange(1.0, SIZE + 1)
    precision = SIZE - variance
    with np.errstate(divide="ignore"):  # the last reading has infinite noise
        noise_std = 1 / np.sqrt(precision)
    problem = goalbayes.LinearProblem(
        np.eye(SIZE), prior_covariance=variance, noise_std=noise_std, goal=np.eye(SIZE // 2, SIZE)
    )
    root = np.sqrt(variance)[:, None]  # dividing by it makes the directions orthonormal
    update = goalbayes.parameter_update(problem, rank=SIZE)
    posterior = goalbayes.solve(problem, rank=SIZE)
    return (
        precision,
        variance,
        by_coordinate(update.eigenvalues, update.directions() / root),
        by_coordinate(posterior.eigenvalues, posterior.parameter_directions() / root),
    )


def draw_concept(path: Path) -> None:
    """Write a PNG of h, μ, δ² and 1 / (1 − λ), each over its largest value."""
    precision, variance, whole_field, goal = spectra()
    figure, axes = chart("Coordinate i", "Value over its largest")
    for values, marks, label in (
        (precision, "-", "noise precision hᵢ"),
        (variance, "-", "prior variance μᵢ"),
        (whole_field, "-", "whole field: δᵢ²"),
        (1 / (1 - goal), "o", "goal: 1/(1 − λᵢ)"),
    ):
        axes.plot(np.arange(1, SIZE + 1), values / values.max(), marks, mfc="none", label=label)
    axes.set_title("Within the goal, 1/(1 − λᵢ) = 1 + δᵢ²; outside it, λᵢ = 0")
    save(figure, path)


def reproduce(folder: Path, samples: int | None) -> None:
    """Write all figures into `folder`, with `samples` for each density of the maximum."""
    overrides = [] if samples is None else [f"solver.samples={samples}"]
    study = goalbayes.study(CPU_COOLING, folder, overrides=overrides)
    terminal.show_study(study, folder / "report.html")
    if launch.is_first():
        with plotting():
            draw_concept(folder / "proof_of_concept.png")
        print(f"The proof of concept is in {folder / 'proof_of_concept.png'}")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "folder", type=Path, nargs="?", default="results/paper", help="default: %(default)s"
    )
    parser.add_argument("--samples", type=int, help="for each density; default: a million")
    arguments = parser.parse_args()
    launch.set_up_logging(quiet=False)
    return launch.guarded(lambda: reproduce(arguments.folder, arguments.samples))


if __name__ == "__main__":
    sys.exit(main())
