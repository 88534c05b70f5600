from collections import Counter
from itertools import combinations

from mpi4py import MPI  # isort: skip

import dolfinx
import h5py
import meshio
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from launching import ROOT
from mesh.spatial_checks import MESHES, stack
from numpy.testing import assert_allclose, assert_array_equal

from goalbayes.errors import InputError
from goalbayes.heat.fem import assembly
from goalbayes.heat.formats import mesh_files
from goalbayes.heat.mesh import file_domain
from goalbayes.heat.mesh.files import read_mesh
from goalbayes.heat.mesh.refinement import refined_size

SELF = MPI.COMM_SELF
FORMATS = [f"coarse_{version}_{kind}.msh" for version in (22, 41) for kind in ("text", "binary")]
SQUARE = [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]]


def volumes(domain):
    return [assembly.volume_load(domain, pick).sum() for pick in np.eye(len(domain.regions))]


def area(domain, names):
    return assembly.boundary_load(domain, names).sum()


@pytest.mark.parametrize(
    "name",
    [*FORMATS, "coarse_41_everything.msh", "plate.msh", "second_order.msh", "quadrilaterals.msh"],
)
def test_gmsh_formats(name):
    domain = file_domain(SELF, MESHES / name, scale=1e-3)
    assert domain.regions == ("cpu", "heat sink")
    assert domain.boundaries[:-2] == ("bottom", "top", "cooled side", "interface", "left")
    assert_allclose([area(domain, name) for name in ("surface", "surface.rest")], [0.064, 0.012])
    assert domain.region_index(2) == domain.region_index("2") == domain.region_index("heat sink")
    assert_allclose(volumes(domain), [80e-6, 160e-6])
    for names, length in [("cooled side", 20), (["top", 13], 20), (["left", "interface"], 32)]:
        assert_allclose(area(domain, names), length * 1e-3)


def test_intervals_and_unnamed_tags():
    domain = file_domain(SELF, MESHES / "bar.msh")
    assert (domain.regions, domain.boundaries) == (("cpu", "2"), ("cpu", "12", "13", "surface"))
    assert_allclose(volumes(domain), [4, 6])
    assert_allclose(np.sort(domain.coordinates[domain.boundary_nodes(13), 0]), [4, 10])


def test_windows_line_ends_and_names(tmp_path):
    text = (MESHES / "coarse_41_text.msh").read_text().replace("heat sink", "Kühlkörper $1")
    for encoding in ("utf-8-sig", "cp1252"):
        (tmp_path / "a.MSH").write_bytes(text.replace("\n", "\r\n").encode(encoding))
        assert file_domain(SELF, tmp_path / "a.MSH").regions == ("cpu", "Kühlkörper $1")


def test_a_part_that_gmsh_left_out_is_reported():
    domain = file_domain(SELF, MESHES / "sink_left_out.msh")
    assert domain.regions == ("cpu",)
    assert "no cells in Gmsh surface 2" in domain.warnings[0]


def test_a_mesh_without_groups_is_one_region_with_one_surface():
    path = MESHES / "periodic_without_groups.msh"
    domain = file_domain(SELF, path)
    assert (domain.regions, domain.boundaries) == (("solid",), ("surface",))
    assert_allclose([*volumes(domain), area(domain, "surface")], [240, 64])
    assert_allclose(assembly.boundary_load(domain, "surface", {"y": (0, 3)}).sum(), 26)
    assert "one region, 'solid'" in domain.notes[0]
    assert "periodicity, which is ignored" in domain.warnings[0]
    named = file_domain(SELF, path, region_names=["copper"])
    assert (named.regions, named.region_index("solid")) == (("copper",), 0)
    assert file_domain(SELF, path, region_names=["a", "b"]).regions == ("solid",)


def test_only_a_region_without_a_name_takes_the_callers(tmp_path):
    numbered = write_xdmf(tmp_path, SQUARE, {"triangle": [[0, 1, 2]]})
    assert read_mesh(numbered, region_names=["copper"]).regions == ("copper",)
    assert read_mesh(numbered, region_names=[2]).regions == ("1",)
    assert read_mesh(MESHES / "sink_left_out.msh", region_names=["sink"]).regions == ("cpu",)


