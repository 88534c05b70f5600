"""`goalbayes import-hotspot`: the solid that HotSpot's files describe, as a config.

A floor plan's x and y are the mesh's x and z. The layers rise along y, up to the sink. A block's
power enters at the face of its layer that is away from the sink: its transistors lie there, and so
does HotSpot's node, which has the layer's whole resistance before it.
"""

import csv
import io
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from goalbayes.arrays import Array
from goalbayes.config.writing import yaml_text
from goalbayes.errors import InputError
from goalbayes.io.atomic import write_new_files
from goalbayes.io.hotspot import (
    ChipLayer,
    HotSpotSettings,
    Solid,
    TextLine,
    read_floor_plan,
    read_stack,
    read_trace,
)
from goalbayes.text import listed

_NOT_MODELLED = {
    "model_secondary": "the secondary path through the board",
    "use_microfluidic_cooling": "microchannels",
    "use_microchannels": "microchannels",
    "leakage_used": "the leakage loop",
    "package_model_used": "the detailed package model",
    "block_omit_lateral": "a chip without lateral flow",
    "init_file": "initial temperatures from a file",
}
_NO_FLOW = 1e-6  # of a layer's conductivity, along a layer that has no lateral flow
_STEPS_PER_ROW = 3  # fewer leave the fast response to a jump in power ringing at the row's end
_TRACE = "power.csv"
_HEADING = """\
# Imported from HotSpot's files. The capacities are the solid's own, without HotSpot's factor of
# 0.333, and the sink's includes c_convec. Only density times specific heat is known, and matters.
"""


def import_hotspot(
    config: Path,
    trace: Path,
    out: Path,
    *,
    floor_plan: Path | None = None,
    stack: Path | None = None,
    materials: Path | None = None,
    steady: bool = False,
) -> Path:
    """Write `config.yaml` into `out`, with the powers beside it unless they are steady.

    Args:
        config: HotSpot's settings.
        trace: The power of each block.
        out: The folder.
        floor_plan: That of a single die.
        stack: A layer configuration file, in place of `floor_plan`.
        materials: The materials that the other files name.
        steady: Whether to ask for the steady state under the mean powers.

    Returns:
        The config's path.

    Raises:
        InputError: For a bad file, or a setting that cannot be modelled.
    """
    settings = HotSpotSettings(config, materials)
    for key, what in _NOT_MODELLED.items():
        if settings.text(key) and not (steady and key == "init_file"):
            raise settings.lines[key].fault(f"-{key} asks for {what}, which cannot be modelled.")
    if stack and not floor_plan:
        layers = {f"layer_{n}": layer for n, layer in enumerate(read_stack(stack, settings))}
    elif floor_plan and not stack:
        if settings.text("grid_layer_file"):
            raise settings.lines["grid_layer_file"].fault(
                "give this file as --lcf, in place of -f."
            )
        die = ChipLayer(
            read_floor_plan(floor_plan), settings.solid_of("chip"), settings.number("t_chip")
        )
        layers = {"die": die}
    else:
        raise InputError("Give either a floor plan with -f, or a stack with --lcf.")

    document, blocks = _solid(layers, settings, is_stack=stack is not None)
    header, watts = read_trace(trace)
    columns = _heated_blocks(layers, header, is_stack=stack is not None)
    interval, files = settings.number("sampling_intvl"), {}
    document["heaters"] = {}
    for (name, (layer, block)), powers in zip(columns.items(), watts.T, strict=True):
        series = {"file": _TRACE, "column": name, "time": 1, "hold": True}
        power = _rounded(powers.mean()) if steady or len(watts) == 1 else series
        place = {"where": f"{layer}.bottom", "within": blocks[block]["within"]}
        document["heaters"][name] = place | {"power": power}
    document["goals"] = {"blocks": {"mean_of": blocks} | ({} if steady else {"time": "all"})}
    document["time"] = "steady"
    if not steady:
        end = _rounded(len(watts) * interval)
        document["time"] = {
            "step": interval / _STEPS_PER_ROW,
            "end": end,
            "observe_every": interval,
        }
        document["prior"] = {"mean": settings.number("init_temp")}
        files[_TRACE] = _table(list(columns), watts, interval)
    write_new_files(out, files | {"config.yaml": _HEADING + yaml_text(document)})
    return out / "config.yaml"


