"""`goalbayes infer`: tables of readings through a saved model. Needs no FEniCSx, PETSc or MPI."""

import logging
import time
from collections.abc import Iterator, Sequence
from dataclasses import fields, replace
from functools import partial
from importlib.util import find_spec
from itertools import compress
from pathlib import Path

import numpy as np

from goalbayes.arrays import Array
from goalbayes.errors import GoalbayesError, InputError
from goalbayes.heat.physics import Signal
from goalbayes.io.folder import ResultFolder
from goalbayes.io.tables import TableFormat, TimedValues, read_readings, read_series
from goalbayes.online import records
from goalbayes.online.model import ANY_TIMES_ADVICE, Model, load_model, stale_inputs_warning
from goalbayes.online.record_rows import within_window
from goalbayes.online.reduced.model import HeatModel, Log
from goalbayes.online.result import Result
from goalbayes.online.result_files import RESULT_FILES, write_summary, write_tables

_log = logging.getLogger(__name__)


def infer_files(
    model_path: Path,
    files: Sequence[Path],
    out: Path,
    overrides: Sequence[str] = (),
    *,
    report: bool = True,
) -> Iterator[tuple[Path, Result | GoalbayesError]]:
    """Each file with its result, or with the error that it alone met.

    Args:
        model_path: A `model.npz`.
        files: Tables of readings.
        out: The result folder. Several files get one each in it.
        overrides: Each is `data.KEY=value`, and says how to read the tables.
        report: Whether to write `report.html` and its figures, which take most of the time.

    Raises:
        InputError: If the model or an override is bad.
    """
    model = load_model(model_path)
    table_format = table_format_of(model, overrides)
    folders = [out] if len(files) == 1 else [out / name for name in _distinct_names(files)]
    names = (*RESULT_FILES, "report.html", "figures")
    for file, folder in zip(files, folders, strict=True):
        started = time.perf_counter()
        try:
            inputs = model_path, file
            with ResultFolder(folder, command="infer", names=names, inputs=inputs) as target:
                result = _infer_file(model, file, table_format)
                write_tables(target.staging, result)
                result.summary["timings"]["total"] = time.perf_counter() - started
                if report:
                    _write_report(target.staging, result, file.stem)
                write_summary(target.staging, result)
                target.publish("summary.json")
        except GoalbayesError as error:
            yield file, error if str(file) in str(error) else type(error)(f"{file}: {error}")
        else:
            yield file, replace(result, folder=folder)


def _write_report(folder: Path, result: Result, title: str) -> None:
    if find_spec("matplotlib") is None:  # a small device may do without it
        _log.info("There is no report, since matplotlib is not installed")
        return
    from goalbayes.report import write_report

    write_report(folder, result, title)


def table_format_of(model: Model, overrides: Sequence[str]) -> TableFormat:
    """How `model` reads its tables, after `overrides` of the form `data.KEY=value`."""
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


def gauges_of(model: Model) -> list[str]:
    """The sensors that read a heat flux."""
    return list(compress(model.sensors, model.reduced.is_flux)) if model.reduced else []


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
    reduced = model.reduced
    read = partial(
        read_readings,
        file,
        model.sensors,
        temperature_unit=model.temperature_unit,
        fluxes=gauges_of(model),
        absent_ok=True,
        default_every=model.settings.every,
        timeless=bool(reduced and reduced.steady),
    )
    try:
        table = read(_without_inputs(table_format, model))
    except InputError:
        table = read(table_format)  # an input's column may be absent, which is best said below
    notes, warnings = [table.description], list(table.warnings)
    times, values = within_window(table.times, table.values, model.settings.end, notes)
    signals = _signals(reduced, file, table, table_format, notes, warnings) if reduced else ()
    for note in notes:
        _log.info("%s", note)

    rows = records.rows_among(model.times, times) if model.estimator else None
    if reduced and (rows is None or not _as_built(reduced, signals)):
        result = model.assess_log(Log(times, values, signals), warnings)
    elif rows is None:
        raise _strange_time(model.times, times, file)
    else:
        if model.settings.logged_series and not reduced:
            remedy = f"use `goalbayes run`. {ANY_TIMES_ADVICE}".removesuffix(".")
            warnings.append(stale_inputs_warning(model.settings.logged_series, remedy))
        record = np.full((len(model.times), len(model.sensors)), np.nan)
        record[rows] = values
        result = model.assess_at_own_times(record, warnings)
    result.summary["notes"] = notes
    return result


def _without_inputs(table_format: TableFormat, model: Model) -> TableFormat:
    """Says that the columns of the model's inputs are no sensors under another name."""
    inputs = model.reduced.inputs if model.reduced else ()
    of_sensors = [*model.sensors, *table_format.columns.values()]
    columns = [item.logged.column for item in inputs if item.logged]
    others = [c for c in columns if c not in of_sensors and c not in table_format.ignore]
    return replace(table_format, ignore=(*table_format.ignore, *dict.fromkeys(others)))


def _signals(
    reduced: HeatModel,
    file: Path,
    table: TimedValues,
    table_format: TableFormat,
    notes: list[str],
    warnings: list[str],
) -> tuple[Signal, ...]:
    """The model's inputs, read from `file` where those of its build came from its own."""
    signals = []
    for item in reduced.inputs:
        if item.logged is None:
            signals.append(item.signal)
            continue
        try:
            series = read_series(
                file,
                item.logged.column,
                item.logged.table_format(table_format),
                temperature_unit=None if item.logged.si_unit else reduced.temperature_unit,
                origin=table.origin,
                si_unit=item.logged.si_unit,
                key=("data",),
            )
        except InputError as error:
            raise InputError(f"{error} The model takes {item.key} from each file.") from None
        notes.append(series.description)
        warnings += series.warnings
        signals.append(item.logged.signal(series, table_format))
    return tuple(signals)


def _as_built(reduced: HeatModel, signals: Sequence[Signal]) -> bool:
    """Whether `signals` are the inputs of the build, for which the compression holds."""
    return all(
        np.array_equal(signal.times, item.signal.times)
        and np.array_equal(signal.values, item.signal.values)
        for signal, item in zip(signals, reduced.inputs, strict=True)
    )


def _strange_time(known: Array, times: Array, file: Path) -> InputError:
    """Why a model that has only the `known` times cannot take those of `file`."""
    rows, same = records.nearest_rows(known, times)
    if same.all():
        twice = known[rows[np.argmin(np.diff(rows))]]
        return InputError(
            f"{file} has two readings at the model's time {twice:.9g} s. Keep one, or build a "
            f"model with this file as data.file. {ANY_TIMES_ADVICE}"
        )
    first = int(np.argmin(same))
    return InputError(
        f"{file} has a reading at {times[first]:.9g} s, a time that the model does not know. "
        f"Its {len(known)} times run from {known[0]:.9g} s to {known[-1]:.9g} s, and the "
        f"nearest is {known[rows[first]]:.9g} s. If the file's clock was misread, set "
        "data.start or data.time_unit. Otherwise build a model for these times, with this "
        f"file as data.file. {ANY_TIMES_ADVICE}"
    )
