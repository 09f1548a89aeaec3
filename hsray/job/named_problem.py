"""A problem as a command names it: by name, or by a file that describes it."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from hsray.errors import InputError, refuse
from hsray.formats.document import read_document
from hsray.formats.layouts.drawing import LayerChoice
from hsray.formats.text import naming, reading, user_path
from hsray.job.cells import start_settings_in
from hsray.job.dotted import merge, overlap
from hsray.job.keys import STUDY_KEYS
from hsray.job.loading import parse_overrides, place_in_errors, with_its_budget_spent
from hsray.job.ports_from_layout import layout_of, leaves_its_ports_open
from hsray.job.sources import Sources
from hsray.job.study import Study
from hsray.optimization.run_settings import RULE_KEYS
from hsray.optimization.shorthands import requirements_of
from hsray.problems.problem import Problem
from hsray.problems.registry import build_problem, canonical_name, is_user_problem, problem_settings
from hsray.process.reading import PRESET_NAMES
from hsray.scoring.requirements import Requirements
from hsray.support.validation import micrometre_errors


def load_problem(
    source: str, overrides: Sequence[str] = (), layout: tuple[Path, LayerChoice] | None = None
) -> tuple[Problem, Requirements]:
    """Build the problem that a command names.

    Args:
        source: The name of a problem or a process, or a file with a job, a problem or a process.
            Of a job with stages, the last stage counts.
        overrides: Texts of the form `KEY=VALUE`. They take the keys of the design rule, and the
            problem's own keys with or without `problem.` before them.
        layout: A layout file, and what to read of it. A waveguide device with no `ports` takes
            them from the job's start, or else from this.

    Returns:
        The problem, and what a design for it must meet. The design rules are those of a job file,
        of the overrides or of the process.
    """
    problem_changes, rule_changes = _problem_and_rule_changes(overrides)
    absolute_layout = None
    if layout:
        layout_path, layer_choice = layout
        absolute_layout = (str(layout_path.absolute()), layer_choice)

    if is_a_file(source):
        problem, job = _problem_in_file(user_path(source), problem_changes, absolute_layout)
    else:
        problem = _problem_by_name(source, problem_changes, absolute_layout)
        job = {}
    return problem, _checked_requirements(problem, merge(job, rule_changes))


def is_a_file(source: str) -> bool:
    """Return whether `source` names a YAML or JSON file, and not a problem or a process."""
    has_document_suffix = user_path(source).suffix.lower() in (".yaml", ".yml", ".json")
    return has_document_suffix and ".py:" not in source


def changed_problem(
    problem: Problem, run_values: Mapping[str, Any], overrides: Sequence[str]
) -> tuple[Problem, Requirements]:
    """Apply overrides to a stored trial's problem, and to the terms on which it was judged.

    Defaults that followed from its settings follow from the new ones. So another process brings
    its own rule, unless the overrides give one.

    Args:
        problem: The trial's problem.
        run_values: The settings of the trial's run, which state its terms, like `min_feature_nm`.
        overrides: Texts of the form `KEY=VALUE`, as `load_problem` takes them.

    Returns:
        The changed problem, and what a design for it must meet.
    """
    problem_changes, rule_changes = _problem_and_rule_changes(overrides)
    if problem_changes and is_user_problem(problem.settings.name):
        raise InputError("--set applies only to a built-in problem.")
    old_rules = _process_rules(problem)
    if problem_changes:
        values = given_values(problem)
        if any(overlap(key, "wavelengths_nm") for key in problem_changes):
            values.pop("whole_band", None)
            values.pop("refine_band", None)
        if "process.preset" in problem_changes:
            values.pop("process", None)
        with naming("--set"):
            problem = build_problem(problem_settings(merge(values, problem_changes)))

    new_rules = _process_rules(problem)
    has_new_process_rule = bool(new_rules) and new_rules != old_rules
    terms = dict(run_values)
    if rule_changes or has_new_process_rule:
        terms.pop("min_feature_nm", None)
        terms.pop("outline", None)
    return problem, _checked_requirements(problem, merge(terms, rule_changes))


def given_values(problem: Problem) -> dict[str, Any]:
    """Return a problem's settings as JSON values, without defaults and what follows from others."""
    derived = problem.settings.derived_defaults
    values = problem.settings.model_dump(mode="json", exclude_defaults=True)
    return {
        key: value for key, value in values.items() if key not in derived or value != derived[key]
    }


