from datetime import UTC, datetime

import pytest
from numpy.testing import assert_allclose

from goalbayes import InputError


def log(header, times, mark=","):
    rows = (f"{time}{mark}{20 + row}.5\n" for row, time in enumerate(times))
    return f"{header}{mark}T1\n" + "".join(rows)


@pytest.mark.parametrize(
    ("header", "times", "seconds"),
    [
        ("Time (ms)", ["500", "1500"], [0.5, 1.5]),
        ("time_min", ["1", "2.5"], [60, 150]),
        ("t/h", ["0", "0.5"], [0, 1800]),
        ("Zeit [s]", ["0", "7"], [0, 7]),
        ("minutes", ["1", "2"], [60, 120]),
        ("Czas pomiaru [min]", ["1", "2"], [60, 120]),
        ("time", ["500 ms", "750 ms"], [0.5, 0.75]),
        ("time", ["00:00:10", "00:01:30.5"], [10, 90.5]),
        ("time", ["0:00:00", "25:00:00"], [0, 90000]),
        ("time", ["00:00:00", "13:00:00", "23:00:00"], [0, 46800, 82800]),
        ("Elapsed", ["02:00:00", "02:00:01"], [7200, 7201]),
        ("time", ["0 days 00:00:01", "1 days 00:00:00"], [1, 86400]),
        ("time [mm:ss]", ["01:30", "61:00"], [90, 3660]),
        ("time [hh:mm]", ["13:30", "14:00"], [0, 1800]),
        ("time", ["00:01.5", "01:00.0"], [1.5, 60]),
        ("time", ["13:46:59:479", "13:47:00:5"], [0, 0.526]),
        ("time", ["23:59:59", "00:00:01"], [0, 2]),
        ("time", ["11:59:59 AM", "12:00:01 PM", "1:00:00 pm"], [0, 2, 3601]),
        ("time", ["2024-02-28T23:59:59.5", "2024-03-01 00:00"], [0, 86400.5]),
        ("time", ["2024-02-28", "2024-02-28 00:00:10"], [0, 10]),
        ("when", ["2024/05/17 13:46:59:479", "2024/05/17 13:47:00:000"], [0, 0.521]),
        ("time", ["2024-10-27T02:30:00+02:00", "2024-10-27T02:00:00+01:00"], [0, 1800]),
        ("time", ["12.01.2024 23:00", "13.01.2024 01:00"], [0, 7200]),
        ("time", ["13.01.24 23:00", "14.01.24 01:00"], [0, 7200]),
        ("time", ["1/12/2024 11:00:00 PM", "1/13/2024 12:00:00 AM"], [0, 3600]),
        ("time", ["01/02/2024 10:00", "01/02/2024 11:00"], [0, 3600]),
        ("time", ["31-Jan-2024 23:00", "1 February 2024 01:00"], [0, 7200]),
        ("time", ['"Jan 5, 2024 11:00 PM"', '"Jan 6, 2024 1:00 AM"'], [0, 7200]),
        ("Date,Time", ["13.01.2024,23:59:00", "14.01.2024,00:01:00"], [0, 120]),
        ("Time,Date", ["23:59,2024-01-13", "00:01,2024-01-14"], [0, 120]),
        ("time", ["17.05.2024 13.46.59", "17.05.2024 13.47.00"], [0, 1]),
        ("time", ["2024-05-17_13-46-59.5", "2024-05-17_13-47-00"], [0, 0.5]),
        ("time", ["20240517T134659Z", "20240517T134700Z"], [0, 1]),
        ("time", ["20240517134659", "20240517134700"], [0, 1]),
        ("time", ["00:00:00:10:000", "01:00:00:00:500"], [10, 86400.5]),
        ("Date,Time", ["13.01.24,23.59.00", "14.01.24,00.01.00"], [0, 120]),
        ("date,time", ["20240113,2300", "20240114,0100"], [0, 7200]),
        ("Date,Time", ["1/13/2024 0:00,10:00:00", "1/15/2024 0:00,10:00:00"], [0, 172800]),
        ("Date,Time,", ["1/13/2024,11:59:00,PM", "1/14/2024,12:01:00,AM"], [0, 120]),
        ("Time,ms", ["2024/05/17 13:46:59,750", "2024/05/17 13:47:00,5"], [0, 0.255]),
        ("date", ["2024-01-13", "2024-01-15"], [0, 172800]),
        ("date,time", ["2024-01-13,5", "2024-01-13,6"], [5, 6]),
        ("stamp,elapsed", ["2024-01-13 10:00:00,0.5", "2024-01-13 10:00:10,10.4"], [0.5, 10.4]),
    ],
)
def test_times(read, header, times, seconds):
    assert_allclose(read(log(header, times), ["T1"]).times, seconds, atol=1e-9)


