"""Ways to a minimum feature size, on equal budgets: `python -m benchmarks.feature_methods`.

The rivals are our own implementations, on hsray's solver.
"""

import argparse
import statistics
from collections.abc import Callable
from functools import partial

import nlopt
import numpy as np
import torch
from scipy import ndimage
from torch.nn.functional import pad

import hsray
from hsray.geometry.blur import gaussian_blur
from hsray.geometry.canvas import Canvas
from hsray.geometry.projection import filter_project
from hsray.optimization.edges.feature_rule import FeatureRule
from hsray.optimization.objective import Objective
from hsray.optimization.pixel_rule import FlipMethod
from hsray.optimization.run_settings import RunSettings
from hsray.optimization.shorthands import Robustness
from hsray.problems.problem import Problem
from hsray.process.drc import DesignRule
from hsray.process.rule_checks import feature_sizes_px

FEATURE_NM, FEATURE_PX = 100, 10
GRAY_START = {
    "projection": "filter_project",
    "beta": 6,
    "sigma": 6,
    "ramp": {"factor": 5, "fraction": 1},
    "optimizer": {"lr": 0.1},
}


def shipped(problem: Problem, seed: int, solves: int) -> np.ndarray:
    # Line searches take a few more solves than steps.
    steps = int(solves / 1.1)
    run = hsray.optimize(problem, seed=seed, steps=steps, min_feature_nm=FEATURE_NM, **GRAY_START)
    return run.frames[max(row["step"] for row in run.history if row["solves"] <= solves)]


def flips_alone(problem: Problem, seed: int, solves: int) -> np.ndarray:
    """The paper's idea: the nearest feasible design, then flips among feasible designs."""
    free = hsray.optimize(problem, seed=seed, steps=int(0.3 * solves), **GRAY_START)
    objective = Objective(problem, RunSettings(), Robustness(), {})
    flips = FlipMethod(problem.region, DesignRule(FEATURE_NM, FEATURE_NM), objective, None)
    flips.begin(objective(problem.checked(free.design)))
    for step in range(1, solves - len(free.history) - 1):
        flips.advance(step)
    return flips.point.design > 0.5


def brush_generator(problem: Problem, seed: int, solves: int, lr: float) -> np.ndarray:
    """Schubert et al. 2022: each step is brush-painted; the gradient passes straight through."""
    rule, objective = (
        FeatureRule(problem.region, FEATURE_NM),
        Objective(problem, RunSettings(), Robustness(), {}),
    )
    start = np.random.default_rng(seed).uniform(-0.1, 0.1, problem.shape) + 0.05
    latent = torch.from_numpy(start).requires_grad_()
    optimizer = torch.optim.Adam([latent], lr=lr, betas=(0.667, 0.9))
    points = []
    for _ in range(solves):
        preference = torch.tanh(4 * gaussian_blur(latent, FEATURE_PX / 4))
        points.append(objective(problem.checked(rule.painted(preference.detach().numpy()))))
        optimizer.zero_grad()
        preference.backward(torch.from_numpy(points[-1].gradient))
        optimizer.step()
        latent.detach().clamp_(-1, 1)
    return min(points, key=lambda point: point.loss).design > 0.5


def subpixel_fill(level_set: torch.Tensor) -> torch.Tensor:
    """Binary but within 0.9 pixels of the zero contour, after arXiv:2503.20189."""
    steps = (level_set.roll(-1, axis) - level_set.roll(1, axis) for axis in (0, 1))
    slope = (sum((step / 2).square() for step in steps) + 1e-12).sqrt()
    t = (level_set / (0.9 * slope)).clamp(-1, 1)
    return 0.5 + t * (15 - t * t * (10 - 3 * t * t)) / 16


