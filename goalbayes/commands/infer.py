"""`goalbayes infer`: tables of readings through a saved model. Needs no FEniCSx, PETSc or MPI."""

import logging
import time
from collections.abc import Iterator, Sequence
from dataclasses import fields, replace
from pathlib import Path

import numpy as np

from goalbayes.arrays import Array
from goalbayes.errors import GoalbayesError, InputError
from goalbayes.io.folder import ResultFolder
from goalbayes.io.tables import TableFormat, read_readings
from goalbayes.online.assessment import assess
from goalbayes.online.model import Model, load_model
from goalbayes.online.record_rows import within_window
from goalbayes.online.result import Result, write_result

_log = logging.getLogger(__name__)

_CLOCK_TOLERANCE = 2e-3  # of the shortest interval: tables round their times


def infer_files(
    model_path: Path, files: Sequence[Path], out: Path, overrides: Sequence[str] = ()
) -> Iterator[tuple[Path, Result | GoalbayesError]]:
    """Each file's result, or the error that it alone met. Several files get a folder each."""
    model = load_model(model_path)
    table_format = _table_format(model, overrides)
    folders = [out] if len(files) == 1 else [out / name for name in _distinct_names(files)]
    for file, folder in zip(files, folders, strict=True):
        try:
            names, inputs = ("summary.json", "goal.csv"), (model_path, file)
            with ResultFolder(folder, command="infer", names=names, inputs=inputs) as target:
                result = _infer_file(model, file, table_format)
                write_result(target.staging, result)
                target.publish("summary.json")
        except GoalbayesError as error:
            yield file, error if str(file) in str(error) else type(error)(f"{file}: {error}")
        else:
            yield file, replace(result, folder=folder)


def _table_format(model: Model, overrides: Sequence[str]) -> TableFormat:
    keys = model.settings.table
    if unknown := keys.keys() - {item.name for item in fields(TableFormat)}:
        raise InputError(
            f"The model reads its tables with data.{min(unknown)}, which this release does not "
            "know. Upgrade goalbayes."
        )
    if overrides:
        from goalbayes.config import load_table_keys  # slow to import

        keys = load_table_keys(keys, overrides)
    return TableFormat(**keys)


def _distinct_names(files: Sequence[Path]) -> list[str]:
    names: dict[str, str] = {}
    for file in files:
        stem = name = file.stem.strip(".") or "readings"
        number = 1
        while name.casefold() in names:
            number += 1
            name = f"{stem}-{number}"
        names[name.casefold()] = name
    return list(names.values())


def _infer_file(model: Model, file: Path, table_format: TableFormat) -> Result:
    started = time.perf_counter()
    table = read_readings(
        file,
        model.sensors,
        table_format,
        temperature_unit=model.temperature_unit,
        absent_ok=True,
        default_every=model.settings.every,
    )
    notes = [table.description]
    times, values = within_window(table.times, table.values, model.settings.end, notes)
    for note in notes:
        _log.info("%s", note)
    record = np.full((len(model.times), len(model.sensors)), np.nan)
    record[_rows(model.times, times, file)] = values
    warnings = list(table.warnings)
    if series := model.settings.logged_series:
        warnings.append(
            f"The model holds {', '.join(series)} as in the file that it was built with. If this "
            "file has other values for that, the result is wrong: use `goalbayes run`."
        )
    result = assess(model, record, model.estimator.estimate(record), warnings)[0]
    result.summary["notes"] = notes
    result.summary["timings"]["total"] = time.perf_counter() - started
    return result


def _rows(known: Array, times: Array, file: Path) -> np.ndarray:
    """Where each of `times` stands among the model's."""
    rows = np.searchsorted((known[1:] + known[:-1]) / 2, times)
    shortest = np.diff(known).min(initial=known[-1] or 1.0)
    strange = np.abs(known[rows] - times) > _CLOCK_TOLERANCE * shortest
    if strange.any():
        first = int(np.argmax(strange))
        raise InputError(
            f"{file} has a reading at {times[first]:.9g} s, a time that the model does not know. "
            f"Its {len(known)} times run from {known[0]:.9g} s to {known[-1]:.9g} s, and the "
            f"nearest is {known[rows[first]]:.9g} s. If the file's clock was misread, set "
            "data.start or data.time_unit. Otherwise build a model for these times, with this "
            "file as data.file."
        )
    if len(twice := np.flatnonzero(np.diff(rows) == 0)):
        raise InputError(
            f"{file} has two readings at the model's time {known[rows[twice[0]]]:.9g} s. Keep one, "
            "or build a model with this file as data.file."
        )
    return rows
