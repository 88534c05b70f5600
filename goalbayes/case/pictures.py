"""Gathers what the figures show about a case onto rank 0."""

import numpy as np

from goalbayes.case.case import Case
from goalbayes.heat.physics import Condition
from goalbayes.linalg.operators import Selection
from goalbayes.report import content


def gather_setup(case: Case, title: str) -> content.Setup | None:
    """Collective; None except on rank 0."""
    config, sensors, goal = case.config, case.inputs.sensors, case.goal
    whole, coordinates = case.domain.gather(), case.goal_coordinates
    tags = {**case.domain.boundary_tags, **{name: name for name in case.domain.boundaries}}
    if whole is None:
        return None
    (kind,) = config.goal.given("region", "mean_of", "points")
    boundaries = [
        content.Boundary(
            label=_label(condition, config.temperature_unit),
            kind=condition.kind,
            facets=np.vstack([whole.facets[tags[name]] for name in condition.where]),
            within=_box(condition, case.domain.dimension),
        )
        for condition in case.inputs.conditions
    ]
    return content.Setup(
        title=title,
        temperature_unit=config.temperature_unit,
        mesh=content.Mesh(
            points=whole.points,
            cells=whole.cells,
            cell_regions=whole.cell_regions,
            region_names=case.domain.regions,
        ),
        boundaries=boundaries,
        sensors=content.Sensors(names=sensors.names, points=sensors.points, held_out=~sensors.used),
        goal=content.Goal(
            kind=kind,  # type: ignore[arg-type]
            label=", ".join(config.goal.region or case.goal_names),
            time=config.goal.time,
            nodes=goal.labels if isinstance(goal, Selection) else None,
            names=case.goal_names,
            points=coordinates if config.goal.points else None,
        ),
    )


def _label(condition: Condition, temperature_unit: str) -> str:
    unit = "W/m²" if condition.kind == "flux" else temperature_unit.replace("deg", "°")
    values = condition.value.values
    amount = (
        f"{values.min():.4g} to {values.max():.4g}" if condition.value.varies else f"{values[0]:g}"
    )
    return f"{', '.join(condition.where)}: {amount} {unit}"


def _box(condition: Condition, dimension: int) -> np.ndarray | None:
    if not condition.within:
        return None
    return np.array([condition.within.get(axis, (-np.inf, np.inf)) for axis in "xyz"[:dimension]])
