"""Plausible content for the reports, made without solving anything."""

from dataclasses import replace
from itertools import permutations

import numpy as np

from goalbayes.report.content import Feature, GoalPlace, Mesh, PlacementContent, Setup, StudyContent

REGIONS = ("cpu", "silicone", "sink")


def box_mesh(*ticks):
    """The points and the simplices of a tensor grid."""
    shape = [len(axis) for axis in ticks]
    points = np.stack(np.meshgrid(*ticks, indexing="ij"), axis=-1).reshape(-1, len(ticks))
    numbers = np.arange(len(points), dtype=np.int32).reshape(shape)
    origins = numbers[(slice(-1),) * len(ticks)].ravel()
    strides = np.array(numbers.strides) // numbers.itemsize
    paths = [np.cumsum([0, *order], dtype=np.int32) for order in permutations(strides)]
    return points, np.concatenate([origins[:, None] + path for path in paths])


def facets_where(mesh, on):
    cells = mesh.cells[on[mesh.cells].sum(axis=1) == mesh.dim]
    return cells[on[cells]].reshape(-1, mesh.dim)


def make_setup(dim=2, refine=1, sensors=30, goal="region", held_out=0):
    """The layered CPU cooler, with fins in 3-D."""
    counts = np.array([9, 2, 53] if dim < 3 else [2, 1, 10]) * refine
    edges = [0, 0.005, 0.006, 0.035]
    up = np.unique(
        [*np.concatenate([np.linspace(*edges[i : i + 2], counts[i] + 1) for i in range(3)])]
    )
    across = np.linspace(0, 0.02, (36 if dim < 3 else 9) * refine + 1)
    points, cells = box_mesh(*[[up], [across, up], [across, up, 1.5 * across]][dim - 1])
    upright = min(dim - 1, 1)
    if dim == 3:
        x, y = (points[cells, axis].mean(axis=1) for axis in (0, 1))
        cells = cells[(y < 0.0118) | (x // (0.02 / 9) % 2 == 0)]
        used = np.bincount(cells.ravel(), minlength=len(points)) > 0
        points, cells = points[used], (used.cumsum(dtype=np.int32) - 1)[cells]
    height = points[:, upright]
    regions = np.searchsorted([0.005, 0.006], height[cells].mean(axis=1))
    corners = [points[cells[regions == region].ravel()] for region in range(len(REGIONS))]
    boxes = np.array([np.column_stack([each.min(axis=0), each.max(axis=0)]) for each in corners])
    mesh = Mesh(
        points=points, cells=cells, cell_regions=regions, region_names=REGIONS, region_boxes=boxes
    )

    bottom, cooled = facets_where(mesh, height == 0), [facets_where(mesh, height == 0.035)]
    features = [Feature(kind="flux", label="flux: cpu.left, 0.6 W/m²", facets=bottom)]
    if dim > 1:
        cooled += [facets_where(mesh, (points[:, 0] == x) & (height >= 0.006)) for x in (0, 0.02)]
        anywhere = [[-np.inf, np.inf]] * (dim - 1)
        features = [
            replace(features[0], label=f"flux: cpu.bottom, {flux}", within=np.array([x, *anywhere]))
            for flux, x in ((0.6, [0.002, 0.010]), (0.3, [0.013, 0.017]))
        ]
    label = "convection: sink.left, sink.right, sink.top"
    features.append(Feature(kind="convection", label=label, facets=np.concatenate(cooled)))

    columns = 1 if dim == 1 else int(np.sqrt(sensors))
    rows, column = np.divmod(np.arange(sensors), columns)
    x = np.linspace(0.002, 0.018, columns)[column]
    y = np.linspace(0.007, 0.032, rows.max() + 1)[rows]
    places = np.column_stack([[y], [x, y], [x, y, np.where(rows % 2, 0.03, 0.015)]][dim - 1])
    inside = np.flatnonzero(height <= 0.005)[::-1]
    goals = {
        "region": GoalPlace(kind="region", regions=[0], nodes=inside),
        "mean_of": GoalPlace(kind="mean_of", names=["cpu"], regions=[0]),
        "points": GoalPlace(
            kind="points",
            names=["core 0", "core 1", "cache"],
            points=points[inside[np.array([2, 5, 8]) * len(inside) // 11]],
        ),
    }
    return Setup(
        title="cpu_cooling",
        temperature_unit="K",
        mesh=mesh,
        features=features,
        sensors=[f"s{number + 1}" for number in range(sensors)],
        sensor_points=places,
        held_out=np.arange(sensors) >= sensors - held_out,
        goals=[goals[goal]],
    )


def waves(points, seed, length=0.003):
    """A smooth random field of unit variance."""
    random = np.random.default_rng(seed)
    vectors = random.normal(size=(12, points.shape[1])) / length
    return sum(np.cos(points @ k + random.uniform(0, 7)) for k in vectors) / np.sqrt(6)


def goal_points(setup):
    if setup.goals[0].kind == "region":
        return setup.mesh.points[setup.goals[0].nodes]
    return setup.mesh.points[:1] if setup.goals[0].points is None else setup.goals[0].points


def make_study(setup, samples=20_000):
    random = np.random.default_rng(2)
    points, inside = setup.mesh.points, goal_points(setup)
    nearest = np.min([np.linalg.norm(points - at, axis=1) for at in setup.sensor_points], axis=0)
    near_sensors = np.exp(-((nearest / 0.002) ** 2))
    near_goal = np.exp(-(((points[:, min(setup.mesh.dim - 1, 1)] - 0.005) / 0.003) ** 2))
    ranks, mean = np.arange(200), 318 + 1.5 * waves(inside, 1)
    return StudyContent(
        setup=setup,
        true_field=318 + 2 * waves(points, 3, 0.001),
        variance_reduction=0.9 * near_sensors,
        parameter_directions={i: near_sensors * waves(points, i, 0.01) for i in (1, 6, 10)},
        goal_directions={i: 1e-5 * near_goal * waves(points, i, 0.01 / i) for i in (1, 3, 5)},
        optimal=2 * np.exp(-0.36 * ranks),
        naive=2 * np.exp(-((ranks / 71) ** 3)),
        parameter=25 * np.exp(-((ranks / 46.4) ** 2)),
        mean_errors=5 * np.exp(-0.2 * ranks),
        mean_snapshots={r: mean + waves(inside, r) / r for r in (1, 5, 10, 20)},
        exact_mean=mean,
        covariance_spectrum=90 / (1 + np.arange(len(inside)) / 10) ** 2,
        exact_maximum=323 + random.gumbel(size=samples),
        low_rank_maximum=323 + random.gumbel(size=samples),
        maximum_rank=20,
    )


def make_placement(setup, count=6):
    random = np.random.default_rng(3)
    gains = 2 * np.sqrt(np.arange(count + 1))
    return PlacementContent(
        setup=setup,
        fixed=np.array([len(setup.sensors) - 1]),
        chosen=np.arange(0, 2 * count, 2),
        counts=np.arange(count + 1),
        gains=gains,
        whole_field_gains=0.4 * gains,
        random_gains=gains * random.uniform(0.02, 0.6, size=(100, 1)),
    )


def renamed(setup, names):
    """The set-up with `names` in every place where the user's text can stand."""

    def take(count):
        return [names[index % len(names)] for index in range(count)]

    return replace(
        setup,
        title=names[0],
        mesh=replace(setup.mesh, region_names=take(3)),
        features=[
            replace(feature, label=name, names=[name])
            for feature, name in zip(setup.features, names[::-1], strict=False)
        ],
        sensors=take(len(setup.sensors)),
        goals=[replace(goal, names=take(len(goal.names))) for goal in setup.goals],
    )
