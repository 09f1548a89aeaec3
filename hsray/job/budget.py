"""Spelling out a job with a `budget` as an ordinary staged job.

For a waveguide device, the job has three phases, and fewer trials go on into each:

1. The *race*: every seed runs from every kind of start, on pixels.
2. The *outlines*: the best of the race become outlines that pass the design rule.
3. The *polishes*: the best outlines go on through up to four stages, each of which re-scores them.

The settings of a trial follow from the device alone (see `recipe`), and the budget only says how
many trials there are. So a larger budget has every trial of a smaller one's race. Only a budget too
small for one whole race shortens the runs.

For any other problem, or a job with its own grid, search or stages, the budget sets only the seeds.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from statistics import fmean
from typing import Any, cast

from hsray.errors import InputError, refuse
from hsray.job.cells import CellBuilder, Chain, start_settings_in
from hsray.job.dotted import flatten, merge, overlap
from hsray.job.keys import CELL_KEYS, STUDY_KEYS
from hsray.job.ports_from_layout import layout_of
from hsray.job.recipe import Recipe, recipe_for
from hsray.job.sources import Sources
from hsray.job.study import Study
from hsray.job.sweep_settings import MOST_TRIALS, Budget
from hsray.job.trial import Cell
from hsray.optimization.work import trial_seconds
from hsray.problems.registry import build_problem
from hsray.problems.waveguide.description import Device
from hsray.support.validation import validate

# The three phases, as places in a sequence that has one number for each.
_RACE = 0
_OUTLINES = 1
_POLISHES = 2
# The share of the budget that each phase gets.
_BUDGET_SHARES = (0.3, 0.2, 0.5)
_MOST_POLISH_STAGES = 4
# The shares of a run's steps to try in turn, until the smallest job fits the budget.
_STEP_SHARES = (1, 0.7, 0.5, 0.35, 0.25, 0.15)
# The factor by which a plan may pass its budget, as trials come whole.
_ALLOWED_OVERRUN = 1.15
# These describe the final design, so the user's values yield to what an early stage needs.
_FINAL_DESIGN_KEYS = ("min_feature_nm", "outline", "problem.process")
_MOST_SEEDS = 100_000


@dataclass(frozen=True)
class Counts:
    """How much of each phase a budget pays for. The defaults are the smallest job.

    Attributes:
        seeds: The seeds of the race, each of which runs from every kind of start.
        outlines: The trials of the race that go on to a first outline.
        polishes: The trials in all the polishing stages together.
    """

    seeds: int = 1
    outlines: int = 1
    polishes: int = 1

    @property
    def polishes_by_stage(self) -> list[int]:
        """The trials in each polishing stage that has any: about half of the one before."""
        counts = [0] * _MOST_POLISH_STAGES
        for _ in range(self.polishes):
            emptiest = min(range(_MOST_POLISH_STAGES), key=lambda stage: counts[stage] * 2**stage)
            counts[emptiest] += 1
        return [count for count in counts if count]


def spelled_out(document: Mapping[str, Any], sources: Sources) -> dict[str, Any]:
    """Return the ordinary job on which a budget is spent.

    Args:
        document: A normalized job with a `budget`.
        sources: Finds the files that the job names.

    Returns:
        A normalized job with no `budget`.
    """
    if not isinstance(document["budget"], dict):
        raise InputError("budget: should be like {core_minutes: 20}.")
    budget_s = 60 * validate(Budget, document["budget"], "budget.").core_minutes
    user_job = _without_budget(document)
    recipe = _recipe_of_job(user_job, sources)
    if recipe is None:
        return _with_affordable_seeds(user_job, budget_s, sources)

    start_count = _start_count(recipe)
    given_seed_count = _given_seed_count(user_job)
    # Take the longest runs with which the smallest job fits the budget, or else the shortest.
    for step_share in _STEP_SHARES:
        shortened = _shortened(recipe, step_share)
        smallest_job = _staged_job(user_job, shortened, Counts())
        race_s, outline_s, polish_s = _stage_seconds_of_job(smallest_job, sources)
        seed_s = race_s * start_count
        smallest_job_s = seed_s * (given_seed_count or 1) + (outline_s + polish_s)
        if smallest_job_s <= _ALLOWED_OVERRUN * budget_s:
            break

    costs_s = (seed_s, outline_s, polish_s)
    if given_seed_count is None:
        _check_trial_count(costs_s, budget_s, start_count)
    counts = _affordable_counts(costs_s, budget_s, given_seed_count, start_count)
    return _staged_job(user_job, shortened, counts)


def for_every_budget(document: Mapping[str, Any], sources: Sources) -> list[dict[str, Any]]:
    """Spell a job out once for each length of run that a budget can give it.

    Args:
        document: A normalized job with a `budget`.
        sources: Finds the files that the job names.

    Returns:
        Normalized jobs, each with all the stages. There are none if the budget sets only the seeds.
    """
    user_job = _without_budget(document)
    recipe = _recipe_of_job(user_job, sources)
    if recipe is None:
        return []
    with_all_stages = Counts(polishes=2**_MOST_POLISH_STAGES)
    return [
        _staged_job(user_job, _shortened(recipe, step_share), with_all_stages)
        for step_share in _STEP_SHARES
    ]


def stage_seconds(chains: Sequence[Chain]) -> list[float]:
    """Estimate the CPU time of one trial in each stage, from a count of its solves.

    Args:
        chains: For each point of the grid, its cell in each stage.

    Returns:
        For each stage, the mean over the grid, in seconds.
    """
    problems = {}
    for chain in chains:
        for cell in chain:
            if cell.problem not in problems:
                problems[cell.problem] = build_problem(cell.problem)

    def seconds_of(cell: Cell) -> float:
        problem = problems[cell.problem]
        return trial_seconds(problem, cell.run, cell.plan(problem))

    cells_by_stage = zip(*chains, strict=True)
    return [fmean(map(seconds_of, cells)) for cells in cells_by_stage]


def overrun_warnings(given: Mapping[str, Any], core_seconds: float) -> Iterator[str]:
    """Yield a warning if a job's plan takes clearly more than its budget.

    Args:
        given: The job with its `budget`, as the user gave it.
        core_seconds: The estimated CPU time of the job that it was spelled out as.
    """
    minutes = validate(Budget, given["budget"]).core_minutes
    if core_seconds > 60 * _ALLOWED_OVERRUN * minutes:
        yield (
            f"budget.core_minutes = {minutes:g} is too little for this job, whose least plan "
            f"takes about {core_seconds / 60:.2g}."
        )


def _without_budget(document: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in document.items() if key != "budget"}


def _recipe_of_job(user_job: Mapping[str, Any], sources: Sources) -> Recipe | None:
    """Return the recipe for the job's device, without the settings that the user has made.

    It is None if the job has its own grid, search or stages, or if it is of no waveguide device.
    """
    has_own_study = any(key in user_job for key in STUDY_KEYS)
    problem_values = user_job.get("problem")
    if has_own_study or not isinstance(problem_values, dict):
        return None
    start = start_settings_in(user_job)
    layout = layout_of(problem_values, start)
    if not isinstance(sources.problem_settings(problem_values, layout), Device):
        return None

    def device_with(changes: Mapping[str, Any]) -> Device:
        # The user's own keys win over the changes.
        return cast(Device, sources.problem_settings({**changes, **problem_values}, layout))

    given = flatten({key: user_job[key] for key in CELL_KEYS if key in user_job})
    recipe = recipe_for(device_with, given)

    user_keys = list(given)
    if "optimizer" in user_job:
        user_keys.append("optimizer")
    if user_job.get("projection", "hypersphere") != "hypersphere":
        user_keys.append("grow")

    starts = [_without_user_keys(entry, user_keys, spared=("start",)) for entry in recipe.starts]
    if start and (start.design or start.sweep or start.shape):
        entry = starts[-1] | flatten({"start": user_job["start"]}) | {"start.shape": start.shape}
        user_start = {key: value for key, value in entry.items() if value is not None}
        # A layout that gives the device its ports is the only start that has any.
        if layout or start.shape:
            starts = [user_start]
        else:
            starts = [user_start, *starts]

    return Recipe(
        shared=_without_user_keys(recipe.shared, user_keys),
        starts=starts,
        race=_without_user_keys(recipe.race, user_keys, spared=_FINAL_DESIGN_KEYS),
        outline=_without_user_keys(recipe.outline, user_keys, spared=_FINAL_DESIGN_KEYS),
        polish=_without_user_keys(recipe.polish, user_keys),
        after_a_miss=_without_user_keys(recipe.after_a_miss, user_keys),
    )


def _without_user_keys(
    settings: Mapping[str, Any], user_keys: Sequence[str], spared: tuple[str, ...] = ()
) -> dict[str, Any]:
    """Drop the settings that overlap the user's, unless they begin with one of `spared`."""
    remaining = {}
    for key, value in settings.items():
        is_set_by_user = any(overlap(key, user_key) for user_key in user_keys)
        if key.startswith(spared) or not is_set_by_user:
            remaining[key] = value
    return remaining


