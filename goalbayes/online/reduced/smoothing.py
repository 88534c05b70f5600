"""The exact posterior of a reduced model's goals and unknowns, for one record."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, islice

import numpy as np

from goalbayes.arrays import Array, Indices
from goalbayes.inference import kalman
from goalbayes.online.nonlinear.mode import linearised
from goalbayes.online.reduced.linear_model import LinearModel
from goalbayes.online.reduced.model import HeatModel, Log, ReducedUnknown
from goalbayes.online.reduced.quantities import Quantity, quantities_of


@dataclass(frozen=True)
class Marginals:
    """The posterior of one quantity. The arrays have shape (instants, entries).

    Attributes:
        quantity: What it is the posterior of.
        mean: The posterior mean.
        variance: The posterior variance.
        prior_variance: That before the readings.
        root: At a single instant, a root (entries, any) of the covariance, less the unseen rest.
        prior_root: The same before the readings.
        material_loadings: What uncertain materials add, (p or 2p, instants, entries), as
            `Quadrature.loadings` gives it. The roots are those given the materials.
        draw_scale: By what deviations given the materials' best estimate are multiplied, to have
            their mean variance over all materials.
        axes: p.
    """

    quantity: Quantity
    mean: Array
    variance: Array
    prior_variance: Array
    root: Array
    prior_root: Array
    material_loadings: Array | None = None
    draw_scale: Array | None = None
    axes: int = 0

    def before_readings(self) -> "Marginals":
        """The prior in the place of the posterior, for known materials."""
        mean = np.broadcast_to(self.quantity.prior_mean, self.mean.shape)
        return replace(self, mean=mean, variance=self.prior_variance, root=self.prior_root)


@dataclass(frozen=True)
class Smoothing:
    """A record under a model. Each result is computed when it is first asked for.

    Attributes:
        linear: The model.
        log: The record.
        with_priors: If false, the marginals repeat the posterior in the place of the prior, which
            saves a pass of the filter. The fitted readings then have no variances either.
        with_variances: If false, those of the marginals are 0, which saves half of a pass.
    """

    linear: LinearModel
    log: Log
    with_priors: bool = True
    with_variances: bool = True

    @classmethod
    def of(cls, model: HeatModel, log: Log, with_priors: bool = True) -> "Smoothing":
        """`log` under `model`; if that is nonlinear, under its tangent at the mode."""
        return cls(linearised(model, log), log, with_priors)

    @cached_property
    def expected(self) -> Array:
        """The readings of the prior mean, (times, sensors)."""
        return self.linear.expected(self.log.times, self.log.signals)

    @cached_property
    def record(self) -> kalman.Record:
        """The readings in use, as the filter takes them."""
        return self.linear.record(self.log, self.expected)

    @cached_property
    def smoother(self) -> kalman.Smoother:
        """That of `record`."""
        return self.linear.smoother(self.record)

    @cached_property
    def quantities(self) -> list[Quantity]:
        """The goals, then the reported unknowns."""
        return quantities_of(self.linear, self.log)

    @cached_property
    def single_values(self) -> list[Quantity]:
        """The unknowns whose entries are single numbers, and not the nodes of a field."""
        return [q for q in self.quantities if q.kind in ("input", "offsets", "drift")]

    @cached_property
    def _queries(self) -> dict[int, list[kalman.Query]]:
        """Those of the quantities, by the identity of their outputs, which twins share."""
        distinct = {id(quantity.outputs): quantity for quantity in self.quantities}
        return {key: quantity.queries for key, quantity in distinct.items()}

    @cached_property
    def smoothed(self) -> kalman.Smoothed:
        """The smoother's answers: for the quantities, the single values together, the sensors."""
        record = self.record
        middle = record.positions[[len(record.positions) // 2]]
        outputs = [record.sensors.take([]), *(q.outputs for q in self.single_values)]
        queries = [
            *chain.from_iterable(self._queries.values()),
            kalman.Query(kalman.Outputs.stack(outputs), middle, covariance=True),
            kalman.Query(record.sensors, record.positions, variances=self.with_priors),
        ]
        if not self.with_variances:
            queries = [replace(query, covariance=False, variances=False) for query in queries]
        return self.smoother.smooth(queries, priors=self.with_priors)

    @cached_property
    def marginals(self) -> dict[str, Marginals]:
        """The posterior of each quantity, by its name."""
        return {q.name: self._marginals(q, self._answers[id(q.outputs)]) for q in self.quantities}

    @cached_property
    def _answers(self) -> dict[int, list[kalman.Answer]]:
        answers = iter(self.smoothed.answers)
        return {key: list(islice(answers, len(queries))) for key, queries in self._queries.items()}

    def _marginals(self, quantity: Quantity, answers: list[kalman.Answer]) -> Marginals:
        """From the `answers` to its queries."""
        first, unseen = answers[0], quantity.unseen
        mean = quantity.prior_mean + np.vstack([answer.mean for answer in answers])
        variance = np.zeros_like(mean)
        if self.with_variances:
            variance += np.vstack([answer.variance for answer in answers]) + unseen
        if not self.with_priors:
            return Marginals(quantity, mean, variance, variance, first.root, first.root)
        before = np.vstack([answer.prior_variance for answer in answers]) + unseen
        return Marginals(quantity, mean, variance, before, first.root, first.prior_root)

    @property
    def single_values_mean(self) -> Array:
        """The departures of `single_values` from their prior means, in mid-record."""
        return self.smoothed.answers[-2].mean[0]

    @property
    def single_values_prior_std(self) -> Array:
        """The standard deviations of `single_values` before the readings, in mid-record."""
        return np.sqrt(self.smoothed.answers[-2].prior_variance[0])

    @property
    def single_values_root(self) -> Array:
        """A root of the joint posterior covariance of `single_values`, in mid-record."""
        return self.smoothed.answers[-2].root

    @cached_property
    def fitted(self) -> Array:
        """The readings of the posterior mean, (times, sensors)."""
        return self.expected + self.smoothed.answers[-1].mean

    def history(self, unknown: ReducedUnknown) -> kalman.Answer:
        """The departures of an input that varies in time, at every row."""
        (quantity,) = (q for q in self.single_values if q.name == unknown.name)
        return self._answers[id(quantity.outputs)][0]

    def predicted(self, rows: Indices) -> tuple[Array, Array]:
        """The mean and the variance of the readings in these `rows`, with their noise."""
        query = kalman.Query(self.record.sensors, self.record.positions[rows])
        (answer,) = self.smoother.smooth([query], priors=False).answers
        return self.expected[rows] + answer.mean, answer.variance + self.record.noise**2

    @cached_property
    def left_out(self) -> tuple[Array, Array]:
        """The mean and the variance of each reading, given the other sensors alone."""
        mean, variance = self.smoother.leave_one_out()
        return self.expected + mean, variance + self.linear.model.noise**2
