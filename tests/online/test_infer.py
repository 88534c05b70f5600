"""`goalbayes infer` as a user meets it."""

from dataclasses import replace

import numpy as np
import pytest
from cases import assert_matches, read_result, write_readings
from launching import run_python

import goalbayes
from goalbayes.online.model import save_model

WITHOUT_HEAVY_IMPORTS = """
import sys
for name in ("dolfinx", "petsc4py", "slepc4py", "mpi4py", "matplotlib", "h5py"):
    sys.modules[name] = None
from goalbayes.cli import main
assert "numpy" not in sys.modules, "NumPy loads before its thread count is set"
main()
"""


def spreadsheet(path, names, times, kelvin):
    """In Celsius and milliseconds, with decimal commas and the columns in reverse."""
    rows = [["Time [ms]", *(f"{name.upper()} [°C]" for name in names[::-1])]]
    for time, values in zip(times, kelvin[:, ::-1] - 273.15, strict=True):
        rows.append([f"{1e3 * time:.1f}", *(f"{value:.3f}".replace("nan", "") for value in values)])
    text = "Logger 7\r\n\r\n" + "".join(";".join(row).replace(".", ",") + "\r\n" for row in rows)
    path.write_bytes(text.encode("cp1252"))
    return str(path)


@pytest.mark.parametrize("fault", ["none", "gaps", "sensor", "unit"])
def test_reads_and_checks_as_run_does(fault, saved, command, tmp_path):
    record = saved.records[0].copy()
    if fault == "gaps":
        record[::3, 0] = record[:, 3] = np.nan
    elif fault == "sensor":
        record[:, 1] += 1.5 * (-1) ** np.arange(len(record))
    elif fault == "unit":
        record -= 273.15
    write = write_readings if fault == "unit" else spreadsheet
    file = write(tmp_path / "log.csv", saved.names, saved.times, record)
    ran = goalbayes.run(saved.config | {"data": {"file": file}}, write=False)
    done = command("infer", saved.path, file, "--out", tmp_path / "out")
    inferred = read_result(tmp_path / "out")

    np.testing.assert_allclose(inferred.mean, ran.mean, atol=1e-3)
    for key in ("notes", "sizes"):
        assert inferred.summary[key] == ran.summary[key]
    # Only `run` has the mesh with which to try materials as the cause, which its warning ends on.
    for said, by_run in zip(inferred.summary["warnings"], ran.summary["warnings"], strict=True):
        assert said.split(". ")[:3] == by_run.split(". ")[:3]
    assert inferred.summary.keys() - {"reduced_model"} == ran.summary.keys()
    assert inferred.summary["validation"] == pytest.approx(ran.summary["validation"], rel=1e-3)
    for key in ("ratio", "degrees_of_freedom"):
        assert inferred.summary["misfit"][key] == pytest.approx(ran.summary["misfit"][key], 1e-3)
    if fault != "gaps":  # for which `run` cuts at the config's rank, and `infer` does not
        np.testing.assert_allclose(inferred.mean_low_rank, ran.mean_low_rank, rtol=1e-12)
        np.testing.assert_allclose(inferred.std, ran.std, rtol=1e-12)
    warning = {"sensor": "'s2'", "unit": "degrees Celsius", "gaps": "'s4' is missing"}.get(fault)
    assert warning in done.stderr if warning else "warning" not in done.stderr


def test_absent_rows_and_columns_are_gaps(saved, command, tmp_path):
    rows, record = np.r_[0:10, 14:31], np.full_like(saved.records[0], np.nan)
    record[rows, 1:] = saved.records[0][rows, 1:]
    clock = saved.times[rows] + 1e-6  # a rounded time is still that time
    file = write_readings(tmp_path / "log.csv", saved.names[1:], clock, record[rows, 1:])
    assert "'s1'" in command("infer", saved.path, file, "--out", tmp_path / "out").stderr
    exact = saved.dense.posterior(saved.times, record)
    assert_matches(read_result(tmp_path / "out"), exact, spectrum=False)


def test_one_bad_file_does_not_lose_the_others(saved, command, tmp_path):
    (tmp_path / "later").mkdir()
    first, second = (
        write_readings(tmp_path / name, saved.names, saved.times, record)
        for name, record in zip(["log.csv", "later/log.csv"], saved.records, strict=False)
    )
    (tmp_path / "bad.csv").write_text("nothing to read\n")
    files = first, tmp_path / "bad.csv", tmp_path / "absent.csv", second
    done = command("infer", saved.path, *files, "--out", tmp_path / "out", "--quiet", status=2)
    for words in ("2 of 4 files gave no result", "bad.csv", "absent.csv"):
        assert words in done.stderr
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == ["log", "log-2"]
    for name, record in zip(["log", "log-2"], saved.records, strict=False):
        found = read_result(tmp_path / "out" / name).mean_low_rank
        np.testing.assert_allclose(found, saved.model.mean(record), rtol=1e-12)


@pytest.mark.parametrize(
    ("times", "names", "words"),
    [
        ([0.002, 0.005], None, "0.005 s, a time that the model does not know"),
        ([0.0, 0.002], None, "0 s, a time that the model does not know"),
        ([0.12, 0.122], None, "0.122 s, a time that the model does not know"),
        ([0.002, 0.002001], None, "two readings at the model's time 0.002 s"),
        ([0.002, 0.004], list("uvwxyz"), "'s1'"),
        ([0.002, 0.004], ["s1", "s2", "s3", "s4", "s5", "s7"], "'s7'"),
    ],
)
def test_unknown_times_and_sensors(times, names, words, saved, command, tmp_path):
    file = write_readings(tmp_path / "log.csv", names or saved.names, times, saved.records[0][:2])
    save_model(replace(saved.model, reduced=None), tmp_path / "own_times.npz")
    done = command("infer", tmp_path / "own_times.npz", file, "--out", tmp_path / "out", status=2)
    assert words in done.stderr
    assert file in done.stderr
    assert not (tmp_path / "out").exists()


def test_only_table_keys_can_be_set(saved, command, tmp_path):
    file = write_readings(tmp_path / "log.csv", saved.names, saved.times, saved.records[0] - 273.15)
    arguments = "infer", saved.path, file, "--out", tmp_path / "out", "--set"
    command(*arguments, "data.unit=degC")
    found = read_result(tmp_path / "out").mean_low_rank
    np.testing.assert_allclose(found, saved.model.mean(saved.records[0]), rtol=1e-12)
    assert "fixed in the saved model" in command(*arguments, "prior.std=3", status=2).stderr


def test_needs_no_stack_and_speaks_on_an_ascii_terminal(saved, tmp_path):
    file = write_readings(tmp_path / "log.csv", saved.names, saved.times, saved.records[0])
    arguments = "-c", WITHOUT_HEAVY_IMPORTS, "infer", saved.path, file
    done = run_python(*arguments, cwd=tmp_path, env={"PYTHONIOENCODING": "ascii"})
    maximum = read_result(tmp_path / "results" / "inferred").summary["maximum"]
    rows = dict(line.split("  ", 1) for line in done.stdout.splitlines())
    # The checks widen this record's intervals, and the summary keeps the stated ones.
    rows = {name: text.split("as stated: ")[-1].rstrip(")") for name, text in rows.items()}
    assert float(rows["Maximum"].split()[0]) == pytest.approx(maximum["mean"], abs=0.06)
    assert float(rows["Above 323 K"][:-1]) == pytest.approx(100 * maximum["exceedance"], abs=0.6)
