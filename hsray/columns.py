"""How the columns of a score are spelled. No other module adds or strips a prefix."""

from collections.abc import Mapping
from typing import Literal, NamedTuple, Self, TypeVar

Value = TypeVar("Value")
#: Each of these holds the binarized design's score by the finest solve, and says so by no prefix.
_SINGLE_CORNERS = ("over_etch", "under_etch")
_WORST_CORNERS = ("worst_etch", "worst_corner")


class Condition(NamedTuple):
    """The condition of a score: whether the design is binarized, on which grid, and which corner.

    A score at a corner is always by the finest solve that the problem has.
    """

    binarized: bool = False
    rescored: bool = False
    corner: Literal["", "over_etch", "under_etch", "worst_etch", "worst_corner"] = ""

    def column(self, metric: str) -> str:
        if self.corner in _SINGLE_CORNERS:
            return f"{self.corner}_{metric}"
        if self.corner:
            metric = f"{self.corner}_{metric}"
        elif self.rescored:
            metric = f"rescored_{metric}"
        return f"binary_{metric}" if self.binarized else metric

    def metric(self, column: str) -> str:
        """The column's name without this condition's prefix, if it has that."""
        return column.removeprefix(self.column(""))

    def columns(self, metrics: Mapping[str, Value]) -> dict[str, Value]:
        """The metrics under the names of their columns."""
        return {self.column(name): value for name, value in metrics.items()}

    def metrics(self, row: Mapping[str, Value]) -> dict[str, Value]:
        """The columns of a row that are of this condition, under their metrics' names."""
        prefix = self.column("")
        return {k.removeprefix(prefix): value for k, value in row.items() if k.startswith(prefix)}

    @classmethod
    def parse(cls, column: str) -> tuple[Self, str]:
        """The condition that a column's name spells, and its metric."""
        binarized, rest = column.startswith("binary_"), column.removeprefix("binary_")
        for corner in (*_SINGLE_CORNERS, *_WORST_CORNERS):
            if rest.startswith(f"{corner}_"):
                condition = cls(binarized or corner in _SINGLE_CORNERS, False, corner)  # type: ignore[arg-type]
                return condition, rest.removeprefix(f"{corner}_")
        return cls(binarized, rest.startswith("rescored_")), rest.removeprefix("rescored_")


BINARIZED, RESCORED = Condition(binarized=True), Condition(rescored=True)
OVER_ETCH, UNDER_ETCH = Condition(True, corner="over_etch"), Condition(True, corner="under_etch")
WORST_ETCH, WORST_CORNER = Condition(corner="worst_etch"), Condition(corner="worst_corner")
YIELD = "yield"


def ours(column: str) -> str:
    """The name that one of hsray's columns takes where a user's metric has its own."""
    return f"hsray_{column}"


def corner_column(variable: str) -> str:
    """The column that says by how much a variable is off, at the corner that a trial scores."""
    return f"corner_{variable}"


def users_own(metric: str) -> str:
    """The name that a user's metric takes where a column of a staged sweep has its own."""
    return f"own_{metric}"


def beside(metrics: Mapping[str, float], added: Mapping[str, float]) -> dict[str, float]:
    """A problem's metrics and hsray's own. A user's metric keeps its name, whatever we add."""
    return {**metrics, **{ours(k) if k in metrics else k: value for k, value in added.items()}}
