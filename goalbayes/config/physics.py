"""The parts of the schema that describe the solid: materials, boundaries and time steps."""

from typing import Annotated, Literal

from pydantic import Field

from goalbayes.config.limits import MAX_STEPS
from goalbayes.config.section import Section
from goalbayes.config.tables import TimeValue
from goalbayes.config.values import (
    NonNegative,
    Number,
    Positive,
    SomeNames,
    exactly,
)
from goalbayes.errors import InputError, Key

AXES = ("x", "y", "z")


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
