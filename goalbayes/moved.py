"""Modules that have moved, under the names by which the pickles of a release ask for them."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

_MOVED = {
    "goalbayes.heat.timing": "goalbayes.heat.stepping.timing",
    "goalbayes.inference.estimator": "goalbayes.inference.compressed.estimator",
    "goalbayes.inference.misfit": "goalbayes.inference.statistics.misfit",
    "goalbayes.inference.observation": "goalbayes.inference.compressed.observation",
    "goalbayes.inference.posterior": "goalbayes.inference.library.posterior",
    "goalbayes.inference.quadrature": "goalbayes.inference.optimise.quadrature",
    "goalbayes.linalg.channels": "goalbayes.linalg.operators.channels",
    "goalbayes.linalg.layout": "goalbayes.linalg.parallel.layout",
}


class _Forwarding(MetaPathFinder, Loader):
    """Gives an old name a module that looks everything up in the new one."""

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in _MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = import_module(_MOVED[module.__name__]).__getattribute__


def forward_old_names() -> None:
    """From now on, the old names can be imported."""
    sys.meta_path.append(_Forwarding())
