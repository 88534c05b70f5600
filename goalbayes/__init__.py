"""Goal-oriented Bayesian inference for linear-Gaussian inverse problems.

Names are imported on first use, so that the online stage starts quickly and needs no FEniCSx,
PETSc or MPI.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from goalbayes.errors import ConvergenceError as ConvergenceError
from goalbayes.errors import GoalbayesError as GoalbayesError
from goalbayes.errors import InputError as InputError
from goalbayes.version import __version__ as __version__

if TYPE_CHECKING:
    from goalbayes.commands.check import check as check
    from goalbayes.commands.converge import converge as converge
    from goalbayes.commands.fit import fit as fit
    from goalbayes.commands.heat_problem import heat_problem as heat_problem
    from goalbayes.commands.place import place as place
    from goalbayes.commands.run import build as build
    from goalbayes.commands.run import run as run
    from goalbayes.commands.simulate import simulate as simulate
    from goalbayes.commands.study import study as study
    from goalbayes.heat.fem.user_spaces import matern_prior as matern_prior
    from goalbayes.heat.fem.user_spaces import point_values as point_values
    from goalbayes.heat.fem.user_spaces import region_mean as region_mean
    from goalbayes.heat.fem.user_spaces import region_values as region_values
    from goalbayes.inference.library.budget import Progress as Progress
    from goalbayes.inference.library.parameter import parameter_update as parameter_update
    from goalbayes.inference.library.posterior import MisfitWarning as MisfitWarning
    from goalbayes.inference.library.posterior import Posterior as Posterior
    from goalbayes.inference.library.posterior import load_posterior as load_posterior
    from goalbayes.inference.library.posterior import solve as solve
    from goalbayes.inference.library.problem import LinearProblem as LinearProblem
    from goalbayes.inference.library.reduced_model import reduced_model as reduced_model
    from goalbayes.online.model import Model as Model
    from goalbayes.online.model import load_model as load_model
    from goalbayes.online.result import Result as Result

_WITHOUT_STACK = {
    "LinearProblem": "inference.library.problem",
    "MisfitWarning": "inference.library.posterior",
    "Model": "online.model",
    "Posterior": "inference.library.posterior",
    "Progress": "inference.library.budget",
    "Result": "online.result",
    "load_model": "online.model",
    "load_posterior": "inference.library.posterior",
    "parameter_update": "inference.library.parameter",
    "reduced_model": "inference.library.reduced_model",
    "solve": "inference.library.posterior",
}
_WITH_STACK = {
    "build": "commands.run",
    "check": "commands.check",
    "converge": "commands.converge",
    "fit": "commands.fit",
    "heat_problem": "commands.heat_problem",
    "matern_prior": "heat.fem.user_spaces",
    "place": "commands.place",
    "point_values": "heat.fem.user_spaces",
    "region_mean": "heat.fem.user_spaces",
    "region_values": "heat.fem.user_spaces",
    "run": "commands.run",
    "simulate": "commands.simulate",
    "study": "commands.study",
}


def __getattr__(name: str) -> Any:
    if name in _WITH_STACK:
        import_module("goalbayes.stack").world()  # says what to install, where an import would not
    elif name not in _WITHOUT_STACK:
        raise AttributeError(f"module 'goalbayes' has no attribute {name!r}")
    return getattr(import_module(f"goalbayes.{(_WITHOUT_STACK | _WITH_STACK)[name]}"), name)


def __dir__() -> list[str]:
    errors = ["ConvergenceError", "GoalbayesError", "InputError"]
    return [*errors, *_WITHOUT_STACK, *_WITH_STACK, "__version__"]
