"""The parts of the schema that describe the solid: materials, heat inputs and time steps."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Discriminator, Field

from goalbayes.config.laws import (
    Feedback,
    FilmCoefficient,
    LatentHeat,
    Laws,
    Radiation,
    Varying,
    kind_of_varying,
)
from goalbayes.config.limits import MAX_STEPS
from goalbayes.config.section import Section
from goalbayes.config.tables import UncertainProperty
from goalbayes.config.uncertain import (
    Input,
    Property,
    PropertyOrZero,
    SpreadInput,
)
from goalbayes.config.values import (
    TAG_MARK,
    Name,
    Number,
    Positive,
    SomeNames,
    exactly,
    member,
    shown,
)
from goalbayes.errors import InputError, Key

AXES = ("x", "y", "z")


class UncertainConductivity(UncertainProperty):
    """A lognormal conductivity, which may vary over its region."""

    correlation_length: Positive | None = Field(
        default=None,
        description="In m: its logarithm is a Matérn field. Default: it is uniform.",
        exclude_if=lambda length: length is None,
    )


OneConductivity = Annotated[
    Annotated[Positive, member("known")]
    | Annotated[UncertainConductivity, member("uncertain")]
    | Laws,
    Discriminator(kind_of_varying),
]
Conductivity = Annotated[
    Annotated[OneConductivity, member("one")]
    | Annotated[tuple[Varying, ...], Field(min_length=1, max_length=3), member("each")],
    Discriminator(lambda value: TAG_MARK + ("each" if isinstance(value, list | tuple) else "one")),
]


class Material(Section):
    """The thermal properties of one region."""

    exclusive = tuple(("diffusivity", key) for key in ("density", "specific_heat", "latent_heat"))

    conductivity: Conductivity = Field(description="In W/m/K: one value, or one for each axis.")
    diffusivity: Property | None = Field(default=None, description="In m²/s.")
    density: Property | None = Field(default=None, description="In kg/m³; goes with specific_heat.")
    specific_heat: Varying | None = Field(default=None, description="In J/kg/K; goes with density.")
    source: SpreadInput | None = Field(
        default=None, description="Heat released in the region, in W/m³."
    )
    latent_heat: LatentHeat | None = Field(
        default=None, exclude_if=lambda heat: heat is None, description="Of freezing or melting."
    )

    def check(self) -> None:
        if isinstance(self.conductivity, tuple) and self.diffusivity is not None:
            raise InputError(
                "cannot go with a conductivity for each axis. Give density and specific_heat.",
                ("diffusivity",),
            )
        self.require_together("density", "specific_heat")
        if self.latent_heat and not self.density:
            raise InputError("needs density and specific_heat as well.", ("latent_heat",))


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

    coefficient: FilmCoefficient = Field(
        description="In W/m²/K; also a table over the surface's temperature, or a series."
    )
    ambient: Input = Field(description="The fluid's temperature.")


class Boundary(Section):
    """One condition on a part of the boundary."""

    one_of = ("flux", "convection", "temperature", "radiation")

    where: SomeNames = Field(description="A boundary's name, or a list of them.")
    within: Box | None = Field(default=None, description="Keeps only the part inside this box.")
    flux: SpreadInput | None = Field(default=None, description="Heat flux into the solid, in W/m².")
    convection: Convection | None = Field(default=None, description="Exchange with a fluid.")
    temperature: Input | None = Field(default=None, description="The temperature for t > 0.")
    radiation: Radiation | None = Field(
        default=None,
        exclude_if=lambda radiation: radiation is None,
        description="Exchange with the surroundings. Convection there takes an entry of its own.",
    )


class Heater(Section):
    """A power that is spread evenly over a region or a boundary, or heats a lump."""

    one_of = ("region", "where", "lump")

    power: Input = Field(description="In W.")
    region: SomeNames | None = Field(default=None, description="The region, or regions, it heats.")
    where: SomeNames | None = Field(default=None, description="The boundary, or boundaries.")
    lump: Name | None = Field(default=None, description="The lump that it heats.")
    within: Box | None = Field(default=None, description="Keeps only the part inside this box.")
    feedback: Feedback | None = Field(
        default=None,
        exclude_if=lambda feedback: feedback is None,
        description="Makes the power depend on the mean temperature of its part.",
    )

    def check(self) -> None:
        if self.lump is not None and self.within is not None:
            raise InputError("has no meaning for a lump, which is at one temperature.", ("within",))


class Link(Section):
    """A path for heat from a lump to a boundary, another lump or its surroundings."""

    one_of = ("where", "lump", "ambient")

    conductance: Property = Field(description="In W/K.")
    where: SomeNames | None = Field(
        default=None, description="The boundary, or boundaries, over which it is spread evenly."
    )
    lump: Name | None = Field(default=None, description="The other lump.")
    ambient: Input | None = Field(default=None, description="The surroundings' temperature.")


class Lump(Section):
    """A body at one temperature."""

    may_be_blank = ("links",)

    capacity: Property | None = Field(
        default=None, description="In J/K. Required unless the time is steady."
    )
    links: tuple[Link, ...] = Field(default=(), description="Where its heat goes.")


class Contact(Section):
    """Two regions that touch, with shared nodes or not. A resistance makes the temperature jump."""

    between: Annotated[tuple[Name, Name], exactly(2, "[one region, the other]")] = Field(
        description="The two regions."
    )
    resistance: PropertyOrZero = Field(
        default=0.0, description="In m² K/W. 0 joins parts that share no nodes perfectly."
    )

    def check(self) -> None:
        if self.between[0] == self.between[1]:
            raise InputError("needs two different regions.", ("between",))


def _positive_or_auto(value: object) -> object:
    if isinstance(value, str) and value.isalpha() and value != "auto":
        raise InputError(f"must be auto or a finite number of seconds, not {shown(value)}.")
    return "auto" if value == "auto" else value


TimeStep = Annotated[
    Annotated[Positive, member("seconds")] | Annotated[Literal["auto"], member("auto")],
    Discriminator(lambda value: TAG_MARK + ("auto" if value == "auto" else "seconds")),
    BeforeValidator(_positive_or_auto),
]


class Time(Section):
    """The time steps, and the times of the readings."""

    step: TimeStep = Field(description="The time step, in s; or auto, which follows the readings.")
    end: Positive | None = Field(
        default=None, description="In s. Default: the data file's last reading."
    )
    scheme: Literal["backward-euler", "sdirk2"] = Field(
        default="sdirk2", description="First order, or second order; both are L-stable."
    )
    observe_every: Positive | None = Field(
        default_factory=lambda earlier: (
            None if earlier.get("step") == "auto" else earlier.get("step")
        ),
        description="Seconds between readings, unless a data file gives the times. Default: step.",
    )

    def check(self) -> None:
        if self.end is not None and self.step != "auto":
            require_few(self.end, self.step, "steps", ("step",))
        if self.end is not None and self.observe_every:
            require_few(self.end, self.observe_every, "readings", ("observe_every",))


def _section_or_steady(value: object) -> object:
    if isinstance(value, str) and value != "steady":
        raise InputError(f"must be steady, or a section with step and end; not {shown(value)}.")
    return str(value) if isinstance(value, str) else value


TimeOrSteady = Annotated[
    Annotated[Time, member("steps")] | Annotated[Literal["steady"], member("steady")],
    Discriminator(lambda value: TAG_MARK + ("steady" if isinstance(value, str) else "steps")),
    BeforeValidator(_section_or_steady),
]


def require_few(span: float, interval: float, what: str, key: Key) -> None:
    """Refuse, at `key`, a `span` of seconds that holds too many `what` of `interval` seconds."""
    if span / interval > MAX_STEPS:
        raise InputError(
            f"{span:g} s at intervals of {interval:g} s make {span / interval:.3g} {what}, "
            f"and the limit is {MAX_STEPS:,}.",
            key,
        )
