"""Decides which of a file's groups are the regions, since every cell must be in exactly one."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from goalbayes.arrays import Indices
from goalbayes.errors import InputError
from goalbayes.heat.formats.stored import Group, RegionOdds, StoredMesh, damaged
from goalbayes.text import listed

UNNAMED_REGION = "solid"


@dataclass(frozen=True, eq=False)
class Regions:
    """The regions of a mesh.

    Attributes:
        members: The element numbers of each region, by name. They may still overlap or leave cells
            out, if the file or the caller says so.
        aliases: The region that goes with a tag number, or with another name of the same cells.
        notes: What was decided for the user.
    """

    members: dict[str, Indices]
    aliases: dict[str, str]
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class NamedSet:
    """All groups of one name and dimension.

    Attributes:
        name: The name.
        members: Element numbers, ascending.
        numbers: The tags of the groups, as text.
        standing: The best of the groups.
    """

    name: str
    members: Indices
    numbers: tuple[str, ...]
    standing: RegionOdds


def named_sets(stored: StoredMesh, dimension: int) -> list[NamedSet]:
    """The groups that have elements of this dimension, cut down to those and merged by name.

    Raises:
        InputError: A group refers to an element that does not exist.
    """
    dimensions = stored.element_dimensions()
    by_name: dict[str, list[Group]] = {}
    for group in stored.groups:
        if ((group.members < 0) | (group.members >= len(dimensions))).any():
            raise damaged(f"the set {group.name!r} refers to an element that does not exist")
        members = group.members[dimensions[group.members] == dimension]
        if len(members):
            by_name.setdefault(group.name, []).append(replace(group, members=members))
    return [
        NamedSet(
            name,
            np.unique(np.concatenate([group.members for group in groups])),
            tuple(str(group.number) for group in groups if group.number is not None),
            min(group.standing for group in groups),
        )
        for name, groups in by_name.items()
    ]


def choose_regions(stored: StoredMesh, wanted: Sequence[str]) -> Regions:
    """Make regions of the file's groups of cells.

    Tags are regions as they stand. Of sets, which may overlap, those that are `wanted` come first,
    and others fill in the rest. Cells that no region takes form one more.

    Args:
        stored: The file's content.
        wanted: The names or tag numbers by which the caller will ask for regions. If there is only
            one, and the mesh is one region without a name, the region gets that name.

    Raises:
        InputError: The name for the cells that are left over is taken.
    """
    cells = np.flatnonzero(stored.element_dimensions() == stored.dimension)
    sets = named_sets(stored, stored.dimension)
    if not sets:
        name = wanted[0] if len(wanted) == 1 else UNNAMED_REGION
        note = f"The mesh has no groups of cells, so it is one region, {name!r}."
        return Regions(
            {name: cells}, {} if name == UNNAMED_REGION else {UNNAMED_REGION: name}, [note]
        )

    chosen = sets if stored.tagged else _partition(sets, wanted, cells)
    members = {found.name: found.members for found in chosen}
    aliases = {number: found.name for found in chosen for number in found.numbers}
    unused = []
    for other in sets:
        if other in chosen:
            continue
        twins = [found for found in chosen if np.array_equal(found.members, other.members)]
        if twins:
            aliases |= dict.fromkeys([other.name, *other.numbers], twins[0].name)
        elif other.standing != RegionOdds.INCIDENTAL:
            unused.append(repr(other.name))

    notes = []
    if unused:
        notes.append(
            f"The mesh's regions are {listed(map(repr, members))}. Its other sets of cells overlap "
            f"them, and cannot be used unless they are given materials instead: {listed(unused)}."
        )
    if not stored.tagged and len(rest := _uncovered(chosen, cells)):
        if UNNAMED_REGION in members:
            raise InputError(f"has {len(rest)} cell(s) in no region. Put every cell into a set.")
        members[UNNAMED_REGION] = rest
        notes.append(
            f"{len(rest):,} element(s) of the mesh are in none of the sets taken as regions. They "
            f"form the region {UNNAMED_REGION!r}."
        )
    elif len(chosen) == 1 and _may_take_name(chosen[0], wanted, aliases):
        old, new = chosen[0].name, wanted[0]
        notes.append(f"The mesh's only region, {old!r}, is taken to be {new!r}.")
        members, aliases = {new: chosen[0].members}, dict.fromkeys([old, *aliases], new)
    return Regions(members, aliases, notes)


def _partition(sets: list[NamedSet], wanted: Sequence[str], cells: Indices) -> list[NamedSet]:
    """The wanted sets, and others that complete them to a partition of the cells, if any do.

    Each attempt takes sets greedily, the likeliest and largest first. If that leaves cells out,
    the next attempt does without the likeliest kind. A set of all cells is the last resort.
    """
    names = {found.name for found in sets}
    asked = [
        found
        for found in sets
        if found.name in wanted or any(n in wanted and n not in names for n in found.numbers)
    ]
    others = [found for found in sets if found not in asked]
    others.sort(key=lambda found: (found.standing, -len(found.members)))
    wholes = [found for found in others if len(found.members) == len(cells)]
    parts = [found for found in others if found not in wholes]
    attempts = [[found for found in parts if found.standing >= level] for level in RegionOdds]
    results = [_filled_in(asked, candidates, cells) for candidates in [*attempts, wholes]]
    complete = (result for result in results if not len(_uncovered(result, cells)))
    chosen = next(complete, results[0])
    return [found for found in sets if found in chosen]


def _filled_in(start: list[NamedSet], candidates: list[NamedSet], cells: Indices) -> list[NamedSet]:
    """`start`, and in turn each candidate that overlaps none of those before it."""
    taken = np.zeros(cells[-1] + 1, dtype=bool)
    chosen = []
    for found in start + candidates:
        if found in start or not taken[found.members].any():
            taken[found.members] = True
            chosen.append(found)
    return chosen


def _uncovered(sets: list[NamedSet], cells: Indices) -> Indices:
    taken = np.zeros(cells[-1] + 1, dtype=bool)
    for found in sets:
        taken[found.members] = True
    return cells[~taken[cells]]


def _may_take_name(only: NamedSet, wanted: Sequence[str], aliases: dict[str, str]) -> bool:
    """Whether nobody named the only region, and the caller has one new name for it.

    A number is no name: a caller who asks for tag 2 of a mesh that has only tag 1 is mistaken.
    """
    unnamed = only.name in only.numbers or only.standing == RegionOdds.INCIDENTAL
    if not unnamed or len(wanted) != 1:
        return False
    return wanted[0] not in (only.name, *aliases) and not wanted[0].lstrip("-").isdigit()
