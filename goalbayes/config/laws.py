"""The parts of the schema for what makes the heat equation nonlinear."""

import math
from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import Discriminator, Field

from goalbayes.config.section import Section
from goalbayes.config.tables import NAME_IN_RESULTS, FileSeries, InlineSeries, UncertainProperty
from goalbayes.config.uncertain import Input, Property
from goalbayes.config.values import (
    TAG_MARK,
    Column,
    File,
    Name,
    NonNegative,
    Number,
    Positive,
    exactly,
    member,
)
from goalbayes.errors import InputError, Key


class InlineTable(Section):
    """A property that is linear between the given temperatures, and constant beyond them."""

    temperatures: tuple[Number, ...] = Field(min_length=2, description="They must increase.")
    values: tuple[Number, ...] = Field(min_length=2, description="The value at each temperature.")

    def check(self) -> None:
        if len(self.temperatures) != len(self.values):
            counts = f"{len(self.values)} values for {len(self.temperatures)} temperatures"
            raise InputError(f"there are {counts}.", ("values",))


class FileTable(Section):
    """The same, read from two columns of a table."""

    file: File = Field(description="The table.")
    temperatures: Column = Field(description="The name or number (from 1) of their column.")
    values: Column = Field(description="That of the values, which are in SI units.")


def _kind_of(value: object, *, takes_series: bool) -> str:
    if not isinstance(value, Mapping | Section):
        return TAG_MARK + "known"
    given = {key: part for key, part in dict(value).items() if part is not None}
    if not given.keys() & {"mean", "std", "relative_std"}:
        is_series = takes_series and "temperatures" not in given
        is_series &= bool(given.keys() & {"times", "column"})
        return (
            TAG_MARK + ("file " if "file" in given else "") + ("series" if is_series else "table")
        )
    of_a_law = given.keys() & {"relative_std", "correlation_temperature", "correlation_time"}
    is_law = of_a_law or isinstance(given.get("mean"), Mapping | Section)
    return TAG_MARK + ("law" if is_law or isinstance(value, UncertainLaw) else "uncertain")


def _kind_of_mean(value: object) -> str:
    kind = _kind_of(value, takes_series=True)
    return TAG_MARK + "known" if kind in (TAG_MARK + "law", TAG_MARK + "uncertain") else kind


_Tables = Annotated[InlineTable, member("table")] | Annotated[FileTable, member("file table")]
_Series = Annotated[InlineSeries, member("series")] | Annotated[FileSeries, member("file series")]
Mean = Annotated[
    Annotated[Positive, member("known")] | _Tables | _Series, Discriminator(_kind_of_mean)
]


class UncertainLaw(Section):
    """A property that is its mean times an unknown factor, which is lognormal with a mean of 1."""

    one_of = ("relative_std", "std")
    exclusive = (("correlation_temperature", "correlation_time"),)

    mean: Mean = Field(description="A table or a number; for a film, also a series.")
    relative_std: Positive | None = Field(default=None, description="That of the factor.")
    std: Positive | None = Field(
        default=None, description="In its place, if the mean is a number: in the same unit."
    )
    correlation_temperature: Positive | None = Field(
        default=None, description="In K: the factor is a function of the temperature."
    )
    correlation_time: Positive | None = Field(
        default=None, description="In s, for a film: the factor varies in time."
    )
    name: Name | None = Field(default=None, description=NAME_IN_RESULTS)

    def check(self) -> None:
        is_table = isinstance(self.mean, InlineTable | FileTable)
        if self.std and not isinstance(self.mean, float):
            raise InputError("needs a number as the mean. Give relative_std instead.", ("std",))
        if self.correlation_temperature and not is_table:
            raise InputError(
                "needs a table as the mean, whose ends are those of the unknown function.",
                ("correlation_temperature",),
            )

    @property
    def is_constant(self) -> bool:
        """Whether the factor is one number."""
        return not (self.correlation_temperature or self.correlation_time)

    @property
    def is_field(self) -> bool:
        """Whether it varies in space, as an `UncertainInput` may."""
        return False

    @property
    def spread(self) -> float:
        """The standard deviation of the factor."""
        if self.std and isinstance(self.mean, float):
            return self.std / self.mean
        return self.relative_std or 0.0

    @property
    def log_std(self) -> float:
        """That of its logarithm."""
        return math.sqrt(math.log1p(self.spread**2))


