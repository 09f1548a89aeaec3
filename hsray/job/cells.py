"""Building validated cells from a job's settings, its stages, and a point of its grid or search."""

import json
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property, lru_cache
from typing import Any

from hsray.errors import InputError, collecting_errors, refuse
from hsray.formats.layouts.drawing import LayerChoice
from hsray.job.dotted import look_up, merge, overlap
from hsray.job.ports_from_layout import layout_of
from hsray.job.sources import Sources
from hsray.job.sweep_settings import StageSettings
from hsray.job.trial import Cell
from hsray.optimization.ramps import settings_to_continue
from hsray.optimization.run_plan import check_run
from hsray.optimization.run_settings import RunSettings, StartSettings, with_defaults
from hsray.problems.problem import Problem
from hsray.problems.registry import build_problem
from hsray.support.validation import validate_good_keys

#: A cell for each stage. Each is the parent of the next.
Chain = tuple[Cell, ...]
_MOST_ERRORS = 200


class CellBuilder:
    """A builder of the cells of one job.

    A cell's settings are the base, overridden by its point of the grid, and then by its stage.

    Args:
        base: The normalized settings above the grid.
        stage_overrides: What each stage sets, by dotted name. It is empty if there are no stages.
        varied_keys: Every dotted name that the grid or the search sets.
        sources: Finds the files that the job names.
        stages: Which trials go on into each stage.
    """

    def __init__(
        self,
        base: Mapping[str, Any],
        stage_overrides: Sequence[Mapping[str, Any]],
        varied_keys: Iterable[str],
        sources: Sources,
        stages: Sequence[StageSettings],
    ) -> None:
        self._base = base
        self._stage_overrides = stage_overrides
        self._sources = sources
        #: The numbers of the stages that a later one must follow.
        self._preliminary_stages = {
            number for number, next_stage in enumerate(stages[1:]) if not next_stage.unless_met
        }
        keys = list(varied_keys)
        for overrides in stage_overrides:
            keys += overrides.keys()
        self._swept_keys = _innermost(keys)
        # Only some are kept, as a problem holds arrays as large as its design.
        self._cached_problem = lru_cache(maxsize=32)(self._new_problem)

    def chains(self, points: Iterable[tuple[str, Mapping[str, Any]]]) -> tuple[Chain, ...]:
        """Build the cells of each point, in every stage.

        Args:
            points: For each point, its place in the job as an error names it ("grid entry 2"), and
                its overrides by dotted name.

        Returns:
            A chain for each point. Points with the same first cell count once.

        Raises:
            InputError: If any cell is invalid. The message has a line for each fault.
        """
        chains: dict[str, Chain] = {}
        errors: list[str] = []
        for place, overrides in points:
            point_errors: list[str] = []
            chain = self._chain(overrides, point_errors)
            if chain:
                chains.setdefault(chain[0].fingerprint, chain)
            for error in point_errors:
                if error in self._base_errors:
                    errors.append(error)
                else:
                    errors.append(f"{place}: {error}")
            if len(errors) > _MOST_ERRORS:
                break
        refuse(errors)
        return tuple(chains.values())

    @cached_property
    def _base_errors(self) -> list[str]:
        """The errors that the job has without its grid, for which no point is to blame."""
        errors: list[str] = []
        self._chain(overrides={}, errors=errors)
        return errors

    def _chain(self, overrides: Mapping[str, Any], errors: list[str]) -> Chain:
        """Return the cells of one point, or none if it adds to `errors`."""
        cells: list[Cell] = []
        parent = None
        first_stage_errors: list[str] = []
        for number, stage in enumerate(self._stage_overrides or [{}]):
            stage_errors: list[str] = []
            with collecting_errors(stage_errors):
                values = merge(self._base, overrides)
                values = merge(values, stage)
                if parent:
                    values = merge(values, _continued_settings(parent.run, stage))
                cell = self._cell(values, _label(overrides), number, parent, stage_errors)
                if cell:
                    cells.append(cell)
                    parent = cell

            if number == 0:
                first_stage_errors = stage_errors
                errors += stage_errors
            else:
                new_errors = [error for error in stage_errors if error not in first_stage_errors]
                errors += (f"stages.{number}: {error}" for error in new_errors)
        if errors:
            return ()
        return tuple(cells)

    def _cell(
        self, values: dict[str, Any], label: str, stage: int, parent: Cell | None, errors: list[str]
    ) -> Cell | None:
        """Build one cell, and add its faults to `errors`. Return None if they leave no cell."""
        problem = None
        with collecting_errors(errors):
            problem = self._problem(values.pop("problem", None), _first_start(values, parent))
        problem_settings = None
        if problem:
            problem_settings = problem.settings
        run = validate_good_keys(RunSettings, with_defaults(problem_settings, values), errors)
        if problem is None or run is None:
            return None

        with collecting_errors(errors):
            check_run(problem, run)
        start_design = None
        with collecting_errors(errors):
            start_design = self._sources.start_design(run, problem)
        if run.corner is not None and not (run.start or parent):
            errors.append("corner: needs start, the design that is to be scored there.")
        if parent and not problem.region.has_the_extent_of(build_problem(parent.problem).region):
            errors.append("problem: its design region should be that of the stage before.")

        stage_number = None
        if self._stage_overrides:
            stage_number = stage
        cell = Cell(
            label=_label_in_stage(label, stage_number),
            swept={},
            problem=problem.settings,
            run=run,
            start_design=start_design,
            stage=stage_number,
            parent=parent,
            is_preliminary=stage in self._preliminary_stages,
        )
        cell.swept.update(self._swept_values(cell))
        return cell

    def _swept_values(self, cell: Cell) -> dict[str, Any]:
        """Return a cell's resolved value of each key that the job varies."""
        settings = cell.settings()
        # Where one of these is varied as a whole, its value is whether it is on.
        for switch in ("ramp", "grow"):
            if switch in self._swept_keys:
                settings[switch] = getattr(cell.run, switch) is not None
        return {key: look_up(settings, key) for key in self._swept_keys}

    def _problem(self, values: Any, start: StartSettings | None) -> Problem:
        advice = "Give a name like 'bend', or a mapping with one."
        if values is None:
            raise InputError(f"problem: is required. {advice}")
        if not isinstance(values, dict):
            raise InputError(f"problem: cannot be {values!r:.80}. {advice}")
        # As JSON text, the values can be the key of a cache.
        return self._cached_problem(json.dumps(values), layout_of(values, start))

    def _new_problem(self, values_json: str, layout: tuple[str, LayerChoice] | None) -> Problem:
        return build_problem(self._sources.problem_settings(json.loads(values_json), layout))


