"""Rows that arrive one by one, long records, steady records, and measured ones."""

import json
import os
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from goalbayes import InputError
from goalbayes.io.tables import (
    InputColumn,
    RowReader,
    TableFormat,
    read_readings,
    read_series,
    table,
    write_table,
)

FOLDER = Path(__file__).parent / "cases"
NEED_LATER_ROWS = ("ohm", "maccor", "compact")  # stamps that repeat, and 2100 as a clock
CASES = [
    case
    for case in json.loads((FOLDER / "cases.json").read_text())
    if not case["file"].startswith((*NEED_LATER_ROWS, "space_decimal", "comma_decimals"))
]


def streamed(lines, sensors=("T1",), keys=None, **options):
    reader = RowReader(
        "pipe", sensors, TableFormat(**keys or {}), temperature_unit="degC", **options
    )
    rows = [row for line in lines for row in reader.feed(line)]
    reader.finish()
    return reader, rows


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["file"])
def test_line_by_line_gives_the_whole_table(case):
    lines = (FOLDER / case["file"]).read_bytes().splitlines(keepends=True)
    _, rows = streamed(lines, case["sensors"], case["data"], default_every=1)
    assert_allclose([row.time for row in rows], case["times_s"], atol=1e-9)
    assert_allclose([row.readings for row in rows], case["values_degC"])


def test_a_stream_counts_midnights_and_rows():
    clocks = [f"{hour % 24:02}:00:00,20" for hour in range(10, 80, 5)]
    _, rows = streamed(["time,T1", *clocks])
    assert_allclose([row.time for row in rows], 18000 * np.arange(14))
    _, rows = streamed(["Channel,T1", "Offset,0.1", "T1", *["20"] * 5], keys={"every": 2})
    assert [row.time for row in rows] == [2, 4, 6, 8, 10]


def test_a_bad_row_is_refused_and_the_stream_goes_on():
    inputs = {"air": InputColumn("T0", keys=TableFormat(unit="K")), "heater": InputColumn("P", "W")}
    reader, _ = streamed(
        ["time,T1 [°F],T0,P [kW]", "0,32,300,1", "# a remark", "2,32,300,1"], inputs=inputs
    )
    for line, message in [("3,hot,300,1", "line 5: 'hot'"), ("1,32,300,1", "line 6: .*goes back")]:
        with pytest.raises(InputError, match=message):
            reader.feed(line)
    (row,) = reader.feed("4,212,,0.5\r\n")
    assert_allclose([row.time, *row.readings, *row.inputs.values()], [4, 100, np.nan, 500])
    for time in (5, 6):
        reader.feed(f"{time},{time}0000,300,1")
    (warning,) = reader.take_warnings()
    assert "line 8" in warning


def test_a_bad_row_does_not_change_how_the_others_are_split():
    reader, _ = streamed(["10:00:00 21.5C, 20.5C"], ["T1", "T2"])
    with pytest.raises(InputError, match="line 2"):
        reader.feed("10:0x:01 21.5C, 20.5C")
    assert reader.feed("10:00:02 22.5C, 20.5C")[0].time == 2


def test_a_stream_that_lacks_the_sensors_is_refused():
    for count in (1, 5):
        with pytest.raises(InputError, match="no column for 'T1'"):
            streamed(["time,a,b", *(f"{time},1,2" for time in range(count))])


def test_a_long_table_reads_the_same_either_way(tmp_path, monkeypatch):
    values = np.random.default_rng(0).uniform(280, 300, (12_000, 2))
    values[7], values[9] = np.nan, -9999
    path = tmp_path / "long.csv"
    names = np.array(["=a", "b"] * 6000)
    write_table(path, {"name": names, "row": range(12_000)})
    assert path.read_text().splitlines()[-2:] == ["'=a,11998", "b,11999"]
    write_table(path, {"time [ms]": np.arange(12_000), "a": values[:, 0], "b": values[:, 1]})
    values[9] = np.nan
    for fewest_rows in (1, 10**9):
        monkeypatch.setattr(table, "_FEWEST_ROWS", fewest_rows)
        readings = read_readings(path, ["a", "b"], TableFormat(), temperature_unit="K")
        assert_allclose(readings.times, np.arange(12_000) / 1000)
        assert_allclose(readings.values, values, rtol=1e-14)


@pytest.mark.parametrize(
    "content",
    [
        "T1,T2\n20,21\n22,23\n",
        "time,T1,T2\n9,20,21\n9,22,23\n",
        "t,T1,T2\n13.10.10,20,21\n13.10.11,22,23\n",
    ],
)
def test_a_steady_record_needs_no_time(read, content):
    readings = read(content, options={"timeless": True, "absent_ok": True})
    assert_array_equal(readings.times, [0, 1])
    assert_array_equal(readings.values, [[20, 21], [22, 23]])
    assert readings.warnings == ()


def test_a_reading_may_be_the_mean_of_columns(read):
    content = "time,in [°F],out [°C],T2\n0,68,30,5\n1,,30,6\n"
    readings = read(content, columns={"T1": ["in", 3]}, unit="degC")
    assert_allclose(readings.values, [[25, 5], [np.nan, 6]])
    with pytest.raises(InputError, match="no column for 'exit'"):
        read(content, columns={"T1": ["in", "exit"]}, options={"absent_ok": True})


def series(path, column, si_unit):
    return read_series(path, column, TableFormat(), temperature_unit=None, si_unit=si_unit, key=())


def test_a_power_is_converted(saved):
    for unit, size in {"": 1, "_W": 1, " (kW)": 1e3, " [mW]": 1e-3, " [MW]": 1e6}.items():
        assert series(saved(f"time,P{unit}\n0,2\n"), "P", "W").values == pytest.approx([2 * size])
    for unit, si_unit in [("W/m2", "W"), ("W", "W/m²"), ("mw", "W")]:
        with pytest.raises(InputError, match="cannot be converted"):
            series(saved(f"time,P [{unit}]\n0,2\n"), "P", si_unit)


@pytest.mark.parametrize(
    ("name", "column", "skipped", "unit"),
    [
        ("stator_wall.csv", "Temperature", 1, "degC"),
        ("copper_disc.csv", "Temperature", 2, "K"),
        ("borehole_sandbox.txt", [2, 3], 2, "degC"),
    ],
)
def test_measured_records(name, column, skipped, unit):
    path = Path(os.environ.get("GOALBAYES_TEST_DATA", "")) / name
    if not path.is_file():
        pytest.skip(f"GOALBAYES_TEST_DATA names no folder with {name}")
    delimiter = "," if name.endswith("csv") else None
    numbers = np.loadtxt(path, delimiter=delimiter, skiprows=skipped, usecols=(0, 1, 2))
    readings = read_readings(path, ["s"], TableFormat(columns={"s": column}), temperature_unit=unit)
    assert_array_equal(readings.times, numbers[:, 0])
    expected = numbers[:, 1] if isinstance(column, str) else numbers[:, 1:].mean(axis=1)
    assert_allclose(readings.values[:, 0], expected)
    assert readings.warnings == ()


def test_a_gauge_reads_a_flux(read):
    lines = ["time,T1,q [kW/m2],r", "0,68,-2.5,-500"]
    options, expected = {"fluxes": ["q", "r"]}, [[20, -2500, -500]]
    sensors = ["T1", "q", "r"]
    assert_allclose(read("\n".join(lines), sensors, options=options, unit="degF").values, expected)
    _, rows = streamed(lines, sensors, {"unit": "degF"}, **options)
    assert_allclose([row.readings for row in rows], expected)
