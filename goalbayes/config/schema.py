"""The whole config, and the checks across its sections that need no mesh."""

from collections.abc import Iterable, Iterator
from typing import Any, Literal

from pydantic import Field

from goalbayes.config.inference import Goal, Prior, Sensors, Solver
from goalbayes.config.mesh import LayeredMesh, Mesh
from goalbayes.config.physics import (
    AXES,
    Boundary,
    Contact,
    Heater,
    Material,
    Time,
    TimeOrSteady,
    require_few,
)
from goalbayes.config.section import Section, require_known
from goalbayes.config.tables import Data, InlineSeries, TimeValue
from goalbayes.config.tree import dotted
from goalbayes.config.uncertain import UncertainInput, UncertainProperty, expected_input
from goalbayes.config.values import Name, listed
from goalbayes.errors import InputError, Key

ABSOLUTE_ZERO = {"K": 0.0, "degC": -273.15}
_STEADY_START = Prior(mean="steady")
# A steady problem is posed at t = 0, so the length of this step plays no part.
_STEADY_CLOCK = Time(step=1.0, scheme="backward-euler")


class Config(Section):
    """A goalbayes case. Units are SI."""

    may_be_blank = ("boundaries", "heaters", "contacts", "goals", "data", "solver")

    temperature_unit: Literal["K", "degC"] = Field(
        default="K", description="The unit of the temperatures in the config and the results."
    )
    mesh: Mesh = Field(description="Layers, or a mesh file.")
    materials: dict[Name, Material] = Field(min_length=1, description="Region name to material.")
    boundaries: tuple[Boundary, ...] = Field(
        default=(), description="Boundary conditions. The rest of the boundary is adiabatic."
    )
    heaters: dict[Name, Heater] = Field(default={}, description="Name to a heater, in watts.")
    contacts: tuple[Contact, ...] = Field(default=(), description="Resistances between regions.")
    time: TimeOrSteady = Field(description="Time steps and reading times; or steady.")
    sensors: Sensors = Field(description="Positions and errors of the sensors.")
    prior: Prior | None = Field(
        default=None,
        description="What is known of the initial temperature beforehand. Required unless the "
        "time is steady.",
    )
    goal: Goal | None = Field(default=None, description="The quantity of interest.")
    goals: dict[Name, Goal] = Field(default={}, description="Any number of named goals.")
    data: Data | None = Field(default=None, description="The readings. `build` needs none.")
    solver: Solver = Field(default_factory=Solver, description="Accuracy and method.")

    @property
    def steady(self) -> bool:
        """Whether there is no transient."""
        return self.time == "steady"

    @property
    def clock(self) -> Time:
        """The `time` section, or a stand-in for a steady problem."""
        return self.time if isinstance(self.time, Time) else _STEADY_CLOCK

    @property
    def start(self) -> Prior:
        """The `prior` section. A steady part has forgotten its start, whatever that says."""
        return _STEADY_START if self.steady or self.prior is None else self.prior

    @property
    def is_initial_field_problem(self) -> bool:
        """Whether this is the paper's problem: one goal at one instant, and one unknown field."""
        goal, sensors = self.goal, self.sensors
        return (
            goal is not None
            and isinstance(goal.time, float)
            and goal.maximum_of is None
            and self.start.has_field
            and self.start.mean != "steady"
            and not (self.goals or self.uncertain_names() or sensors.given("offset_std", "drift"))
        )

    def named_goals(self) -> dict[str, tuple[Key, Goal]]:
        """Each goal's name, with its key and its section. That of `goal` is named goal."""
        first: dict[str, tuple[Key, Goal]] = {"goal": (("goal",), self.goal)} if self.goal else {}
        return first | {name: (("goals", name), goal) for name, goal in self.goals.items()}

    def inputs(self) -> dict[Key, TimeValue | UncertainInput]:
        """Every power, source, flux, ambient and fixed temperature, by its key."""
        found: dict[Key, Any] = {}
        for name, heater in self.heaters.items():
            found["heaters", name, "power"] = heater.power
        for name, material in self.materials.items():
            found["materials", name, "source"] = material.source
        for index, boundary in enumerate(self.boundaries):
            found["boundaries", index, "flux"] = boundary.flux
            found["boundaries", index, "temperature"] = boundary.temperature
            if boundary.convection:
                found["boundaries", index, "convection", "ambient"] = boundary.convection.ambient
        return {key: value for key, value in found.items() if value is not None}

    def properties(self) -> dict[Key, float | UncertainProperty]:
        """Every material property, film coefficient and contact resistance, by its key."""
        found: dict[Key, Any] = {}
        for name, material in self.materials.items():
            if isinstance(material.conductivity, tuple):
                for axis, value in enumerate(material.conductivity):
                    found["materials", name, "conductivity", axis] = value
            else:
                found["materials", name, "conductivity"] = material.conductivity
            for key in material.given("diffusivity", "density", "specific_heat"):
                found["materials", name, key] = getattr(material, key)
        for index, boundary in enumerate(self.boundaries):
            if film := boundary.convection:
                found["boundaries", index, "convection", "coefficient"] = film.coefficient
        for index, contact in enumerate(self.contacts):
            found["contacts", index, "resistance"] = contact.resistance
        return found

    def at(self, key: Key) -> Any:
        """The value at `key`."""
        value: Any = self
        for part in key:
            value = getattr(value, str(part)) if isinstance(value, Section) else value[part]
        return value

    def name_of(self, key: Key) -> str:
        """What the results call the input or property at `key`."""
        value = self.at(key)
        if isinstance(value, UncertainInput | UncertainProperty) and value.name:
            return value.name
        return str(key[1]) if key[0] == "heaters" else dotted(key)

    def uncertain_names(self) -> dict[Key, str]:
        """The name of each uncertain input and property, and of the starting level, by its key."""
        values = {**self.inputs(), **self.properties()}
        names = {
            key: self.name_of(key)
            for key, value in values.items()
            if isinstance(value, UncertainInput | UncertainProperty)
        }
        if self.start.mean_std:
            names["prior", "mean_std"] = "prior.mean"
        return names

    def check(self) -> None:
        self._check_required()
        self._check_result_names()
        if isinstance(self.mesh, LayeredMesh):
            self._check_regions([layer.name for layer in self.mesh.layers])
            self._check_axes(self.mesh.dimension)
        self._check_coordinates()
        if (points := self.sensors.named_points()) is not None:
            self.check_sensor_names(points)
        self._check_times()
        self._check_temperatures()

    def _check_required(self) -> None:
        if not self.steady:
            if self.prior is None:
                raise InputError("this key is required.", ("prior",))
            for name, material in self.materials.items():
                if not material.given("diffusivity", "density"):
                    message = "needs diffusivity, or density with specific_heat."
                    raise InputError(message, ("materials", name))
        if not self.named_goals() and not self.uncertain_names():
            raise InputError(
                "this key is required, unless there are goals or uncertain values.", ("goal",)
            )

    def _check_result_names(self) -> None:
        """Goals and uncertain values share one set of names in the results."""
        claims: list[tuple[Key, str]] = [(("goal",), "goal")] if self.goal else []
        if self.sensors.offset_std is not None:
            claims.append((("sensors", "offset_std"), "offsets"))
        if self.sensors.drift is not None:
            claims.append((("sensors", "drift"), "drift"))
        claims += self.uncertain_names().items()
        claims += [(("goals", name), name) for name in self.goals]
        owners: dict[str, Key] = {}
        for key, name in claims:
            if owners.setdefault(name, key) != key:
                raise InputError(
                    f"the name {name!r} is taken by {dotted(owners[name])}. Choose another.", key
                )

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
        drift = self.sensors.drift
        errors = {("offset_std",): self.sensors.offset_std, ("drift", "std"): drift and drift.std}
        for key, sizes in errors.items():
            for name in sizes if isinstance(sizes, dict) else ():
                require_known(name, known, "sensor", ("sensors", *key, name))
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
        mentions: dict[Key, Iterable[str]] = {}
        for key, goal in self.named_goals().values():
            for kind in goal.given("region", "mean_of", "maximum_of"):
                mentions[*key, kind] = getattr(goal, kind)
        for name, heater in self.heaters.items():
            mentions["heaters", name, "region"] = heater.region or ()
        for index, contact in enumerate(self.contacts):
            mentions["contacts", index, "between"] = contact.between
        for key, names in mentions.items():
            for index, name in enumerate(names):
                require_known(name, layers, "layer", (*key, index))

    def _check_axes(self, dimension: int) -> None:
        def refuse_extra(section: Section | None, key: Key) -> None:
            for axis in section.given(*AXES[dimension:]) if section else ():
                raise InputError(f"the mesh is {dimension}-D and has no {axis}.", (*key, axis))

        for index, boundary in enumerate(self.boundaries):
            refuse_extra(boundary.within, ("boundaries", index, "within"))
        for name, heater in self.heaters.items():
            refuse_extra(heater.within, ("heaters", name, "within"))
        grid = self.sensors.grid
        refuse_extra(grid, ("sensors", "grid"))
        if grid is not None and len(grid.given(*AXES)) < dimension:
            raise InputError(
                f"the mesh is {dimension}-D, so the grid needs {listed(AXES[:dimension])}.",
                ("sensors", "grid"),
            )

    def _check_coordinates(self) -> None:
        sections: dict[Key, Any] = {("sensors",): self.sensors} | dict(self.named_goals().values())
        for key, section in sections.items():
            points = section.points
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
                    noun = "coordinates" if len(point) > 1 else "coordinate"
                    raise InputError(
                        f"has {len(point)} {noun}, but {reason}. Give [{', '.join(AXES[:size])}].",
                        (*key, "points", name),
                    )

    def _check_times(self) -> None:
        if self.steady:
            self._refuse_variation_in_time()
            return
        time = self.clock
        for key, goal in self.named_goals().values():
            require_few(max(goal.stated_times, default=0.0), time.step, "steps", (*key, "time"))
        if self.data is not None and self.data.file is not None:
            return
        if time.end is None:
            raise InputError("is required unless a data file gives the times.", ("time", "end"))
        if time.end < time.observe_every * (1 - 1e-9):
            raise InputError(
                f"{time.end:g} s is before the first reading, at {time.observe_every:g} s.",
                ("time", "end"),
            )

    def _refuse_variation_in_time(self) -> None:
        varying: list[Key] = [("sensors", "drift")] if self.sensors.drift else []
        for key, value in self.inputs().items():
            if not isinstance(expected_input(value), float):
                varying.append(key)
            if isinstance(value, UncertainInput) and value.correlation_time:
                varying.append((*key, "correlation_time"))
        for key, goal in self.named_goals().values():
            if any(goal.stated_times):
                varying.append((*key, "time"))
        if varying:
            raise InputError(
                "has no meaning with time: steady, where nothing varies in time. Remove it, or "
                "give time a step.",
                varying[0],
            )

    def _check_temperatures(self) -> None:
        unit = self.temperature_unit
        advice = " For degrees Celsius, set temperature_unit: degC." if unit == "K" else ""
        for key, value in self._temperatures():
            if isinstance(value, InlineSeries):
                coldest = min(value.values)
                key, value = (*key, "values", value.values.index(coldest)), coldest
            if isinstance(value, float) and value < ABSOLUTE_ZERO[unit]:
                raise InputError(f"{value:g} {unit} is below absolute zero.{advice}", key)

    def _temperatures(self) -> Iterator[tuple[Key, Any]]:
        yield ("prior", "mean"), self.start.mean
        for key, goal in self.named_goals().values():
            yield (*key, "threshold"), goal.threshold
        for key, value in self.inputs().items():
            if key[-1] in ("temperature", "ambient"):
                place = (*key, "mean") if isinstance(value, UncertainInput) else key
                yield place, expected_input(value)
