"""A grating's loss, its scores, and the second solve that checks them."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch

from hsray.problems.base import Cost, Problem, Ranking
from hsray.problems.grating.losses import splitter_loss, splitter_scores
from hsray.problems.grating.settings import GratingSettings, Splitter7x7Settings
from hsray.solvers.rcwa import (
    Diffraction,
    Grating,
    diffract,
    fewest_pixels,
    kept_orders,
    shared_symmetry,
)

# How far the re-score may be from the run's own score without a warning.
_AGREEMENT = {"uniformity_error": 0.02, "efficiency": 0.01}
_INDEX_ROUNDING = 1e-3
_UNKNOWNS_PER_ORDER = {"none": 2, "centro": 1, "mirror_x": 1, "mirror_y": 1, "mirror_xy": 0.5}


class GratingProblem(Problem):
    settings: GratingSettings
    periodic = True

    def __init__(self, settings: GratingSettings) -> None:
        self.settings = settings
        self.shape = (settings.pixels, settings.pixels)
        self.pixel_nm = settings.period_nm / settings.pixels
        self.symmetry = settings.symmetry
        ranks_by_score = isinstance(settings, Splitter7x7Settings)
        metric = "score" if ranks_by_score else "uniformity_error"
        self.ranking = Ranking(f"rescored_{metric}", maximize=ranks_by_score)
        #: Rows (m, n), sorted.
        self.targets = settings.targets()
        reach = abs(self.targets).max()
        self._target_map = torch.zeros(2 * reach + 1, 2 * reach + 1)
        self._target_map[*(self.targets.T + reach)] = 1

    def simulate(self, x: torch.Tensor) -> tuple[torch.Tensor, dict[str, float]]:
        loss, metrics = self._judge(x, self.settings.grating())
        low, high = (float(value) for value in x.detach().aminmax())
        return loss, metrics | {"n_material": self.index_at(high), "n_gap": self.index_at(low)}

    def score(self, x: torch.Tensor | np.ndarray) -> dict[str, float]:
        """Adds `rescored_<metric>`: an optimizer learns to exploit its own truncation."""
        grating = self.settings.rescoring_grating()
        repeats = math.ceil(fewest_pixels(grating.terms) / self.settings.pixels)
        design = self.checked(x).detach()
        finer = design.repeat_interleave(repeats, dim=0).repeat_interleave(repeats, dim=1)
        loss, metrics = self._judge(finer, grating)
        rescored = {"loss": float(loss)} | metrics
        return super().score(design) | {f"rescored_{key}": value for key, value in rescored.items()}

    def details(self, x: torch.Tensor | np.ndarray) -> dict[str, Any]:
        """`orders` are the targets; `stray_orders` are the other transmitted orders kept."""
        grating = self.settings.grating()
        orders = kept_orders(grating.terms)
        efficiencies = self._diffract(self.checked(x).detach(), grating).transmitted.tolist()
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

    def warnings(self, metrics: Mapping[str, float]) -> list[str]:
        settings = self.settings
        found = [
            f"{name} is {metrics[name]:.4f} at {settings.terms} terms ({settings.formulation}) but "
            f"{metrics[f'rescored_{name}']:.4f} at {settings.rescoring_grating().terms} (vector). "
            "Trust the second, and finish the run with more terms in the vector formulation."
            for name, allowed in _AGREEMENT.items()
            if abs(metrics.get(f"rescored_{name}", metrics[name]) - metrics[name]) > allowed
        ]
        return found + [
            f"{name} is {metrics[name]:.3f}: an index below 1 cannot be made."
            for name in ("n_gap", "n_material")
            if metrics[name] < 1 - _INDEX_ROUNDING
        ]

    def cost(self) -> Cost:
        settings = self.settings
        size, rescoring_size = (
            _UNKNOWNS_PER_ORDER[settings.symmetry] * len(kept_orders(grating.terms))
            for grating in (settings.grating(), settings.rescoring_grating())
        )
        # Fitted to the default element. Each pole of the tangent adds a product or a solve.
        poles = 4 + 1.6 * settings.n_material * settings.thickness_nm / settings.wavelength_nm
        return Cost(
            step_seconds=0.004 + 4.5e-11 * (poles + 6) * size**3 + 1e-7 * size**2,
            memory_bytes=int(8 * (28 + poles / 4) * rescoring_size**2),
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

    def _diffract(self, x: torch.Tensor, grating: Grating) -> Diffraction:
        pattern = self.permittivity(x)
        # Only a symmetry that the loss has too leaves the gradient whole.
        patterns = (pattern, self._target_map) if pattern.requires_grad else (pattern,)
        return diffract(pattern, grating, shared_symmetry(*patterns))

    def _judge(self, x: torch.Tensor, grating: Grating) -> tuple[torch.Tensor, dict[str, float]]:
        orders = kept_orders(grating.terms)
        result = self._diffract(x, grating)
        targets = result.transmitted[torch.from_numpy(self.is_target(orders))]
        loss = splitter_loss(self.settings.loss, targets, self.settings.efficiency_weight)
        return loss, splitter_scores(targets.detach()) | {
            "zeroth_order": float(result.transmitted.detach()[len(orders) // 2]),
            "reflection": float(result.reflected.detach().sum()),
        }
