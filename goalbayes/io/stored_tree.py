"""Nested dataclasses as a JSON document beside a set of named arrays, and back."""

import types
import typing
from collections.abc import Mapping
from dataclasses import MISSING, fields, is_dataclass
from typing import Any

import numpy as np

_ARRAY = "array"  # the one key of the JSON object that stands for an array
# A field at its default is left out, so that adding one keeps a model's fingerprint, by which a
# tracker's state knows it. These were part of that fingerprint from the start.
_ALWAYS_WRITTEN = ("cut_effect", "early", "estimate", "materials")


def flatten(value: Any, path: str, arrays: dict[str, np.ndarray]) -> Any:
    """`value` as plain JSON values. Its arrays go into `arrays`, under names below `path`."""
    if isinstance(value, np.ndarray):
        arrays[path] = value
        return {_ARRAY: path}
    if is_dataclass(value):
        stored = [item for item in fields(value) if item.metadata.get("stored", True)]
        parts = {item.name: getattr(value, item.name) for item in stored}
        for item in stored:
            if item.name not in _ALWAYS_WRITTEN and _is_default(parts[item.name], item.default):
                del parts[item.name]
        return {name: flatten(part, f"{path}.{name}", arrays) for name, part in parts.items()}
    if isinstance(value, tuple):
        return [flatten(item, f"{path}.{index}", arrays) for index, item in enumerate(value)]
    return value.item() if isinstance(value, np.generic) else value


def _is_default(value: Any, default: Any) -> bool:
    return not isinstance(value, np.ndarray) and default is not MISSING and value == default


def rebuild(kind: Any, stored: Any, arrays: Mapping[str, np.ndarray]) -> Any:
    """The inverse of `flatten`, for a value of the type `kind`. Unknown keys are ignored.

    Raises:
        KeyError, TypeError, ValueError: If `stored` or `arrays` do not hold such a value.
    """
    if isinstance(kind, typing.TypeAliasType):  # only arrays have such names
        array = np.asarray(arrays[stored[_ARRAY]])
        if array.dtype.kind not in "fib" or not np.isfinite(array).all():
            raise ValueError(f"{stored[_ARRAY]} holds values of the wrong kind")
        return array
    origin, members = typing.get_origin(kind), typing.get_args(kind)
    if origin in (types.UnionType, typing.Union):
        if stored is None or isinstance(stored, str | int | float):
            plain = tuple(member for member in members if isinstance(member, type))
            return _checked(stored, plain)
        return rebuild(members[0], stored, arrays)
    if origin is tuple:
        return tuple(rebuild(members[0], item, arrays) for item in _checked(stored, (list,)))
    if isinstance(kind, type) and is_dataclass(kind):
        hints = typing.get_type_hints(kind)
        names = [f.name for f in fields(kind) if f.name in stored or f.default is MISSING]
        return kind(**{name: rebuild(hints[name], stored[name], arrays) for name in names})
    return _checked(stored, (origin or kind,))


def _checked(stored: Any, kinds: tuple[type, ...]) -> Any:
    if not isinstance(stored, (*kinds, int) if float in kinds else kinds):
        raise TypeError(f"{stored!r} is not of the kind {kinds[0].__name__}")
    return stored
