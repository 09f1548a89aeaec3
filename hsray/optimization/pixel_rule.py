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
# This makes the first trial step of L-BFGS, which has length 1, move an edge noticeably.
_SHIFT_PX_PER_LATENT = 200
# A line search that tries more points than this is stuck on a jump of the penalty, where an island
# is about to appear. A fresh level set has no such place.
_MOST_TRIES_UNLESS_STUCK = 7

_FIRST_FLIP_COUNT = 16
# After a step that helps, the next flips this many times as many pixels.
_FLIP_COUNT_GROWTH = 1.3
_MOST_PROPOSALS_PER_STEP = 8


class EdgeMethod(Method):
    """A method in which L-BFGS moves the edges of a level set, and a penalty keeps them apart.

    It starts from the nearest binary design that obeys the rule. Its latent is the edges' shift.
    """

    def __init__(self, region: Region, rule: DesignRule, objective: Objective, steps: int) -> None:
        """Set up the level set.

        Args:
            region: The design region, which has one mask.
            rule: Its width, rounded up to whole pixels, holds for both lines and gaps.
            objective: The loss to lower.
            steps: The number of updates in this segment.
        """
        self._rule = FeatureRule(region, rule.width_nm)
        size_nm = self._rule.size_px * region.pixel_nm
        self._level_set = LevelSet(region, DesignRule(size_nm, size_nm))
        self._steps_per_round = max(1, math.ceil(steps / len(_STIFFNESSES)))
        latent = torch.zeros(self._level_set.region.shape, dtype=torch.float64)
        self._descent = Descent(objective, self._design_and_penalty, latent, "lbfgs")
        #: The strongest pull of the loss on the edges, at the start of any round so far.
        self._edge_pull = 0.0

    def begin(self, previous: Iterate | None) -> None:
        assert previous is not None
        self._restart(previous)
        self.point = self._descent.evaluate(self._penalty_weight(step=0))

    def advance(self, step: int) -> None:
        starts_a_round = (step - 1) % self._steps_per_round == 0
        if starts_a_round:
            self._edge_pull = max(self._edge_pull, self.point.edge_pull())
            self._descent.forget()
        penalty_weight = self._penalty_weight(step)
        tries = self._descent.update(penalty_weight, lr=1.0)
        if tries > _MOST_TRIES_UNLESS_STUCK:
            self._restart(self.point)
        self.point = self._descent.evaluate(penalty_weight)

    def follow_objective(self) -> None:
        self.point = self._descent.follow_objective()

    def state(self) -> dict[str, np.ndarray]:
        return self._descent.state() | {"solid": self._solid, "pull": np.array(self._edge_pull)}

    def restore(self, state: State, step: int) -> None:
        self._edge_pull = float(state["pull"])
        self._start_from(np.array(state["solid"]))
        self._descent.restore(state)
        self.point = self._descent.evaluate(self._penalty_weight(step))

    def _restart(self, point: Iterate) -> None:
        """Start again from the binary design that is nearest to `point` and obeys the rule."""
        self._start_from(self._rule.nearest(point.design, point.gradient))
        self._descent.reset()

    def _start_from(self, solid: np.ndarray) -> None:
        self._solid = solid
        self._nodes = self._level_set.of_design(solid.astype(float))

    def _penalty_weight(self, step: int) -> float:
        round_index = max(0, step - 1) // self._steps_per_round
        return self._edge_pull * _STIFFNESSES[round_index]

    def _design_and_penalty(
        self, latent: torch.Tensor, penalty_weight: float
    ) -> tuple[torch.Tensor, torch.Tensor]:
        """Return the pixels, and the weighted penalty, once the latent has shifted the edges."""
        level_set = self._level_set
        nodes = level_set.moved(self._nodes, _SHIFT_PX_PER_LATENT * latent)
        contour = level_set.contour(nodes)
        return level_set.design(contour), penalty_weight * level_set.brush_penalty(nodes, contour)


