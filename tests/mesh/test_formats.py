"""Other programs' formats, their sets, and cells that are not simplices."""

from collections import Counter
from itertools import combinations, product

import h5py
import meshio
import netCDF4
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from launching import ROOT, run_python
from numpy.testing import assert_allclose, assert_array_equal

from goalbayes.errors import InputError
from goalbayes.heat.formats import mesh_files, shapes
from goalbayes.heat.formats.stored import Elements, StoredMesh
from goalbayes.heat.mesh.files import read_mesh
from goalbayes.heat.mesh.reading.checked import check_mesh
from goalbayes.heat.mesh.simplices import measures

MESHES = ROOT / "tests" / "data" / "meshes"
CUBE = np.array([[x, y, z] for z in (0, 1) for x, y in [(0, 0), (1, 0), (1, 1), (0, 1)]], float)
SOLIDS = {4: CUBE[[0, 1, 3, 4]], 5: CUBE[:5], 6: CUBE[[0, 1, 3, 4, 5, 7]], 8: CUBE}
# The corners of sides 1, 2, ... as the two manuals list them, by the number of corners.
ABAQUS_SIDES = {
    4: "123 142 243 341",
    5: "1234 152 253 354 451",
    6: "123 465 1254 2365 3146",
    8: "1234 5876 1562 2673 3784 4851",
}
EXODUS_SIDES = {
    4: "124 234 143 132",
    5: "125 235 345 415 1432",
    6: "1254 2365 1463 132 456",
    8: "1265 2376 3487 1584 1432 5678",
}


def volumes(mesh):
    summed = np.bincount(mesh.cell_regions, measures(mesh.points[mesh.cells]))
    return dict(zip(mesh.regions, summed, strict=True))


def facets(mesh, faces):
    cells, opposite = np.divmod(faces, mesh.cells.shape[1])
    return np.array([np.delete(mesh.cells[c], v) for c, v in zip(cells, opposite, strict=True)])


def areas(mesh):
    return {n: measures(mesh.points[facets(mesh, f)]).sum() for n, f in mesh.faces.items()}


def assert_conforming(mesh, surface):
    """A facet between two cells that they cut differently would add to the surface."""
    size = mesh.points.shape[1]
    counts = Counter(face for cell in mesh.cells.tolist() for face in combinations(cell, size))
    assert max(counts.values()) <= 2
    outer = [face for face, count in counts.items() if count == 1]
    assert_allclose(measures(mesh.points[outer]).sum(), surface, rtol=1e-5)


def assert_sides(mesh, sides):
    for number, corners in enumerate(sides.split(), 1):
        found = np.unique(facets(mesh, mesh.faces[f"side {number}"])) + 1
        assert found.tolist() == sorted(map(int, corners))


def saved(path, text):
    path.write_text(text)
    return path


def node_lines(points, first=1):
    return "".join(f"{n}, {x}, {y}, {z}\n" for n, (x, y, z) in enumerate(points, first))


@pytest.mark.parametrize("path", sorted(MESHES.glob("hybrid*")), ids=lambda path: path.name)
def test_what_gmsh_exports_is_the_twin_of_its_own_file(path):
    mesh, twin = read_mesh(path), read_mesh(MESHES / "hybrid.msh")
    numbered = path.suffix in (".bdf", ".vtk")
    left, right, *sides = (
        ["1", "2", "11", "12"] if numbered else ["hexahedra", "others", "bottom", "front"]
    )
    assert volumes(mesh) == pytest.approx({left: 1, right: 2}, rel=1e-5)
    assert_allclose([areas(mesh)[side] for side in sides], 3, rtol=1e-5)
    assert_conforming(mesh, 14)
    assert_allclose(mesh.points, twin.points, atol=1e-5)
    assert sorted(mesh.cells.tolist()) == sorted(twin.cells.tolist())
    assert "8 hexahedra" in mesh.notes[-1]
    assert ("Only their corners" in mesh.notes[0]) == ("order2" in path.name)
    assert not mesh.warnings


