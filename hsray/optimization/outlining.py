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
from hsray.optimization.curvature import Curvature
from hsray.optimization.edges.mask_level_sets import LevelSets
from hsray.optimization.method import Method, State
from hsray.optimization.nonsmooth_lbfgs import minimize_nonsmooth
from hsray.optimization.objective import Iterate, Objective
from hsray.optimization.start import resampled
from hsray.process.drc import Rules

_ROUNDS = 10
# In these first rounds the level set is made a distance again, as its edges move far.
_REDISTANCED_ROUNDS = 6
# The penalty's weight rises by this factor in each round that starts with the rule broken.
_STIFFENING = 2
# What is narrower than this share of the rule is repainted. The penalty can widen the rest.
_REPAINTED_SHARE = 0.8
# The first step moves an edge by about this share of the rule.
_FIRST_MOVE_SHARE = 0.05
# No step moves an edge by more than this share of the rule.
_FARTHEST_MOVE_SHARE = 0.3
# A free setting's parameter acts on the whole design, and a shift on one pixel of it.
_PIXELS_PER_PARAMETER = 200
_MOST_DAMPING = 1e6

# A repair makes this many attempts that keep the features, before it paints with a wider brush.
_LOCAL_REPAIRS = 9
_MOST_REPAIRS = 14
# After this many attempts, a repair smooths over a whole rule and has doubled its allowance.
_REPAIRS_TO_DOUBLE = 6
# Each attempt evaluates the penalty this often.
_REPAIR_EVALUATIONS = 40


class _Effort(NamedTuple):
    """How hard a step works on its model of the loss and the penalty."""

    #: How often a step evaluates its model.
    evaluations: int
    #: The penalty aims at a rule that is wider by this share, so that it need not be infinite.
    allowance: float
    #: The penalty's first weight, in units of the loss's pull on an edge.
    first_stiffness: float


_FULL_EFFORT = _Effort(evaluations=16, allowance=0.03, first_stiffness=0.5)
# Beside rough solves the model is costly. With fewer evaluations a step stops further short of
# the rule, and a stiff penalty would take them all.
_ROUGH_EFFORT = _Effort(evaluations=8, allowance=0.08, first_stiffness=0.15)


