"""A problem as a command names it: by name, or by a file that describes it."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from hsray.errors import InputError, refuse
from hsray.formats.document import read_document
from hsray.formats.layouts.drawing import LayerChoice
from hsray.formats.text import naming, reading, user_path
from hsray.job.dotted import merge, overlap
from hsray.job.keys import STUDY_KEYS
from hsray.job.loading import parse_overrides, with_its_budget_spent
from hsray.job.ports_from_layout import layout_of, leaves_its_ports_open
from hsray.job.sources import Sources
from hsray.job.study import Study
from hsray.optimization.run_settings import RULE_KEYS, StartSettings
from hsray.optimization.shorthands import requirements_of
from hsray.problems.problem import Problem
from hsray.problems.registry import build_problem, canonical_name, is_user_problem, problem_settings
from hsray.process.reading import PRESET_NAMES
from hsray.scoring.requirements import Requirements
from hsray.support.validation import micrometre_errors, salvage


def load_problem(
    source: str, overrides: Sequence[str] = (), layout: tuple[Path, LayerChoice] | None = None
) -> tuple[Problem, Requirements]:
    """`source` is the name of a problem or a process, or a file with a job, a problem or a process.

    The overrides take the problem's own keys, with or without `problem.` before them. The rules are
    those of a job file, of the overrides or of the process. A waveguide device with no `ports`
    takes them from the job's start, or else from the `layout`.
    """
    (changes, of_rule), path = _changes(overrides), user_path(source)
    given = layout and (str(layout[0].absolute()), layout[1])
    typed = [value for value in changes.values() if isinstance(value, str)]
    if not is_a_file(source):
        values, job = merge(_as_a_problem(source), changes), {}
        if given and leaves_its_ports_open(values):
            problem = build_problem(Sources().problem_settings(values, given))
        else:
            problem = build_problem(problem_settings(values))
    else:
        with reading(path):
            document = read_document(path)
        if "name" not in document and ("layers" in document or "preset" in document):
            document = {"name": "waveguide", "process": path.name}
        with naming(f"{path} with --set" if changes else path):
            job = _last_stage(with_its_budget_spent(document, {}, Sources(path))[1], changes)
            values, start = merge(job["problem"], changes), job.get("start")
            start = salvage(StartSettings, start, []) if isinstance(start, dict) else None
            settings = Sources(path, typed).problem_settings(
                values, layout_of(values, start) or given
            )
            problem = build_problem(settings)
    return problem, _checked_requirements(problem, merge(job, of_rule))


def _as_a_problem(name: str) -> dict[str, Any]:
    if canonical_name(name) in PRESET_NAMES:
        return {"name": "waveguide", "process": {"preset": name}}
    return {"name": name}


def is_a_file(source: str) -> bool:
    return user_path(source).suffix.lower() in (".yaml", ".yml", ".json") and ".py:" not in source


def _checked_requirements(problem: Problem, values: Mapping[str, Any]) -> Requirements:
    requirements = requirements_of(problem, values)
    for rule in requirements.rules.values():
        if problem.pixel_nm is None:
            raise InputError(f"min_feature_nm: '{problem.settings.name}' has no pixel size.")
        refuse(micrometre_errors("min_feature_nm", rule.smaller_nm, min(5, problem.pixel_nm)))
    return requirements


def changed_problem(
    problem: Problem, run_values: Mapping[str, Any], overrides: Sequence[str]
) -> tuple[Problem, Requirements]:
    """Apply overrides to a stored trial's problem, and to the terms that its `run_values` state.

    Defaults that followed from its settings follow from the new ones. So another process brings
    its own rule, unless the overrides give one.
    """
    changes, of_rule = _changes(overrides)
    if changes and is_user_problem(problem.settings.name):
        raise InputError("--set applies only to a built-in problem.")
    old_process = problem.settings.foundry
    if changes:
        given = given_values(problem)
        if any(overlap(key, "wavelengths_nm") for key in changes):
            given.pop("whole_band", None)
            given.pop("refine_band", None)
        if "process.preset" in changes:
            given.pop("process", None)
        with naming("--set"):
            problem = build_problem(problem_settings(merge(given, changes)))
    process = problem.settings.foundry
    has_a_new_rule = (
        process and process.rules and process.rules != getattr(old_process, "rules", {})
    )
    values = dict(run_values)
    if of_rule or has_a_new_rule:
        values = {key: values[key] for key in values if key not in ("min_feature_nm", "outline")}
    return problem, _checked_requirements(problem, merge(values, of_rule))


def given_values(problem: Problem) -> dict[str, Any]:
    """Its settings, without those that are defaults or follow from the others."""
    derived = problem.settings.derived_defaults
    values = problem.settings.model_dump(mode="json", exclude_defaults=True)
    return {
        key: value for key, value in values.items() if key not in derived or value != derived[key]
    }


def _changes(overrides: Sequence[str]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Of the problem, and of the rule."""
    changes = {key.removeprefix("problem."): v for key, v in parse_overrides(overrides).items()}
    of_rule = {key: changes.pop(key) for key in list(changes) if key.split(".")[0] in RULE_KEYS}
    return changes, of_rule


def _last_stage(values: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """The settings of a normalized job, or of its last stage."""
    errors: list[str] = []
    study = Study(values, values, [], errors)
    refuse(errors)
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
