"""The role of a problem whose designs can be solved and scored, as drawn or at a corner."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from types import MappingProxyType
from typing import Any, NamedTuple, Self

import numpy as np
import torch

from hsray.errors import InputError
from hsray.geometry.bias import MOST_SCORED_PX, biased, biased_outline
from hsray.geometry.design import Design
from hsray.geometry.projection import degree_of_binarization
from hsray.geometry.region import AnyPixels, Region
from hsray.problems.problem_settings import ProblemSettings
from hsray.problems.scores import Evaluation
from hsray.process.corners import AS_DRAWN, Corner


@dataclass(frozen=True)
class Cost:
    """A coarse estimate for one core, without the interpreter and its libraries."""

    step_seconds: float
    setup_seconds: float = 0.0
    memory_bytes: int = 0


class FreeSetting(NamedTuple):
    """A number that a run optimizes with the design, within bounds."""

    start: float
    least: float
    most: float


class SolvableProblem:
    """A design region, and the way from a design in it to a loss and metrics."""

    settings: ProblemSettings
    region: Region
    #: The settings that are a part of a design. Each key is also the name of a metric.
    free_settings: Mapping[str, FreeSetting] = MappingProxyType({})

    # Designs

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of a design: it is indexed [x, y], or [mask, x, y] with several masks."""
        return self.region.design_shape

    @property
    def pixel_nm(self) -> float | None:
        """The side of a pixel. It is None when the design is not a layout."""
        return self.region.pixel_nm or None

    def checked(self, x: AnyPixels) -> torch.Tensor:
        """Return pixels as a double-precision tensor, once they are known to fit this problem.

        Args:
            x: An array or a tensor of this problem's `shape`, or each mask's pixels by its name.

        Raises:
            InputError: If `x` is no design for this problem's region.
        """
        return self.region.checked(x, f"'{self.settings.name}'")

    def with_free(self, values: Mapping[str, Any]) -> Self:
        """Return the problem with its free settings at other values.

        Args:
            values: A number for each of `free_settings`. A tensor in its place gets a gradient.
        """
        return self

    # Solving and scoring

    def solve(self, x: torch.Tensor) -> torch.Tensor:
        """Compute a design's response: all of the physics that its scores depend on.

        Args:
            x: A design from `checked`.

        Returns:
            A differentiable tensor, such as S, which has the same shape in the fine model. A
            problem that does all of its work in `score_response` returns the design itself.
        """
        return x

    def score_response(
        self, x: torch.Tensor, response: torch.Tensor
    ) -> tuple[torch.Tensor, dict[str, float]]:
        """Score a design by its response. Every problem implements this.

        Args:
            x: A design from `checked`.
            response: What `solve` gave for it, perhaps with a residual added.

        Returns:
            The loss as a differentiable scalar, and the problem's own metrics by name.
        """
        raise NotImplementedError

    def evaluate(
        self, x: torch.Tensor | np.ndarray, defect: torch.Tensor | None = None
    ) -> Evaluation:
        """Solve and score a design as it is.

        Args:
            x: Pixels of this problem's `shape`.
            defect: What to add to the response, such as the residual against a finer solve.

        Returns:
            An object whose `.loss` is a differentiable tensor, and whose `.metrics` has floats.
        """
        design = self.checked(x)
        response = self.solve(design)
        if defect is not None:
            response = response + defect.to(design.device)
        return self.evaluation_of(design, response)

    def evaluation_of(self, design: torch.Tensor, response: torch.Tensor) -> Evaluation:
        """Return what `evaluate` does, for a checked design that has been solved already."""
        loss, own_metrics = self.score_response(design, response)
        metrics = with_common_metrics(design, {"loss": float(loss.detach())} | own_metrics)
        return Evaluation(loss, metrics)

    @cached_property
    def fine(self) -> Self | None:
        """The fine model: the same device solved more finely, on the same or on smaller pixels.

        It is None if final designs are not re-scored.
        """
        return None

    def solver_warnings(self) -> list[str]:
        """Return what the solver has to say of its work since it was last asked."""
        return []

    # Corners

    def corner(self, changes: Mapping[str, object]) -> Corner:
        """Return the corner that a user describes.

        Args:
            changes: How a chip differs from the drawn device, like `{"width_nm": -20}`.

        Raises:
            InputError: If a change has no meaning for this problem, or moves an edge too far.
        """
        if not isinstance(changes, Mapping):
            raise InputError(f"corner: should be like {{width_nm: -20}}; got {changes!r:.80}.")
        corner = Corner.of(changes, self._corner_variables())
        most_nm = 2 * MOST_SCORED_PX * self.region.pixel_nm
        for key, change in corner.changes:
            moves_edges = key.startswith(("width", "overlay"))
            if moves_edges and abs(change) > most_nm:
                raise InputError(f"corner: {key} should be at most {most_nm:g}; got {change:g}.")
        return corner

    def at_corner(self, corner: Corner, x: torch.Tensor | Design) -> tuple[Self, torch.Tensor]:
        """Return the problem and a design as they are fabricated at a corner.

        Args:
            corner: How the chip differs from the drawn device.
            x: A design, or its pixels from `checked`.

        Returns:
            The problem with the corner's stack and guides, and the pixels to solve in it. Their
            edges have moved by the corner's width and overlay.
        """
        region = self.region
        if isinstance(x, Design):
            moves_polygons = x.has_polygons and region.guides and corner != AS_DRAWN
            if not moves_polygons:
                x = self.checked(x.pixels(region))
        if isinstance(x, torch.Tensor) and corner == AS_DRAWN:
            return self, x

        planes = []
        for place, (mask, mask_region) in enumerate(region.by_mask.items()):
            growth_nm = corner.width_nm(mask) / 2
            shift_nm = corner.overlay_nm(place)
            if isinstance(x, Design):
                outline = biased_outline(mask_region, x.outlines()[mask], growth_nm, shift_nm)
                plane = torch.from_numpy(outline.covered(mask_region))
            else:
                plane = biased(mask_region, region.split(x)[place], growth_nm, shift_nm)
            planes.append(plane)
        return self._problem_at_corner(corner), region.stacked(planes)

    def _corner_variables(self) -> list[str]:
        """Return the names of the variables that a corner of this problem may change."""
        if self.pixel_nm:
            return ["width_nm"]
        return []

    def _problem_at_corner(self, corner: Corner) -> Self:
        """Return the problem with all but its design changed as the corner says."""
        return self

    # Cost

    def prepare(self) -> None:
        """Do the costly set-up now, and not in the first solve."""

    def cost(self) -> Cost:
        """Estimate the time and the memory that a step and the set-up take."""
        return Cost(step_seconds=1e-3)

    def memory_bytes(self) -> int:
        """Estimate the memory that the problem takes together with its fine model."""
        total_bytes = self.cost().memory_bytes
        if self.fine:
            total_bytes += self.fine.cost().memory_bytes
        return total_bytes


def with_common_metrics(design: torch.Tensor, own: dict[str, float]) -> dict[str, float]:
    """Add the metrics that any design has to those that its problem gave it.

    Args:
        design: The pixels that were scored.
        own: The loss, as "loss", and the problem's other metrics.

    Returns:
        The loss, the degree of binarization, the least and the greatest pixel, and then the rest.
    """
    pixels = design.detach()
    common = {
        "loss": own["loss"],
        "dob": degree_of_binarization(pixels),
        "x_min": float(pixels.min()),
        "x_max": float(pixels.max()),
    }
    return common | own
