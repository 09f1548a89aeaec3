"""A grating's loss, its scores, and the second solve that checks them."""

import math
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import torch

from hsray.problems.base import Cost, Problem
from hsray.problems.grating.losses import splitter_loss, splitter_scores
from hsray.problems.grating.settings import GratingSettings
from hsray.problems.metrics import COMMON_METRICS, Metric
from hsray.ranking import RESCORED, Ranking
from hsray.solvers.rcwa import (
    Diffraction,
    diffract,
    fewest_pixels,
    kept_orders,
    shared_symmetry,
    unresolved_share,
)

_METRICS = COMMON_METRICS | {
    "score": Metric("efficiency × (1 − U)", maximize=True),
    "uniformity_error": Metric("uniformity error", "share", False, agreement=0.02),
    "efficiency": Metric("efficiency", "share", True, agreement=0.01),
    "zeroth_order": Metric("zeroth order", "share"),
    "reflection": Metric("reflection", "share", False),
    "n_material": Metric("index of the material"),
    "n_gap": Metric("index of the gaps"),
}
# Of the pattern's variance. Designs whose two solves agree leave under a fifth outside.
_MOST_UNRESOLVED_SHARE = 0.3
_INDEX_ROUNDING = 1e-3
_UNKNOWNS_PER_ORDER = {"none": 2, "centro": 1, "mirror_x": 1, "mirror_y": 1, "mirror_xy": 0.5}


class GratingProblem(Problem):
    settings: GratingSettings
    periodic = True
    merits = ("score", "uniformity_error", "efficiency")
    checked_metrics = ("uniformity_error", "efficiency")
    traced_metrics = ("uniformity_error",)
    views = ("orders",)
    declared_metrics = _METRICS

    def __init__(self, settings: GratingSettings, is_twin: bool = False) -> None:
        self.settings = settings
        self.grating = settings.rescoring_grating() if is_twin else settings.grating()
        self._is_twin = is_twin
        cuts = math.ceil(fewest_pixels(self.grating.terms) / settings.pixels)
        self.shape = (cuts * settings.pixels,) * 2
        self.pixel_nm = settings.period_nm / self.shape[0]
        self.symmetry = settings.symmetry
        self.ranking = Ranking(RESCORED * settings.rescore + "score", maximize=True)
        #: Rows (m, n), sorted.
        self.targets = settings.targets()
        reach = abs(self.targets).max()
        self._target_map = torch.zeros(2 * reach + 1, 2 * reach + 1)
        self._target_map[*(self.targets.T + reach)] = 1

    def simulate(self, x: torch.Tensor) -> tuple[torch.Tensor, dict[str, float]]:
        orders = kept_orders(self.grating.terms)
        result = self._diffract(x)
        targets = result.transmitted[torch.from_numpy(self.is_target(orders))]
        loss = splitter_loss(self.settings.loss, targets, self.settings.efficiency_weight)
        low, high = (float(value) for value in x.detach().aminmax())
        indices = {"n_material": self.index_at(high), "n_gap": self.index_at(low)}
        return loss, splitter_scores(targets.detach()) | {
            "zeroth_order": float(result.transmitted.detach()[len(orders) // 2]),
            "reflection": float(result.reflected.detach().sum()),
            **({} if self._is_twin else indices),
        }

    @cached_property
    def twin(self) -> "GratingProblem | None":
        has_twin = self.settings.rescore and not self._is_twin
        return GratingProblem(self.settings, is_twin=True) if has_twin else None

    @property
    def model(self) -> str:
        return f"{self.grating.terms} terms, {self.grating.formulation}"

    def details(self, x: torch.Tensor | np.ndarray) -> dict[str, Any]:
        """`orders` are the targets; `stray_orders` are the other transmitted orders kept."""
        grating = self.grating
        orders = kept_orders(grating.terms)
        efficiencies = self._diffract(self.checked(x).detach()).transmitted.tolist()
        entries = np.array(
            [
                {"m": m, "n": n, "efficiency": efficiency}
                for (m, n), efficiency in zip(orders.tolist(), efficiencies, strict=True)
            ]
        )
        is_target = self.is_target(orders)
        return {
            "orders": entries[is_target].tolist(),
            "stray_orders": entries[grating.transmits(orders) & ~is_target].tolist(),
        }

    def doubts(self, x: torch.Tensor, metrics: Mapping[str, float]) -> Iterator[str]:
        for name in ("n_gap", "n_material"):
            if metrics[name] < 1 - _INDEX_ROUNDING:
                yield f"{name} is {metrics[name]:.3f}: an index below 1 cannot be made."
        # Two truncations that both miss the pattern agree, and both are wrong.
        terms = (self.twin or self).grating.terms
        if (share := unresolved_share(x, kept_orders(terms))) > _MOST_UNRESOLVED_SHARE:
            yield (
                f"{share:.0%} of the pattern's spectrum lies outside the truncation of {terms} "
                "terms, so no score can be trusted. Use more terms, coarser features, or a "
                "period that holds the pattern only once."
            )

    def cost(self) -> Cost:
        settings = self.settings
        size = _UNKNOWNS_PER_ORDER[settings.symmetry] * len(kept_orders(self.grating.terms))
        # Fitted to the default element. Each pole of the tangent adds a product or a solve.
        poles = 4 + 1.6 * settings.n_material * settings.thickness_nm / settings.wavelength_nm
        return Cost(
            step_seconds=0.004 + 4.5e-11 * (poles + 6) * size**3 + 1e-7 * size**2,
            memory_bytes=int(8 * (28 + poles / 4) * size**2),
        )

    def index_at(self, x: float) -> float:
        """The refractive index of a pixel of value `x`; negative where its permittivity is."""
        permittivity = self.permittivity(x)
        return math.copysign(math.sqrt(abs(permittivity)), permittivity)

    def permittivity(self, x: Any) -> Any:
        """Of a number, an array or a tensor of design values."""
        gap, material = self.settings.n_gap**2, self.settings.n_material**2
        return gap + x * (material - gap)

    def is_target(self, orders: np.ndarray) -> np.ndarray:
        """Which of the rows (m, n) are among `targets`."""
        return np.isin(orders @ [1, 1j], self.targets @ [1, 1j])

    def _diffract(self, x: torch.Tensor) -> Diffraction:
        pattern = self.permittivity(x)
        # Only a symmetry that the loss has too leaves the gradient whole.
        patterns = (pattern, self._target_map) if pattern.requires_grad else (pattern,)
        return diffract(pattern, self.grating, shared_symmetry(*patterns))
