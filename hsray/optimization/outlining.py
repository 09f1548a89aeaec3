"""The method that `outline` adds to a run: moving smooth edges until they obey a foundry's rule.

The loss is costly and smooth; the rule's penalty is cheap and stiff. So each step minimizes

    gradient . design(d) + d' B d / 2 + weight * penalty(d)

over the edges' shift d, with the exact geometry and B from BFGS, and then takes one solve.
"""

import math
from typing import NamedTuple

import numpy as np
import torch

from hsray.geometry.contour import Contour
from hsray.geometry.design import Design
from hsray.geometry.region import Region, nearest_pixels
from hsray.optimization.curvature import Curvature, minimized
from hsray.optimization.edges.mask_level_sets import LevelSets
from hsray.optimization.method import Method, State
from hsray.optimization.objective import Iterate, Objective
from hsray.optimization.start import resampled
from hsray.process.drc import Rules

_ROUNDS = 10
# In these first rounds the level set is made a distance again, as its edges move far.
_REDISTANCED_ROUNDS = 6
# By this the penalty's weight rises in a round.
_STIFFENING = 2
# Of the rule: what is narrower at the start is repainted. The penalty can widen the rest.
_REPAINTED = 0.8
# Of the rule: how far the first step moves an edge, and how far any may.
_FIRST_MOVE, _FARTHEST_MOVE = 0.05, 0.3
# A free setting's parameter acts on the whole design, and a shift on one pixel of it.
_PIXELS_PER_PARAMETER = 200
_LOCAL_REPAIRS, _MOST_REPAIRS, _REPAIR_EVALUATIONS = 9, 14, 40


class _Effort(NamedTuple):
    #: How often a step evaluates its model.
    evaluations: int
    #: The penalty aims at a rule that is wider by this share, so that it need not be infinite.
    allowance: float
    #: The penalty's first weight, in units of the loss's pull on an edge.
    first_stiffness: float


# Beside rough solves the model is costly. With fewer evaluations a step stops further short of
# the rule, and a stiff penalty would take them all.
_FULL, _ROUGH = _Effort(16, 0.03, 0.5), _Effort(8, 0.08, 0.15)


