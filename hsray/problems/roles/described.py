"""The role of a problem that says what its numbers mean. Nothing here solves a design."""

from functools import cached_property

from hsray.problems.metrics import COMMON_METRICS, Metric
from hsray.problems.ranking import Ranking


class DescribedProblem:
    """The metrics that a problem gives, which of them ranks designs, and the model behind them."""

    #: How this problem's designs are compared.
    ranking: Ranking = Ranking()
    #: The metrics that could rank these designs, the most demanding first.
    merits: tuple[str, ...] = ("loss",)

    @cached_property
    def declared_metrics(self) -> dict[str, Metric]:
        """The label, the unit and the better direction of each metric, by its name."""
        return COMMON_METRICS

    @property
    def model(self) -> str:
        """The approximation that gives the numbers, in a few words, or "" if there is none."""
        return ""

    @property
    def caveat(self) -> str:
        """What a verdict must say of a model that is not the whole device, like "in a 2D model"."""
        return ""
