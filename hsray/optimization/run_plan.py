"""Decide what a run will do, before it does anything.

The plan is plain data, which the run, the estimate of its cost and `hsray plan` all read. It
divides the steps among these methods:

    The settings ask for           The methods, in order
    no rule                        density
    a rule, on pixels              density, edges, flips
    a rule, with `outline`         density, outline
    a rule, on a line of teeth     density, teeth
    one `corner`                   given

Under a rule, a run that only refines its start leaves out the density method.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, TypeVar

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
from hsray.problems.ranking import Ranking
from hsray.problems.roles.optimizable import OptimizableProblem
from hsray.process.corners import Corner
from hsray.process.drc import DesignRule
from hsray.scoring.requirements import Requirements

# Under a rule, edges start to move after this share of the steps.
_SHARE_BEFORE_EDGES = 0.3
# Under a rule on pixels, single pixels start to flip after this share of the steps.
_SHARE_BEFORE_FLIPS = 0.85
# A method that compares its steps looks for the worst corners this many times in its segment.
_CORNER_ROUNDS = 4

ProblemT = TypeVar("ProblemT", bound=OptimizableProblem)
MethodName = Literal["density", "edges", "flips", "outline", "teeth", "given"]


class Segment(NamedTuple):
    """The consecutive steps that one method takes."""

    method: MethodName
    #: The step at which the method takes over the design, and evaluates it.
    first_step: int
    #: How many steps follow that one. Each updates the design.
    updates: int


@dataclass(frozen=True)
class RunPlan:
    """The methods that a run uses, when it corrects its solver, and the corners that it solves.

    Steps count from the start of the run. A step solves every corner of `robustness`, unless the
    strategy is `chosen`: only then are there `turn_steps` or `choice_steps`.
    """

    segments: tuple[Segment, ...]
    #: Before each of these steps, the residual against the fine model is measured.
    correction_steps: frozenset[int]
    #: Before each of these steps, the run looks for a worse wavelength between its own.
    band_steps: frozenset[int]
    #: The corners whose worst loss the run lowers.
    robustness: Robustness
    #: The rules that the run obeys, and the other terms on which its design is judged.
    requirements: Requirements
    #: Each of these steps solves only one corner, and the corners take turns.
    turn_steps: frozenset[int] = frozenset()
    #: Before each of these steps, the run picks the two worst corners, and then solves only them.
    choice_steps: frozenset[int] = frozenset()

    def corners_in_a_step(self, segment: Segment) -> int:
        """Return how many corners each step of a segment solves."""
        if segment.first_step in self.turn_steps:
            return 1
        if self.choice_steps:
            return 2
        return len(self.robustness.corner_set.corners)

    def __str__(self) -> str:
        return ", ".join(f"{segment.method} {segment.updates}" for segment in self.segments)


def plan_run(
    problem: OptimizableProblem, settings: RunSettings, parent: RunSettings | None
) -> RunPlan:
    """Plan a run, without solving anything.

    Args:
        problem: The device to optimize.
        settings: The run's settings, which `check_run` has accepted.
        parent: The settings of the stage before, or None if the run has no such stage.

    Returns:
        A plan whose segments cover the steps from 0 to `settings.steps`.
    """
    correction_steps = _correction_steps(problem, settings)
    band_steps: frozenset[int] = frozenset()
    if problem.refines_band and settings.steps > 0:
        # A new wavelength voids the residuals, so it is added just before they are measured.
        band_steps = correction_steps or _round_steps(CorrectionSettings(), settings.steps)

    plan = RunPlan(
        segments=_segments(problem, settings, parent),
        correction_steps=correction_steps,
        band_steps=band_steps,
        robustness=robustness_of(problem, settings),
        requirements=requirements_of(problem, settings.model_dump()),
    )
    if plan.robustness.strategy == "chosen":
        return _with_corner_schedule(plan, settings)
    return plan


def _segments(
    problem: OptimizableProblem, settings: RunSettings, parent: RunSettings | None
) -> tuple[Segment, ...]:
    """Divide the steps among the methods. A segment ends just before the next one starts."""
    first_steps = _first_steps(problem, settings, parent)
    next_first_steps = [*list(first_steps.values())[1:], settings.steps + 1]
    segments = []
    for method, next_first_step in zip(first_steps, next_first_steps, strict=True):
        first_step = first_steps[method]
        last_step = next_first_step - 1
        segments.append(Segment(method, first_step, updates=max(0, last_step - first_step)))
    return tuple(segments)


def _first_steps(
    problem: OptimizableProblem, settings: RunSettings, parent: RunSettings | None
) -> dict[MethodName, int]:
    """Return the run's methods in their order, each with the step at which it takes over."""
    if settings.corner is not None:
        return {"given": 0}
    rule = settings.rule
    if rule is None:
        return {"density": 0}

    has_teeth = problem.region.is_a_line
    first_steps: dict[MethodName, int] = {}
    first_edge_step = 0
    # A design that is only to be refined must not pass through the density method's blur.
    if not _only_refines(settings, parent, rule, has_teeth):
        first_steps["density"] = 0
        first_edge_step = round(_SHARE_BEFORE_EDGES * settings.steps)

    if has_teeth:
        first_steps["teeth"] = first_edge_step
    elif rule.is_for_outline:
        first_steps["outline"] = first_edge_step
    else:
        first_steps["edges"] = first_edge_step
        first_steps["flips"] = round(_SHARE_BEFORE_FLIPS * settings.steps)
    return first_steps