@pytest.mark.parametrize(
    ("name", "source"),
    [
        *product(["a.vtu", "a.xdmf", "a.mesh", "a.bdf"], ["hybrid.msh"]),
        *product(["a.vtu", "a.xdmf"], ["second_order.msh"]),
    ],
)
def test_tags_that_meshio_wrote(tmp_path, name, source):
    read = meshio.read(MESHES / source, "gmsh")
    array = "nastran:ref" if name == "a.bdf" else "gmsh:physical"
    tags = {array: read.cell_data["gmsh:physical"]}
    meshio.write_points_cells(tmp_path / name, read.points, read.cells, cell_data=tags)
    mesh, twin = read_mesh(tmp_path / name), read_mesh(MESHES / source)
    assert_allclose([volumes(mesh)[tag] for tag in "12"], list(volumes(twin).values()))
    assert_allclose(areas(mesh)["11"], areas(twin)["bottom"])


@pytest.mark.parametrize("name", ["a.vtu", "a.inp"])
def test_sets_that_meshio_wrote(tmp_path, name):
    twin = read_mesh(MESHES / "block.msh")
    sets = {name: [np.flatnonzero(twin.cell_regions == i)] for i, name in enumerate(["cpu", "fin"])}
    ends = {name: np.flatnonzero(twin.points[:, 1] == y) for name, y in [("low", 0), ("high", 8)]}
    ends["side"] = np.flatnonzero((twin.points[:, 0] == 0) & (abs(twin.points[:, 1] - 4) < 4))
    written = meshio.Mesh(twin.points, {"tetra": twin.cells}, cell_sets=sets, point_sets=ends)
    written.write(tmp_path / name)
    mesh = read_mesh(tmp_path / name)
    assert volumes(mesh) == pytest.approx({"cpu": 180, "fin": 300})
    assert list(mesh.faces) == ["low", "high", "side", "surface", "surface.rest"]
    assert_allclose([areas(mesh)["low"], areas(mesh)["high"]], 60)


def test_a_gmsh_file_that_meshio_turned_into_abaqus(tmp_path):
    meshio.read(MESHES / "coarse_41_text.msh", "gmsh").write(tmp_path / "a.inp")
    mesh = read_mesh(tmp_path / "a.inp")
    assert volumes(mesh) == pytest.approx({"cpu": 80, "heat sink": 160})
    assert areas(mesh)["left"] == pytest.approx(12)


@pytest.mark.parametrize("name", ["a.exo", "a.med", "a.inp", "a.bdf", "a.vtu"])
def test_a_bare_mesh_that_meshio_wrote(tmp_path, name):
    meshio.write_points_cells(tmp_path / name, CUBE, {"hexahedron": [range(8)]})
    mesh = read_mesh(tmp_path / name, region_names=["copper"])
    assert volumes(mesh) == pytest.approx({"copper": 1})
    assert areas(mesh) == pytest.approx({"surface": 6})


@settings(derandomize=True, deadline=None, max_examples=20)
@given(seed=st.integers(0, 999))
def test_any_numbering_of_warped_solids_conforms(seed):
    """Columns of hexahedra, of prisms, and of prisms written as collapsed hexahedra."""
    generator = np.random.default_rng(seed)
    numbers = generator.permutation(64).reshape(4, 4, 4)
    points = np.empty((64, 3))
    points[numbers] = np.moveaxis(np.indices((4, 4, 4)), 0, -1)
    points[numbers[1:-1, 1:-1, 1:-1]] += generator.uniform(-0.15, 0.15, (2, 2, 2, 3))
    halves = [[0, 1, 2, 4, 5, 6], [0, 2, 3, 4, 6, 7]]
    blocks = []
    for column in product(range(3), range(3)):
        at = np.array([CUBE.astype(int) + np.array([*column, k]) for k in range(3)])
        boxes = numbers[at[..., 0], at[..., 1], at[..., 2]]
        prisms = boxes[:, halves].reshape(-1, 6)
        choices = [
            Elements(shapes.HEXAHEDRON, boxes),
            Elements(shapes.PRISM, prisms),
            Elements(shapes.HEXAHEDRON, prisms[:, [0, 1, 2, 2, 3, 4, 5, 5]]),
        ]
        blocks.append(choices[generator.integers(3)])
    mesh = check_mesh(StoredMesh(points, blocks))
    assert (len(mesh.points), len(mesh.cells)) == (64, 6 * 27)
    assert volumes(mesh) == pytest.approx({"solid": 27})
    assert_conforming(mesh, 54)


