"""A sheet of an `.xlsx` workbook as lines of text, so that one set of rules reads all tables."""

import io
import re
import warnings
import zipfile
from collections.abc import Collection
from datetime import date, datetime, time, timedelta
from functools import lru_cache
from itertools import islice
from typing import Any

from goalbayes.errors import InputError
from goalbayes.io.tables.cells import NUMBER, UNCALCULATED
from goalbayes.io.tables.names import folded, names_among
from goalbayes.io.tables.source import TableFile, check_cells, shown
from goalbayes.io.tables.splitting import SAMPLE_ROWS
from goalbayes.io.tables.units import is_unit
from goalbayes.text import ZIP_SIGNATURE, listed

_MAX_UNPACKED_BYTES = 1_000_000_000  # the XML of about as many cells as a table may have
_DAY_ZERO = datetime(1899, 12, 31)  # openpyxl dates a time of more than 24 hours from here
_LAST_DURATION = datetime(1900, 3, 1)  # no logger ran that early
_FORMULA = re.compile(rb"<(?:\w+:)?f[ />]")
_STALE = re.compile(rb'fullCalcOnLoad="(?:1|true)"')
_FORMAT_CODE = re.compile(r'"(.*?)"|\\(.)|\[.*?\]|[_*].|General|E[-+]|[0#?.,]')
_ZERO = re.compile(r"0(?: .+)?|00:00:00|0 days 00:00:00")
_THREE_DECIMALS = re.compile(r"-?\d+\.\d{3}")


def is_workbook(raw: bytes) -> bool:
    """Whether the bytes are a zip archive that lists the main part of an `.xlsx` file."""
    return raw.startswith(ZIP_SIGNATURE) and b"xl/workbook.xml" in raw


def sheet_text(raw: bytes, source: TableFile) -> tuple[str, str]:
    """One sheet as text, with a line for each row and tabs between the cells; and its name.

    Raises:
        InputError: If the workbook is damaged, or it is in doubt which sheet is meant.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # openpyxl warns of styles and charts that it passes over
        try:
            has_formulas, is_stale = _formulas_in(raw, source)
            sheet = _chosen_sheet(_opened(raw, saved_values=True), source)
            rows = [[_text(cell, source) for cell in row] for row in sheet.iter_rows()]
            if has_formulas:
                _mark_uncalculated(rows, _opened(raw, saved_values=False)[sheet.title], is_stale)
        except (MemoryError, InputError):
            raise
        except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise
            raise source.error(
                f"the workbook is damaged ({shown(str(error))}). Save it again, or as CSV."
            ) from None
    width = max(map(len, rows), default=0)
    check_cells(width * len(rows), source)
    lines = ["\t".join(row) + "\t" * (width - max(len(row), 1)) for row in rows]
    return "\n".join(lines) + "\n", sheet.title


def _formulas_in(raw: bytes, source: TableFile) -> tuple[bool, bool]:
    """Whether there are any, and whether they are to be calculated when the workbook is opened."""
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        if sum(part.file_size for part in archive.infolist()) > _MAX_UNPACKED_BYTES:
            raise source.error("the workbook is too large. Save the table in it as CSV.")
        sheets = [name for name in archive.namelist() if name.startswith("xl/worksheets/")]
        is_stale = bool(_STALE.search(archive.read("xl/workbook.xml")))
        return any(_FORMULA.search(archive.read(name)) for name in sheets), is_stale


def _opened(raw: bytes, saved_values: bool) -> Any:
    from openpyxl import load_workbook  # slow to import, and seldom needed

    workbook = load_workbook(io.BytesIO(raw), read_only=True, data_only=saved_values)
    for sheet in workbook.worksheets:
        sheet.reset_dimensions()  # some programs state a wrong size
    return workbook


def _chosen_sheet(workbook: Any, source: TableFile) -> Any:
    sheets, given = workbook.worksheets, source.format.sheet
    if given is not None:
        for number, sheet in enumerate(sheets, start=1):
            if given == number or (isinstance(given, str) and folded(given) == folded(sheet.title)):
                return sheet
        problem = f"there is no sheet {given!r}."
    else:
        visible = (sheet for sheet in sheets if sheet.sheet_state == "visible")
        counts = {sheet: _most_names_in_a_row(sheet, source.names) for sheet in visible}
        sheets = [sheet for sheet, count in counts.items() if count == max(0, *counts.values())]
        sheets = sheets or workbook.worksheets[:1]
        if len(sheets) == 1:
            return sheets[0]
        problem = "several sheets may hold the table."
    titles = listed(shown(sheet.title) for sheet in sheets)
    raise source.unsettled(problem, "sheet", f"to one of {titles}")


def _most_names_in_a_row(sheet: Any, wanted: Collection[str]) -> int:
    """Of the `wanted` ones; -1 for an empty sheet."""
    rows = islice(sheet.iter_rows(values_only=True), SAMPLE_ROWS)
    filled = ([str(value) for value in row if value is not None] for row in rows)
    return max((len(names_among(cells, wanted)) for cells in filled if cells), default=-1)


def _mark_uncalculated(rows: list[list[str]], formulas: Any, is_stale: bool) -> None:
    """Libraries that write workbooks do not calculate: they save no value, or 0 for all.

    They also mark the workbook as stale. Then the zeros at the end of any column are in doubt.
    """
    places = [
        (row, column)
        for row, cells in enumerate(formulas.iter_rows())
        for column, cell in enumerate(cells)
        if cell.data_type == "f"
    ]
    last_nonzero = {c: row for row, c in places if not _ZERO.fullmatch(rows[row][c])}
    for row, column in places:
        is_doubted = row > last_nonzero.get(column, -1) if is_stale else not last_nonzero
        if is_doubted or not rows[row][column]:
            rows[row][column] = UNCALCULATED


def _text(cell: Any, source: TableFile) -> str:
    """A cell as it would stand in a text file, in a form that leaves no doubt."""
    value = cell.value
    if isinstance(value, datetime) and value < _LAST_DURATION:
        value = value - _DAY_ZERO
    match value:
        case None:  # a formula may have given empty text
            return " " if cell.data_type == "str" else ""
        case float() | int():
            text = repr(value)
            if _THREE_DECIMALS.fullmatch(text):
                text += "0"  # 1.250 might be 1250
            return text.replace(".", source.format.decimal or ".") + _unit_in(cell.number_format)
        case timedelta():
            clock = (datetime.min + value % timedelta(days=1)).time()
            return f"{value.days} days {clock}"
        case datetime() | date() | time():
            return str(value)
    text = " ".join(str(value).splitlines()).replace("\t", " ")
    return '"' + text.replace('"', '""') + '"' if text.startswith('"') else text


@lru_cache
def _unit_in(number_format: str) -> str:
    """What a format such as `0.0 "°F"` shows beside the number, if that is a unit."""
    text = _FORMAT_CODE.sub(lambda code: code[1] or code[2] or "", number_format.split(";")[0])
    unit = text.strip(" []()")
    return f" {unit}" if NUMBER.fullmatch(f"1 {unit}") and is_unit(unit) else ""
