"""A job before it runs, and its results after, as text for a terminal."""

import itertools
import math
import shlex
import textwrap
from collections.abc import Sequence
from pathlib import Path

from hsray.analysis.advice import account, advice
from hsray.analysis.labels import Quantity
from hsray.analysis.scores import declared_metrics
from hsray.analysis.study import SearchView
from hsray.analysis.tables import summarize
from hsray.columns import BINARIZED, RESCORED
from hsray.errors import InputError
from hsray.planning.estimate import local_workers, needs_of
from hsray.planning.plan import SweepPlan
from hsray.problems.registry import build_problem, stored_problem
from hsray.spec import Job
from hsray.spec.earlier import stored_verdict
from hsray.store import Results, contents
from hsray.store.results import INCOMPARABLE, of_the_job, stages_of
from hsray.store.reuse import other_sweeps
from hsray.store.storage import Storage
from hsray.store.stored import StoredSweep
from hsray.words import counted, duration

_MOST_CELLS = 40
_MOST_TRIALS = 10
_MOST_MESSAGES = 3


def describe_plan(job: Job, out: str | None = None, reuse: Sequence[str] = ()) -> str:
    needs = needs_of(job)
    points = counted(job.point_count, "point" if job.space else "cell")
    size = f"{points} x {counted(len(job.seeds), 'seed')}"
    size += "".join(
        f", then {count:,} in stage {n}" for n, count in enumerate(job.trial_counts) if n
    )
    cells, more_cells = _cell_rows(job)
    first_trials = itertools.islice(job.trials(), _MOST_TRIALS)
    trials = [[trial.trial_id, trial.cell.label, str(trial.seed)] for trial in first_trials]
    searched = ["Those are the ends of the search's space. Its points are chosen as it runs."]
    warnings = job.warnings()
    try:
        workers = min(local_workers(job, needs), job.trial_count)
        if job.space and (busy := job.space.search.parallel * len(job.seeds)) < workers:
            warnings.append(
                f"search.parallel = {job.space.search.parallel} keeps only {busy} of {workers} "
                f"workers busy. {math.ceil(2 * workers / len(job.seeds))} would keep all."
            )
            workers = busy
        here = f"about {duration(needs.seconds_on(workers))} here, on {counted(workers, 'worker')}"
    except InputError as error:
        here = f"cannot run here: {error}"
    lines = [
        f"{job.name}: {counted(job.trial_count, 'trial')} ({size})",
        *_already_there(job, out, reuse),
        "",
        *_table(["cell", "problem", "projection", "optimizer", "beta", "sigma", "steps"], cells, 4),
        *_more(more_cells, "cell"),
        "",
        *(searched if job.space else _table(["trial", "cell", "seed"], trials, 2)),
        *_more(0 if job.space else job.trial_count - len(trials), "trial"),
        "",
        "Estimates, for all of them:",
        f"  time    {duration(needs.core_seconds)} on one core; {here}",
        f"  memory  {_size(needs.memory_bytes)} for each worker",
        f"  disk    {_size(needs.disk_bytes)}, MLflow's database included",
        *(f"warning: {warning}" for warning in warnings),
    ]
    return "\n".join(lines)


def _cell_rows(job: Job) -> tuple[list[list[str]], int]:
    """The rows, and how many cells are left out. A later stage whose cells look alike has one."""
    rows: list[list[str]] = []
    left_out = 0
    for stage, cells in enumerate(zip(*job.chains, strict=True)):
        own = [
            [cell.label, cell.problem.name, run.projection, run.optimizer.name]
            + [f"{run.beta:g}", f"{run.sigma:g}", str(cell.plan(build_problem(cell.problem)))]
            for cell in cells[: _MOST_CELLS - len(rows)]
            for run in [cell.run]
        ]
        left_out += len(cells) - len(own)
        if stage > 0 and len(own) == len(cells) and all(row[1:] == own[0][1:] for row in own):
            own = [[f"stage {stage}", *own[0][1:]]]
        rows += own
    return rows, left_out


def _already_there(job: Job, out: str | None, reuse: Sequence[str]) -> list[str]:
    others, storage = other_sweeps(reuse), Storage(Path("runs", job.name) if out is None else out)
    try:
        done, reused = SweepPlan(job, StoredSweep(storage), lambda _: None, others).look_ahead()
    except (InputError, OSError) as error:
        return [f"warning: {error}"]
    lines = [f"{counted(done, 'trial')} already done in {storage.location}."] if done else []
    if reuse:
        lines.append(f"{counted(reused, 'trial')} will be reused from {', '.join(reuse)}.")
    return lines