class FlipMethod(Method):
    """A method that flips the pixels that promise most, and keeps the flips that help.

    Each of its designs is binary, and no flip breaks the rule.
    """

    def __init__(
        self, region: Region, rule: DesignRule, objective: Objective, fallback: np.ndarray | None
    ) -> None:
        """Set up the rule.

        Args:
            region: The design region, which has one mask.
            rule: Its width, rounded up to whole pixels, holds for both lines and gaps.
            objective: The loss to lower.
            fallback: The pixels of a design that the run refines, or None. If they obey the rule,
                the run ends no worse than they are.
        """
        self._region = region
        self._fallback = fallback
        self._rule = FeatureRule(region, rule.width_nm)
        self._objective = objective
        self._canvas = Canvas(region, 1)
        #: How many pixels the next step tries to flip.
        self._flip_count = _FIRST_FLIP_COUNT
        #: The pixels whose flip broke the rule, or did not help on its own.
        self._barred = np.zeros(region.shape, dtype=bool)

    def begin(self, previous: Iterate | None) -> None:
        assert previous is not None
        self.point = self._evaluate(self._rule.nearest(previous.design, previous.gradient))
        if self._fallback is None:
            return
        fallback_solid = self._fallback > 0.5
        if self._is_feasible(fallback_solid):
            fallback_point = self._evaluate(fallback_solid)
            if fallback_point.loss < self.point.loss:
                self.point = fallback_point

    def advance(self, step: int) -> None:
        solid = self.point.design > 0.5
        flips = self._proposed_flips(solid)
        if not flips.any():
            return
        trial = self._evaluate(solid ^ flips)
        if trial.loss < self.point.loss:
            self.point = trial
            self._flip_count = math.ceil(_FLIP_COUNT_GROWTH * min(self._flip_count, flips.sum()))
        elif self._flip_count > 1:
            self._flip_count //= 2
        else:
            self._barred |= flips

    def follow_objective(self) -> None:
        self.point = self._evaluate(self.point.design > 0.5)
        self._flip_count = _FIRST_FLIP_COUNT
        self._barred = np.zeros_like(self._barred)

    def state(self) -> dict[str, np.ndarray]:
        return {
            "solid": self.point.design > 0.5,
            "count": np.array(self._flip_count),
            "barred": np.array(self._barred),
        }

    def restore(self, state: State, step: int) -> None:
        self._flip_count = int(state["count"])
        self._barred = np.array(state["barred"])
        self.point = self._evaluate(np.array(state["solid"]))

    def _evaluate(self, solid: np.ndarray) -> Iterate:
        return self._objective(self._region.checked(solid))

    def _is_feasible(self, solid: np.ndarray) -> bool:
        """Return whether a design keeps the region's symmetry, its fixed pixels and the rule."""
        region = self._region
        design = region.checked(solid)
        allowed = region.with_fixed_pixels(symmetrize(design, region.symmetry))
        return torch.equal(design, allowed) and not self._rule.violations(solid).any()

    def _proposed_flips(self, solid: np.ndarray) -> np.ndarray:
        """Return a mask of the pixels whose flips should lower the loss most, within the rule."""
        gains = np.where(solid, self.point.gradient, -self.point.gradient)
        # Only corners may flip, so that no edge grows rougher.
        may_flip = self._rule.is_free & self._corner_pixels(solid)
        gains[~may_flip] = -np.inf
        gains = symmetrize(torch.from_numpy(gains), self._region.symmetry).numpy()

        unavoidable = self._rule.violations(solid)
        flips = np.zeros_like(solid)
        for _ in range(_MOST_PROPOSALS_PER_STEP):
            open_gains = np.where(self._barred, 0, gains)
            best_gains = np.sort(open_gains, axis=None)[-self._flip_count :]
            flips = (open_gains >= best_gains[0]) & (open_gains > 0)
            barred_before = self._barred.sum()
            flips = self._bar_rule_breakers(solid, flips, unavoidable)
            if self._barred.sum() == barred_before:
                break
        return flips

    def _bar_rule_breakers(
        self, solid: np.ndarray, flips: np.ndarray, unavoidable: np.ndarray
    ) -> np.ndarray:
        """Bar the flips ever further round each new violation, and return those that remain."""
        reach_px = 0
        while True:
            violations = self._rule.violations(solid ^ flips) & ~unavoidable
            if not violations.any():
                return flips
            self._barred |= flips & self._rule.near(violations, reach_px)
            flips = flips & ~self._barred
            reach_px = 2 * reach_px + 1

    def _corner_pixels(self, solid: np.ndarray) -> np.ndarray:
        """Return a mask of the pixels that differ from at least two of their four neighbours."""
        padded = self._canvas.padded_array(solid)
        neighbours = [padded[:-2, 1:-1], padded[2:, 1:-1], padded[1:-1, :-2], padded[1:-1, 2:]]
        return np.sum([neighbour != solid for neighbour in neighbours], axis=0) >= 2
