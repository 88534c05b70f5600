"""A result as files: `summary.json`, `goal.csv`, `goals/NAME.csv` and `predictions.csv`."""

import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from goalbayes.io.documents import write_json
from goalbayes.io.tables import write_table
from goalbayes.online.result import GoalResult, Predictions, Result

RESULT_FILES = ("summary.json", "goal.csv", "goals", "predictions.csv")

# What some file system reads as more than a letter, and a dot or a space at the start.
_UNSAFE = re.compile(r'[\x00-\x1f\x7f/\\:*?"<>|%~]|^[. ]')
_LONGEST_STEM = 120  # bytes


def goal_files(names: Iterable[str]) -> dict[str, str]:
    """The file of each name, within the result folder.

    Unsafe characters are written as in a URL. Names that some file systems cannot tell apart, such
    as two that differ only in case, get `~2`, `~3` and so on.
    """
    files, taken = {}, set()
    for name in names:
        escaped = _UNSAFE.sub(lambda found: f"%{ord(found[0]):02X}", name)
        stem = first = escaped.encode()[:_LONGEST_STEM].decode(errors="ignore")
        number = 1
        while (folded := unicodedata.normalize("NFKC", stem).casefold()) in taken:
            number += 1
            stem = f"{first}~{number}"
        taken.add(folded)
        files[name] = f"goals/{stem}.csv"
    return files


def write_tables(folder: Path, result: Result) -> None:
    """Write all the tables of `result` into `folder`."""
    if "goal" in result.summary:
        columns: dict[str, Any] = dict(zip("xyz", result.coordinates.T, strict=False))
        if result.names:
            columns = {"name": result.names}
        for name in ("mean", "mean_low_rank", "std", "prior_std"):
            columns[name] = getattr(result, name)
        write_table(folder / "goal.csv", columns)
    (folder / "goals").mkdir()
    for name, goal in result.goals.items():
        write_table(folder / result.summary["goals"][name]["file"], _goal_columns(goal))
    if result.predictions:
        write_table(folder / "predictions.csv", _prediction_columns(result.predictions))


def write_summary(folder: Path, result: Result) -> None:
    """Write `summary.json` into `folder`."""
    write_json(folder / "summary.json", result.summary)


def _goal_columns(goal: GoalResult) -> dict[str, Any]:
    instants, entries = np.atleast_2d(goal.mean).shape
    columns: dict[str, Any] = {} if goal.times is None else {"time": goal.times.repeat(entries)}
    if goal.kind == "curve":
        columns["temperature"] = goal.coordinates[:, 0]
    elif goal.names:
        columns["name"] = goal.names * instants
    else:
        columns |= dict(zip("xyz", np.tile(goal.coordinates, (instants, 1)).T, strict=False))
    return columns | _raveled(goal, "mean", "std", "prior_std", "checked_std")


def _prediction_columns(predictions: Predictions) -> dict[str, Any]:
    readings: Any = predictions.readings.ravel()
    if (gaps := np.isnan(readings)).any():
        readings = np.where(gaps, None, readings)
    return {
        "time": predictions.times.repeat(len(predictions.sensors)),
        "name": predictions.sensors * len(predictions.times),
        "reading": readings,
        **_raveled(predictions, "mean", "std", "checked_std"),
    }


def _raveled(source: object, *names: str) -> dict[str, Any]:
    """A column for each of the attributes `names` that is not None."""
    arrays = {name: getattr(source, name) for name in names}
    return {name: array.ravel() for name, array in arrays.items() if array is not None}