def _only_refines(
    settings: RunSettings, parent: RunSettings | None, rule: DesignRule, has_teeth: bool
) -> bool:
    """Return whether a run under a rule keeps the shape of its start, and only moves its edges."""
    if parent is not None:
        return rule.is_for_outline or parent.rule is not None or has_teeth
    start = settings.start
    if start is None:
        return False
    is_noiseless = start.noise == 0 and start.shape != "noise"
    is_bragg_grating = start.shape == "bragg" and has_teeth
    return is_noiseless or is_bragg_grating


def _correction_steps(problem: OptimizableProblem, settings: RunSettings) -> frozenset[int]:
    """Return the steps before which the solver is corrected. An outline's is by default."""
    correction = settings.correction
    if correction is None and settings.outline is not None:
        correction = CorrectionSettings()
    if correction is None or not problem.is_correctable:
        return frozenset()
    return _round_steps(correction, settings.steps)


def _round_steps(correction: CorrectionSettings, steps: int) -> frozenset[int]:
    """Return the first step of each round. Equal rounds fill the last `fraction` of the run."""
    steps_left = np.linspace(correction.fraction * steps, 0, correction.rounds, endpoint=False)
    return frozenset(round(steps_taken) + 1 for steps_taken in steps - steps_left)


def _with_corner_schedule(plan: RunPlan, settings: RunSettings) -> RunPlan:
    """Return the plan with the steps at which corners take turns, or are chosen.

    Adam and SGD can follow another corner at each step. Every other method compares the losses of
    its steps, and so must keep the same corners for a while.
    """
    turn_steps: set[int] = set()
    choice_steps: set[int] = set()
    first_correction = min(plan.correction_steps, default=math.inf)
    for method, first_step, updates in plan.segments:
        steps = range(first_step, first_step + updates + 1)
        if method == "density" and settings.optimizer.name != "lbfgs":
            turn_steps.update(steps)
            continue
        choice_steps.add(first_step)
        stride = max(2, math.ceil(len(steps) / _CORNER_ROUNDS))
        evenly_spaced = steps[:-1:stride]
        # Each corner has its own correction, so once those start, the choice goes with them.
        choice_steps.update(step for step in evenly_spaced if step < first_correction)
        choice_steps.update(plan.correction_steps.intersection(steps))
    return replace(plan, turn_steps=frozenset(turn_steps), choice_steps=frozenset(choice_steps))


def stepped_problem(problem: ProblemT, settings: RunSettings) -> ProblemT:
    """Return the model that solves the run's steps: the problem itself, or a quicker one.

    A run with an outline keeps the problem's cells, as its edges would learn a coarser grid.
    """
    return problem.for_steps(keeps_cells=settings.outline is not None)


def ranking_of(problem: OptimizableProblem, settings: RunSettings) -> Ranking:
    """Return the column by which this run's design is compared with others.

    Args:
        problem: The device, whose process may state corners or a variation.
        settings: The run's settings, which may ask for a robust design.

    Returns:
        The first that applies of: the problem's merit at the worst corner of its process; the
        yield; the merit at the worst of the run's own corners; and the plain merit.
    """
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


def corner_of(problem: OptimizableProblem, settings: RunSettings) -> Corner:
    """Return the corner at which a run with `corner` scores its start.

    With `corner: random`, the seed draws each variable from the process's normal distribution.

    Raises:
        InputError: If the corner has no meaning for this problem.
    """
    if settings.corner != "random":
        return problem.corner(settings.corner or {})
    process = problem.settings.foundry
    if not (process and process.variation):
        raise InputError("corner: 'random' needs a process that states its variation.")
    deviations = process.variation.by_variable
    draws = np.random.default_rng(settings.seed).standard_normal(len(deviations))
    changes = draws * list(deviations.values())
    return Corner.of(dict(zip(deviations, changes, strict=True)))


def check_run(problem: OptimizableProblem, settings: RunSettings) -> None:
    """Refuse settings that this problem cannot honour. This does none of the solver's set-up.

    Raises:
        InputError: With the settings that are wrong, and why.
    """
    if settings.corner is None:
        refuse(_optimizing_errors(problem, settings))
    else:
        refuse(_corner_errors(problem, settings))


def _corner_errors(problem: OptimizableProblem, settings: RunSettings) -> Iterator[str]:
    """Yield what is wrong with a run that only scores its start at one corner."""
    corner_of(problem, settings)  # This raises if the corner itself is wrong.
    is_robust = robustness_of(problem, settings) != Robustness()
    if settings.steps > 0 or is_robust:
        yield "corner: scores a design as it is, so it takes neither steps nor robust."


def _optimizing_errors(problem: OptimizableProblem, settings: RunSettings) -> Iterator[str]:
    """Yield what is wrong with a run that optimizes."""
    for error in problem.settings.run_errors():
        yield f"problem.{error}"

    if settings.start and settings.start.shape not in (None, "noise", *problem.shapes):
        if problem.shapes:
            yield f"start.shape: this device can start from {', '.join(problem.shapes)} or noise."
        else:
            yield f"start.shape: '{problem.settings.name}' has no ports to draw it between."

    tidy = settings.tidy
    limits_topology = tidy is not None and (tidy.one_piece or tidy.no_holes)
    if limits_topology:
        if not problem.region.guides or problem.region.is_a_line:
            yield "tidy: one_piece and no_holes are for a device between guides."
        elif settings.rule and not settings.rule.is_for_outline:
            yield "tidy: under a rule, one_piece and no_holes need `outline: true`."

    if settings.grow and settings.projection != "hypersphere":
        yield f"grow: '{settings.projection}' has no radius; only the hypersphere can grow."

    asks_for_correction = settings.correction is not None and settings.correction.rounds > 0
    if asks_for_correction and not problem.is_correctable:
        yield "correction: needs a fine model to correct against, and this problem has none."

    yield from shorthand_errors(problem, settings)
