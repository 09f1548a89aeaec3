"""What every problem offers to the optimizer, the sweep and the report."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from hsray.errors import InputError
from hsray.projection import Symmetry, degree_of_binarization
from hsray.settings import Settings


class ProblemSettings(Settings):
    """A problem's own settings. Validating them catches all bad input, and does no set-up."""

    name: str
    """Which problem."""

    def run_defaults(self) -> dict[str, Any]:
        """Run settings that suit this problem, used where the user gives none."""
        return {}


@dataclass(frozen=True)
class Evaluation:
    """A design's differentiable loss, and its metrics."""

    loss: torch.Tensor
    metrics: dict[str, float]


@dataclass(frozen=True)
class Ranking:
    """The final metric by which designs are compared."""

    metric: str = "loss"
    maximize: bool = False


@dataclass(frozen=True)
class Cost:
    """A rough estimate for one core, without the interpreter and its libraries."""

    step_seconds: float
    setup_seconds: float = 0.0
    memory_bytes: int = 0


class Problem(ABC):
    """A design's shape, loss and scores.

    Building one is cheap: costly set-up waits for `prepare` or the first solve. An answer never
    depends on what the problem solved before.
    """

    settings: ProblemSettings
    shape: tuple[int, ...]
    ranking: Ranking = Ranking()
    periodic: bool = False
    #: Whether `with_surroundings` knows what lies outside, so that the joints can be judged.
    has_surroundings: bool = False
    #: None when the design is not a layout, and so has no feature size.
    pixel_nm: float | None = None
    #: What a run imposes. `evaluate` takes any design.
    symmetry: Symmetry = "none"
    #: 0 or 1 where a run may not change the pixel, NaN elsewhere; None when all are free.
    fixed_pixels: np.ndarray | None = None

    def evaluate(self, x: torch.Tensor | np.ndarray) -> Evaluation:
        """Simulate design `x` as it is, with no clipping."""
        design = self.checked(x)
        loss, metrics = self.simulate(design)
        plain = design.detach()
        common = {
            "loss": float(loss.detach()),
            "dob": degree_of_binarization(plain),
            "x_min": float(plain.min()),
            "x_max": float(plain.max()),
        }
        return Evaluation(loss, common | metrics)

    def score(self, x: torch.Tensor | np.ndarray) -> dict[str, float]:
        """The metrics of `evaluate`, and those too costly to take at every step."""
        with torch.no_grad():
            return self.evaluate(x).metrics

    def checked(self, x: torch.Tensor | np.ndarray) -> torch.Tensor:
        """`x` as a double-precision tensor, once it is known to fit this problem."""
        design = x if isinstance(x, torch.Tensor) else torch.from_numpy(np.array(x, order="C"))
        if tuple(design.shape) != self.shape:
            raise InputError(
                f"the design has shape {tuple(design.shape)}, "
                f"but '{self.settings.name}' needs {self.shape}."
            )
        if design.is_complex():
            raise InputError("the design is complex; only real numbers are allowed.")
        finite = torch.isfinite(design)
        if not finite.all():
            where = (~finite).nonzero()[0].tolist()
            raise InputError(f"the design has NaN or infinity at {where}; all must be finite.")
        return design.double()

    @abstractmethod
    def simulate(self, x: torch.Tensor) -> tuple[torch.Tensor, dict[str, float]]:
        """The loss and the problem's own metrics, for a design that passed `checked`."""

    def prepare(self) -> None:  # noqa: B027 (most problems have no set-up)
        """Do the costly set-up now."""

    def cost(self) -> Cost:
        """What a step and the set-up should take."""
        return Cost(step_seconds=1e-3)

    def warnings(self, metrics: Mapping[str, float]) -> list[str]:
        """Reasons to doubt a design that `score` gave these metrics."""
        return []

    def details(self, x: torch.Tensor | np.ndarray) -> dict[str, Any]:
        """Results that are not single numbers, ready for JSON. A grating gives its `orders`."""
        return {}

    def with_fixed_pixels(self, x: torch.Tensor) -> torch.Tensor:
        if self.fixed_pixels is None:
            return x
        fixed = torch.from_numpy(self.fixed_pixels).to(x)
        return torch.where(fixed.isnan(), x, fixed)

    def with_surroundings(self, x: np.ndarray, margin_px: int) -> np.ndarray:
        """`x` inside `margin_px` pixels of what lies round it."""
        return np.pad(x, margin_px, mode="wrap" if self.periodic else "edge")
