"""`sample`: where the chains start, which ranks run them, and when they are saved."""

import logging
import os
import sys
import time
import warnings
from collections.abc import Callable
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from goalbayes import stack
from goalbayes.errors import GoalbayesError, InputError
from goalbayes.inference.library.arguments import Seed, fraction, seed_of, whole_number
from goalbayes.inference.library.budget import Listener, budget_of
from goalbayes.inference.nonlinear.approximation import ApproximationWarning, tell
from goalbayes.inference.nonlinear.chains import Chains, chains_of
from goalbayes.inference.nonlinear.density import Evaluation, Position, WhitePosterior
from goalbayes.inference.nonlinear.ensemble import Ensemble, shared
from goalbayes.inference.nonlinear.ensemble_file import read_ensemble, write_ensemble
from goalbayes.inference.nonlinear.gauss_newton import find_mode
from goalbayes.inference.nonlinear.gaussian import InformedGaussian
from goalbayes.inference.nonlinear.problem import NonlinearProblem
from goalbayes.linalg.parallel.comm import Comm, gather_all, on_root, rank_of, size_of
from goalbayes.streams import ChainStream, FixedStream

_log = logging.getLogger(__name__)

CHECKPOINT_INTERVAL = 60.0  # seconds
_CHAINS = 4
_FEWEST_EVALUATIONS = 150  # for each chain
_FEWEST_DRAWS = 4  # that ArviZ can test
_WARM_UP_SHARE = 0.2  # of the evaluations
_SEARCH_SHARE = 0.1  # the most that all searches for a mode may take
_MOST_SEARCH_CALLS = 100  # of one search
_SEARCH_TOLERANCE = 0.1  # standard deviations: a start need not be exact
_NEGLIGIBLE_MODE = 10.0  # a mode whose cost is so much above the best gets no chain
_START_TRIALS = 10
_PROBE_CALLS = 3  # of `_runs_alone` and of the start, on each rank
_SAME = 1e-7  # the relative difference between two calls that rounding and solvers can explain


def sample(
    problem: NonlinearProblem,
    data: ArrayLike,
    *,
    evaluations: int = 100_000,
    seed: Seed = None,
    chains: int | None = None,
    start: ArrayLike | None = None,
    acceptance: float = 0.8,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | Listener = False,
    comm: Comm = None,
) -> Chains:
    """Draw from the goal's exact posterior, by Hamiltonian Monte Carlo in the informed subspace.

    Args:
        problem: The problem.
        data: One record, (d,). NaN or a mask marks a gap.
        evaluations: The most calls of the model, by all chains together. A fifth are the warm-up.
        seed: A whole number, or a NumPy `Generator`. By default the draws are new each time.
        chains: How many; by default 4, or one for each rank if there are more.
        start: The x at which the first search for a mode begins; by default the prior mean.
        acceptance: The share of the moves that should be accepted. More gives shorter steps.
        checkpoint: A file that is written every minute and at the end. If it exists the run goes
            on from it, with the same draws as without a break. `evaluations` may then be larger.
        progress: As for `solve`. The `applications` of a `Progress` are calls of the model.
        comm: The ranks that make this call; by default all of the MPI job. They share out the
            chains, unless the model, the prior or the goal needs them all at once.

    Returns:
        The draws. If a test of them fails, there is also an `ApproximationWarning`.

    Raises:
        InputError: For an invalid argument, a model that fails at the start or returns something
            of the wrong shape, or a checkpoint of another run.
    """
    density = WhitePosterior(problem, data)
    first = density.start(start)
    if comm is None:
        comm = _world() if density.comm is None or density.comm.size == 1 else density.comm
    if len(set(gather_all(comm, density.data.tobytes()))) > 1:
        raise InputError(
            "The data differ between the MPI ranks. For a run of its own on each, give "
            "comm=MPI.COMM_SELF."
        )
    sharing = comm if _runs_alone(density, first, comm) else None
    count = whole_number(max(_CHAINS, size_of(sharing)) if chains is None else chains, "chains", 2)
    evaluations = whole_number(evaluations, "evaluations", _FEWEST_EVALUATIONS * count)
    acceptance = fraction(acceptance, "acceptance")
    chosen_seed = on_root(comm, lambda: seed_of(seed))
    budget, path = budget_of(None, progress, comm), Path(checkpoint) if checkpoint else None

    ensemble = on_root(comm, lambda: read_ensemble(path)) if path else None
    if ensemble:
        given = {"acceptance": acceptance, "chains": chains, "seed": seed and chosen_seed}
        _require_same_run(ensemble, density, given, path)
    else:
        tell(budget, density.calls, "Seeking modes")
        ensemble = _begin(density, first, sharing, count, evaluations, chosen_seed, acceptance)

    def save() -> None:
        if path:
            on_root(comm, lambda: write_ensemble(path, ensemble))

    save()  # a bad place is refused before the work
    saved_at = time.monotonic()
    while ensemble.advance(density, sharing, evaluations):
        stage = "Sampling" if ensemble.is_warm else "Warming up"
        tell(budget, ensemble.spent, f"{stage}, {10 * (10 * ensemble.spent // evaluations)}% done")
        if path and any(gather_all(comm, time.monotonic() - saved_at >= CHECKPOINT_INTERVAL)):
            _save_if_possible(save)
            saved_at = time.monotonic()
    _save_if_possible(save)
    if len(ensemble.draws) < _FEWEST_DRAWS:
        raise InputError(f"{evaluations:,} evaluations leave no draws after the warm-up.")
    result = chains_of(ensemble)
    for doubt in result.warnings:
        warnings.warn(doubt, ApproximationWarning, stacklevel=2)
    return result


