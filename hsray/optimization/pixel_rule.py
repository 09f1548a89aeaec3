"""The two methods that end a run on pixels that obey a rule: moving edges, then flipping pixels."""

import math

import numpy as np
import torch

from hsray.geometry.canvas import Canvas
from hsray.geometry.region import Region
from hsray.geometry.symmetry import symmetrize
from hsray.optimization.descent import Descent
from hsray.optimization.edges.feature_rule import FeatureRule
from hsray.optimization.edges.level_set import LevelSet
from hsray.optimization.method import Method, State
from hsray.optimization.objective import Iterate, Objective
from hsray.process.drc import DesignRule

# The penalty's weight in each round, in units of the loss's pull on an edge.
_STIFFNESSES = (0.2, 1.0)
# Makes the first trial step of L-BFGS, which has length 1, move an edge noticeably.
_SHIFT_PX_PER_LATENT = 200
# The penalty jumps where an island is about to appear. A fresh level set has no such place.
_MOST_TRIES_UNLESS_STUCK = 7
_FIRST_FLIP_COUNT = 16
_MOST_PROPOSALS_PER_STEP = 8


class EdgeMethod(Method):
    """From the nearest feasible design, L-BFGS moves the edges and a penalty keeps them apart."""

    def __init__(self, region: Region, rule: DesignRule, objective: Objective, steps: int) -> None:
        self._rule = FeatureRule(region, rule.width_nm)
        size_nm = self._rule.size_px * region.pixel_nm
        self._shapes = LevelSet(region, DesignRule(size_nm, size_nm))
        self._round_steps = max(1, math.ceil(steps / len(_STIFFNESSES)))
        latent = torch.zeros(self._shapes.region.shape, dtype=torch.float64)
        self._descent = Descent(objective, self._design, latent, "lbfgs")
        self._pull = 0.0

    def begin(self, previous: Iterate | None) -> None:
        assert previous is not None
        self._restart(previous)
        self.point = self._descent.evaluate(0.0)

    def advance(self, step: int) -> None:
        if (step - 1) % self._round_steps == 0:
            on_edge = np.abs(self.point.design - 0.5) < 0.45
            if on_edge.any():
                pull = math.sqrt(np.square(self.point.gradient[on_edge]).mean())
                self._pull = max(self._pull, pull)
            self._descent.forget()
        if self._descent.update(self._weight(step), lr=1.0) > _MOST_TRIES_UNLESS_STUCK:
            self._restart(self.point)
        self.point = self._descent.evaluate(self._weight(step))

    def follow_objective(self) -> None:
        self.point = self._descent.follow_objective()

    def state(self) -> dict[str, np.ndarray]:
        return self._descent.state() | {"solid": self._solid, "pull": np.array(self._pull)}

    def restore(self, state: State, step: int) -> None:
        self._pull = float(state["pull"])
        self._start_from(np.array(state["solid"]))
        self._descent.restore(state)
        self.point = self._descent.evaluate(self._weight(step))

    def _restart(self, point: Iterate) -> None:
        self._start_from(self._rule.nearest(point.design, point.gradient))
        self._descent.reset()

    def _start_from(self, solid: np.ndarray) -> None:
        self._solid = solid
        self._nodes = self._shapes.of_design(solid.astype(float))

    def _weight(self, step: int) -> float:
        return self._pull * _STIFFNESSES[max(0, step - 1) // self._round_steps]

    def _design(self, latent: torch.Tensor, weight: float) -> tuple[torch.Tensor, torch.Tensor]:
        shapes = self._shapes
        nodes = shapes.moved(self._nodes, _SHIFT_PX_PER_LATENT * latent)
        contour = shapes.contour(nodes)
        return shapes.design(contour), weight * shapes.brush_penalty(nodes, contour)


class FlipMethod(Method):
    """Among feasible binary designs, flip the pixels that promise most; keep what helps."""

    def __init__(
        self, region: Region, rule: DesignRule, objective: Objective, fallback: np.ndarray | None
    ) -> None:
        """`fallback` is a design that the run refines. If that is feasible, it ends no worse."""
        self._region, self._fallback = region, fallback
        self._rule = FeatureRule(region, rule.width_nm)
        self._objective = objective
        self._canvas = Canvas(region, 1)
        self._count = _FIRST_FLIP_COUNT
        self._barred = np.zeros(region.shape, dtype=bool)

    def begin(self, previous: Iterate | None) -> None:
        assert previous is not None
        self.point = self._evaluate(self._rule.nearest(previous.design, previous.gradient))
        if self._fallback is not None and self._is_feasible(solid := self._fallback > 0.5):
            self.point = min(self.point, self._evaluate(solid), key=lambda point: point.loss)

    def advance(self, step: int) -> None:
        solid = self.point.design > 0.5
        flips = self._proposal(solid)
        if not flips.any():
            return
        trial = self._evaluate(solid ^ flips)
        if trial.loss < self.point.loss:
            self.point = trial
            self._count = math.ceil(1.3 * min(self._count, flips.sum()))
        elif self._count > 1:
            self._count //= 2
        else:
            self._barred |= flips

    def follow_objective(self) -> None:
        self.point = self._evaluate(self.point.design > 0.5)
        self._count, self._barred = _FIRST_FLIP_COUNT, np.zeros_like(self._barred)

    def state(self) -> dict[str, np.ndarray]:
        kept = {"solid": self.point.design > 0.5, "count": self._count, "barred": self._barred}
        return {key: np.array(value) for key, value in kept.items()}

    def restore(self, state: State, step: int) -> None:
        self._count, self._barred = int(state["count"]), np.array(state["barred"])
        self.point = self._evaluate(np.array(state["solid"]))

    def _evaluate(self, solid: np.ndarray) -> Iterate:
        return self._objective(self._region.checked(solid))

    def _is_feasible(self, solid: np.ndarray) -> bool:
        region, design = self._region, self._region.checked(solid)
        allowed = region.with_fixed_pixels(symmetrize(design, region.symmetry))
        return torch.equal(design, allowed) and not self._rule.violations(solid).any()

    def _proposal(self, solid: np.ndarray) -> np.ndarray:
        gains = np.where(solid, self.point.gradient, -self.point.gradient)
        # Only corners may flip, so that no edge grows rougher.
        gains[~(self._rule.is_free & self._corners(solid))] = -np.inf
        gains = symmetrize(torch.from_numpy(gains), self._region.symmetry).numpy()
        unavoidable = self._rule.violations(solid)
        flips = np.zeros_like(solid)
        for _ in range(_MOST_PROPOSALS_PER_STEP):
            open_gains = np.where(self._barred, 0, gains)
            lowest_taken = np.sort(open_gains, axis=None)[-self._count :][0]
            flips = (open_gains >= lowest_taken) & (open_gains > 0)
            barred_before, reach_px = self._barred.sum(), 0
            while (broken := self._rule.violations(solid ^ flips) & ~unavoidable).any():
                self._barred |= flips & self._rule.near(broken, reach_px)
                flips &= ~self._barred
                reach_px += 1 + reach_px
            if self._barred.sum() == barred_before:
                break
        return flips

    def _corners(self, solid: np.ndarray) -> np.ndarray:
        around = self._canvas.around_array(solid)
        neighbours = around[:-2, 1:-1], around[2:, 1:-1], around[1:-1, :-2], around[1:-1, 2:]
        return np.sum([neighbour != solid for neighbour in neighbours], axis=0) >= 2
