"""The XDMF that we write, as meshio reads it. Run as a script, it writes on several ranks."""

import shutil
import sys
from math import factorial
from pathlib import Path

from mpi4py import MPI  # isort: skip

import meshio
import numpy as np
import pytest
from launching import ROOT, run_python
from numpy.testing import assert_allclose, assert_array_equal

from goalbayes.heat.mesh import file_domain
from goalbayes.heat.output import xdmf, xdmf_document
from goalbayes.heat.output.xdmf import fields_writer, series_writer, write_fields

SELF = MPI.COMM_SELF
MESHES = ROOT / "tests" / "data" / "meshes"
ODD_NAME = '<a/b> & "c" 温度'


def signed_volumes(mesh):
    cells = mesh.cells[0].data
    dimension = cells.shape[1] - 1
    corners = mesh.points[cells][:, :, :dimension]
    return np.linalg.det(corners[:, 1:] - corners[:, :1]) / factorial(dimension)


@pytest.mark.parametrize(
    ("name", "volumes"),
    [
        ("bar.msh", {"cpu": 4, "2": 6}),
        ("coarse_41_text.msh", {"cpu": 80, "heat sink": 160}),
        ("hybrid.msh", {"hexahedra": 1, "others": 2}),
    ],
)
def test_cells_are_upright_and_regions_named(tmp_path, name, volumes):
    domain = file_domain(SELF, MESHES / name, refine=2)
    field = np.where(domain.coordinates[:, 0] < 2, domain.coordinates[:, 0], np.nan)
    (tmp_path / "draft").mkdir()
    write_fields(tmp_path / "draft" / "f.xdmf", domain, {ODD_NAME: field, "bell\a": field})
    path = shutil.move(tmp_path / "draft", tmp_path / "moved") / "f.xdmf"
    read = meshio.read(path)
    x = read.points[:, 0]
    assert list(read.point_data) == [ODD_NAME, "bell\N{REPLACEMENT CHARACTER}"]
    assert_array_equal(read.point_data[ODD_NAME], np.where(x < 2, x, np.nan))
    signed = signed_volumes(read)
    assert (signed > 0).all()
    for region, volume in volumes.items():
        assert_allclose(signed @ read.cell_data[f"region: {region}"][0], volume)
        assert_allclose(
            signed @ (read.cell_data["region"][0] == read.field_data[region][0]), volume
        )
    assert file_domain(SELF, path).regions == tuple(volumes)


def test_several_fields_over_time(tmp_path):
    domain = file_domain(SELF, MESHES / "coarse_41_text.msh")
    x, y = domain.coordinates.T
    with fields_writer(tmp_path / "t.xdmf", domain) as write:
        write(0, {"mean": 0 * y, "std": 0 * x})
        write(None, {"always": x + y})
        write(0.5, {"mean": 0.5 * y, "std": 2 * x})
    with meshio.xdmf.TimeSeriesReader(tmp_path / "t.xdmf") as reader:
        x, y, _ = reader.read_points_cells()[0].T
        assert_array_equal(reader.read_data(0)[1]["always"], x + y)
        time, fields, _ = reader.read_data(1)
    assert (reader.num_steps, time) == (2, 0.5)
    assert_array_equal([fields["mean"], fields["std"], fields["always"]], [0.5 * y, 2 * x, x + y])


def write_in_small_pieces(comm, folder, patch=setattr):
    for module in (xdmf, xdmf_document):
        patch(module, "ROWS_AT_ONCE", 100)
    domain = file_domain(comm, MESHES / "hybrid.inp", refine=2)
    assert "are split into tetrahedra" in domain.notes[0]
    with series_writer(folder / "t.xdmf", domain, "T") as write:
        for time in range(2):
            write(time, time * domain.coordinates @ [1, 2, 3])


def test_the_files_are_the_same_on_three_ranks(tmp_path, monkeypatch):
    one, three = tmp_path / "one", tmp_path / "three"
    one.mkdir()
    three.mkdir()
    write_in_small_pieces(SELF, one, monkeypatch.setattr)
    run_python("-m", "mpi4py", __file__, three, ranks=3)
    for name in ("t.xdmf", "t.h5"):
        assert (one / name).read_bytes() == (three / name).read_bytes()
    with meshio.xdmf.TimeSeriesReader(three / "t.xdmf") as reader:
        points, cells = reader.read_points_cells()
        assert_allclose(reader.read_data(1)[1]["T"], points @ [1, 2, 3])
    assert_allclose(signed_volumes(meshio.Mesh(points, cells)).sum(), 3)


if __name__ == "__main__":
    write_in_small_pieces(MPI.COMM_WORLD, Path(sys.argv[1]))