def describe_results(results: Results) -> str:
    replaced, results = len(results.trials), of_the_job(results)
    trials = results.trials
    counts = trials["status"].value_counts()
    lines = [f"{results.name}: " + ", ".join(f"{n:,} {status}" for status, n in counts.items())]
    if replaced := replaced - len(trials):
        lines.append(f"The tables keep {counted(replaced, 'trial')} of stages that have changed.")
    if "finished" in counts:
        earlier = sorted({*stages_of(results)[(trials["status"] == "finished").to_numpy()]})[:-1]
        for stage in map(results.of_stage, earlier if results.stage_count > 1 else []):
            lines += _score_table(stage, stage.ranking.metric)
        lines += _final_scores(results)
    if "search" in results.job and (search := SearchView(results)).has_a_best:
        lines += [
            "",
            "The best point, as a job file:",
            textwrap.indent(search.best_job(), "  ").rstrip(),
        ]
    for column, verb in (("warnings", "warned"), ("error", "failed")):
        # Most trials of a budget's race miss their targets, and are meant to.
        is_race = column == "warnings" and "asked" in results.job
        told = results.last_stage().trials if is_race else trials
        messages = told.dropna(subset=column).groupby(column, sort=False)["trial_id"]
        if total := int(told[column].count()):
            lines += ["", f"{counted(total, 'trial')} {verb} (see the column '{column}'):"]
        for message, ids in itertools.islice(messages, _MOST_MESSAGES):
            others = f" and {len(ids) - 1:,} more" if len(ids) > 1 else ""
            lines += [f"  {ids.iloc[0]}{others}: {line}" for line in str(message).splitlines()]
    if "failed" in counts:
        lines.append(
            f"Tracebacks are in {contents.LOG}. The same command runs failed trials again."
        )
    place = shlex.quote(results.location)
    return "\n".join([*lines, "", f"Browse:  hsray ui {place}", f"Report:  hsray report {place}"])


def _final_scores(whole: Results) -> list[str]:
    results = whole.last_stage()
    # The run's own score goes beside a finer or an etched one.
    problem = stored_problem(results.job["cells"][0]["settings"]["problem"])
    traced = (RESCORED.column(name) for name in problem.traced_metrics)
    ranking, lines = results.ranking, []
    for metric in dict.fromkeys([ranking.metric, ranking.plain, *traced]):
        if metric == ranking.metric or metric in results.trials:
            lines += _score_table(results, metric)
    if not results.is_comparable:
        return [*lines, "", INCOMPARABLE]
    if results.ranked()["after"].notna().any():
        best = results.trials.set_index("trial_id").loc[results.best()]
        problem = stored_problem(results.settings(best.name)["problem"])
        lines += ["", f"Best after binarization: {best.name} ({best['cell']}, seed {best['seed']})"]
        if problem.models:
            lines.append(f"Solved by: {problem.models}")
        verdict = stored_verdict(results, best.name, problem)
        if verdict.final.outcomes:
            lines += [f"warning: {miss}" for miss in verdict.misses] or ["It meets every target."]
            if results.settings(best.name).get("corner") is None:
                lines.append(verdict.final.fabrication)
        lines += problem.remarks(verdict.final.metrics)
        sentences, command = advice(whole)
        lines += [*account(whole), *sentences, *([f"Try:     {command}"] if command else [])]
    if "met" in results.trials and all(
        cell["settings"].get("corner") is not None for cell in results.job["cells"]
    ):
        met = results.trials["met"].dropna()
        lines.append(
            f"Every target is met at {met.sum():,.0f} of these {counted(len(met), 'corner')}."
        )
    return lines


def _score_table(results: Results, metric: str) -> list[str]:
    quantity = Quantity.of(metric, declared_metrics(results))
    cells = summarize(results).index
    scores = ["best", "median", BINARIZED.column("best"), BINARIZED.column("median")]
    rows = [
        [label, f"{row['finished']}/{row['trials']}", *map(quantity.number, row[scores])]
        for label, row in summarize(results, metric).loc[cells[:_MOST_CELLS]].iterrows()
    ]
    header = ["cell", "finished", "best", "median", "binarized best", "binarized median"]
    return ["", quantity.axis(), *_table(header, rows, 1), *_more(len(cells) - len(rows), "cell")]


def _table(header: list[str], rows: Sequence[list[str]], text_columns: int) -> list[str]:
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    return [
        "  ".join(
            entry.ljust(width) if place < text_columns else entry.rjust(width)
            for place, (entry, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in (header, *rows)
    ]


def _more(count: int, noun: str) -> list[str]:
    return [f"... and {counted(count, f'more {noun}')}"] if count else []


def _size(size_bytes: int) -> str:
    return f"{size_bytes / 1e9:,.1f} GB" if size_bytes >= 1e9 else f"{size_bytes / 1e6:.0f} MB"
