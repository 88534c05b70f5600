"""The part of the schema that describes the mesh."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import BeforeValidator, Discriminator, Field

from goalbayes.config.limits import MAX_CELLS, MAX_REFINE
from goalbayes.config.physics import Box
from goalbayes.config.section import Section
from goalbayes.config.tables import Switch
from goalbayes.config.uncertain import Property
from goalbayes.config.values import (
    TAG_MARK,
    Coordinates,
    Count,
    CountOrAuto,
    File,
    Name,
    NonNegative,
    Positive,
    member,
)
from goalbayes.errors import InputError

_ROUNDING = 1e-9  # of a layer's width or depth
_ACROSS = (("x", "width"), ("z", "depth"))
_NOT_FOR_SPHERES = {"area", "perimeter", "thickness", "axisymmetric"}


def _optional(description: str) -> Any:
    """A key that is left out of dumps while unset, so that old configs keep their fingerprints."""
    return Field(default=None, description=description, exclude_if=lambda value: value is None)


class Layer(Section):
    """One layer of a layered mesh."""

    name: Name = Field(description="Names the region, and its boundaries NAME.left and so on.")
    height: Property = Field(description="Thickness, in m. It is meshed at its mean.")
    cells: Count | None = Field(
        default=None, description="Cells through the thickness. Required unless refine is auto."
    )
    grading: Positive = Field(default=1.0, description="The last cell's size over the first's.")
    width: Positive | None = _optional("Of this layer alone, in m. Default: the mesh's.")
    depth: Positive | None = _optional("Of this layer alone, in m. Default: the mesh's.")
    offset: Coordinates | None = _optional(
        "[x] or [x, z] of its left front corner, from the mesh's, in m. Default: it is centred."
    )
    inlays: dict[Name, Annotated[tuple[Box, ...], Field(min_length=1)]] | None = _optional(
        "Further regions, each with the boxes in x and z that it takes out of this layer."
    )

    def check(self) -> None:
        if self.grading != 1 and (self.cells or 1) == 1:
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

    refine: CountOrAuto = Field(
        default=1,
        description="Cuts each edge into so many parts. auto refines where the readings and the "
        "goals need it.",
    )
    max_nodes: Count | None = _optional(
        "The budget of refine: auto. Default: 40,000, or down to 10,000 in a transient with many "
        "inputs and sensors."
    )

    @property
    def parts(self) -> int:
        """Into how many parts every edge is cut."""
        return 1 if self.refine == "auto" else self.refine

    def check(self) -> None:
        if self.parts > MAX_REFINE:
            raise InputError(f"must be at most {MAX_REFINE}, not {self.parts}.", ("refine",))
        if self.max_nodes is not None and self.refine != "auto":
            raise InputError("needs refine: auto as well.", ("max_nodes",))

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
    inner_radius: NonNegative = Field(
        default=0.0, description="The radius at which a cylinder or a shell starts, in m."
    )

    @property
    def dimension(self) -> int:
        return 1 + len(self.given("width", "depth"))

    @property
    def region_names(self) -> list[str]:
        """Those of the layers, and then those of their inlays."""
        inlays = [name for layer in self.layers for name in layer.inlays or ()]
        return [layer.name for layer in self.layers] + inlays

    def footprint(self, layer: Layer) -> dict[str, tuple[float, float]]:
        """The layer's ranges of x and z, as far as the mesh has these axes."""
        ranges = {}
        for index, (axis, key) in enumerate(_ACROSS[: self.dimension - 1]):
            whole = getattr(self, key)
            size = getattr(layer, key) or whole
            centred = 0.0 if self.axisymmetric else (whole - size) / 2  # a disc on its axis
            start = self.inner_radius + (layer.offset[index] if layer.offset else centred)
            ranges[axis] = start, start + size
        return ranges

    def check(self) -> None:
        super().check()
        for size, count in ("width", "cells"), ("depth", "depth_cells"):
            if self.refine != "auto" or self.given(count):
                self.require_together(size, count)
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
            try:
                self._check_layer(layer, self.layers[max(index - 1, 0)])
            except InputError as error:
                raise InputError(str(error), ("layers", index, *error.key)) from None
        cells = sum(layer.cells or 1 for layer in self.layers) * self.parts**self.dimension
        cells *= (self.cells or 1) * (self.depth_cells or 1)
        if cells > MAX_CELLS:
            raise InputError(
                f"the mesh would have {cells:.3g} cells, and the limit is {MAX_CELLS:.0e}.",
                ("refine",) if self.parts > 1 else (),
            )

    def _check_layer(self, layer: Layer, below: Layer) -> None:
        if layer.cells is None and self.refine != "auto":
            raise InputError("this key is required.", ("cells",))
        for key in layer.given("width", "depth"):
            if not self.given(key):
                raise InputError(f"needs mesh.{key} as well, for the other layers.", (key,))
        if layer.offset and len(layer.offset) != self.dimension - 1:
            form = ("left out", "[x]", "[x, z]")[self.dimension - 1]
            raise InputError(f"must be {form} in a {self.dimension}-D mesh.", ("offset",))
        own, under = self.footprint(layer), self.footprint(below)
        for axis, (low, high) in own.items():
            if min(high, under[axis][1]) - max(low, under[axis][0]) <= _ROUNDING * (high - low):
                raise InputError(
                    f"does not rest on {below.name!r}: they miss each other in {axis}."
                )
        for name, boxes in (layer.inlays or {}).items():
            if self.region_names.count(name) > 1:
                raise InputError(f"two regions are named {name!r}.", ("inlays", name))
            for index, box in enumerate(boxes):
                for axis, (start, end) in box.model_dump(exclude_none=True).items():
                    place = ("inlays", name, index, axis)
                    if axis not in own:
                        raise InputError(f"an inlay of this layer has no range of {axis}.", place)
                    low, high = own[axis]
                    slack = _ROUNDING * (high - low)
                    if not low - slack <= start < end - slack <= high:
                        raise InputError(
                            f"must be a part of the layer's {low:g} to {high:g} m.", place
                        )


class FileMesh(MeshSection):
    """A mesh from a file. Its physical names, or tag numbers, are the regions and boundaries."""

    file: File = Field(description="A Gmsh .msh or XDMF file, or another that meshio reads.")
    facets: File | None = Field(default=None, description="A second XDMF file, with boundary tags.")
    name: Name | None = _optional("Which mesh to take of a MED file that holds several.")
    scale: Positive = Field(default=1.0, description="Metres per unit of the file.")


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
