"""Goal-oriented Bayesian inference for linear-Gaussian inverse problems.

Names are imported on first use, so that the online stage starts quickly and needs no FEniCSx,
PETSc or MPI.
"""

import gc
from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from goalbayes.errors import ConvergenceError, GoalbayesError, InputError
from goalbayes.moved import forward_old_names
from goalbayes.version import __version__

if TYPE_CHECKING:
    from goalbayes.commands.check import check
    from goalbayes.commands.converge import converge
    from goalbayes.commands.fit import fit
    from goalbayes.commands.heat_problem import heat_problem
    from goalbayes.commands.place import place
    from goalbayes.commands.run import build, run
    from goalbayes.commands.simulate import Simulation, simulate
    from goalbayes.commands.study import study
    from goalbayes.heat.user.operators import (
        matern_prior,
        point_values,
        region_mean,
        region_values,
    )
    from goalbayes.heat.user.pde_model import pde_model
    from goalbayes.inference.library.budget import Progress
    from goalbayes.inference.library.nonlinear_goal import Distribution
    from goalbayes.inference.library.parameter import ParameterUpdate, parameter_update
    from goalbayes.inference.library.posterior import (
        MisfitWarning,
        Posterior,
        load_posterior,
        solve,
    )
    from goalbayes.inference.library.problem import LinearProblem
    from goalbayes.inference.library.reduced_model import ReducedModel, reduced_model
    from goalbayes.inference.nonlinear.approximation import (
        ApproximationWarning,
        LaplaceApproximation,
        laplace,
    )
    from goalbayes.inference.nonlinear.chains import Chains
    from goalbayes.inference.nonlinear.problem import NonlinearProblem
    from goalbayes.inference.nonlinear.sampler import sample
    from goalbayes.inference.statistics.misfit import ChiSquare
    from goalbayes.online.model import Model, load_model
    from goalbayes.online.result import GoalResult, Predictions, Result
    from goalbayes.online.tracking.export import StateSpaceModel
    from goalbayes.online.tracking.tracker import Tracker

__all__ = [
    "ApproximationWarning",
    "Chains",
    "ChiSquare",
    "ConvergenceError",
    "Distribution",
    "GoalResult",
    "GoalbayesError",
    "InputError",
    "LaplaceApproximation",
    "LinearProblem",
    "MisfitWarning",
    "Model",
    "NonlinearProblem",
    "ParameterUpdate",
    "Posterior",
    "Predictions",
    "Progress",
    "ReducedModel",
    "Result",
    "Simulation",
    "StateSpaceModel",
    "Tracker",
    "__version__",
    "build",
    "check",
    "converge",
    "fit",
    "heat_problem",
    "laplace",
    "load_model",
    "load_posterior",
    "matern_prior",
    "parameter_update",
    "pde_model",
    "place",
    "point_values",
    "reduced_model",
    "region_mean",
    "region_values",
    "run",
    "sample",
    "simulate",
    "solve",
    "study",
]

_WITHOUT_STACK = {
    "ApproximationWarning": "inference.nonlinear.approximation",
    "Chains": "inference.nonlinear.chains",
    "ChiSquare": "inference.statistics.misfit",
    "Distribution": "inference.library.nonlinear_goal",
    "GoalResult": "online.result",
    "LaplaceApproximation": "inference.nonlinear.approximation",
    "LinearProblem": "inference.library.problem",
    "MisfitWarning": "inference.library.posterior",
    "Model": "online.model",
    "NonlinearProblem": "inference.nonlinear.problem",
    "ParameterUpdate": "inference.library.parameter",
    "Posterior": "inference.library.posterior",
    "Predictions": "online.result",
    "Progress": "inference.library.budget",
    "ReducedModel": "inference.library.reduced_model",
    "Result": "online.result",
    "StateSpaceModel": "online.tracking.export",
    "Tracker": "online.tracking.tracker",
    "laplace": "inference.nonlinear.approximation",
    "load_model": "online.model",
    "load_posterior": "inference.library.posterior",
    "parameter_update": "inference.library.parameter",
    "place": "commands.place",
    "reduced_model": "inference.library.reduced_model",
    "sample": "inference.nonlinear.sampler",
    "solve": "inference.library.posterior",
}
_WITH_STACK = {
    "Simulation": "commands.simulate",
    "build": "commands.run",
    "check": "commands.check",
    "converge": "commands.converge",
    "fit": "commands.fit",
    "heat_problem": "commands.heat_problem",
    "matern_prior": "heat.user.operators",
    "pde_model": "heat.user.pde_model",
    "point_values": "heat.user.operators",
    "region_mean": "heat.user.operators",
    "region_values": "heat.user.operators",
    "run": "commands.run",
    "simulate": "commands.simulate",
    "study": "commands.study",
}

forward_old_names()

if find_spec("dolfinx") is None:  # `from goalbayes import *` then gives what can work
    __all__ = [name for name in __all__ if name not in _WITH_STACK]


def __getattr__(name: str) -> Any:
    modules, was_collecting = _WITHOUT_STACK | _WITH_STACK, gc.isenabled()
    if name not in modules:
        raise AttributeError(f"module 'goalbayes' has no attribute {name!r}")
    gc.disable()  # imports leave no garbage, and looking for it takes a fifth of their time
    try:
        if name in _WITH_STACK:  # this says what to install, where an import would not
            import_module("goalbayes.stack").world()
        return getattr(import_module(f"goalbayes.{modules[name]}"), name)
    finally:
        if was_collecting:
            gc.enable()


def __dir__() -> list[str]:
    return list({*__all__, *_WITH_STACK})
