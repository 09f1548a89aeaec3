"""What a job asks of a final design, beyond the targets and the process of its problem."""

from dataclasses import dataclass, field

from hsray.problems.problem import Problem
from hsray.process.drc import Rules


@dataclass(frozen=True)
class Requirements:
    """The terms on which a design is judged."""

    #: The job's rule for each mask. It is empty if the job has none.
    rules: Rules = field(default_factory=dict)
    #: How far an etch error moves every edge.
    etch_nm: float = 10.0
    #: Whether a target counts as met only if it is met under both etch errors too.
    covers_etches: bool = False
    #: Whether these are the terms of an early stage, which a later one replaces by its own.
    is_preliminary: bool = False

    def layout_rules(self, problem: Problem) -> Rules:
        """Give the rules that a layout must pass. A run may ignore its foundry's; a layout not."""
        process = problem.settings.foundry
        if self.rules or process is None:
            return self.rules
        return process.rules
