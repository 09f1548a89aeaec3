"""The stage that `outline` adds to a run: moving smooth edges until they obey a foundry's rule.

The loss is costly and smooth; the rule's penalty is cheap and stiff. So each step minimizes

    gradient . design(d) + d' B d / 2 + weight * penalty(d)

over the edges' shift d, with the exact geometry and B from BFGS, and then takes one solve.
"""

import math

import numpy as np
import torch

from hsray.fabrication.contour import Contour
from hsray.fabrication.drc import DesignRule, RuleCheck
from hsray.fabrication.level_set import LevelSet
from hsray.fabrication.outline import Outline
from hsray.fabrication.rule import FeatureRule
from hsray.optimization.curvature import Curvature, lowered
from hsray.optimization.objective import Objective, Point
from hsray.optimization.stage import Stage, State
from hsray.optimization.start import resampled
from hsray.problems.base import Problem, refined

_ROUNDS = 10
# In these first rounds the level set is made a distance again, as its edges move far.
_REDISTANCED_ROUNDS = 6
# The penalty's first weight, in units of the loss's pull on an edge, and its rise in a round.
_FIRST_STIFFNESS, _STIFFENING = 0.5, 2
# The penalty aims at a rule that is wider by this share, so that it need not be infinite.
_ALLOWANCE = 0.03
# Of the rule: what is narrower at the start is repainted. The penalty can widen the rest.
_REPAINTED = 0.8
_MODEL_EVALUATIONS = 16
# Of the rule: how far the first step moves an edge, and how far any may.
_FIRST_MOVE, _FARTHEST_MOVE = 0.05, 0.3
# A free setting's knob acts on the whole design, and a shift on one pixel of it.
_PIXELS_PER_KNOB = 200
_LOCAL_REPAIRS, _MOST_REPAIRS, _REPAIR_EVALUATIONS = 9, 14, 40