def geometric_constraints(problem: Problem, seed: int, solves: int) -> np.ndarray:
    """Arrieta et al., arXiv:2507.16108: CCSA, subpixel smoothing, c = 64 R^2, a bound of 1e-8."""
    canvas = Canvas(problem.region, 2 * FEATURE_PX)
    apex = np.ones((2 * FEATURE_PX + 1,) * 2)
    apex[FEATURE_PX, FEATURE_PX] = 0
    cone = torch.from_numpy((FEATURE_PX - ndimage.distance_transform_edt(apex)).clip(min=0))
    size = canvas.fixed.shape
    placed = pad(cone / cone.sum(), (0, size[1] - len(cone), 0, size[0] - len(cone)))
    spectrum = torch.fft.rfft2(placed.roll((-FEATURE_PX, -FEATURE_PX), (0, 1)))

    def level_set(density: torch.Tensor) -> torch.Tensor:
        around = canvas.around(problem.region.with_fixed_pixels(density))
        return torch.fft.irfft2(torch.fft.rfft2(around) * spectrum, size) - 0.5

    def design(density: torch.Tensor, beta: float = np.inf) -> torch.Tensor:
        level = level_set(density)
        fill = subpixel_fill(level) if beta == np.inf else filter_project(2 * level, beta)
        return problem.region.with_fixed_pixels(fill[canvas.inside])

    def loss(density: torch.Tensor, beta: float) -> torch.Tensor:
        return problem.evaluate(design(density, beta)).loss

    def constraint(density: torch.Tensor, side: int) -> torch.Tensor:
        level = side * level_set(density)
        flat = torch.exp(-64 * FEATURE_PX**2 * sum(slope**2 for slope in torch.gradient(level)))
        shortfalls = subpixel_fill(level) * flat * (0.25 - level).relu() ** 2
        return shortfalls[canvas.inside].mean() / 1e-8 - 1

    def for_nlopt(function: Callable[[torch.Tensor], torch.Tensor]) -> Callable[..., float]:
        def evaluate(values: np.ndarray, gradient: np.ndarray) -> float:
            density = torch.tensor(values, requires_grad=True)
            value = function(density.reshape(problem.shape))
            gradient[:] = torch.autograd.grad(value, density)[0].numpy()
            return float(value.detach())

        return evaluate

    values = np.random.default_rng(seed).uniform(0, 1, problem.shape).ravel()
    for beta, share in ((8, 0.1), (16, 0.1), (32, 0.1), (np.inf, 0.7)):
        optimizer = nlopt.opt(nlopt.LD_CCSAQ, values.size)
        optimizer.set_lower_bounds(0)
        optimizer.set_upper_bounds(1)
        optimizer.set_maxeval(int(share * solves))
        optimizer.set_param("dual_ftol_rel", 1e-6)
        # CCSA's first steps suit a loss of 1 to 100.
        optimizer.set_min_objective(for_nlopt(lambda x, beta=beta: 100 * loss(x, beta)))
        for side in (1, -1) if beta == np.inf else ():
            optimizer.add_inequality_constraint(for_nlopt(partial(constraint, side=side)))
        values = optimizer.optimize(values)
    return design(torch.from_numpy(values).reshape(problem.shape)).numpy() > 0.5


METHODS: dict[str, Callable[[Problem, int, int], np.ndarray]] = {
    "hsray: nearest design, edges, flips": shipped,
    "Nearest design, flips alone": flips_alone,
    "Geometric constraints, subpixel smoothing": geometric_constraints,
    "Brush generator, lr 0.003": partial(brush_generator, lr=0.003),
    "Brush generator, lr 0.01": partial(brush_generator, lr=0.01),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--solves", type=int, default=240)
    arguments = parser.parse_args()
    problem = hsray.make_problem(
        "mode_converter", wavelengths_nm=[1267, 1293], objective="windows", fixed_border=True
    )
    print("| Method | Feasible seeds | Smallest features, nm | Best margin | Median margin |")
    print("|---|---|---|---|---|")
    for name, method in METHODS.items():
        designs = [method(problem, seed, arguments.solves) for seed in range(arguments.seeds)]
        sizes_px = [min(feature_sizes_px(problem.region, design)) for design in designs]
        margins = [problem.evaluate(design).metrics["margin"] for design in designs]
        print(
            f"| {name} | {sum(size >= FEATURE_PX for size in sizes_px)} of {len(designs)} "
            f"| {', '.join(str(10 * size) for size in sizes_px)} "
            f"| {max(margins):.3f} | {statistics.median(margins):.3f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
