"""A config's problem for the library, for users who want the operators themselves."""

from collections.abc import Sequence

import numpy as np

from goalbayes.experiment.case import load_case
from goalbayes.experiment.job import ConfigSource, open_job
from goalbayes.inference.problem import LinearProblem


def heat_problem(config: ConfigSource, *, overrides: Sequence[str] = ()) -> LinearProblem:
    """The config as a `LinearProblem`. Data are readings (times, sensors), flattened.

    The readings and the goal that the prior mean and the heat inputs give are accounted for.
    """
    with open_job("", (), config, None, overrides, write=False) as job:
        case = load_case(job.config, job.comm, need_readings=False)
        sensors = case.inputs.sensors
        problem = case.problem(np.where(sensors.used, sensors.noise, np.inf))
        forced = case.sweeps.forced_readings(case.sensors)
        problem.data_prior_mean = job.config.prior.mean + forced.ravel()
        return problem
