"""The parts of the schema that describe the solid: mesh, materials, boundaries and time steps."""

from collections.abc import Mapping
from typing import Annotated, Literal

from pydantic import BeforeValidator, Discriminator, Field

from goalbayes.config.limits import MAX_CELLS, MAX_REFINE, MAX_STEPS
from goalbayes.config.section import Section
from goalbayes.config.tables import TimeValue
from goalbayes.config.values import (
    TAG_MARK,
    Count,
    File,
    Name,
    NonNegative,
    Number,
    Positive,
    SomeNames,
    exactly,
    member,
)
from goalbayes.errors import InputError, Key

AXES = ("x", "y", "z")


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


class Material(Section):
    """The thermal properties of one region."""

    exclusive = (("diffusivity", "density"), ("diffusivity", "specific_heat"))

    conductivity: Positive = Field(description="In W/m/K.")
    diffusivity: Positive | None = Field(default=None, description="In m²/s.")
    density: Positive | None = Field(default=None, description="In kg/m³; goes with specific_heat.")
    specific_heat: Positive | None = Field(
        default=None, description="In J/kg/K; goes with density."
    )
    source: TimeValue | None = Field(
        default=None, description="Heat released in the region, in W/m³."
    )

    def check(self) -> None:
        if not self.given("diffusivity", "density", "specific_heat"):
            raise InputError("needs diffusivity, or density with specific_heat.")
        self.require_together("density", "specific_heat")


Range = Annotated[tuple[Number, Number], exactly(2, "[low, high]")]


class Box(Section):
    """A box with sides along the axes. An axis that is left out is unbounded."""

    x: Range | None = Field(default=None, description="[low, high], in m.")
    y: Range | None = Field(default=None, description="[low, high], in m.")
    z: Range | None = Field(default=None, description="[low, high], in m.")

    def check(self) -> None:
        for axis in self.given(*AXES):
            low, high = getattr(self, axis)
            if low > high:
                raise InputError(f"must be [low, high], but {low:g} is above {high:g}.", (axis,))


class Convection(Section):
    """Heat exchange with a surrounding fluid."""

    coefficient: NonNegative = Field(description="In W/m²/K.")
    ambient: TimeValue = Field(description="The fluid's temperature.")


class Boundary(Section):
    """One condition on a part of the boundary."""

    one_of = ("flux", "convection", "temperature")

    where: SomeNames = Field(description="A boundary's name, or a list of them.")
    within: Box | None = Field(default=None, description="Keeps only the part inside this box.")
    flux: TimeValue | None = Field(default=None, description="Heat flux into the solid, in W/m².")
    convection: Convection | None = Field(default=None, description="Exchange with a fluid.")
    temperature: TimeValue | None = Field(default=None, description="The temperature for t > 0.")


class Time(Section):
    """The time steps, and the times of the readings."""

    step: Positive = Field(description="The time step, in s.")
    end: Positive | None = Field(
        default=None, description="In s. Default: the data file's last reading."
    )
    scheme: Literal["backward-euler", "sdirk2"] = Field(
        default="sdirk2", description="First order, or second order; both are L-stable."
    )
    observe_every: Positive = Field(
        default_factory=lambda earlier: earlier.get("step", 0.0),
        description="Seconds between readings, unless a data file gives the times. Default: step.",
    )

    def check(self) -> None:
        if self.end is not None:
            require_few(self.end, self.step, "steps", ("step",))
            require_few(self.end, self.observe_every, "readings", ("observe_every",))


def require_few(span: float, interval: float, what: str, key: Key) -> None:
    if span / interval > MAX_STEPS:
        raise InputError(
            f"{span:g} s at intervals of {interval:g} s make {span / interval:.3g} {what}, "
            f"and the limit is {MAX_STEPS:,}.",
            key,
        )
