"""`goalbayes simulate`: the forward model from the prior mean, with no noise."""

import logging
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from goalbayes.arrays import Array
from goalbayes.case.case import Case
from goalbayes.case.goals import Goal
from goalbayes.case.loading import load_case
from goalbayes.case.mesh_error.verdict import judge_mesh
from goalbayes.case.nonlinear.simulation import MeanSimulation
from goalbayes.case.pictures.floor_plans import block_maps
from goalbayes.case.reduced.demands import goal_times, last_instant
from goalbayes.case.reduced.materials import UncertainMaterials
from goalbayes.case.reduced.simulation import Scenario, simulate_rows
from goalbayes.case.set_up.bounds import Bounds
from goalbayes.case.set_up.verdict import judge_forward_model
from goalbayes.case.steady_state import require_steady_start
from goalbayes.case.stepped_readings import SteppedReadings
from goalbayes.commands.job import ConfigSource, Out, open_job
from goalbayes.heat.output.xdmf import series_writer
from goalbayes.io.documents import write_json
from goalbayes.io.tables import write_table
from goalbayes.online.result_files import goal_files
from goalbayes.report import write_floor_plan_figure

_log = logging.getLogger(__name__)

_MOST_FIELDS = 200  # more instants are thinned out in the file for ParaView
# Nodes times steps, of which a small mesh counts as so many: beyond, `step: auto` takes too long.
_MOST_WORK, _LEAST_WORK = 2e7, 2000
_FILES = (
    "readings.csv",
    "goals",
    "figures",
    "temperature.xdmf",
    "temperature.h5",
    "simulation.json",
)


@dataclass(frozen=True)
class Simulation:
    """What `simulate` returns.

    Attributes:
        times: Of the readings, in seconds.
        sensors: The sensors' names.
        readings: (times, sensors), without noise.
        warnings: As in `simulation.json`.
        goals: The values of each goal, (its times, its entries).
    """

    times: Array
    sensors: tuple[str, ...]
    readings: Array
    warnings: tuple[str, ...]
    goals: dict[str, Array] = field(default_factory=dict)


def simulate(config: ConfigSource, out: Out = None, *, overrides: Sequence[str] = ()) -> Simulation:
    """Step the heat equation from the prior mean, with uncertain values at their means. Collective.

    Writes `readings.csv`, `goals/NAME.csv`, `temperature.xdmf`, and `simulation.json` with the
    warnings and notes; for a chip, `figures/floor_plan.png` too. It needs no sensors.

    Args:
        config: The path of a YAML file, or a dict.
        out: The result folder; by default `results/<config name>`.
        overrides: Each is `key.path=value`, with the value in YAML.

    Returns:
        The sensors' readings and the goals, on every rank.

    Raises:
        InputError: If the config or one of its files is bad.
    """
    with open_job("simulate", _FILES, config, out, overrides) as job:
        case = load_case(job.config, job.comm, need_readings=False, for_inference=False)
        inputs, bounds = case.inputs, Bounds(case)
        warnings = [*inputs.warnings, *judge_forward_model(case)]
        steps = last_instant(case) / case.scheme.step
        if case.scheme.is_auto and steps * max(case.layout.size, _LEAST_WORK) > _MOST_WORK:
            readings, goals = _jump(case)
            inputs.notes.append("There is no temperature.xdmf: for that, give time.step a number")
        else:
            nonlinear = MeanSimulation(case) if case.config.is_nonlinear else None
            readings, goals = _step(case, job.file("temperature.xdmf"), bounds, nonlinear)
            warnings += nonlinear.warnings() if nonlinear else []
        goals |= {
            n: goals[n].max(axis=1, keepdims=True)
            for n, g in case.goals.items()
            if g.kind == "maximum_of"
        }
        document: dict[str, Any] = {"warnings": warnings + bounds.warnings(), "notes": inputs.notes}
        judge_mesh(case, case.mesh_error, simulated=True).add_to(document)
        warnings = document["warnings"]
        columns = dict(zip(inputs.sensors.names, readings.T, strict=True))
        clock = "time" if "time" not in columns else "elapsed time [s]"

        def write(folder: Path) -> None:
            write_table(folder / "readings.csv", {clock: inputs.times, **columns})
            (folder / "goals").mkdir()
            for name, file in goal_files(goals).items():
                write_table(folder / file, _goal_columns(case, case.goals[name], goals[name]))
            if maps := block_maps(case, goals):
                write_floor_plan_figure(folder / "figures" / "floor_plan.png", maps)
            write_json(
                folder / "simulation.json", document | {"warnings": [*job.warnings, *warnings]}
            )

        job.publish(write, "readings.csv")
        for warning in warnings:
            _log.warning("%s", warning)
        return Simulation(inputs.times, inputs.sensors.names, readings, tuple(warnings), goals)