@pytest.mark.parametrize("turn", range(4))
@pytest.mark.parametrize(("dent", "area"), [(0.25, 0.25), (0.5, 0.5)])
def test_a_quadrilateral_is_cut_through_its_dent(turn, dent, area):
    points = np.roll([[0, 0], [1, 0], [dent, dent], [0, 1]], turn, axis=0)
    for corners in ([0, 1, 2, 3], [3, 2, 1, 0]):
        stored = StoredMesh(points, [Elements(shapes.QUADRILATERAL, np.array([corners]))])
        assert volumes(check_mesh(stored)) == pytest.approx({"solid": area})


@pytest.mark.parametrize("corners", SOLIDS)
def test_abaqus_faces(tmp_path, corners):
    sides = ABAQUS_SIDES[corners]
    text = f"*NODE\n{node_lines(SOLIDS[corners])}*ELEMENT, TYPE=DC3D{corners}\n"
    text += "7, " + ", ".join(map(str, range(1, corners + 1))) + "\n"
    for number in range(1, len(sides.split()) + 1):
        text += f'*SURFACE, NAME="side {number}"\n7, S{number}\n'
    assert_sides(read_mesh(saved(tmp_path / "a.inp", text)), sides)


ASSEMBLY = f"""*Heading
** As Abaqus/CAE lays a file out
*Part, name=Cube
*Node
{node_lines(CUBE)}*Element, type=DC3D8
1, 1, 2, 3, 4,
   5, 6, 7, 8
*Elset, elset=_PickedSet2, internal, generate
1, 1, 1
*Nset, nset=Base, generate
1, 4
*Solid Section, elset=_pickedset2, material=Copper
,
*End Part
*Assembly, name=Assembly
*Instance, name=A, part=Cube
*End Instance
*Instance, name=B, part=CUBE
5., 0., 0.
5., 0., 0., 5., 0., 2., 90.
*End Instance
*Elset, elset=_Hot_S4, internal, instance=B
1,
*Surface, type=ELEMENT,
  name=Hot
_Hot_S4, S4
*Surface, name=Skin
A.1
*Tie, name=Glue
Hot, Skin
*Element, type=MASS, elset=lump
1, A.1
*End Assembly
"""


def test_an_abaqus_assembly(tmp_path):
    path = saved(tmp_path / "a.inp", ASSEMBLY.replace("\n", "\r\n"))
    mesh = read_mesh(path, region_names=["Copper"])
    assert volumes(mesh) == pytest.approx({"Copper": 2})
    assert areas(mesh) == pytest.approx(
        {"Hot": 1, "Skin": 6, "A.Base": 1, "B.Base": 1, "surface": 12, "surface.rest": 4}
    )
    # The face x = 1 is moved to x = 6, and then turned about the upright through (5, 0).
    hot = mesh.points[np.unique(facets(mesh, mesh.faces["Hot"]))]
    assert_allclose(hot.mean(axis=0), [4.5, 1, 0.5])
    assert ["*TIE" in mesh.warnings[0], "MASS" in mesh.warnings[1]] == [True, True]
    assert volumes(read_mesh(path, region_names=["A", "B"])) == pytest.approx({"A": 1, "B": 1})


ROD = f"""*NODE
{node_lines([(x, 0, 0) for x in (0, 1, 3, 7, 15)])}*ELEMENT, TYPE=DC1D2, ELSET=EALL
1, 1, 2
2, 2, 3
3, 3, 4
4, 4, 5
"""
SETS = {"chip": "1, 2", "fin 1": "3", "fin 2": "4", "sink": "fin 1, FIN 2", "probe": "2, 3"}


@pytest.mark.parametrize(
    ("sets", "wanted", "expected"),
    [
        (["chip", "fin 1", "fin 2", "sink", "probe"], [], {"chip": 3, "sink": 12}),
        (SETS, ["fin 1", "fin 2"], {"chip": 3, "fin 1": 4, "fin 2": 8}),
        (SETS, ["EALL"], {"EALL": 15}),
        (["probe"], [], {"EALL": 15}),
        (["probe"], ["probe", "solid"], {"probe": 6, "solid": 9}),
    ],
)
def test_regions_among_sets_that_overlap(tmp_path, sets, wanted, expected):
    text = ROD + "".join(f"*ELSET, ELSET={name}\n{SETS[name]}\n" for name in sets)
    path = saved(tmp_path / "a.inp", text)
    mesh = read_mesh(path, region_names=wanted)
    assert volumes(mesh) == pytest.approx(expected)
    assert "'probe'" in mesh.notes[0] or "probe" in expected
    with pytest.raises(InputError, match="in both 'EALL' and 'probe'"):
        read_mesh(path, region_names=["probe", "EALL"])


