"""Logs whose time or values are easily misread. All are invented."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose

from goalbayes import InputError
from goalbayes.io.tables import TableFormat, read_readings, read_sensor_table

FOLDER = Path(__file__).parent / "cases"
CASES = {case["file"]: case for case in json.loads((FOLDER / "cases.json").read_text())}
ASSUMING = {"default_every": 1.0}  # as in a run, where a lost time would pass with a warning
VALUES = [[21.5, 20.5], [22.25, 20.75], [23.75, 21.25]]
BY_NUMBER = {"columns": {"T1": 2, "T2": 3}}


def log(top, times, mark=",", after=("", "", "")):
    rows = zip(times, VALUES, after, strict=True)
    return top + "\n" + "".join(f"{t}{mark}{a}{mark}{b}{end}\n" for t, (a, b), end in rows)


def advised(error):
    """The key and the value that a refusal offers first."""
    offer = re.search(r"Set `data\.(\w+)`(?:.*such as| to) (\{.*?\}|\[.*?\]|\S+)", str(error))
    return {offer[1]: yaml.safe_load(offer[2].rstrip(".,"))}


@pytest.mark.parametrize("name", CASES)
def test_stand_ins_for_real_loggers(tmp_path, name):
    case, path = CASES[name], FOLDER / name

    def read(path, **keys):
        keys = TableFormat(**case["data"], **keys)
        return read_readings(path, case["sensors"], keys, temperature_unit="degC", **ASSUMING)

    if name == "comma_decimals_in_csv.csv":
        with pytest.raises(InputError, match="decimal commas") as caught:
            read(path)
        readings = read(path, **advised(caught.value))
    elif name == "space_decimal.csv":
        with pytest.raises(InputError, match="Replace the spaces in the numbers by points"):
            read(path)
        mended = tmp_path / name
        mended.write_bytes(re.sub(rb"(,\d+) (\d+)", rb"\1.\2", path.read_bytes()))
        readings = read(mended)
    else:
        readings = read(path)
    assert_allclose(readings.times, case["times_s"], atol=1e-9)
    assert_allclose(readings.values, case["values_degC"])


HOURS = ["0", "0.5", "1"]
STAMPS = ["2023-06-21 10:00:00", "2023-06-21 10:00:00", "2023-06-21 10:00:01"]
SPLIT = ["2023,12,31,23,59,58", "2024,1,1,0,0,2", "2024,1,1,0,0,6.5"]
NO_TIME = "T1,T2\n" + "".join(f"{a},{b}\n" for a, b in VALUES)
LATE = [" 0.1", " 0.3", " 0.7"]
HALF_HOURS = [0, 1800, 3600]
# The file, the keys, and the right times.
READ = {
    **{
        f"header {top}": (log(top, HOURS, " "), BY_NUMBER, HALF_HOURS)
        for top in [
            "% Time (h) Temperature (degC) Wall temperature (degC)",
            "% Time (h)   Temperature (degC), Point: 1 Temperature (degC), Point: 2",
            "% Time (h)   T (degC) at the top of the wall, and at 1 mm below",
            "# Probe 0 (0 0 0)\n# Probe 1 (0 0 1)\n# Time[h] 0 1",
            "! time/h a b",
            "## t [h] a b",
            "#1:time(h) 2:a 3:b",
            '("Time [h]" "a" "b")',
            'VARIABLES = "t (h)" "a" "b"',
        ]
    },
    **{
        f"header {top}": (log(top, HOURS), {}, HALF_HOURS)
        for top in [
            '% Time (h),"T1","T2"',
            "[Time (h)],[T1],[T2]",
            "[Time (h),T1,T2]",
            "['Time (h)', 'T1', 'T2']",
            "*Time [h],T1,T2",
            "Hours since start,T1,T2",
            "Time (h),101 (°C)- T1,102 (°C)- T2",
            "Time (h),CH1: T1 [DEGC],CH2: T2 DEG C",
        ]
    },
    "numbers for names": (log("Time (h),101,102", HOURS), BY_NUMBER, HALF_HOURS),
    "a setting is no header": (log("Time (min): 30", HOURS), BY_NUMBER, [0, 0.5, 1]),
    "step counter and time": (
        log('"Time Step" "T1 etc.."\n("Time Step" "T1" "T2" "flow-time")', "123", " ", LATE),
        {},
        [0.1, 0.3, 0.7],
    ),
    "step and time at left": (
        log("# Step SolutionTime T1 T2", ["0 0", "10 0.5", "20 1"], " "),
        {},
        [0, 0.5, 1],
    ),
    "time and wall time": (
        log("step,wall_time,phys_time,T1,T2", ["1,7.1,0", "2,9.3,0.5", "3,12,1"]),
        {},
        [0, 0.5, 1],
    ),
    **{
        f"fraction {name}": (
            log(f"Time,{name},T1,T2", map(",".join, zip(STAMPS, parts, strict=True))),
            {},
            [0, 0.45, 0.955],
        )
        for name, parts in {
            "Fraction": ["0.05", "0.5", "0.005"],
            "msec": ["50", "500", "5"],
            "Subsecond (µs)": ["50000", "500000", "5000"],
        }.items()
    },
    "fraction after PM": (
        log("Time,T1,T2,ms", ["1:00:00 PM"] * 2 + ["1:00:01 PM"], after=[",0", ",500", ",250"]),
        {},
        [0, 0.5, 1.25],
    ),
    "seconds and nanoseconds": (
        log("sec,nanosec,T1,T2", ["0,0", "0,500000000", "1,5000000"]),
        {},
        [0, 0.5, 1.005],
    ),
    **{
        f"interval {line}": (f"{line}\n{NO_TIME}", {}, [0, 0.25, 0.5])
        for line in [
            "Sample interval,250 ms",
            "# Sampling rate: 4 Hz",
            "Interval (s),0.25",
            "dt = 0.25",
            '"Logging interval","00:00:00.25"',
            "Sampling period,250,ms",
        ]
    },
    "the key outranks the preamble": ("dt = 9\n" + NO_TIME, {"every": 2}, [2, 4, 6]),
    "six fields": (log("YYYY,MM,DD,hh,mm,ss,T1,T2", SPLIT), {}, [0, 4, 8.5]),
    "six fields, no header": (log("", SPLIT), {"columns": {"T1": 7, "T2": 8}}, [0, 4, 8.5]),
    "day first": (
        log("Tag,Monat,Jahr,Stunde,Minute,T1,T2", ["1,2,24,23,0", "2,2,24,0,0", "2,2,24,0,30"]),
        {},
        [0, 3600, 5400],
    ),
    "day of year": (
        log("Year,DOY,Hour,T1,T2", ["2023,365,23", "2024,1,0", "2024,2,0"]),
        {},
        [0, 3600, 90000],
    ),
    "three fields": (log("h,m,s,T1,T2", ["9,59,58", "10,0,2", "10,0,6"]), {}, [0, 4, 8]),
    "fields and a clock": (
        log("Year,Month,Day,Time,T1,T2", [f"2024,1,{day},10:00:00" for day in (1, 2, 4)]),
        {},
        [0, 86400, 259200],
    ),
    "fields and milliseconds": (
        log("hour,min,sec,ms,T1,T2", ["9,0,0,0", "9,0,0,500", "9,0,1,20"]),
        {},
        [0, 0.5, 1.02],
    ),
    "five fields and a reading": (
        log("", [f"2024,1,1,0,{minute},{minute}.5" for minute in (0, 1, 2)]),
        {"columns": {"T1": 7, "T2": 8}},
        [0, 60, 120],
    ),
    "fields beside a stamp": (
        log(
            "stamp,day,hour,T1,T2",
            [f"2024-01-01 {t},1,{t[:2]}" for t in ("10:00", "10:30", "11:00")],
        ),
        {},
        HALF_HOURS,
    ),
    "milliseconds named as a time": (
        log("Date,T1,T2,Time (ms)", STAMPS, after=[",100", ",600", ",350"]),
        {},
        [0, 0.5, 1.25],
    ),
    "a length is no interval": ("Recording time: 30 min\n" + NO_TIME, {}, [1, 2, 3]),
    "day of year and HHMM": (
        log("Year,Day,HHMM,T1,T2", ["2023,172,2330", "2023,173,0", "2023,173,30"]),
        {},
        HALF_HOURS,
    ),
    "a clock without its zeros": (
        log("Date,Time,T1,T2", [f"2023-06-21,{clock}" for clock in (900, 930, 1000)]),
        {},
        HALF_HOURS,
    ),
    "minutes and seconds": (log("min,sec,T1,T2", ["0,58", "1,2", "1,6"]), {}, [58, 62, 66]),
    "fields and a half day": (
        log("hour,min,sec,half,T1,T2", ["12,0,0,PM", "12,30,0,PM", "1,0,0,PM"]),
        {},
        HALF_HOURS,
    ),
    "another fraction": (log("time,melt fraction,T1,T2", ["0,0", "1,0.2", "2,0.7"]), {}, [0, 1, 2]),
    "one time in three units": (
        log("hours,minutes,seconds,T1,T2", ["0,0,0", "0.5,30,1800", "1,60,3600"]),
        {},
        HALF_HOURS,
    ),
    "stamps repeat": (log("Time,T1,T2", STAMPS), {}, [0, 0.5, 1]),
    "stamps repeat, newest first": (
        "Time,T1,T2\n" + "".join(reversed(log("", STAMPS).splitlines(keepends=True))),
        {},
        [0, 0.5, 1],
    ),
    "seconds lost": (log("Time,T1,T2", [s[:14] + s[17:] for s in STAMPS]), {}, [0, 30, 60]),
    "finer clock from its own zero": (
        log("Date,T1,T2,Uptime [ms]", STAMPS, after=[",7000", ",7300", ",8250"]),
        {},
        [0, 0.3, 1.25],
    ),
    "finer clock second": (
        log("Time (s),T1,T2,Elapsed (ms)", "001", after=[",0", ",300", ",1250"]),
        {},
        [0, 0.3, 1.25],
    ),
    "a clock that restarts is not finer": (
        log("Date,T1,T2,Step (s)", STAMPS, after=[",0.1", ",0.4", ",0.2"]),
        {},
        [0, 0.5, 1],
    ),
    "Chinese half days": (
        log(
            "Time,T1,T2",
            ["2023/6/21 上午 11:30:00", "2023/6/21 下午 12:00:00", "2023/6/21 下午 12:30:00"],
        ),
        {},
        HALF_HOURS,
    ),
    "Spanish half days": (
        log("Hora,T1,T2", ["11:30:00 a. m.", "12:00:00 p. m.", "12:30:00 p. m."]),
        {},
        HALF_HOURS,
    ),
    "serial monitor": (
        log("", ["10:00:00.000", "10:00:00.500", "10:00:01.000"]).replace("0,", "0 -> "),
        {},
        [0, 0.5, 1],
    ),
    "NUL in cells": (log("time\0\0,T1\0\0,T2", HOURS, "\0\0\0,"), {}, [0, 0.5, 1]),
    "mark, then a code page": (
        b"\xef\xbb\xbf" + log("time,T1 [°C],T2 [°C]", HOURS).encode("cp1252"),
        {},
        [0, 0.5, 1],
    ),
    "quoted whole, with quotes inside": (
        "".join(
            '"' + line.replace('"', '""') + '";;\n'
            for line in log('"time","T1","T2"', HOURS).splitlines()
        ),
        {},
        [0, 0.5, 1],
    ),
    "rows in brackets": (log("[time, T1, T2]", ["[0", "[0.5", "[1"], ", ", "]]]"), {}, [0, 0.5, 1]),
    "units in cells": (log("time,T1,T2", HOURS, after=[" DEGC"] * 3), {}, [0, 0.5, 1]),
    "remark with a number": (
        log("time,T1,T2", HOURS, after=["", ",fan on, 2", ""]),
        {},
        [0, 0.5, 1],
    ),
    "summed time": (
        log("run,time,T1,T2", ["a,0", "a,0.5", "a,1"]) + "Total,1.5,67,62\n",
        {},
        [0, 0.5, 1],
    ),
    "summed counter": (log("no,T1,T2", "123") + "Total,67.5,62.5\n", {"every": 1}, [1, 2, 3]),
}


@pytest.mark.parametrize(("content", "keys", "times"), READ.values(), ids=READ)
def test_the_time_is_found(read, content, keys, times):
    readings = read(content, options=ASSUMING, **keys)
    assert_allclose(readings.times, times, atol=1e-9)
    assert_allclose(readings.values, VALUES)


def test_a_fast_log_with_whole_seconds_keeps_its_length(read):
    true = np.concatenate([0.6 + 0.2 * np.arange(22), 60 + 0.2 * np.arange(13)])
    rows = (f"10:{int(t + 1e-9) // 60:02}:{int(t + 1e-9) % 60:02},{20 + t:.2f}\n" for t in true)
    content = "time,T1\n" + "".join(rows)
    assert_allclose(read(content, ["T1"]).times, true)
    assert "span 62 s, not 6.8 s" in read(content, ["T1"], every=0.2).warnings[0]


FOLLOWED = {
    "counter, no header": (log("", "123", " ", [" 0", " 0.5", " 1"]), BY_NUMBER),
    "unknown name at right": (log("n,T1,T2,Aika", "123", after=[",0", ",0.5", ",1"]), {}),
    "sensor named in a heading": (log("time,rh,the T1 probe,T2", ["0,40", "0.5,41", "1,42"]), {}),
    "the only column left": (log("time,U [V],a,T2", ["0,4", "0.5,4", "1,4"]), {}),
    "decimal commas": (
        log("time,T1,T2,Event", ["0,0", "0,5", "1,0"], after=",,,").replace(".", ","),
        {},
    ),
}


@pytest.mark.parametrize(("content", "keys"), FOLLOWED.values(), ids=FOLLOWED)
def test_following_the_advice_reads_the_file_rightly(read, content, keys):
    with pytest.raises(InputError) as caught:
        read(content, options=ASSUMING, **keys)
    readings = read(content, options=ASSUMING, **keys, **advised(caught.value))
    assert_allclose(readings.times, [0, 0.5, 1])
    assert_allclose(readings.values, VALUES)


# The file, the cause that is named, and what must not be advised.
REFUSED = {
    "steps alone": (log("Time Step,T1,T2", "123"), "counts steps", "data.time"),
    "interval with no unit": ("Interval,10\n" + NO_TIME, "line 1: .*interval", "data.time"),
    "two intervals": ("Delta_X,1,2\n" + NO_TIME, "interval", "data.time"),
    "days with no month": (
        log("day,hour,minute,T1,T2", ["1,10,0", "2,10,0", "4,10,0"]),
        "year and the month",
        "data.",
    ),
    "unknown half days": (
        log("Date,Clock time,T1,T2", [f"21.06.2023,{h}:00:00 xy." for h in (11, 12, 1)]),
        "'11:00:00 xy.'.* no known form",
        "data.",
    ),
    "a jump": (log("time,T1,T2", ["0", "10", "10"]), "occurs twice", "every"),
    "dates alone": (
        log("date,T1,T2", ["2024-01-13", "2024-01-13", "2024-01-14"]),
        "time of day",
        "every",
    ),
    "a row for each channel": (
        "time,probe,T1,T2\n" + "".join(f"10:00:0{i // 2},{'ab'[i % 2]},{i},1\n" for i in range(6)),
        "column of its own",
        "every",
    ),
    "comma in a note": (
        "time,note,U,T1,T2,state\n0,a,12.0,20.0,21.0,ok\n1,a,b,12.0,20.0,21.0,ok\n",
        "line 3: .*shifted",
        "data.",
    ),
    "one decimal comma": (
        "time,T1,T2,note\n0,20.5,21.5,\n1,20,5,21.5,\n2,20.5,21.5,\n",
        "line 3: .*shifted",
        "data.",
    ),
    "doubled separator": ("time;T1;T2;U\n0;20;21;\n1;;20;21;\n2;20;21;\n", "line 3", "data."),
    "header lacks a name": (log("time,T1,T2", ["1,0", "2,5", "3,9"]), "under no name", "data."),
    "some decimal commas": ("time,T1,T2,a,b\n0,20,5,21,,\n1,20,21,5,,\n", "semicolons", '","'),
    "space for a point": ("time,T1,T2\n0,20,21\n1,20 5,21\n", "space for its decimal", "data."),
    "space in a cold log": ("time,T1,T2\n0,2 500,1 250\n", "space for its decimal", "missing"),
    "unknown stamps at right": (
        log("n,T1,T2,quand", "123", after=[f",21 juin 2023 10h0{minute}" for minute in "159"]),
        "'21 juin 2023 10h01'.* may be the time",
        "data.time",
    ),
    "NUL in a number": (log("time,T1,T2", HOURS).replace("22.", "2\0\0\0"), "line 3", "data."),
    "no example to offer": (log("time,p,a,b", ["0,1", "1,1", "2,1"]), "are 2, 3, 4", "such as"),
    "a unit in a title": (log("# Results; time in hours", HOURS), "time in hours", "every"),
    "a rate": (log("time,T1 [°C/min],T2", HOURS), "°C/min", "degF"),
}


@pytest.mark.parametrize(("content", "cause", "false_advice"), REFUSED.values(), ids=REFUSED)
def test_a_refusal_names_the_cause(read, content, cause, false_advice):
    with pytest.raises(InputError, match=cause) as caught:
        read(content, options=ASSUMING)
    assert false_advice not in str(caught.value)


@pytest.mark.parametrize("footer", ["Total,9,3", "Total,,", "Sum,9,3\nMean,3,1", "Average,,"])
def test_a_summary_is_no_sensor(saved, footer):
    content = f"name,x,y\na,1,1\nmax,6,1\nb,2,1\n{footer}\n"
    sensors = read_sensor_table(saved(content), dimension=2)
    assert sensors.names == ("a", "max", "b")
    assert "line 5" in sensors.warnings[0]
