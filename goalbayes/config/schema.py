"""The whole config, and the checks across its sections that need no mesh."""

from collections.abc import Iterable, Iterator
from typing import Any, Literal

from pydantic import Field

from goalbayes.config.inference import Goal, Prior, Sensors, Solver
from goalbayes.config.mesh import LayeredMesh, Mesh
from goalbayes.config.physics import AXES, Boundary, Material, Time, require_few
from goalbayes.config.section import Section, require_known
from goalbayes.config.tables import Data, InlineSeries
from goalbayes.config.values import Name, listed
from goalbayes.errors import InputError, Key

_ABSOLUTE_ZERO = {"K": 0.0, "degC": -273.15}


class Config(Section):
    """A goalbayes case. Units are SI."""

    may_be_blank = ("boundaries", "data", "solver")

    temperature_unit: Literal["K", "degC"] = Field(
        default="K", description="The unit of the temperatures in the config and the results."
    )
    mesh: Mesh = Field(description="Layers, or a mesh file.")
    materials: dict[Name, Material] = Field(min_length=1, description="Region name to material.")
    boundaries: tuple[Boundary, ...] = Field(
        default=(), description="Boundary conditions. The rest of the boundary is adiabatic."
    )
    time: Time = Field(description="Time steps and reading times.")
    sensors: Sensors = Field(description="Positions and noise of the sensors.")
    prior: Prior = Field(description="What is known of the initial temperature beforehand.")
    goal: Goal = Field(description="The quantity of interest.")
    data: Data | None = Field(default=None, description="The readings. `build` needs none.")
    solver: Solver = Field(default_factory=Solver, description="Accuracy and method.")

    def check(self) -> None:
        if isinstance(self.mesh, LayeredMesh):
            self._check_regions([layer.name for layer in self.mesh.layers])
            self._check_axes(self.mesh.dimension)
        self._check_coordinates()
        if (points := self.sensors.named_points()) is not None:
            self.check_sensor_names(points)
        self._check_times()
        self._check_temperatures()

    def check_sensor_names(self, names: Iterable[str]) -> None:
        """Check what refers to sensors. Loading does so, unless they are in `sensors.file`."""
        known = dict.fromkeys(names)
        noise, validate = self.sensors.noise_std, self.sensors.validate
        if isinstance(noise, dict):
            for name in noise:
                require_known(name, known, "sensor", ("sensors", "noise_std", name))
            lacking = [name for name in known if name not in noise]
            if lacking and self.sensors.file is None:  # a file may give the others
                raise InputError(f"has no value for {listed(lacking)}.", ("sensors", "noise_std"))
        for index, name in enumerate(validate):
            require_known(name, known, "sensor", ("sensors", "validate", index))
        if len(validate) == len(known):
            raise InputError(
                "lists every sensor, so none is left for the inference.", ("sensors", "validate")
            )
        for name in self.data.columns if self.data else ():
            require_known(name, known, "sensor", ("data", "columns", name))

    def _check_regions(self, layers: list[str]) -> None:
        for name in self.materials:
            require_known(name, layers, "layer", ("materials", name))
        for name in layers:
            if name not in self.materials:
                raise InputError(f"the layer {name!r} has no material.", ("materials", name))
        for key in self.goal.given("region", "mean_of"):
            for index, name in enumerate(getattr(self.goal, key)):
                require_known(name, layers, "layer", ("goal", key, index))

    def _check_axes(self, dimension: int) -> None:
        def refuse_extra(section: Section | None, key: Key) -> None:
            for axis in section.given(*AXES[dimension:]) if section else ():
                raise InputError(f"the mesh is {dimension}-D and has no {axis}.", (*key, axis))

        for index, boundary in enumerate(self.boundaries):
            refuse_extra(boundary.within, ("boundaries", index, "within"))
        grid = self.sensors.grid
        refuse_extra(grid, ("sensors", "grid"))
        if grid is not None and len(grid.given(*AXES)) < dimension:
            raise InputError(
                f"the mesh is {dimension}-D, so the grid needs {listed(AXES[:dimension])}.",
                ("sensors", "grid"),
            )

    def _check_coordinates(self) -> None:
        for section, points in (("sensors", self.sensors.points), ("goal", self.goal.points)):
            if points is None:
                continue
            if isinstance(self.mesh, LayeredMesh):
                size = self.mesh.dimension
                reason = f"the mesh is {size}-D"
            else:
                first = next(iter(points))
                size = len(points[first])
                reason = f"{first!r} has {size}"
            for name, point in points.items():
                if len(point) != size:
                    raise InputError(
                        f"has {len(point)} coordinate{'s' * (len(point) > 1)}, but {reason}. "
                        f"Give [{', '.join(AXES[:size])}].",
                        (section, "points", name),
                    )

    def _check_times(self) -> None:
        time = self.time
        require_few(self.goal.time, time.step, "steps", ("goal", "time"))
        if self.data is not None and self.data.file is not None:
            return
        if time.end is None:
            raise InputError("is required unless a data file gives the times.", ("time", "end"))
        if time.end < time.observe_every * (1 - 1e-9):
            raise InputError(
                f"{time.end:g} s is before the first reading, at {time.observe_every:g} s.",
                ("time", "end"),
            )

    def _check_temperatures(self) -> None:
        unit = self.temperature_unit
        advice = " For degrees Celsius, set temperature_unit: degC." if unit == "K" else ""
        for key, value in self._temperatures():
            if isinstance(value, InlineSeries):
                coldest = min(value.values)
                key, value = (*key, "values", value.values.index(coldest)), coldest
            if isinstance(value, float) and value < _ABSOLUTE_ZERO[unit]:
                raise InputError(f"{value:g} {unit} is below absolute zero.{advice}", key)

    def _temperatures(self) -> Iterator[tuple[Key, Any]]:
        yield ("prior", "mean"), self.prior.mean
        yield ("goal", "threshold"), self.goal.threshold
        for index, boundary in enumerate(self.boundaries):
            yield ("boundaries", index, "temperature"), boundary.temperature
            if boundary.convection is not None:
                yield ("boundaries", index, "convection", "ambient"), boundary.convection.ambient
