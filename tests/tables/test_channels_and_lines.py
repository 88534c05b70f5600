"""Logs with a row for each channel, and logs of which only some lines count. All are invented."""

from datetime import datetime, timedelta

import numpy as np
import pytest
from numpy.testing import assert_allclose

from goalbayes import InputError
from goalbayes.io.tables import TableFormat, read_series

NAN = np.nan
# The seconds, the channel and the reading of each row.
ROWS = [
    (60 * i + delay, channel, base + i / 10)
    for i in range(8)
    for delay, channel, base in [(0, 0, 21), (31.75, 1, 4)]
]
GROUPED = sorted(ROWS, key=lambda row: row[1])
TIMES = [seconds for seconds, _, _ in ROWS]
VALUES = [[value, NAN] if channel == 0 else [NAN, value] for _, channel, value in ROWS]


def long_log(header, row, rows=ROWS, names=("T1", "T2")):
    start = datetime(2025, 3, 1, 23, 58)
    lines = [
        row.format(t=t, at=start + timedelta(seconds=t), name=names[c], n=c, v=v, f=1.8 * v + 32)
        for t, c, v in rows
    ]
    return "\n".join([header, *lines, ""]).lstrip()


INFLUX = (
    "#group,false,false,true,true,false,false,true,true\n"
    "#datatype,string,long,dateTime:RFC3339,dateTime:RFC3339,dateTime:RFC3339,double,string,string\n"
    "#default,_result,,,,,,,\n"
    ",result,table,_start,_stop,_time,_value,_field,_measurement"
)
# The header, the form of a row, and the keys.
FORMS = {
    "home automation": (
        "entity_id,state,last_changed",
        "sensor.{name},{v},{at:%Y-%m-%dT%H:%M:%S.%f}Z",
        {"channel": "entity_id", "value": "state"},
    ),
    "graphics cards": (
        "timestamp, index, temperature.gpu, power.draw [W]",
        "{at:%Y/%m/%d %H:%M:%S.%f}, {n}, {v}, 250.5 W",
        {"channel": "index", "value": "temperature.gpu", "columns": {"T1": "0", "T2": 1}},
    ),
    "a database": (
        INFLUX,
        ",,{n},2025-03-01T00:00:00Z,2025-03-03T00:00:00Z,{at:%Y-%m-%dT%H:%M:%S.%f}Z,{v},{name},lab",
        {"channel": "_field", "value": "_value"},
    ),
    "unknown words": (
        "Zeit;Messstelle;Wert;Einheit",
        "{at:%H:%M:%S.%f};{name};{f};°F",
        {"channel": 2, "value": "Wert"},
    ),
    "no header": ("", "{t} {name} {v}", {"channel": 2, "value": 3, "time": 1}),
    "depths": (
        "t,depth,T [°F]",
        "{t},0.{n}5,{f}",
        {"channel": "depth", "value": "T", "columns": {"T1": "0.05", "T2": "0.15"}},
    ),
}


@pytest.mark.parametrize("rows", [ROWS, GROUPED, ROWS[::-1]], ids=["time", "channel", "newest"])
@pytest.mark.parametrize(("header", "row", "keys"), FORMS.values(), ids=FORMS)
def test_a_long_log_is_refused_and_then_read_by_channel(read, header, row, keys, rows):
    content = long_log(header, row, rows)
    for sensors, columns in [(["T1", "T2"], {}), (["T1"], {"T1": keys["value"]})]:
        with pytest.raises(InputError, match=r"`data.channel` to .* `data.value` to"):
            read(content, sensors, columns=columns)
    readings = read(content, **keys)
    assert_allclose(readings.times, TIMES)
    assert_allclose(readings.values, VALUES)
    assert readings.warnings == ()


