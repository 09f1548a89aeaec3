"""The best plain grating in the region of a free-form coupler: even trenches in a fan.

`python -m benchmarks.plain_grating JOB` searches their period, their width, the first one's place,
their curvature and the fan's angle on coarse cells. It then refines the best on the job's own.
"""

import sys

import numpy as np
import torch
from scipy.optimize import differential_evolution, minimize

from hsray.job.named_problem import changed_problem, load_problem
from hsray.problems.problem import Problem

# Period, trench and first edge in um; curvature, 1 for arcs round the guide's end; the fan's slope.
_BOUNDS = ((0.55, 1.1), (0.1, 0.4), (0.1, 1.8), (0, 1.5), (0.2, 2))
_GUIDE_UM = 0.5


def grating(problem: Problem, values: np.ndarray) -> np.ndarray:
    """The covered share of each pixel."""
    period, trench, first, curvature, slope = values
    pixel_um = problem.region.pixel_nm / 1000
    x, y = np.meshgrid(*(np.arange(n) + 0.5 for n in problem.shape), indexing="ij")
    x, y = x * pixel_um, abs(y - problem.shape[1] / 2) * pixel_um
    way = x + curvature * (np.hypot(x, y) - x) - first - trench / 2
    to_a_trench = np.where(way < 0, -way, abs((way + period / 2) % period - period / 2))
    inside_um = np.minimum(to_a_trench - trench / 2, _GUIDE_UM / 2 + slope * x - y)
    return (0.5 + inside_um / pixel_um).clip(0, 1)


@torch.no_grad()
def loss(values: np.ndarray, problem: Problem) -> float:
    return -problem.evaluate(grating(problem, values)).metrics["transmission"]


def main(job: str) -> None:
    problem, _ = load_problem(job)
    coarse = changed_problem(problem, ["cell_nm=50"])[0].for_steps(keeps_cells=True)
    found = differential_evolution(
        loss, _BOUNDS, (coarse,), maxiter=9, popsize=5, rng=0, polish=False
    )
    print(coarse.model, -found.fun, found.x.round(3), flush=True)
    own = problem.for_steps(keeps_cells=True)
    best = minimize(loss, found.x, (own,), "Nelder-Mead", bounds=_BOUNDS, options={"maxfev": 70})
    for each in filter(None, (problem, problem.fine)):
        print(each.model, -loss(best.x, each), best.x.round(3), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
