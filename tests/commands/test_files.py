"""From users' files to the posterior."""

from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
from cases import rod, write_readings
from numpy.testing import assert_allclose

import goalbayes
from goalbayes.case.inputs import input_files, read_inputs
from goalbayes.commands.infer import infer_files
from goalbayes.config import load_config

TIMES = np.arange(0.0, 21.0, 2.0)
CELSIUS = np.round(26.85 + np.outer(np.exp(-TIMES / 50), [1.0, 0.6, -0.5]), 2)
CELSIUS[3, 1] = np.nan
WALL = {"times": [-10, 5, 30], "values": [300.15, 299.15, 299.65]}
START = datetime(2024, 5, 17, 23, 59, 50)


def stamp(seconds, form="%Y-%m-%d %H:%M:%S"):
    return format(START + timedelta(seconds=float(seconds)), form)


def lines(row, gap, values=CELSIUS):
    """`row` makes a line from a time and three cells."""
    cells = ([gap if np.isnan(value) else f"{value:.3f}" for value in row] for row in values)
    return "".join(row(time, *three) + "\r\n" for time, three in zip(TIMES, cells, strict=True))


def case(readings, wall=WALL, **sections):
    boundaries = [{"where": "skin.right", "temperature": wall}]
    return rod(**{"data": {"file": readings}, "boundaries": boundaries} | sections)


def saved(path, text, encoding="utf-8"):
    path.write_bytes(text.encode(encoding))
    return path


def inputs_of(config):
    return read_inputs(load_config(config).config, 1, need_readings=True)


@pytest.fixture(scope="module")
def readings(tmp_path_factory):
    path = tmp_path_factory.mktemp("clean") / "clean.csv"
    return write_readings(path, "abc", TIMES, CELSIUS + 273.15)


@pytest.fixture(scope="module")
def clean(readings):
    return goalbayes.run(case(readings), write=False)


def assert_same(result, clean, shift=0.0):
    assert_allclose(result.mean + shift, clean.mean, rtol=0, atol=1e-6)
    assert_allclose(result.std, clean.std, rtol=1e-6)
    assert result.summary["sizes"]["observations"] == CELSIUS.size - 1


DIRTY = {
    "cp1252": "Prüfstand;;;;;\r\nDatum;Uhrzeit;C;B;A;Notiz\r\n;;°C;°C;°C;\r\n"
    + lines(lambda t, a, b, c: stamp(t, "%d.%m.%Y;%X;") + f"{c};{b};{a};gut".replace(".", ","), ""),
    "utf-16": "Name:,rig\r\nScan,Time,101 <a> (F),102 <b> (F),103 <c> (F)\r\n"
    + lines(
        lambda t, *cells: ",".join([f"{t / 2:g}", stamp(t, "%m/%d/%Y %X:479"), *cells]),
        "-9.9E+37",
        1.8 * CELSIUS + 32,
    ),
    "utf-8-sig": "Log of rig 2\r\n"
    + lines(lambda t, *cells: "  ".join([f"00:00:{t:02.0f}", *cells]), "NA", CELSIUS + 273.15),
}


@pytest.mark.parametrize("encoding", DIRTY)
def test_a_dirty_file_gives_the_posterior_of_the_clean_one(tmp_path, clean, encoding):
    path = saved(tmp_path / "log.csv", DIRTY[encoding], encoding)
    assert_same(goalbayes.run(case(path), write=False), clean)


def test_celsius_timestamps_a_series_and_sensors_from_files(tmp_path, clean):
    log = "time,a,b,c\n" + lines(lambda t, *cells: ",".join([stamp(t), *cells]), "")
    wall = "when;wall [K]\n" + "".join(
        f"{stamp(time, '%d.%m.%Y %X')};{value}\n"
        for time, value in zip(*WALL.values(), strict=True)
    )
    sensors = "name,x [mm],noise_std\na,350,0.1\nb,600,\nc,830,0.1\n"
    config = case(
        saved(tmp_path / "log.csv", log),
        {"file": saved(tmp_path / "wall.csv", wall), "column": "wall"},
        temperature_unit="degC",
        sensors={"file": saved(tmp_path / "sensors.csv", sensors), "noise_std": 0.1},
    )
    config["prior"]["mean"] -= 273.15
    result = goalbayes.run(config, write=False)
    assert_same(result, clean, shift=273.15)
    assert result.summary["warnings"] == clean.summary["warnings"]
    notes = " ".join(result.summary["notes"])
    for said in (
        "sensors.csv: 3 sensors (mm, converted to m)",
        "log.csv: 11 rows from 0 s to 20 s, 3 sensors in 4 columns (taken as °C), 1 missing",
        "column 'wall [K]' (K, converted to °C): 3 rows from -10 s to 30 s",
        "timestamps from 2024-05-17 23:59:50",
    ):
        assert said in notes


