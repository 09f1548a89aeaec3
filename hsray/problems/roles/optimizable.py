"""The role of a problem that a run optimizes."""

from collections.abc import Sequence
from typing import Literal, Self

import torch

from hsray.geometry.design import Design
from hsray.problems.roles.described import DescribedProblem
from hsray.problems.roles.solvable import SolvableProblem

#: A crude device that a run can start from.
CrudeShape = Literal["guide", "multimode", "taper", "bragg"]


class OptimizableProblem(SolvableProblem, DescribedProblem):
    """What an optimizer needs beyond a loss and its gradient.

    A run may step by a quick model, and correct it now and then against a better one:

        residual = quick.residual(quick.solve(x0), fine.solve(x0))
        response = quick.solve(x) + quick.carried(residual, quick.solve(x0), quick.solve(x))
    """

    #: The crude devices that `crude_design` can draw.
    shapes: tuple[CrudeShape, ...] = ()
    #: Whether a run should look between the problem's wavelengths, and add the worst.
    refines_band = False

    # A quicker model, and its correction

    def for_steps(self, keeps_cells: bool) -> Self:
        """Return the model that a run steps by: this one, or a quicker one on the same pixels.

        Args:
            keeps_cells: Whether the quicker model must keep the size of the solver's cells. An
                outline needs that, as its edges would adapt to a coarser grid.
        """
        return self

    @property
    def is_correctable(self) -> bool:
        """Whether a final score is by a better model than a step is."""
        return self.fine is not None or self.for_steps(keeps_cells=True) is not self

    def residual(self, coarse: torch.Tensor, fine: torch.Tensor) -> torch.Tensor:
        """Return what to add to this problem's response, so that it scores as the fine one does.

        Args:
            coarse: This problem's response to a design.
            fine: The better model's response to the same design, of the same shape.
        """
        return fine - coarse

    def phase_aligned_residual(
        self, residual: torch.Tensor, measured_at: torch.Tensor, response: torch.Tensor
    ) -> torch.Tensor:
        """Carry a residual over from the design at which it was measured to a nearby one.

        Args:
            residual: What `residual` gave for the earlier design.
            measured_at: This problem's response to the earlier design.
            response: Its response to the present design.

        Returns:
            What to add to `response`. All four tensors have the same shape.
        """
        return residual

    # Starts

    def crude_design(self, shape: CrudeShape, seed: int) -> Design:
        """Draw a crude device to start from. A problem that has `shapes` implements this.

        Args:
            shape: One of `shapes`.
            seed: The seed from which the device's proportions are drawn.
        """
        raise NotImplementedError

    # The band. A problem that `refines_band` implements both of these.

    def worst_wavelengths_nm(self, x: torch.Tensor) -> list[float]:
        """Find the wavelengths, between the problem's own, that a run should add.

        Args:
            x: A design from `checked`.

        Returns:
            The wavelengths at which a target fares clearly worse than at any of the problem's own.
        """
        raise NotImplementedError

    def with_wavelengths(self, added_nm: Sequence[float]) -> Self:
        """Return the problem with `added_nm` among its wavelengths."""
        raise NotImplementedError
