"""`Sweeps` with fixed excitations, as the joint problem calls it."""

from collections.abc import Sequence

import numpy as np

from goalbayes.arrays import Array
from goalbayes.heat.fem.system import HeatSystem
from goalbayes.heat.stepping.excitations import Excitation as Source
from goalbayes.heat.stepping.excitations import Role
from goalbayes.heat.stepping.sweeps import Sweeps
from goalbayes.heat.stepping.timing import Instants, Scheme
from goalbayes.linalg.operators.operator import Operator

__all__ = ["DrivenSweeps", "Role", "Source"]


class DrivenSweeps:
    """The temperatures that `sources` cause."""

    def __init__(
        self, system: HeatSystem, scheme: Scheme, sources: Sequence[Source], steady_start: bool
    ) -> None:
        self._sweeps = Sweeps(system, Instants(scheme, np.zeros(1)))
        self._sources, self._steady_start = sources, steady_start

    def operator(self, functionals: Operator, times: Array) -> Operator:
        """From the values of all sources to `functionals` at `times`, which run slowest."""
        sweeps = self._sweeps.at(times)
        return sweeps.operator(functionals, self._sources, steady_start=self._steady_start)