def test_the_warnings_of_every_table_reach_the_result(tmp_path):
    config = case(
        saved(tmp_path / "log.csv", "time,a\n1,300\ndoor open\n20,300\n"),
        {"file": saved(tmp_path / "wall.csv", "time,T\n0,300\n5,\n9,300\n"), "column": "T"},
        sensors={"file": saved(tmp_path / "at.csv", "name,x\na,0.4\n#x,1\n"), "noise_std": 0.1},
    )
    warnings = " ".join(goalbayes.run(config, write=False).summary["warnings"])
    for said in (
        "log.csv, line 3: left out 1 line",
        "wall.csv, line 3: column 'T' has 1 missing value",
        "boundaries[0].temperature is given from 0 s to 9 s",
        "at.csv: rows that are commented out",
    ):
        assert said in warnings


def test_a_series_in_the_file_of_the_readings_shares_its_keys(tmp_path):
    log = saved(tmp_path / "log.csv", "clock,a,b,c,T,q\n99,1,1,1,20,5\n101,1,1,1,30,7\n")
    config = case(log, {"file": log, "column": "T"})
    config["boundaries"].append({"where": "core.left", "flux": {"file": log, "column": "q"}})
    config["data"] |= {"start": 99, "time_unit": "min", "unit": "degC"}
    wall, flux = (condition.value for condition in inputs_of(config).conditions)
    assert_allclose([wall.times, flux.times], [[0, 120], [0, 120]])
    assert_allclose([wall.values, flux.values], [[293.15, 303.15], [5, 7]])


def test_series_with_timestamps_share_one_clock_if_the_readings_have_none(tmp_path, readings):
    wall = saved(tmp_path / "wall.csv", f"time,T\n{stamp(0)},300\n{stamp(30)},301\n")
    flux = saved(tmp_path / "flux.csv", f"time,q\n{stamp(-60)},1\n{stamp(60)},2\n")
    config = case(readings, {"file": wall, "column": "T"})
    config["boundaries"].append({"where": "core.left", "flux": {"file": flux, "column": "q"}})
    inputs = inputs_of(config)
    assert_allclose(inputs.conditions[1].value.times, [-60, 60])
    (warning,) = inputs.warnings
    assert "boundaries[0].temperature.start" in warning


def test_a_source_in_the_units_of_a_flux_is_refused(tmp_path, readings):
    config, path = case(readings), saved(tmp_path / "q.csv", "time,q [W/m²]\n0,1\n20,1\n")
    config["materials"]["core"]["source"] = {"file": path, "column": "q"}
    with pytest.raises(goalbayes.InputError, match="cannot be converted to W/m³"):
        inputs_of(config)


def test_the_arrays_of_an_xdmf_mesh_count_as_inputs(tmp_path):
    items = """
        <DataItem Format="HDF" Dimensions="3 2"> a &amp; b.h5:/Mesh/geometry </DataItem>
        <DataItem Format="Binary">/where/it/was/written/cells.bin</DataItem>
        <DataItem Format="XML">0 1 2</DataItem>
    """
    mesh = saved(tmp_path / "part.xdmf", items)
    arrays = [saved(tmp_path / name, "") for name in ("a & b.h5", "cells.bin")]
    assert input_files(load_config(rod(mesh={"file": mesh})).config) == [mesh, *arrays]


@pytest.mark.parametrize("any_times", ["always", "never"])
def test_infer_repeats_the_warnings_of_the_set_up_and_of_fixed_series(any_times, tmp_path):
    times = np.arange(21.0)
    table = 300 + 0.1 * np.random.default_rng(0).standard_normal((len(times), 4))
    file = write_readings(tmp_path / "log.csv", ["a", "b", "c", "wall"], times, table)
    boundaries = [
        {"where": "skin.right", "temperature": {"file": file, "column": "wall"}},
        {"where": "core.left", "flux": {"times": [0.0, 5.0], "values": [0.0, 0.0]}},
    ]
    goalbayes.build(
        rod(boundaries=boundaries, data={"file": file}, solver={"any_times": any_times}),
        tmp_path / "built",
    )
    ((_, result),) = infer_files(tmp_path / "built" / "model.npz", [Path(file)], tmp_path / "out")
    said = " ".join(result.summary["warnings"])
    assert said.count("nearest value is assumed") == 1
    fixed = "The model holds boundaries[0].temperature as in the file" in said
    assert fixed == ("wall" in said) == (any_times == "never")