def _problem_by_name(
    name: str, changes: Mapping[str, Any], layout: tuple[str, LayerChoice] | None
) -> Problem:
    """Build the problem of that name. The name of a process stands for a waveguide device in it."""
    values: dict[str, Any] = {"name": name}
    if canonical_name(name) in PRESET_NAMES:
        values = {"name": "waveguide", "process": {"preset": name}}
    values = merge(values, changes)
    if layout and leaves_its_ports_open(values):
        return build_problem(Sources().problem_settings(values, layout))
    return build_problem(problem_settings(values))


def _problem_in_file(
    path: Path, changes: Mapping[str, Any], layout: tuple[str, LayerChoice] | None
) -> tuple[Problem, dict[str, Any]]:
    """Return the problem that a file describes, and the settings of its job's last stage."""
    with reading(path):
        document = read_document(path)
    is_a_process = "name" not in document and ("layers" in document or "preset" in document)
    if is_a_process:
        document = {"name": "waveguide", "process": path.name}

    typed_texts = [value for value in changes.values() if isinstance(value, str)]
    with naming(place_in_errors(path, changes)):
        _, document = with_its_budget_spent(document, changes={}, sources=Sources(path))
        job = _last_stage(document, changes)
        values = merge(job["problem"], changes)
        layout = layout_of(values, start_settings_in(job)) or layout
        settings = Sources(path, typed_texts).problem_settings(values, layout)
        return build_problem(settings), job


def _last_stage(document: dict[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Return the settings of a normalized job's last stage, which always have a "problem".

    A document that is only a problem is put under that key. A key of the problem that the grid
    varies is refused, unless the last stage or the `changes` settle it.
    """
    errors: list[str] = []
    study = Study(document, base=document, changed_keys=[], errors=errors)
    refuse(errors)
    last_overrides = {}
    if study.stages:
        last_overrides = study.stage_overrides[-1]

    settled_keys = [*changes, *(key.removeprefix("problem.") for key in last_overrides)]
    varied_keys = [key.removeprefix("problem.") for key in study.keys if key.startswith("problem.")]
    for key in varied_keys:
        if not any(overlap(key, settled) for settled in settled_keys):
            raise InputError(f"the grid varies problem.{key}; choose with --set {key}=VALUE.")

    job = merge(document, last_overrides)
    if "problem" in job:
        if not isinstance(job["problem"], dict):
            raise InputError("problem: should be a name like 'bend', or a mapping with one.")
        return job
    is_a_job = any(key in document for key in STUDY_KEYS)
    if is_a_job:
        return {"problem": {}}
    return {"problem": document}


def _problem_and_rule_changes(overrides: Sequence[str]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Parse overrides into the changes of the problem and those of the design rule."""
    problem_changes = {}
    rule_changes = {}
    for given_key, value in parse_overrides(overrides).items():
        key = given_key.removeprefix("problem.")
        if key.split(".")[0] in RULE_KEYS:
            rule_changes[key] = value
        else:
            problem_changes[key] = value
    return problem_changes, rule_changes


def _process_rules(problem: Problem) -> Mapping[str, Any]:
    """Return the design rules of a problem's process, by mask. With no process there are none."""
    process = problem.settings.foundry
    if process is None:
        return {}
    return process.rules


def _checked_requirements(problem: Problem, run_values: Mapping[str, Any]) -> Requirements:
    """Return the requirements that a run's settings state. Refuse a rule that cannot be meant."""
    requirements = requirements_of(problem, run_values)
    for rule in requirements.rules.values():
        if problem.pixel_nm is None:
            raise InputError(f"min_feature_nm: '{problem.settings.name}' has no pixel size.")
        refuse(micrometre_errors("min_feature_nm", rule.smaller_nm, min(5, problem.pixel_nm)))
    return requirements
