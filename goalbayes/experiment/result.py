"""The posterior of the goal, as numbers and as the files `goal.csv` and `summary.json`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from goalbayes.inference.spectrum import Spectrum
from goalbayes.io.documents import write_json
from goalbayes.io.tables import write_table
from goalbayes.linalg.comm import Array


@dataclass(frozen=True, repr=False)
class Result:
    """The arrays have one entry for each row of `goal.csv`.

    Attributes:
        summary: As in `summary.json`.
        mean: The exact posterior mean.
        mean_low_rank: The mean by the rank-r map.
        std: The standard deviation of the rank-r posterior.
        prior_std: That of the prior.
        coordinates: (p, dimension), for a region or points.
        names: For points or averages.
        folder: Where the files are, if any were written.
    """

    summary: dict[str, Any]
    mean: Array
    mean_low_rank: Array
    std: Array
    prior_std: Array
    coordinates: Array
    names: tuple[str, ...]
    folder: Path | None = None

    def __repr__(self) -> str:
        return f"<Result: {len(self.mean)} goal entries, rank {self.summary['rank']}>"


def write_result(folder: Path, result: Result) -> None:
    columns: dict[str, Any] = dict(zip("xyz", result.coordinates.T, strict=False))
    if result.names:
        columns = {"name": result.names}
    for name in ("mean", "mean_low_rank", "std", "prior_std"):
        columns[name] = getattr(result, name)
    write_table(folder / "goal.csv", columns)
    write_json(folder / "summary.json", result.summary)


def describe_truncation(spectrum: Spectrum, rank: int) -> dict[str, Any]:
    return {
        "rank": rank,
        "eigenvalues": spectrum.eigenvalues[:rank],
        "rao_distance": spectrum.rao_distances[rank],
        "hellinger_distance": spectrum.hellinger_distances[rank],
        "mean_error": spectrum.mean_errors[rank],
        "information_gain": spectrum.information_gain,
    }


def describe_range(values: Array) -> dict[str, float]:
    return {"min": values.min(), "average": values.mean(), "max": values.max()}
