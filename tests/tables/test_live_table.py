"""Live tables through new headers, restarts and broken lines, with no model behind them."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

from goalbayes import InputError
from goalbayes.io import live_clock
from goalbayes.io.following import Line
from goalbayes.io.live_table import LiveTable
from goalbayes.io.tables import InputColumn, RowReader, TableFormat

HEADER = "time,a,b"
NEW_FILE, BROKEN_OFF, RESUMED = object(), object(), object()


class Run:
    """Reads lines and events. `rows` has the time, the readings and the inputs of those taken."""

    def __init__(self, *script, inputs=None, **keys):
        self.rows, self.warnings, self.keys, self.inputs = [], [], TableFormat(**keys), inputs
        self.table, number = self.new_table(), 0
        for item in script:
            number = number + 1 if isinstance(item, str) else 0
            if number:
                self.table.read(Line(item.encode(), number, 0))
            elif item is RESUMED:
                self.table.finish()
                bookmark = json.loads(json.dumps(self.table.bookmark(self.place)))
                self.table = self.new_table()
                self.table.resume(bookmark, self.place.time, lambda _: False)
            else:
                self.table.ends_in_a_row = item is BROKEN_OFF
                self.table.new_file()
        self.table.finish()

    def new_table(self):
        def reader():
            return RowReader("log", "ab", self.keys, temperature_unit="degC", inputs=self.inputs)

        return LiveTable(reader, self.keys.lines, self.take, self.warnings.append)

    def take(self, rows, place, retracts):
        self.rows[len(self.rows) - retracts :] = [
            [row.time, *row.readings, *row.inputs.values()] for row in rows
        ]
        self.place = place


def rows(numbers, form="{t},{a},{b}", zero=0):
    """Row i is at i seconds and reads 20 + i and 40 + i. Its clock shows `zero` less."""
    return [
        form.format(t=i - zero, ms=1000 * i, a=20 + i, b=40 + i, fa=68 + 1.8 * i, fb=104 + 1.8 * i)
        for i in numbers
    ]


def exact(numbers, zero=0):
    return [[i - zero, 20 + i, 40 + i] for i in numbers]


EARLY, LATE, ALL = range(10, 20), range(20, 30), range(10, 30)


@pytest.mark.parametrize("event", [(), (NEW_FILE,), (RESUMED,)], ids=["same", "new", "resumed"])
@pytest.mark.parametrize(
    ("top", "form"),
    [
        (["time,a [degF],b [degF]"], "{t},{fa},{fb}"),
        (["# time,b,a"], "{t},{b},{a}"),
        ([HEADER, "s,°F,°F"], "{t},{fa},{fb}"),
        (["Units: °F", HEADER], "{t},{fa},{fb}"),
        (["b;volts [V];a;time [ms]"], "{b};5;{a};{ms}"),
    ],
)
def test_a_new_header_is_followed(event, top, form):
    later = range(22, 30)  # the pause must be kept
    run = Run(HEADER, *rows(EARLY), *event, *top, *rows(later, form))
    assert_allclose(run.rows, exact([*EARLY, *later]))
    assert run.warnings == []


def test_timestamps_go_on_under_a_new_header_and_units_do_not():
    early = rows(EARLY, "2025-03-01 10:00:{t},{fa},{fb}")
    later = rows(LATE, "{a},{b},2025-03-01 10:01:{t}")
    run = Run(HEADER, ",°F,°F", *early, "a,b,time", *later)
    assert_allclose(run.rows, exact(EARLY, 10) + exact(LATE, -50))
    run = Run(HEADER, "s,°F,°F", *rows(EARLY, "{t},{fa},{fb}"), NEW_FILE, HEADER, *rows(LATE))
    assert_allclose(run.rows, exact(ALL))


@pytest.mark.parametrize("header", ["time,x,y", "s,°F,°F", "Units: °F"])
def test_a_new_header_that_cannot_be_used_stops_the_table(header):
    with pytest.raises(InputError, match=r"no column for|no longer holds"):
        Run(HEADER, *rows(EARLY), header, *rows(LATE))


@pytest.mark.parametrize("event", [(), (NEW_FILE,), (RESUMED,)], ids=["same", "new", "resumed"])
@pytest.mark.parametrize("top", [[], [HEADER], ["time [s],a,b"]])
@pytest.mark.parametrize("zero", [20, 10, 7])
def test_a_clock_that_starts_again_loses_no_row(event, top, zero):
    run = Run(HEADER, *rows(EARLY), *event, *top, *rows(range(20, 50), zero=zero))
    assert_allclose(run.rows, exact(range(10, 50)))
    (warning,) = run.warnings
    assert "does not continue from 19 s" in warning


@pytest.mark.parametrize("event", [NEW_FILE, RESUMED])
def test_a_restart_may_begin_with_the_same_rows(event):
    same = ["1,20,20", "2,20,20"]
    run = Run(HEADER, *same, *rows(range(3, 9)), event, HEADER, *same, *rows(range(11, 15), zero=8))
    assert_allclose(np.array(run.rows)[:, 0], range(1, 15))


@pytest.mark.parametrize("event", [NEW_FILE, RESUMED])
@pytest.mark.parametrize("first", [0, 2, 9, 18, 19])
def test_repeats_are_passed_over_however_old(monkeypatch, event, first):
    monkeypatch.setattr(live_clock, "_ROWS_REMEMBERED", 4)
    run = Run(HEADER, *rows(range(20)), event, HEADER, *rows(range(first, 30)))
    assert_allclose(run.rows, exact(range(30)))
    assert run.warnings == []


@pytest.mark.parametrize("first", [1, 6])
def test_a_table_without_times_is_known_by_its_first_rows(first):
    old, new = rows(range(1, 6), "{a},{b}"), rows(range(first, 12), "{a},{b}")
    assert_allclose(Run("a,b", *old, RESUMED, "a,b", *new, every=1).rows, exact(range(1, 12)))


@pytest.mark.parametrize("event", [(BROKEN_OFF,), (NEW_FILE,), (RESUMED,), (NEW_FILE, HEADER)])
@pytest.mark.parametrize("form", ["1{t}.5", "2.{t}", "23:00:{t}", "2025-03-01 10:00:{t}"])
def test_a_cut_within_the_time_does_not_shift_the_clock(event, form):
    lines = rows(ALL, form + ",{a},{b}")
    whole = np.array(Run(HEADER, *lines).rows)
    for cut in range(1, lines[10].index(",")):
        found = np.array(Run(HEADER, *lines[:10], *event, lines[10][cut:], *lines[11:]).rows)
        assert_allclose(found[found[:, 1] != 40], np.delete(whole, 10, axis=0), err_msg=str(cut))


def test_a_time_a_little_too_late_is_no_restart():
    run = Run(HEADER, *rows(EARLY), "27,40,60", *rows(range(21, 30)))
    assert_allclose(run.rows, exact([*EARLY, *range(21, 30)]))


@pytest.mark.parametrize("first", [9, 10, 11])
def test_only_the_given_lines_count(first):
    stale = ["10:00:55,1,1", "10:00:x,1", "10:00:50,1,1", "10:00:51,1,1", "10:00:52,x,1"]
    later = rows(ALL, "10:00:{t},{fb},{fa}")
    run = Run(HEADER, *stale, "", "10:00:53,1,1", "time,b °F,a °F", *later, lines=[first, 15])
    numbers = range(10 + (first == 11), 16)
    assert_allclose(run.rows, exact(numbers, zero=numbers[0]))


def channel_rows(numbers, zero=0):
    forms = ["{t}.0,7,5,80 W", "{t}.25,0,{a},{t} W", "{t}.5,1,{b},9 W"]
    return [line for i in numbers for form in forms for line in rows([i], form, zero)]


LONG = "time,index,temperature,power"
CHANNELS = {"channel": "index", "value": "temperature", "columns": {"a": "0", "b": "1"}}


def test_each_channel_comes_on_its_own_clock():
    inputs = {"heater": InputColumn("0", "W", TableFormat(channel="index", value="power"))}
    script = LONG, *channel_rows(EARLY), RESUMED, LONG, *channel_rows(range(15, 30))
    run = Run(*script, inputs=inputs, **CHANNELS)
    pairs = [[[i + 0.25, 20 + i, np.nan, i], [i + 0.5, np.nan, 40 + i, np.nan]] for i in ALL]
    assert_allclose(run.rows, np.reshape(pairs, (-1, 4)))
    assert all("no sensor is known for channel '7'" in warning for warning in run.warnings)


def test_a_channel_that_comes_late_is_no_restart():
    lines = channel_rows(EARLY)
    run = Run(LONG, *lines[1::3], LONG, *lines[2::3], **CHANNELS)
    assert_allclose(np.array(run.rows)[:, 0], [*np.add(EARLY, 0.25), 19.5])
    assert "in order of time" in run.warnings[0]


@pytest.mark.parametrize("grouped", [False, True])
def test_channels_are_not_merged(grouped):
    lines = channel_rows(range(100))
    lines = [*lines[1::3], *lines[2::3]] if grouped else lines
    with pytest.raises(InputError, match=r"`data.channel` to 'index'"):
        Run("time,index,a,power,b", *(f"{line},20" for line in lines))
