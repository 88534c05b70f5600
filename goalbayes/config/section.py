"""What all sections of the config have in common."""

from collections.abc import Collection, Mapping
from typing import Any, ClassVar

from pydantic import BaseModel, ConfigDict, model_validator

from goalbayes.config.values import did_you_mean, listed, shown
from goalbayes.errors import InputError, Key


class Section(BaseModel):
    """A frozen mapping with fixed keys, in which a key with no value counts as absent.

    A check raises `InputError` with a key that is relative to its own section.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    # Keys of which exactly one must be given.
    one_of: ClassVar[tuple[str, ...]] = ()

    @model_validator(mode="before")
    @classmethod
    def _read_keys(cls, given: Any) -> Any:
        if isinstance(given, cls):
            return given
        known = list(cls.model_fields)
        if not isinstance(given, Mapping):
            raise InputError(
                f"must be a section with keys ({listed(known, 'or')}), not {shown(given)}."
            )
        for key in given:
            if key not in known:
                raise InputError(_unknown_key(str(key), known), (str(key),))
        return {key: value for key, value in given.items() if value is not None}

    @model_validator(mode="after")
    def _check(self) -> Any:
        if self.one_of:
            self.require_one_of(*self.one_of)
        self.check()
        return self

    def check(self) -> None:
        """Rules that tie several of the section's values together."""

    def given(self, *keys: str) -> list[str]:
        return [key for key in keys if getattr(self, key) is not None]

    def require_one_of(self, *keys: str) -> None:
        given = self.given(*keys)
        if not given:
            raise InputError(f"needs one of {listed(keys, 'or')}.")
        if len(given) > 1:
            raise InputError(
                f"{listed(given)} exclude each other. Keep one; with --set, the value null "
                "removes a key.",
                (given[-1],),
            )

    def require_together(self, first: str, second: str) -> None:
        if len(given := self.given(first, second)) == 1:
            other = second if given == [first] else first
            raise InputError(f"needs {other} as well.", (given[0],))


def require_known(name: str, known: Collection[str], kind: str, key: Key) -> None:
    if name not in known:
        raise InputError(
            f"there is no {kind} {name!r}.{did_you_mean(name, known)} "
            f"The {kind}s are {listed(known)}.",
            key,
        )


def _unknown_key(key: str, known: list[str]) -> str:
    if key[:1].isdigit():
        advice = " If this is the end of a number, write a decimal point, not a comma."
    elif ":" in key or "=" in key:
        advice = " Write `key: value`, with a space after the colon."
    else:
        advice = did_you_mean(key, known)
    return f"unknown key.{advice} The keys here are {listed(known)}."
