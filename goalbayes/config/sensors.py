"""The part of the schema that describes the instruments: what each reads, and how well."""

import itertools
import math
import warnings
from collections.abc import Iterable, Mapping
from typing import Annotated, Any

from pydantic import Discriminator, Field

from goalbayes.config.limits import MAX_SENSORS
from goalbayes.config.physics import AXES, Box
from goalbayes.config.section import Section, require_known
from goalbayes.config.tables import Switch
from goalbayes.config.uncertain import PropertyOrZero
from goalbayes.config.values import (
    TAG_MARK,
    Count,
    File,
    Name,
    Names,
    NoiseLevel,
    NonNegative,
    Number,
    Points,
    Positive,
    SomeNames,
    exactly,
    listed,
    member,
)
from goalbayes.errors import InputError, Key

_LARGEST_GAIN_STD = 0.5  # more is a percentage that was meant as a share


def _one_or_each(value: object) -> str:
    return TAG_MARK + ("each" if isinstance(value, Mapping) else "one")


def _one_or_each_uncertain(value: object) -> str:
    is_uncertain = isinstance(value, Mapping) and "std" in value
    return TAG_MARK + "one" if is_uncertain else _one_or_each(value)


GridAxis = Annotated[tuple[Number, Number, Count], exactly(3, "[first, last, count]")]
Noise = Annotated[
    Annotated[NoiseLevel, member("one")] | Annotated[dict[Name, NoiseLevel], member("each")],
    Discriminator(_one_or_each),
]
OneOrEach = Annotated[
    Annotated[NonNegative, member("one")] | Annotated[dict[Name, NonNegative], member("each")],
    Discriminator(_one_or_each),
]
ResponseTime = Annotated[
    Annotated[PropertyOrZero, member("one")]
    | Annotated[dict[Name, PropertyOrZero], member("each")],
    Discriminator(_one_or_each_uncertain),
]


class Drift(Section):
    """An error of each sensor that wanders in time."""

    std: OneOrEach = Field(description="In K: one number, or one for each name.")
    correlation_time: Positive = Field(description="In s.")


class Grid(Section):
    """Evenly spaced sensors, named s1, s2, ... with x running fastest."""

    x: GridAxis = Field(description="[first, last, count], in m.")
    y: GridAxis | None = Field(default=None, description="[first, last, count], in m.")
    z: GridAxis | None = Field(default=None, description="[first, last, count], in m.")

    def check(self) -> None:
        if self.z is not None:
            self.require_together("y", "z")
        count = math.prod(getattr(self, axis)[2] for axis in self.given(*AXES))
        if count > MAX_SENSORS:
            raise InputError(f"the grid has {count:,} sensors, and the limit is {MAX_SENSORS:,}.")

    def points(self) -> dict[str, tuple[float, ...]]:
        slowest_first = [_spaced(*getattr(self, axis)) for axis in reversed(self.given(*AXES))]
        return {
            f"s{number}": point[::-1]
            for number, point in enumerate(itertools.product(*slowest_first), start=1)
        }


def _spaced(first: float, last: float, count: int) -> list[float]:
    if count == 1:
        return [first]
    step = (last - first) / (count - 1)
    return [*(first + index * step for index in range(count - 1)), last]


class Average(Section):
    """A sensor that reads the mean temperature of a region or a boundary."""

    one_of = ("region", "where")

    region: SomeNames | None = Field(default=None, description="The region, or regions.")
    where: SomeNames | None = Field(default=None, description="The boundary, or boundaries.")
    within: Box | None = Field(default=None, description="Keeps only the part inside this box.")


class Gauge(Section):
    """A sensor that reads the mean heat flux into the solid, in W/m²."""

    where: SomeNames = Field(description="The boundary, or boundaries.")
    outward: Switch = Field(default=False, description="Whether it counts the flux out of it.")
    within: Box | None = Field(default=None, description="Keeps only the part inside this box.")