def _start_count(recipe: Recipe) -> int:
    """Count the kinds of start in the race, which is the number of trials for each seed."""
    count = 0
    for entry in recipe.starts:
        shapes = entry.get("start.shape")
        if isinstance(shapes, list):
            count += len(shapes)
        else:
            count += 1
    return count


def _given_seed_count(user_job: Mapping[str, Any]) -> int | None:
    """Return the number of seeds that the user asks for, or None if the budget is to choose."""
    seeds = user_job.get("seeds")
    if isinstance(seeds, list):
        return len(seeds)
    if type(seeds) is int:
        return seeds
    return None


def _shortened(recipe: Recipe, step_share: float) -> Recipe:
    """Return the recipe with that share of its steps. The user's own `steps` are not in it."""

    def shorten(stage: dict[str, Any]) -> dict[str, Any]:
        """Return a stage's settings with fewer steps, if the recipe sets them."""
        if "steps" not in stage:
            return stage
        return stage | {"steps": round(step_share * stage["steps"])}

    return replace(
        recipe,
        race=shorten(recipe.race),
        outline=shorten(recipe.outline),
        polish=shorten(recipe.polish),
    )


def _check_trial_count(costs_s: Sequence[float], budget_s: float, start_count: int) -> None:
    """Refuse a budget that pays for more trials than a job may have."""
    trials_per_s = sum(
        share / cost_s for share, cost_s in zip(_BUDGET_SHARES, costs_s, strict=True)
    )
    # That counted one trial for each seed of the race, which has one for each kind of start.
    trials_per_s += (start_count - 1) * _BUDGET_SHARES[_RACE] / costs_s[_RACE]
    if budget_s * trials_per_s > MOST_TRIALS:
        raise InputError(
            f"budget.core_minutes: {budget_s / 60:,.0f} would pay for more than the limit of "
            f"{MOST_TRIALS:,} trials. Give at most {0.9 * MOST_TRIALS / trials_per_s / 60:,.0f}."
        )


