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
    """Return the job as it was given, or its problem alone if the folder does not hold that.

    Args:
        results: The sweep that made the device.
        problem: The device's problem.

    Returns:
        The mapping of a job file.
    """
    if "asked" in results.job:
        document = results.job["asked"]["job"]
    else:
        document = results.job.get("document")
    if not document:
        return _job_of_a_problem(problem)
    return _with_process_spelled_out(document, problem)


def job_of_a_file(source: str, problem: Problem) -> dict[str, Any]:
    """Return the job in the file that `source` names, or else a job of the problem alone.

    Args:
        source: What the user gave as the design's problem: a name or a file.
        problem: The problem that was built from it.

    Returns:
        The mapping of a job file.
    """
    if is_a_file(source):
        document = normalized(read_document(user_path(source)), {})
        if isinstance(document.get("problem"), dict):
            return _with_process_spelled_out(document, problem)
    return _job_of_a_problem(problem)


def _job_of_a_problem(problem: Problem) -> dict[str, Any]:
    return {"problem": {"name": problem.settings.name} | given_values(problem)}


def _with_process_spelled_out(job: Mapping[str, Any], problem: Problem) -> dict[str, Any]:
    """Put a process file's content into the job, as the new folder would not find that file."""
    stated = job.get("problem", {}).get("process")
    process = problem.settings.foundry
    names_a_file = isinstance(stated, Mapping) and is_process_file(stated.get("preset"))
    if process and names_a_file:
        content = process.model_dump(mode="json", exclude_defaults=True)
        return {**job, "problem": job["problem"] | {"process": content}}
    return dict(job)
