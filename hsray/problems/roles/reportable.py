"""The role of a problem whose results are shown in tables, figures and sentences."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
import torch

from hsray.problems.metrics import Trace
from hsray.problems.outcomes import Outcome
from hsray.problems.roles.described import DescribedProblem
from hsray.problems.roles.solvable import SolvableProblem

#: What can be drawn beside a design.
View = Literal["field", "spectrum", "orders"]


class ReportableProblem(SolvableProblem, DescribedProblem):
    """What a report shows of a design.

    A method that takes `metrics` takes one design's metrics by name, and solves nothing.
    """

    #: The figures that can be drawn beside a design.
    views: tuple[View, ...] = ()
    #: The metrics that are worth a curve beside the loss.
    traced_metrics: tuple[str, ...] = ()

    def outcomes(self, metrics: Mapping[str, float]) -> list[Outcome]:
        """Return how a design with these metrics fares against each target."""
        return []

    def traces(self, metrics: Mapping[str, float]) -> list[Trace]:
        """Return the spectra that these metrics hold."""
        return []

    def remarks(self, metrics: Mapping[str, float]) -> list[str]:
        """Return sentences on what a designer asks of such a device, beyond its targets."""
        return []

    def details(self, x: torch.Tensor | np.ndarray) -> dict[str, Any]:
        """Compute the results of a design that are not single numbers.

        Args:
            x: Pixels of this problem's `shape`.

        Returns:
            The results by name, ready for JSON. A grating gives its `orders`.
        """
        return {}
