"""The base class of every problem, and how to write a new one.

A design goes through a problem in two steps, both differentiable:

    response = problem.solve(x)                            # the physics, such as S-parameters
    loss, metrics = problem.score_response(x, response)    # how good that is

**A new problem must** (`toy.py` is the smallest example):

1. Declare its keys in a subclass of `ProblemSettings`.
2. Subclass `Problem`, and set `self.settings` and `self.region` in `__init__(self, settings)`.
3. Implement `score_response`, and `solve` if it has any physics.
4. Be named in `registry.py`, and pass `conformance.check_problem`.

**It may** override any other member. They are grouped by role, one to a file in `roles/`:

    SolvableProblem      Solving and scoring a design, also at a corner. Override `fine` to have
                         final designs re-scored, and `cost` for the estimates of `hsray plan`.
    DescribedProblem     What its numbers mean. Set `ranking` to compare designs by another
                         metric than the loss, and `declared_metrics` to give labels and units.

Each of the other three builds on those two:

    OptimizableProblem   What a run needs: a quicker model, residuals, crude starts, the band.
    JudgeableProblem     What a verdict needs: final scores, doubts and warnings.
    ReportableProblem    What a report shows: outcomes, spectra, remarks and figures.
"""

from hsray.problems.roles.judgeable import JudgeableProblem
from hsray.problems.roles.optimizable import OptimizableProblem
from hsray.problems.roles.reportable import ReportableProblem


class Problem(OptimizableProblem, JudgeableProblem, ReportableProblem):
    """A design region, a way to solve its designs, and their loss and scores.

    Building one is cheap: costly set-up waits for `prepare` or the first solve. An answer never
    depends on what the problem solved before.

    A subclass must set `settings` and `region`, and implement `score_response`. One that has any
    physics implements `solve` too.
    """
