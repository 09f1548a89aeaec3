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

# Of the rule: how far the first step moves an edge, and how far any may.
_FIRST_MOVE, _FARTHEST_MOVE = 0.1, 0.5
# A free setting's parameter acts as strongly as an edge that moves this far.
_NM_PER_PARAMETER = 30
_REMEMBERED_STEPS = 48


class TeethMethod(Method):
    """A move holds each edge's shift in nm, and then the change of each parameter."""

    _teeth: Teeth

    def __init__(self, region: Region, rules: Rules, objective: Objective) -> None:
        self._region, self._rules, self._objective = region, rules, objective
        self._rule_nm = min(rule.smaller_nm for rule in rules.values())
        self._damping = 0.0

    def begin(self, previous: Iterate | None) -> None:
        assert previous is not None
        self._go_to(within_the_rule(Teeth.of_pixels(self._region, previous.design), self._rules))
        slope = self._slope()
        none = torch.zeros(0, len(slope), dtype=torch.float64)
        steepest = abs(slope).max(initial=0) or 1.0
        self._curvature = Curvature(none, none, steepest / (_FIRST_MOVE * self._rule_nm))

    def advance(self, step: int) -> None:
        teeth, point, slope = self._teeth, self.point, self._slope()
        parameters, edges_nm = self._objective.parameters.detach(), flat_edges_nm(teeth)
        if not len(edges_nm):
            return
        parameters_before, move = parameters.clone(), self._proposal(slope)
        parameters += torch.from_numpy(move[len(edges_nm) :]).to(parameters) / _NM_PER_PARAMETER
        self._go_to(with_edges(teeth, edges_nm + move[: len(edges_nm)]))
        moved, change = torch.from_numpy(move), torch.from_numpy(self._slope() - slope)
        self._curvature = self._curvature.learned(moved, change, _REMEMBERED_STEPS)
        if self.point.loss <= point.loss:
            self._damping /= 4
        else:
            self._teeth, self.point, self._damping = teeth, point, min(1e6, 4 * self._damping + 0.1)
            parameters.copy_(parameters_before)

    def follow_objective(self) -> None:
        self._damping = 0.0
        self._go_to(self._teeth)

    def design(self, region: Region) -> Design:
        return self._teeth.design(max(rule.unit_nm for rule in self._rules.values()))

    def state(self) -> dict[str, np.ndarray]:
        return {f"edges_{mask}": edges for mask, edges in self._teeth.edges_nm.items()} | {
            "moves": self._curvature.steps.numpy(),
            "changes": self._curvature.changes.numpy(),
            "scalars": np.array([self._damping, self._curvature.base]),
        }

    def restore(self, state: State, step: int) -> None:
        self._damping, base = state["scalars"].tolist()
        moves, changes = (torch.tensor(state[key]) for key in ("moves", "changes"))
        self._curvature = Curvature(moves, changes, base)
        edges_nm = {mask: np.array(state[f"edges_{mask}"]) for mask in self._region.masks}
        self._go_to(Teeth(self._region, edges_nm))

    def _go_to(self, teeth: Teeth) -> None:
        self._teeth, self.point = teeth, self._objective(torch.from_numpy(teeth.pixels()))

    def _slope(self) -> np.ndarray:
        """The gradient by a move. That by the pixels is interpolated, so that it has no steps."""
        region, teeth, slopes = self._region, self._teeth, []
        middles_nm = (np.arange(region.shape[0]) + 0.5) * region.pixel_nm
        for mask, gradient in zip(region.masks, region.split(self.point.gradient), strict=True):
            at_edges = np.interp(teeth.edges_nm[mask], middles_nm, gradient[:, 0])
            slopes.append(teeth.signs(mask) * at_edges / region.pixel_nm)
        slopes += [g.numpy(force=True) / _NM_PER_PARAMETER for g in self.point.parameter_gradients]
        return np.concatenate(slopes)

    def _proposal(self, slope: np.ndarray) -> np.ndarray:
        """With d = T z and T' B T = 1, that is the shortest move from the unbounded minimum."""
        whitening = self._curvature.whitening(self._damping)
        units = torch.eye(len(slope), dtype=torch.float64)
        to_move = torch.stack([whitening(unit) for unit in units]).numpy()
        rows, least_nm = bounds_of(self._teeth, self._rules)
        slack_nm = rows @ flat_edges_nm(self._teeth) - least_nm
        on_z, unbounded = rows @ to_move[: rows.shape[1]], -to_move @ slope
        back = shortest_move(on_z, -slack_nm - on_z @ unbounded)
        if back is None:
            return np.zeros_like(slope)
        move = to_move @ (unbounded + back)
        return move / max(1, abs(move).max() / (_FARTHEST_MOVE * self._rule_nm))
