"""The job that made a device, in a form that runs anywhere."""

from collections.abc import Mapping
from typing import Any

from hsray.formats.document import read_document
from hsray.formats.text import user_path
from hsray.job.loading import normalized
from hsray.job.named_problem import given_values, is_a_file
from hsray.problems.problem import Problem
from hsray.process.reading import is_process_file
from hsray.results import Results


def job_of_a_sweep(results: Results, problem: Problem) -> dict[str, Any]:
    """Return the job as it was given, or its problem alone if the folder does not hold that."""
    document = (
        results.job["asked"]["job"] if "asked" in results.job else results.job.get("document")
    )
    return _with_its_process(document, problem) if document else _of_a_problem(problem)


def job_of_a_file(source: str, problem: Problem) -> dict[str, Any]:
    """The job file that `source` names, or else the problem alone."""
    document = normalized(read_document(user_path(source)), {}) if is_a_file(source) else {}
    if isinstance(document.get("problem"), dict):
        return _with_its_process(document, problem)
    return _of_a_problem(problem)


def _of_a_problem(problem: Problem) -> dict[str, Any]:
    return {"problem": {"name": problem.settings.name} | given_values(problem)}


def _with_its_process(job: Mapping[str, Any], problem: Problem) -> dict[str, Any]:
    """A process file would not be found from the new folder."""
    given, process = job.get("problem", {}).get("process"), problem.settings.foundry
    if process and isinstance(given, Mapping) and is_process_file(given.get("preset")):
        spelled = process.model_dump(mode="json", exclude_defaults=True)
        return {**job, "problem": job["problem"] | {"process": spelled}}
    return dict(job)