def _step(
    case: Case, path: Path, bounds: Bounds, nonlinear: MeanSimulation | None
) -> tuple[Array, dict[str, Array]]:
    """The readings and the goals, each (times, entries). Fields go to `path`, and past `bounds`."""
    readings = SteppedReadings(case)
    followed: list[Array] = []
    instants = {name: set(goal_times(case, goal)) for name, goal in case.goals.items()}
    times = np.array(sorted(set(readings.times).union(*instants.values())))
    picks = np.linspace(0, len(readings.times) - 1, _MOST_FIELDS).round().astype(int)
    shown = set(readings.times[picks])
    goals: dict[str, list[Array]] = {name: [] for name in instants}

    def watch(state: Array) -> None:
        if len(followed) < len(readings.stage_times):
            followed.append(readings.rows(state))

    with ExitStack() as files:
        if case.config.mesh:
            write = files.enter_context(series_writer(path, case.domain, "temperature"))

        def write_field(time: float, state: Array) -> None:
            if case.config.mesh:
                write(time, case.reference + case.state.to_nodes(state)[:, 0])

        if nonlinear:
            initial = next(states := nonlinear.states(times))
        else:
            initial = _initial_state(case)
            states = case.sweeps.at(times).states(initial, forced=True, watch=watch)
        if readings.times[0] > 0:
            write_field(0.0, initial)
        for time, state in zip(times, states, strict=True):
            if time in shown:
                write_field(time, state)
                bounds.look_at_state(time, state)
            for name, goal in case.goals.items():
                if time in instants[name]:
                    goals[name].append(case.reference + goal.entries.rows(state)[:, 0])
    sensors = case.inputs.sensors
    values = np.empty((len(readings.times), 0))
    if sensors.names:
        values = np.array(nonlinear.readings) if nonlinear else readings.of(followed)
    if not sensors.is_flux.all():
        for time, row in zip(case.inputs.times, values[:, ~sensors.is_flux], strict=True):
            bounds.look("a sensor", time, row)
    return values, {name: np.array(rows) for name, rows in goals.items()}


def _jump(case: Case) -> tuple[Array, dict[str, Array]]:
    """The same from a reduced model, whose modes jump over any number of steps."""
    materials = UncertainMaterials(case)
    theta = materials.prior.nominal if materials else np.zeros(0)
    scenario = Scenario(case.system.drives, np.zeros(case.layout.local), theta)
    wanted = [(goal.entries.rows, goal_times(case, goal)) for goal in case.goals.values()]
    readings, *values = simulate_rows(materials, scenario, wanted)
    return readings, dict(zip(case.goals, values, strict=True))


def _goal_columns(case: Case, goal: Goal, values: Array) -> dict[str, Any]:
    """As in the goal's file of a run."""
    instants, entries = values.shape
    columns: dict[str, Any] = {}
    if not case.config.steady:
        columns["time"] = goal_times(case, goal).repeat(entries)
    if names := (goal.label,) if goal.kind == "maximum_of" else goal.entries.names:
        columns["name"] = names * instants
    else:
        columns |= zip("xyz", np.tile(goal.entries.coordinates, (instants, 1)).T, strict=False)
    return columns | {"mean": values.ravel()}


def _initial_state(case: Case) -> Array:
    """The prior mean less the reference temperature, (this rank's nodes, 1)."""
    if case.config.start.mean != "steady":
        return np.zeros((case.layout.local, 1))
    require_steady_start(case)
    return case.system.steady_state()
