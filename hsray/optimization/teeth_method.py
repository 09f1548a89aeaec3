"""The method of a line under a rule: moving the edges of its teeth.

Each step minimizes gradient . d + d' B d / 2 over the edges' shift d, with B from BFGS and within
the rule's linear bounds, and then takes one solve. So every iterate obeys the rule.
"""

import numpy as np
import torch

from hsray.geometry.design import Design
from hsray.geometry.region import Region
from hsray.geometry.teeth import Teeth
from hsray.optimization.curvature import Curvature
from hsray.optimization.edges.teeth_rule import (
    bounds_of,
    flat_edges_nm,
    shortest_move,
    with_edges,
    within_the_rule,
)
from hsray.optimization.method import Method, State
from hsray.optimization.objective import Iterate, Objective
from hsray.process.drc import Rules

# The first step moves an edge by about this share of the rule.
_FIRST_MOVE_SHARE = 0.1
# No step moves an edge by more than this share of the rule.
_FARTHEST_MOVE_SHARE = 0.5
# A free setting's parameter acts as strongly as an edge that moves this far.
_NM_PER_PARAMETER = 30
_REMEMBERED_STEPS = 48
_MOST_DAMPING = 1e6


class TeethMethod(Method):
    """A method that shifts the edges of a grating's teeth, and keeps their number.

    A `move` is a flat vector: each edge's shift in nm, and then the change of each parameter.
    """

    _teeth: Teeth

    def __init__(self, region: Region, rules: Rules, objective: Objective) -> None:
        """Set up the method for a `region` that is a line, with the `rules` of its masks."""
        self._region = region
        self._rules = rules
        self._objective = objective
        self._rule_nm = min(rule.smaller_nm for rule in rules.values())
        self._damping = 0.0

    def begin(self, previous: Iterate | None) -> None:
        assert previous is not None
        teeth = Teeth.of_pixels(self._region, previous.design)
        self._go_to(within_the_rule(teeth, self._rules))

        gradient = self._move_gradient()
        steepest = abs(gradient).max(initial=0) or 1.0
        first_move_nm = _FIRST_MOVE_SHARE * self._rule_nm
        no_pairs = torch.zeros(0, len(gradient), dtype=torch.float64)
        self._curvature = Curvature(no_pairs, no_pairs, base=steepest / first_move_nm)

    def advance(self, step: int) -> None:
        edges_nm = flat_edges_nm(self._teeth)
        edge_count = len(edges_nm)
        if edge_count == 0:
            return
        teeth_before = self._teeth
        point_before = self.point
        gradient_before = self._move_gradient()
        parameters = self._objective.parameters.detach()
        parameters_before = parameters.clone()

        move = self._proposed_move(gradient_before)
        parameters += torch.from_numpy(move[edge_count:]).to(parameters) / _NM_PER_PARAMETER
        self._go_to(with_edges(teeth_before, edges_nm + move[:edge_count]))

        # A move tells the curvature along it, whether or not it is kept.
        gradient_change = self._move_gradient() - gradient_before
        self._curvature = self._curvature.updated(
            torch.from_numpy(move), torch.from_numpy(gradient_change), memory=_REMEMBERED_STEPS
        )
        if self.point.loss <= point_before.loss:
            self._damping /= 4
        else:
            self._teeth = teeth_before
            self.point = point_before
            parameters.copy_(parameters_before)
            self._damping = min(_MOST_DAMPING, 4 * self._damping + 0.1)

    def follow_objective(self) -> None:
        self._damping = 0.0
        self._go_to(self._teeth)

    def design(self, region: Region) -> Design:
        unit_nm = max(rule.unit_nm for rule in self._rules.values())
        return self._teeth.design(unit_nm)

    def state(self) -> dict[str, np.ndarray]:
        state = {f"edges_{mask}": edges_nm for mask, edges_nm in self._teeth.edges_nm.items()}
        state["moves"] = self._curvature.steps.numpy()
        state["changes"] = self._curvature.changes.numpy()
        state["scalars"] = np.array([self._damping, self._curvature.base])
        return state

    def restore(self, state: State, step: int) -> None:
        self._damping, base = state["scalars"].tolist()
        moves = torch.tensor(state["moves"])
        changes = torch.tensor(state["changes"])
        self._curvature = Curvature(moves, changes, base)
        edges_nm = {mask: np.array(state[f"edges_{mask}"]) for mask in self._region.masks}
        self._go_to(Teeth(self._region, edges_nm))

    def _go_to(self, teeth: Teeth) -> None:
        """Make these teeth the present design, and solve it."""
        self._teeth = teeth
        self.point = self._objective(torch.from_numpy(teeth.pixels()))

    def _move_gradient(self) -> np.ndarray:
        """Return the loss's gradient with respect to a move.

        The pixels' gradient is interpolated to each edge, so that it does not jump between pixels.
        """
        region = self._region
        centres_nm = (np.arange(region.shape[0]) + 0.5) * region.pixel_nm
        parts = []
        for mask, gradient in zip(region.masks, region.split(self.point.gradient), strict=True):
            at_edges = np.interp(self._teeth.edges_nm[mask], centres_nm, gradient[:, 0])
            parts.append(self._teeth.signs(mask) * at_edges / region.pixel_nm)
        for parameter_gradient in self.point.parameter_gradients:
            parts.append(parameter_gradient.numpy(force=True) / _NM_PER_PARAMETER)
        return np.concatenate(parts)

    def _proposed_move(self, gradient: np.ndarray) -> np.ndarray:
        """Return the move d that minimizes the model within the rule, shortened if it is too long.

        With d = T z and T' B T = I, the model is |z - z0|^2 / 2 plus a constant, where
        z0 = -T gradient. So the best z is the nearest to z0 that keeps the bounds.
        """
        to_move = self._curvature.whitening(self._damping)
        unit_vectors = torch.eye(len(gradient), dtype=torch.float64)
        whitening = torch.stack([to_move(unit) for unit in unit_vectors]).numpy()
        unbounded_z = -whitening @ gradient

        # The rule is bounds @ edges_nm >= least_nm. It does not bound the parameters.
        bounds, least_nm = bounds_of(self._teeth, self._rules)
        slack_nm = bounds @ flat_edges_nm(self._teeth) - least_nm
        edge_count = bounds.shape[1]
        bounds_on_z = bounds @ whitening[:edge_count]
        back_within_bounds = shortest_move(bounds_on_z, -slack_nm - bounds_on_z @ unbounded_z)
        if back_within_bounds is None:
            return np.zeros_like(gradient)

        move = whitening @ (unbounded_z + back_within_bounds)
        allowed_nm = _FARTHEST_MOVE_SHARE * self._rule_nm
        return move / max(1, abs(move).max() / allowed_nm)
