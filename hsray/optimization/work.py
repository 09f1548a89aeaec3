"""What a run costs, from a count of its solves. No clock is read, so any machine says the same."""

import math

from hsray.optimization.run_plan import RunPlan, stepped_problem
from hsray.optimization.run_settings import RunSettings
from hsray.problems.problem import Problem

_TRIAL_SECONDS = 0.03
# A step's work beside its solves: seconds, and seconds per pixel. Fitted to the jobs in jobs/.
_STEP_SECONDS = {
    "density": (0, 4e-7),
    "edges": (0.02, 2e-6),
    "flips": (0.02, 2e-6),
    "outline": (0.14, 8e-6),
    "teeth": (0.02, 0),
    "given": (0, 0),
}
# Under a rule, some moves are tried and taken back.
_SOLVES_PER_STEP = {
    "density": 1,
    "edges": 1.3,
    "flips": 1,
    "outline": 1.3,
    "teeth": 1,
    "given": 0.5,
}
_YIELD_CHECKS = 2


def trial_seconds(problem: Problem, run: RunSettings, plan: RunPlan) -> float:
    """The CPU time of one trial, from a count of its solves."""
    step_seconds = stepped_problem(problem, run).cost().step_seconds
    # A score takes half of a step.
    scores = 3 + len(plan.correction_steps) * plan.corners_in_a_step(plan.segments[-1])
    if (process := problem.settings.foundry) and plan.segments[0].method != "given":
        # The yield's model is a quadratic, which the corners may already settle.
        variables = len(process.variation.by_variable) if process.variation else 0
        scores += max(len(process.corner_set), math.comb(variables + 2, 2))
        scores += _YIELD_CHECKS if variables else 0
    seconds = _TRIAL_SECONDS + scores / 2 * (problem.fine or problem).cost().step_seconds
    for segment in plan.segments:
        fixed_seconds, pixel_seconds = _STEP_SECONDS[segment.method]
        solves = _SOLVES_PER_STEP[segment.method] * plan.corners_in_a_step(segment)
        own_seconds = fixed_seconds + pixel_seconds * math.prod(problem.shape)
        seconds += (segment.updates + 1) * (solves * step_seconds + own_seconds)
    return seconds
