"""A damped BFGS estimate of a loss's Hessian, learned from the steps that a method takes.

The outline and teeth methods need the Hessian itself, and no minimizer. They put it into a model
of the loss, add the rule's penalty or bounds, and spend one solve on the minimum of that model.
torch's L-BFGS does not hand out its Hessian, and SciPy's BFGS stores a dense matrix, with a row
for every pixel.
"""

from collections.abc import Callable

import torch

_DEFAULT_MEMORY = 16
# Powell's damping: a step's curvature counts as at least this share of what was expected.
_LEAST_CURVATURE_SHARE = 0.2


class Curvature:
    """The estimate B = base * I + a part of low rank.

    For each step s, with its change of gradient y, BFGS makes B s = y by the update

        B <- B + y y' / (s' y) - (B s) (B s)' / (s' B s).
    """

    def __init__(self, steps: torch.Tensor, changes: torch.Tensor, base: float) -> None:
        """Build the estimate from pairs of a step and a change of gradient.

        Args:
            steps: Each step s, shaped (pairs, variables), the oldest first. There may be none.
            changes: Each change of gradient y, with the same shape.
            base: The curvature along any direction of which no pair tells.
        """
        self.steps = steps
        self.changes = changes
        self.base = base

        # All of the update happens in the span of the pairs, which has few dimensions.
        basis = _orthonormal_basis(torch.cat([steps, changes]))
        hessian = base * torch.eye(len(basis), dtype=basis.dtype)
        for step, change in zip(steps @ basis.T, changes @ basis.T, strict=True):
            expected_change = hessian @ step
            expected_curvature = step @ expected_change
            curvature = step @ change
            if curvature < _LEAST_CURVATURE_SHARE * expected_curvature:
                weight = (1 - _LEAST_CURVATURE_SHARE) / (1 - curvature / expected_curvature)
                change = torch.lerp(expected_change, change, weight)
            added = torch.outer(change, change) / (step @ change)
            removed = torch.outer(expected_change, expected_change) / expected_curvature
            hessian += added - removed
        self._eigenvalues, eigenvectors = torch.linalg.eigh(hessian)
        #: Shaped (rank, variables).
        self._eigenvectors = eigenvectors.T @ basis

    def updated(
        self, step: torch.Tensor, change: torch.Tensor, memory: int = _DEFAULT_MEMORY
    ) -> "Curvature":
        """Return the estimate with one more pair, unless either half of that is zero.

        Args:
            step: The step that was tried, shaped (variables,).
            change: The gradient after that step, less the gradient before it.
            memory: How many of the latest pairs to keep.
        """
        if not (step.any() and change.any()):
            return self
        steps = torch.cat([self.steps, step[None]])[-memory:]
        changes = torch.cat([self.changes, change[None]])[-memory:]
        return Curvature(steps, changes, base=float(change.norm() / step.norm()))

    def whitening(self, damping: float) -> Callable[[torch.Tensor], torch.Tensor]:
        """Return the linear map z -> d under which d' (B + damping * base * I) d = z' z.

        Args:
            damping: Extra curvature in every direction, in units of `base`. It shortens a step.

        Returns:
            A symmetric, differentiable map between vectors shaped (variables,).
        """
        base_scale = ((1 + damping) * self.base) ** -0.5
        eigenvalues = self._eigenvalues.clamp_min(1e-6 * self.base) + damping * self.base
        extra_scales = eigenvalues.rsqrt() - base_scale

        def to_move(z: torch.Tensor) -> torch.Tensor:
            return base_scale * z + (extra_scales * (self._eigenvectors @ z)) @ self._eigenvectors

        return to_move


def _orthonormal_basis(vectors: torch.Tensor) -> torch.Tensor:
    """Return orthonormal rows that span the rows of `vectors`, from their small Gram matrix."""
    directions = vectors / vectors.norm(dim=1, keepdim=True)
    eigenvalues, eigenvectors = torch.linalg.eigh(directions @ directions.T)
    is_independent = eigenvalues > 1e-10
    combinations = eigenvectors[:, is_independent] / eigenvalues[is_independent].sqrt()
    return combinations.T @ directions