def test_axisymmetric_abaqus_elements_are_recognised(tmp_path):
    text = f"*NODE\n{node_lines(CUBE[:4])}*ELEMENT, TYPE=DCAX4\n1, 1, 2, 3, 4\n"
    mesh = read_mesh(saved(tmp_path / "a.inp", text + "*SURFACE, NAME=rim\n1, S2\n"))
    assert mesh.axisymmetric
    assert_array_equal(mesh.points[facets(mesh, mesh.faces["rim"]), 0], [[1, 1]])


def test_abaqus_includes(tmp_path):
    (tmp_path / "mesh").mkdir()
    nodes = saved(tmp_path / "mesh" / "nodes.txt", "1, 0\n2, 1.5D0\n3, 3.\n")
    inner = saved(
        tmp_path / "mesh" / "all.msh",
        "*NODE, INPUT=nodes.txt, NSET=Nall\n*ELEMENT, TYPE=DC1D3\n1, 1, 2, 3\n",
    )
    path = saved(tmp_path / "a.inp", "** *INCLUDE, INPUT=old.inp\n*include, input=mesh\\all.msh\n")
    mesh = read_mesh(path)
    assert (volumes(mesh), areas(mesh)["Nall"]) == (pytest.approx({"solid": 3}), 2)
    assert mesh_files(path) == [path, inner, nodes]


@pytest.mark.parametrize("name", ["a.nas", "a.dat", "a.blk"])
def test_nastran_fields_names_and_includes(tmp_path, name):
    grids = "".join(
        f"GRID    {n:<16}" + "".join(f"{v:.0f}000.-3".rjust(8) for v in point) + "\n"
        for n, point in enumerate(CUBE, 11)
    )
    nodes = saved(tmp_path / "grids.dat", grids)
    lines = [
        "SOL 153\nCEND\nBEGIN BULK\nINCLUDE 'grids.dat'",
        '$HMNAME PROP                   4"heat sink" 5',
        "CHEXA*  " + "".join(f"{n:>16}" for n in (1, 4, 11, 12)),
        "*       " + "".join(f"{n:>16}" for n in (13, 14, 15, 16)),
        "*       " + "".join(f"{n:>16}" for n in (17, 18)),
        "CQUAD4\t2\t9\t11\t12\t13\t14\t30.0 $ the angle is no node",
        "CELAS2,3,1.,11\nMPC,1,11,1,1.,12,1,-1.\nENDDATA\n",
    ]
    path = saved(tmp_path / name, "\n".join(lines))
    mesh = read_mesh(path)
    assert volumes(mesh) == pytest.approx({"heat sink": 1})
    assert areas(mesh) == pytest.approx({"9": 1, "surface": 6, "surface.rest": 5})
    assert mesh.region_tags == {"4": "heat sink"}
    assert ["MPC" in mesh.warnings[0], "CELAS2" in mesh.warnings[1]] == [True, True]
    assert mesh_files(path) == [path, nodes]


def write_exodus(path, points, blocks, side_sets=(), node_sets=(), layout="NETCDF3_64BIT_OFFSET"):
    """Each block or set is its name, its number, and then its arrays, which count from 1."""
    with netCDF4.Dataset(path, "w", format=layout) as file:

        def put(name, values, kind="i4"):
            axes = [file.createDimension(f"{name}{a}", n) for a, n in enumerate(np.shape(values))]
            variable = file.createVariable(name, kind, axes)
            variable[:] = values
            return variable

        for axis, values in zip("xyz", np.transpose(points), strict=False):
            put(f"coord{axis}", values, "f8")
        for kind, entities in [("eb", blocks), ("ss", side_sets), ("ns", node_sets)]:
            if entities:
                names = np.array([entity[0].encode() for entity in entities], "S33")
                put(f"{kind}_names", names[:, None].view("S1"), "S1")
                put(f"{kind}_prop1", [entity[1] for entity in entities])
        for index, (_, _, kind, nodes) in enumerate(blocks, 1):
            put(f"connect{index}", nodes).elem_type = kind
        for index, (_, _, elements, sides) in enumerate(side_sets, 1):
            put(f"elem_ss{index}", elements)
            put(f"side_ss{index}", sides)
        for index, (_, _, nodes) in enumerate(node_sets, 1):
            put(f"node_ns{index}", nodes)
    return path


