"""One optimization run, advanced a step at a time."""

from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import torch

from hsray.errors import InputError, SolverError, refuse
from hsray.fabrication.etch import etch_faults
from hsray.fabrication.level_set import outline_faults
from hsray.fabrication.measure import assess, rule_verdict
from hsray.fabrication.outline import Outline
from hsray.fabrication.rule import FeatureRule, rule_faults
from hsray.optimization.feasible import EdgeStage, FlipStage
from hsray.optimization.history import History
from hsray.optimization.objective import Objective
from hsray.optimization.outlining import OutlineStage
from hsray.optimization.projected import ProjectedStage
from hsray.optimization.settings import CorrectionSettings, RunSettings, StartSettings
from hsray.optimization.stage import Stage, State
from hsray.optimization.start import Parent, Start
from hsray.problems.base import Problem
from hsray.ranking import WORST_ETCH, Ranking

# Under a feature rule: the shares of the steps at which edges start to move, and pixels to flip.
_EDGE_SHARE, _FLIP_SHARE = 0.3, 0.85
_STEPS_TO_MOVE = 10
_SHARP_BETA = 100


@dataclass(frozen=True)
class RunResult:
    """A finished run."""

    #: The final design, before binarization.
    design: np.ndarray
    #: What the optimizer moved.
    latent: np.ndarray
    #: The final metrics, and each again after binarization as `binary_<metric>`.
    metrics: dict[str, float]
    #: One row per step, from the start (step 0) to the final design.
    history: list[dict[str, float]]
    #: The binarized design at each of `frame_steps`, shaped (frames, *design.shape).
    frames: np.ndarray
    frame_steps: np.ndarray
    #: Reasons to doubt the result.
    warnings: list[str]
    #: With `outline`, the polygons. `design` is then the share of each pixel that they cover.
    outline: Outline | None = None
    #: The problem's settings that the run chose, such as a thickness.
    free: dict[str, float] = field(default_factory=dict)

    @property
    def binary_design(self) -> np.ndarray:
        """What the `binary_` metrics are of. An outline is binary as it is."""
        return self.design if self.outline else (self.design > 0.5).astype(float)


def check_run(problem: Problem, settings: RunSettings) -> None:
    """Refuse settings that this problem cannot honour. Does no set-up."""
    refuse(_run_faults(problem, settings))


def _run_faults(problem: Problem, settings: RunSettings) -> Iterator[str]:
    yield from (f"problem.{fault}" for fault in problem.settings.run_faults())
    if settings.grow and settings.projection != "hypersphere":
        yield f"grow: '{settings.projection}' has no radius; only the hypersphere can grow."
    if settings.correction and settings.correction.rounds and not problem.twin:
        yield "correction: needs a finer twin to correct against, and this problem has none."
    if problem.pixel_nm is None:
        for key in ("min_feature_nm", "outline", "robust"):
            if getattr(settings, key):
                yield f"{key}: '{problem.settings.name}' has no pixel size; remove it."
        return
    yield from rule_faults(problem, "min_feature_nm", settings.min_feature_nm)
    if settings.outline:
        if settings.min_feature_nm is None:
            yield "outline: needs min_feature_nm, the rule that the polygons are to obey."
        for key in ("width_nm", "spacing_nm"):
            yield from rule_faults(problem, f"outline.{key}", getattr(settings.outline, key))
        yield from outline_faults(problem, settings.rule)
    yield from etch_faults(problem, "etch_nm", settings.etch_nm, is_optimized=True)


def ranking_of(problem: Problem, settings: RunSettings) -> Ranking:
    """What the user asked of this run."""
    return problem.ranking.under_etch_error() if settings.robust else problem.ranking