with warnings.catch_warnings():
    # The key `validate` hides a deprecated method of pydantic's, which nothing calls.
    warnings.filterwarnings("ignore", 'Field name "validate"')

    class Sensors(Section):
        """Where the sensors are, and how they err."""

        exclusive = (("points", "grid", "file"),)

        noise_std: Noise | None = Field(
            default=None,
            description="The noise's standard deviation in K: one number, or one for each name. "
            ".inf means no information. A sensor file may give it instead.",
        )
        offset_std: OneOrEach | None = Field(
            default=None,
            description="Of an unknown constant error, in K: one number, or one for each name.",
        )
        drift: Drift | None = Field(default=None, description="A further error that wanders.")
        response_time: ResponseTime | None = Field(
            default=None,
            description="The time constant of a first-order lag, in s: one value for all, or one "
            "for each name.",
        )
        position_std: OneOrEach | None = Field(
            default=None,
            description="The error of a sensor's place along each axis, in m: one number, or one "
            "for each name.",
        )
        gain_std: OneOrEach | None = Field(
            default=None,
            description="The relative error of a reading's departure from the starting "
            "temperature, or of a flux: one number, or one for each name.",
        )
        points: Points | None = Field(
            default=None, description="Name to coordinates in m, or to a lump."
        )
        grid: Grid | None = Field(default=None, description="Evenly spaced sensors.")
        file: File | None = Field(
            default=None, description="A table with columns name, x, y, z and optionally noise_std."
        )
        averages: dict[Name, Average] | None = Field(
            default=None, description="Sensors that read a mean temperature, by name."
        )
        fluxes: dict[Name, Gauge] | None = Field(
            default=None,
            description="Heat flux gauges, by name. Their noise, offset and drift are given by "
            "name, in W/m².",
        )
        validate: Names = Field(  # type: ignore[assignment]
            (), description="Sensors that are predicted, but kept out of the inference."
        )
        validate_after: OneOrEach | None = Field(
            default=None,
            description="In s: later readings are predicted, but kept out of the inference. One "
            "time, or one for each name.",
        )

        def named_points(self) -> dict[str, tuple[float, ...] | str] | None:
            """Name to coordinates or to a lump, from `points` or `grid`; None with a `file`."""
            if self.file is not None:
                return None
            return {**(self.grid.points() if self.grid else self.points or {})}

        def names_after(self, points: Iterable[str]) -> list[str]:
            """Those of all sensors, in the order of the readings, given those of the `points`."""
            return [*points, *(self.averages or ()), *(self.fluxes or ())]

        @property
        def are_plain_points(self) -> bool:
            """Whether each sensor reads the temperature at its place, at once and throughout."""
            errors = "offset_std", "drift", "response_time", "position_std", "gain_std"
            return not self.given(*errors, "averages", "fluxes", "validate_after")

        @property
        def are_absent(self) -> bool:
            """Whether the section says nothing, which will do for a simulation."""
            return not self.model_dump(exclude_defaults=True)

        def check(self) -> None:
            if self.are_absent:
                return
            if not (self.given("points", "grid", "file") or self.averages or self.fluxes):
                raise InputError("needs one of points, grid or file; or averages or fluxes.")
            if self.noise_std is None and self.file is None:
                raise InputError("this key is required.", ("noise_std",))
            for name in self.fluxes or ():
                if not (isinstance(self.noise_std, dict) and name in self.noise_std):
                    raise InputError(
                        f"the gauge {name!r} reads W/m², so it needs a noise of its own. Give "
                        "noise_std for each name.",
                        ("noise_std",),
                    )
            gains = self.gain_std if isinstance(self.gain_std, dict) else {"": self.gain_std}
            if (largest := max([std or 0.0 for std in gains.values()], default=0.0)) > (
                _LARGEST_GAIN_STD
            ):
                raise InputError(
                    f"is a share, and {largest:g} is too large. For {largest:g}%, write "
                    f"{largest / 100:g}.",
                    ("gain_std",),
                )

        def check_names(self, points: Mapping[str, Any]) -> None:
            """Check what refers to sensors by name, given the `points`. Keys start at the root."""
            known = dict.fromkeys(points)
            for kind in self.given("averages", "fluxes"):
                for name in getattr(self, kind):
                    if name in known:
                        raise InputError(
                            f"two sensors are named {name!r}.", ("sensors", kind, name)
                        )
                    known[name] = None
            for key, values in self._by_name().items():
                for name in values:
                    require_known(name, known, "sensor", ("sensors", *key, name))
            lacking = [name for name in known if name not in self._by_name().get(_NOISE, known)]
            if lacking and self.file is None:  # a file may give the others
                raise InputError(f"has no value for {listed(lacking)}.", ("sensors", *_NOISE))
            for name, std in self._by_name().get(("position_std",), {}).items():
                if std and (name not in points or isinstance(points[name], str)):
                    raise InputError(
                        f"the sensor {name!r} has no coordinates that could be in error.",
                        ("sensors", "position_std", name),
                    )
            for index, name in enumerate(self.validate):
                require_known(name, known, "sensor", ("sensors", "validate", index))
            if known and len(self.validate) == len(known):
                raise InputError(
                    "lists every sensor, so none is left for the inference.",
                    ("sensors", "validate"),
                )

        def _by_name(self) -> dict[Key, dict[str, Any]]:
            """The keys that have a value for each name."""
            values: dict[Key, Any] = {(key,): getattr(self, key) for key in _ONE_OR_EACH}
            values["drift", "std"] = self.drift and self.drift.std
            return {key: value for key, value in values.items() if isinstance(value, dict)}


_NOISE = ("noise_std",)
_ONE_OR_EACH = (
    "noise_std",
    "offset_std",
    "response_time",
    "position_std",
    "gain_std",
    "validate_after",
)
