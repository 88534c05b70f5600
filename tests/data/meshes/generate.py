"""Writes the Gmsh files in this folder. It needs the `gmsh` package, which the tests do not."""

from contextlib import chdir, contextmanager
from pathlib import Path

import gmsh

FOLDER = Path(__file__).parent
occ = gmsh.model.occ


@contextmanager
def model(size):
    gmsh.initialize()
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.option.setNumber("Mesh.MeshSizeMin", size)
    gmsh.option.setNumber("Mesh.MeshSizeMax", size)
    yield
    gmsh.finalize()


def group(dimension, tag, name, low, high):
    box = [value - 1e-3 for value in low] + [value + 1e-3 for value in high]
    entities = [entity for _, entity in gmsh.model.getEntitiesInBoundingBox(*box, dimension)]
    gmsh.model.addPhysicalGroup(dimension, entities, tag, name)


def save(name, version=4.1, binary=False, **options):
    options |= {"MshFileVersion": version, "Binary": binary}
    for option, value in options.items():
        gmsh.option.setNumber(f"Mesh.{option}", value)
    gmsh.write(str(FOLDER / name))


def plate(*, joined=True, tag_sink=True):
    """20 by 12 mm: `cpu` below y = 4, `heat sink` above."""
    parts = [(2, occ.addRectangle(0, 0, 0, 20, 4)), (2, occ.addRectangle(0, 4, 0, 20, 8))]
    if joined:
        occ.fragment(parts, [])
    occ.synchronize()
    group(2, 1, "cpu", (0, 0, 0), (20, 4, 0))
    if tag_sink:
        group(2, 2, "heat sink", (0, 4, 0), (20, 12, 0))
        group(1, 12, "top", (0, 12, 0), (20, 12, 0))
        group(1, 13, "cooled side", (0, 5, 0), (20, 12, 0))  # the top again
    group(1, 11, "bottom", (0, 0, 0), (20, 0, 0))
    group(1, 14, "interface", (0, 4, 0), (20, 4, 0))
    group(1, 15, "left", (0, 0, 0), (0, 12 if tag_sink else 4, 0))
    gmsh.model.mesh.generate(2)


def block():
    """10 by 8 by 6 mm: `cpu` below y = 3, `heat sink` above."""
    occ.fragment([(3, occ.addBox(0, 0, 0, 10, 3, 6)), (3, occ.addBox(0, 3, 0, 10, 5, 6))], [])
    occ.synchronize()
    group(3, 1, "cpu", (0, 0, 0), (10, 3, 6))
    group(3, 2, "heat sink", (0, 3, 0), (10, 8, 6))
    group(2, 11, "bottom", (0, 0, 0), (10, 0, 6))
    group(2, 12, "top", (0, 8, 0), (10, 8, 6))
    group(2, 13, "cooled side", (0, 4, 0), (10, 8, 6))
    group(2, 14, "interface", (0, 3, 0), (10, 3, 6))
    group(2, 15, "left", (0, 0, 0), (0, 8, 6))
    gmsh.model.mesh.generate(3)


def bar():
    """10 mm: `cpu` up to x = 4, then a region that has only the tag 2."""
    points = [occ.addPoint(x, 0, 0) for x in (0, 4, 10)]
    occ.addLine(*points[:2])
    occ.addLine(*points[1:])
    occ.synchronize()
    group(1, 1, "cpu", (0, 0, 0), (4, 0, 0))
    group(1, 2, "", (4, 0, 0), (10, 0, 0))
    group(0, 11, "cpu", (0, 0, 0), (0, 0, 0))  # a boundary with the name of a region
    group(0, 12, "", (10, 0, 0), (10, 0, 0))
    group(0, 13, "", (4, 0, 0), (10, 0, 0))
    gmsh.model.mesh.generate(1)


def hybrid():
    """Three unit cubes along x, of all four solids: `hexahedra`, then `others`."""
    base = [(2, occ.addRectangle(x, 0, 0, 1, 1)) for x in (0, 1)]
    base, _ = occ.fragment(base, [])
    occ.extrude(base, 0, 0, 1, numElements=[2], recombine=True)
    occ.addBox(2, 0, 0, 1, 1, 1)
    occ.removeAllDuplicates()
    occ.synchronize()
    for _, curve in gmsh.model.getEntities(1):
        gmsh.model.mesh.setTransfiniteCurve(curve, 3)
    gmsh.model.mesh.setTransfiniteSurface(1)
    gmsh.model.mesh.setRecombine(2, 1)
    group(3, 1, "hexahedra", (0, 0, 0), (1, 1, 1))
    group(3, 2, "others", (1, 0, 0), (3, 1, 1))
    group(2, 11, "bottom", (0, 0, 0), (3, 1, 0))
    group(2, 12, "front", (0, 0, 0), (3, 0, 1))
    gmsh.model.mesh.generate(3)


def export(name, **options):
    for option, value in options.items():
        gmsh.option.setNumber(f"Mesh.{option}", value)
    with chdir(FOLDER):  # an .inp file records the path that it was written to
        gmsh.write(name)


def other_formats():
    with model(1):
        hybrid()
        save("hybrid.msh")
        for suffix in ("inp", "med", "vtk"):
            export(f"hybrid.{suffix}")
        for field_format, name in enumerate(["free", "small", "large"]):
            export(f"hybrid_{name}.bdf", BdfFieldFormat=field_format, SaveElementTagType=2)
        gmsh.option.setNumber("Mesh.SecondOrderIncomplete", 1)
        gmsh.model.mesh.setOrder(2)
        save("hybrid_order2.msh", 2.2, binary=True)
        export("hybrid_order2.bdf", BdfFieldFormat=0)
    with model(6):
        plate()
        save("bad_save_all_22.msh", 2.2, SaveAll=1)
    with model(6):
        occ.addRectangle(0, 0, 0, 20, 12)
        occ.synchronize()
        shift = [1, 0, 0, 20, 0, 1, 0, 0, 0, 0, 1, 0, 0, 0, 0, 1]
        gmsh.model.mesh.setPeriodic(1, [2], [4], shift)
        gmsh.model.mesh.generate(2)
        save("periodic_without_groups.msh")


def main():
    other_formats()
    with model(0.9):
        plate()
        save("plate.msh")
    with model(1.25):
        block()
        save("block.msh")
    with model(1):
        bar()
        save("bar.msh")
    with model(6):
        plate()
        save("coarse_41_text.msh")
        save("coarse_41_binary.msh", binary=True)
        save("coarse_22_text.msh", 2.2)
        save("coarse_22_binary.msh", 2.2, binary=True)
        save("coarse_41_everything.msh", SaveAll=1, SaveParametric=1)
    with model(6):
        plate(tag_sink=False)
        save("sink_left_out.msh")
        save("bad_untagged.msh", SaveAll=1)
    with model(6):
        plate()
        group(2, 3, "all", (0, 0, 0), (20, 12, 0))
        save("bad_tagged_twice_41.msh")
        save("bad_tagged_twice_22.msh", 2.2)
    with model(6):
        plate(joined=False)
        save("bad_not_joined.msh")
    with model(10):
        plate()
        gmsh.model.mesh.setOrder(2)
        save("second_order.msh")
    with model(6):
        gmsh.option.setNumber("Mesh.RecombineAll", 1)
        plate()
        save("quadrilaterals.msh")


if __name__ == "__main__":
    main()