def _save_if_possible(save: Callable[[], None]) -> None:
    """A full disk must not cost the draws."""
    try:
        save()
    except GoalbayesError as error:
        _log.warning("The checkpoint was not saved: %s", error)


def _world() -> Comm:
    """All ranks of the job. MPI is not loaded for a process on its own."""
    if "mpi4py.MPI" not in sys.modules and not (stack.launcher() and find_spec("mpi4py")):
        return None
    mpi = import_module("mpi4py.MPI")
    return mpi.COMM_WORLD if mpi.Is_initialized() and not mpi.Is_finalized() else None


def _runs_alone(density: WhitePosterior, first: Evaluation, comm: Comm) -> bool:
    """Whether each rank can evaluate a point of its own.

    A model may communicate and yet return plain arrays. Its readings at a point then change when
    other ranks are given another point.
    """
    if size_of(comm) == 1 or size_of(density.comm) > 1:
        return size_of(comm) == 1
    nudge = 0.01 * np.random.default_rng(FixedStream.MODEL_NUDGE).standard_normal(density.size)
    points = first.white, first.white + nudge
    together = first, density.evaluate(points[1])
    own = rank_of(comm) % 2
    expected, found = together[own], density.evaluate(points[own])
    is_same = bool(expected and found and np.isclose(expected.cost, found.cost, _SAME, 0.0))
    if not (alone := all(gather_all(comm, is_same))):
        density.comm = comm
    return alone


def _begin(
    density: WhitePosterior,
    first: Evaluation,
    comm: Comm,
    chains: int,
    evaluations: int,
    seed: int,
    acceptance: float,
) -> Ensemble:
    """Start the chains near the modes that are found from `first` and from draws of the prior.

    Chains that all began at one mode would agree with each other, whatever other modes there are.
    """
    most_calls = min(int(_SEARCH_SHARE * evaluations / chains), _MOST_SEARCH_CALLS)
    # Every rank makes the first search, at which a bad Jacobian is the user's to mend.
    first = density.evaluate(first.white) or first
    found = find_mode(density, first, most_calls, _SEARCH_TOLERANCE)
    given = found.at.cost, found.gaussian()

    def search(chain: int) -> tuple[float, InformedGaussian]:
        pair, side = divmod(chain + 1, 2)  # opposite draws find modes that mirror each other
        generator = np.random.default_rng([seed, ChainStream.MODE_SEARCH, pair])
        draw = generator.standard_normal(density.size)
        drawn = density.evaluate(-draw if side else draw) if chain else None
        try:
            mode = find_mode(density, drawn, most_calls - 1, _SEARCH_TOLERANCE) if drawn else None
            return (mode.at.cost, mode.gaussian()) if mode else given
        except (GoalbayesError, np.linalg.LinAlgError):  # the draw lies too far out
            return given

    modes = shared(comm, chains, search)
    least_cost, best = min(modes, key=lambda mode: mode[0])

    def near_mode(chain: int) -> Position:
        cost, gaussian = modes[chain]
        gaussian = gaussian if cost < least_cost + _NEGLIGIBLE_MODE else best
        generator = np.random.default_rng([seed, ChainStream.STARTS, chain])
        offset = gaussian.draw(generator)[0] - gaussian.centre
        for share in (*0.5 ** np.arange(_START_TRIALS - 1), 0.0):
            if position := density.position(gaussian.centre + share * offset):
                return position
        raise InputError(f"model fails at the mode: {density.failure_text}.") from density.failure

    positions = shared(comm, chains, near_mode)
    spent = _PROBE_CALLS + 1 + chains * (most_calls + _START_TRIALS)
    warm_up = spent, spent + int(_WARM_UP_SHARE * evaluations)
    return Ensemble(seed, acceptance, positions, best, spent, warm_up)


def _require_same_run(
    ensemble: Ensemble, density: WhitePosterior, given: dict[str, Any], path: Path | None
) -> None:
    """The cost at a stored position tests the model, the data, the prior and the noise at once."""
    stored = {**vars(ensemble), "chains": len(ensemble.positions)}
    others = [name for name, value in given.items() if value not in (None, stored[name])]
    position = ensemble.positions[0]
    found = density.evaluate(position.white) if len(position.white) == density.size else None
    if not (found and np.isclose(found.cost, position.cost, _SAME)):
        others.append("model, prior, noise or data")
    elif ensemble.draws:
        goal, last = density.goal(density.parameters(position.white)), ensemble.draws[-1][0]
        if goal.shape != last.shape or not np.allclose(goal, last, _SAME, _SAME * abs(last).max()):
            others.append("goal")
    if others:
        raise InputError(
            f"{path} is from a run that differs in its {' and '.join(others)}. Delete it to start "
            "afresh, or name another file."
        )
