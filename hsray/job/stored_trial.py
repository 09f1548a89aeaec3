"""A design from an earlier sweep, to start from or to export."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from hsray.errors import InputError
from hsray.geometry.design import Design
from hsray.problems.problem import Problem
from hsray.problems.ranking import Ranking
from hsray.problems.registry import stored_problem
from hsray.scoring.assessment import Assessment
from hsray.support.revision import ALGORITHM_REVISION


@dataclass(frozen=True)
class StoredTrial:
    """A stored trial, with its problem rebuilt.

    Attributes:
        trial_id: Its whole id.
        row: Its row of the trials table.
        problem: Its problem, at the free settings that it chose, such as a thickness.
        design: Its final design.
        ranking: How the trials of its stage are ranked.
        is_final: Whether it belongs to the folder's present job, in a stage where that may end.
        settings: Its resolved settings.
        assessment: Its verdict and its warnings.
    """

    trial_id: str
    row: Mapping[str, Any]
    problem: Problem
    design: Design
    ranking: Ranking
    is_final: bool
    settings: Mapping[str, Any]
    assessment: Assessment

    @property
    def has_a_current_verdict(self) -> bool:
        """Whether this revision of the solver judged it, on all the terms of its job."""
        is_current = self.row["algorithm_revision"] == ALGORITHM_REVISION
        return is_current and self.settings.get("corner") is None

    def warnings(self) -> Iterator[str]:
        """Yield what a user of its design must be told, beside its verdict."""
        for name in self.problem.free_settings:
            yield f"trial {self.trial_id} chose {name} = {self.row[name]:.6g}: it holds only there."
        if not self.is_final:
            yield f"trial {self.trial_id} is of stage {self.row['stage']}, not the job's last."
        if self.row["status"] != "finished":
            yield f"trial {self.trial_id} was {self.row['status']}."
        yield from (f"trial {self.trial_id}: {line}" for line in self.assessment.warnings)

    def design_for(self, problem: Problem) -> Design:
        """Return its design for `problem`, which may cut the same region into other pixels."""
        region = problem.region
        if not region.has_the_extent_of(self.design.region):
            return Design.of_pixels(region, problem.checked(self.design.pixels()))
        return self.design.on(region)


def read_stored_trial(folder: str, wanted: str | None) -> StoredTrial:
    """Read one trial from a results folder.

    Args:
        folder: The path or the URI of the folder.
        wanted: The trial's id, or the start of it. None or "best" takes the sweep's best.

    Raises:
        InputError: If no trial has such an id, or several have.
    """
    from hsray.results import reading_results as stored  # It is slow to import.

    results = stored.load(folder)
    id_prefix = (wanted or "best").strip().lower()
    if id_prefix == "best":
        id_prefix = results.best()
    rows = results.trials[results.trials["trial_id"].str.startswith(id_prefix)]
    if len(rows) != 1:
        raise InputError(
            f"{len(rows)} trials in {folder} have an id that starts with {wanted!r:.80}. "
            "Give one trial_id from its trials table, or 'best'."
        )

    row = rows.iloc[0].to_dict()
    trial_id = row["trial_id"]
    settings = results.settings(trial_id)
    problem = stored_problem(settings["problem"]).with_free(row)
    stage = int(stored.stages_of(results)[trial_id])
    last_stage = results.stage_count - 1
    ranking = results.of_stage(min(stage, last_stage)).ranking
    is_in_job = trial_id in set(stored.without_set_aside(results).trials["trial_id"])
    return StoredTrial(
        trial_id=trial_id,
        row=row,
        problem=problem,
        design=stored.design_of(results, trial_id, problem.region),
        ranking=ranking,
        is_final=is_in_job and stage in stored.rival_stages(results, last_stage),
        settings=settings,
        assessment=stored.assessment_of(results, trial_id),
    )
