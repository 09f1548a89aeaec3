"""A job before it runs, and its results after, as text for a terminal."""

import itertools
import shlex
import textwrap
from collections.abc import Sequence

from hsray.analysis.labels import Quantity
from hsray.analysis.scores import declared_metrics
from hsray.analysis.study import SearchView
from hsray.analysis.tables import summarize
from hsray.errors import InputError
from hsray.problems.registry import stored_problem
from hsray.ranking import RESCORED
from hsray.spec import Job
from hsray.store import Results, layout
from hsray.store.results import INCOMPARABLE
from hsray.sweep.estimate import local_workers, needs_of
from hsray.words import counted, duration

_MOST_CELLS = 40
_MOST_TRIALS = 10
_MOST_MESSAGES = 3


def describe_plan(job: Job) -> str:
    needs = needs_of(job)
    points = counted(job.point_count, "point" if job.space else "cell")
    size = f"{points} x {counted(len(job.seeds), 'seed')}"
    size += "".join(
        f", then {count:,} in stage {n}" for n, count in enumerate(job.trial_counts) if n
    )
    cells = [
        [cell.label, cell.problem.name, run.projection, run.optimizer.name]
        + [f"{run.beta:g}", f"{run.sigma:g}", str(run.steps)]
        for cell in job.cells[:_MOST_CELLS]
        for run in [cell.run]
    ]
    first_trials = itertools.islice(job.trials(), _MOST_TRIALS)
    trials = [[trial.trial_id, trial.cell.label, str(trial.seed)] for trial in first_trials]
    searched = ["Those are the ends of the search's space. Its points are chosen as it runs."]
    try:
        workers = min(local_workers(job, needs), job.trial_count)
        here = f"about {duration(needs.seconds_on(workers))} here, on {counted(workers, 'worker')}"
    except InputError as error:
        here = f"cannot run here: {error}"
    lines = [
        f"{job.name}: {counted(job.trial_count, 'trial')} ({size})",
        "",
        *_table(["cell", "problem", "projection", "optimizer", "beta", "sigma", "steps"], cells, 4),
        *_more(len(job.cells) - len(cells), "cell"),
        "",
        *(searched if job.space else _table(["trial", "cell", "seed"], trials, 2)),
        *_more(0 if job.space else job.trial_count - len(trials), "trial"),
        "",
        "Estimates:",
        f"  time    {duration(needs.core_seconds)} on one core; {here}",
        f"  memory  {_size(needs.memory_bytes)} for each worker",
        f"  disk    {_size(needs.disk_bytes)}, MLflow's database included",
        *(f"warning: {notice}" for notice in job.notices()),
    ]
    return "\n".join(lines)


def describe_results(results: Results) -> str:
    trials = results.trials
    counts = trials["status"].value_counts()
    lines = [f"{results.name}: " + ", ".join(f"{n:,} {status}" for status, n in counts.items())]
    if "finished" in counts:
        earlier = sorted({*trials[trials["status"] == "finished"].get("stage", [0])})[:-1]
        for stage in map(results.of_stage, earlier if results.stage_count > 1 else []):
            lines += _score_table(stage, stage.ranking.metric)
        lines += _final_scores(results.last_stage())
    if "search" in results.job and (search := SearchView(results)).has_a_best:
        lines += [
            "",
            "The best point, as a job file:",
            textwrap.indent(search.best_job(), "  ").rstrip(),
        ]
    for column, verb in (("warnings", "warned"), ("error", "failed")):
        messages = trials.dropna(subset=column).groupby(column, sort=False)["trial_id"]
        if total := int(trials[column].count()):
            lines += ["", f"{counted(total, 'trial')} {verb} (see the column '{column}'):"]
        for message, ids in itertools.islice(messages, _MOST_MESSAGES):
            others = f" and {len(ids) - 1:,} more" if len(ids) > 1 else ""
            lines += [f"  {ids.iloc[0]}{others}: {line}" for line in str(message).splitlines()]
    if "failed" in counts:
        lines.append(f"Tracebacks are in {layout.LOG}. The same command runs failed trials again.")
    place = shlex.quote(results.location)
    return "\n".join([*lines, "", f"Browse:  hsray ui {place}", f"Report:  hsray report {place}"])


def _final_scores(results: Results) -> list[str]:
    # The run's own score goes beside a finer or an etched one.
    problem = stored_problem(results.job["cells"][0]["settings"]["problem"])
    traced = (RESCORED + name for name in problem.traced_metrics)
    ranking, lines = results.ranking, []
    for metric in dict.fromkeys([ranking.metric, ranking.plain, *traced]):
        if metric == ranking.metric or metric in results.trials:
            lines += _score_table(results, metric)
    if not results.is_comparable:
        return [*lines, "", INCOMPARABLE]
    if results.ranked()["after"].notna().any():
        best = results.trials.set_index("trial_id").loc[results.best()]
        model = stored_problem(results.settings(best.name)["problem"]).models
        lines += ["", f"Best after binarization: {best.name} ({best['cell']}, seed {best['seed']})"]
        lines += [f"Solved by: {model}"] * bool(model)
    return lines


def _score_table(results: Results, metric: str) -> list[str]:
    quantity = Quantity.of(metric, declared_metrics(results))
    cells = summarize(results).index
    scores = ["best", "median", "binary_best", "binary_median"]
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
