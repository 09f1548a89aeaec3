"""How the columns of a score are spelled. No other module adds or strips a prefix.

A column's name is a metric after the prefix of the condition under which it was measured:

    margin                        as the run left the design, by the run's own solver
    rescored_margin               by the fine model
    binary_margin                 of the binarized design
    binary_rescored_margin        of the binarized design, by the fine model
    binary_worst_corner_margin    of the binarized design, at its worst corner
    over_etch_margin              of the binarized design, when over-etched
"""

from collections.abc import Callable, Mapping
from typing import Literal, NamedTuple, Self, TypeVar

Value = TypeVar("Value")
#: The corner at which a score was measured. It is empty for the design as drawn.
CornerName = Literal["", "over_etch", "under_etch", "worst_etch", "worst_corner"]
#: Each of these holds the binarized design's score by the finest solve, and says so by no prefix.
_SINGLE_CORNERS: tuple[CornerName, ...] = ("over_etch", "under_etch")
_WORST_CORNERS: tuple[CornerName, ...] = ("worst_etch", "worst_corner")


class Condition(NamedTuple):
    """The condition of a score: whether the design is binarized, on which grid, and which corner.

    A score at a corner is always by the finest solve that the problem has.
    """

    binarized: bool = False
    rescored: bool = False
    corner: CornerName = ""

    def column(self, metric: str) -> str:
        """Return the name of the column that holds a metric under this condition."""
        if self.corner in _SINGLE_CORNERS:
            return f"{self.corner}_{metric}"
        if self.corner:
            metric = f"{self.corner}_{metric}"
        elif self.rescored:
            metric = f"rescored_{metric}"
        if self.binarized:
            return f"binary_{metric}"
        return metric

    def after_binarization(self) -> Self:
        """Return the same condition for the binarized design."""
        return self._replace(binarized=True)

    def metric(self, column: str) -> str:
        """Return a column's name without this condition's prefix, if it has that."""
        return column.removeprefix(self.column(""))

    def columns(self, metrics: Mapping[str, Value]) -> dict[str, Value]:
        """Return the metrics under the names of their columns."""
        return {self.column(name): value for name, value in metrics.items()}

    def metrics(self, row: Mapping[str, Value]) -> dict[str, Value]:
        """Return the columns of a row that have this condition's prefix, without that prefix."""
        prefix = self.column("")
        return {
            column.removeprefix(prefix): value
            for column, value in row.items()
            if column.startswith(prefix)
        }

    @classmethod
    def parse(cls, column: str) -> tuple[Self, str]:
        """Split a column's name into its condition and its metric. This undoes `column`."""
        is_binarized = column.startswith("binary_")
        rest = column.removeprefix("binary_")
        for corner in (*_SINGLE_CORNERS, *_WORST_CORNERS):
            if rest.startswith(f"{corner}_"):
                condition = cls(binarized=is_binarized or corner in _SINGLE_CORNERS, corner=corner)
                return condition, rest.removeprefix(f"{corner}_")
        condition = cls(binarized=is_binarized, rescored=rest.startswith("rescored_"))
        return condition, rest.removeprefix("rescored_")


#: The design as the run left it, by the run's own solver. Its columns have no prefix.
AS_SOLVED = Condition()
BINARIZED = Condition(binarized=True)
RESCORED = Condition(rescored=True)
OVER_ETCH = Condition(binarized=True, corner="over_etch")
UNDER_ETCH = Condition(binarized=True, corner="under_etch")
WORST_ETCH = Condition(corner="worst_etch")
WORST_CORNER = Condition(corner="worst_corner")

YIELD = "yield"
YIELD_LOW = "yield_low"
YIELD_HIGH = "yield_high"
#: A datasheet's figures, each with the function that picks the worst of several.
FIGURES_DB: dict[str, Callable[[list[float]], float]] = {
    "insertion_loss_db": max,
    "excess_loss_db": max,
    "return_loss_db": min,
    "crosstalk_db": max,
    "imbalance_db": max,
}

VERDICT = "verdict"
VERDICT_REASON = "verdict_reason"
#: The margin of every target at its worst, least first, as a list in JSON.
TARGET_MARGINS = "target_margins"
#: Margins that agree to this many decimals are a tie, as when a symmetry fixes both.
MARGIN_DECIMALS = 4
#: The three values of the column `verdict`.
MET = "met"
MISSED = "missed"
UNDECIDED = "undecided"

#: hsray may add these to the row of a user's own problem, or of a sweep that also has a device.
ADDED_COLUMNS = {
    *("stage", "parent_id", "in_job", "algorithm_revision"),
    *(VERDICT, VERDICT_REASON, TARGET_MARGINS, YIELD_LOW, YIELD_HIGH),
    *("drc_width_nm", "drc_spacing_nm", "drc_area_nm2", "corner_width_nm"),
    *("width_violations", "spacing_violations", "area_violations"),
}


def as_columns(by_condition: Mapping[Condition, Mapping[str, float]]) -> dict[str, float]:
    """Return the metrics of several conditions under the names of their columns."""
    columns: dict[str, float] = {}
    for condition, metrics in by_condition.items():
        columns |= condition.columns(metrics)
    return columns


def corner_column(variable: str) -> str:
    """Name the column that says by how much a variable is off, at the corner of a trial."""
    return f"corner_{variable}"


def users_column(metric: str) -> str:
    """Name the column of a user's own metric. It gets `own_` before it if hsray has that name."""
    condition, _ = Condition.parse(metric)
    if metric in ADDED_COLUMNS or condition.corner:
        return f"own_{metric}"
    return metric
