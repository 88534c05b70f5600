"""What a config asks about. A new kind of goal is one module here, and one entry in `_KINDS`."""

from collections.abc import Callable

from goalbayes.case.goals import averages, points, region
from goalbayes.case.goals.goal import Entries, Goal
from goalbayes.config import Config
from goalbayes.errors import Key
from goalbayes.heat.fem.state import StateEntries
from goalbayes.heat.mesh import Domain

__all__ = ["Entries", "Goal", "goals_of"]

# By config key. Each takes that key's value.
_KINDS: dict[str, Callable[..., Entries]] = {
    "region": region.entries,
    "maximum_of": region.entries,
    "mean_of": averages.entries,
    "points": points.entries,
}


def goals_of(config: Config, domain: Domain, state: StateEntries) -> dict[str, Goal]:
    """The goals of `config` on its mesh, by name. Collective.

    Raises:
        InputError: If a goal names a region that the mesh lacks, or a point outside it.
    """
    goals = {}
    for name, (section_key, section) in config.named_goals().items():
        stated = getattr(section, section.kind)
        key: Key = (*section_key, section.kind)
        goals[name] = Goal(
            name=name,
            kind=section.kind,
            label=", ".join(stated),
            entries=_KINDS[section.kind](stated, domain, state, key),
            time=section.time if isinstance(section.time, str) else section.stated_times,
            threshold=section.threshold,
            key=section_key,
        )
    return goals
