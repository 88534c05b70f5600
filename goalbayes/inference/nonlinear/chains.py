"""The draws of `sample`, and the tests of them.

R-hat and the effective size are those of Vehtari, Gelman, Simpson, Carpenter and Bürkner (Bayesian
Analysis 16, 2021), on ranks and split chains, as ArviZ computes them.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from goalbayes.arrays import Array, Mask
from goalbayes.errors import GoalbayesError
from goalbayes.inference.nonlinear.ensemble import Ensemble

_LARGEST_R_HAT = 1.01
_FEWEST_EFFECTIVE = 400


@dataclass(frozen=True, repr=False, kw_only=True)
class Chains:
    """What `sample` returns. The warm-up is left out.

    Attributes:
        draws: Of the goal, (chains, draws, p).
        ess: How many independent draws they are worth, (p,).
        r_hat: The spread of all chains over that within each, (p,). It should be below 1.01.
        log_density: Of the posterior at each draw, less a constant, (chains, draws).
        acceptance: The chance that each move had of being accepted, (chains, draws).
        diverged: Whether its integrator became unstable, (chains, draws).
        failed: Whether the model failed on its way, (chains, draws).
        evaluations: No fewer than the calls of the model, the warm-up's included.
        warnings: The tests that failed. Each was also given as an `ApproximationWarning`.
    """

    draws: Array
    ess: Array
    r_hat: Array
    log_density: Array
    acceptance: Array
    diverged: Mask
    failed: Mask
    evaluations: int
    warnings: tuple[str, ...]

    def __repr__(self) -> str:
        chains, draws, entries = self.draws.shape
        return (
            f"<Chains: {chains} of {draws} draws, {entries} goal entries, "
            f"ess ≥ {self.ess.min():.0f}, R-hat ≤ {self.r_hat.max():.3f}>"
        )

    @property
    def mean(self) -> Array:
        """The goal's posterior mean, (p,). Its error is about `std()` / √`ess`."""
        return self.draws.mean(axis=(0, 1))

    def std(self) -> Array:
        """The standard deviations of the goal, (p,)."""
        return self.draws.std(axis=(0, 1), ddof=1)

    def to_arviz(self) -> Any:
        """The `xarray.DataTree` that ArviZ takes, with the draws as the variable `goal`.

        Raises:
            GoalbayesError: If arviz-base, the extra `goalbayes[arviz]`, is not installed.
        """
        try:
            from arviz_base import from_dict
        except ImportError:
            raise GoalbayesError("This needs ArviZ: pip install arviz-base") from None
        statistics = {
            "lp": self.log_density,
            "acceptance_rate": self.acceptance,
            "diverging": self.diverged,
        }
        groups: dict[str, Any] = {"posterior": {"goal": self.draws}, "sample_stats": statistics}
        return from_dict(groups, dims={"goal": ["entry"]})


def chains_of(ensemble: Ensemble) -> Chains:
    """The draws of `ensemble`, tested."""
    draws = np.stack(ensemble.draws, axis=1)
    cost, acceptance, diverged, failed = np.transpose(ensemble.statistics)
    ess, r_hat = _diagnostics(draws)
    # The cost also shows chains that disagree about parameters that the goal does not name.
    cost_r_hat = _diagnostics(cost[:, :, None])[1][0]
    doubts = []
    if (worst := max(r_hat.max(), cost_r_hat)) > _LARGEST_R_HAT:
        subject = f"goal entry {r_hat.argmax()}" if worst in r_hat else "the log density"
        doubts.append(
            f"The chains disagree: R-hat is {worst:.3f} for {subject} (above {_LARGEST_R_HAT}). "
            "Give more evaluations. If that does not help, the posterior may have several modes."
        )
    if ess.min() < _FEWEST_EFFECTIVE:
        doubts.append(
            f"The draws of goal entry {ess.argmin()} are worth only {ess.min():.0f} independent "
            f"ones (below {_FEWEST_EFFECTIVE}). Give more evaluations."
        )
    if diverged.any():
        doubts.append(
            f"{diverged.sum():.0f} of {diverged.size} trajectories diverged, so the chains may "
            "miss a narrow part of the posterior. Raise acceptance, and check the Jacobian."
        )
    if failed.any():
        doubts.append(
            f"The model failed on {failed.sum():.0f} of {failed.size} trajectories, last with "
            f"{ensemble.failure}. The posterior is taken to be zero wherever it fails."
        )
    return Chains(
        draws=draws,
        ess=ess,
        r_hat=r_hat,
        log_density=-cost,
        acceptance=acceptance,
        diverged=diverged > 0,
        failed=failed > 0,
        evaluations=ensemble.spent,
        warnings=tuple(doubts),
    )


def _diagnostics(draws: Array) -> tuple[Array, Array]:
    """The effective sizes and R-hat. An entry that the prior fixes passes both tests."""
    from arviz_stats.base import array_stats  # it takes half a second

    ess, r_hat = np.full(draws.shape[2], float(draws[..., 0].size)), np.ones(draws.shape[2])
    if (varies := np.ptp(draws, axis=(0, 1)) > 0).any():
        by_entry = np.moveaxis(draws[..., varies], 2, 0)
        with np.errstate(all="ignore"):  # a chain may never have moved
            ess[varies] = np.nan_to_num(array_stats.ess(by_entry))
            r_hat[varies] = np.nan_to_num(array_stats.rhat(by_entry), nan=np.inf, posinf=np.inf)
    return ess, r_hat