def _affordable_counts(
    costs_s: Sequence[float], budget_s: float, given_seed_count: int | None, start_count: int
) -> Counts:
    """Spend a budget one step at a time, always on the phase that has used the least of its share.

    Args:
        costs_s: The CPU time of one seed of the race, of one outline, and of one polish.
        budget_s: The CPU time to spend.
        given_seed_count: The user's number of seeds, which then stays, or None.
        start_count: The number of trials for each seed of the race.
    """
    counts = [given_seed_count or 1, 1, 1]
    while True:
        # A phase cannot take more trials than the one before hands on.
        open_phases = []
        if given_seed_count is None and counts[_RACE] < _MOST_SEEDS:
            open_phases.append(_RACE)
        if counts[_OUTLINES] < counts[_RACE] * start_count:
            open_phases.append(_OUTLINES)
        if counts[_POLISHES] < counts[_OUTLINES] * _MOST_POLISH_STAGES:
            open_phases.append(_POLISHES)
        if not open_phases:
            break

        spent_s = [count * cost_s for count, cost_s in zip(counts, costs_s, strict=True)]
        phase = min(open_phases, key=lambda n: (spent_s[n] + costs_s[n] / 2) / _BUDGET_SHARES[n])
        total_s = sum(spent_s)
        is_mostly_unpaid = total_s + costs_s[phase] / 2 > budget_s
        overruns_too_far = total_s + costs_s[phase] > _ALLOWED_OVERRUN * budget_s
        if is_mostly_unpaid or overruns_too_far:
            break
        counts[phase] += 1
    return Counts(seeds=counts[_RACE], outlines=counts[_OUTLINES], polishes=counts[_POLISHES])


def _staged_job(user_job: Mapping[str, Any], recipe: Recipe, counts: Counts) -> dict[str, Any]:
    """Return the user's job with the recipe's settings, its grid of starts, and its stages."""
    first_polishes, *later_polishes = counts.polishes_by_stage
    stages = [
        recipe.race,
        {"keep": counts.outlines} | recipe.outline,
        {"keep": first_polishes} | recipe.polish,
    ]
    for keep in later_polishes:
        stages.append({"keep": keep, "unless_met": True} | recipe.polish | recipe.after_a_miss)

    # The user's start is among the recipe's, in the grid.
    without_start = {key: value for key, value in user_job.items() if key != "start"}
    job = merge(without_start, recipe.shared)
    job["seeds"] = user_job.get("seeds", counts.seeds)
    job["grid"] = recipe.starts
    job["stages"] = [merge({}, stage) for stage in stages]
    return job


def _with_affordable_seeds(
    user_job: dict[str, Any], budget_s: float, sources: Sources
) -> dict[str, Any]:
    """Return the user's job with as many seeds as the budget pays for, unless it has `seeds`."""
    if "seeds" in user_job:
        return user_job
    study = Study(user_job, base=user_job, changed_keys=[], errors=[])
    first_stage_s, *later_stages_s = _stage_seconds_of_job(user_job, sources)

    # The later stages cost the same for any number of seeds, so they are paid first.
    remaining_s = budget_s
    for stage, trial_s in zip(study.stages[1:], later_stages_s, strict=True):
        stage_s = trial_s * stage.keep
        if stage.per_cell:
            stage_s *= study.point_count
        remaining_s -= stage_s
    seed_count = round(remaining_s / (first_stage_s * study.point_count))
    return user_job | {"seeds": min(max(seed_count, 1), _MOST_SEEDS)}


def _stage_seconds_of_job(document: Mapping[str, Any], sources: Sources) -> list[float]:
    """Build the cells of a normalized job, and return the CPU time of a trial in each stage."""
    errors: list[str] = []
    base = {key: document[key] for key in CELL_KEYS if key in document}
    study = Study(document, base, changed_keys=[], errors=errors)
    refuse(errors)
    builder = CellBuilder(base, study.stage_overrides, study.keys, sources, study.stages)
    return stage_seconds(builder.chains(study.points()))