def _solid(
    layers: dict[str, ChipLayer], settings: HotSpotSettings, *, is_stack: bool
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The sections mesh, materials and boundaries; and the place of each block, by its name."""
    entries, materials, blocks = [], {}, {}
    for name, layer in layers.items():
        materials[name] = _material(layer.solid, layer.is_lateral)
        inlays: dict[str, list[Any]] = {}
        regions = {layer.solid: name}
        for block, (x, z) in zip(layer.plan.names, layer.plan.boxes.tolist(), strict=True):
            solid = layer.plan.solids.get(block, layer.solid)
            region = regions.setdefault(solid, f"{name}.{block}")
            if region != name:
                inlays.setdefault(region, []).append({"x": x, "z": z})
                materials[region] = _material(solid, layer.is_lateral)
            place = {"region": region, "within": {"x": x, "z": z}}
            blocks[f"{name}_{block}" if is_stack else block] = place
        entries.append(
            {
                "name": name,
                "height": layer.thickness,
            }
            | ({"inlays": inlays} if inlays else {})
        )

    width, depth = map(
        max, zip(*(layer.plan.size.tolist() for layer in layers.values()), strict=True)
    )
    below = max(width, depth)
    for name in ("spreader", "sink") if is_stack else ("interface", "spreader", "sink"):
        solid, height = settings.solid_of(name), settings.number(f"t_{name}")
        entries.append({"name": name, "height": height})
        if name != "interface":
            if (side := settings.number(f"s_{name}")) < below:
                raise InputError(
                    f"The {name} is {side:g} m wide, but what it covers is {below:g} m. Check "
                    f"-s_{name}, and that the floor plan is in metres."
                )
            entries[-1]["width"] = entries[-1]["depth"] = below = side
        if name == "sink":
            solid = replace(
                solid, capacity=solid.capacity + settings.number("c_convec") / (side**2 * height)
            )
        materials[name] = _material(solid)
    coefficient = _rounded(1 / (settings.number("r_convec") * side**2))
    film = {"coefficient": coefficient, "ambient": settings.number("ambient")}
    mesh = {"width": width, "depth": depth, "refine": "auto", "layers": entries}
    return {
        "mesh": mesh,
        "materials": materials,
        "boundaries": [{"where": "sink.top", "convection": film}],
    }, blocks


def _material(solid: Solid, is_lateral: bool = True) -> dict[str, Any]:
    across = _rounded(solid.conductivity)
    conductivity = across if is_lateral else [_NO_FLOW * across, across, _NO_FLOW * across]
    return {"conductivity": conductivity, "density": 1.0, "specific_heat": _rounded(solid.capacity)}


def _heated_blocks(
    layers: dict[str, ChipLayer], header: TextLine, *, is_stack: bool
) -> dict[str, tuple[str, str]]:
    """For each column of the trace, the name of its heater, with those of its layer and block.

    If layers share a name, its columns go to them in their order, and the heaters take the
    blocks' full names.
    """
    waiting: dict[str, list[tuple[str, str]]] = {}
    for name, layer in layers.items():
        for block in layer.plan.names if layer.has_power else ():
            waiting.setdefault(block, []).append((name, f"{name}_{block}" if is_stack else block))
    found = {}
    for column in header.fields:
        if not waiting.get(column):
            raise header.fault(f"the column {column!r} is left over: no block with power takes it.")
        name, block = waiting[column].pop(0)
        found[column if header.fields.count(column) == 1 else block] = name, block
    if lacking := [block for blocks in waiting.values() for _, block in blocks]:
        raise header.fault(f"there is no column for {listed(map(repr, lacking))}.")
    return found


def _table(names: Sequence[str], watts: Array, interval: float) -> str:
    text = io.StringIO()
    rows = [[f"{number * interval:.15g}", *row] for number, row in enumerate(watts.tolist())]
    csv.writer(text, lineterminator="\n").writerows([["time [s]", *names], *rows])
    return text.getvalue()


def _rounded(value: float) -> float:
    return float(f"{value:.10g}")
