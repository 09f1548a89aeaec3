"""A problem as a command names it: by name, or by a file that describes it."""

from collections.abc import Sequence
from typing import Any

from hsray.errors import InputError
from hsray.files.text import naming, reading, user_path
from hsray.problems.base import Problem
from hsray.problems.registry import build_problem, problem_settings
from hsray.spec.document import read_document
from hsray.spec.dotted import flatten, merge, overlap
from hsray.spec.grid import grid_entries
from hsray.spec.job import parse_overrides
from hsray.spec.sources import Sources


def load_problem(source: str, overrides: Sequence[str] = ()) -> Problem:
    """`source` is a name, a job file, or a file of just a problem's settings with its `name`.

    The overrides take the problem's own keys, with or without `problem.` before them.
    """
    changes = {k.removeprefix("problem."): v for k, v in parse_overrides(overrides).items()}
    path = user_path(source)
    if path.suffix.lower() not in (".yaml", ".yml", ".json") or ".py:" in source:
        return build_problem(problem_settings(merge({"name": source}, changes)))
    with reading(path):
        document = read_document(path)
    with naming(f"{path} with --set" if changes else path):
        values = merge(_problem_in(document, changes), changes)
        return build_problem(Sources(path).problem_settings(values))


def _problem_in(document: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    grid = document.pop("grid", None)
    values = merge({}, flatten(document))
    swept = (key for entry in grid_entries(grid or [{}], values) for key in entry.keys)
    for key in (key.removeprefix("problem.") for key in swept if key.startswith("problem.")):
        if not any(overlap(key, changed) for changed in changes):
            raise InputError(f"the grid varies problem.{key}; choose with --set {key}=VALUE.")
    problem = values.get("problem", {} if grid else values)
    if not isinstance(problem, dict):
        raise InputError("problem: should be a name like 'bend', or a mapping with one.")
    return problem