class OutlineMethod(Method):
    """A method that moves the edges of level sets, and ends on polygons.

    Its penalty stiffens from round to round, for as long as the rule is broken. Throughout, `nodes`
    are the values of each mask's level set. A `move` is a flat vector: the shift of the edges at
    each of the level sets' pixels, in those pixels, and then the change of each parameter.
    """

    def __init__(
        self, region: Region, rules: Rules, objective: Objective, steps: int, edge_cost: float = 0
    ) -> None:
        """Set up the level sets.

        Args:
            region: The design region.
            rules: The rule of each mask.
            objective: The loss to lower.
            steps: The number of updates in this segment.
            edge_cost: What each micrometre of edge adds to the loss.
        """
        self._objective = objective
        self._steps = steps
        self._edge_cost = edge_cost
        self._effort = _FULL_EFFORT
        if objective.is_rough:
            self._effort = _ROUGH_EFFORT
        self._steps_per_round = max(1, math.ceil(steps / _ROUNDS))
        self._level_sets = LevelSets(region, rules)
        self._pixel_count = math.prod(self._level_sets.region.design_shape)
        move_size = self._pixel_count + len(objective.parameters)
        self._no_move = torch.zeros(move_size, dtype=torch.float64)
        self._penalty_weight = 0.0
        self._damping = 0.0

    def begin(self, previous: Iterate | None) -> None:
        assert previous is not None
        fine_region = self._level_sets.region
        fine_design = resampled(previous.design.clip(0, 1), fine_region, order=1)
        fine_gradient = nearest_pixels(previous.gradient, fine_region.design_shape)
        nodes = self._level_sets.repainted(fine_design, fine_gradient, _REPAINTED_SHARE)
        if self._steps == 0:
            nodes = self._repaired(nodes)
        self._go_to(nodes)

        weight = self._effort.first_stiffness * self.point.edge_pull()
        self._penalty_weight = weight * self.point.design.size / fine_design.size

        steepest = float(self._move_gradient(self._nodes, self.point).abs().max()) or 1.0
        first_move_px = _FIRST_MOVE_SHARE * self._level_sets.rule_px
        no_pairs = self._no_move.expand(0, -1)
        self._curvature = Curvature(no_pairs, no_pairs, base=steepest / first_move_px)

    def advance(self, step: int) -> None:
        round_index, step_in_round = divmod(step - 1, self._steps_per_round)
        if round_index > 0 and step_in_round == 0:
            self._start_round(round_index)
        self._try_move(self._proposed_move())
        if step == self._steps:
            repaired = self._repaired(self._nodes)
            if repaired is not self._nodes:
                self._go_to(repaired)

    def follow_objective(self) -> None:
        self._go_to(self._nodes)

    def design(self, region: Region) -> Design:
        return self._level_sets.design(self._nodes)

    def state(self) -> dict[str, np.ndarray]:
        return {
            "level_set": self._nodes.numpy(),
            "moves": self._curvature.steps.numpy(),
            "changes": self._curvature.changes.numpy(),
            "scalars": np.array([self._penalty_weight, self._damping, self._curvature.base]),
        }

    def restore(self, state: State, step: int) -> None:
        self._penalty_weight, self._damping, base = state["scalars"].tolist()
        moves = torch.tensor(state["moves"])
        changes = torch.tensor(state["changes"])
        self._curvature = Curvature(moves, changes, base)
        self._go_to(torch.tensor(state["level_set"]))

    def _go_to(self, nodes: torch.Tensor) -> None:
        """Make these level sets the present design, and solve it."""
        self._nodes = nodes
        pixels = self._level_sets.pixels(self._level_sets.contours(nodes))
        self.point = self._objective(pixels)

    def _start_round(self, round_index: int) -> None:
        """Stiffen the penalty if the rule is broken, and mend what small moves cannot."""
        breaks_rule = not self._level_sets.passes(self._nodes)
        if breaks_rule:
            self._penalty_weight *= _STIFFENING
        self._damping = min(self._damping, 1)
        if breaks_rule and self._level_sets.has_forbidden_islands_or_holes(self._nodes):
            self._go_to(self._repainted(self._nodes, _REPAINTED_SHARE))
        elif round_index <= _REDISTANCED_ROUNDS:
            self._go_to(self._level_sets.redistanced(self._nodes))
        elif breaks_rule:
            self._go_to(self._repaired(self._nodes))

    def _proposed_move(self) -> torch.Tensor:
        """Return the move that minimizes the model, shortened if an edge would go too far."""
        nodes = self._nodes
        to_move = self._curvature.whitening(self._damping)

        def model(z: torch.Tensor) -> torch.Tensor:
            # In the whitened variables z, the term d' B d / 2 is z' z / 2.
            rise = self._predicted_rise(nodes, self.point, to_move(z), self._penalty_weight)
            return rise + z @ z / 2

        move = to_move(minimize_nonsmooth(model, self._no_move, self._effort.evaluations))

        is_near_an_edge = nodes.abs() < 1
        shifts_px = (self._moved(nodes, move) - nodes)[is_near_an_edge].abs()
        farthest_px = 0.0
        if len(shifts_px) > 0:
            farthest_px = float(shifts_px.max())
        allowed_px = _FARTHEST_MOVE_SHARE * self._level_sets.rule_px
        return move / max(1, farthest_px / allowed_px)

    def _try_move(self, move: torch.Tensor) -> None:
        """Solve a move, and keep it if it helps. Either way, learn the curvature along it."""
        nodes_before = self._nodes
        point_before = self.point
        parameters = self._objective.parameters.detach()
        parameters_before = parameters.clone()
        parameters += move[self._pixel_count :].to(parameters) / _PIXELS_PER_PARAMETER
        self._go_to(self._moved(nodes_before, move))

        # Both gradients go through the new geometry, whose curvature the model has exactly.
        gradient_after = self._move_gradient(self._nodes, self.point)
        gradient_before = self._move_gradient(self._nodes, point_before)
        self._curvature = self._curvature.updated(move, gradient_after - gradient_before)

        after = self._level_sets.contours(self._nodes)
        before = self._level_sets.contours(nodes_before)
        cost_rise = self._penalty_weight * float(self._penalty(after) - self._penalty(before))
        cost_rise += float(self._cost_of_edges(after) - self._cost_of_edges(before))
        if self.point.loss + cost_rise <= point_before.loss:
            self._damping /= 4
        else:
            self._nodes = nodes_before
            self.point = point_before
            parameters.copy_(parameters_before)
            self._damping = min(_MOST_DAMPING, 4 * self._damping + 0.3)

    def _moved(self, nodes: torch.Tensor, move: torch.Tensor) -> torch.Tensor:
        shift_px = move[: self._pixel_count].view(self._level_sets.region.design_shape)
        return self._level_sets.moved(nodes, shift_px)

    def _penalty(self, contours: list[Contour]) -> torch.Tensor:
        return self._level_sets.penalty(contours, self._effort.allowance)

    def _cost_of_edges(self, contours: list[Contour]) -> torch.Tensor | float:
        if self._edge_cost == 0:
            return 0.0
        return self._edge_cost * self._level_sets.edge_length_um(contours)

    def _predicted_rise(
        self, nodes: torch.Tensor, point: Iterate, move: torch.Tensor, penalty_weight: float
    ) -> torch.Tensor:
        """Return the loss's rise over a move by the gradients at `point`, plus the exact costs.

        Those costs are the length of the edges and the weighted penalty, both after the move.
        """
        contours = self._level_sets.contours(self._moved(nodes, move))
        pixel_change = self._level_sets.pixels(contours) - torch.from_numpy(point.design)
        rise = (pixel_change * torch.from_numpy(point.gradient)).sum()
        rise = rise + self._cost_of_edges(contours)
        for gradient in point.parameter_gradients:
            rise = rise + gradient.cpu() @ move[self._pixel_count :] / _PIXELS_PER_PARAMETER
        if penalty_weight == 0:
            return rise
        return rise + penalty_weight * self._penalty(contours)

    @torch.enable_grad()
    def _move_gradient(self, nodes: torch.Tensor, point: Iterate) -> torch.Tensor:
        """Return the gradient with respect to a move from `nodes`, without the rule's penalty."""
        move = self._no_move.clone().requires_grad_()
        rise = self._predicted_rise(nodes, point, move, penalty_weight=0)
        (gradient,) = torch.autograd.grad(rise, move)
        return gradient

    def _repaired(self, start: torch.Tensor) -> torch.Tensor:
        """Move level sets by the penalty alone until they pass the check. This takes no solve.

        Returns:
            The repaired level sets; or `start` itself, if it passes or cannot be repaired.
        """
        nodes = start
        for attempt in range(_MOST_REPAIRS):
            if self._level_sets.passes(nodes):
                return nodes
            strength = attempt / _REPAIRS_TO_DOUBLE
            if attempt >= _LOCAL_REPAIRS:
                # The features are jammed, and only fewer of them can end that.
                nodes = self._repainted(nodes, rule_share=attempt / _LOCAL_REPAIRS)
            elif self._level_sets.has_forbidden_islands_or_holes(nodes):
                nodes = self._repainted(nodes, _REPAINTED_SHARE)
            elif attempt > 0:
                nodes = self._level_sets.smoothed_at_violations(nodes, strength)
            nodes = self._relaxed(nodes, allowance=_FULL_EFFORT.allowance * (1 + strength))
        # The guides or the fixed regions themselves break the rule, so nothing is gained.
        return start

    def _repainted(self, nodes: torch.Tensor, rule_share: float) -> torch.Tensor:
        """Return the nearest level sets with nothing narrower than this share of the rule."""
        fill = self._level_sets.fill(self._level_sets.contours(nodes)).numpy()
        return self._level_sets.repainted(fill, np.ones_like(fill), rule_share)

    def _relaxed(self, nodes: torch.Tensor, allowance: float) -> torch.Tensor:
        """Return the level sets after the move that minimizes the penalty alone."""

        def penalty(move: torch.Tensor) -> torch.Tensor:
            contours = self._level_sets.contours(self._moved(nodes, move))
            return self._level_sets.penalty(contours, allowance)

        return self._moved(nodes, minimize_nonsmooth(penalty, self._no_move, _REPAIR_EVALUATIONS))
