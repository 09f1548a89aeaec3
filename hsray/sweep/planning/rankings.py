"""One ranking for all the cells of a job's stage."""

from collections.abc import Sequence

from hsray.job import Job
from hsray.job.trial import Cell
from hsray.optimization.run_plan import ranking_of
from hsray.optimization.shorthands import robustness_of
from hsray.problems.columns import WORST_CORNER, Condition
from hsray.problems.ranking import Ranking
from hsray.problems.registry import build_problem
from hsray.problems.roles.optimizable import OptimizableProblem


def stage_rankings(job: Job) -> list[Ranking | None]:
    """Choose how the trials of each stage are compared across its cells.

    Args:
        job: The job. One without `stages` counts as one stage.

    Returns:
        For each stage, the most demanding ranking that any of its cells asks for and that all can
        measure. It is None if there is no such ranking, so that the cells cannot be compared.
    """
    cells_by_stage = zip(*job.chains, strict=True)
    return [_shared_ranking(cells) for cells in cells_by_stage]


def _shared_ranking(cells: Sequence[Cell]) -> Ranking | None:
    """Choose the metric of one stage, and then the condition under which it is measured."""
    distinct_settings = dict.fromkeys(cell.problem for cell in cells)
    problems = [build_problem(settings) for settings in distinct_settings]
    shared = _shared_merit(problems)
    if shared is None:
        return None

    problem_by_settings = {problem.settings: problem for problem in problems}
    cell_rankings = [ranking_of(problem_by_settings[cell.problem], cell.run) for cell in cells]
    if any(ranking.condition == WORST_CORNER for ranking in cell_rankings):
        return shared.under(WORST_CORNER)
    if all(ranking.is_by_yield for ranking in cell_rankings):
        return cell_rankings[0]
    for cell in cells:
        corner_set = robustness_of(problem_by_settings[cell.problem], cell.run).corner_set
        if corner_set.worst != WORST_CORNER:
            return shared.under(corner_set.worst)
    is_rescored = any(problem.fine for problem in problems)
    return Ranking(Condition(rescored=is_rescored).column(shared.metric), shared.maximize)


def _shared_merit(problems: Sequence[OptimizableProblem]) -> Ranking | None:
    """Rank by the first of the merits that some problem is ranked by, and that all measure.

    Return None if there is none, or if one problem maximizes it and another minimizes it.
    """
    asked = {(_ranked_merit(problem), problem.ranking.maximize) for problem in problems}
    for merit in problems[0].merits:
        is_maximized = (merit, True) in asked
        is_minimized = (merit, False) in asked
        is_measured_by_all = all(merit in problem.merits for problem in problems)
        if not is_measured_by_all:
            continue
        if is_maximized and is_minimized:
            return None
        if is_maximized or is_minimized:
            return Ranking(merit, maximize=is_maximized)
    return None


def _ranked_merit(problem: OptimizableProblem) -> str:
    """Return the name of the metric that ranks a problem's designs, with no re-score's prefix."""
    if problem.fine:
        return problem.ranking.plain
    return problem.ranking.metric