class OutlineStage(Stage):
    """The penalty stiffens from round to round, for as long as the rule is broken."""

    def __init__(
        self,
        problem: Problem,
        rule: DesignRule,
        objective: Objective,
        steps: int,
        device: str,
        start: np.ndarray | None,
    ) -> None:
        """`start` is the design to begin with, where there is no stage before."""
        self._problem, self._rule, self._objective = problem, rule, objective
        self._steps, self._device, self._start = steps, device, start
        self._round_steps = max(1, math.ceil(steps / _ROUNDS))
        self._shapes = LevelSet(problem, rule)
        self._pixel_count = math.prod(self._shapes.sheet.shape)
        #: A move holds each pixel's shift, and then the change of each knob.
        self._no_move = torch.zeros(self._pixel_count + len(objective.knobs), dtype=torch.float64)
        self._weight = self._damping = 0.0

    @property
    def latent(self) -> np.ndarray:
        return 2 * self.point.design - 1

    def begin(self, previous: Point | None) -> None:
        sheet = self._shapes.sheet
        if previous is None:
            assert self._start is not None
            previous = self._objective(self._problem.checked(self._start).to(self._device))
        design = resampled(previous.design.clip(0, 1), sheet, order=1)
        gradient = refined(torch.from_numpy(previous.gradient), sheet.shape).numpy()
        nodes = self._repainted(design, gradient, _REPAINTED)
        self._go_to(nodes if self._steps else self._repaired(nodes))
        on_edge = np.abs(self.point.design - 0.5) < 0.45
        pull = math.sqrt(np.square(self.point.gradient[on_edge]).mean()) if on_edge.any() else 0
        self._weight = _FIRST_STIFFNESS * pull * self.point.design.size / design.size
        steepest = float(self._slope(self._nodes, self.point).abs().max()) or 1.0
        none = self._no_move.expand(0, -1)
        self._curvature = Curvature(none, none, steepest / (_FIRST_MOVE * self._shapes.rule_px))

    def advance(self, step: int) -> None:
        number, steps_into_round = divmod(step - 1, self._round_steps)
        if number and not steps_into_round:
            passes = self._passes(self._check(self._nodes))
            self._weight *= 1 if passes else _STIFFENING
            self._damping = min(self._damping, 1)
            if number <= _REDISTANCED_ROUNDS:
                self._go_to(self._shapes.redistanced(self._nodes))
            elif not passes:
                self._go_to(self._repaired(self._nodes))
        self._try(self._proposal())
        if step == self._steps and (repaired := self._repaired(self._nodes)) is not self._nodes:
            self._go_to(repaired)

    def follow_objective(self) -> None:
        self._go_to(self._nodes)

    def outline(self) -> Outline:
        return self._shapes.outline(self._nodes)

    def state(self) -> dict[str, np.ndarray]:
        return {
            "level_set": self._nodes.numpy(),
            "moves": self._curvature.steps.numpy(),
            "changes": self._curvature.changes.numpy(),
            "scalars": np.array([self._weight, self._damping, self._curvature.base]),
        }

    def restore(self, state: State, step: int) -> None:
        self._weight, self._damping, base = state["scalars"].tolist()
        self._curvature = Curvature(
            torch.tensor(state["moves"]), torch.tensor(state["changes"]), base
        )
        self._go_to(torch.tensor(state["level_set"]))

    def _go_to(self, nodes: torch.Tensor) -> None:
        self._nodes = nodes
        design = self._design(self._shapes.contour(nodes))
        self.point = self._objective(design.to(self._device))

    def _proposal(self) -> torch.Tensor:
        whitening = self._curvature.whitening(self._damping)

        def model(z: torch.Tensor) -> torch.Tensor:
            return (
                self._linear_loss(self._nodes, self.point, whitening(z), self._weight) + z @ z / 2
            )

        move = whitening(lowered(model, self._no_move, _MODEL_EVALUATIONS))
        before = self._nodes
        farthest_px = (self._moved(before, move) - before)[before.abs() < 1].abs()
        excess = float(farthest_px.max()) if len(farthest_px) else 0.0
        return move / max(1, excess / (_FARTHEST_MOVE * self._shapes.rule_px))

    def _try(self, move: torch.Tensor) -> None:
        """Keep the move if it helps. Either way, it tells the curvature along it."""
        nodes, point, knobs = self._nodes, self.point, self._objective.knobs.detach()
        knobs_before = knobs.clone()
        knobs += move[self._pixel_count :].to(knobs) / _PIXELS_PER_KNOB
        self._go_to(self._moved(nodes, move))
        change = self._slope(self._nodes, self.point) - self._slope(self._nodes, point)
        self._curvature = self._curvature.learned(move, change)
        strains = (float(self._strain(self._shapes.contour(each))) for each in (self._nodes, nodes))
        if self.point.loss + self._weight * (next(strains) - next(strains)) <= point.loss:
            self._damping /= 4
        else:
            self._nodes, self.point, self._damping = nodes, point, min(1e6, 4 * self._damping + 0.3)
            knobs.copy_(knobs_before)

    def _moved(self, nodes: torch.Tensor, move: torch.Tensor) -> torch.Tensor:
        return self._shapes.moved(nodes, move[: self._pixel_count].view(self._shapes.sheet.shape))

    def _design(self, contour: Contour) -> torch.Tensor:
        return self._shapes.sheet.merged(self._shapes.fill(contour))

    def _strain(self, contour: Contour) -> torch.Tensor:
        return self._shapes.strain(contour, _ALLOWANCE)

    def _linear_loss(
        self, nodes: torch.Tensor, point: Point, move: torch.Tensor, weight: float
    ) -> torch.Tensor:
        """After a move: the loss's rise by the gradients at `point`, and the penalty."""
        contour = self._shapes.contour(self._moved(nodes, move))
        change = self._design(contour) - torch.from_numpy(point.design)
        rise = (change * torch.from_numpy(point.gradient)).sum()
        for gradient in point.knob_gradients:
            rise = rise + gradient.cpu() @ move[self._pixel_count :] / _PIXELS_PER_KNOB
        return rise + weight * self._strain(contour) if weight else rise

    @torch.enable_grad()
    def _slope(self, nodes: torch.Tensor, point: Point) -> torch.Tensor:
        move = self._no_move.clone().requires_grad_()
        return torch.autograd.grad(self._linear_loss(nodes, point, move, 0), move)[0]

    def _repainted(self, design: np.ndarray, gradient: np.ndarray, share: float) -> torch.Tensor:
        """The level set of the nearest design with nothing narrower than `share` of the rule."""
        sheet = self._shapes.sheet
        design = sheet.with_fixed_pixels(torch.from_numpy(design)).numpy()
        size_nm = share * max(self._rule.width_nm, self._rule.spacing_nm)
        solid = self._shapes.without_specks(FeatureRule(sheet, size_nm).nearest(design, gradient))
        return self._shapes.of_design(np.where(solid == (design > 0.5), design, solid))

    def _check(self, nodes: torch.Tensor) -> RuleCheck:
        return RuleCheck(self._problem, self._shapes.outline(nodes))

    def _passes(self, check: RuleCheck) -> bool:
        return not any(check.violations(self._rule).values())

    def _repaired(self, start: torch.Tensor) -> torch.Tensor:
        """Moved by the penalty alone until the check passes. It takes no solve."""
        nodes = start
        for attempt in range(_MOST_REPAIRS):
            if self._passes(check := self._check(nodes)):
                return nodes
            if attempt >= _LOCAL_REPAIRS:
                # A jam, which only fewer features can end.
                fill = self._shapes.fill(self._shapes.contour(nodes)).numpy()
                nodes = self._repainted(fill, np.ones_like(fill), attempt / _LOCAL_REPAIRS)
            elif attempt:
                nodes = self._shapes.smoothed_near(nodes, check.places_nm(self._rule), attempt / 6)
            nodes = self._relaxed(nodes, _ALLOWANCE * (1 + attempt / 6))
        # The guides or the fixed regions themselves break the rule, so nothing is gained.
        return start

    def _relaxed(self, nodes: torch.Tensor, allowance: float) -> torch.Tensor:
        def strain(move: torch.Tensor) -> torch.Tensor:
            return self._shapes.strain(self._shapes.contour(self._moved(nodes, move)), allowance)

        return self._moved(nodes, lowered(strain, self._no_move, _REPAIR_EVALUATIONS))
