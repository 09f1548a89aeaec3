"""Estimate a run's cost from a count of its solves. No clock is read, so all machines agree."""

import math
from typing import NamedTuple

from hsray.optimization.run_plan import MethodName, RunPlan, stepped_problem
from hsray.optimization.run_settings import RunSettings
from hsray.problems.roles.optimizable import OptimizableProblem


class _StepCost(NamedTuple):
    """What one step of a method takes."""

    #: Solves at each corner. Under a rule, some moves are tried and taken back.
    solves: float
    #: The work beside the solves has a fixed part, and a part for each pixel.
    fixed_seconds: float
    seconds_per_pixel: float


# The times are fitted to the jobs in jobs/.
_STEP_COSTS: dict[MethodName, _StepCost] = {
    "density": _StepCost(solves=1, fixed_seconds=0, seconds_per_pixel=4e-7),
    "edges": _StepCost(solves=1.3, fixed_seconds=0.02, seconds_per_pixel=2e-6),
    "flips": _StepCost(solves=1, fixed_seconds=0.02, seconds_per_pixel=2e-6),
    "outline": _StepCost(solves=1.3, fixed_seconds=0.14, seconds_per_pixel=8e-6),
    "teeth": _StepCost(solves=1, fixed_seconds=0.02, seconds_per_pixel=0),
    "given": _StepCost(solves=0.5, fixed_seconds=0, seconds_per_pixel=0),
}
_TRIAL_OVERHEAD_SECONDS = 0.03
# Every trial is counted as scoring its final design this many times.
_FINAL_SCORES = 3
# The fewest solves that check the yield's model.
_YIELD_CHECKS = 2


def trial_seconds(problem: OptimizableProblem, run: RunSettings, plan: RunPlan) -> float:
    """Estimate the CPU time of one trial.

    Args:
        problem: The device, which knows what one of its solves costs.
        run: The run's settings.
        plan: The plan of that run.

    Returns:
        Seconds on one core, for the steps and the final assessment, without the solver's set-up.
    """
    solve_seconds = stepped_problem(problem, run).cost().step_seconds
    fine_solve_seconds = (problem.fine or problem).cost().step_seconds
    # A score needs no gradient, and so takes half of a step.
    seconds = _TRIAL_OVERHEAD_SECONDS + _fine_scores(problem, plan) / 2 * fine_solve_seconds
    for segment in plan.segments:
        cost = _STEP_COSTS[segment.method]
        solves = cost.solves * plan.corners_in_a_step(segment)
        method_seconds = cost.fixed_seconds + cost.seconds_per_pixel * math.prod(problem.shape)
        seconds += (segment.updates + 1) * (solves * solve_seconds + method_seconds)
    return seconds


def _fine_scores(problem: OptimizableProblem, plan: RunPlan) -> int:
    """Count the fine model's solves: for the corrections, the final design, corners and yield."""
    corners_per_correction = plan.corners_in_a_step(plan.segments[-1])
    scores = _FINAL_SCORES + len(plan.correction_steps) * corners_per_correction
    process = problem.settings.foundry
    if process is None or plan.segments[0].method == "given":
        return scores

    variables = 0
    if process.variation:
        variables = len(process.variation.by_variable)
    # The yield's model is a quadratic, which the corners may already settle.
    quadratic_terms = math.comb(variables + 2, 2)
    scores += max(len(process.corner_set), quadratic_terms)
    if variables > 0:
        scores += _YIELD_CHECKS
    return scores
