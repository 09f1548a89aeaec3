"""From a job's settings and grid to its validated cells."""

import json
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any

from hsray.errors import InputError, collecting, refuse
from hsray.optimization.run import check_run
from hsray.optimization.settings import RunSettings, with_defaults
from hsray.problems.base import Problem
from hsray.problems.registry import build_problem
from hsray.settings import salvage
from hsray.spec.dotted import look_up, merge
from hsray.spec.grid import GridEntry
from hsray.spec.sources import Sources
from hsray.spec.trial import Cell

_MOST_FAULTS = 200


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
        faults: list[str] = []
        for entry in entries:
            for overrides in entry.overrides():
                found: list[str] = []
                if cell := self._cell(overrides, found):
                    cells.setdefault(cell.fingerprint, cell)
                faults += (f if f in self._base_faults else f"{entry.place}: {f}" for f in found)
                if len(faults) > _MOST_FAULTS:
                    refuse(faults)
        refuse(faults)
        keys = dict.fromkeys(key for entry in entries for key in entry.keys)
        swept = [key for key in keys if not any(other.startswith(f"{key}.") for other in keys)]
        return tuple(replace(cell, swept=_values_in(cell, swept)) for cell in cells.values())

    @cached_property
    def _base_faults(self) -> list[str]:
        """Those that lie above the grid."""
        faults: list[str] = []
        self._cell({}, faults)
        return faults

    def _cell(self, overrides: dict[str, Any], faults: list[str]) -> Cell | None:
        problem = start_design = None
        values = {}
        with collecting(faults):
            values = merge(self._base, overrides)
            problem = self._problem(values.pop("problem", None))
        run = salvage(
            RunSettings, with_defaults(problem.settings if problem else None, values), faults
        )
        if problem is None or run is None:
            return None
        with collecting(faults):
            check_run(problem, run)
        with collecting(faults):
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
