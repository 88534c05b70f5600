"""`goalbayes study`: the paper's comparisons, for any config of moderate size."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from goalbayes.arrays import Array
from goalbayes.case.case import Case
from goalbayes.case.compressed.offline import Offline, solve_offline
from goalbayes.case.loading import load_case
from goalbayes.case.pictures.setup import gather_setup
from goalbayes.case.set_up.verdict import judge_resolution
from goalbayes.case.synthetic import Truth, readings_of, synthesise
from goalbayes.commands.job import ConfigSource, Out, open_job
from goalbayes.errors import InputError
from goalbayes.inference.compressed.estimator import symmetric_root
from goalbayes.inference.library.parameter import ParameterUpdate
from goalbayes.inference.library.update import Update
from goalbayes.io.documents import versioned, write_json
from goalbayes.linalg.lowrank.compression import no_memo
from goalbayes.linalg.operators.operator import gathered, gathering, squared_row_norms
from goalbayes.linalg.parallel.comm import on_root
from goalbayes.linalg.parallel.layout import chunks
from goalbayes.online.checks.diagnosis import Diagnosis, weak_data
from goalbayes.online.compressed.model import CompressedModel
from goalbayes.online.settings import Settings
from goalbayes.report import content
from goalbayes.streams import CompressedStream

_log = logging.getLogger(__name__)

_MOST_GOAL_ENTRIES = 2000
_MOST_NODES = 100_000
_SAMPLES = 1_000_000
_PARAMETER_DIRECTIONS = (1, 6, 10)
_GOAL_DIRECTIONS = (1, 3, 5)


def study(
    config: ConfigSource, out: Out = None, *, overrides: Sequence[str] = ()
) -> dict[str, Any]:
    """Compare the optimal, the naive and the parameter-space update, as the paper does. Collective.

    Args:
        config: The path of a YAML file, or a dict.
        out: The result folder; by default `results/<config name>`.
        overrides: Each is `key.path=value`, with the value in YAML.

    Returns:
        The content of `study.json`.

    Raises:
        InputError: If the config or one of its files is bad, or the case is too large.
    """
    with open_job("study", ("study.json", "figures", "report.html"), config, out, overrides) as job:
        if not job.config.is_initial_field_problem:
            raise InputError(
                "the study is of the paper's problem: one `goal` at one instant, with the initial "
                "field as the only unknown. `goalbayes run` gives the eigenvalues of any goal at "
                "one instant.",
                ("goal",),
            )
        has_data = job.config.data is not None
        case = load_case(job.config, job.comm, need_readings=has_data)
        _require_moderate(case)
        truth = None if has_data else synthesise(case, job.config.solver.seed, 1, with_field=True)
        readings, truth = (truth.readings, truth) if truth else readings_of(case, with_field=True)
        offline = solve_offline(case, strict=True)
        update = offline.update(readings)
        rank, spectrum = offline.rank(update), update.spectrum

        _log.info("Comparing with the parameter-space update")
        present, shown = update.observation.present, max(_PARAMETER_DIRECTIONS)
        parameter = ParameterUpdate(offline.reduction, case.prior_sqrt, shown, 0.0, present)
        curves = {
            "optimal": spectrum.rao_distances,
            "naive": parameter.goal_rao_distances(),
            "parameter": parameter.rao_distances,
            "mean_error": spectrum.mean_errors,
        }
        of_fields = _field_figures(case, update, parameter, truth)
        of_goal = _goal_figures(offline, update, readings, rank)
        warnings = [*case.inputs.warnings, *judge_resolution(case)[0]]
        prior_std = np.sqrt(update.prior_root.rows.gather(update.variances(0)))
        warnings += weak_data(spectrum.information_gain, prior_std, case.inputs.sensors.noise)
        if truth is None:
            warnings += _misfit(offline, readings)
        setup = gather_setup(case, job.loaded.name)
        length = max(len(curves["naive"]), len(curves["optimal"]))
        padded = {name: np.pad(curve, (0, length - len(curve))) for name, curve in curves.items()}
        document = {**padded, "rank": rank, "warnings": warnings}

        def write(folder: Path) -> None:
            from goalbayes.report import write_study_report

            page = content.StudyContent(
                setup=setup,  # type: ignore[arg-type]
                optimal=curves["optimal"],
                naive=curves["naive"],
                parameter=curves["parameter"],
                mean_errors=curves["mean_error"],
                warnings=warnings,
                **of_fields,
                **of_goal,
            )
            write_study_report(folder, page)
            write_json(folder / "study.json", document)

        job.publish(write, "study.json")
        return versioned(document)


def _field_figures(
    case: Case, update: Update, parameter: ParameterUpdate, truth: Truth | None
) -> dict[str, Any]:
    """What `StudyContent` holds of the whole mesh; nothing except on rank 0. Collective."""
    gather = case.domain.gather_nodal
    reduction = gather(_variance_reduction(case, update))
    of_parameter = gather(parameter.directions()[case.layout.rows])
    of_goal = gather(case.prior_sqrt(update.white_directions(max(_GOAL_DIRECTIONS))))
    true_field = gather(truth.field) if truth and truth.field is not None else None
    if of_parameter is None or of_goal is None:
        return {}
    return {
        "variance_reduction": reduction,
        "parameter_directions": _numbered(of_parameter, _PARAMETER_DIRECTIONS),
        "goal_directions": _numbered(of_goal, _GOAL_DIRECTIONS),
        "true_field": true_field,
    }


def _goal_figures(offline: Offline, update: Update, readings: Array, rank: int) -> dict[str, Any]:
    """What `StudyContent` holds of the goal's posterior, exact and at `rank`. Collective."""
    case, solver = offline.case, offline.case.config.solver
    gather, whitened = update.prior_root.rows.gather, offline.whiten(readings).ravel()

    def mean_at(rank: int | None) -> Array:
        return case.goal_offset + gather(update.shift(whitened, rank))

    ranks = sorted({min(r, update.full_rank) for r in (1, rank // 4, rank // 2, rank)} - {0})
    mean, snapshots = mean_at(None), {r: mean_at(r) for r in ranks}
    root, dropped = gathered(update.root(update.full_rank)), gather(update.factor[:, rank:])
    covariance = (root @ root.T)(np.eye(root.rows.size))

    def maxima(covariance: Array, stream: int) -> Array:
        sampling = solver.samples or _SAMPLES, solver.seed, stream
        return on_root(case.domain.comm, lambda: _maxima(mean, covariance, *sampling))

    _log.info("Sampling the maximum, exact and at rank %d", rank)
    independent = offline.reduction.row_space.dimension
    return {
        "mean_snapshots": snapshots,
        "exact_mean": mean,
        "covariance_spectrum": np.linalg.eigvalsh(covariance)[::-1][:independent],
        "exact_maximum": maxima(covariance, CompressedStream.POSTERIOR),
        "low_rank_maximum": maxima(
            covariance + dropped @ dropped.T, CompressedStream.TRUNCATED_POSTERIOR
        ),
        "maximum_rank": rank,
    }


def _require_moderate(case: Case) -> None:
    nodes, entries = case.domain.node_count, case.goal.rows.size
    if nodes > _MOST_NODES or entries > _MOST_GOAL_ENTRIES:
        raise InputError(
            f"this config is too large for the study's dense comparisons: it has {nodes:,} nodes "
            f"and {entries:,} goal entries, and the limits are {_MOST_NODES:,} and "
            f"{_MOST_GOAL_ENTRIES:,}. Use a coarser mesh; `goalbayes run` has no such limit.",
            ("mesh",),
        )


def _misfit(offline: Offline, readings: Array) -> list[str]:
    """The figures of the mean and the maximum rest on the readings, so these must fit."""
    case, estimator = offline.case, offline.estimator(offline.update(), no_memo)
    unit = case.config.temperature_unit
    settings = Settings(suspects=judge_resolution(case)[1])
    model = CompressedModel(case.inputs.times, case.inputs.sensors.names, unit, settings, estimator)
    return on_root(case.domain.comm, lambda: Diagnosis.of(model, readings).warnings())


def _variance_reduction(case: Case, update: Update) -> Array:
    """1 − posterior variance / prior variance, at this rank's nodes."""
    root, layout = case.prior_sqrt, case.layout
    prior = root.variances
    if prior is None:
        prior = squared_row_norms(gathering(layout) @ root, np.arange(layout.size))[layout.rows]
    directions = np.asarray(update.reduction.compression.directions, dtype=float)
    informed = directions @ symmetric_root(
        update.observation.explained(np.eye(directions.shape[1]))
    )
    return np.square(root(informed)).sum(axis=1) / prior


def _numbered(directions: Array, numbers: Sequence[int]) -> dict[int, Array]:
    return {
        number: directions[:, number - 1] for number in numbers if number <= directions.shape[1]
    }


def _maxima(mean: Array, covariance: Array, count: int, *seed: int) -> Array:
    """Single precision is ample for a density, and twice as fast."""
    generator, root = np.random.default_rng(seed), symmetric_root(covariance).astype(np.float32)
    centred, maxima = (mean - mean.max()).astype(np.float32), np.empty(count)
    for part in chunks(count, 2**20 // len(mean)):
        _log.info("Sample %d of %d", part.start, count, extra={"progress": True})
        white = generator.standard_normal((part.stop - part.start, len(mean)), dtype=np.float32)
        maxima[part] = (white @ root + centred).max(axis=1)
    return maxima + mean.max()
