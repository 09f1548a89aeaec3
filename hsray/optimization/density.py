"""The paper's method: a latent, blurred and projected, follows the gradient."""

import numpy as np
import torch

from hsray.geometry.projection import filter_project, hypercube, hypersphere
from hsray.geometry.region import Region
from hsray.geometry.symmetry import symmetrize
from hsray.optimization.descent import Descent
from hsray.optimization.edges.topology import edge_length_um, in_one_piece, with_gray_holes_filled
from hsray.optimization.method import Method, State
from hsray.optimization.objective import Iterate, Objective
from hsray.optimization.ramps import beta_at, lr_at, radius_at
from hsray.optimization.run_settings import RunSettings, StartSettings
from hsray.optimization.start import Parent, Start, blurred

# Arguments of tanh: its slope is 1e-10 at the first, and at the second it is still 0.995.
_SATURATED, _FIRM = 12, 3
_MOVABLE_SHARE = 0.01


class DensityMethod(Method):
    """Every pixel is free, and the projection drives it towards solid or void."""

    def __init__(
        self, region: Region, settings: RunSettings, objective: Objective, start: Start
    ) -> None:
        self._region = region
        self._settings = settings
        latent = self._first_latent(start).to(settings.device)
        self._descent = Descent(objective, self._design, latent, settings.optimizer.name)

    @property
    def latent(self) -> np.ndarray:
        return self._descent.latent.numpy(force=True).copy()

    def begin(self, previous: Iterate | None) -> None:
        self.point = self._descent.evaluate(self._shape_at(0))

    def advance(self, step: int) -> None:
        settings = self._settings
        self._descent.update(self._shape_at(step - 1), lr_at(settings, step - 1))
        # Runs that start gray bound their latent. Clipping would spoil a line search's curvature.
        starts_gray = settings.projection == "filter_project" or settings.grow
        if starts_gray and settings.optimizer.name != "lbfgs":
            self._descent.latent.detach().clamp_(-1, 1)
        self.point = self._descent.evaluate(self._shape_at(step))

    def follow_objective(self) -> None:
        self.point = self._descent.follow_objective()

    def state(self) -> dict[str, np.ndarray]:
        return self._descent.state()

    def restore(self, state: State, step: int) -> None:
        self._descent.restore(state)
        self.point = self._descent.evaluate(self._shape_at(step))

    def _shape_at(self, step: int) -> tuple[float, float]:
        return beta_at(self._settings, step), radius_at(self._settings, step)

    def _design(
        self, latent: torch.Tensor, shape: tuple[float, float]
    ) -> tuple[torch.Tensor, torch.Tensor | None]:
        region = self._region
        x = region.on_each_mask(lambda _, z: self._projected(z, *shape), self._blurred(latent))
        x = region.with_fixed_pixels(region.within_relations(x))
        if (tidy := self._settings.tidy) is None:
            return x, None
        for is_asked, cleaned in (
            (tidy.one_piece, in_one_piece),
            (tidy.no_holes, with_gray_holes_filled),
        ):
            if is_asked:
                x = symmetrize(region.on_each_mask(cleaned, x), region.symmetry)
        lengths_um = map(edge_length_um, region.by_mask.values(), region.split(x))
        return region.with_fixed_pixels(x), tidy.edge_cost * torch.stack([*lengths_um]).sum()

    def _projected(self, blurred_latent: torch.Tensor, beta: float, radius: float) -> torch.Tensor:
        z = symmetrize(blurred_latent, self._region.symmetry)
        if self._settings.projection == "hypersphere":
            return hypersphere(z, beta, radius)
        return (hypercube if self._settings.projection == "hypercube" else filter_project)(z, beta)

    def _blurred(self, latent: torch.Tensor) -> torch.Tensor:
        return blurred(self._region, latent, self._settings.sigma)

    def _first_latent(self, start: Start) -> torch.Tensor:
        region, settings = self._region, self._settings
        if isinstance(start, Parent):
            return start.latent_for(region, settings)
        # The seed alone decides the random part, so that grid cells compare in pairs.
        noise = torch.from_numpy(
            np.random.default_rng(settings.seed).uniform(-1, 1, region.design_shape)
        )
        if start is None:
            return noise
        strength = (settings.start or StartSettings()).noise
        latent = 2 * region.checked(start.pixels()) - 1 + strength * noise
        # A start that saturates the projection has no gradient. The same pixels, less firmly, do.
        sharpness = settings.beta / (1 if settings.projection == "hypersphere" else 2)
        softest = np.quantile(sharpness * self._blurred(latent).abs().numpy(), _MOVABLE_SHARE)
        return latent * (_FIRM / softest) if softest > _SATURATED and settings.steps else latent
