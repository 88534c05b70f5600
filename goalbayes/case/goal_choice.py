"""Picks the one goal or uncertain value that a command is about."""

from collections.abc import Sequence

from goalbayes.case.case import Case
from goalbayes.case.reduced.materials import UncertainMaterials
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


def uncertain_materials(case: Case) -> list[str]:
    """The names of the parameters, on which the readings do not depend linearly. Collective."""
    return [item.name for item in UncertainMaterials(case).properties]
