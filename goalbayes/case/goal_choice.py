"""Picks the one goal or uncertain value that a command is about."""

from collections.abc import Sequence

from goalbayes.config import Config
from goalbayes.config.values import listed
from goalbayes.errors import InputError


def chosen_goal(names: Sequence[str], wanted: str | None) -> str:
    """`wanted`, or by default the first of `names`.

    Args:
        names: Of the goals and then the uncertain values, as in the results.
        wanted: What the user asked for.

    Raises:
        InputError: If it is not among them.
    """
    if wanted is None:
        return names[0]
    if wanted not in names:
        known = listed(map(repr, names))
        raise InputError(f"The config has no goal or uncertain value {wanted!r}. It has {known}.")
    return wanted


def uncertain_materials(config: Config) -> list[str]:
    """The names of the uncertain properties, on which the readings do not depend linearly."""
    properties = config.properties()
    return [name for key, name in config.uncertain_names().items() if key in properties]
