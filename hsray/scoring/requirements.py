"""What a job asks of a final design, beyond the targets of its problem."""

from dataclasses import dataclass, field

from hsray.problems.columns import WORST_CORNER, Condition
from hsray.problems.roles.solvable import SolvableProblem
from hsray.process.corners import AS_DRAWN, Corner
from hsray.process.drc import Rules


@dataclass(frozen=True)
class CornerSet:
    """A set of corners whose worst score is reported, and perhaps optimized or required."""

    #: The first is as drawn.
    corners: tuple[Corner, ...] = (AS_DRAWN,)
    #: The condition under which the worst of their scores is stored.
    worst: Condition = WORST_CORNER
    #: The corners whose own scores are stored too, each under its condition. A set that has none
    #: stores instead which of its corners is the worst.
    reported: dict[Condition, Corner] = field(default_factory=dict)
    #: Whether a target counts as met only if it is met at each of these corners.
    is_required: bool = True


@dataclass(frozen=True)
class Requirements:
    """The terms on which a design is judged."""

    #: The job's rule for each mask. It is empty if the job has none.
    rules: Rules = field(default_factory=dict)
    #: The corners at which the job has a design solved, beside those of its process.
    own_corners: CornerSet = field(default_factory=CornerSet)
    #: Whether these are the terms of an early stage, which a later one replaces by its own.
    is_preliminary: bool = False

    def corner_sets(self, problem: SolvableProblem) -> list[CornerSet]:
        """Return the process's corners and the job's own, without a set that is only as drawn."""
        sets = [self.own_corners]
        if process := problem.settings.foundry:
            sets.insert(0, CornerSet(process.corner_set))
        return [each for each in sets if len(each.corners) > 1]

    def layout_rules(self, problem: SolvableProblem) -> Rules:
        """Return the rules that a layout must pass: the job's, or else those of its process.

        A run may ignore its foundry's rules, but its layout is still checked against them.
        """
        process = problem.settings.foundry
        if self.rules or process is None:
            return self.rules
        return process.rules
