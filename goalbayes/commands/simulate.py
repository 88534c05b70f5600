"""`goalbayes simulate`: the forward model from the prior mean, with no noise."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from goalbayes.arrays import Array
from goalbayes.case.case import Case, load_case
from goalbayes.case.demands import has_steady_state
from goalbayes.case.resolution import unresolved_heat
from goalbayes.commands.job import ConfigSource, Out, open_job
from goalbayes.heat.xdmf import series_writer
from goalbayes.io.tables import write_table

_log = logging.getLogger(__name__)

_MOST_FIELDS = 200  # more instants are thinned out in the file for ParaView


@dataclass(frozen=True)
class Simulation:
    """`readings` has shape (times, sensors)."""

    times: Array
    sensors: tuple[str, ...]
    readings: Array
    warnings: tuple[str, ...]


def simulate(config: ConfigSource, out: Out = None, *, overrides: Sequence[str] = ()) -> Simulation:
    """Step the heat equation. Writes `readings.csv` and `temperature.xdmf`."""
    names = ("readings.csv", "temperature.xdmf", "temperature.h5")
    with open_job("simulate", names, config, out, overrides) as job:
        case = load_case(job.config, job.comm, need_readings=False, for_inference=False)
        times, mean, sensors = case.inputs.times, case.reference, case.sensors
        shown = set(np.linspace(0, len(times) - 1, _MOST_FIELDS).round().astype(int))
        readings = np.empty((len(times), sensors.rows.size))
        initial = _initial_state(case)
        states = (
            [initial] * len(times)
            if job.config.steady
            else case.sweeps.states(initial, forced=True)
        )
        with series_writer(job.file("temperature.xdmf"), case.domain, "temperature") as write_field:
            if times[0] > 0:
                write_field(0.0, mean + initial[:, 0])
            for index, state in enumerate(states):
                readings[index] = mean + sensors(state)[:, 0]
                if index in shown:
                    write_field(times[index], mean + state[:, 0])
        columns = dict(zip(case.inputs.sensors.names, readings.T, strict=True))
        clock = "time" if "time" not in columns else "elapsed time [s]"

        def write(folder: Path) -> None:
            write_table(folder / "readings.csv", {clock: times, **columns})

        job.publish(write, "readings.csv")
        warnings = (*case.inputs.warnings, *unresolved_heat(case))
        for warning in warnings:
            _log.warning("%s", warning)
        return Simulation(times, case.inputs.sensors.names, readings, warnings)


def _initial_state(case: Case) -> Array:
    """The prior mean less the reference temperature, (this rank's nodes, 1)."""
    if case.config.start.mean != "steady":
        return np.zeros((case.layout.local, 1))
    has_steady_state(case)  # refuses if there is none
    return case.system.steady_state()
