"""The stage that `outline` adds to a run: moving smooth edges until they obey a foundry's rule."""

import math

import numpy as np
import torch
from scipy import optimize

from hsray.fabrication.contour import contour_of
from hsray.fabrication.drc import DesignRule, RuleCheck
from hsray.fabrication.level_set import LevelSet
from hsray.fabrication.outline import Outline
from hsray.fabrication.rule import FeatureRule
from hsray.optimization.descent import Descent
from hsray.optimization.objective import Objective, Point
from hsray.optimization.stage import Stage, State
from hsray.optimization.start import resampled
from hsray.problems.base import Problem, refined

_ROUNDS = 10
# In these first rounds the level set is made a distance again, as its edges move far.
_REDISTANCED_ROUNDS = 4
# The penalty's first weight, in units of the loss's pull on an edge, and its rise in a round.
_FIRST_STIFFNESS, _STIFFENING = 0.3, 3
# The penalty aims at a rule that is wider by this share, so that it need not be infinite.
_ALLOWANCE = 0.03
# Of the rule: what is narrower at the start is repainted. The penalty can widen the rest.
_REPAINTED = 0.8
# Makes the first trial step of L-BFGS, which has length 1, move an edge noticeably.
_SHIFT_PX_PER_LATENT = 200
_MOST_TRIES_UNLESS_STUCK = 7
_MOST_REPAIRS, _REPAIR_STEPS = 12, 25


class OutlineStage(Stage):
    """L-BFGS moves the edges, under a penalty that stiffens for as long as the rule is broken."""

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
        latent = torch.zeros(self._shapes.sheet.shape, dtype=torch.float64)
        self._descent = Descent(objective, self._design, latent, "lbfgs")
        self._weight = 0.0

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
        self._restart(self._repainted(design, gradient, _REPAINTED))
        if self._steps == 0:
            self._repair()
        self.point = self._descent.evaluate(0.0)
        on_edge = np.abs(self.point.design - 0.5) < 0.45
        pull = math.sqrt(np.square(self.point.gradient[on_edge]).mean()) if on_edge.any() else 0
        self._weight = _FIRST_STIFFNESS * pull * self.point.design.size / design.size

    def advance(self, step: int) -> None:
        number, steps_into_round = divmod(step - 1, self._round_steps)
        if number and not steps_into_round:
            worst = self._shapes.strain(contour_of(self._nodes()), _ALLOWANCE).worst
            if number <= _REDISTANCED_ROUNDS:
                self._restart(self._shapes.redistanced(self._nodes()))
            if worst > _ALLOWANCE:
                self._weight *= _STIFFENING
                self._descent.forget()
                if number == _ROUNDS * 6 // 10 and worst > 0.2:
                    self._repair()
        if self._descent.update(self._weight, lr=1.0) > _MOST_TRIES_UNLESS_STUCK:
            self._restart(self._shapes.redistanced(self._nodes()))
        if step == self._steps:
            self._repair()
        self.point = self._descent.evaluate(self._weight)

    def follow_objective(self) -> None:
        self.point = self._descent.follow_objective()

    def outline(self) -> Outline:
        return self._shapes.outline(self._nodes())

    def state(self) -> dict[str, np.ndarray]:
        kept = {"level_set": self._origin.numpy(), "weight": np.array(self._weight)}
        return self._descent.state() | kept

    def restore(self, state: State, step: int) -> None:
        self._origin, self._weight = torch.tensor(state["level_set"]), float(state["weight"])
        self._descent.restore(state)
        self.point = self._descent.evaluate(self._weight)

    def _restart(self, nodes: torch.Tensor) -> None:
        self._origin = nodes
        self._descent.reset()

    def _nodes(self, latent: torch.Tensor | None = None) -> torch.Tensor:
        latent = self._descent.latent.detach() if latent is None else latent
        return self._shapes.moved(self._origin, _SHIFT_PX_PER_LATENT * latent)

    def _design(self, latent: torch.Tensor, weight: float) -> tuple[torch.Tensor, torch.Tensor]:
        contour = contour_of(self._nodes(latent))
        design = self._shapes.sheet.merged(self._shapes.fill(contour))
        energy = self._shapes.strain(contour, _ALLOWANCE).energy
        return design.to(self._device), weight * energy.to(self._device)

    def _repainted(self, design: np.ndarray, gradient: np.ndarray, share: float) -> torch.Tensor:
        """The level set of the nearest design with nothing narrower than `share` of the rule."""
        sheet = self._shapes.sheet
        design = sheet.with_fixed_pixels(torch.from_numpy(design)).numpy()
        solid = FeatureRule(sheet, share * self._rule.smaller_nm).nearest(design, gradient)
        return self._shapes.of_design(np.where(solid == (design > 0.5), design, solid))

    def _repair(self) -> None:
        """Move the edges by the penalty alone until the check passes. It takes no solve."""
        before = self._nodes()
        for attempt in range(_MOST_REPAIRS):
            found = RuleCheck(self._problem, self.outline()).violations(self._rule)
            if not any(found.values()):
                return
            nodes = self._nodes()
            if attempt and attempt % 4 == 0:
                # A jam, which only fewer features can end.
                fill = self._shapes.fill(contour_of(nodes)).numpy()
                nodes = self._repainted(fill, np.ones_like(fill), 1 + attempt / 12)
            elif attempt:
                nodes = self._shapes.redistanced(nodes)
            self._restart(self._relaxed(nodes, _ALLOWANCE * (1 + attempt % 4)))
        # The guides or the fixed regions themselves break the rule, so nothing is gained.
        self._restart(before)

    def _relaxed(self, nodes: torch.Tensor, allowance: float) -> torch.Tensor:
        shape = self._shapes.sheet.shape

        @torch.enable_grad()
        def energy(values: np.ndarray) -> tuple[float, np.ndarray]:
            shift_px = torch.from_numpy(values).view(shape).requires_grad_()
            contour = contour_of(self._shapes.moved(nodes, shift_px))
            total = self._shapes.strain(contour, allowance).energy
            return float(total.detach()), torch.autograd.grad(total, shift_px)[0].numpy().ravel()

        options = {"maxiter": _REPAIR_STEPS, "ftol": 0, "gtol": 0}
        best = optimize.minimize(
            energy, np.zeros(math.prod(shape)), jac=True, method="L-BFGS-B", options=options
        )
        return self._shapes.moved(nodes, torch.from_numpy(best.x).view(shape))
