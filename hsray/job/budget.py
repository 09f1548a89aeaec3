"""A job with a `budget`, spelled out as an ordinary staged job.

Its starts race on pixels, and fewer go on in each stage. The settings of a trial follow from the
device alone, and the budget only says how many there are. So a larger one has every trial of a
smaller one's race. Only a budget too small for one whole race shortens the runs.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from statistics import fmean
from typing import Any, cast

from hsray.errors import InputError, refuse
from hsray.job.cells import CellBuilder, Chain
from hsray.job.dotted import flatten, merge, overlap
from hsray.job.keys import CELL_KEYS, STUDY_KEYS
from hsray.job.ports_from_layout import layout_of
from hsray.job.recipe import Recipe, recipe_for
from hsray.job.service import MOST_TRIALS, Budget
from hsray.job.sources import Sources
from hsray.job.study import Study
from hsray.job.trial import Cell
from hsray.optimization.run_settings import StartSettings
from hsray.optimization.work import trial_seconds
from hsray.problems.registry import build_problem
from hsray.problems.waveguide.description import Device
from hsray.support.validation import salvage, validate

# Of the budget: for the race, for the first outlines, and for those that are re-scored.
_SHARES = (0.3, 0.2, 0.5)
_MOST_POLISHES = 4
# Of a run's steps, for a budget that is too small for all of them.
_STEP_SHARES = (1, 0.7, 0.5, 0.35, 0.25, 0.15)
# How far a plan may pass its budget, as trials come whole.
_OVERRUN = 1.15
# These describe the final design, and so yield to what an early stage needs.
_OF_THE_FINAL_DESIGN = ("min_feature_nm", "outline", "problem.process")
_MOST_SEEDS = 100_000


@dataclass(frozen=True)
class Counts:
    """Of seeds, and of the trials that go on to a first outline and to a re-scored one."""

    seeds: int = 1
    outlines: int = 1
    polishes: int = 1

    @property
    def keeps(self) -> list[int]:
        """The polishes over their stages, each of which has about half of the one before."""
        keeps = [0] * _MOST_POLISHES
        for _ in range(self.polishes):
            keeps[min(range(_MOST_POLISHES), key=lambda stage: keeps[stage] * 2**stage)] += 1
        return [keep for keep in keeps if keep]


def spelled_out(document: Mapping[str, Any], sources: Sources) -> dict[str, Any]:
    """The job without its `budget`. `document` must be normalized, and so is the result."""
    if not isinstance(document["budget"], dict):
        raise InputError("budget: should be like {core_minutes: 20}.")
    seconds = 60 * validate(Budget, document["budget"], "budget.").core_minutes
    own = {key: value for key, value in document.items() if key != "budget"}
    recipe = None if any(key in own for key in STUDY_KEYS) else _recipe(own, sources)
    if recipe is None:
        return _with_seeds(own, seconds, sources)
    starts = sum(len(_kinds(entry)) for entry in recipe.starts)
    seeds = own.get("seeds")
    given_seeds = len(seeds) if isinstance(seeds, list) else seeds if type(seeds) is int else None
    for share in _STEP_SHARES:
        shortened = _shortened(recipe, share)
        race, *later = _stage_seconds(_job(own, shortened, Counts()), sources)
        costs = (race * starts, *later)
        if costs[0] * (given_seeds or 1) + sum(later) <= _OVERRUN * seconds:
            break
    if given_seeds is None:
        _check_trial_count(costs, seconds, starts)
    return _job(own, shortened, _counts(costs, seconds, given_seeds, starts))


def for_every_budget(document: Mapping[str, Any], sources: Sources) -> list[dict[str, Any]]:
    """Spell the job out for each length of run that a budget can give it, with all its stages."""
    own = {key: value for key, value in document.items() if key != "budget"}
    if any(key in own for key in STUDY_KEYS) or (recipe := _recipe(own, sources)) is None:
        return []
    counts = Counts(polishes=2**_MOST_POLISHES)
    return [_job(own, _shortened(recipe, share), counts) for share in _STEP_SHARES]


def stage_seconds(chains: Sequence[Chain]) -> list[float]:
    """What one trial of each stage takes, on average over the grid."""
    problems = {each: build_problem(each) for each in {c.problem for own in chains for c in own}}

    def seconds(cell: Cell) -> float:
        return trial_seconds(problems[cell.problem], cell.run, cell.plan(problems[cell.problem]))

    return [fmean(map(seconds, cells)) for cells in zip(*chains, strict=True)]


def overrun_warnings(given: Mapping[str, Any], core_seconds: float) -> Iterator[str]:
    minutes = validate(Budget, given["budget"]).core_minutes
    if core_seconds > 60 * _OVERRUN * minutes:
        yield (
            f"budget.core_minutes = {minutes:g} is too little for this job, whose least plan "
            f"takes about {core_seconds / 60:.2g}."
        )


def _check_trial_count(costs: tuple[float, ...], seconds: float, starts: int) -> None:
    """Refuse a budget that pays for more trials than a job may have."""
    per_second = sum(share / cost for share, cost in zip(_SHARES, costs, strict=True))
    per_second += (starts - 1) * _SHARES[0] / costs[0]
    if seconds * per_second > MOST_TRIALS:
        raise InputError(
            f"budget.core_minutes: {seconds / 60:,.0f} would pay for more than the limit of "
            f"{MOST_TRIALS:,} trials. Give at most {0.9 * MOST_TRIALS / per_second / 60:,.0f}."
        )


def _counts(costs: tuple[float, ...], seconds: float, seeds: int | None, starts: int) -> Counts:
    """Add one at a time, wherever the least of its share has been spent."""
    counts = [seeds or 1, 1, 1]
    while True:
        is_open = [
            seeds is None and counts[0] < _MOST_SEEDS,
            counts[1] < counts[0] * starts,
            counts[2] < counts[1] * _MOST_POLISHES,
        ]
        spent = [count * cost for count, cost in zip(counts, costs, strict=True)]
        parts = [part for part in range(3) if is_open[part]]
        if not parts:
            return Counts(*counts)
        part = min(parts, key=lambda n: (spent[n] + costs[n] / 2) / _SHARES[n])
        if sum(spent) + costs[part] / 2 > seconds or sum(spent) + costs[part] > _OVERRUN * seconds:
            return Counts(*counts)
        counts[part] += 1


def _recipe(own: Mapping[str, Any], sources: Sources) -> Recipe | None:
    """Without what the user has set. None if the problem is no waveguide device."""
    values, start = own.get("problem"), own.get("start")
    if not isinstance(values, dict):
        return None
    settings = salvage(StartSettings, start, []) if isinstance(start, dict) else None
    layout = layout_of(values, settings)
    if not isinstance(sources.problem_settings(values, layout), Device):
        return None
    given = flatten({key: own[key] for key in CELL_KEYS if key in own})
    recipe = recipe_for(
        lambda changes: cast(Device, sources.problem_settings({**changes, **values}, layout)), given
    )
    taken = [*given]
    taken += ["optimizer"] if "optimizer" in own else []
    taken += ["grow"] if own.get("projection", "hypersphere") != "hypersphere" else []

    def left(settings: Mapping[str, Any], kept: tuple[str, ...] = ()) -> dict[str, Any]:
        return {
            key: value
            for key, value in settings.items()
            if key.startswith(kept) or not any(overlap(key, each) for each in taken)
        }

    starts = [left(entry, ("start",)) for entry in recipe.starts]
    if settings and (settings.design or settings.sweep or settings.shape):
        mine = starts[-1] | flatten({"start": start}) | {"start.shape": settings.shape}
        mine = {key: value for key, value in mine.items() if value is not None}
        # A layout that gives the device its ports is the only start that has any.
        starts = [mine] if layout or settings.shape else [mine, *starts]
    race, outline = (left(each, _OF_THE_FINAL_DESIGN) for each in (recipe.race, recipe.outline))
    polish, after_a_miss = left(recipe.polish), left(recipe.after_a_miss)
    return Recipe(left(recipe.shared), starts, race, outline, polish, after_a_miss)


def _shortened(recipe: Recipe, share: float) -> Recipe:
    def stage(settings: dict[str, Any]) -> dict[str, Any]:
        if "steps" not in settings:
            return settings
        return settings | {"steps": round(share * settings["steps"])}

    race, outline, polish = map(stage, (recipe.race, recipe.outline, recipe.polish))
    return replace(recipe, race=race, outline=outline, polish=polish)


def _job(own: Mapping[str, Any], recipe: Recipe, counts: Counts) -> dict[str, Any]:
    first, *later = counts.keeps
    stages = [recipe.race, {"keep": counts.outlines} | recipe.outline]
    stages += [{"keep": first} | recipe.polish]
    again = {"unless_met": True} | recipe.polish | recipe.after_a_miss
    stages += [{"keep": keep} | again for keep in later]
    shared = merge({key: own[key] for key in own if key != "start"}, recipe.shared)
    study = {"grid": recipe.starts, "stages": [merge({}, stage) for stage in stages]}
    return shared | {"seeds": own.get("seeds", counts.seeds)} | study


def _with_seeds(own: dict[str, Any], seconds: float, sources: Sources) -> dict[str, Any]:
    """The user's own job, with as many seeds as the budget pays for."""
    if "seeds" in own:
        return own
    study = Study(own, own, [], [])
    first, *later = _stage_seconds(own, sources)
    for stage, each in zip(study.stages[1:], later, strict=True):
        seconds -= each * stage.keep * (study.point_count if stage.per_cell else 1)
    seeds = round(seconds / (first * study.point_count))
    return own | {"seeds": min(max(seeds, 1), _MOST_SEEDS)}


def _stage_seconds(document: Mapping[str, Any], sources: Sources) -> list[float]:
    errors: list[str] = []
    base = {key: document[key] for key in CELL_KEYS if key in document}
    study = Study(document, base, [], errors)
    refuse(errors)
    builder = CellBuilder(base, study.stage_overrides, study.keys, sources, study.stages)
    return stage_seconds(builder.chains(study.points()))


def _kinds(entry: Mapping[str, Any]) -> list[Any]:
    shapes = entry.get("start.shape")
    return shapes if isinstance(shapes, list) else [shapes]
