"""From a job's settings, its stages, and a point of its grid or search, to validated cells."""

import json
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property, lru_cache
from typing import Any

from hsray.errors import InputError, collecting, refuse
from hsray.formats.layouts.drawing import LayerChoice
from hsray.job.dotted import look_up, merge, overlap
from hsray.job.ports_from_layout import layout_of
from hsray.job.service import StageSettings
from hsray.job.sources import Sources
from hsray.job.trial import Cell
from hsray.optimization.ramps import at_the_end
from hsray.optimization.run_plan import check_run
from hsray.optimization.run_settings import RunSettings, StartSettings, with_defaults
from hsray.problems.problem import Problem
from hsray.problems.registry import build_problem
from hsray.support.validation import salvage

#: A cell for each stage. Each is the parent of the next.
Chain = tuple[Cell, ...]
_MOST_ERRORS = 200


class CellBuilder:
    """`stages` has each stage's overrides, and `keys` all that the grid or the search sets."""

    def __init__(
        self,
        base: Mapping[str, Any],
        stages: Sequence[Mapping[str, Any]],
        keys: Iterable[str],
        sources: Sources,
        stage_settings: Sequence[StageSettings],
    ) -> None:
        #: The stages that a later one must follow.
        self._preliminary = {
            n for n, later in enumerate(stage_settings[1:]) if not later.unless_met
        }
        self._base = base
        self._stages = stages
        self._sources = sources
        keys = list(dict.fromkeys([*keys, *(key for stage in stages for key in stage)]))
        self._swept = [k for k in keys if not any(other.startswith(f"{k}.") for other in keys)]
        # Not all of them: a problem holds arrays as large as its design.
        self._recent_problem = lru_cache(maxsize=32)(self._new_problem)

    def chains(self, points: Iterable[tuple[str, Mapping[str, Any]]]) -> tuple[Chain, ...]:
        """For each place in the job and its overrides. A point that is named twice counts once."""
        chains: dict[str, Chain] = {}
        errors: list[str] = []
        for place, overrides in points:
            found: list[str] = []
            if chain := self._chain(overrides, found):
                chains.setdefault(chain[0].fingerprint, chain)
            errors += (f if f in self._base_errors else f"{place}: {f}" for f in found)
            if len(errors) > _MOST_ERRORS:
                break
        refuse(errors)
        return tuple(chains.values())

    @cached_property
    def _base_errors(self) -> list[str]:
        """Those that lie above the grid."""
        errors: list[str] = []
        self._chain({}, errors)
        return errors

    def _chain(self, overrides: Mapping[str, Any], errors: list[str]) -> Chain:
        cells: list[Cell] = []
        first_errors: list[str] = []
        for number, stage in enumerate(self._stages or [{}]):
            found: list[str] = []
            parent = cells[-1] if cells else None
            with collecting(found):
                values = merge(merge(self._base, overrides), stage)
                if parent:
                    values = merge(values, _carried(parent.run, stage))
                cells += self._cell(values, _label(overrides), number, parent, found)
            first_errors = found if number == 0 else first_errors
            errors += (
                found
                if number == 0
                else (f"stages.{number}: {f}" for f in found if f not in first_errors)
            )
        return () if errors else tuple(cells)

    def _cell(
        self, values: dict[str, Any], label: str, stage: int, parent: Cell | None, errors: list[str]
    ) -> list[Cell]:
        """The cell, or nothing if `errors` says why."""
        problem = start_design = None
        with collecting(errors):
            problem = self._problem(values.pop("problem", None), self._start_of(values, parent))
        defaults = problem.settings if problem else None
        run = salvage(RunSettings, with_defaults(defaults, values), errors)
        if problem is None or run is None:
            return []
        with collecting(errors):
            check_run(problem, run)
        with collecting(errors):
            start_design = self._sources.start_design(run, problem)
        if run.corner is not None and not (run.start or parent):
            errors.append("corner: needs start, the design that is to be scored there.")
        if parent and not problem.region.has_the_extent_of(build_problem(parent.problem).region):
            errors.append("problem: its design region should be that of the stage before.")
        if self._stages:
            label = f"stage {stage}, {label}" if label else f"stage {stage}"
        number = stage if self._stages else None
        is_preliminary = stage in self._preliminary
        cell = Cell(
            label or "base", {}, problem.settings, run, start_design, number, parent, is_preliminary
        )
        switches = {
            key: getattr(run, key) is not None for key in ("ramp", "grow") if key in self._swept
        }
        settings = cell.settings() | switches
        cell.swept.update({key: look_up(settings, key) for key in self._swept})
        return [cell]

    def _start_of(self, values: Mapping[str, Any], parent: Cell | None) -> StartSettings | None:
        """The first stage's, whose layout may describe the problem of every stage."""
        if parent is None:
            start = values.get("start")
            return salvage(StartSettings, start, []) if isinstance(start, dict) else None
        while parent.parent:
            parent = parent.parent
        return parent.run.start

    def _problem(self, values: Any, start: StartSettings | None) -> Problem:
        if not isinstance(values, dict):
            error = "is required" if values is None else f"cannot be {values!r:.80}"
            raise InputError(f"problem: {error}. Give a name like 'bend', or a mapping with one.")
        return self._recent_problem(json.dumps(values), layout_of(values, start))

    def _new_problem(self, values_json: str, layout: tuple[str, LayerChoice] | None) -> Problem:
        return build_problem(self._sources.problem_settings(json.loads(values_json), layout))


def _carried(parent: RunSettings, stage: Mapping[str, Any]) -> dict[str, Any]:
    """A later stage goes on as sharp as its parent ended, unless it sets that itself."""
    carried = {"start": None, "grow": None}
    if not any(key in stage for key in ("projection", "beta")):
        carried |= at_the_end(parent)
    sets_optimizer = any(overlap(key, "optimizer") for key in stage)
    return {
        key: value
        for key, value in carried.items()
        if not any(overlap(key, own) for own in stage) and not (sets_optimizer and "." in key)
    }


def _label(overrides: Mapping[str, Any]) -> str:
    return ", ".join(f"{k.removesuffix('.name')}={_text(value)}" for k, value in overrides.items())


def _text(value: Any) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
