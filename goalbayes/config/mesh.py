"""The part of the schema that describes the mesh."""

from collections.abc import Mapping
from typing import Annotated

from pydantic import BeforeValidator, Discriminator, Field

from goalbayes.config.limits import MAX_CELLS, MAX_REFINE
from goalbayes.config.section import Section
from goalbayes.config.values import (
    TAG_MARK,
    Count,
    File,
    Name,
    Positive,
    member,
)
from goalbayes.errors import InputError


class Layer(Section):
    """One layer of a layered mesh."""

    name: Name = Field(description="Names the region, and its boundaries NAME.left and so on.")
    height: Positive = Field(description="Thickness, in m.")
    cells: Count = Field(description="Cells through the thickness.")


class LayeredMesh(Section):
    """A stack of layers: 1-D, 2-D with a width, 3-D with a depth too."""

    layers: tuple[Layer, ...] = Field(min_length=1, description="The layers, from the bottom up.")
    width: Positive | None = Field(default=None, description="Extent along x, in m.")
    cells: Count | None = Field(default=None, description="Cells across the width.")
    depth: Positive | None = Field(default=None, description="Extent along z, in m.")
    depth_cells: Count | None = Field(default=None, description="Cells through the depth.")
    refine: Count = Field(default=1, le=MAX_REFINE, description="Multiplies all cell counts.")

    @property
    def dimension(self) -> int:
        return 1 + len(self.given("width", "depth"))

    def check(self) -> None:
        self.require_together("width", "cells")
        self.require_together("depth", "depth_cells")
        if self.depth is not None and self.width is None:
            raise InputError("a 3-D mesh needs width and cells as well.", ("depth",))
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


class FileMesh(Section):
    """A mesh from a file. Its physical names, or tag numbers, are the regions and boundaries."""

    file: File = Field(description="A Gmsh .msh or an XDMF file.")
    scale: Positive = Field(default=1.0, description="Metres per unit of the file.")
    refine: Count = Field(default=1, le=MAX_REFINE, description="How much finer to make the mesh.")


def _one_kind_of_mesh(value: object) -> object:
    if isinstance(value, Mapping) and "file" in value and "layers" in value:
        raise InputError("file and layers exclude each other. Keep one.", ("file",))
    return value


def _kind_of_mesh(value: object) -> str:
    keys = dict(value) if isinstance(value, Mapping | Section) else {}
    from_file = "file" in keys or ("scale" in keys and "layers" not in keys)
    return TAG_MARK + ("file" if from_file else "layered")


Mesh = Annotated[
    Annotated[LayeredMesh, member("layered")] | Annotated[FileMesh, member("file")],
    Discriminator(_kind_of_mesh),
    BeforeValidator(_one_kind_of_mesh),
]
