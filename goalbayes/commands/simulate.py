"""`goalbayes simulate`: the forward model from the prior mean, with no noise."""

import logging
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from goalbayes.arrays import Array
from goalbayes.case.case import Case, load_case
from goalbayes.case.reduced.demands import has_steady_state
from goalbayes.case.resolution import judge_forward_model
from goalbayes.case.set_up.bounds import Bounds
from goalbayes.case.stepped_readings import SteppedReadings
from goalbayes.commands.job import ConfigSource, Out, open_job
from goalbayes.heat.output.xdmf import series_writer
from goalbayes.io.documents import write_json
from goalbayes.io.tables import write_table

_log = logging.getLogger(__name__)

_MOST_FIELDS = 200  # more instants are thinned out in the file for ParaView


@dataclass(frozen=True)
class Simulation:
    """What `simulate` returns.

    Attributes:
        times: Of the readings, in seconds.
        sensors: The sensors' names.
        readings: (times, sensors), without noise.
        warnings: As in `simulation.json`.
    """

    times: Array
    sensors: tuple[str, ...]
    readings: Array
    warnings: tuple[str, ...]


def simulate(config: ConfigSource, out: Out = None, *, overrides: Sequence[str] = ()) -> Simulation:
    """Step the heat equation from the prior mean, with uncertain values at their means. Collective.

    Writes `readings.csv`, `temperature.xdmf`, and `simulation.json` with the warnings and notes.

    Args:
        config: The path of a YAML file, or a dict.
        out: The result folder; by default `results/<config name>`.
        overrides: Each is `key.path=value`, with the value in YAML.

    Returns:
        The sensors' readings, on every rank.

    Raises:
        InputError: If the config or one of its files is bad.
    """
    names = ("readings.csv", "temperature.xdmf", "temperature.h5", "simulation.json")
    with open_job("simulate", names, config, out, overrides) as job:
        case = load_case(job.config, job.comm, need_readings=False, for_inference=False)
        inputs, bounds = case.inputs, Bounds(case)
        warnings = [*inputs.warnings, *judge_forward_model(case)]
        readings = _step(case, job.file("temperature.xdmf"), bounds)
        warnings += bounds.warnings()
        columns = dict(zip(inputs.sensors.names, readings.T, strict=True))
        clock = "time" if "time" not in columns else "elapsed time [s]"

        def write(folder: Path) -> None:
            write_table(folder / "readings.csv", {clock: inputs.times, **columns})
            document = {"warnings": [*job.warnings, *warnings], "notes": inputs.notes}
            write_json(folder / "simulation.json", document)

        job.publish(write, "readings.csv")
        for warning in warnings:
            _log.warning("%s", warning)
        return Simulation(inputs.times, inputs.sensors.names, readings, tuple(warnings))


def _step(case: Case, path: Path, bounds: Bounds) -> Array:
    """The readings (times, sensors). The fields go to `path`, and past `bounds`."""
    times, initial = case.inputs.times, _initial_state(case)
    shown = set(np.linspace(0, len(times) - 1, _MOST_FIELDS).round().astype(int))
    readings, followed = SteppedReadings(case), []

    def watch(state: Array) -> None:
        followed.append(readings.rows(state))

    with ExitStack() as files:
        if case.config.mesh:
            write = files.enter_context(series_writer(path, case.domain, "temperature"))

        def write_field(time: float, state: Array) -> None:
            if case.config.mesh:
                write(time, case.reference + case.state.to_nodes(state)[:, 0])

        if times[0] > 0:
            write_field(0.0, initial)
        states = case.sweeps.at(readings.times).states(initial, forced=True, watch=watch)
        for index, state in enumerate(states):
            if index in shown:
                write_field(times[index], state)
                bounds.look_at_state(times[index], state)
    values, thermometers = readings.of(followed), ~case.inputs.sensors.is_flux
    for time, row in zip(
        times, values[:, thermometers] if thermometers.any() else (), strict=False
    ):
        bounds.look("a sensor", time, row)
    return values


def _initial_state(case: Case) -> Array:
    """The prior mean less the reference temperature, (this rank's nodes, 1)."""
    if case.config.start.mean != "steady":
        return np.zeros((case.layout.local, 1))
    has_steady_state(case)  # refuses if there is none
    return case.system.steady_state()
