"""The input files of the chip simulator HotSpot: settings, materials, floor plans, stacks, traces.

All are text with fields between blanks and comments after `#`. Errors name the file and the line.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from goalbayes.arrays import Array
from goalbayes.errors import InputError
from goalbayes.text import listed

_SAME_EDGE = 1.5e-6  # m: floor plans are rounded to micrometres, so edges miss each other by one
_SLIGHT_OVERLAP = 0.05  # of the smaller block

# What HotSpot takes for a setting that is left out.
_DEFAULTS = {
    "t_chip": 0.15e-3,
    "k_chip": 100.0,
    "p_chip": 1.75e6,
    "t_interface": 20e-6,
    "k_interface": 4.0,
    "p_interface": 4e6,
    "s_spreader": 0.03,
    "t_spreader": 1e-3,
    "k_spreader": 400.0,
    "p_spreader": 3.55e6,
    "s_sink": 0.06,
    "t_sink": 6.9e-3,
    "k_sink": 400.0,
    "p_sink": 3.55e6,
    "r_convec": 0.1,
    "c_convec": 140.4,
    "ambient": 318.15,
    "init_temp": 333.15,
    "sampling_intvl": 3.333e-6,
}


@dataclass(frozen=True)
class Solid:
    """A `conductivity` in W/m/K, and the heat `capacity` of a unit volume in J/m³/K."""

    conductivity: float
    capacity: float


@dataclass(frozen=True)
class FloorPlan:
    """The blocks of a layer, moved so that the least x and y are 0.

    Attributes:
        names: Of the blocks.
        boxes: Their ranges of x and y in metres, shape (blocks, 2, 2).
        solids: Of the blocks that state their own, by name.
    """

    names: tuple[str, ...]
    boxes: Array
    solids: Mapping[str, Solid]

    @property
    def size(self) -> Array:
        """The extent along x and y."""
        return self.boxes[:, :, 1].max(axis=0)


@dataclass(frozen=True)
class ChipLayer:
    """One layer of a stack: whether heat flows along it, and whether its blocks have power."""

    plan: FloorPlan
    solid: Solid
    thickness: float
    is_lateral: bool = True
    has_power: bool = True


@dataclass(frozen=True)
class TextLine:
    """The `fields` of a line, and `where` it is."""

    where: str
    fields: list[str]

    def fault(self, message: str) -> InputError:
        """An error at this line."""
        return InputError(f"{self.where}: {message}")

    def number(self, index: int, what: str, least: float = math.ulp(0.0)) -> float:
        """A field that must be a finite number; by default a positive one."""
        try:
            value = float(self.fields[index])
        except (ValueError, IndexError):
            value = math.nan
        if not (math.isfinite(value) and value >= least):
            kind = "a positive number" if least > 0 else "a number" + ", from 0 up" * (least == 0)
            raise self.fault(f"{what} must be {kind}, not {' '.join(self.fields[index:][:1])!r}.")
        return value

    def switch(self, what: str) -> bool:
        """A line that must be Y or N."""
        if self.fields[0].upper() not in ("Y", "N"):
            raise self.fault(f"{what} must be Y or N, not {self.fields[0]!r}.")
        return self.fields[0].upper() == "Y"


class HotSpotSettings:
    """A file of lines `-key value`, with the materials that it and a stack may name.

    Args:
        path: The file.
        materials: The file of materials; by default the one that the settings name, if any.

    Raises:
        InputError: If a file cannot be read.
    """

    def __init__(self, path: Path, materials: Path | None) -> None:
        self.lines: dict[str, TextLine] = {}
        for line in _lines(path):
            if not line.fields[0].startswith("-") or len(line.fields) < 2:
                raise line.fault("a setting must read `-key value`.")
            self.lines.setdefault(line.fields[0][1:], line)
        if materials is None and (name := self.text("materials_file")):
            materials = path.parent / name
        self._solids = _read_materials(materials) if materials else {}

    def text(self, key: str) -> str | None:
        """A setting, or None if it is left out, `(null)` or 0."""
        value = self.lines[key].fields[1] if key in self.lines else None
        return None if value in ("(null)", "0") else value

    def number(self, key: str) -> float:
        """A setting, or HotSpot's default for it."""
        if key not in self.lines:
            return _DEFAULTS[key]
        line = self.lines[key]
        return line.number(1, key, 0.0) if key == "c_convec" else line.number(1, key)

    def solid_of(self, part: str) -> Solid:
        """That of the chip, the interface, the spreader or the sink."""
        if self.text(f"material_{part}"):
            return self.named_solid(self.lines[f"material_{part}"])
        return Solid(self.number(f"k_{part}"), self.number(f"p_{part}"))

    def named_solid(self, line: TextLine) -> Solid:
        """The material whose name ends `line`."""
        if (name := line.fields[-1]) not in self._solids:
            known = (
                f"The solids are {listed(self._solids)}." if self._solids else "Give --materials."
            )
            raise line.fault(f"there is no solid material {name!r}. {known}")
        return self._solids[name]


