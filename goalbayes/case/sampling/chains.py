"""`solver.inference: mcmc`: runs the sampler for a config, and says how it went."""

import warnings
from typing import Any

import numpy as np

from goalbayes.arrays import Array
from goalbayes.case.case import Case
from goalbayes.inference.nonlinear.approximation import ApproximationWarning
from goalbayes.inference.nonlinear.chains import Chains
from goalbayes.inference.nonlinear.problem import NonlinearProblem
from goalbayes.inference.nonlinear.sampler import sample
from goalbayes.io.checkpoint import Checkpoints

EVALUATIONS = 20_000  # unless the config says otherwise
_CHAINS = 4  # on any number of ranks, so that the result does not depend on it


def draws_of(
    problem: NonlinearProblem,
    data: Array,
    case: Case,
    checkpoints: Checkpoints | None,
    start: Array | None = None,
) -> tuple[Chains, list[str]]:
    """The chains for a `problem` that each rank holds whole, and their warnings. Collective."""
    solver = case.config.solver
    with warnings.catch_warnings(action="ignore", category=ApproximationWarning):
        chains = sample(
            problem,
            data,
            evaluations=solver.evaluations or EVALUATIONS,
            seed=solver.seed,
            chains=_CHAINS,
            start=start,
            checkpoint=checkpoints.own_file("chains.npz") if checkpoints else None,
            comm=case.domain.comm,
        )
    # The sampler names its own arguments, and numbers the unknowns.
    words = {"Give more evaluations": "Raise solver.evaluations", "goal entry": "unknown"}
    words["Raise acceptance, and check the Jacobian"] = "Narrower priors would help"
    said = list(chains.warnings)
    for own, of_config in words.items():
        said = [text.replace(own, of_config) for text in said]
    return chains, said


def thinned(chains: Chains, count: int) -> Array:
    """At most `count` draws, spread evenly over all chains, (draws, entries)."""
    draws = chains.draws.reshape(-1, chains.draws.shape[2])
    return draws[np.linspace(0, len(draws) - 1, min(count, len(draws))).astype(int)]


def describe_chains(chains: Chains) -> dict[str, Any]:
    """The summary's `inference`."""
    return {
        "method": "mcmc",
        "evaluations": chains.evaluations,
        "draws": chains.diverged.size,
        "effective_draws": chains.ess.min(),
        "r_hat": chains.r_hat.max(),
        "divergences": int(chains.diverged.sum()),
    }
