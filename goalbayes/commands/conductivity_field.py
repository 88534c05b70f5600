"""`goalbayes run` for a config with a field of conductivity."""

from collections.abc import Callable
from pathlib import Path

from goalbayes.case.case import Case
from goalbayes.case.fields.inference import infer_fields
from goalbayes.commands.job import Job
from goalbayes.commands.run_reduced import write_fields_and_report
from goalbayes.io.checkpoint import Checkpoints
from goalbayes.online.result import Result


def run_with_field(
    job: Job, case: Case, checkpoints: Checkpoints | None
) -> tuple[None, Result, Callable[[Path], object]]:
    """As `run_reduced`, but there is no model for other records. Collective."""
    result = infer_fields(case, checkpoints)
    return None, result, write_fields_and_report(job, case, result)
