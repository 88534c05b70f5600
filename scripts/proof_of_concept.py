"""Draw the paper's proof of concept: denoising 30 numbers, of which the first 15 are the goal."""

import argparse
from pathlib import Path

import numpy as np

import goalbayes
from goalbayes.report import write_concept_figure

SIZE = 30


def by_coordinate(eigenvalues: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """The diagonal of Σ αᵢ vᵢ vᵢᵀ for orthonormal v, which holds even where an α repeats."""
    return directions**2 @ eigenvalues


def spectra() -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The noise precision h, the prior variance μ, δ² and λ, in the order of the coordinates."""
    variance = np.arange(1.0, SIZE + 1)
    precision, root = SIZE - variance, np.sqrt(variance)[:, None]
    with np.errstate(divide="ignore"):  # the last reading has infinite noise
        noise_std = 1 / np.sqrt(precision)
    problem = goalbayes.LinearProblem(
        np.eye(SIZE), root * np.eye(SIZE), noise_std, np.eye(SIZE // 2, SIZE)
    )
    update = goalbayes.parameter_update(problem, rank=SIZE)
    posterior = goalbayes.solve(problem, rank=SIZE)
    return (
        precision,
        variance,
        by_coordinate(update.eigenvalues, update.directions() / root),
        by_coordinate(posterior.eigenvalues, posterior.parameter_directions() / root),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="where to write proof_of_concept.png")
    folder = parser.parse_args().folder
    path = folder / "proof_of_concept.png"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        write_concept_figure(path, *spectra())
    except OSError as error:
        parser.error(f"cannot write {path}: {error.strerror}")
    print(path)


if __name__ == "__main__":
    main()
