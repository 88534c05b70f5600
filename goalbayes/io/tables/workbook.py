"""A sheet of an `.xlsx` workbook as lines of text, so that one set of rules reads all tables."""

import io
import re
import warnings
import zipfile
from collections.abc import Collection, Iterator
from datetime import date, datetime, time, timedelta
from itertools import islice
from typing import Any

from goalbayes.errors import InputError
from goalbayes.io.tables.cells import UNCALCULATED
from goalbayes.io.tables.layout import SAMPLE_ROWS
from goalbayes.io.tables.limits import check_cells
from goalbayes.io.tables.names import folded, parse_heading
from goalbayes.io.tables.source import Source, listed, shown
from goalbayes.text import ZIP_SIGNATURE

_MAX_UNPACKED_BYTES = 1_000_000_000  # the XML of about as many cells as a table may have
_DAY_ZERO = datetime(1899, 12, 31)  # openpyxl dates a time of more than 24 hours from here
_LAST_DURATION = datetime(1900, 3, 1)  # no logger ran that early
_FORMULA = re.compile(rb"<(?:\w+:)?f[ />]")
_THREE_DECIMALS = re.compile(r"-?\d+\.\d{3}")


def is_workbook(raw: bytes) -> bool:
    """Whether the bytes are a zip archive that lists the main part of an `.xlsx` file."""
    return raw.startswith(ZIP_SIGNATURE) and b"xl/workbook.xml" in raw


def sheet_text(raw: bytes, wanted: Collection[str], source: Source) -> tuple[str, str]:
    """One sheet, with a line for each of its rows and tabs between the cells.

    Args:
        raw: The workbook's bytes.
        wanted: Column names. Without the key `sheet`, they choose among several sheets.
        source: The file and the user's keys.

    Returns:
        The text, and the sheet's name.

    Raises:
        InputError: If the workbook is damaged, or it is in doubt which sheet is meant.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # openpyxl warns of styles and charts that it passes over
        try:
            has_formulas = _has_formulas(raw, source)
            sheet = _chosen_sheet(_opened(raw, saved_values=True), wanted, source)
            rows = list(_values(sheet))
            if has_formulas:
                _mark_uncalculated(rows, _opened(raw, saved_values=False)[sheet.title])
        except (MemoryError, InputError):
            raise
        except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise
            raise source.error(
                f"the workbook is damaged ({shown(str(error))}). Save it again, or as CSV."
            ) from None
    width = max(map(len, rows), default=0)
    check_cells(width * len(rows), source)
    lines = [
        "\t".join(_text(value, source) for value in row) + "\t" * (width - max(len(row), 1))
        for row in rows
    ]
    return "\n".join(lines) + "\n", sheet.title


def _has_formulas(raw: bytes, source: Source) -> bool:
    """A look at the XML saves reading every sheet twice."""
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        if sum(part.file_size for part in archive.infolist()) > _MAX_UNPACKED_BYTES:
            raise source.error("the workbook is too large. Save the table in it as CSV.")
        sheets = [name for name in archive.namelist() if name.startswith("xl/worksheets/")]
        return any(_FORMULA.search(archive.read(name)) for name in sheets)


def _opened(raw: bytes, saved_values: bool) -> Any:
    from openpyxl import load_workbook  # slow to import, and seldom needed

    workbook = load_workbook(io.BytesIO(raw), read_only=True, data_only=saved_values)
    for sheet in workbook.worksheets:
        sheet.reset_dimensions()  # some programs state a wrong size
    return workbook


def _chosen_sheet(workbook: Any, wanted: Collection[str], source: Source) -> Any:
    sheets, given = workbook.worksheets, source.format.sheet
    if given is not None:
        for number, sheet in enumerate(sheets, start=1):
            if given == number or (isinstance(given, str) and folded(given) == folded(sheet.title)):
                return sheet
        problem = f"there is no sheet {given!r}."
    else:
        tops = {sheet: _top_cells(sheet) for sheet in sheets if sheet.sheet_state == "visible"}
        filled = [sheet for sheet, cells in tops.items() if cells] or sheets[:1]
        counts = {sheet: _count_names(tops.get(sheet, []), wanted) for sheet in filled}
        sheets = [sheet for sheet in filled if counts[sheet] == max(counts.values())]
        if len(sheets) == 1:
            return sheets[0]
        problem = "several sheets may hold the table."
    titles = listed(shown(sheet.title) for sheet in sheets)
    raise source.unsettled(problem, "sheet", f"to one of {titles}")


def _top_cells(sheet: Any) -> list[list[str]]:
    rows = islice(sheet.iter_rows(values_only=True), SAMPLE_ROWS)
    filled = ([str(value) for value in row if value is not None] for row in rows)
    return [cells for cells in filled if cells]


def _count_names(rows: list[list[str]], wanted: Collection[str]) -> int:
    """The most wanted names in any one row."""
    names = {folded(name) for name in wanted}
    counts = [
        len(names & {folded(name) for cell in row for name in parse_heading(cell).spellings})
        for row in rows
    ]
    return max(counts, default=0)


def _values(sheet: Any) -> Iterator[list[object]]:
    """The saved values of each row. Empty text that a formula gave is "", and nothing is None."""
    for row in sheet.iter_rows():
        yield ["" if c.value is None and c.data_type == "str" else c.value for c in row]


def _mark_uncalculated(rows: list[list[object]], formulas: Any) -> None:
    """Libraries that write workbooks do not calculate: they save no value, or 0 for all."""
    places = [
        (row, column)
        for row, cells in enumerate(formulas.iter_rows())
        for column, cell in enumerate(cells)
        if cell.data_type == "f"
    ]
    all_zero = all(rows[row][column] == 0 for row, column in places)
    for row, column in places:
        if all_zero or rows[row][column] is None:
            rows[row][column] = UNCALCULATED


def _text(value: object, source: Source) -> str:
    """A cell as it would stand in a text file, in a form that leaves no doubt."""
    if isinstance(value, datetime) and value < _LAST_DURATION:
        value = value - _DAY_ZERO
    match value:
        case None:
            return ""
        case float():
            text = repr(value)
            if _THREE_DECIMALS.fullmatch(text):
                text += "0"  # 1.250 might be 1250
            return text.replace(".", source.format.decimal or ".")
        case timedelta():
            clock = (datetime.min + value % timedelta(days=1)).time()
            return f"{value.days} days {clock}"
        case datetime() | date() | time():
            return str(value)
    text = " ".join(str(value).splitlines()).replace("\t", " ")
    return '"' + text.replace('"', '""') + '"' if text.startswith('"') else text
