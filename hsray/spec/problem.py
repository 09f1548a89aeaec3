"""A problem as a command names it: by name, or by a file that describes it."""

from collections.abc import Mapping, Sequence
from typing import Any

from hsray.errors import InputError, refuse
from hsray.fabrication.drc import DesignRule
from hsray.files.text import naming, reading, user_path
from hsray.optimization.settings import RULE_KEYS, rule_in
from hsray.problems.base import Problem
from hsray.problems.registry import build_problem, is_user_problem, problem_settings
from hsray.settings import micrometre_slip
from hsray.spec.document import read_document
from hsray.spec.dotted import merge, overlap
from hsray.spec.job import normalized, parse_overrides
from hsray.spec.keys import STUDY_KEYS
from hsray.spec.sources import Sources
from hsray.spec.study import Study


def load_problem(source: str, overrides: Sequence[str] = ()) -> tuple[Problem, DesignRule | None]:
    """`source` is a name, a job file, or a file of just a problem's settings with its `name`.

    The overrides take the problem's own keys, with or without `problem.` before them. The feature
    rule is that of a job file, or of the overrides.
    """
    (changes, of_rule), path = _changes(overrides), user_path(source)
    if path.suffix.lower() not in (".yaml", ".yml", ".json") or ".py:" in source:
        problem, job = build_problem(problem_settings(merge({"name": source}, changes))), {}
    else:
        with reading(path):
            document = read_document(path)
        with naming(f"{path} with --set" if changes else path):
            job = _last_stage(document, changes)
            problem = build_problem(Sources(path).problem_settings(merge(job["problem"], changes)))
    return problem, _checked_rule(problem, merge(job, of_rule))


def _checked_rule(problem: Problem, values: Mapping[str, Any]) -> DesignRule | None:
    if rule := rule_in(values):
        if problem.pixel_nm is None:
            raise InputError(f"min_feature_nm: '{problem.settings.name}' has no pixel size.")
        refuse(micrometre_slip("min_feature_nm", rule.smaller_nm, min(5, problem.pixel_nm)))
    return rule


def changed_problem(
    problem: Problem, overrides: Sequence[str]
) -> tuple[Problem, DesignRule | None]:
    """Defaults that followed from its settings follow from the new ones."""
    changes, of_rule = _changes(overrides)
    if changes and is_user_problem(problem.settings.name):
        raise InputError("--set applies only to a built-in problem.")
    if changes:
        derived = problem.settings.derived_defaults
        values = problem.settings.model_dump(mode="json", exclude_defaults=True)
        given = {k: v for k, v in values.items() if k not in derived or v != derived[k]}
        with naming("--set"):
            problem = build_problem(problem_settings(merge(given, changes)))
    return problem, _checked_rule(problem, merge({}, of_rule))


def _changes(overrides: Sequence[str]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Of the problem, and of the rule."""
    changes = {key.removeprefix("problem."): v for key, v in parse_overrides(overrides).items()}
    of_rule = {key: changes.pop(key) for key in list(changes) if key.split(".")[0] in RULE_KEYS}
    return changes, of_rule


def _last_stage(document: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """The settings of a job, or of its last stage."""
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
    job = merge(values, last)
    problem = job.get("problem", {} if is_job else values)
    if not isinstance(problem, dict):
        raise InputError("problem: should be a name like 'bend', or a mapping with one.")
    return (job if "problem" in job else {}) | {"problem": problem}
