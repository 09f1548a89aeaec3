"""What a run asks of the method that takes each segment of its steps."""

from abc import ABC, abstractmethod
from collections.abc import Mapping

import numpy as np

from hsray.geometry.design import Design
from hsray.geometry.region import Region
from hsray.optimization.objective import Iterate

State = Mapping[str, np.ndarray]


class Method(ABC):
    """Steps count from the start of its own segment. `point` is the latest iterate."""

    point: Iterate

    @property
    def latent(self) -> np.ndarray:
        """What a later stage goes on from. Under a rule, that is the design itself."""
        return 2 * self.point.design - 1

    @abstractmethod
    def begin(self, previous: Iterate | None) -> None:
        """Take step 0, from the iterate that the segment before ended on, if there is one."""

    @abstractmethod
    def advance(self, step: int) -> None:
        """Go from `step` - 1 to `step`."""

    @abstractmethod
    def follow_objective(self) -> None:
        """Evaluate the same design again, as the objective has changed."""

    def design(self, region: Region) -> Design:
        """The latest design, as pixels unless the method draws polygons."""
        return Design.of_pixels(region, self.point.design)

    @abstractmethod
    def state(self) -> dict[str, np.ndarray]: ...

    @abstractmethod
    def restore(self, state: State, step: int) -> None: ...
