from datetime import datetime

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from goalbayes import InputError
from goalbayes.io.tables import TableFormat, read_sensor_table, read_series

KEY = ("boundaries", 0, "flux")


def series(path, column="q", to=None, origin=None, **keys):
    return read_series(
        path,
        column,
        TableFormat(**keys),
        temperature_unit=to,
        origin=origin,
        si_unit="W/m²",
        key=KEY,
    )


@pytest.mark.parametrize(
    ("heading", "size"),
    [
        ("q", 1),
        ("q [W/m²]", 1),
        ("q (kW/m2)", 1e3),
        ("Q [KW/M²]", 1e3),
        ("q [W/cm^2]", 1e4),
        ("q [mW m-2]", 1e-3),
        ("q [MW/m²]", 1e6),
        ("q kW/m2", 1e3),
        ("q_kW_m2", 1e3),
    ],
)
def test_a_flux_is_converted(saved, heading, size):
    path = saved(f"time,{heading}\n0,1.5\n1,-999\n")
    assert_allclose(series(path).values, [1.5 * size, -999 * size])
    assert_allclose(series(path, 2).values, [1.5 * size, -999 * size])


@pytest.mark.parametrize("unit", ["W", "kW", "°C", "W/m³", "BTU/h/ft2", "MW/M2", "furlongs"])
def test_a_flux_in_another_unit_is_refused(saved, unit):
    with pytest.raises(InputError, match="cannot be converted to W/m²") as caught:
        series(saved(f"time,q [{unit}]\n0,1\n"))
    assert caught.value.key == (*KEY, "file")


def test_thousands_in_a_flux(saved):
    assert_array_equal(series(saved("time;q\n0;1.500\n1;1.250,5\n")).values, [1500, 1250.5])
    with pytest.raises(InputError, match=r"'1,500'.*`boundaries\.0\.flux\.decimal`"):
        series(saved('time,q\n0,"1,500"\n1,900\n'))
    assert_array_equal(series(saved('time,q\n0,"1,500"\n1,900\n'), decimal=".").values, [1500, 900])


def test_gaps_are_dropped_and_reported(saved):
    result = series(saved("t,T [°F]\n0,32\n1,NaN\n2,212\n"), "T", to="K")
    assert_array_equal(result.times, [0, 2])
    assert_allclose(result.values, [273.15, 373.15])
    assert "1 gap" in result.description
    assert "line 3" in result.warnings[0]


def test_timestamps_share_the_clock_of_the_readings(saved, read):
    origin = read("time,T1,T2\n13.01.2024 00:30,1,2\n").origin
    path = saved("time,q\n2024-01-12 23:00,1\n2024-01-13 01:00,2\n")
    assert_array_equal(series(path, origin=origin).times, [-5400, 1800])
    assert_array_equal(series(path).times, [0, 7200])
    assert_array_equal(series(path, origin=origin, start="2024-01-12 22:00").times, [3600, 10800])


def test_times_of_day_share_it_too(saved, read):
    origin = read("time,T1,T2\n13:00:00,1,2\n13:00:10,1,2\n").origin
    path = saved("time,q\n12:59:00,1\n13:01:00,2\n")
    assert_array_equal(series(path, origin=origin).times, [-60, 60])
    assert_array_equal(series(path, origin=datetime(2024, 5, 17, 13)).times, [-60, 60])


def test_a_date_in_doubt_does_not_place_another_file(saved, read):
    content = "time,T1,T2,q\n01/02/2024 10:00,1,2,3\n01/02/2024 11:00,1,2,3\n"
    origin = read(content).origin
    assert_array_equal(series(saved(content), origin=origin).times, [0, 3600])
    with pytest.raises(InputError, match="date_order"):
        series(saved(content), origin=datetime(2024, 2, 1, 10))
    with pytest.raises(InputError, match="do not show their date"):
        series(saved("time,q\n2024-01-01,1\n2024-03-01,2\n"), origin=origin)


@pytest.mark.parametrize(
    "content",
    [
        "name,x,y\nleft,0.002,0.007\nNA,0.01,0\n",
        "name,x,y,z,note\nleft,0.002,0.007,0,a\nNA,0.01,0,,\n",
        "Sensors of rig 2\nY [mm];X (cm);Name\n7;0,2;left\n0;1;NA\n",
        "name,x,y\n,mm,mm\nleft,2,7\nNA,10,0\n",
        "name x_mm y_mm\nleft 2 7\nNA 10 0\n",
        "name,x,y\nleft,2 mm,7 mm\nNA,10 mm,0 mm\n",
    ],
)
def test_sensor_tables(saved, content):
    sensors = read_sensor_table(saved(content), dimension=2)
    assert sensors.names == ("left", "NA")
    assert_allclose(sensors.points, [[0.002, 0.007], [0.01, 0]])
    assert sensors.noise_std is None


def test_noise_and_names_that_are_numbers(saved):
    path = saved("name,x,noise_std [°F]\n007,0.1,0.9\n#2,0.2,\n3,0.3,inf\n")
    sensors = read_sensor_table(path, dimension=1)
    assert sensors.names == ("007", "#2", "3")
    assert_allclose(sensors.noise_std, [0.5, np.nan, np.inf])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("name,x\na,1\n", "no column 'y'"),
        ("name,x,y,z\na,1,2,3\n", "line 2: z must be 0"),
        ("name,x,y\na,1,\n", "line 2: y must be a number"),
        ("name,x,y\na,1,2\nb,,\n", "line 3: 'b' has no position"),
        ("name,x,y\nb,,\na,1,2\n", "line 2: 'b' has no position"),
        ("name,x,y\na,1,2\na,3,4\n", "line 3: 'a' is on line 2"),
        ("name,x [mm],y\na,1,2\n", "y has none"),
        ("name,x [px],y [px]\na,1,2\n", "'px'"),
        ("name,x,y,noise_std\na,1,2,0\n", "must be positive"),
        ("name;x;y\na;1,250;2\n", "thousands separator"),
    ],
)
def test_bad_sensor_tables(saved, content, message):
    with pytest.raises(InputError, match=message) as caught:
        read_sensor_table(saved(content), dimension=2)
    assert caught.value.key == ("sensors", "file")


def test_names_in_a_guessed_encoding(saved):
    pasted = "name,x\nTür 1,0\nTür 2,1\n".encode() + "Fuß,2\n".encode("cp1252")
    sensors = read_sensor_table(saved(pasted), dimension=1)
    assert sensors.names == ("Tür 1", "Tür 2", "Fuß")
    assert "save it as UTF-8" in sensors.warnings[0]


def test_tabs_and_names_with_numbers(saved):
    path = saved("name\tx\tnoise_std\na\t1\t0.5\nprobe 1024\t2\t0.5\nc\t3\t\n")
    assert read_sensor_table(path, dimension=1).names == ("a", "probe 1024", "c")


def test_a_sensor_table_without_a_header(saved):
    sensors = read_sensor_table(saved("a,0.002,0.007\nb,0.01,0\n"), dimension=2)
    assert sensors.names == ("a", "b")
    assert_array_equal(sensors.points, [[0.002, 0.007], [0.01, 0]])
