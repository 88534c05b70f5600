"""Goal-oriented Bayesian inference for linear-Gaussian inverse problems.

Names are imported on first use, so that the online stage starts quickly and needs no FEniCSx,
PETSc or MPI.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from goalbayes.errors import ConvergenceError, GoalbayesError, InputError
from goalbayes.version import __version__

if TYPE_CHECKING:
    from goalbayes.inference.parameter import parameter_update
    from goalbayes.inference.posterior import Posterior, solve
    from goalbayes.inference.problem import LinearProblem
    from goalbayes.inference.reduced_model import reduced_model

_HOMES = {
    "LinearProblem": "inference.problem",
    "Posterior": "inference.posterior",
    "parameter_update": "inference.parameter",
    "reduced_model": "inference.reduced_model",
    "solve": "inference.posterior",
}

__all__ = [
    "ConvergenceError",
    "GoalbayesError",
    "InputError",
    "LinearProblem",
    "Posterior",
    "__version__",
    "parameter_update",
    "reduced_model",
    "solve",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'goalbayes' has no attribute {name!r}")
    return getattr(import_module(f"goalbayes.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
