"""Processes that no reading depends on, such as the drift of a sensor that is left out.

Their variance grows towards its limit only as fast as they forget, and would keep the filter from
settling all that time. But it has a closed form. So each becomes a mode that merely decays from
its initial value, and the variance of its later disturbances is added to the answers.
"""

from dataclasses import replace

import numpy as np

from goalbayes.inference.kalman.model import Outputs, Query, Record, StateSpace


class Unread:
    """A system and its record without those processes.

    Attributes:
        space: The system, with a mode in place of each.
        record: The record for it.
        constants: (q,), which constants those modes start from.
    """

    def __init__(self, space: StateSpace, record: Record):
        read = ~np.isnan(record.values).all(axis=0)
        acting = np.vstack([space.from_start, space.from_end, record.sensors.processes[read]])
        self._kept = kept = acting.any(axis=0)
        self._persistence = space.persistence[~kept]
        self.constants = space.initial_processes[~kept].any(axis=0)
        self.space, self.record = space, record
        if kept.all():
            return

        def with_added(rows: np.ndarray) -> np.ndarray:
            return np.concatenate([rows, np.zeros((len(self._persistence), rows.shape[1]))])

        self.space = StateSpace(
            np.concatenate([space.decay, self._persistence]),
            with_added(space.from_start[:, kept]),
            with_added(space.from_end[:, kept]),
            with_added(space.from_constants),
            space.persistence[kept],
            np.vstack([space.initial_modes, space.initial_processes[~kept]]),
            space.initial_processes[kept],
        )
        self.record = replace(record, sensors=self._outputs(record.sensors))

    def query(self, query: Query) -> Query:
        """Return a query for `space`."""
        return replace(query, outputs=self._outputs(query.outputs))

    def rest(self, query: Query) -> tuple[np.ndarray, np.ndarray]:
        """Return what an original query's answer lacks.

        Returns:
            The outputs' rows (g, j) on the processes, and the variances (t, j) of those.
        """
        steps, share = np.divmod(np.asarray(query.positions, dtype=float)[:, None], 1.0)
        persistence = self._persistence
        renewed = (1 - persistence) * (1 + persistence)
        with np.errstate(divide="ignore", invalid="ignore"):  # a persistence of 0 has no logarithm
            at_step = np.where(steps > 0, -np.expm1(2 * steps * np.log(persistence)), 0.0)
        variances = (1 - share + share * persistence) ** 2 * at_step + share**2 * renewed
        return query.outputs.processes[:, ~self._kept], variances

    def _outputs(self, outputs: Outputs) -> Outputs:
        if self._kept.all():
            return outputs
        modes = np.hstack([outputs.modes, outputs.processes[:, ~self._kept]])
        return replace(outputs, modes=modes, processes=outputs.processes[:, self._kept])
