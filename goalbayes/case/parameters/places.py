"""Sensors whose place on the mesh may vary: by an error of their own, or with a layer's height."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from goalbayes.arrays import Array
from goalbayes.case.case import Case
from goalbayes.case.parameters.amounts import Amounts
from goalbayes.case.sensor_rows import point_rows
from goalbayes.config.physics import AXES
from goalbayes.config.tree import dotted
from goalbayes.config.uncertain import expected_property
from goalbayes.errors import InputError
from goalbayes.heat.mesh import room_to_move
from goalbayes.linalg.operators.operator import Operator, functionals
from goalbayes.online.materials.properties import Property
from goalbayes.online.reduced.instruments import Stencil

_REACH = 5.0  # standard deviations that a sensor may move
_STENCIL_POINTS = 7
_SKIN = 1e-5  # of a region's extent: a point so near its surface is on it


def layer_edges(case: Case) -> Array:
    """Where the layers of a layered mesh meet along its stacking axis, with both ends."""
    heights = [expected_property(layer.height) for layer in getattr(case.config.mesh, "layers", ())]
    return case.domain.bounds[case.domain.stacking_axis, 0] + np.cumsum([0.0, *heights])


def height_key(layer: int) -> str:
    """That of the parameter that stretches a `layer`."""
    return dotted(("mesh", "layers", layer, "height"))


@dataclass(frozen=True)
class MovingSensors:
    """Those of a case. Every property is collective.

    Attributes:
        case: The case.
        others: Its parameters that are not places.
    """

    case: Case
    others: Sequence[Property]

    @property
    def places(self) -> list[Property]:
        """A parameter for each coordinate that is uncertain."""
        return [place for place, _, _ in self._moves if place]

    @cached_property
    def rows(self) -> Operator:
        """From the state to its values at all stencils' points, one stencil after the other."""
        case, points, names = self.case, [], []
        for _, stencil, axis in self._moves:
            own = case.inputs.sensors.points[stencil.sensor]
            points += list(own + np.outer(stencil.offsets, np.eye(len(own))[axis]))
            names += [case.inputs.sensors.names[stencil.sensor]] * _STENCIL_POINTS
        rows = point_rows(case.domain, case.state, points, names, ("sensors", "position_std"))
        return functionals(rows, case.layout)

    @property
    def slopes(self) -> Array:
        """As loads, the difference between the two neighbours of each stencil's own place."""
        differences = np.zeros((len(self._moves) * _STENCIL_POINTS, len(self._moves)))
        for number, (_, stencil, _) in enumerate(self._moves):
            own = int(np.argmin(np.abs(stencil.offsets)))
            neighbours = np.clip([own - 1, own + 1], 0, _STENCIL_POINTS - 1)
            differences[number * _STENCIL_POINTS + neighbours, number] = -1.0, 1.0
        return self.rows.T(differences)

    @property
    def owners(self) -> list[int]:
        """The sensor of each of `rows`."""
        return [stencil.sensor for _, stencil, _ in self._moves for _ in stencil.offsets]

    def stencils(self, fields: Sequence[Array]) -> tuple[Stencil, ...]:
        """On the basis whose columns are those of the blocks `fields`."""
        if not self._moves:
            return ()
        values = np.split(np.hstack([self.rows(block) for block in fields]), len(self._moves))
        return tuple(
            replace(stencil, rows=own - own[stencil.offsets == 0])
            for (_, stencil, _), own in zip(self._moves, values, strict=True)
        )

    @cached_property
    def _moves(self) -> list[tuple[Property | None, Stencil, int]]:
        """For each sensor and axis along which it may move: its place, its stencil, that axis."""
        return list(self._find_moves())

    def _find_moves(self) -> Iterator[tuple[Property | None, Stencil, int]]:
        case, sensors = self.case, self.case.inputs.sensors
        stated = sensors.each(case.config.sensors.position_std)
        is_stretched = any(item.key.startswith("mesh.") for item in self.others)
        for sensor in np.flatnonzero(sensors.is_point).tolist():
            if not (stated[sensor] or Amounts(case).place(1.0) or is_stretched):
                continue
            _ = case.sensors  # which refuses a point outside the mesh, with advice
            for axis, room in enumerate(room_to_move(case.domain, sensors.points[sensor])[0]):
                room = np.maximum(room - _SKIN * room.sum(), 0.0)
                place = self._place(sensor, axis, room, stated[sensor])
                height, depth = self._stretch(sensor, axis)
                spread = (place.std if place else 0.0) + (depth * height.log_std if height else 0.0)
                if not (spread and room.any()):
                    continue
                down, up = np.minimum(room, _REACH * spread)
                offsets = np.linspace(-down, up, _STENCIL_POINTS)
                offsets[np.argmin(np.abs(offsets))] = 0.0
                stencil = Stencil(
                    sensor=sensor,
                    offsets=offsets,
                    rows=np.empty((len(offsets), 0)),
                    coordinate=float(sensors.points[sensor, axis]),
                    place=place.name if place else None,
                    height=height.name if height else None,
                    depth=depth,
                )
                yield place, stencil, axis

    def _place(self, sensor: int, axis: int, room: Array, std: float | None) -> Property | None:
        """The parameter for one coordinate, which has this `room` down and up in its region."""
        name, coordinate = (
            self.case.inputs.sensors.names[sensor],
            float(self.case.inputs.sensors.points[sensor, axis]),
        )
        is_doubt = std is None
        if is_doubt and room.all():  # one that is said to be on a surface stays on it
            std = Amounts(self.case).place(room.sum())
        if not (std and room.any()):
            return None
        if std >= room.sum():
            raise InputError(
                f"{std:g} m is as large as the region of the sensor {name!r}, which is "
                f"{room.sum():.3g} m across along {AXES[axis]}. Its readings could then come from "
                "anywhere in it. Give a smaller error, or let it read an average.",
                ("doubt", "position") if is_doubt else ("sensors", "position_std"),
            )
        label = dotted(("sensors", "position", name, AXES[axis]))
        return Property(
            name=label,
            key=label,
            unit="m",
            mean=coordinate,
            std=std,
            kind="doubt" if is_doubt else "instrument",
            target="place",
            of=(name,),
            bounds=tuple((coordinate + np.minimum(room, _REACH * std) * [-1, 1]).tolist()),
            stated=coordinate if is_doubt else None,
        )

    def _stretch(self, sensor: int, axis: int) -> tuple[Property | None, float]:
        """The height that stretches a sensor's layer along `axis`, and the sensor's depth in it."""
        if axis != self.case.domain.stacking_axis:
            return None, 0.0
        edges, coordinate = layer_edges(self.case), self.case.inputs.sensors.points[sensor, axis]
        skins = _SKIN * np.diff(edges)
        layer = min(int(np.searchsorted(edges[1:] + skins, coordinate)), len(skins) - 1)
        height = next((item for item in self.others if item.key == height_key(layer)), None)
        is_on_top = coordinate > edges[layer + 1] - skins[layer]
        return height, 0.0 if is_on_top or not height else max(
            float(coordinate - edges[layer]), 0.0
        )
