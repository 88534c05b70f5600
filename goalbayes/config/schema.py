"""The whole config, and the checks across its sections that need no mesh."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Literal

from pydantic import Field

from goalbayes.config.doubt import Doubt, DoubtOrWord
from goalbayes.config.inference import Goal, Prior, Solver
from goalbayes.config.laws import UncertainLaw, UncertainNumber, check_laws
from goalbayes.config.mesh import LayeredMesh, Mesh
from goalbayes.config.physics import (
    AXES,
    Boundary,
    Contact,
    Heater,
    Lump,
    Material,
    Time,
    TimeOrSteady,
    require_few,
)
from goalbayes.config.section import Section, require_known
from goalbayes.config.sensors import Sensors
from goalbayes.config.tables import Data, InlineSeries, TimeValue, UncertainProperty
from goalbayes.config.tree import dotted
from goalbayes.config.uncertain import UncertainInput, expected_input, expected_property
from goalbayes.config.values import Name, listed
from goalbayes.errors import InputError, Key

ABSOLUTE_ZERO = {"K": 0.0, "degC": -273.15}
_SENSORS_ON_A_MESH = ("grid", "file", "averages", "fluxes", "position_std")
_UNCERTAIN = UncertainInput, UncertainProperty, UncertainLaw, UncertainNumber
_STEADY_START = Prior(mean="steady")
# A steady problem is posed at t = 0, so the length of this step plays no part.
_STEADY_CLOCK = Time(step=1.0, scheme="backward-euler")


class Config(Section):
    """A goalbayes case. Units are SI."""

    may_be_blank = ("boundaries", "heaters", "contacts", "lumps", "goals", "data", "solver")

    temperature_unit: Literal["K", "degC"] = Field(
        default="K", description="The unit of the temperatures in the config and the results."
    )
    mesh: Mesh | None = Field(
        default=None, description="Layers, or a mesh file. Required unless there are lumps."
    )
    materials: dict[Name, Material] = Field(default={}, description="Region name to material.")
    lumps: dict[Name, Lump] = Field(default={}, description="Name to a body at one temperature.")
    boundaries: tuple[Boundary, ...] = Field(
        default=(), description="Boundary conditions. The rest of the boundary is adiabatic."
    )
    heaters: dict[Name, Heater] = Field(default={}, description="Name to a heater, in watts.")
    contacts: tuple[Contact, ...] = Field(default=(), description="Resistances between regions.")
    time: TimeOrSteady = Field(description="Time steps and reading times; or steady.")
    sensors: Sensors = Field(
        default_factory=lambda: Sensors.model_validate({}),
        description="Positions and errors of the sensors. `simulate` needs none.",
    )
    prior: Prior | None = Field(
        default=None,
        description="What is known of the initial temperature beforehand. Required unless the "
        "time is steady.",
    )
    goal: Goal | None = Field(default=None, description="The quantity of interest.")
    goals: dict[Name, Goal] = Field(default={}, description="Any number of named goals.")
    data: Data | None = Field(default=None, description="The readings. `build` needs none.")
    doubt: DoubtOrWord = Field(
        default="none",
        description="typical makes the instruments, lengths, materials, inputs and scales "
        "uncertain by a typical amount. A section sets the amount of each kind.",
    )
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
    def doubts(self) -> Doubt | None:
        """The `doubt` section, or None if nothing is doubted."""
        if isinstance(self.doubt, Doubt):
            return self.doubt
        return Doubt() if self.doubt == "typical" else None

    @property
    def is_measured(self) -> bool:
        """Whether the readings come from a file, and are not synthetic."""
        return self.data is not None and self.data.file is not None

    @property
    def has_parameters(self) -> bool:
        """Whether the readings depend on some unknown in a way that is not linear."""
        of_sensors = self.sensors.given("position_std", "gain_std")
        return bool(self.uncertain_properties() or of_sensors or self.doubts)

    @property
    def is_nonlinear(self) -> bool:
        """Whether it has any of `laws`."""
        return bool(self.laws())

    @property
    def is_initial_field_problem(self) -> bool:
        """Whether this is the paper's problem: one goal at one instant, and one unknown field."""
        goal = self.goal
        return (
            goal is not None
            and isinstance(goal.time, float)
            and goal.maximum_of is None
            and self.start.has_field
            and self.start.mean != "steady"
            and self.sensors.are_plain_points
            and not (self.goals or self.lumps or self.doubts or self.uncertain_names())
            and not self.is_nonlinear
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
            if boundary.radiation:
                found["boundaries", index, "radiation", "ambient"] = boundary.radiation.ambient
        for name, lump in self.lumps.items():
            for index, link in enumerate(lump.links):
                found["lumps", name, "links", index, "ambient"] = link.ambient
        return {key: value for key, value in found.items() if value is not None}

    def properties(self) -> dict[Key, float | UncertainProperty]:
        """Every property of a material, surface, contact or lump that is one number, by its key."""
        values = self._all_properties().items()
        return {key: value for key, value in values if isinstance(value, float | UncertainProperty)}

    def laws(self) -> dict[Key, Any]:
        """Each table, film that varies, emissivity, latent heat and per_kelvin, by its key."""
        found = {
            key: value
            for key, value in self._all_properties().items()
            if key[-1] in ("emissivity", "value")
            or not isinstance(value, float | UncertainProperty)
        }
        for name, heater in self.heaters.items():
            if heater.feedback:
                found["heaters", name, "feedback", "per_kelvin"] = heater.feedback.per_kelvin
        return found

    def _all_properties(self) -> dict[Key, Any]:
        found: dict[Key, Any] = {}
        for name, material in self.materials.items():
            if isinstance(material.conductivity, tuple):
                for axis, value in enumerate(material.conductivity):
                    found["materials", name, "conductivity", axis] = value
            else:
                found["materials", name, "conductivity"] = material.conductivity
            for key in material.given("diffusivity", "density", "specific_heat"):
                found["materials", name, key] = getattr(material, key)
            if material.latent_heat:
                found["materials", name, "latent_heat", "value"] = material.latent_heat.value
        for index, boundary in enumerate(self.boundaries):
            if film := boundary.convection:
                found["boundaries", index, "convection", "coefficient"] = film.coefficient
            if surface := boundary.radiation:
                found["boundaries", index, "radiation", "emissivity"] = surface.emissivity
        for index, contact in enumerate(self.contacts):
            found["contacts", index, "resistance"] = contact.resistance
        for name, lump in self.lumps.items():
            if lump.capacity is not None:
                found["lumps", name, "capacity"] = lump.capacity
            for index, link in enumerate(lump.links):
                found["lumps", name, "links", index, "conductance"] = link.conductance
        return found

    def uncertain_properties(self) -> dict[Key, UncertainProperty]:
        """Those among the properties, heights, scales of series and response times, by key."""
        found: dict[Key, Any] = {**self.properties()}
        for index, layer in enumerate(getattr(self.mesh, "layers", ())):
            found["mesh", "layers", index, "height"] = layer.height
        for key, value in self.inputs().items():
            found[self.scale_key(key)] = getattr(expected_input(value), "scale", None)
        lags = self.sensors.response_time
        for name, lag in lags.items() if isinstance(lags, dict) else [(None, lags)]:
            found["sensors", "response_time", *filter(None, [name])] = lag
        return {key: value for key, value in found.items() if isinstance(value, UncertainProperty)}

    def conductivity_fields(self) -> dict[Key, Any]:
        """The uncertain conductivities that have a correlation length, by key."""
        values = self.properties().items()
        return {key: value for key, value in values if getattr(value, "correlation_length", None)}

    def scale_key(self, key: Key) -> Key:
        """Where the scale of the input at `key` stands, if that is a series."""
        return (
            (*key, "mean", "scale") if isinstance(self.at(key), UncertainInput) else (*key, "scale")
        )

    def at(self, key: Key) -> Any:
        """The value at `key`."""
        value: Any = self
        for part in key:
            value = getattr(value, str(part)) if isinstance(value, Section) else value[part]
        return value

    def with_value(self, key: Key, value: Any) -> "Config":
        """A copy with `value` at `key`. It is not checked again."""
        return _with_value(self, key, value)

    def name_of(self, key: Key) -> str:
        """What the results call the input or property at `key`."""
        value = self.at(key)
        if isinstance(value, _UNCERTAIN) and value.name:
            return value.name
        return str(key[1]) if key[0] == "heaters" and key[-1] == "power" else dotted(key)

    def uncertain_names(self) -> dict[Key, str]:
        """The name of each uncertain input and property, and of the starting level, by its key."""
        values = {**self.inputs(), **self.uncertain_properties(), **self.laws()}
        names = {
            key: self.name_of(key) for key, value in values.items() if isinstance(value, _UNCERTAIN)
        }
        if self.start.mean_std:
            names["prior", "mean_std"] = "prior.mean"
        return names

    def check(self) -> None:
        self._check_required()
        self._check_result_names()
        self._check_lumps()
        if isinstance(self.mesh, LayeredMesh):
            self._check_regions(self.mesh.region_names)
            self._check_axes(self.mesh.dimension)
        self._check_coordinates()
        if (points := self.sensors.named_points()) is not None:
            self.check_sensor_names(points)
        self._check_times()
        self._check_temperatures()
        if self.is_nonlinear:
            self._check_nonlinear()

    def _check_nonlinear(self) -> None:
        laws = self.laws()
        check_laws(laws, self.steady)
        for name, material in self.materials.items():
            if material.diffusivity and ("materials", name, "conductivity") in laws:
                raise InputError(
                    "cannot go with a conductivity that varies. Give density and specific_heat.",
                    ("materials", name, "diffusivity"),
                )
        linear_only: dict[Key, str] = {
            key: "a field of conductivity"
            for key, value in self.properties().items()
            if getattr(value, "correlation_length", None)
        }
        if getattr(self.solver, "inference", None) == "mcmc":
            linear_only["solver", "inference"] = "mcmc"
        for key, what in linear_only.items():
            raise InputError(
                f"{what} needs a linear heat equation, which {dotted(next(iter(laws)))} does not "
                "give. Change one of the two.",
                key,
            )

    def _check_required(self) -> None:
        if self.mesh is None:
            self._refuse_what_needs_a_mesh()
        elif not self.materials:
            raise InputError("this key is required.", ("materials",))
        if self.data is not None and self.sensors.are_absent:
            raise InputError("this key is required.", ("sensors",))
        if not self.steady:
            for name, lump in self.lumps.items():
                if lump.capacity is None:
                    raise InputError("this key is required.", ("lumps", name, "capacity"))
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

    def _refuse_what_needs_a_mesh(self) -> None:
        if not self.lumps or self.materials:
            raise InputError("this key is required.", ("mesh",))
        keys: list[Key] = [(key,) for key in ("boundaries", "contacts") if getattr(self, key)]
        keys += [("heaters", name) for name, heater in self.heaters.items() if not heater.lump]
        keys += [("sensors", key) for key in self.sensors.given(*_SENSORS_ON_A_MESH)]
        keys += [("prior", key) for key in self.start.given("correlation_length")]
        keys += [key for key, goal in self.named_goals().values() if goal.points is None]
        for name, lump in self.lumps.items():
            keys += [("lumps", name, "links", i) for i, link in enumerate(lump.links) if link.where]
        for key, points in self._points().items():
            keys += [(*key, name) for name, point in points.items() if not isinstance(point, str)]
        if keys:
            raise InputError(
                "needs a mesh, and this config has only lumps. A heater names its `lump`, and "
                "under `points` a lump's name stands for the coordinates.",
                keys[0],
            )

    def _check_lumps(self) -> None:
        mentions: dict[Key, Any] = {}
        for name, heater in self.heaters.items():
            mentions["heaters", name, "lump"] = heater.lump
        for key, points in self._points().items():
            mentions |= {(*key, name): point for name, point in points.items()}
        for name, lump in self.lumps.items():
            for index, link in enumerate(lump.links):
                mentions["lumps", name, "links", index, "lump"] = link.lump
        for key, name in mentions.items():
            if not isinstance(name, str):
                continue
            if not self.lumps:
                what = "must be coordinates" if "points" in key else "there are no lumps"
                raise InputError(f"{what}, and {name!r} is not under `lumps`.", key)
            require_known(name, self.lumps, "lump", key)
            if key[:2] == ("lumps", name):
                raise InputError("links the lump to itself. Name another.", key)

    def _points(self) -> dict[Key, Mapping[str, tuple[float, ...] | str]]:
        """The `points` of the sensors and the goals, by their key."""
        sections: dict[Key, Any] = {("sensors",): self.sensors} | dict(self.named_goals().values())
        return {(*key, "points"): part.points for key, part in sections.items() if part.points}

    def _check_result_names(self) -> None:
        """Goals and uncertain values share one set of names in the results."""
        claims: list[tuple[Key, str]] = [(("goal",), "goal")] if self.goal else []
        for error, name in (("offset_std", "offsets"), ("drift", "drift")):
            if self.sensors.given(error) or self.doubts:
                names = [name, f"flux_{name}"] if self.sensors.fluxes else [name]
                claims += [(("sensors", error), each) for each in names]
        claims += self.uncertain_names().items()
        claims += [(("goals", name), name) for name in self.goals]
        owners: dict[str, Key] = {}
        for key, name in claims:
            if owners.setdefault(name, key) != key:
                raise InputError(
                    f"the name {name!r} is taken by {dotted(owners[name])}. Choose another.", key
                )

    def check_sensor_names(self, points: Mapping[str, Any]) -> None:
        """Check what refers to sensors. Loading does so, unless their `points` are in a file."""
        self.sensors.check_names(points)
        known = self.sensors.names_after(points)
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
            mentions[*key, goal.kind] = () if goal.blocks else goal.regions
            for name, block in goal.blocks.items():
                mentions[*key, "mean_of", name, "region"] = block.region
        for name, heater in self.heaters.items():
            mentions["heaters", name, "region"] = heater.region or ()
        for name, average in (self.sensors.averages or {}).items():
            mentions["sensors", "averages", name, "region"] = average.region or ()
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
        for kind in self.sensors.given("averages", "fluxes"):
            for name, sensor in getattr(self.sensors, kind).items():
                refuse_extra(sensor.within, ("sensors", kind, name, "within"))
        grid = self.sensors.grid
        refuse_extra(grid, ("sensors", "grid"))
        if grid is not None and len(grid.given(*AXES)) < dimension:
            raise InputError(
                f"the mesh is {dimension}-D, so the grid needs {listed(AXES[:dimension])}.",
                ("sensors", "grid"),
            )

    def _check_coordinates(self) -> None:
        for key, places in self._points().items():
            points = {name: point for name, point in places.items() if not isinstance(point, str)}
            if not points:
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
                        (*key, name),
                    )

    def _check_times(self) -> None:
        if self.steady:
            self._refuse_variation_in_time()
            return
        time = self.clock
        for key, goal in self.named_goals().values():
            if time.step != "auto":
                require_few(max(goal.stated_times, default=0.0), time.step, "steps", (*key, "time"))
        if self.data is not None and self.data.file is not None:
            return
        if time.end is None:
            raise InputError("is required unless a data file gives the times.", ("time", "end"))
        if time.observe_every is None:
            raise InputError(
                "is required with step: auto, unless a data file gives the times.",
                ("time", "observe_every"),
            )
        if time.end < time.observe_every * (1 - 1e-9):
            raise InputError(
                f"{time.end:g} s is before the first reading, at {time.observe_every:g} s.",
                ("time", "end"),
            )

    def _refuse_variation_in_time(self) -> None:
        in_time = self.sensors.given("drift", "response_time", "validate_after")
        varying: list[Key] = [("sensors", key) for key in in_time]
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
                key = (*key, "values", value.values.index(coldest))
                value = coldest * expected_property(value.scale)
            if isinstance(value, float) and value < ABSOLUTE_ZERO[unit]:
                raise InputError(f"{value:g} {unit} is below absolute zero.{advice}", key)

    def _temperatures(self) -> Iterator[tuple[Key, Any]]:
        yield ("prior", "mean"), self.start.mean
        for name, material in self.materials.items():
            if latent := material.latent_heat:
                yield ("materials", name, "latent_heat", "between", 0), latent.between[0]
        for name, heater in self.heaters.items():
            if heater.feedback:
                yield ("heaters", name, "feedback", "reference"), heater.feedback.reference
        for key, goal in self.named_goals().values():
            yield (*key, "threshold"), goal.threshold
        for key, value in self.inputs().items():
            if key[-1] in ("temperature", "ambient"):
                place = (*key, "mean") if isinstance(value, UncertainInput) else key
                yield place, expected_input(value)


def _with_value(part: Any, key: Key, value: Any) -> Any:
    """A copy of a `part` of a config, with `value` at `key` below it."""
    if not key:
        return value
    first: Any = key[0]  # a name, or an index into a list
    if isinstance(part, Section):
        return part.model_copy(update={first: _with_value(getattr(part, first), key[1:], value)})
    changed = _with_value(part[first], key[1:], value)
    if isinstance(part, Mapping):
        return {**part, first: changed}
    return (*part[:first], changed, *part[first + 1 :])