def start_settings_in(values: Mapping[str, Any]) -> StartSettings | None:
    """Return the valid part of a normalized job's `start`, or None if it has none.

    Faults are passed over here, as they are reported with the rest of the run's settings.
    """
    start = values.get("start")
    if not isinstance(start, dict):
        return None
    return validate_good_keys(StartSettings, start, errors=[])


def _first_start(values: Mapping[str, Any], parent: Cell | None) -> StartSettings | None:
    """Return the first stage's start, whose layout may describe the problem of every stage."""
    if parent is None:
        return start_settings_in(values)
    first_cell = parent
    while first_cell.parent:
        first_cell = first_cell.parent
    return first_cell.run.start


def _continued_settings(parent: RunSettings, stage: Mapping[str, Any]) -> dict[str, Any]:
    """Return the settings, by dotted name, with which a later stage goes on from its parent.

    It goes on as sharp as its parent ended, and at that step size, unless it sets those itself.
    """
    continued: dict[str, Any] = {"start": None, "grow": None}
    sets_sharpness = "projection" in stage or "beta" in stage
    if not sets_sharpness:
        continued |= settings_to_continue(parent)
    if any(overlap(key, "optimizer") for key in stage):
        continued.pop("optimizer.lr", None)
    return {
        key: value
        for key, value in continued.items()
        if not any(overlap(key, stage_key) for stage_key in stage)
    }


def _innermost(keys: Iterable[str]) -> list[str]:
    """Return each dotted name once, without those that have another of them within."""
    unique = list(dict.fromkeys(keys))
    return [key for key in unique if not any(other.startswith(f"{key}.") for other in unique)]


def _label(overrides: Mapping[str, Any]) -> str:
    """Return the label of a point, like "beta=100, sigma=5"."""
    return ", ".join(
        f"{key.removesuffix('.name')}={_value_text(value)}" for key, value in overrides.items()
    )


def _label_in_stage(point_label: str, stage: int | None) -> str:
    if stage is None:
        return point_label or "base"
    if point_label:
        return f"stage {stage}, {point_label}"
    return f"stage {stage}"


def _value_text(value: Any) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    if isinstance(value, str):
        return value
    return json.dumps(value, ensure_ascii=False)