def kind_of_varying(value: object) -> str:
    """The tag of a number, of an `UncertainProperty`, or of one of `Laws`."""
    return _kind_of(value, takes_series=False)


Laws = _Tables | Annotated[UncertainLaw, member("law")]
_Uncertain = Annotated[UncertainProperty, member("uncertain")]
Varying = Annotated[
    Annotated[Positive, member("known")] | _Uncertain | Laws, Discriminator(kind_of_varying)
]
FilmCoefficient = Annotated[
    Annotated[NonNegative, member("known")] | _Uncertain | Laws | _Series,
    Discriminator(lambda value: _kind_of(value, takes_series=True)),
]


def mean_of_law(value: Any, key: Key) -> tuple[Any, Key]:
    """What is expected of the property `value` at `key`, and where that stands."""
    if isinstance(value, UncertainLaw | UncertainProperty):
        return value.mean, (*key, "mean")
    return value, key


def check_laws(laws: Mapping[Key, Any], steady: bool) -> None:
    """Raise an `InputError` if one of `laws` varies in time, and may not."""
    for key, value in laws.items():
        (mean, place), is_film = mean_of_law(value, key), key[-1] == "coefficient"
        is_series = isinstance(mean, InlineSeries | FileSeries)
        if is_series and isinstance(mean.scale, UncertainProperty):
            advice = "Write {mean: the series, relative_std: ...} instead."
            raise InputError(f"cannot be uncertain for a film. {advice}", (*place, "scale"))
        if (is_series or getattr(value, "correlation_time", None)) and (steady or not is_film):
            reason = "nothing does with time: steady" if is_film else "only a film coefficient may"
            where = place if is_series else (*key, "correlation_time")
            raise InputError(f"varies in time, and {reason}.", where)


class Radiation(Section):
    """Exchange between a grey surface and surroundings that enclose it."""

    emissivity: Varying = Field(description="Up to 1; also a table over the temperature.")
    ambient: Input = Field(description="The temperature of the surroundings.")

    def check(self) -> None:
        mean, key = mean_of_law(self.emissivity, ("emissivity",))
        if isinstance(mean, float) and mean > 1:
            advice = f" For {mean:g}%, write {mean / 100:g}." if 5 <= mean <= 100 else ""
            raise InputError(f"no emissivity is over 1: {mean:g} is.{advice}", key)


class LatentHeat(Section):
    """Heat that is released evenly as the material cools between two temperatures."""

    value: Property = Field(description="In J/kg.")
    between: Annotated[tuple[Number, Number], exactly(2, "[solid, liquid]")] = Field(
        description="The temperature below which all is solid, and that above which none is."
    )

    def check(self) -> None:
        low, high = self.between
        if low >= high:
            raise InputError(
                f"must be [solid, liquid], but {low:g} is not below {high:g}. For a pure "
                "substance, give a narrow range about its melting point.",
                ("between",),
            )


class UncertainNumber(Section):
    """A constant with a Gaussian distribution."""

    mean: Number = Field(description="Its mean.")
    std: Positive = Field(description="Its standard deviation, in the same unit.")
    name: Name | None = Field(default=None, description=NAME_IN_RESULTS)


class Feedback(Section):
    """Multiplies a power by exp(per_kelvin (T − reference)), at its part's mean temperature T."""

    per_kelvin: Annotated[
        Annotated[Number, member("known")] | Annotated[UncertainNumber, member("uncertain")],
        Discriminator(
            lambda value: (
                TAG_MARK + ("uncertain" if isinstance(value, Mapping | Section) else "known")
            )
        ),
    ] = Field(description="In 1/K; negative if the power falls as the part warms.")
    reference: Number = Field(description="The temperature at which the power is as given.")