@pytest.mark.parametrize("header", ["time", "date time"])
@pytest.mark.parametrize("half", ["", " AM"])
def test_timestamps_between_spaces(read, header, half):
    times = [f"2024-01-13 10:00:00{half}", f"2024-01-13 10:00:30{half}"]
    readings = read(log(header, times, " "), ["T1"])
    assert_allclose(readings.times, [0, 30])
    assert_allclose(readings.values, [[20.5], [21.5]])
    assert readings.origin == datetime(2024, 1, 13, 10)


def test_origin_of_zoned_timestamps(read):
    readings = read(log("time", ["2024-01-13T00:30:00+01:00"]), ["T1"])
    assert readings.origin == datetime(2024, 1, 12, 23, 30, tzinfo=UTC)


AMBIGUOUS_DAYS = ["01/02/2024 00:00", "02/02/2024 00:00"]


@pytest.mark.parametrize(
    ("header", "times", "keys", "seconds"),
    [
        ("time", AMBIGUOUS_DAYS, {"date_order": "dmy"}, [0, 86400]),
        ("time", AMBIGUOUS_DAYS, {"date_order": "mdy"}, [0, 31 * 86400]),
        ("time", ["01.02.2024", "02.02.2024"], {"date_order": "dmy"}, [0, 86400]),
        ("time", ["00:30", "01:00"], {"time_unit": "min"}, [30, 60]),
        ("time", ["00:30", "01:00"], {"time_unit": "h"}, [1800, 3600]),
        ("time [ticks]", ["1", "2"], {"time_unit": "ms"}, [1e-3, 2e-3]),
        ("time", ["01:00:00", "02:00:00"], {"start": "00:00:00"}, [3600, 7200]),
        ("time", ["1715953619", "1715953629"], {"start": 1715953619.0}, [0, 10]),
        ("time", ["45000.5", "45001"], {"start": 45000.0, "time_unit": "d"}, [43200, 86400]),
        ("Time (Std)", ["1", "2"], {"time_unit": "h"}, [3600, 7200]),
        ("time", ["13.10.10", "13.10.11"], {"time_unit": "h"}, [0, 1]),
        ("date,time", ["2024-01-13,1350", "2024-01-13,1400"], {"time": [1, 2]}, [0, 600]),
        ("time", ["0", "0"], {"every": 0.5}, [0.5, 1]),
        ("Aika", ["3", "4"], {"time": "aika"}, [3, 4]),
        ("time,t", ["0,5", "1,7"], {"time": 2}, [5, 7]),
    ],
)
def test_what_is_ambiguous_is_settled_by_a_key(read, header, times, keys, seconds):
    with pytest.raises(InputError, match=r"line \d") as caught:
        read(log(header, times), ["T1"], options={"default_every": 1.0})
    assert caught.value.key == ("data", next(iter(keys)))
    assert_allclose(read(log(header, times), ["T1"], **keys).times, seconds)


def test_start_moves_the_initial_instant_and_drops_earlier_rows(read):
    content = log("d,c", [f"13.01.2024,10:00:{second}0" for second in range(3)])
    readings = read(content, ["T1"], start="2024-01-13 10:00:05", time=["d", "c"])
    assert_allclose(readings.times, [5, 15])
    assert_allclose(readings.values, [[21.5], [22.5]])
    assert readings.origin == datetime(2024, 1, 13, 10, 0, 5)
    assert "1 row from before" in readings.warnings[0]
    assert_allclose(read(content, ["T1"], start="09:59:00").times, [60, 70, 80])


def test_a_clock_that_began_long_before_earns_a_warning(read):
    content = log("time", ["86000", "86001", "86002"])
    assert "`data.start`" in read(content, ["T1"]).warnings[0]
    assert read(content, ["T1"], start=0.0).warnings == ()


def test_rows_without_a_time(read):
    content = "T1,T2\n20,21\n22,23\n"
    assert_allclose(read(content, every=2).times, [2, 4])
    assert_allclose(read(content, every=2, start=0.0).times, [0, 2])
    assumed = read(content, options={"default_every": 3.0})
    assert_allclose(assumed.times, [3, 6])
    assert "`data.every`" in assumed.warnings[0]


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (["0", "2", "1"], "line 4: the time goes back"),
        (["0", "", "2"], "line 3: '' in column 'time' is not a time"),
        (["0", "x", "2"], "line 3: 'x' in column 'time' is not a time"),
        (["10:00:00", "10:61:00"], "line 3: .* not a possible time"),
        (["13/01/2024", "01/14/2024"], "line 3: '01/14/2024' is not a date"),
        (["2024-01-13 10:00Z", "2024-01-13 11:00"], "line 3: .* time zone"),
        (["2024-10-27 01:00 CEST", "2024-10-27 03:00 CET"], "line 3: .* time zone"),
        (["10:00:00:25", "10:00:00:50"], "milliseconds"),
        (["12:59:58", "12:59:59", "01:00:00"], "goes back"),
        (["-2", "-1"], "before the initial instant"),
    ],
)
def test_bad_times(read, times, message):
    with pytest.raises(InputError, match=message):
        read(log("time", times), ["T1"])
