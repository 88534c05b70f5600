"""The user's names that figures show, each with a stand-in for fonts that cannot draw it."""

from collections.abc import Iterable

from goalbayes.report.content import GoalsContent, Setup

FOOTNOTE = (
    "No installed font has the characters of some names. They are numbered with # instead, in "
    "the order of the config. Install a font that has them, such as Noto Sans CJK."
)


def names_in_setup(setup: Setup) -> dict[str, str]:
    """The stand-in of each name, such as "sensor #3", by name."""
    return _numbered(
        region=setup.mesh.region_names,
        sensor=setup.sensors.names,
        heater=[heater.name for heater in setup.heaters],
        goal=[goal.name for goal in setup.goals],
        point=[name for goal in setup.goals for name in goal.names],
        boundary=[name for boundary in setup.boundaries for name in boundary.names],
    )


def names_in_result(content: GoalsContent) -> dict[str, str]:
    """The same for a result, with or without its set-up."""
    goals = [quantity for quantity in content.quantities if quantity.is_goal]
    names = _numbered(
        sensor=content.sensors.names if content.sensors else (),
        goal=[goal.name for goal in goals],
        input=[quantity.name for quantity in content.quantities if not quantity.is_goal],
        entry=[name for quantity in content.quantities for name in quantity.names],
    )
    return names | (names_in_setup(content.setup) if content.setup else {})


def _numbered(**groups: Iterable[str]) -> dict[str, str]:
    """A name that is in several groups takes its stand-in from the first."""
    stand_ins: dict[str, str] = {}
    for noun, names in groups.items():
        for number, name in enumerate(dict.fromkeys(names), start=1):
            stand_ins.setdefault(name, f"{noun} #{number}")
    return stand_ins