def read_floor_plan(path: Path) -> FloorPlan:
    """Lines of `name width height left bottom`, and perhaps a heat capacity and a resistivity.

    Raises:
        InputError: For a bad line, a name that is used twice, or blocks that overlap.
    """
    lines: dict[str, TextLine] = {}
    boxes, solids = [], {}
    for line in _lines(path):
        name = line.fields[0]
        if len(line.fields) in (2, 3) and name in lines and line.fields[1] in lines:
            continue  # a wire between two blocks, for HotSpot's floor planner
        if len(line.fields) not in (5, 7):
            raise line.fault("a block needs a name, a width, a height, a left and a bottom edge.")
        if lines.setdefault(name, line) is not line:
            raise line.fault(f"there is a block {name!r} already.")
        sizes = line.number(1, "the width"), line.number(2, "the height")
        corner = (line.number(index, "an edge", -math.inf) for index in (3, 4))
        boxes.append([(start, start + size) for start, size in zip(corner, sizes, strict=True)])
        if len(line.fields) == 7:
            capacity = line.number(5, "the heat capacity")
            solids[name] = Solid(1 / line.number(6, "the resistivity"), capacity)
    if not boxes:
        raise InputError(f"{path} has no blocks.")
    edges = np.stack([_snapped(along) for along in np.swapaxes(boxes, 0, 1)], axis=1)
    names, areas = tuple(lines), np.ptp(edges, axis=2).prod(axis=1)
    for index, name in enumerate(names):
        low, high = (
            np.maximum(edges[:index], edges[index])[..., 0],
            np.minimum(edges[:index], edges[index])[..., 1],
        )
        shared = np.maximum(high - low, 0).prod(axis=1)
        if not areas[index]:
            raise lines[name].fault(
                f"{name!r} is under {_SAME_EDGE:g} m wide. Give its size in metres."
            )
        for other in np.flatnonzero(
            shared > _SLIGHT_OVERLAP * np.minimum(areas[:index], areas[index])
        ):
            raise lines[name].fault(f"the blocks {names[other]!r} and {name!r} overlap.")
    return FloorPlan(names, edges, solids)


def read_stack(path: Path, settings: HotSpotSettings) -> list[ChipLayer]:
    """A layer configuration file, from the layer that is farthest from the sink.

    Raises:
        InputError: For a bad line or floor plan, or a layer of microchannels.
    """
    layers: list[ChipLayer] = []
    lines = _lines(path)
    for first in lines:
        if first.fields != [str(len(layers))]:
            raise first.fault(f"the layer's number, {len(layers)}, belongs here.")
        try:
            is_lateral, has_power = next(lines).switch("lateral flow"), next(lines).switch("power")
            if (line := next(lines)).fields[0][0].isalpha():
                solid = settings.named_solid(line)
            else:
                capacity = line.number(0, "the heat capacity")
                solid = Solid(1 / next(lines).number(0, "the resistivity"), capacity)
            thickness, line = next(lines).number(0, "the thickness"), next(lines)
        except StopIteration:
            raise first.fault("the file ends within this layer.") from None
        if line.fields[0].lower().endswith(".csv"):
            raise line.fault("this is a layer of microchannels, which cannot be modelled.")
        places = path.parent / line.fields[0], Path(line.fields[0])  # HotSpot tries only the second
        plan = read_floor_plan(next(filter(Path.exists, places), places[0]))
        if layers and not np.allclose(plan.size, layers[0].plan.size, rtol=1e-3, atol=0):
            raise line.fault("this floor plan differs in size from that of layer 0.")
        layers.append(ChipLayer(plan, solid, thickness, is_lateral, has_power))
    if not layers:
        raise InputError(f"{path} has no layers.")
    return layers


def read_trace(path: Path) -> tuple[TextLine, Array]:
    """The header of a power trace, and its watts with shape (rows, columns).

    Raises:
        InputError: For a row that is not one number for each name.
    """
    if len(lines := list(_lines(path))) < 2:
        raise InputError(f"{path} needs a line of names, and then rows of powers.")
    header = lines.pop(0)
    for line in lines:
        if len(line.fields) != len(header.fields):
            raise line.fault(f"there are {len(line.fields)} powers for {len(header.fields)} names.")
    columns = range(len(header.fields))
    return header, np.array(
        [[line.number(at, "a power", -math.inf) for at in columns] for line in lines]
    )


def _lines(path: Path) -> Iterator[TextLine]:
    try:
        text = path.read_text(encoding="utf-8-sig", errors="replace")
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from error
    for number, line in enumerate(text.splitlines(), start=1):
        if fields := line.partition("#")[0].split():
            yield TextLine(f"{path}, line {number}", fields)


def _read_materials(path: Path) -> dict[str, Solid]:
    """Each has lines for its name, kind, conductivity and capacity; and a fluid one more."""
    solids, lines = {}, _lines(path)
    for name in lines:
        try:
            kind, conductivity, capacity = next(lines), next(lines), next(lines)
            if kind.fields == ["fluid"]:
                next(lines)
                continue
        except StopIteration:
            raise name.fault("the file ends within this material.") from None
        if kind.fields != ["solid"]:
            raise kind.fault(f"a material must be solid or fluid, not {kind.fields[0]!r}.")
        values = conductivity.number(0, "the conductivity"), capacity.number(0, "the heat capacity")
        solids[name.fields[0]] = Solid(*values)
    return solids


def _snapped(edges: Array) -> Array:
    """From the least on, with those that nearly agree made one."""
    known = np.unique(edges)
    kept = known[np.diff(known, prepend=-np.inf) > _SAME_EDGE]
    return np.round(kept[np.searchsorted(kept, edges, side="right") - 1] - kept[0], 12)
