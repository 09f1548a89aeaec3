"""What a run asks of each of its stages."""

from abc import ABC, abstractmethod
from collections.abc import Mapping

import numpy as np

from hsray.fabrication.outline import Outline
from hsray.optimization.objective import Point

State = Mapping[str, np.ndarray]


class Stage(ABC):
    """Steps count from the stage's own start. `point` and `latent` are those of the latest."""

    point: Point

    @property
    @abstractmethod
    def latent(self) -> np.ndarray: ...

    @abstractmethod
    def begin(self, previous: Point | None) -> None:
        """Step 0: take over from the stage before, if there is one."""

    @abstractmethod
    def advance(self, step: int) -> None:
        """From `step` - 1 to `step`."""

    @abstractmethod
    def follow_objective(self) -> None:
        """Evaluate the same design again, as the objective has changed."""

    def outline(self) -> Outline | None:
        """The polygons of the latest design, if that is not made of pixels."""
        return None

    @abstractmethod
    def state(self) -> dict[str, np.ndarray]: ...

    @abstractmethod
    def restore(self, state: State, step: int) -> None: ...