@pytest.mark.parametrize(("name", "parts"), [("bar.msh", 7), (FORMATS[0], 5), ("block.msh", 2)])
def test_refinement_keeps_nodes_and_tags(name, parts):
    coarse, fine = (file_domain(SELF, MESHES / name, refine=k) for k in (1, parts))
    whole = fine.gather()
    assert refined_size(read_mesh(MESHES / name), parts) == (fine.node_count, len(whole.cells))
    assert_array_equal(whole.points[: coarse.node_count], coarse.gather().points)
    assert_allclose(volumes(fine), volumes(coarse))
    for boundary in coarse.boundaries:
        assert_allclose(area(fine, boundary), area(coarse, boundary))
    assert fine.cell_size()[1] < 1.15 * coarse.cell_size()[1] / parts


@settings(derandomize=True, deadline=None, max_examples=12)
@given(seed=st.integers(0, 999), parts=st.integers(1, 6))
def test_refined_tetrahedra_conform(tmp_path_factory, seed, parts):
    generator = np.random.default_rng(seed)
    cube = stack(SELF, 3).gather()
    shuffle = generator.permutation(len(cube.points))
    points = (cube.points + generator.uniform(-0.15, 0.15, cube.points.shape))[shuffle]
    cells = np.argsort(shuffle)[cube.cells]
    path = tmp_path_factory.mktemp("refined") / "a.xdmf"
    meshio.write_points_cells(path, points, {"tetra": cells}, cell_data={"t": [cube.cell_regions]})
    fine = file_domain(SELF, path, refine=parts)
    whole = fine.gather()
    faces = Counter(face for c in np.sort(whole.cells).tolist() for face in combinations(c, 3))
    outer = sorted(map(tuple, np.sort(whole.outer_facets).tolist()))
    assert sorted(face for face, count in faces.items() if count != 2) == outer
    assert len(np.unique(whole.points.round(9), axis=0)) == fine.node_count
    volume = np.abs(np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]])).sum() / 6
    assert_allclose(sum(volumes(fine)), volume)


@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.parametrize("encoding", ["HDF5", "ASCII"])
def test_xdmf_from_dolfinx(tmp_path, dimension, encoding):
    make = getattr(dolfinx.mesh, f"create_unit_{['interval', 'square', 'cube'][dimension - 1]}")
    grid = make(SELF, *[4, 2, 2][:dimension])
    grid.topology.create_connectivity(dimension - 1, dimension)
    cells = np.arange(grid.topology.index_map(dimension).size_local, dtype=np.int32)
    right = dolfinx.mesh.compute_midpoints(grid, dimension, cells)[:, 0] > 0.25
    facets = dolfinx.mesh.locate_entities(grid, dimension - 1, lambda x: np.isclose(x[0], 1))
    encoding = getattr(dolfinx.io.XDMFFile.Encoding, encoding)
    with dolfinx.io.XDMFFile(SELF, tmp_path / "a.xdmf", "w", encoding) as file:
        file.write_mesh(grid)
        for dim, entities, values in [(dimension, cells, 7 * right), (dimension - 1, facets, 5)]:
            tags = dolfinx.mesh.meshtags(grid, dim, entities, np.full_like(entities, values))
            tags.name = f"tags {dim}"
            file.write_meshtags(tags, grid.geometry)
    domain = file_domain(SELF, tmp_path / "a.xdmf")
    assert (domain.regions, domain.boundaries) == (("0", "7"), ("5", "surface", "surface.rest"))
    assert_allclose(volumes(domain), [0.25, 0.75])
    assert_allclose(assembly.boundary_load(domain, 5) @ domain.coordinates[:, 0], 1)


@pytest.mark.parametrize("storage", ["HDF", "XML", "Binary"])
def test_xdmf_from_meshio(tmp_path, storage):
    source = meshio.read(MESHES / "coarse_22_text.msh", "gmsh")
    meshio.write(tmp_path / "a.xdmf", source, data_format=storage)
    domain = file_domain(SELF, tmp_path / "a.xdmf")
    assert_allclose(volumes(domain), [80, 160])
    assert_allclose([area(domain, 14), area(domain, [12, 13]), area(domain, 15)], [20, 20, 12])


def write_xdmf(folder, points, cells, **arrays):
    arrays = arrays or {"tags": [[1] * len(block) for block in cells.values()]}
    meshio.write_points_cells(folder / "a.xdmf", np.array(points, float), cells, cell_data=arrays)
    return folder / "a.xdmf"


