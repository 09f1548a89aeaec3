"""A problem as a command names it: by name, or by a file that describes it."""

from collections.abc import Sequence
from typing import Any

from hsray.errors import InputError, refuse
from hsray.files.text import naming, reading, user_path
from hsray.problems.base import Problem
from hsray.problems.registry import build_problem, is_user_problem, problem_settings
from hsray.spec.document import read_document
from hsray.spec.dotted import merge, overlap
from hsray.spec.job import normalized, parse_overrides
from hsray.spec.keys import STUDY_KEYS
from hsray.spec.sources import Sources
from hsray.spec.study import Study


def load_problem(source: str, overrides: Sequence[str] = ()) -> Problem:
    """`source` is a name, a job file, or a file of just a problem's settings with its `name`.

    The overrides take the problem's own keys, with or without `problem.` before them.
    """
    changes, path = _changes(overrides), user_path(source)
    if path.suffix.lower() not in (".yaml", ".yml", ".json") or ".py:" in source:
        return build_problem(problem_settings(merge({"name": source}, changes)))
    with reading(path):
        document = read_document(path)
    with naming(f"{path} with --set" if changes else path):
        values = merge(_problem_in(document, changes), changes)
        return build_problem(Sources(path).problem_settings(values))


def changed_problem(problem: Problem, overrides: Sequence[str]) -> Problem:
    """Defaults that followed from its settings follow from the new ones."""
    if not overrides:
        return problem
    if is_user_problem(problem.settings.name):
        raise InputError("--set applies only to a built-in problem.")
    derived = problem.settings.derived_defaults
    values = problem.settings.model_dump(mode="json", exclude_defaults=True)
    given = {k: v for k, v in values.items() if k not in derived or v != derived[k]}
    with naming("--set"):
        return build_problem(problem_settings(merge(given, _changes(overrides))))


def _changes(overrides: Sequence[str]) -> dict[str, Any]:
    return {key.removeprefix("problem."): v for key, v in parse_overrides(overrides).items()}


def _problem_in(document: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """Of a job with stages, that of the last."""
    values = normalized(document, {})
    faults: list[str] = []
    study = Study(values, values, [], faults)
    refuse(faults)
    last = study.stage_overrides[-1] if study.stages else {}
    settled = [*changes, *(key.removeprefix("problem.") for key in last)]
    for key in (key.removeprefix("problem.") for key in study.keys if key.startswith("problem.")):
        if not any(overlap(key, changed) for changed in settled):
            raise InputError(f"the grid varies problem.{key}; choose with --set {key}=VALUE.")
    is_job = any(key in values for key in STUDY_KEYS)
    problem = merge(values, last).get("problem", {} if is_job else values)
    if not isinstance(problem, dict):
        raise InputError("problem: should be a name like 'bend', or a mapping with one.")
    return problem
