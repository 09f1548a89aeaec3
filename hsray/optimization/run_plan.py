"""A run's plan: plain data that the run, the estimate and `hsray plan` all read."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from hsray.errors import InputError, refuse
from hsray.optimization.run_settings import CorrectionSettings, RunSettings
from hsray.optimization.shorthands import (
    Robustness,
    requirements_of,
    robustness_of,
    shorthand_errors,
)
from hsray.problems.columns import WORST_CORNER, YIELD
from hsray.problems.problem import Problem
from hsray.problems.ranking import Ranking
from hsray.process.corners import Corner
from hsray.scoring.requirements import Requirements

# Under a feature rule: the shares of the steps at which edges start to move, and pixels to flip.
_EDGE_SHARE, _FLIP_SHARE = 0.3, 0.85
# How often a method that compares its steps looks for the worst corners.
_CORNER_ROUNDS = 4
MethodName = Literal["density", "edges", "flips", "outline", "teeth", "given"]


class Segment(NamedTuple):
    """The steps that one method takes. It takes over at `first_step`, and then updates."""

    method: MethodName
    first_step: int
    updates: int


@dataclass(frozen=True)
class RunPlan:
    """Which methods a run uses, when it corrects its solver, and at which corners it solves."""

    segments: tuple[Segment, ...]
    #: Before each of these steps, the residual against the fine model is measured.
    correction_steps: frozenset[int]
    #: Before each of these steps, the run looks for a worse wavelength between its own.
    band_steps: frozenset[int]
    robustness: Robustness
    #: The rules that the run obeys, and the other terms on which its design is judged.
    requirements: Requirements
    #: Where the corners are chosen, each of the first steps solves one corner, in turn. From each
    #: of the second on, the steps solve the two that are then worst. Otherwise a step solves all.
    turn_steps: frozenset[int] = frozenset()
    choice_steps: frozenset[int] = frozenset()

    def corners_in_a_step(self, segment: Segment) -> int:
        if segment.first_step in self.turn_steps:
            return 1
        return 2 if self.choice_steps else len(self.robustness.corner_set.corners)

    def __str__(self) -> str:
        return ", ".join(f"{each.method} {each.updates}" for each in self.segments)


def plan_run(problem: Problem, settings: RunSettings, parent: RunSettings | None) -> RunPlan:
    """The plan of a run. `parent` has the settings of its stage before, if it has one."""
    methods = _methods(problem, settings, parent)
    ends = [first_step - 1 for _, first_step in methods[1:]] + [settings.steps]
    segments = tuple(
        Segment(method, first_step, max(0, end - first_step))
        for (method, first_step), end in zip(methods, ends, strict=True)
    )
    corrections = _correction_steps(problem, settings)
    robustness = robustness_of(problem, settings)
    requirements = requirements_of(problem, settings.model_dump())
    checks = frozenset[int]()
    if problem.refines_band and settings.steps:
        checks = corrections or _round_steps(CorrectionSettings(), settings.steps)
    plan = RunPlan(segments, corrections, checks, robustness, requirements)
    if robustness.strategy != "chosen":
        return plan
    turns, choices = set[int](), set[int]()
    for method, first_step, updates in segments:
        steps = range(first_step, first_step + updates + 1)
        if method == "density" and settings.optimizer.name != "lbfgs":
            turns.update(steps)
            continue
        # Each corner has its own correction, so once those start, the choice goes with them.
        evenly = steps[: -1 : max(2, math.ceil(len(steps) / _CORNER_ROUNDS))]
        choices.update(step for step in evenly if step < min(corrections, default=math.inf))
        choices.update([first_step], corrections.intersection(steps))
    return replace(plan, turn_steps=frozenset(turns), choice_steps=frozenset(choices))


def stepped_problem(problem: Problem, settings: RunSettings) -> Problem:
    """The model that solves the run's steps. An outline's edges would learn a coarser grid."""
    return problem.for_steps(keeps_cells=settings.outline is not None)


def _methods(
    problem: Problem, settings: RunSettings, parent: RunSettings | None
) -> list[tuple[MethodName, int]]:
    """Each method, with the step at which it takes over."""
    if settings.corner is not None:
        return [("given", 0)]
    rule = settings.rule
    if rule is None:
        return [("density", 0)]
    has_teeth = problem.region.is_a_line
    # A design that is only to be refined must not pass through the blur.
    if parent is not None:
        is_refined = rule.is_for_outline or parent.rule is not None or has_teeth
    elif start := settings.start:
        is_noiseless = start.noise == 0 and start.shape != "noise"
        is_refined = is_noiseless or (start.shape == "bragg" and has_teeth)
    else:
        is_refined = False
    first: list[tuple[MethodName, int]] = []
    edge_step = 0
    if not is_refined:
        first = [("density", 0)]
        edge_step = round(_EDGE_SHARE * settings.steps)
    if has_teeth:
        return [*first, ("teeth", edge_step)]
    if rule.is_for_outline:
        return [*first, ("outline", edge_step)]
    return [*first, ("edges", edge_step), ("flips", round(_FLIP_SHARE * settings.steps))]


def _correction_steps(problem: Problem, settings: RunSettings) -> frozenset[int]:
    correction = settings.correction or (settings.outline and CorrectionSettings())
    if not (correction and problem.is_correctable):
        return frozenset()
    return _round_steps(correction, settings.steps)


def _round_steps(rounds: CorrectionSettings, steps: int) -> frozenset[int]:
    firsts = steps - np.linspace(rounds.fraction * steps, 0, rounds.rounds, endpoint=False)
    return frozenset(round(step) + 1 for step in firsts)


def ranking_of(problem: Problem, settings: RunSettings) -> Ranking:
    """What the user asked of this run: the most that its process and its settings cover."""
    process = problem.settings.foundry
    if process and settings.corner is None:
        if len(process.corner_set) > 1:
            return problem.ranking.under(WORST_CORNER)
        if process.deviations:
            return Ranking(YIELD, maximize=True)
    corner_set = robustness_of(problem, settings).corner_set
    if len(corner_set.corners) > 1:
        return problem.ranking.under(corner_set.worst)
    return problem.ranking


def corner_of(problem: Problem, settings: RunSettings) -> Corner:
    """The corner at which a run with `corner` scores its start."""
    if settings.corner != "random":
        return problem.corner(settings.corner or {})
    process = problem.settings.foundry
    if not (process and process.variation):
        raise InputError("corner: 'random' needs a process that states its variation.")
    deviations = process.variation.by_variable
    draws = np.random.default_rng(settings.seed).standard_normal(len(deviations))
    return Corner.of(dict(zip(deviations, draws * [*deviations.values()], strict=True)))


def check_run(problem: Problem, settings: RunSettings) -> None:
    """Refuse settings that this problem cannot honour. Does no set-up."""
    refuse(_run_errors(problem, settings))


def _run_errors(problem: Problem, settings: RunSettings) -> Iterator[str]:
    if settings.corner is not None:
        corner_of(problem, settings)
        if settings.steps or settings.robust:
            yield "corner: scores a design as it is, so it takes neither steps nor robust."
        return
    yield from (f"problem.{error}" for error in problem.settings.run_errors())
    if settings.start and settings.start.shape not in (None, "noise", *problem.shapes):
        if problem.shapes:
            yield f"start.shape: this device can start from {', '.join(problem.shapes)} or noise."
        else:
            yield f"start.shape: '{problem.settings.name}' has no ports to draw it between."
    if settings.tidy and (settings.tidy.one_piece or settings.tidy.no_holes):
        if not problem.region.guides or problem.region.is_a_line:
            yield "tidy: one_piece and no_holes are for a device between guides."
        elif settings.rule and not settings.rule.is_for_outline:
            yield "tidy: under a rule, one_piece and no_holes need `outline: true`."
    if settings.grow and settings.projection != "hypersphere":
        yield f"grow: '{settings.projection}' has no radius; only the hypersphere can grow."
    if settings.correction and settings.correction.rounds and not problem.is_correctable:
        yield "correction: needs a fine model to correct against, and this problem has none."
    yield from shorthand_errors(problem, settings)
