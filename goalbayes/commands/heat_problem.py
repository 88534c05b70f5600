"""A config's problem for the library, for users who want the operators themselves."""

from collections.abc import Sequence

import numpy as np

from goalbayes.case.case import load_case
from goalbayes.commands.job import ConfigSource, open_job
from goalbayes.inference.problem import LinearProblem


def heat_problem(config: ConfigSource, *, overrides: Sequence[str] = ()) -> LinearProblem:
    """The config as a `LinearProblem`. Data are readings (times, sensors), flattened.

    The readings and the goal that the prior mean and the heat inputs give are accounted for.
    Held-out sensors, and gaps in the config's data file, have infinite noise.
    """
    with open_job("", (), config, None, overrides, write=False) as job:
        case = load_case(job.config, job.comm, need_readings=False)
        sensors, readings = case.inputs.sensors, case.inputs.readings
        noise = np.tile(np.where(sensors.used, sensors.noise, np.inf), (len(case.inputs.times), 1))
        if readings is not None:
            noise[np.isnan(readings)] = np.inf
        problem = case.problem(noise)
        forced = case.sweeps.forced_readings(case.sensors)
        problem.data_prior_mean = job.config.prior.mean + forced.ravel()
        return problem
