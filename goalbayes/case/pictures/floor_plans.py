"""The blocks of a 3-D part, seen from above: heaters and means that are rectangles in x and z."""

from collections import defaultdict
from collections.abc import Iterator, Mapping

import numpy as np

from goalbayes.arrays import Array
from goalbayes.case.case import Case
from goalbayes.case.inputs import ranges_of
from goalbayes.heat.fem.clipping import Within
from goalbayes.heat.mesh import StackGrid
from goalbayes.report.content import BlockMap
from goalbayes.report.text.wording import symbol

_FEWEST_BLOCKS = 2  # of a layer that is drawn
_MOST_LAYERS = 8


def block_maps(case: Case, values: Mapping[str, Array]) -> list[BlockMap]:
    """For each layer with blocks, a map of their power and one of their temperature.

    Args:
        case: The case.
        values: Of its goals and perhaps its uncertain powers by name, with entries running fastest.
    """
    groups = defaultdict(list)
    for part, label, name, within, value in _blocks(case, values):
        if within and "x" in within and "z" in within:
            groups[_layer_of(case, part), label].append((name, [within["x"], within["z"]], value))
    maps = []
    for (layer, label), blocks in groups.items():
        if len(blocks) >= _FEWEST_BLOCKS:
            names, boxes, found = zip(*blocks, strict=True)
            maps.append(BlockMap(layer, label, names, np.array(boxes), np.array(found)))
    layers = list(dict.fromkeys(each.layer for each in maps))[:_MOST_LAYERS]
    return [each for layer in layers for each in maps if each.layer == layer]


def _blocks(
    case: Case, values: Mapping[str, Array]
) -> Iterator[tuple[str, str, str, Within | None, float]]:
    """Each one's region or boundary, what is shown of it, its name, its box and its value."""
    config = case.config
    power = "Power (W)" if config.steady else "Mean power (W)"
    for heater in case.inputs.heaters:
        watts = values.get(config.name_of((*heater.key, "power")), heater.power(case.inputs.times))
        if heater.parts:
            yield heater.parts[0], power, heater.name, heater.within, float(np.mean(watts))
    unit = symbol(config.temperature_unit)
    temperature = f"Temperature ({unit})" if config.steady else f"Highest temperature ({unit})"
    for goal, (_, section) in config.named_goals().items():
        if section.blocks:
            highest = np.atleast_2d(values[goal]).max(axis=0)
            for (name, block), value in zip(section.blocks.items(), highest, strict=True):
                yield block.region[0], temperature, name, ranges_of(block.within), float(value)


def _layer_of(case: Case, part: str) -> str:
    """That of an inlay or a layer's face. On a mesh file, the name itself."""
    grid = case.domain.blueprint
    if not isinstance(grid, StackGrid):
        return part
    region = part if part in grid.names else part.rpartition(".")[0]
    return next(layer for layer in grid.layers if region in grid.regions_in(layer))
