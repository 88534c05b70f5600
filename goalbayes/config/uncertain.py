"""The parts of the schema for values that are not known exactly: `{mean: VALUE, std: S}`."""

from collections.abc import Mapping
from typing import Annotated

from pydantic import Discriminator, Field

from goalbayes.config.section import Section
from goalbayes.config.tables import NAME_IN_RESULTS, TimeValue, UncertainProperty, kind_of_property
from goalbayes.config.values import TAG_MARK, Name, NonNegative, Positive, member


class UncertainInput(Section):
    """An input that is its mean plus a Gaussian unknown."""

    mean: TimeValue = Field(description="What is expected: a number or a series.")
    std: Positive = Field(description="The standard deviation about the mean, in the same unit.")
    correlation_time: Positive | None = Field(
        default=None, description="In s: the unknown varies in time. Default: it is constant."
    )
    name: Name | None = Field(default=None, description=NAME_IN_RESULTS)

    @property
    def is_field(self) -> bool:
        """Whether the unknown varies in space."""
        return False


class UncertainSpreadInput(UncertainInput):
    """A flux or a source that is its mean plus a Gaussian unknown, which may vary in space."""

    correlation_length: Positive | None = Field(
        default=None, description="In m: the unknown is a field. Default: it is uniform."
    )

    @property
    def is_field(self) -> bool:
        """Whether the unknown varies in space."""
        return self.correlation_length is not None


def _kind_of_input(value: object) -> str:
    keys = dict(value) if isinstance(value, Mapping | Section) else {}
    uncertain = keys.keys() & UncertainSpreadInput.model_fields.keys()
    return TAG_MARK + ("uncertain" if uncertain else "known")


Input = Annotated[
    Annotated[TimeValue, member("known")] | Annotated[UncertainInput, member("uncertain")],
    Discriminator(_kind_of_input),
]
SpreadInput = Annotated[
    Annotated[TimeValue, member("known")] | Annotated[UncertainSpreadInput, member("uncertain")],
    Discriminator(_kind_of_input),
]
Property = Annotated[
    Annotated[Positive, member("known")] | Annotated[UncertainProperty, member("uncertain")],
    Discriminator(kind_of_property),
]
PropertyOrZero = Annotated[
    Annotated[NonNegative, member("known")] | Annotated[UncertainProperty, member("uncertain")],
    Discriminator(kind_of_property),
]


def expected_input(value: TimeValue | UncertainInput) -> TimeValue:
    """An input's mean if it is uncertain, and else the input itself."""
    return value.mean if isinstance(value, UncertainInput) else value


def expected_property(value: float | UncertainProperty) -> float:
    """A property's mean if it is uncertain, and else the property itself."""
    return value.mean if isinstance(value, UncertainProperty) else value
