"""A job before it runs, and its results after, as text for a terminal."""

import itertools
import math
import shlex
import textwrap
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from hsray.analysis.advice import account, advice, next_command
from hsray.analysis.labels import Quantity
from hsray.analysis.lineage import SearchView
from hsray.analysis.scored_trials import declared_metrics
from hsray.analysis.tables import summarize
from hsray.cli.verdict_table import verdict_lines
from hsray.errors import InputError
from hsray.job import Job
from hsray.problems.columns import BINARIZED, RESCORED
from hsray.problems.registry import build_problem, stored_problem
from hsray.results import Results, contents
from hsray.results.reading_results import INCOMPARABLE, assessment_of, of_the_job, stages_of
from hsray.results.reuse import other_sweeps
from hsray.results.storage import Storage
from hsray.results.stored import StoredSweep
from hsray.support.words import aligned, counted, duration
from hsray.sweep.planning.estimate import local_workers, needs_of
from hsray.sweep.planning.sweep_plan import SweepPlan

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
        plan = SweepPlan(job, StoredSweep(storage), lambda _: None, others)
        done, reused = plan.look_ahead()
    except (InputError, OSError) as error:
        return [f"warning: {error}"]
    lines = [f"{counted(done, 'trial')} already done in {storage.location}."] if done else []
    if reuse:
        lines.append(f"{counted(reused, 'trial')} will be reused from {', '.join(reuse)}.")
    return lines + [f"warning: {warning}" for warning in plan.warnings]


def describe_results(results: Results) -> str:
    """Sum a sweep up. It ends on the verdict on its best design, and on the next command."""
    whole = of_the_job(results)
    counts = whole.trials["status"].value_counts()
    lines = [f"{whole.name}: " + ", ".join(f"{n:,} {status}" for status, n in counts.items())]
    if replaced := len(results.trials) - len(whole.trials):
        lines.append(f"The tables keep {counted(replaced, 'trial')} that the job has set aside.")
    # A budget's stages and cells are hsray's own affair. Those of any other job are the user's.
    has_a_recipe = "asked" in whole.job and "stages" not in whole.job["asked"]["job"]
    has_a_recipe = has_a_recipe and whole.stage_count > 1
    if "finished" in counts and not has_a_recipe:
        lines += _score_tables(whole)
    if "search" in whole.job and (search := SearchView(whole)).has_a_best:
        job_text = textwrap.indent(search.best_job(), "  ").rstrip()
        lines += ["", "The best point, as a job file:", job_text]
    warned = whole.last_stage().trials if has_a_recipe else whole.trials
    lines += _messages(warned, "warnings", "warned")
    lines += _messages(whole.trials, "error", "failed")
    if "failed" in counts:
        lines.append(
            f"Tracebacks are in {contents.LOG}. The same command runs failed trials again."
        )
    if "finished" in counts:
        lines += _best_design(whole)
    place = shlex.quote(whole.location)
    report = f"hsray report {place}"
    lines += ["", f"Browse:  hsray ui {place}"]
    if command := next_command(whole):
        lines.append(f"Report:  {report}")
    return "\n".join([*lines, f"Next:    {command or report}"])


def best_verdict_word(results: Results) -> str | None:
    """Give the verdict on the sweep's best design, or None if it has no such design."""
    last = results.last_stage()
    if not (last.is_comparable and last.ranked()["after"].notna().any()):
        return None
    return results.verdict(results.best()).word


def _messages(trials: pd.DataFrame, column: str, verb: str) -> list[str]:
    """List the first few texts of a column, each with the trials that gave it."""
    lines = []
    if total := int(trials[column].count()):
        lines += ["", f"{counted(total, 'trial')} {verb} (see the column '{column}'):"]
    messages = trials.dropna(subset=column).groupby(column, sort=False)["trial_id"]
    for message, ids in itertools.islice(messages, _MOST_MESSAGES):
        others = f" and {len(ids) - 1:,} more" if len(ids) > 1 else ""
        lines += [f"  {ids.iloc[0]}{others}: {line}" for line in str(message).splitlines()]
    return lines


def _score_tables(whole: Results) -> list[str]:
    """Give a table of cells for each stage that has results, by the metric that ranks it."""
    is_finished = (whole.trials["status"] == "finished").to_numpy()
    lines = []
    for stage in map(whole.of_stage, sorted({*stages_of(whole)[is_finished]})):
        lines += _score_table(stage, stage.ranking.metric)
    # The run's own score goes beside a finer one. The verdict tells more than a margin would.
    last = whole.last_stage()
    problem = stored_problem(last.job["cells"][0]["settings"]["problem"])
    for metric in [last.ranking.plain, *map(RESCORED.column, problem.traced_metrics)]:
        if metric != last.ranking.metric and metric in last.trials and "margin" not in metric:
            lines += _score_table(last, metric)
    return lines


def _best_design(whole: Results) -> list[str]:
    results = whole.last_stage()
    if not results.is_comparable:
        return ["", INCOMPARABLE]
    if results.ranked()["after"].isna().all():
        return []
    best = results.trials.set_index("trial_id").loc[results.best()]
    lines = ["", f"Best after binarization: {best.name} ({best['cell']}, seed {best['seed']})"]
    lines += account(whole)
    problem = stored_problem(results.settings(best.name)["problem"])
    assessment = assessment_of(results, best.name)
    lines += problem.remarks(BINARIZED.metrics(assessment.metrics))
    is_a_sweep_of_corners = "met" in results.trials and all(
        cell["settings"].get("corner") is not None for cell in results.job["cells"]
    )
    if is_a_sweep_of_corners:
        met = results.trials["met"].dropna()
        corners = counted(len(met), "corner")
        return [*lines, f"Every target is met at {met.sum():,.0f} of these {corners}."]
    if assessment.verdict.rows() or problem.views:
        lines += ["", *verdict_lines(assessment.verdict), *advice(whole)[0]]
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
    return [aligned([header, *rows], text_columns)]


def _more(count: int, noun: str) -> list[str]:
    return [f"... and {counted(count, f'more {noun}')}"] if count else []


def _size(size_bytes: int) -> str:
    return f"{size_bytes / 1e9:,.1f} GB" if size_bytes >= 1e9 else f"{size_bytes / 1e6:.0f} MB"