def test_unused_nodes_are_dropped(tmp_path):
    path = write_xdmf(tmp_path, [[9, 9, 9], *SQUARE], {"triangle": [[1, 2, 3], [1, 3, 4]]})
    assert_array_equal(file_domain(SELF, path).gather().points, np.array(SQUARE)[:, :2])


@pytest.mark.parametrize(
    ("points", "cells", "message"),
    [
        (SQUARE, {"quad": [[0, 1, 3, 2]]}, "too distorted"),
        (SQUARE, {"quad": [[0, 0, 1, 1]]}, "degenerate"),
        (SQUARE, {"vertex": [[0]]}, "no lines, triangles"),
        (SQUARE, {"line": [[0, 1], [1, 2]]}, "run along x"),
        ([*SQUARE[:3], [0, 1, 1]], {"triangle": [[0, 1, 2], [0, 2, 3]]}, "constant z"),
        ([*SQUARE, [2, 0, 0]], {"triangle": [[0, 1, 2], [0, 1, 4]]}, "degenerate"),
        (SQUARE, {"triangle": [[0, 1, 2], [0, 0, 0]]}, "degenerate"),
        (SQUARE, {"triangle": [[0, 1, 2], [0, 1, 3]]}, "overlap their neighbours"),
        (SQUARE, {"triangle": [[0, 1, 7]]}, "node that does not exist"),
        ([*SQUARE[:2], [np.nan, 1, 0]], {"triangle": [[0, 1, 2]]}, "not finite"),
        (SQUARE, {"triangle": [[0, 1, 2], [0, 2, 3]], "line": [[1, 3]]}, "no face of any cell"),
        ([*SQUARE, [0.3, 0.3, 0]], {"triangle": [[0, 1, 2], [0, 4, 3], [4, 2, 3]]}, "conforming"),
        ([[0, 0], [1, 0], [1, 0], [2, 0]], {"line": [[0, 1], [2, 3]]}, "conforming"),
    ],
)
@pytest.mark.parametrize("unit", [1e-7, 1e4])
def test_bad_geometry(tmp_path, points, cells, message, unit):
    with pytest.raises(InputError, match=message):
        file_domain(SELF, write_xdmf(tmp_path, unit * np.array(points), cells))


@pytest.mark.parametrize(("mode", "locking"), [("r", None), ("r+", None), ("a", True)])
def test_arrays_that_this_process_has_open(tmp_path, mode, locking):
    path = write_xdmf(tmp_path, SQUARE, {"triangle": [[0, 1, 2], [0, 2, 3]]})
    with h5py.File(tmp_path / "a.h5", mode, locking=locking) as held:
        assert_allclose(volumes(file_domain(SELF, path)), [1])
        assert held["data0"].shape == (4, 3)


def test_a_file_that_dolfinx_is_still_writing(tmp_path):
    grid = dolfinx.mesh.create_unit_cube(SELF, 2, 2, 2, dolfinx.mesh.CellType.hexahedron)
    with dolfinx.io.XDMFFile(SELF, tmp_path / "a.xdmf", "w") as file:
        file.write_mesh(grid)
        with pytest.raises(InputError, match=r"a\.h5 is still open for writing"):
            file_domain(SELF, tmp_path / "a.xdmf")
    with dolfinx.io.XDMFFile(SELF, tmp_path / "a.xdmf", "r"):
        domain = file_domain(SELF, tmp_path / "a.xdmf")
    assert_allclose([*volumes(domain), area(domain, "surface")], [1, 6])


