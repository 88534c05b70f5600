import re
import zipfile
from datetime import date, datetime, time, timedelta

import numpy as np
import pytest
from numpy.testing import assert_allclose
from openpyxl import Workbook

from goalbayes import InputError
from goalbayes.io.tables import TableFormat, read_readings, read_sensor_table

LOG = [["time", "T1"], [0, 20.125], [1.5, 1.125]]


@pytest.fixture
def book(tmp_path):
    def book(xml=None, **sheets):
        """`xml` is a pattern and its replacement, for what openpyxl cannot write."""
        workbook = Workbook()
        workbook.remove(workbook.active)
        for title, rows in sheets.items():
            sheet = workbook.create_sheet(title)
            for row in rows:
                sheet.append(row)
        path = tmp_path / "book.xlsx"
        workbook.save(path)
        if xml:
            with zipfile.ZipFile(path) as archive:
                parts = {name: archive.read(name) for name in archive.namelist()}
            with zipfile.ZipFile(path, "w") as archive:
                for name, content in parts.items():
                    archive.writestr(name, re.sub(*xml, content))
        return path

    return book


def read(path, **keys):
    return read_readings(
        path, ["T1"], TableFormat(**keys), temperature_unit="degC", default_every=1
    )


@pytest.mark.parametrize("keys", [{}, {"decimal": ","}])
def test_numbers_text_and_gaps(book, keys):
    rows = [['"Run" 7, a\nb'], [], [None, "time", "T1\n[°C]", "note"], [None, 0, 1.125, "a,b\tc"]]
    rows += [[None, 1, "20,5"], [None, 2, None], [None, 3, "#N/A"], [None, 4.5, 1e-7]]
    readings = read(book(Log=rows), **keys)
    assert_allclose(readings.times, [0, 1, 2, 3, 4.5])
    assert_allclose(readings.values[:, 0], [1.125, 20.5, np.nan, np.nan, 1e-7])
    assert "sheet 'Log', header on line 3" in readings.description
    assert readings.warnings == ()


@pytest.mark.parametrize(
    ("first", "second", "seconds"),
    [
        ([datetime(2024, 2, 1)], [datetime(2024, 2, 2, 0, 0, 1, 250000)], [0, 86401.25]),
        ([date(2024, 2, 1), time(23)], [date(2024, 2, 3), time(1)], [0, 26 * 3600]),
        ([time(23, 59, 59)], [time(0, 0, 1)], [0, 2]),
        ([timedelta(hours=2)], [timedelta(hours=25, seconds=0.5)], [7200, 90000.5]),
        ([time(0, 0)], [datetime(1900, 1, 1, 1)], [0, 90000]),
    ],
)
def test_date_cells(book, first, second, seconds):
    header = ["Date", "Time", "T1"][-1 - len(first) :]
    assert_allclose(read(book(Log=[header, [*first, 20], [*second, 21]])).times, seconds)


def test_the_sheet_is_the_one_that_names_the_sensors_or_is_asked_for(book):
    assert read(book(Notes=[["by", "me"]], Empty=[], Log=LOG)).values[0] == 20.125
    path = book(Cold=[["time", "T1"], [0, 5]], Warm=LOG)
    with pytest.raises(InputError, match=r"`data.sheet` to one of 'Cold', 'Warm'"):
        read(path)
    assert read(path, sheet="warm").values[0] == read(path, sheet=2).values[0] == 20.125
    with pytest.raises(InputError, match="no sheet 3"):
        read(path, sheet=3)


EMPTY_VALUE = rb"<v ?/>|<v></v>"


@pytest.mark.parametrize("xml", [None, (EMPTY_VALUE, b"<v>0</v>")])
@pytest.mark.parametrize("row", [[2, "=B2+1"], ["=A2+2", 21]])
def test_a_formula_needs_its_saved_value(book, row, xml):
    with pytest.raises(InputError, match=r"line 4: .*formula that has not been calculated"):
        read(book(xml, Log=[*LOG, row]))


def test_formulas_that_are_calculated_or_unused(book):
    assert read(book((EMPTY_VALUE, b"<v>21.125</v>"), Log=[*LOG, [2, "=B2+1"]])).values[2] == 21.125
    unused = [
        ["time", "T1", "rise"],
        [0, 20, "=B2-20"],
        [1, 21, "=B3-20"],
        ["Mean", "=AVERAGE(B2:B3)"],
    ]
    assert_allclose(read(book(Log=unused)).values, [[20], [21]])


def test_sensors_and_lines_of_csv_in_a_workbook(book):
    sensors = read_sensor_table(book(A=LOG, B=[["name", "x [mm]"], [101, 2.5]]), dimension=1)
    assert sensors.names == ("101",)
    assert_allclose(sensors.points, [[0.0025]])
    assert_allclose(read(book(Log=[["time,T1"], ["0,20.5"], ["2,21.5"]])).times, [0, 2])


def test_a_damaged_workbook(book):
    with pytest.raises(InputError, match="damaged"):
        read(book((b"</row>", b""), Log=LOG))


def test_zeros_that_a_library_left_among_calculated_formulas(book):
    rows = [["time", "T1", "note"], [0, "=20", "=2"], [1, "=21"]]
    saved = (rb"<f>(\d+)</f><v ?/?>(?:</v>)?", lambda m: b"<f>1</f><v>%d</v>" % (m[1] == b"2"))
    with pytest.raises(InputError, match=r"line 2: .*formula that has not been calculated"):
        read(book(saved, Log=rows))
    saved = (saved[0], lambda m: b"<f>1</f><v>%d</v>" % (int(m[1]) - 20))
    assert_allclose(read(book(saved, Log=rows)).values[:, 0], [0, 1])


@pytest.mark.parametrize(
    ("times", "formats", "seconds", "first"),
    [
        ([22 / 24, 26 / 24], ["hh:mm:ss", "General"], [0, 14400], 68),
        ([0, 26 / 24], ["hh:mm:ss", "0.0%"], [0, 93600], 68),
        ([0.5, 1], ['0.00 "min"', '0.0 "°F"'], [30, 60], 20),
        ([1, 2], ['#,##0" hours"', r"0.0\ \K;[Red]\-0.0\ \K"], [3600, 7200], -205.15),
    ],
)
def test_what_the_number_format_says(tmp_path, times, formats, seconds, first):
    workbook = Workbook()
    workbook.active.append(["time", "T1"])
    for row, value in enumerate(times, start=2):
        for column, cell in enumerate([value, 68]):
            workbook.active.cell(row, column + 1, cell).number_format = formats[column]
    workbook.save(tmp_path / "book.xlsx")
    readings = read(tmp_path / "book.xlsx")
    assert_allclose(readings.times, seconds)
    assert_allclose(readings.values[0], first)
