"""One optimization run, advanced a step at a time.

A run follows its `RunPlan`, which divides the steps into segments. One `Method` moves the design
through each segment, and hands its last design to the next. All of them lower the same
`Objective`. At the end, `hsray.scoring` assesses the design and gives its verdict.
"""

from bisect import bisect_right
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import torch

from hsray.errors import InputError, SolverError
from hsray.geometry.design import Design
from hsray.geometry.outline import Outline
from hsray.optimization.density import DensityMethod
from hsray.optimization.given import GivenMethod
from hsray.optimization.history import History
from hsray.optimization.method import Method, State
from hsray.optimization.objective import Iterate, Objective
from hsray.optimization.outlining import OutlineMethod
from hsray.optimization.pixel_rule import EdgeMethod, FlipMethod
from hsray.optimization.run_plan import Segment, check_run, corner_of, plan_run
from hsray.optimization.run_settings import RunSettings
from hsray.optimization.start import Parent, Start
from hsray.optimization.teeth_method import TeethMethod
from hsray.problems.problem import Problem
from hsray.scoring.assessment import Assessment
from hsray.scoring.final_design import assess
from hsray.scoring.verdict import Verdict

# A run of at least this many steps gets a warning if no pixel ever crossed 0.5.
_STEPS_TO_MOVE = 10


@dataclass(frozen=True)
class RunResult:
    """A finished run."""

    #: The final design as it was drawn, with the settings that the run chose.
    drawn: Design
    #: What the optimizer moved.
    latent: np.ndarray
    #: One row per step, from the start (step 0) to the final design.
    history: list[dict[str, float]]
    #: The binarized design at each of `frame_steps`, shaped (frames, *design.shape).
    frames: np.ndarray
    frame_steps: np.ndarray
    assessment: Assessment

    @property
    def metrics(self) -> dict[str, float]:
        """The final metrics, each again as `binary_<metric>`, and the verdict's figures."""
        return self.assessment.metrics

    @property
    def warnings(self) -> list[str]:
        """Reasons to doubt the result."""
        return self.assessment.warnings

    @property
    def verdict(self) -> Verdict:
        """Its `.word` is `met`, `missed` or `undecided`, and its `.headline` says why."""
        return self.assessment.verdict

    @cached_property
    def design(self) -> np.ndarray:
        """The final design, before binarization."""
        return self.drawn.pixels()

    @property
    def outline(self) -> Outline | dict[str, Outline] | None:
        """With `outline`, the polygons; of several masks, by their names.

        `design` then holds the covered share of each pixel.
        """
        if not self.drawn.has_polygons:
            return None
        outlines = self.drawn.outlines()
        if len(outlines) > 1:
            return outlines
        (outline,) = outlines.values()
        return outline

    @property
    def free(self) -> dict[str, float]:
        """The problem's settings that the run chose, such as a thickness."""
        return dict(self.drawn.free)

    @property
    def binary_design(self) -> np.ndarray:
        """What the `binary_` metrics are of. An outline is binary as it is."""
        return self.drawn.binarized().pixels()


