"""What all sections of the config have in common."""

from collections.abc import Collection, Mapping
from typing import Any, ClassVar

from pydantic import BaseModel, ConfigDict, model_validator

from goalbayes.config.values import did_you_mean, listed, shown
from goalbayes.errors import InputError, Key


class Section(BaseModel):
    """A frozen mapping with fixed keys, in which a key set to null counts as absent.

    A check raises `InputError` with a key that is relative to its own section.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    one_of: ClassVar[tuple[str, ...]] = ()  # exactly one of these keys must be given
    exclusive: ClassVar[tuple[tuple[str, ...], ...]] = ()  # at most one of each group may be
    may_be_blank: ClassVar[tuple[str, ...]] = ()  # as when all entries are commented out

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
        for key, value in given.items():
            if value == "" and key not in cls.may_be_blank:
                raise InputError("has no value. Give one, or remove the key.", (key,))
        given = {key: value for key, value in given.items() if value not in (None, "")}
        for group in (cls.one_of, *cls.exclusive):
            if len(rivals := [key for key in given if key in group]) > 1:
                raise InputError(
                    f"{listed(rivals)} exclude each other. Keep one; with --set, the value null "
                    "removes a key.",
                    (rivals[-1],),  # the one that was added last
                )
        return given

    @model_validator(mode="after")
    def _check(self) -> Any:
        if self.one_of and not self.given(*self.one_of):
            raise InputError(f"needs one of {listed(self.one_of, 'or')}.")
        self.check()
        return self

    def check(self) -> None:
        """Rules that tie several of the section's values together."""

    def given(self, *keys: str) -> list[str]:
        """Those of `keys` that have a value."""
        return [key for key in keys if getattr(self, key) is not None]

    def require_together(self, first: str, second: str) -> None:
        """Raise `InputError` if only one of the two keys has a value."""
        if len(given := self.given(first, second)) == 1:
            other = second if given == [first] else first
            raise InputError(f"needs {other} as well.", (given[0],))


def require_known(name: str, known: Collection[str], kind: str, key: Key) -> None:
    """Raise `InputError` at `key` unless `name` is known. `kind` is a noun, such as `region`."""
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
