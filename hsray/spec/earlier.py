"""A design from an earlier sweep, to start from or to export."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from hsray.columns import BINARIZED
from hsray.errors import InputError
from hsray.fabrication.drc import Rules
from hsray.geometry.design import Design
from hsray.optimization.settings import rules_of
from hsray.problems.base import Problem
from hsray.problems.outcomes import MISS, misses
from hsray.problems.registry import stored_problem
from hsray.problems.scores import FinalScores, finest
from hsray.ranking import Ranking

if TYPE_CHECKING:
    from hsray.store import Results


@dataclass(frozen=True)
class StoredVerdict:
    """How a stored trial's binarized design fares, by the finest solve that it had."""

    final: FinalScores
    #: Its warnings, but for that of a miss.
    other_warnings: list[str]

    @property
    def misses(self) -> list[str]:
        return misses(self.final.outcomes)

    @property
    def warnings(self) -> list[str]:
        return self.misses + self.other_warnings


def stored_verdict(results: "Results", trial_id: str, problem: Problem | None) -> StoredVerdict:
    """An earlier release stored no targets, so those of its trials follow from their metrics."""
    from hsray.store.results import details_of  # Here, as pandas is slow to import.

    row = results.trials.set_index("trial_id").loc[trial_id].dropna()
    lines = row.get("warnings", "").splitlines()
    metrics = finest(BINARIZED.metrics(row))
    if "targets" in (details := details_of(results, trial_id)):
        final = FinalScores.of_json(metrics, details)
    elif problem and metrics:
        final = FinalScores(metrics, {}, problem.outcomes(metrics), problem.traces(metrics))
    else:
        return StoredVerdict(FinalScores(metrics), lines)
    return StoredVerdict(final, [line for line in lines if not line.startswith(MISS)])


@dataclass(frozen=True)
class EarlierTrial:
    """A stored trial, with its problem rebuilt."""

    trial_id: str
    #: Its row of the trials table.
    row: Mapping[str, Any]
    problem: Problem
    design: Design
    ranking: Ranking
    is_final: bool
    rules: Rules
    verdict: StoredVerdict

    def warnings(self) -> Iterator[str]:
        """What its user must be told."""
        yield from (f"trial {self.trial_id}: {line}" for line in self.verdict.misses)
        if self.row.get("feasible") == 0:
            yield f"trial {self.trial_id} is not feasible: it breaks its job's min_feature_nm."
        for name in self.problem.free_settings:
            yield f"trial {self.trial_id} chose {name} = {self.row[name]:.6g}: it holds only there."
        if not self.is_final:
            yield f"trial {self.trial_id} is of stage {self.row['stage']}, not the job's last."
        if self.row["status"] != "finished":
            yield f"trial {self.trial_id} was {self.row['status']}."
        yield from (f"trial {self.trial_id}: {line}" for line in self.verdict.other_warnings)

    def design_for(self, problem: Problem) -> Design:
        """The design for `problem`, which may cut the same region into other pixels."""
        region = problem.region
        if not region.has_the_extent_of(self.design.region):
            return Design.of_pixels(region, problem.checked(self.design.pixels()))
        return self.design.on(region)


def earlier_trial(folder: str, wanted: str | None) -> EarlierTrial:
    """The trial whose id starts with `wanted`. For None or "best", the sweep's best."""
    from hsray.store import results as stored  # Slow.

    results = stored.load(folder)
    start = (wanted or "best").strip().lower()
    start = results.best() if start == "best" else start
    rows = results.trials[results.trials["trial_id"].str.startswith(start)]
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
    last = stored.final_stage(results)
    ranking = results.of_stage(min(stage, last)).ranking
    is_in_job = trial_id in {*stored.of_the_job(results).trials["trial_id"]}
    return EarlierTrial(
        trial_id=trial_id,
        row=row,
        problem=problem,
        design=stored.design_of(results, trial_id, problem.region),
        ranking=ranking,
        is_final=is_in_job and stage in stored.rival_stages(results, last),
        rules=rules_of(problem, settings),
        verdict=stored_verdict(results, trial_id, problem),
    )