class Run:
    """Call `step` until `done`, then `finish`. `state` and `restore` carry it over a crash."""

    def __init__(self, problem: Problem, settings: RunSettings, start: Start = None) -> None:
        check_run(problem, settings)
        _check_device(settings.device)
        self._problem = problem
        self._settings = settings
        self._objective = Objective(
            problem, settings, start.free if isinstance(start, Parent) else None
        )
        self._history = History(problem.shape, settings.steps)
        self._first_steps, self._stages = _stages(problem, settings, self._objective, start)
        self._correction_steps = correction_steps(problem, settings)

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
        stage, own_step = self._stage_at(step)
        try:
            if step in self._correction_steps:
                latest, _ = self._stage_at(step - 1)
                self._objective.correct(latest.point.design, latest.outline())
                latest.follow_objective()
            if own_step:
                stage.advance(own_step)
            for index, first_step in enumerate(self._first_steps):
                if first_step == step:
                    self._stages[index].begin(self._stages[index - 1].point if index else None)
        except SolverError as error:
            raise SolverError(f"at step {step}, {error}") from error
        metrics = stage.point.metrics | {"solves": self._objective.solves}
        return self._history.record(stage.point.design, metrics)

    def finish(self) -> RunResult:
        """Score the latest design, before and after binarization. A pruned run may call it too."""
        stage, _ = self._stage_at(len(self.history) - 1)
        outline = stage.outline()
        design = outline.covered(self._problem) if outline else stage.point.design
        problem = self._problem.with_free(stage.point.metrics)
        metrics, warnings = assess(problem, outline or design, self._settings.etch_nm)
        metrics |= {k: v for k, v in stage.point.metrics.items() if k.startswith(WORST_ETCH)}
        metrics["solves"] = float(self._objective.solves)
        warnings += self._problem.solver_notes()
        if len(self.history) > _STEPS_TO_MOVE and self._history.never_moved:
            warnings.append(
                "no pixel changed sides in the whole run, so this is the design that it started "
                "from. If that was not yet optimal, lower beta or raise the step size."
            )
        verdict, breaches = self._rule_verdict(design, outline, metrics)
        frame_steps, frames = self._history.frames()
        warnings = (breaches if self.done else []) + warnings
        return RunResult(
            design,
            stage.latent,
            metrics | verdict,
            self.history,
            frames,
            frame_steps,
            warnings,
            outline,
            {name: metrics[name] for name in problem.free_settings},
        )

    def state(self) -> dict[str, np.ndarray]:
        """Plain arrays from which `restore` continues with the very same numbers."""
        stage, _ = self._stage_at(max(0, len(self.history) - 1))
        state = (stage.state() if self.history else {}) | self._history.state()
        state["knobs"], defect = (
            self._objective.knobs.numpy(force=True).copy(),
            self._objective.defect,
        )
        return state | ({} if defect is None else {"defect": defect.numpy(force=True)})

    def restore(self, state: State) -> None:
        self._history.restore(state)
        self._objective.knobs.detach().copy_(torch.tensor(state.get("knobs", np.empty(0))))
        self._objective.defect = torch.tensor(state["defect"]) if "defect" in state else None
        if self.history:
            stage, own_step = self._stage_at(len(self.history) - 1)
            stage.restore(state, own_step)
            self._objective.solves = int(self.history[-1]["solves"])

    def _rule_verdict(
        self, design: np.ndarray, outline: Outline | None, metrics: dict[str, float]
    ) -> tuple[dict[str, float], list[str]]:
        if (rule := self._settings.rule) is None:
            return {}, []
        if outline:
            verdict, breaches = rule_verdict(self._problem, outline, rule)
        else:
            smallest_nm = min(metrics["min_width_nm"], metrics["min_spacing_nm"])
            is_binary = np.array_equal(design, design > 0.5) and not self._settings.outline
            verdict = {"feasible": float(is_binary and smallest_nm >= rule.width_nm * (1 - 1e-9))}
            breaches = [
                f"the design has a feature of {smallest_nm:g} nm, below min_feature_nm = "
                f"{rule.width_nm:g}."
            ] * (not verdict["feasible"])
        hint = "Are the guides, their gaps and the fixed regions that wide?"
        return verdict, [f"{breach} {hint}" for breach in breaches]

    def _stage_at(self, step: int) -> tuple[Stage, int]:
        index = bisect_right(self._first_steps, step) - 1
        return self._stages[index], step - self._first_steps[index]


def _stages(
    problem: Problem, settings: RunSettings, objective: Objective, start: Start
) -> tuple[list[int], list[Stage]]:
    """The stages in order, after the step at which each takes over."""
    if settings.min_feature_nm is None:
        return [0], [ProjectedStage(problem, settings, objective, start)]
    edge_step, flip_step = (round(share * settings.steps) for share in (_EDGE_SHARE, _FLIP_SHARE))
    changes: dict[str, object] = {"steps": max(0, edge_step - 1)}
    if isinstance(start, Parent):
        is_refined = start.settings.min_feature_nm is not None
    else:
        is_refined = start is not None and settings.start is not None and settings.start.noise == 0
    if settings.outline and (foundry_rule := settings.rule):
        outlining = partial(OutlineStage, problem, foundry_rule, objective, device=settings.device)
        if is_refined or isinstance(start, Parent):
            design = start.design_for(problem) if isinstance(start, Parent) else start
            return [0], [outlining(settings.steps, start=design)]
        first = ProjectedStage(problem, settings.model_copy(update=changes), objective, start)
        return [0, edge_step], [first, outlining(settings.steps - edge_step, start=None)]
    if is_refined:
        # A design that is only to be refined must not pass through the blur.
        changes = {"steps": 0, "sigma": 0, "projection": "filter_project", "grow": None}
        edge_step = 0
        if isinstance(start, Parent):
            # Step 0 shows the design as it arrives.
            edge_step, changes["beta"] = 1, _SHARP_BETA
            start = (start.design_for(problem) > 0.5).astype(float)
            changes["start"] = StartSettings(noise=0)
    flip_step = max(flip_step, edge_step)
    rule = FeatureRule(problem, settings.min_feature_nm)
    fallback = start if is_refined and isinstance(start, np.ndarray) else None
    return [0, edge_step, flip_step], [
        ProjectedStage(problem, settings.model_copy(update=changes), objective, start),
        EdgeStage(problem, rule, objective, flip_step - edge_step - 1, settings.device),
        FlipStage(problem, rule, objective, settings.device, fallback),
    ]


def correction_steps(problem: Problem, settings: RunSettings) -> set[int]:
    """Those before which the defect is measured."""
    correction = settings.correction or (settings.outline and CorrectionSettings())
    if not (correction and problem.twin):
        return set()
    steps_left = correction.fraction * settings.steps
    firsts = settings.steps - np.linspace(steps_left, 0, correction.rounds, endpoint=False)
    return {round(step) + 1 for step in firsts}


def _check_device(device: str) -> None:
    if device != "cpu" and (torch.device(device).index or 0) >= torch.cuda.device_count():
        raise InputError(
            f"device: torch sees {torch.cuda.device_count()} GPUs, so '{device}' cannot be used."
        )