@pytest.mark.parametrize(
    ("corners", "kind"), [(4, "TETRA4"), (5, "PYRAMID"), (6, "wedge"), (8, "HEX")]
)
def test_exodus_sides(tmp_path, corners, kind):
    sides = EXODUS_SIDES[corners]
    sets = [(f"side {n}", n, [1], [n]) for n in range(1, len(sides.split()) + 1)]
    blocks = [("", 1, kind, [range(1, corners + 1)])]
    assert_sides(read_mesh(write_exodus(tmp_path / "a.e", SOLIDS[corners], blocks, sets)), sides)


@pytest.mark.parametrize("layout", ["NETCDF3_64BIT_OFFSET", "NETCDF4"])
def test_exodus_blocks_and_sets(tmp_path, layout):
    points = [[0, 0], [1, 0], [1, 2], [0, 2], [4, 0]]
    blocks = [("Kühler", 10, "QUAD4", [[1, 2, 3, 4]]), ("", 20, "TRI3", [[2, 5, 3]])]
    side_sets = [("bottom", 1, [1, 2], [1, 1]), ("", 2, [1], [2])]
    node_sets = [("", 2, [1, 4]), ("bottom", 3, [3, 4]), ("three corners", 4, [1, 2, 3])]
    path = write_exodus(tmp_path / "a.exo", points, blocks, side_sets, node_sets, layout)
    mesh = read_mesh(path)
    assert volumes(mesh) == pytest.approx({"Kühler": 2, "20": 3})
    named = {"bottom": 4, "2": 2, "nodeset_2": 2, "three corners": 1}
    assert areas(mesh) == pytest.approx(
        named | {"surface": 7 + 13**0.5, "surface.rest": 1 + 13**0.5}
    )
    assert (mesh.region_tags["10"], mesh.boundary_tags["1"]) == ("Kühler", "bottom")


def test_med_groups_of_nodes_in_a_file_that_is_open(tmp_path):
    mesh = meshio.Mesh(CUBE, {"hexahedron": [range(8)]}, {"point_tags": [2] * 4 + [0] * 4})
    mesh.point_tags = {2: ["base", "cold"]}
    mesh.write(tmp_path / "a.med")
    with h5py.File(tmp_path / "a.med", "r+"):
        read = read_mesh(tmp_path / "a.med")
    assert areas(read) == pytest.approx({"base": 1, "cold": 1, "surface": 6, "surface.rest": 5})
    assert_array_equal(read.points[facets(read, read.faces["base"]), 2], 0)


def test_one_of_the_meshes_of_a_med_file(tmp_path):
    for name, size in ("a.med", 1), ("b.med", 2):
        meshio.write_points_cells(tmp_path / name, size * CUBE, {"hexahedron": [range(8)]})
    with h5py.File(tmp_path / "a.med", "r+") as file, h5py.File(tmp_path / "b.med") as other:
        other.copy("ENS_MAA/mesh", file["ENS_MAA"], "large")
    assert volumes(read_mesh(tmp_path / "a.med", name="large")) == pytest.approx({"solid": 8})
    for name in None, "small":
        with pytest.raises(InputError, match=r"Set mesh\.name to one of 'large'.* 'mesh'"):
            read_mesh(tmp_path / "a.med", name=name)


@pytest.mark.parametrize("spare", [", 1, 2", ", 1, 2,", ", 1" * 7 + ",\n1, 2, 3, 4, 5"])
def test_spare_nodes_of_abaqus_elements_are_passed_over(tmp_path, spare):
    """Nine elements of 11 numbers could be taken for eleven of 9."""
    points = np.concatenate([CUBE + np.array([2 * n, 0, 0]) for n in range(9)])
    rows = [[n + 1, *range(8 * n + 1, 8 * n + 9)] for n in range(9)]
    text = f"*NODE\n{node_lines(points)}*ELEMENT, TYPE=C3D8\n"
    text += "".join(", ".join(map(str, row)) + spare + "\n" for row in rows)
    assert volumes(read_mesh(saved(tmp_path / "a.inp", text))) == pytest.approx({"solid": 9})


