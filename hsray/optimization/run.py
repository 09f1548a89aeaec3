"""One optimization run, advanced a step at a time."""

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
        first, *others = (outlines := self.drawn.outlines()).values()
        return outlines if others else first

    @property
    def free(self) -> dict[str, float]:
        """The problem's settings that the run chose, such as a thickness."""
        return dict(self.drawn.free)

    @property
    def binary_design(self) -> np.ndarray:
        """What the `binary_` metrics are of. An outline is binary as it is."""
        return self.drawn.binarized().pixels()


class Run:
    """Call `step` until `done`, then `finish`. `state` and `restore` carry it over a crash."""

    def __init__(
        self,
        problem: Problem,
        settings: RunSettings,
        start: Start = None,
        is_preliminary: bool = False,
    ) -> None:
        """A run `is_preliminary` if a later stage of its job must follow it."""
        check_run(problem, settings)
        _check_device(settings.device)
        self._problem = problem
        self._settings = settings
        if settings.start and settings.start.shape and settings.start.shape != "noise":
            start = problem.crude_design(settings.start.shape, settings.seed)
        self._start = start
        parent = start if isinstance(start, Parent) else None
        self._plan = plan_run(problem, settings, parent.settings if parent else None)
        self._requirements = replace(self._plan.requirements, is_preliminary=is_preliminary)
        self._rules = self._requirements.rules
        inherited = parent.design.free if parent else {}
        self._objective = Objective(problem, settings, self._plan.robustness, inherited)
        self._history = History(problem.shape, settings.steps)
        self._methods = [self._method_for(segment) for segment in self._plan.segments]

    @property
    def history(self) -> list[dict[str, float]]:
        """The rows so far. A finished run has `steps + 1`."""
        return self._history.rows

    @property
    def done(self) -> bool:
        return len(self.history) > self._settings.steps

    def step(self) -> dict[str, float]:
        """Update the design (but at step 0), evaluate it, and return the new row."""
        step = len(self.history)
        method, own_step = self._method_at(step)
        try:
            self._change_objective(step)
            if own_step:
                method.advance(own_step)
            for index, segment in enumerate(self._plan.segments):
                if segment.first_step == step:
                    self._methods[index].begin(self._iterate_before(index))
        except SolverError as error:
            raise SolverError(f"at step {step}, {error}") from error
        metrics = method.point.metrics | {"solves": self._objective.solves}
        return self._history.record(method.point.design, metrics)

    def finish(self) -> RunResult:
        """Score the latest design, before and after binarization. A pruned run may call it too."""
        method, _ = self._method_at(len(self.history) - 1)
        free = self._problem.free_settings
        design = method.design(self._problem.region)
        design = replace(design, free={name: method.point.metrics[name] for name in free})
        problem = self._problem.with_free(design.free)
        if isinstance(method, GivenMethod):
            found = method.assessment
        else:
            found = assess(problem, design, self._requirements)
        metrics = found.metrics | {"solves": float(self._objective.solves)}
        warnings = found.warnings + self._problem.solver_warnings()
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
            assessment=replace(found, metrics=metrics, warnings=warnings),
        )

    def state(self) -> dict[str, np.ndarray]:
        """Plain arrays from which `restore` continues with the very same numbers."""
        method, _ = self._method_at(max(0, len(self.history) - 1))
        state = (method.state() if self.history else {}) | self._history.state()
        state["parameters"] = self._objective.parameters.numpy(force=True).copy()
        if self._objective.added_nm:
            state["added_nm"] = np.array(self._objective.added_nm)
        if self._objective.choice:
            state |= self._objective.choice.state()
        for number, residual in enumerate(self._objective.residuals):
            if residual is not None:
                state[f"residual_{number}"] = residual.numpy(force=True)
                if (response := self._objective.measured_at[number]) is not None:
                    state[f"measured_at_{number}"] = response.numpy(force=True)
        return state

    def restore(self, state: State) -> None:
        self._history.restore(state)
        self._objective.parameters.detach().copy_(torch.tensor(state["parameters"]))
        self._objective.add_wavelengths(state.get("added_nm", np.empty(0)).tolist())
        choice = self._objective.choice
        for number in range(len(self._objective.residuals)):
            if (residual := state.get(f"residual_{number}")) is not None:
                self._objective.residuals[number] = torch.tensor(residual)
            if (response := state.get(f"measured_at_{number}")) is not None:
                self._objective.measured_at[number] = torch.tensor(response)
        if self.history:
            method, own_step = self._method_at(len(self.history) - 1)
            if choice:
                choice.restore(state)
            method.restore(state, own_step)
            self._objective.solves = int(self.history[-1]["solves"])

    def _change_objective(self, step: int) -> None:
        """Choose the corners, add a wavelength and correct the solver, where the plan says so."""
        plan, objective = self._plan, self._objective
        if objective.choice and step in plan.turn_steps:
            objective.choice.take_turn(step)
        if step == 0:
            if 0 in plan.choice_steps and (start := self._design_to_refine()) is not None:
                objective.choose_corners(start)
            return
        latest, _ = self._method_at(step - 1)
        if step in plan.choice_steps:
            objective.choose_corners(latest.point.design)
        is_changed = step in plan.band_steps and objective.refine_band(latest.point.design)
        if step in plan.correction_steps:
            design = latest.design(self._problem.region)
            objective.correct(design, latest.point.design, of_all=step in plan.turn_steps)
        if is_changed or step in plan.choice_steps or step in plan.correction_steps:
            latest.follow_objective()

    def _method_at(self, step: int) -> tuple[Method, int]:
        """The method that takes this step, and the step's number within its segment."""
        first_steps = [segment.first_step for segment in self._plan.segments]
        index = bisect_right(first_steps, step) - 1
        return self._methods[index], step - first_steps[index]

    def _method_for(self, segment: Segment) -> Method:
        region, settings, objective = self._problem.region, self._settings, self._objective
        if segment.method == "density":
            own = settings.model_copy(update={"steps": segment.updates})
            return DensityMethod(region, own, objective, self._start)
        if segment.method == "given":
            design = self._start.design if isinstance(self._start, Parent) else self._start
            if design is None:
                raise InputError("corner: needs start, the design that is to be scored there.")
            corner = corner_of(self._problem, settings)
            return GivenMethod(self._problem, design.on(region), corner)
        if segment.method == "outline":
            edge_cost = settings.tidy.edge_cost if settings.tidy else 0
            return OutlineMethod(region, self._rules, objective, segment.updates, edge_cost)
        if segment.method == "teeth":
            return TeethMethod(region, self._rules, objective)
        (rule,) = self._rules.values()
        if segment.method == "flips":
            return FlipMethod(region, rule, objective, self._design_to_refine())
        return EdgeMethod(region, rule, objective, segment.updates)

    def _iterate_before(self, index: int) -> Iterate | None:
        if index:
            return self._methods[index - 1].point
        design = self._design_to_refine()
        return None if design is None else self._objective(self._problem.checked(design))

    def _design_to_refine(self) -> np.ndarray | None:
        """The pixels that the run starts from, if it does not start from a latent."""
        if self._plan.segments[0].method in ("density", "given"):
            return None
        if isinstance(self._start, Parent):
            return self._start.pixels_for(self._problem.region)
        return None if self._start is None else self._start.pixels()


def _check_device(device: str) -> None:
    if device != "cpu" and (torch.device(device).index or 0) >= torch.cuda.device_count():
        raise InputError(
            f"device: torch sees {torch.cuda.device_count()} GPUs, so '{device}' cannot be used."
        )
