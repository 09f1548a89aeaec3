"""One ranking for all the cells of a job's stage."""

from collections.abc import Sequence

from hsray.job.loading import Job
from hsray.job.trial import Cell
from hsray.optimization.run_plan import ranking_of
from hsray.optimization.shorthands import robustness_of
from hsray.problems.columns import WORST_CORNER, Condition
from hsray.problems.problem import Problem
from hsray.problems.ranking import Ranking
from hsray.problems.registry import build_problem


def stage_rankings(job: Job) -> list[Ranking | None]:
    return [_shared_ranking(cells) for cells in zip(*job.chains, strict=True)]


def _shared_ranking(cells: Sequence[Cell]) -> Ranking | None:
    """The most demanding that any cell asks for and all can measure. None if there is none."""
    problems = [build_problem(settings) for settings in {cell.problem: 0 for cell in cells}]
    asked = {(_merit(problem), problem.ranking.maximize) for problem in problems}
    shared = [
        (merit, maximize)
        for merit in problems[0].merits
        for name, maximize in asked
        if name == merit and all(merit in problem.merits for problem in problems)
    ]
    if not shared or (shared[0][0], not shared[0][1]) in asked:
        return None
    merit, maximize = shared[0]
    by_settings = {problem.settings: problem for problem in problems}
    own = [ranking_of(by_settings[cell.problem], cell.run) for cell in cells]
    if any(each.condition == WORST_CORNER for each in own):
        return Ranking(merit, maximize).under(WORST_CORNER)
    if all(each.is_by_yield for each in own):
        return own[0]
    for cell in cells:
        corner_set = robustness_of(by_settings[cell.problem], cell.run).corner_set
        if corner_set.worst != WORST_CORNER:
            return Ranking(merit, maximize).under(corner_set.worst)
    is_rescored = any(problem.fine for problem in problems)
    return Ranking(Condition(rescored=is_rescored).column(merit), maximize)


def _merit(problem: Problem) -> str:
    return problem.ranking.plain if problem.fine else problem.ranking.metric
