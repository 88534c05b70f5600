"""The part of the schema that describes the mesh."""

from collections.abc import Mapping
from typing import Annotated

from pydantic import BeforeValidator, Discriminator, Field

from goalbayes.config.limits import MAX_CELLS, MAX_REFINE
from goalbayes.config.section import Section
from goalbayes.config.uncertain import Property
from goalbayes.config.values import (
    TAG_MARK,
    Count,
    File,
    Name,
    NonNegative,
    Positive,
    member,
    shown,
)
from goalbayes.errors import InputError

_NOT_FOR_SPHERES = {"area", "perimeter", "thickness", "axisymmetric"}


def _true_or_false(value: object) -> bool:
    if isinstance(value, bool):
        return value
    if isinstance(value, str) and value.lower() in ("true", "false"):
        return value.lower() == "true"
    raise InputError(f"must be true or false, not {shown(value)}.")


Switch = Annotated[bool, BeforeValidator(_true_or_false)]


class Layer(Section):
    """One layer of a layered mesh."""

    name: Name = Field(description="Names the region, and its boundaries NAME.left and so on.")
    height: Property = Field(description="Thickness, in m. It is meshed at its mean.")
    cells: Count = Field(description="Cells through the thickness.")
    grading: Positive = Field(default=1.0, description="The last cell's size over the first's.")

    def check(self) -> None:
        if self.grading != 1 and self.cells == 1:
            raise InputError("needs a layer of at least 2 cells.", ("grading",))


class MeshSection(Section):
    """The keys of every kind of mesh: they say which solid a 1-D or 2-D mesh stands for."""

    area: Positive | None = Field(
        default=None, description="Cross-section of a 1-D part, in m². Without it, 1 m²."
    )
    perimeter: Positive | None = Field(
        default=None, description="Of a 1-D part, in m. It adds the boundaries REGION.side."
    )
    thickness: Positive | None = Field(
        default=None,
        description="Of a 2-D part, or of an axisymmetric 1-D one along its axis, in m. Without "
        "it, 1 m. It adds the boundaries REGION.faces.",
    )
    axisymmetric: Switch = Field(default=False, description="Whether x is the radius.")
    spherical: Switch = Field(
        default=False,
        description="Whether a 1-D mesh is a sphere or a shell, with x as its radius.",
        exclude_if=lambda spherical: not spherical,
    )

    def check_dimension(self, dimension: int) -> None:
        """Refuse the keys that mean nothing for a mesh of this dimension.

        Raises:
            InputError: With a key that is relative to this section.
        """
        if self.axisymmetric and dimension == 3:
            raise InputError("is for 1-D and 2-D meshes, but this one is 3-D.", ("axisymmetric",))
        if self.spherical:
            if dimension > 1:
                raise InputError(
                    f"is for 1-D meshes, but this one is {dimension}-D.", ("spherical",)
                )
            for key in self.model_dump(include=_NOT_FOR_SPHERES, exclude_defaults=True):
                raise InputError("is not for a spherical mesh. Remove one of the two.", (key,))
        kind = f"{'an axisymmetric' if self.axisymmetric else 'a'} {dimension}-D mesh"
        is_rod = dimension == 1 and not self.axisymmetric
        is_plate = dimension == (1 if self.axisymmetric else 2)
        for key in self.given("area", "perimeter"):
            if not is_rod:
                advice = "Give thickness instead." if is_plate else "Remove it."
                raise InputError(f"is for a 1-D rod or wall, not for {kind}. {advice}", (key,))
        if self.thickness is not None and not is_plate:
            advice = "Give area and perimeter instead." if is_rod else "Remove it."
            raise InputError(
                f"is for a 2-D plate or an axisymmetric 1-D disc, not for {kind}. {advice}",
                ("thickness",),
            )


class LayeredMesh(MeshSection):
    """A stack of layers: 1-D, 2-D with a width, 3-D with a depth too."""

    layers: tuple[Layer, ...] = Field(min_length=1, description="The layers, from the bottom up.")
    width: Positive | None = Field(default=None, description="Extent along x, in m.")
    cells: Count | None = Field(default=None, description="Cells across the width.")
    depth: Positive | None = Field(default=None, description="Extent along z, in m.")
    depth_cells: Count | None = Field(default=None, description="Cells through the depth.")
    refine: Count = Field(default=1, le=MAX_REFINE, description="Cuts each cell into equal parts.")
    inner_radius: NonNegative = Field(
        default=0.0, description="The radius at which a cylinder or a shell starts, in m."
    )

    @property
    def dimension(self) -> int:
        return 1 + len(self.given("width", "depth"))

    def check(self) -> None:
        self.require_together("width", "cells")
        self.require_together("depth", "depth_cells")
        if self.depth is not None and self.width is None:
            raise InputError("a 3-D mesh needs width and cells as well.", ("depth",))
        self.check_dimension(self.dimension)
        if self.inner_radius and not (self.axisymmetric or self.spherical):
            raise InputError(
                "needs axisymmetric: true or spherical: true as well.", ("inner_radius",)
            )
        seen = set()
        for index, layer in enumerate(self.layers):
            if layer.name in seen:
                raise InputError(f"two layers are named {layer.name!r}.", ("layers", index, "name"))
            seen.add(layer.name)
        cells = sum(layer.cells for layer in self.layers) * self.refine**self.dimension
        cells *= (self.cells or 1) * (self.depth_cells or 1)
        if cells > MAX_CELLS:
            raise InputError(
                f"the mesh would have {cells:.3g} cells, and the limit is {MAX_CELLS:.0e}.",
                ("refine",) if self.refine > 1 else (),
            )


class FileMesh(MeshSection):
    """A mesh from a file. Its physical names, or tag numbers, are the regions and boundaries."""

    file: File = Field(description="A Gmsh .msh or XDMF file, or another that meshio reads.")
    facets: File | None = Field(default=None, description="A second XDMF file, with boundary tags.")
    name: Name | None = Field(
        default=None,
        description="Which mesh to take of a MED file that holds several.",
        exclude_if=lambda name: name is None,
    )
    scale: Positive = Field(default=1.0, description="Metres per unit of the file.")
    refine: Count = Field(default=1, le=MAX_REFINE, description="How much finer to make the mesh.")


def _one_kind_of_mesh(value: object) -> object:
    if isinstance(value, Mapping) and "file" in value and "layers" in value:
        raise InputError("file and layers exclude each other. Keep one.", ("file",))
    return value


def _kind_of_mesh(value: object) -> str:
    keys = dict(value) if isinstance(value, Mapping | Section) else {}
    file_keys = "scale" in keys or "facets" in keys
    from_file = "file" in keys or (file_keys and "layers" not in keys)
    return TAG_MARK + ("file" if from_file else "layered")


Mesh = Annotated[
    Annotated[LayeredMesh, member("layered")] | Annotated[FileMesh, member("file")],
    Discriminator(_kind_of_mesh),
    BeforeValidator(_one_kind_of_mesh),
]
