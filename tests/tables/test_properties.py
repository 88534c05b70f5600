"""Every input gives the right table or our own error."""

import re
from contextlib import suppress
from datetime import datetime, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from goalbayes import InputError
from goalbayes.io.tables import (
    TableFormat,
    read_readings,
    read_sensor_table,
    read_series,
    write_table,
)

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=100)
one_of = st.sampled_from
FIRST = datetime(2024, 1, 13, 23, 58)


def stamp(form):
    return lambda t: format(FIRST + timedelta(seconds=t), form)


# The headings of the time's columns, and the cell of each at t seconds.
CLOCKS = [
    {"time": lambda t: f"{t}.0"},
    {"Time [min]": lambda t: f"{t / 60:.8f}"},
    {"t (ms)": lambda t: f"{1000 * t}"},
    {"elapsed": lambda t: f"{t // 3600:02}:{t // 60 % 60:02}:{t % 60:02}"},
    {"Time": stamp("%H:%M:%S:479")},
    {"Timestamp": stamp("%Y-%m-%dT%H:%M:%S")},
    {"TIMESTAMP": stamp('"%Y-%m-%d %H:%M:%S"')},
    {"Zeit": stamp("%d.%m.%Y %H:%M:%S")},
    {"Date/Time": stamp("%m/%d/%Y %I:%M:%S %p")},
    {"Datum": stamp("%d.%m.%y"), "Uhrzeit": stamp("%H:%M:%S")},
    {"Date": stamp("%m/%d/%Y"), "Time": stamp("%I:%M:%S %p")},
]
PREAMBLE = [["Logger 7"], ["Serial", "12345"], ["Start", "13.01.2024"], ["Rate", "0,5"], [""]]
GAPS = ["NaN", '"NAN"', "NA", "-9999", "-9.9E+37"]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("tables") / "table.csv"


@st.composite
def logs(draw):
    """The bytes of a logger's file, its sensors, and the times and °C that it holds."""
    sensors = [f"T{number}" for number in range(1, draw(st.integers(2, 5)))]
    times = np.cumsum([0, *draw(st.lists(st.integers(1, 500), min_size=1, max_size=6))]).tolist()
    digits, mark = draw(st.integers(0, 4)), draw(one_of(".,"))
    delimiter = draw(one_of([";", "\t", " ", "  "] + [",", ", "] * (mark == ".")))
    blanks = not delimiter.strip(" ")
    reading = st.floats(5, 400).map(lambda value: round(value, digits))
    values = np.array([[draw(reading) for _ in sensors] for _ in times])
    for row, column in draw(st.sets(st.tuples(st.integers(0, 6), st.integers(0, 3)))):
        values[row : row + 1, column + (row == 0) : column + 1 + (row == 0)] = np.nan
    gap, clock = draw(one_of(GAPS + [""] * (not blanks))), draw(one_of(CLOCKS))
    has_header = "[" in str(clock) or "(ms" in str(clock) or draw(st.integers(0, 3)) < 3
    order = draw(st.permutations(range(len(sensors)))) if has_header else range(len(sensors))
    unit = draw(one_of(["", "°C", "°F"])) if has_header else ""
    suffix = draw(one_of([" [{}]", " ({})", "({})", ""])).format(unit) if unit else ""

    rows = [[*clock, *(draw(one_of([str.lower, str]))(sensors[i]) + suffix for i in order)]]
    rows += [["-"] * len(clock) + [unit] * len(sensors)] if unit and not suffix else []
    top = len(rows)
    for time, row in zip(times, values, strict=True):
        when = [cell(time) for cell in clock.values()]
        when = [re.sub(r"^(\d+)\.(\d+)$", rf"\1{mark}\2", cell) for cell in when]
        cells = (f"{value:.{digits}f}".replace(".", mark) for value in row[list(order)])
        rows.append([*when, *(gap if cell == "nan" else cell for cell in cells)])
    if draw(st.booleans()):
        at, note = draw(st.integers(0, len(rows[0]))), draw(one_of(["ok", '"fan 2, on"']))
        for index, row in enumerate(rows):
            row.insert(at, "status" if index == 0 else "-" if index < top else note)
    if draw(st.booleans()):
        rows.insert(draw(st.integers(1, len(rows))), [""] * len(rows[0]))
    preamble = draw(st.lists(one_of(PREAMBLE), max_size=50))
    if draw(st.booleans()):
        preamble = [entry + [""] * (len(rows[0]) - len(entry)) for entry in preamble]
    end = draw(one_of(["", delimiter])) + draw(one_of(["\n", "\r\n", "\r", "\n\n"]))
    text = "".join(delimiter.join(row) + end for row in preamble + rows[not has_header :])
    raw = text.encode(draw(one_of(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])))
    return raw, sensors, times, (values - 32) / 1.8 if unit == "°F" else values


