"""What a run asks of the method that takes each segment of its steps."""

from abc import ABC, abstractmethod
from collections.abc import Mapping

import numpy as np

from hsray.geometry.design import Design
from hsray.geometry.region import Region
from hsray.optimization.objective import Iterate

#: A checkpoint: plain arrays, by name.
State = Mapping[str, np.ndarray]


class Method(ABC):
    """A way to move a design. Its steps count from the start of its own segment."""

    #: The latest design, with its loss and gradient. `begin` and `restore` first set it.
    point: Iterate

    @property
    def latent(self) -> np.ndarray:
        """The latent from which a later stage goes on. Under a rule, it is the design, as +-1."""
        return 2 * self.point.design - 1

    @abstractmethod
    def begin(self, previous: Iterate | None) -> None:
        """Take step 0, which evaluates the first design.

        Args:
            previous: The last iterate of the segment before, or the start that the run refines.
                It is None for a method that makes its own first design.
        """

    @abstractmethod
    def advance(self, step: int) -> None:
        """Update the design from `step` - 1 to `step`, and set `point`."""

    @abstractmethod
    def follow_objective(self) -> None:
        """Evaluate the same design again, as the objective has changed."""

    def design(self, region: Region) -> Design:
        """Return the latest design, as pixels unless the method draws polygons."""
        return Design.of_pixels(region, self.point.design)

    @abstractmethod
    def state(self) -> dict[str, np.ndarray]:
        """Return the arrays from which `restore` continues with the very same numbers."""

    @abstractmethod
    def restore(self, state: State, step: int) -> None:
        """Continue from what `state` returned after `step`, and evaluate that design again."""
