"""From a job's settings and grid to its validated cells."""

import json
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import replace
from functools import lru_cache
from typing import Any

from hsray.errors import InputError
from hsray.files.text import naming
from hsray.optimization.run import check_run
from hsray.optimization.settings import run_settings
from hsray.problems.base import Problem
from hsray.problems.registry import build_problem
from hsray.spec.dotted import look_up, merge
from hsray.spec.grid import GridEntry
from hsray.spec.sources import Sources
from hsray.spec.trial import Cell


class CellBuilder:
    """Validates the cells of one job."""

    def __init__(self, base: Mapping[str, Any], sources: Sources) -> None:
        self._base = base
        self._sources = sources
        # Not all of them: a problem holds arrays as large as its domain.
        self._recent_problem = lru_cache(maxsize=32)(self._new_problem)

    def cells(self, entries: list[GridEntry]) -> tuple[Cell, ...]:
        """The grid's cells, in order. A cell that is named twice counts once."""
        cells: dict[str, Cell] = {}
        for entry in entries:
            for overrides in entry.overrides():
                cell = self._cell_in(entry, overrides)
                cells.setdefault(cell.fingerprint, cell)
        keys = dict.fromkeys(key for entry in entries for key in entry.keys)
        swept = [key for key in keys if not any(other.startswith(f"{key}.") for other in keys)]
        return tuple(replace(cell, swept=_values_in(cell, swept)) for cell in cells.values())

    def _cell_in(self, entry: GridEntry, overrides: dict[str, Any]) -> Cell:
        try:
            return self._cell(overrides)
        except InputError as error:
            with nullcontext() if self._fails_alike(error) else naming(entry.place):
                raise

    def _fails_alike(self, error: InputError) -> bool:
        """Whether the fault lies above the grid."""
        try:
            self._cell({})
        except InputError as base_error:
            return str(base_error) == str(error)
        return False

    def _cell(self, overrides: dict[str, Any]) -> Cell:
        values = merge(self._base, overrides)
        problem = self._problem(values.pop("problem", None))
        run = run_settings(problem.settings, values)
        check_run(problem, run)
        start_design = self._sources.start_design(run.start, problem)
        return Cell(_label(overrides), {}, problem.settings, run, start_design)

    def _problem(self, values: Any) -> Problem:
        if not isinstance(values, dict):
            fault = "is required" if values is None else f"cannot be {values!r:.80}"
            raise InputError(f"problem: {fault}. Give a name like 'bend', or a mapping with one.")
        return self._recent_problem(json.dumps(values))

    def _new_problem(self, values_json: str) -> Problem:
        return build_problem(self._sources.problem_settings(json.loads(values_json)))


def _values_in(cell: Cell, keys: list[str]) -> dict[str, Any]:
    settings = cell.settings() | ({"ramp": cell.run.ramp is not None} if "ramp" in keys else {})
    return {key: look_up(settings, key) for key in keys}


def _label(overrides: Mapping[str, Any]) -> str:
    parts = (f"{key.removesuffix('.name')}={_text(value)}" for key, value in overrides.items())
    return ", ".join(parts) or "base"


def _text(value: Any) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