class Run:
    """An optimization in progress, which its caller drives:

        run = Run(problem, settings)
        while not run.done:
            run.step()
        result = run.finish()

    Between any two steps, `state` and `restore` can carry it over a crash.
    """

    def __init__(
        self,
        problem: Problem,
        settings: RunSettings,
        start: Start = None,
        is_preliminary: bool = False,
    ) -> None:
        """Check the settings and plan the run. Nothing is solved yet.

        Args:
            problem: The device to optimize.
            settings: The run's settings, with the problem's defaults filled in.
            start: A design, the finished run of the stage before, or None for a random latent.
                A crude shape that `settings.start.shape` names takes its place.
            is_preliminary: Whether a later stage of the job must follow. If so, the verdict
                cannot be `met`.

        Raises:
            InputError: If the problem or this machine cannot honour the settings.
        """
        check_run(problem, settings)
        _check_device(settings.device)
        self._problem = problem
        self._settings = settings

        if settings.start and settings.start.shape and settings.start.shape != "noise":
            start = problem.crude_design(settings.start.shape, settings.seed)
        self._start = start
        parent_settings = None
        inherited_free: dict[str, float] = {}
        if isinstance(start, Parent):
            parent_settings = start.settings
            inherited_free = dict(start.design.free)

        self._plan = plan_run(problem, settings, parent_settings)
        self._requirements = replace(self._plan.requirements, is_preliminary=is_preliminary)
        self._objective = Objective(problem, settings, self._plan.robustness, inherited_free)
        self._history = History(problem.shape, settings.steps)
        self._methods = [self._make_method(segment) for segment in self._plan.segments]

    @property
    def history(self) -> list[dict[str, float]]:
        """The rows of metrics so far, one for each step. A finished run has `steps + 1`."""
        return self._history.rows

    @property
    def done(self) -> bool:
        """Whether every step has been taken."""
        return len(self.history) > self._settings.steps

    def step(self) -> dict[str, float]:
        """Update the design and evaluate it. Step 0 only evaluates the start.

        Returns:
            The step's row of `history`: its metrics, and the count of `solves` so far.

        Raises:
            SolverError: If a solve fails, or the design, loss or gradient is not finite.
        """
        step = len(self.history)
        method, step_in_segment = self._method_at(step)
        try:
            self._update_objective(step)
            if step_in_segment == 0:
                self._begin_segments(step)
            else:
                method.advance(step_in_segment)
        except SolverError as error:
            raise SolverError(f"at step {step}, {error}") from error
        metrics = method.point.metrics | {"solves": self._objective.solves}
        return self._history.record(method.point.design, metrics)

    def finish(self) -> RunResult:
        """Assess the latest design, before and after binarization.

        A pruned run may call this before it is `done`.

        Returns:
            The design, with its history and its verdict.
        """
        method, _ = self._method_at(len(self.history) - 1)
        free = {name: method.point.metrics[name] for name in self._problem.free_settings}
        design = replace(method.design(self._problem.region), free=free)
        if isinstance(method, GivenMethod):
            assessment = method.assessment
        else:
            assessment = assess(self._problem.with_free(free), design, self._requirements)

        metrics = assessment.metrics | {"solves": float(self._objective.solves)}
        warnings = assessment.warnings + self._problem.solver_warnings()
        # Teeth that are nearly right move by less than a pixel.
        is_stuck = self._history.never_moved and not isinstance(method, TeethMethod)
        if len(self.history) > _STEPS_TO_MOVE and is_stuck:
            warnings.append(
                "no pixel changed sides in the whole run, so this is the design that it started "
                "from. If that was not yet optimal, lower beta or raise the step size."
            )

        frame_steps, frames = self._history.frames()
        return RunResult(
            drawn=design,
            latent=method.latent,
            history=self.history,
            frames=frames,
            frame_steps=frame_steps,
            assessment=replace(assessment, metrics=metrics, warnings=warnings),
        )

    def state(self) -> dict[str, np.ndarray]:
        """Return a checkpoint, from which `restore` continues with the very same numbers.

        Returns:
            Plain arrays by name, which `np.savez` can write without pickle.
        """
        state = self._history.state() | self._objective.state()
        if self.history:
            method, _ = self._method_at(len(self.history) - 1)
            state |= method.state()
        return state

    def restore(self, state: State) -> None:
        """Continue from a checkpoint. This evaluates its latest design again.

        Args:
            state: What `state` returned, in a run with the same problem, settings and start.
        """
        self._history.restore(state)
        self._objective.restore(state)
        if self.history:
            method, step_in_segment = self._method_at(len(self.history) - 1)
            method.restore(state, step_in_segment)
            # The solves that restoring took do not count.
            self._objective.solves = int(self.history[-1]["solves"])

    def _update_objective(self, step: int) -> None:
        """Choose the corners, add a wavelength and correct the solver, where the plan says so."""
        plan = self._plan
        objective = self._objective
        takes_turns = step in plan.turn_steps
        chooses_corners = step in plan.choice_steps
        corrects_solver = step in plan.correction_steps

        if objective.choice and takes_turns:
            objective.choice.take_turn(step)
        if step == 0:
            if chooses_corners:
                start_pixels = self._pixels_to_refine()
                if start_pixels is not None:
                    objective.choose_corners(start_pixels)
            return

        method, _ = self._method_at(step - 1)
        pixels = method.point.design
        if chooses_corners:
            objective.choose_corners(pixels)
        added_a_wavelength = False
        if step in plan.band_steps:
            added_a_wavelength = objective.refine_band(pixels)
        if corrects_solver:
            design = method.design(self._problem.region)
            objective.correct(design, pixels, at_every_corner=takes_turns)
        if chooses_corners or added_a_wavelength or corrects_solver:
            method.follow_objective()

    def _begin_segments(self, step: int) -> None:
        """Hand the design to the method whose segment starts at this step.

        In a very short run several segments start at once, and each passes the design on.
        """
        for index, segment in enumerate(self._plan.segments):
            if segment.first_step == step:
                self._methods[index].begin(self._iterate_before(index))

    def _method_at(self, step: int) -> tuple[Method, int]:
        """Return the method that takes this step, and the step's number within its segment."""
        first_steps = [segment.first_step for segment in self._plan.segments]
        index = bisect_right(first_steps, step) - 1
        return self._methods[index], step - first_steps[index]

    def _make_method(self, segment: Segment) -> Method:
        """Build the method that a segment names."""
        region = self._problem.region
        settings = self._settings
        objective = self._objective
        rules = self._requirements.rules

        if segment.method == "density":
            # Its ramps end with its segment, which may be before the run does.
            segment_settings = settings.model_copy(update={"steps": segment.updates})
            return DensityMethod(region, segment_settings, objective, self._start)
        if segment.method == "given":
            design = self._start
            if isinstance(design, Parent):
                design = design.design
            if design is None:
                raise InputError("corner: needs start, the design that is to be scored there.")
            corner = corner_of(self._problem, settings)
            return GivenMethod(self._problem, design.on(region), corner)
        if segment.method == "outline":
            edge_cost = 0.0
            if settings.tidy:
                edge_cost = settings.tidy.edge_cost
            return OutlineMethod(region, rules, objective, segment.updates, edge_cost)
        if segment.method == "teeth":
            return TeethMethod(region, rules, objective)

        # The two methods that end on pixels handle one mask only.
        (rule,) = rules.values()
        if segment.method == "flips":
            return FlipMethod(region, rule, objective, fallback=self._pixels_to_refine())
        return EdgeMethod(region, rule, objective, segment.updates)

    def _iterate_before(self, index: int) -> Iterate | None:
        """Return the evaluated design from which the segment at `index` starts, if it has one."""
        if index > 0:
            return self._methods[index - 1].point
        pixels = self._pixels_to_refine()
        if pixels is None:
            return None
        return self._objective(self._problem.checked(pixels))

    def _pixels_to_refine(self) -> np.ndarray | None:
        """Return the start's pixels, if the run moves their edges from its first step on."""
        if self._start is None or self._plan.segments[0].method in ("density", "given"):
            return None
        if isinstance(self._start, Parent):
            return self._start.pixels_for(self._problem.region)
        return self._start.pixels()


def _check_device(device: str) -> None:
    """Refuse a GPU that this machine does not have."""
    if device == "cpu":
        return
    gpu_index = torch.device(device).index or 0
    gpu_count = torch.cuda.device_count()
    if gpu_index >= gpu_count:
        raise InputError(f"device: torch sees {gpu_count} GPUs, so '{device}' cannot be used.")