class OutlineMethod(Method):
    """The penalty stiffens from round to round, for as long as the rule is broken."""

    def __init__(
        self, region: Region, rules: Rules, objective: Objective, steps: int, edge_cost: float = 0
    ) -> None:
        self._objective, self._steps, self._edge_cost = objective, steps, edge_cost
        self._effort = _ROUGH if objective.is_rough else _FULL
        self._round_steps = max(1, math.ceil(steps / _ROUNDS))
        self._shapes = LevelSets(region, rules)
        self._pixel_count = math.prod(self._shapes.region.design_shape)
        #: A move holds each pixel's shift, and then the change of each parameter.
        self._no_move = torch.zeros(
            self._pixel_count + len(objective.parameters), dtype=torch.float64
        )
        self._weight = self._damping = 0.0

    def begin(self, previous: Iterate | None) -> None:
        fine = self._shapes.region
        assert previous is not None
        design = resampled(previous.design.clip(0, 1), fine, order=1)
        gradient = nearest_pixels(previous.gradient, fine.design_shape)
        nodes = self._shapes.repainted(design, gradient, _REPAINTED)
        self._go_to(nodes if self._steps else self._repaired(nodes))
        on_edge = np.abs(self.point.design - 0.5) < 0.45
        pull = math.sqrt(np.square(self.point.gradient[on_edge]).mean()) if on_edge.any() else 0
        self._weight = self._effort.first_stiffness * pull * self.point.design.size / design.size
        steepest = float(self._slope(self._nodes, self.point).abs().max()) or 1.0
        none = self._no_move.expand(0, -1)
        self._curvature = Curvature(none, none, steepest / (_FIRST_MOVE * self._shapes.rule_px))

    def advance(self, step: int) -> None:
        number, steps_into_round = divmod(step - 1, self._round_steps)
        if number and not steps_into_round:
            passes = self._shapes.passes(self._nodes)
            self._weight *= 1 if passes else _STIFFENING
            self._damping = min(self._damping, 1)
            if not passes and self._shapes.has_strays(self._nodes):
                self._go_to(self._repainted(self._nodes, _REPAINTED))
            elif number <= _REDISTANCED_ROUNDS:
                self._go_to(self._shapes.redistanced(self._nodes))
            elif not passes:
                self._go_to(self._repaired(self._nodes))
        self._try(self._proposal())
        if step == self._steps and (repaired := self._repaired(self._nodes)) is not self._nodes:
            self._go_to(repaired)

    def follow_objective(self) -> None:
        self._go_to(self._nodes)

    def design(self, region: Region) -> Design:
        return self._shapes.design(self._nodes)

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
        design = self._shapes.pixels(self._shapes.contours(nodes))
        self.point = self._objective(design)

    def _proposal(self) -> torch.Tensor:
        whitening = self._curvature.whitening(self._damping)

        def model(z: torch.Tensor) -> torch.Tensor:
            return (
                self._linear_loss(self._nodes, self.point, whitening(z), self._weight) + z @ z / 2
            )

        move = whitening(minimized(model, self._no_move, self._effort.evaluations))
        before = self._nodes
        farthest_px = (self._moved(before, move) - before)[before.abs() < 1].abs()
        excess = float(farthest_px.max()) if len(farthest_px) else 0.0
        return move / max(1, excess / (_FARTHEST_MOVE * self._shapes.rule_px))

    def _try(self, move: torch.Tensor) -> None:
        """Keep the move if it helps. Either way, it tells the curvature along it."""
        nodes, point, parameters = self._nodes, self.point, self._objective.parameters.detach()
        parameters_before = parameters.clone()
        parameters += move[self._pixel_count :].to(parameters) / _PIXELS_PER_PARAMETER
        self._go_to(self._moved(nodes, move))
        change = self._slope(self._nodes, self.point) - self._slope(self._nodes, point)
        self._curvature = self._curvature.learned(move, change)
        after, before = (self._shapes.contours(each) for each in (self._nodes, nodes))
        rise = self._weight * float(self._penalty(after) - self._penalty(before))
        rise += float(self._cost_of_edges(after) - self._cost_of_edges(before))
        if self.point.loss + rise <= point.loss:
            self._damping /= 4
        else:
            self._nodes, self.point, self._damping = nodes, point, min(1e6, 4 * self._damping + 0.3)
            parameters.copy_(parameters_before)

    def _moved(self, nodes: torch.Tensor, move: torch.Tensor) -> torch.Tensor:
        return self._shapes.moved(
            nodes, move[: self._pixel_count].view(self._shapes.region.design_shape)
        )

    def _penalty(self, contour: list[Contour]) -> torch.Tensor:
        return self._shapes.penalty(contour, self._effort.allowance)

    def _cost_of_edges(self, contour: list[Contour]) -> torch.Tensor | float:
        return self._edge_cost * self._shapes.edge_length_um(contour) if self._edge_cost else 0.0

    def _linear_loss(
        self, nodes: torch.Tensor, point: Iterate, move: torch.Tensor, weight: float
    ) -> torch.Tensor:
        """After a move: the loss's rise by the gradients at `point`, and the penalty."""
        contour = self._shapes.contours(self._moved(nodes, move))
        change = self._shapes.pixels(contour) - torch.from_numpy(point.design)
        rise = (change * torch.from_numpy(point.gradient)).sum() + self._cost_of_edges(contour)
        for gradient in point.parameter_gradients:
            rise = rise + gradient.cpu() @ move[self._pixel_count :] / _PIXELS_PER_PARAMETER
        return rise + weight * self._penalty(contour) if weight else rise

    @torch.enable_grad()
    def _slope(self, nodes: torch.Tensor, point: Iterate) -> torch.Tensor:
        move = self._no_move.clone().requires_grad_()
        return torch.autograd.grad(self._linear_loss(nodes, point, move, 0), move)[0]

    def _repaired(self, start: torch.Tensor) -> torch.Tensor:
        """Moved by the penalty alone until the check passes. It takes no solve."""
        nodes = start
        for attempt in range(_MOST_REPAIRS):
            if self._shapes.passes(nodes):
                return nodes
            if attempt >= _LOCAL_REPAIRS:
                # A jam, which only fewer features can end.
                nodes = self._repainted(nodes, attempt / _LOCAL_REPAIRS)
            elif self._shapes.has_strays(nodes):
                nodes = self._repainted(nodes, _REPAINTED)
            elif attempt:
                nodes = self._shapes.smoothed_at_violations(nodes, attempt / 6)
            nodes = self._relaxed(nodes, _FULL.allowance * (1 + attempt / 6))
        # The guides or the fixed regions themselves break the rule, so nothing is gained.
        return start

    def _repainted(self, nodes: torch.Tensor, share: float) -> torch.Tensor:
        fill = self._shapes.fill(self._shapes.contours(nodes)).numpy()
        return self._shapes.repainted(fill, np.ones_like(fill), share)

    def _relaxed(self, nodes: torch.Tensor, allowance: float) -> torch.Tensor:
        def penalty(move: torch.Tensor) -> torch.Tensor:
            return self._shapes.penalty(self._shapes.contours(self._moved(nodes, move)), allowance)

        return self._moved(nodes, minimized(penalty, self._no_move, _REPAIR_EVALUATIONS))