def test_channels_that_share_their_stamps_or_have_none(read):
    rows = [(t // 60, channel, value) for t, channel, value in ROWS]
    wide = np.reshape([value for _, _, value in ROWS], (8, 2))
    for header, row, keys in [
        ("time,x,y", "{t},{name},{v}", {}),
        ("channel,y", "{name},{v}", {"every": 1, "start": 0}),
    ]:
        content = long_log(header, row, rows)
        with pytest.raises(InputError, match=r"`data.channel`"):
            read(content, ["y"], **keys)
        readings = read(content, channel=header.split(",")[-2], value="y", **keys)
        assert_allclose(readings.times, range(8))
        assert_allclose(readings.values, wide)


def test_a_series_is_one_channel_on_its_own_clock(saved):
    path = saved(long_log("timestamp, index, power.draw [W]", "{at}, {n}, {v} W"))

    def series(column, **keys):
        table_format = TableFormat(**keys)
        return read_series(path, column, table_format, temperature_unit=None, si_unit="W", key=())

    with pytest.raises(InputError, match=r"`channel` to 'index' and `value` to 'power.draw"):
        series("power.draw")
    with pytest.raises(InputError, match="Set `value`"):
        series("0", channel="index")
    with pytest.raises(InputError, match=r"no column for '2'.*'0', '1'"):
        series(2, channel="index", value="power.draw")
    for channel in (0, 1):
        found = series(channel, channel="index", value="power.draw")
        assert_allclose(np.c_[found.times, found.values], np.array(ROWS)[channel::2, ::2])
        assert found.warnings == ()


def test_channels_of_other_kinds_gaps_and_runs(read):
    content = (
        "time,room,field,v\n0,a,door,open\n1,a,T,20\n2,b,T,30\n3,a,T,unavailable\n2,a,door,shut\n"
    )
    keys = {"channel": ["room", "field"], "value": "v", "columns": {"T1": "a T", "T2": "b T"}}
    readings = read(content, **keys)
    assert_allclose(readings.times, [1, 2, 3])
    assert_allclose(readings.values, [[20, NAN], [NAN, 30], [NAN, NAN]])
    with pytest.raises(InputError, match=r"line 7: the time goes back.*`data.lines`"):
        read(content + "2,a,T,21\n", **keys)


@pytest.mark.parametrize(
    ("name", "labels", "values"),
    [
        ("Step_Index", [1, 1, 2, 2, 3, 3] * 4, np.arange(24)),
        ("oven", ["heat"] * 6 + ["cool"] * 6 + ["heat"] * 12, np.arange(24)),
        ("lamp", ["on", "off"] * 12, [30, 20] * 12),
        ("status", ["ok", "ok", "bad"] * 8, np.arange(24) % 3 * 30 + np.arange(24) / 100),
        ("GPU", [40, 41, 41, 40, 42, 40] * 4, np.arange(24)),
        ("UV index", [0, 0, 1, 2, 2, 1] * 4, np.arange(24)),
        ("tag", ["", "", "a", "", "b", ""] * 4, np.arange(24)),
        ("pwm", [0, 1] * 12, np.arange(24)),
    ],
)
def test_states_and_other_readings_are_no_channels(read, name, labels, values):
    rows = [f"{t},{a},{b}\n" for t, (a, b) in enumerate(zip(labels, values, strict=True))]
    assert_allclose(read(f"time,{name},T1\n" + "".join(rows), ["T1"]).values[:, 0], values)


def test_a_false_alarm_can_be_silenced(read):
    content = long_log("time,id,T1", "{t},{n},{v}")
    assert len(read(content, ["T1"], ignore=["id"]).times) == len(ROWS)


RUNS = """\
Bench 4
time,T1,T2
s,°C,°C
900,77,77
0,20,21
1,22,23
time,T1,T2
5,24,25
6,26,27
Bench 4
time,T2,T1
min,K,°F
0,300.15,32
1,301.15,50
half a li"""


@pytest.mark.parametrize(
    ("lines", "times", "values"),
    [
        ([5, 6], [0, 1], [[20, 21], [22, 23]]),
        ([None, 4], [900], [[77, 77]]),
        ([7, 9], [5, 6], [[24, 25], [26, 27]]),
        ([10, 14], [0, 60], [[0, 27], [10, 28]]),
        ([13, None], [0, 60], [[0, 27], [10, 28]]),
        ([14, 99], [60], [[10, 28]]),
    ],
)
def test_lines_are_read_under_the_nearest_header(read, lines, times, values):
    readings = read(RUNS, lines=lines)
    assert_allclose(readings.times, times)
    assert_allclose(readings.values, values, atol=1e-12)


def test_what_needs_lines_says_so(read):
    with pytest.raises(InputError, match=r"`data.lines`.*\[11, null\]"):
        read(RUNS)
    with pytest.raises(InputError, match=r"`data.lines`.*\[5, null\]"):
        read(RUNS, lines=[None, 9])
    with pytest.raises(InputError, match="no row from line 20"):
        read(RUNS, lines=[20, None])


@pytest.mark.parametrize(
    "header", ["time,T2", "# time,T1 [°F],T2 [°F]", "Zeit,a,b", "time;T2;T1", "Units: °F", "s,K,K"]
)
def test_a_second_header_is_refused(read, header):
    with pytest.raises(InputError, match="line 3: a second, different header"):
        read(f"time,T1,T2\n0,20,21\n{header}\n1,22,23\n")


def test_a_unit_of_time_that_only_the_interval_shows(read):
    content = "Sampling period: 100ms\nTime\tT1\n0.0\t20\n100.0\t21\n200.0\t22\n"
    (warning,) = read(content, ["T1"]).warnings
    assert "line 1" in warning
    assert "`data.time_unit`" in warning
    assert read(content, ["T1"], time_unit="ms").warnings == ()


@pytest.mark.parametrize(
    "form", ["10:{}0:00 21/Nov/2025", "1:{}0 PM 11/21/2025", "10:{}0:00.5 2025-11-21"]
)
def test_a_clock_before_its_date(read, form):
    content = "Time,T1\n" + "".join(f"{form.format(i)},20\n" for i in range(3))
    assert_allclose(read(content, ["T1"]).times, [0, 600, 1200])


@pytest.mark.parametrize("columns", [{}, {"top": 4}])
def test_a_header_in_two_parts_with_a_column_of_fractions(read, columns):
    top = ',,"Ch","0001","0002"\n,,"Tag","top","base"\n,,"Unit","°C","°C"\n"Date","Time","sec",,\n'
    rows = [f'"2025/03/15","10:00:0{i // 2}",{i % 2 / 2:.3f},20.{i},15.0\n' for i in range(8)]
    readings = read(top + "".join(rows), ["top"], columns=columns)
    assert_allclose(readings.times, np.arange(8) / 2)
    assert_allclose(readings.values[:, 0], 20 + np.arange(8) / 10)
    assert readings.warnings == ()


@pytest.mark.parametrize("columns", [{}, {"GPU": 6}])
def test_labelled_values_are_refused(read, columns):
    rows = [f"03-15-2025 10:00:0{i} RAM 2000/7000MB CPU@4{i}.5C GPU@3{i}C\n" for i in range(4)]
    with pytest.raises(InputError, match="a label of their own"):
        read("".join(rows), ["GPU"], columns=columns)


def test_a_channel_that_stands_for_several_is_refused(read):
    content = long_log("time,field,host,v", "{t},temperature,{name},{v}")
    with pytest.raises(InputError, match=r"`data.channel` to \['field', 'host'\]"):
        read(content, ["temperature"], channel="field", value="v")
