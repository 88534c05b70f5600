import csv
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

from goalbayes import InputError
from goalbayes.io.tables import write_table
from goalbayes.text import decode, read_text


@pytest.mark.parametrize(
    ("codec", "name"),
    [
        ("utf-8", "UTF-8"),
        ("utf-8-sig", "UTF-8"),
        ("utf-16", "UTF-16"),
        ("utf-16-le", "UTF-16"),
        ("utf-16-be", "UTF-16"),
        ("cp1252", "Windows-1252"),
    ],
)
def test_decode(codec, name):
    assert decode("a: 1 °C\r\nb\rc\n".encode(codec)) == ("a: 1 °C\nb\nc\n", name)


def test_unreadable_files(tmp_path, saved):
    for path, message in [
        (tmp_path / "absent", "no such file"),
        (tmp_path, "a folder"),
        (saved("x" * 11), "larger than the limit"),
    ]:
        with pytest.raises(InputError, match=message):
            read_text(path, limit_bytes=10)


def test_formulas_stay_text_and_numbers_stay_numbers(tmp_path):
    names = ["=1+1", "+a", "-b", "@c", "\td", " =e", "f;=g"]
    values = np.linspace(-np.pi, 1e-20, len(names))
    write_table(tmp_path / "out.csv", {"=name": names, "value": values, "row": range(-7, 0)})
    with (tmp_path / "out.csv").open(newline="", encoding="utf-8") as file:
        header, *rows = csv.reader(file)
    assert header == ["'=name", "value", "row"]
    assert [row[0] for row in rows] == ["'" + name for name in names[:-1]] + ["f;=g"]
    assert_allclose([float(row[1]) for row in rows], values, rtol=1e-14)
    assert rows[0][2] == "-7"


def test_a_clean_file_loads_no_slow_library(saved):
    path = saved("time,T1\n2024-05-17 13:46:59,20\n")
    script = (
        "import sys; from goalbayes.io.tables import *;"
        "read_readings(sys.argv[1], ['T1'], TableFormat(), temperature_unit='K');"
        "print(*{'dateutil', 'charset_normalizer', 'scipy'} & set(sys.modules))"
    )
    done = subprocess.run([sys.executable, "-c", script, path], capture_output=True, check=True)
    assert done.stdout.strip() == b""