VOXEL = f"""# vtk DataFile Version 2.0\n\nASCII\nDATASET UNSTRUCTURED_GRID\nPOINTS 8 double
{" ".join(map(str, CUBE.ravel()))}\nCELLS 1 9\n8 0 1 3 2 4 5 7 6\nCELL_TYPES 1\n11\n"""


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.vtu", "<VTKFile", "meshio cannot read"),
        ("a.vtk", "no header", "meshio cannot read"),
        ("a.vtk", VOXEL, "type 11|meshio cannot read"),
        ("a.med", "no HDF5", "damaged"),
        ("a.exo", "no netCDF", "damaged"),
        ("a.inp", "", "holds no lines"),
        ("a.inp", ROD + "*NGEN\n1, 5\n", r"\*NGEN"),
        ("a.inp", ROD + "*ELSET, ELSET=a\nb\n", "ELSET 'b' without defining"),
        ("a.inp", ROD + "*SURFACE, NAME=a\n1, S3\n", "face S3 of lines"),
        ("a.inp", ROD + "5, 5, 6\n", "node that does not exist"),
        ("a.inp", ROD + "*ELEMENT, TYPE=C3D4\n5, 1, 2\n", "do not all have 4 nodes"),
        ("a.inp", "*INCLUDE, INPUT=b.inp\n", r"b\.inp, which is missing"),
        ("a.inp", "*INCLUDE, INPUT=a.inp\n", "within itself"),
        (
            "a.inp",
            ASSEMBLY.replace("5., 0., 0.\n5.", "1., 0., 0.\n5.").replace("90.", "0."),
            "not conforming",
        ),
        ("a.bdf", "BEGIN BULK\n", "no ENDDATA"),
        ("a.bdf", "GRID,1,5,0.,0.,0.\n", "local coordinate system 5"),
        ("a.bdf", "CTETRA,1,1,1,2\n", "fewer than 4 nodes"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_files_are_refused_in_silence(tmp_path, capfd, name, text, message):
    with pytest.raises(InputError, match=f"{name} .*({message})"):
        read_mesh(saved(tmp_path / name, text))
    assert capfd.readouterr() == ("", "")
    assert mesh_files(tmp_path / name) == [tmp_path / name]


def test_a_truncated_exodus_file(tmp_path):
    path = write_exodus(tmp_path / "a.e", CUBE, [("", 1, "HEX8", [range(1, 9)])])
    content = path.read_bytes()
    for length in range(0, len(content), 50):
        path.write_bytes(content[:length])
        with pytest.raises(InputError, match="truncated"):
            read_mesh(path)


@pytest.mark.filterwarnings("error")
@settings(derandomize=True, deadline=None, max_examples=100)
@given(name=st.sampled_from(["a.inp", "a.bdf"]), seed=st.integers(0, 2**32 - 1))
def test_damaged_text_gives_a_mesh_or_our_error(tmp_path_factory, name, seed):
    generator = np.random.default_rng(seed)
    content = bytearray(
        ASSEMBLY.encode() if name == "a.inp" else (MESHES / "hybrid_free.bdf").read_bytes()
    )
    start = generator.integers(len(content))
    patch = generator.choice(list(b"019-e.,*= \n\xff"), generator.integers(3)).tolist()
    content[start : start + generator.integers(3)] = patch
    path = tmp_path_factory.getbasetemp() / name
    path.write_bytes(content)
    try:
        outcome = read_mesh(path).points.shape[1]
    except InputError as error:
        outcome = error.key
    assert outcome in (3, ("mesh", "file"))


def test_listing_a_meshs_files_loads_no_stack():
    code = (
        "import sys, goalbayes.heat.formats;"
        "print({'mpi4py', 'dolfinx', 'meshio', 'h5py', 'netCDF4'} & set(sys.modules))"
    )
    assert run_python("-c", code).stdout.strip() == "set()"
