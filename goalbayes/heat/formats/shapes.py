"""The shapes of elements. Every format lists an element's corners first, and in this order.

A quadrilateral's corners go round it. A pyramid has its base and then its apex. A prism or a
hexahedron has its base, and then the corners above those of the base.
"""

from dataclasses import dataclass

type Face = tuple[int, ...]  # some of an element's corners, going round


@dataclass(frozen=True, eq=False)
class Shape:
    """A kind of element. `faces` have one dimension less, and are in the order of Abaqus."""

    plural: str
    dimension: int
    corners: int
    faces: tuple[Face, ...]

    @property
    def is_simplex(self) -> bool:
        """Whether it is a point, a line, a triangle or a tetrahedron."""
        return self.corners == self.dimension + 1


POINT = Shape("points", 0, 1, ())
LINE = Shape("lines", 1, 2, ((0,), (1,)))
TRIANGLE = Shape("triangles", 2, 3, ((0, 1), (1, 2), (2, 0)))
QUADRILATERAL = Shape("quadrilaterals", 2, 4, ((0, 1), (1, 2), (2, 3), (3, 0)))
TETRAHEDRON = Shape("tetrahedra", 3, 4, ((0, 1, 2), (0, 3, 1), (1, 3, 2), (2, 3, 0)))
PYRAMID = Shape("pyramids", 3, 5, ((0, 1, 2, 3), (0, 4, 1), (1, 4, 2), (2, 4, 3), (3, 4, 0)))
PRISM = Shape("prisms", 3, 6, ((0, 1, 2), (3, 5, 4), (0, 1, 4, 3), (1, 2, 5, 4), (2, 0, 3, 5)))
HEXAHEDRON = Shape(
    "hexahedra",
    3,
    8,
    ((0, 1, 2, 3), (4, 7, 6, 5), (0, 4, 5, 1), (1, 5, 6, 2), (2, 6, 7, 3), (3, 7, 4, 0)),
)

SIMPLICES = (POINT, LINE, TRIANGLE, TETRAHEDRON)  # by dimension
SHAPES = (POINT, LINE, TRIANGLE, QUADRILATERAL, TETRAHEDRON, PYRAMID, PRISM, HEXAHEDRON)
FACE_SHAPES = {1: POINT, 2: LINE, 3: TRIANGLE, 4: QUADRILATERAL}  # by the number of corners
