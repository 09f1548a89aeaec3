"""The paper's method: a latent is blurred and projected to a design, and follows the gradient."""

from typing import NamedTuple

import numpy as np
import torch

from hsray.geometry.projection import filter_project, hypercube, hypersphere
from hsray.geometry.region import Region
from hsray.geometry.symmetry import symmetrize
from hsray.optimization.descent import Descent
from hsray.optimization.edges.topology import edge_length_um, in_one_piece, with_gray_holes_filled
from hsray.optimization.method import Method, State
from hsray.optimization.objective import Iterate, Objective
from hsray.optimization.ramps import beta_at, lr_at, radius_at, sharpness_of
from hsray.optimization.run_settings import RunSettings, StartSettings
from hsray.optimization.start import Parent, Start, blurred

# At this argument, the slope of tanh is 1e-10.
_SATURATED_ARGUMENT = 12
# At this argument tanh has a useful slope, and its value is still 0.995.
_FIRM_ARGUMENT = 3
# At least this share of a start's pixels must be free to move.
_MOVABLE_SHARE = 0.01


class _Projection(NamedTuple):
    """The projection's two settings that change during a run."""

    beta: float
    radius: float


class DensityMethod(Method):
    """A method in which every pixel is free, and a projection drives it towards solid or void."""

    def __init__(
        self, region: Region, settings: RunSettings, objective: Objective, start: Start
    ) -> None:
        """Make the first latent.

        Args:
            region: The design region.
            settings: The run's settings, with `steps` as the updates of this segment alone.
            objective: The loss to lower.
            start: What the first latent is made from. With None, it is seeded noise.
        """
        self._region = region
        self._settings = settings
        latent = self._first_latent(start).to(settings.device)
        self._descent = Descent(
            objective, self._design_and_penalty, latent, settings.optimizer.name
        )

    @property
    def latent(self) -> np.ndarray:
        return self._descent.latent.numpy(force=True).copy()

    def begin(self, previous: Iterate | None) -> None:
        self.point = self._descent.evaluate(self._projection_at(0))

    def advance(self, step: int) -> None:
        settings = self._settings
        self._descent.update(self._projection_at(step - 1), lr_at(settings, step - 1))
        # Runs that start gray bound their latent. Clipping would spoil a line search's curvature.
        starts_gray = settings.projection == "filter_project" or settings.grow
        if starts_gray and settings.optimizer.name != "lbfgs":
            self._descent.latent.detach().clamp_(-1, 1)
        self.point = self._descent.evaluate(self._projection_at(step))

    def follow_objective(self) -> None:
        self.point = self._descent.follow_objective()

    def state(self) -> dict[str, np.ndarray]:
        return self._descent.state()

    def restore(self, state: State, step: int) -> None:
        self._descent.restore(state)
        self.point = self._descent.evaluate(self._projection_at(step))

    def _projection_at(self, step: int) -> _Projection:
        return _Projection(beta_at(self._settings, step), radius_at(self._settings, step))

    def _design_and_penalty(
        self, latent: torch.Tensor, projection: _Projection
    ) -> tuple[torch.Tensor, torch.Tensor | None]:
        """Return a latent's design and, with `tidy`, the cost of its edges."""
        region = self._region
        design = region.on_each_mask(
            lambda _, plane: self._projected(plane, projection), self._blurred(latent)
        )
        design = region.with_fixed_pixels(region.within_relations(design))
        tidy = self._settings.tidy
        if tidy is None:
            return design, None

        if tidy.one_piece:
            design = symmetrize(region.on_each_mask(in_one_piece, design), region.symmetry)
        if tidy.no_holes:
            filled = region.on_each_mask(with_gray_holes_filled, design)
            design = symmetrize(filled, region.symmetry)
        planes = region.split(design)
        design = region.with_fixed_pixels(design)
        lengths_um = list(map(edge_length_um, region.by_mask.values(), planes))
        return design, tidy.edge_cost * torch.stack(lengths_um).sum()

    def _projected(self, blurred_latent: torch.Tensor, projection: _Projection) -> torch.Tensor:
        """Return the symmetric design of one mask, from its blurred latent."""
        symmetric = symmetrize(blurred_latent, self._region.symmetry)
        if self._settings.projection == "hypersphere":
            return hypersphere(symmetric, projection.beta, projection.radius)
        if self._settings.projection == "hypercube":
            return hypercube(symmetric, projection.beta)
        return filter_project(symmetric, projection.beta)

    def _blurred(self, latent: torch.Tensor) -> torch.Tensor:
        return blurred(self._region, latent, self._settings.sigma)

    def _first_latent(self, start: Start) -> torch.Tensor:
        """Return a parent's latent, or seeded noise, or a start's pixels as +-1 with some noise."""
        region = self._region
        settings = self._settings
        if isinstance(start, Parent):
            return start.latent_for(region, settings)

        # The seed alone decides the random part, so that grid cells compare in pairs.
        generator = np.random.default_rng(settings.seed)
        noise = torch.from_numpy(generator.uniform(-1, 1, region.design_shape))
        if start is None:
            return noise

        start_settings = settings.start or StartSettings()
        latent = 2 * region.checked(start.pixels()) - 1 + start_settings.noise * noise
        # A start that saturates the projection has no gradient. The same pixels, less firmly, do.
        tanh_arguments = sharpness_of(settings) * self._blurred(latent).abs().numpy()
        softest = np.quantile(tanh_arguments, _MOVABLE_SHARE)
        if softest > _SATURATED_ARGUMENT and settings.steps > 0:
            return latent * (_FIRM_ARGUMENT / softest)
        return latent