@seeded
@given(logs())
def test_any_dialect_gives_the_table(path, log):
    raw, sensors, times, values = log
    path.write_bytes(raw)
    readings = read_readings(path, sensors, TableFormat(), temperature_unit="degC")
    assert_allclose(readings.times, times, atol=1e-6)
    assert_allclose(readings.values, values, atol=1e-9)


PIECES = one_of(
    [
        *',,;;\t \n\n\n"#-.:',
        "0",
        "1",
        "20.5",
        "1,250",
        "1e999",
        "NaN",
        "time",
        "T1",
        "T2",
        "x",
        "name",
        "[°F]",
        "(s)",
        "12:30",
        "13:46:59:479",
        "01/02/24",
        "0001-01-01",
        " PM",
        "13.10.10",
        "20240113",
        "1346",
        "ms",
        "Unit",
        "<T1>",
        "Z",
        "\x00",
    ]
)
FORMATS = st.builds(
    TableFormat,
    time=one_of([None] * 6 + [1, "time", (1, 2)]),
    every=one_of([None] * 3 + [0.5]),
    start=one_of([None] * 6 + [1.0, "12:00:00", "2024-01-13 00:00", "01/02/24", "soon"]),
    decimal=one_of([None] * 4 + [".", ","]),
    delimiter=one_of([None] * 6 + [";", " ", "ab"]),
    header_line=one_of([None] * 6 + [0, 1, 2]),
    ignore=one_of([(), (), (2, "status")]),
    missing=one_of([(), ("ok", 1.0)]),
)


@st.composite
def damaged(draw):
    raw = draw(st.one_of(logs().map(lambda log: log[0]), one_of([b"", b"name,x\na,1\nb,2\n"])))
    for _ in range(draw(st.integers(1, 4))):
        at = len(raw) - draw(st.integers(0, min(len(raw), 150)))
        piece = draw(st.one_of(st.lists(PIECES).map("".join).map(str.encode), st.binary()))
        raw = raw[:at] + piece + raw[at + draw(st.integers(0, 12)) :]
    return raw


@seeded
@given(damaged(), FORMATS)
def test_a_damaged_file_gives_a_sound_table_or_our_error(path, raw, table_format):
    path.write_bytes(raw)
    with suppress(InputError):
        readings = read_readings(
            path, ["T1", "T2"], table_format, temperature_unit="K", absent_ok=True, default_every=1
        )
        assert readings.values.shape == (len(readings.times), 2)
        assert np.all(np.diff(readings.times) > 0)
        assert np.all(np.isfinite(readings.times) & (readings.times >= 0))
        assert not np.isinf(readings.values).any()
    with suppress(InputError):
        series = read_series(path, 2, table_format, temperature_unit=None, origin=FIRST, key=())
        assert np.isfinite([series.times, series.values]).all()
    with suppress(InputError):
        sensors = read_sensor_table(path, dimension=1)
        assert sensors.points.shape == (len(set(sensors.names)), 1)
        assert np.isfinite(sensors.points).all()


NAMES = st.lists(
    st.one_of(st.text("abCFTxs12 _=+-@'\",;#%[]().ü", min_size=1), one_of(["x", "t", "NA", "1"]))
    .map(str.strip)
    .filter(bool),
    min_size=1,
    max_size=4,
    unique=True,
)


@seeded
@given(NAMES, st.integers(1, 4), st.integers(0, 2**32))
def test_what_we_write_we_read_back(path, names, rows, seed):
    random = np.random.default_rng(seed)
    points = random.normal(size=(len(names), 2)).round(random.integers(0, 17))
    write_table(path, {"name": names, "x": points[:, 0], "y": points[:, 1]})
    sensors = read_sensor_table(path, dimension=2)
    assert list(sensors.names) == names
    assert_allclose(sensors.points, points, rtol=1e-13)

    times, values = 0.125 * np.arange(1, rows + 1), random.uniform(1, 400, (rows, len(names)))
    write_table(path, {"time": times, **dict(zip(names, values.T, strict=True))})
    readings = read_readings(path, names, TableFormat(), temperature_unit="K")
    assert_allclose(readings.times, times)
    assert_allclose(readings.values, values, rtol=1e-13)
