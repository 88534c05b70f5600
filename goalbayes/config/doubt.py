"""The part of the schema with which a user admits that the rig is real."""

from collections.abc import Mapping
from typing import Annotated, Literal

from pydantic import BeforeValidator, Discriminator, Field

from goalbayes.config.section import Section
from goalbayes.config.values import TAG_MARK, NonNegative, member, shown
from goalbayes.errors import InputError

_WORDS = {"typical": "typical", "true": "typical", "on": "typical"}
_WORDS |= {"none": "none", "false": "none", "off": "none"}
_SHARES = ("gain", "lengths", "materials", "inputs")
_LARGEST_SHARE = 0.5  # more is a percentage that was meant as a share


def _word_or(other: str) -> BeforeValidator:
    """Takes true and on for `typical`, and false and off for `none`. `other` is what else fits."""

    def read(value: object) -> object:
        if not (isinstance(value, bool) or (isinstance(value, str) and value.isalpha())):
            return value
        if str(value).lower() not in _WORDS:
            raise InputError(f"must be typical, none or {other}, not {shown(value)}.")
        return _WORDS[str(value).lower()]

    return BeforeValidator(read)


Word = Annotated[Literal["typical", "none"], member("word")]
Amount = Annotated[
    Word | Annotated[NonNegative, member("number")],
    Discriminator(lambda value: TAG_MARK + ("word" if value in ("typical", "none") else "number")),
    _word_or("a number"),
]


class Doubt(Section):
    """How far each kind of thing that the config leaves exact may be off: typical, none or so."""

    response_time: Amount = Field(
        default="typical", description="The sensors' likeliest lag, in s."
    )
    position: Amount = Field(default="typical", description="The error of a sensor's place, in m.")
    gain: Amount = Field(default="typical", description="The relative error of a sensor's gain.")
    offset: Amount = Field(default="typical", description="A sensor's constant error, in K.")
    drift: Amount = Field(default="typical", description="A sensor's wandering error, in K.")
    lengths: Amount = Field(
        default="typical", description="The relative error of a layer's height."
    )
    materials: Amount = Field(
        default="typical",
        description="The relative error of a material, film, contact or lump given as a number.",
    )
    inputs: Amount = Field(
        default="typical", description="The relative error of a given power, flux or source."
    )
    scales: Amount = Field(
        default="typical",
        description="The error of the logarithm of each guessed std and correlation time.",
    )

    def check(self) -> None:
        for key in _SHARES:
            share = getattr(self, key)
            if isinstance(share, float) and share > _LARGEST_SHARE:
                raise InputError(
                    f"is a share, and {share:g} is too large. For {share:g}%, write "
                    f"{share / 100:g}.",
                    (key,),
                )


DoubtOrWord = Annotated[
    Word | Annotated[Doubt, member("kinds")],
    Discriminator(
        lambda value: TAG_MARK + ("kinds" if isinstance(value, Mapping | Section) else "word")
    ),
    _word_or("a section with an amount for each kind"),
]
