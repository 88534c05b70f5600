"""Files that differ from a clean one only in how they were saved."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from goalbayes import InputError
from goalbayes.io.tables import loading, source

CLEAN = "time,T1,T2\n0.5,20.5,21.25\n1,20.75,-3\n2.5,21,22.5\n"
BODY = CLEAN.split("\n", 1)[1]
TIMES = [0.5, 1, 2.5]
VALUES = [[20.5, 21.25], [20.75, -3], [21, 22.5]]
DEGREES = "time [s],T1 [°C],T2 (°C)\n" + BODY
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def quoted(text):
    return "".join(",".join(f'"{c}"' for c in line.split(";")) + "\n" for line in text.splitlines())


SAME = {
    **{code: DEGREES.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be")},
    **{code: DEGREES.encode(code) for code in ("utf-32", "cp1252", "cp850", "mac-roman", "gbk")},
    **{repr(end): CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", "\n\n", "\n,,\n")},
    **{repr(mark): CLEAN.replace(",", mark) for mark in (";", "\t", " ", "   ", ", ", "|", "\t\t")},
    **{f"comma {mark!r}": GERMAN.replace(";", mark) for mark in (";", "\t", " ", "; ")},
    "no last line end": CLEAN.rstrip(),
    "NUL padding": CLEAN + "\0" * 500,
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "trailing separators in rows": "time,T1,T2\n" + BODY.replace("\n", ",,\n"),
    "leading separators": "".join(f",{line}\n" for line in CLEAN.splitlines()),
    "quoted decimal commas": quoted(GERMAN),
    "points in the time only": "time;T1;T2\n0.5;20,5;21,25\n1;20,75;-3\n2.5;21;22,5\n",
    "declared separator": "sep=;\n" + GERMAN,
    "title": 'Logger 2" pipe, run 7\n"unclosed\n\n' + CLEAN,
    "long preamble": "".join(f"Setting {i},{i}.5\n" for i in range(50)) + CLEAN,
    "very long preamble": "".join(f"Step {i},{i}.5,T1\n" for i in range(300)) + CLEAN,
    "colour codes": CLEAN.replace("21.25", "\x1b[32m21.25\x1b[0m"),
    "Korean Windows": DEGREES.encode("cp949"),
    "padded preamble": "".join(f"Setting {i};{i},5;\n" for i in range(50)) + GERMAN,
    "preamble with other separators": "a,1,2,3,4,5\n" * 50 + GERMAN,
    "preamble with the names": "Channel,T1,T2\nOffset,0.1,0.2\n\n" + CLEAN,
    "preamble of numbers": "Channel,T1,T2\n12345,,\n2024-05-17,,\n" + CLEAN,
    "preamble with a table": "id,gain,offset\n1,1.0,0.0\n2,1.0,0.1\n" + CLEAN,
    "units row": "time,T1,T2\ns,°C,degC\n" + BODY,
    "units row with dashes": "time,T1,T2\n-,[°C],[°C]\n" + BODY,
    "units and statistics": '"TOA5","x"\n"time","T1","T2"\n"s","Deg C","Deg C"\n"","Avg","Avg"\n'
    + BODY,
    "serial numbers": "time,T1,T2\nSerial,123,456\n" + BODY,
    "spaces and units": DEGREES.replace(",", "  "),
    "spaces and units row": ("time,T1,T2\n[s],[°C],[°C]\n----,---,---\n" + BODY).replace(",", " "),
    "NumPy header": "# " + CLEAN.replace(",", " "),
    "commented header": "# made today\n#" + CLEAN,
    "comments": CLEAN.replace("\n1,", "\n# door opened, 5 min\n#0.7,1,2\n1,"),
    "event": CLEAN.replace("\n1,", "\ndoor opened\n1,"),
    "header again": CLEAN.replace("\n1,", "\ntime,T1,T2\n1,"),
    "footer": CLEAN + "\nMax,21,22.5\nMean,20.75,13.6\nEnd of file\n",
    "cut off": CLEAN + "3,2",
    "no header": BODY,
    "no header, decimal commas": GERMAN.split("\n", 1)[1],
    "no header, spaces": "A log of today\n" + BODY.replace(",", " "),
    "no header, left margin": "".join(f",{line}\n" for line in BODY.splitlines()),
    "names with spaces": "Elapsed Time  T1  T2\n" + BODY.replace(",", "  "),
    "tabs and a note with a number": "time\tT1\tT2\tnote\n0.5\t20.5\t21.25\ta\n1\t20.75\t-3\t\n"
    "2.5\t21\t22.5\tfan 2\n",
    "voltages too": "time,T1 [mV],T1 [°C],T2\n0.5,1,20.5,21.25\n1,1,20.75,-3\n2.5,1,21,22.5\n",
    "no header, padded preamble": "Logger,X7,\nInterval,10,\n" + BODY,
    "case and order": "t2,TIME,t1\n21.25,0.5,20.5\n-3,1,20.75\n22.5,2.5,21\n",
    "text columns": 'id,time,T1,note,T2\nA,0.5,20.5,"a, b;\nc",21.25\nA,1,20.75,,-3\n'
    "A,2.5,21,5 6,22.5\n",
    "ditto marks": 'time,T1,T2,note\n0.5,20.5,21.25,"\n1,20.75,-3,"\n2.5,21,22.5,\n',
    "unnamed note": CLEAN.replace("-3", "-3,door"),
    "two-line headings": 'time,"T1\n[°C]","T2\n[°C]"\n' + BODY,
    "commas in headings": "time, s;T1, °C;T2, °C\n" + GERMAN.split("\n", 1)[1],
    "unit suffixes": "time_s,T1_degC,T2 in °C\n" + BODY,
    "remarks in headings": "time,T1 (top) [°C],T2 (base)\n" + BODY,
    "unused duplicates": "time,T1,x,T2,x\n0.5,20.5,1,21.25,2\n1,20.75,1,-3,2\n2.5,21,1,22.5,2\n",
    "equal duplicates": "time,T1,T2,T2\n0.5,20.5,21.25,21.25\n1,20.75,-3,-3\n2.5,21,22.5,22.5\n",
    "newest first": "time,T1,T2\n" + "".join(reversed(BODY.splitlines(keepends=True))),
    "row twice": CLEAN + "2.5,21,22.5\n",
    "spellings": 'time,T1,T2\n.5,+2.05E+01,２１.２５\n1.,20.75 °C,−3\n2.5,\'21,="22.5"\n',
    "accountants": CLEAN.replace("-3", "(3)"),
    "trailing minus": CLEAN.replace("-3", "3-"),
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_gives_the_clean_result(read, content):
    readings = read(content)
    assert_array_equal(readings.times, TIMES)
    assert_array_equal(readings.values, VALUES)


def test_says_what_it_read(read):
    readings = read(("Run 1\n" + GERMAN.replace("T1", "T1 °C").replace("-3", "")).encode("cp1252"))
    for part in ("3 rows from 0.5 s to 2.5 s", "2 sensors in 3 columns", "°C", "1 missing reading"):
        assert part in readings.description
    assert "Windows-1252, semicolons, header on line 2" in readings.description
    assert readings.warnings == ()


@pytest.mark.parametrize("name", ["event", "footer", "cut off", "no header", "row twice"])
def test_what_is_left_out_or_assumed_earns_a_warning(read, name):
    assert len(read(SAME[name]).warnings) >= 1


@pytest.mark.parametrize(
    "marker", ["", " ", "NaN", '"NAN"', "NA", "#N/A", "-9999", "-9999.0", "-9.9E+37", "9.9e37", "-"]
)
def test_missing_readings(read, marker):
    readings = read(CLEAN.replace("20.5", marker).replace("T1", "T1 [°F]"), unit="degC")
    assert_allclose(readings.values[:, 0], [np.nan, -6.25, -55 / 9])


def test_a_first_row_of_gaps_is_a_row(read):
    assert_array_equal(read("T1,T2\nNaN,NaN\n20,21\n", every=2).times, [2, 4])
    assert_array_equal(read("0,,\n1,20,21\n2,20,21\n").times, [0, 1, 2])


def test_single_spaces_show_a_gap(read):
    assert_array_equal(read("time T1 T2\n0  21\n1 20 22\n").values, [[np.nan, 21], [20, 22]])


@pytest.mark.parametrize("header", ["time,T1 (°F),T2 [K]", "time,T1_F,T2/K", "time,T1,T2\ns,F,K"])
def test_units_are_converted(read, header):
    assert_allclose(read(header + "\n0,212,300\n").values, [[100, 26.85]])
    assert_allclose(read(header + "\n0,212,300\n", to="K").values, [[373.15, 300]])


@pytest.mark.parametrize(
    "content",
    [
        "Units: °F\ntime,T1\n0,212\n",
        "time,T1,Unit\n0,212,F\n",
        "time,T1\n0,212°F\n",
        "s,°F\n0,212.0\n",
        'time,"T1, °F (S/N: 123)"\n0,212\n',
    ],
)
def test_a_unit_elsewhere_is_found(read, content):
    assert_allclose(read(content, ["T1"]).values, [[100]])


def test_a_sensors_own_name_holds_no_unit(read):
    readings = read("time,probe_F,T[3],T,101\n0,1,2,3,4\n", ["probe_F", "T[3]", "T", "101"])
    assert_array_equal(readings.values, [[1, 2, 3, 4]])


def test_columns_by_name_and_number(read):
    readings = read("time,a,b [K]\n0,20,300\n", columns={"T1": "B", "T2": 2}, unit="degC")
    assert_allclose(readings.values, [[26.85, 20]])
    assert_array_equal(read(BODY, columns={"T1": 3, "T2": 2}).values, np.fliplr(VALUES))


def test_an_ignored_column_is_neither_a_sensor_nor_the_time(read):
    assert_array_equal(read("1,0.5,20,21\n2,1.5,22,23\n", ignore=[1]).times, [0.5, 1.5])
    assert_array_equal(
        read("t,time,T1\n7,0.5,20\n9,1.5,22\n", ["T1"], ignore=["t"]).times, [0.5, 1.5]
    )


def test_min_alone_under_the_header_is_a_unit(read):
    assert_array_equal(read("T1,time\n,min\n20,1\n", ["T1"]).times, [60])


def test_one_column_with_decimal_commas(read):
    assert_array_equal(read("T1\n20,5\n21,25\n", ["T1"], every=1).values, [[20.5], [21.25]])


def test_three_decimals_are_not_thousands_in_a_temperature(read):
    readings = read("time;T1;T2\n1,000;20,125;1,500\n2,000;20,250;1,750\n")
    assert_array_equal(readings.times, [1, 2])
    assert_array_equal(readings.values, [[20.125, 1.5], [20.25, 1.75]])


ABSENT_OK = {"absent_ok": True}


def test_an_absent_sensor_may_count_as_dead(read):
    readings = read(CLEAN, ["T0", "T1", "T2"], options=ABSENT_OK)
    assert_array_equal(readings.values, [[np.nan, *row] for row in VALUES])
    assert "'T0'" in readings.warnings[0]
    with pytest.raises(InputError, match="no column for 'T0'"):
        read(CLEAN, ["T0"], options=ABSENT_OK)


def test_an_absent_sensor_beside_an_unknown_column_may_be_misnamed(read):
    with pytest.raises(InputError, match=r"'T0'.*'T1'.*`data.columns`.*`data.ignore`") as caught:
        read(CLEAN, ["T0", "T2"], options=ABSENT_OK)
    assert caught.value.key == ("data", "columns")
    assert_array_equal(
        read(CLEAN, ["T0", "T2"], options=ABSENT_OK, columns={"T0": 2}).values, VALUES
    )
    dead = read(CLEAN, ["T0", "T2"], options=ABSENT_OK, ignore=["t1", "not here"])
    assert_array_equal(dead.values, [[np.nan, row[1]] for row in VALUES])


def test_an_unknown_column_earns_a_warning_if_it_could_be_a_sensor(read):
    (warning,) = read(CLEAN, ["T2"], options=ABSENT_OK).warnings
    assert "column 'T1'" in warning
    assert read(CLEAN, ["T2"], options=ABSENT_OK, ignore=[2]).warnings == ()
    harmless = "Scan,time,supply [V],note,spare,T2\n1,0,12.1,a,,20\n2,5,12.0,b,,21\n"
    assert read(harmless, ["T2"], options=ABSENT_OK).warnings == ()


def test_a_last_number_that_may_be_cut_off_earns_a_warning(read):
    content = "time,T1\n" + "".join(f"{time},2{time % 7}.25\n" for time in range(12))
    assert read(content.rstrip(), ["T1"]).warnings == ()
    assert "middle of the number '2'" in read(content + "12,2", ["T1"]).warnings[0]


def test_columns_of_fixed_width_show_a_gap(read):
    right = "time     T1     T2\n   0  20.50  21.25\n  10         22.00\n  20   9.00\n"
    left = "time  T1     T2\n0     20.5   21.25\n10           22\n20    9\n"
    for content in (right, left):
        assert_array_equal(read(content).values, [[20.5, 21.25], [np.nan, 22], [9, np.nan]])


@pytest.mark.parametrize("mark", [".", ","])
@pytest.mark.parametrize("marker", ["-9.9E+37", "-9999,0"])
def test_a_marker_says_nothing_of_the_decimal_mark(read, mark, marker):
    content = f"time;T1\n0;20{mark}125\n1;{marker}\n"
    for keys in ({}, {"decimal": mark}):
        assert_array_equal(read(content, ["T1"], **keys).values, [[20.125], [np.nan]])


@pytest.mark.parametrize(
    "top",
    [
        "min,°F,°F\ntime,T1,T2",
        "#time,T1,T2\n#min,degF,degF",
        "time,T1,T2\nElapsed (min),Temp (°F),Temp (°F)",
        "time (in minutes),T1,T2\nType,K,K\nUnit,F,F",
        "Time unit: min\nUnit,°F,\ntime,T1,T2",
    ],
)
def test_units_around_the_header(read, top):
    readings = read(top + "\n1,212,32\n")
    assert_allclose(readings.times, [60])
    assert_allclose(readings.values, [[100, 0]])


# The file, the key that settles it, a value for that key, and the first row of T1 and T2 then.
SETTLED = [
    ("time,T1,T1,T2\n0,1,2,3\n", "columns", {"T1": 3}, [2, 3]),
    ("time,a,T2\n0,1,2\n", "columns", {"T1": "a"}, [1, 2]),
    ("0,1,2,3\n1,1,2,3\n", "columns", {"T1": 2, "T2": 4}, [1, 3]),
    ("time,T1,T2\n0,OVER,2\n1,1,2\n", "missing", ["over"], [np.nan, 2]),
    ("time,T1,T2\n0,-888,2\n", "missing", [-888], [np.nan, 2]),
    ("time;T1;T2\n0;1,250;2\n", "decimal", ",", [1.25, 2]),
    ("time;T1;T2\n0;1.250;2,5\n", "decimal", ",", [1250, 2.5]),
    ("time,T1 [K],T2\n0,273.15,2\n", "unit", "degC", [0, 2]),
    ("time,T1 [mV],T2\n0,1,2\n", "unit", "degC", [1, 2]),
    ("time~T1~T2\n0~1~2\n", "header_line", None, None),
    ("Run\n" * 2100 + "time,T1,T2\n0,1,2\n", "header_line", 2101, [1, 2]),
    ("T1,T2\n1,2\n", "time", None, None),
    ("0,20\n1,21\n", "decimal", None, None),
    ("time,T1,T2\n0,20,5,21,5\n", "decimal", ",", [20.5, 21.5]),
]


@pytest.mark.parametrize(("content", "key", "value", "row"), SETTLED)
def test_a_refusal_names_the_key_that_settles_it(read, content, key, value, row):
    with pytest.raises(InputError, match=f"`data.{key}`") as caught:
        read(content)
    assert caught.value.key == ("data", key)
    if value is not None:
        assert_allclose(read(content, **{key: value}).values[0], row)


def test_delimiter_and_encoding_can_be_given(read):
    content = "time~Т1~T2\n0~1~2\n".encode("cp1251")
    assert_array_equal(read(content, ["Т1"], delimiter="~", encoding="cp1251").values, [[1]])
    with pytest.raises(InputError, match=r"data\.encoding"):
        read(content, ["Т1"], delimiter="~")


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        ("", {}, "empty"),
        ("time,T1,T2\n", {}, "no row of numbers"),
        (b"PK\x03\x04abc", {}, "Save the table in it as CSV"),
        (bytes(range(256)), {}, "binary|not text"),
        (CLEAN, {"encoding": "klingon"}, "not a known text encoding"),
        (CLEAN, {"columns": {"T3": 2}}, "'T3' in `data.columns` is not a sensor"),
        (CLEAN, {"columns": {"T1": 3, "T2": 3}}, "fits both"),
        (CLEAN, {"columns": {"T1": 9}}, "no column 9"),
        ("time,T1 (0.1 °C),T2\n0,1,2\n", {}, "Convert the values"),
        (DEGREES, {"unit": "degF"}, "the file says degC"),
        (CLEAN + "time,T2,T1\n3,1,2\n", {}, "line 5: a second, different header"),
        (CLEAN + "s,°F,°F\n3,1,2\n", {}, "line 5: a second, different header"),
        (CLEAN.replace("0.5,20", "about 0.5,20"), {}, "line 2: 'about 0.5'"),
        (CLEAN.replace("20.75", "2_0"), {}, "line 3: '2_0'"),
        ("time T1 T2\n0 20.0 21.0\n1 21.0\n", {}, "line 3: there are 2 values for 3"),
        ("time,T1,T2\n0,20°C,1\n1,68°F,1\n", {}, "more than one unit"),
        ("time,T1,T2\n0,,\n", {}, "every reading is missing"),
        ("T1,T2\n1,2\n,\n3,4\n", {"every": 1}, "line 3: .* empty row"),
        ("T1,T2\n1,2\nERR,ERR\n3,4\n", {"every": 1}, "line 3: "),
        ("T1,T2\nERR,ERR\n1,2\n3,4\n", {"every": 1}, "line 2: "),
        ("time,a_F,T2\n0,1,2\n", {"columns": {"T1": "a_F"}}, "may be a unit"),
    ],
)
def test_refusals(read, content, keys, message):
    with pytest.raises(InputError, match=message):
        read(content, **keys)


@pytest.mark.parametrize("limit", ["MAX_BYTES", "MAX_LINES", "MAX_CELLS", "MAX_LINE_LENGTH"])
def test_size_limits(read, monkeypatch, limit):
    monkeypatch.setattr(loading if limit == "MAX_BYTES" else source, limit, 3)
    with pytest.raises(InputError, match=r"at most 3|limit"):
        read(CLEAN)