def test_facets_in_a_second_file(tmp_path):
    source = meshio.read(MESHES / "coarse_22_text.msh", "gmsh")

    def write(name, kind, points, renumber=lambda cells: cells):
        tags = {"name_to_read": [source.get_cell_data("gmsh:physical", kind)]}
        cells = {kind: renumber(source.get_cells_type(kind))}
        meshio.write_points_cells(tmp_path / name, points, cells, cell_data=tags)
        return tmp_path / name

    cells = write("cells.xdmf", "triangle", source.points)
    last = len(source.points) - 1
    for facets in [
        write("same.xdmf", "line", source.points),
        write("reversed.xdmf", "line", source.points[::-1, :2].astype("f4"), lambda c: last - c),
    ]:
        domain = file_domain(SELF, cells, facets=facets)
        assert_allclose(volumes(domain), [80, 160])
        assert_allclose([area(domain, tag) for tag in (11, 14, 15)], [20, 20, 12])
        assert_allclose(assembly.boundary_load(domain, 14) @ domain.coordinates[:, 1], 20 * 4)
    stems = [tmp_path / "cells", tmp_path / "reversed"]
    expected = [stem.with_suffix(suffix) for stem in stems for suffix in (".xdmf", ".h5")]
    assert mesh_files(cells, facets) == expected
    for facets, message in [
        (write("other.xdmf", "line", 1e-3 * source.points), "that the mesh does not have"),
        (cells, "no tagged lines"),
        (tmp_path / "absent.xdmf", "No such file"),
    ]:
        with pytest.raises(InputError, match=f"{facets.name} .*{message}") as info:
            file_domain(SELF, cells, facets=facets)
        assert info.value.key == ("mesh", "facets")


def test_bad_xdmf(tmp_path):
    cells = {"triangle": [[0, 1, 2]]}
    with pytest.raises(InputError, match="could be the tags: 'a', 'b'"):
        file_domain(SELF, write_xdmf(tmp_path, SQUARE, cells, a=[[1]], b=[[2]]))
    assert read_mesh(write_xdmf(tmp_path, SQUARE, cells, quality=[[0.5]])).regions == ("solid",)
    arrays = tmp_path / "a.h5"
    arrays.write_bytes(arrays.read_bytes()[:1000])
    with pytest.raises(InputError, match=r"damaged.*a\.h5"):
        file_domain(SELF, tmp_path / "a.xdmf")
    arrays.unlink()
    with pytest.raises(InputError, match=r"a\.h5, which is missing"):
        file_domain(SELF, tmp_path / "a.xdmf")


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("bad_not_joined.msh", "'cpu' and 'heat sink' touch"),
        ("bad_save_all_22.msh", r"Mesh\.SaveAll = 1 does in format 2\.2"),
        ("bad_tagged_twice_22.msh", "both 'cpu' and 'all'"),
        ("bad_tagged_twice_41.msh", "both 'cpu' and 'all'"),
        ("bad_untagged.msh", "18 untagged"),
        ("absent.msh", "No such file"),
        ("generate.py", "suffix of a mesh format"),
    ],
)
def test_bad_files(name, message):
    with pytest.raises(InputError, match=f"{name} .*{message}") as info:
        file_domain(SELF, MESHES / name)
    assert info.value.key == ("mesh", "file")


@pytest.mark.parametrize("name", FORMATS)
def test_truncated_files(tmp_path, name):
    content = (MESHES / name).read_bytes()
    for length in range(0, len(content) - 1, 37):
        (tmp_path / name).write_bytes(content[:length])
        with pytest.raises(InputError, match=r"truncated|not a Gmsh mesh"):
            file_domain(SELF, tmp_path / name)


@pytest.mark.filterwarnings("error")
@settings(derandomize=True, deadline=None, max_examples=300)
@given(name=st.sampled_from(FORMATS), seed=st.integers(0, 2**32 - 1))
def test_a_damaged_file_gives_a_mesh_or_our_error(tmp_path_factory, name, seed):
    generator = np.random.default_rng(seed)
    content = bytearray((MESHES / name).read_bytes())
    start = generator.integers(len(content))
    patch = generator.choice(list(b"0189-e. \n\x00\xff"), generator.integers(3)).tolist()
    content[start : start + generator.integers(3)] = patch
    path = tmp_path_factory.getbasetemp() / "damaged.msh"
    path.write_bytes(content)
    try:
        outcome = len(read_mesh(path).cells)
    except InputError as error:
        outcome = error.key
    assert outcome in (34, ("mesh", "file"))


def test_the_finned_sink():
    path = ROOT / "meshes" / "finned_sink.msh"
    domain = file_domain(SELF, path)
    assert domain.regions == ("cpu", "paste", "sink")
    assert_allclose(volumes(domain), [512, 128, 30 * 30 * 4 + 5 * 2 * 14 * 30])
    assert_allclose(area(domain, "fins"), 900 + 4 * 30 * 4 + 5 * 14 * 64)
    assert 100_000 < refined_size(read_mesh(path), 4)[0] < 200_000
