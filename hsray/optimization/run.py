"""One optimization run, advanced a step at a time."""

from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import torch

from hsray.errors import InputError, SolverError, refuse
from hsray.fabrication.etch import etch_faults
from hsray.fabrication.measure import assess
from hsray.fabrication.rule import FeatureRule, rule_faults
from hsray.optimization.feasible import EdgeStage, FlipStage
from hsray.optimization.history import History
from hsray.optimization.objective import Objective
from hsray.optimization.projected import ProjectedStage
from hsray.optimization.settings import RunSettings, StartSettings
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
    latent: np.ndarray
    #: The final metrics, and each again after binarization as `binary_<metric>`.
    metrics: dict[str, float]
    #: One row per step, from the start (step 0) to the final design.
    history: list[dict[str, float]]
    #: The binarized design at each of `frame_steps`, shaped (frames, *design.shape).
    frames: np.ndarray
    frame_steps: np.ndarray
    warnings: list[str]

    @property
    def binary_design(self) -> np.ndarray:
        return (self.design > 0.5).astype(float)


def check_run(problem: Problem, settings: RunSettings) -> None:
    """Refuse settings that this problem cannot honour. Does no set-up."""
    refuse(_run_faults(problem, settings))


def _run_faults(problem: Problem, settings: RunSettings) -> Iterator[str]:
    yield from (f"problem.{fault}" for fault in problem.settings.run_faults())
    if settings.grow and settings.projection != "hypersphere":
        yield f"grow: '{settings.projection}' has no radius; only the hypersphere can grow."
    if problem.pixel_nm is None:
        for key in ("min_feature_nm", "robust"):
            if getattr(settings, key):
                yield f"{key}: '{problem.settings.name}' has no pixel size; remove it."
        return
    yield from rule_faults(problem, "min_feature_nm", settings.min_feature_nm)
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
        self._objective = Objective(problem, settings)
        self._history = History(problem.shape, settings.steps)
        self._first_steps, self._stages = _stages(problem, settings, self._objective, start)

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
        design = stage.point.design
        is_binary = np.array_equal(design, design > 0.5)
        metrics, warnings = assess(self._problem, design, self._settings.etch_nm)
        metrics |= {k: v for k, v in stage.point.metrics.items() if k.startswith(WORST_ETCH)}
        metrics["solves"] = float(self._objective.solves)
        warnings += self._problem.solver_notes()
        if len(self.history) > _STEPS_TO_MOVE and self._history.never_moved:
            warnings.append(
                "no pixel changed sides in the whole run, so this is the design that it started "
                "from. If that was not yet optimal, lower beta or raise the step size."
            )
        if rule_nm := self._settings.min_feature_nm:
            smallest_nm = min(metrics["min_width_nm"], metrics["min_spacing_nm"])
            metrics["feasible"] = float(is_binary and smallest_nm >= rule_nm * (1 - 1e-9))
            if self.done and not metrics["feasible"]:
                warnings.insert(
                    0,
                    f"the design has a feature of {smallest_nm:g} nm, below min_feature_nm = "
                    f"{rule_nm:g}. Are the guides, their gaps and the fixed regions that wide?",
                )
        frame_steps, frames = self._history.frames()
        return RunResult(design, stage.latent, metrics, self.history, frames, frame_steps, warnings)

    def state(self) -> dict[str, np.ndarray]:
        """Plain arrays from which `restore` continues with the very same numbers."""
        stage, _ = self._stage_at(max(0, len(self.history) - 1))
        return (stage.state() if self.history else {}) | self._history.state()

    def restore(self, state: State) -> None:
        self._history.restore(state)
        if self.history:
            stage, own_step = self._stage_at(len(self.history) - 1)
            stage.restore(state, own_step)
            self._objective.solves = int(self.history[-1]["solves"])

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
    return [0, edge_step, flip_step], [
        ProjectedStage(problem, settings.model_copy(update=changes), objective, start),
        EdgeStage(problem, rule, objective, flip_step - edge_step - 1, settings.device),
        FlipStage(problem, rule, objective, settings.device),
    ]


def _check_device(device: str) -> None:
    if device != "cpu" and (torch.device(device).index or 0) >= torch.cuda.device_count():
        raise InputError(
            f"device: torch sees {torch.cuda.device_count()} GPUs, so '{device}' cannot be used."
        )
