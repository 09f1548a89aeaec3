"""What `hsray run` prints when a sweep has ended."""

import itertools
import shlex
import textwrap

import pandas as pd

from hsray.analysis.advice import advice, budget_account, next_command
from hsray.analysis.labels import Quantity
from hsray.analysis.lineage import SearchView
from hsray.analysis.scored_trials import declared_metrics
from hsray.analysis.tables import summarize
from hsray.cli.plan_text import MOST_CELLS, left_out_lines
from hsray.problems.columns import BINARIZED, RESCORED
from hsray.problems.registry import stored_problem
from hsray.results import Results, contents
from hsray.results.reading_results import INCOMPARABLE, assessment_of, stages_of, without_set_aside
from hsray.scoring.verdict_table import verdict_lines
from hsray.support.text_table import table_text
from hsray.support.words import counted

_MOST_MESSAGES = 3


def describe_results(results: Results) -> str:
    """Sum a sweep up. It ends on the verdict on its best design, and on the next command."""
    sweep = without_set_aside(results)
    counts = sweep.trials["status"].value_counts()
    statuses = ", ".join(f"{count:,} {status}" for status, count in counts.items())
    lines = [f"{sweep.name}: {statuses}"]
    set_aside = len(results.trials) - len(sweep.trials)
    if set_aside:
        lines.append(f"The tables keep {counted(set_aside, 'trial')} that the job has set aside.")

    # A budget's stages and cells are hsray's own affair. Those of any other job are the user's.
    follows_a_recipe = _has_stages_from_a_budget(sweep)
    if "finished" in counts and not follows_a_recipe:
        lines += _score_tables(sweep)
    if "search" in sweep.job:
        lines += _best_point_lines(SearchView(sweep))

    users_trials = sweep.trials
    if follows_a_recipe:
        users_trials = sweep.last_stage().trials
    lines += _message_lines(users_trials, column="warnings", verb="warned")
    lines += _message_lines(sweep.trials, column="error", verb="failed")
    if "failed" in counts:
        lines.append(
            f"Tracebacks are in {contents.LOG}. The same command runs failed trials again."
        )
    if "finished" in counts:
        lines += _best_design_lines(sweep)
    lines += ["", *_next_command_lines(sweep)]
    return "\n".join(lines)


def best_verdict_word(results: Results) -> str | None:
    """Give the verdict on the sweep's best design, or None if it has no such design."""
    last_stage = results.last_stage()
    if not last_stage.is_comparable or not _has_a_ranked_trial(last_stage):
        return None
    return results.verdict(results.best()).word


def _has_a_ranked_trial(stage: Results) -> bool:
    return bool(stage.ranked()["after"].notna().any())


def _has_stages_from_a_budget(sweep: Results) -> bool:
    if "asked" not in sweep.job:
        return False
    return "stages" not in sweep.job["asked"]["job"] and sweep.stage_count > 1


def _best_point_lines(search: SearchView) -> list[str]:
    if not search.has_a_best:
        return []
    job_text = textwrap.indent(search.best_job(), "  ").rstrip()
    return ["", "The best point, as a job file:", job_text]


def _message_lines(trials: pd.DataFrame, column: str, verb: str) -> list[str]:
    """List the first few texts of a column, each with the trials that gave it."""
    total = int(trials[column].count())
    if not total:
        return []
    lines = ["", f"{counted(total, 'trial')} {verb} (see the column '{column}'):"]
    ids_by_message = trials.dropna(subset=column).groupby(column, sort=False)["trial_id"]
    for message, trial_ids in itertools.islice(ids_by_message, _MOST_MESSAGES):
        subject = trial_ids.iloc[0]
        if len(trial_ids) > 1:
            subject += f" and {len(trial_ids) - 1:,} more"
        lines += [f"  {subject}: {line}" for line in str(message).splitlines()]
    return lines


def _score_tables(sweep: Results) -> list[str]:
    """Give a table of cells for each stage that has results, by the metric that ranks it."""
    is_finished = (sweep.trials["status"] == "finished").to_numpy()
    lines = []
    for number in sorted(set(stages_of(sweep)[is_finished])):
        stage = sweep.of_stage(number)
        lines += _score_table(stage, stage.ranking.metric)

    # The run's own score goes beside a finer one. The verdict tells more than a margin would.
    last_stage = sweep.last_stage()
    problem = stored_problem(last_stage.job["cells"][0]["settings"]["problem"])
    for metric in [last_stage.ranking.plain, *map(RESCORED.column, problem.traced_metrics)]:
        is_shown_already = metric == last_stage.ranking.metric
        if metric in last_stage.trials and not is_shown_already and "margin" not in metric:
            lines += _score_table(last_stage, metric)
    return lines


def _score_table(stage: Results, metric: str) -> list[str]:
    """Give each cell's best and median of a metric, in the order of the stage's own ranking."""
    quantity = Quantity.of(metric, declared_metrics(stage))
    labels = summarize(stage).index
    shown = summarize(stage, metric).loc[labels[:MOST_CELLS]]
    columns = ["best", "median", BINARIZED.column("best"), BINARIZED.column("median")]
    rows = [["cell", "finished", "best", "median", "binarized best", "binarized median"]]
    for label, cell in shown.iterrows():
        scores = map(quantity.number, cell[columns])
        rows.append([label, f"{cell['finished']}/{cell['trials']}", *scores])
    left_out = len(labels) - len(shown)
    return ["", quantity.axis(), table_text(rows), *left_out_lines(left_out, "cell")]


def _best_design_lines(sweep: Results) -> list[str]:
    """Name the best trial of the last stage, and give its verdict and advice on it."""
    stage = sweep.last_stage()
    if not stage.is_comparable:
        return ["", INCOMPARABLE]
    if not _has_a_ranked_trial(stage):
        return []
    best_id = stage.best()
    best = stage.trials.set_index("trial_id").loc[best_id]
    lines = ["", f"Best after binarization: {best_id} ({best['cell']}, seed {best['seed']})"]
    lines += budget_account(sweep)
    problem = stored_problem(stage.settings(best_id)["problem"])
    assessment = assessment_of(stage, best_id)
    lines += problem.remarks(BINARIZED.metrics(assessment.metrics))

    if _is_a_sweep_of_corners(stage):
        met = stage.trials["met"].dropna()
        corners = counted(len(met), "corner")
        lines.append(f"Every target is met at {met.sum():,.0f} of these {corners}.")
    elif assessment.verdict.rows() or problem.views:
        lines += ["", *verdict_lines(assessment.verdict)]
        lines += advice(sweep)[0]
    return lines


def _is_a_sweep_of_corners(stage: Results) -> bool:
    if "met" not in stage.trials:
        return False
    return all(cell["settings"].get("corner") is not None for cell in stage.job["cells"])


def _next_command_lines(sweep: Results) -> list[str]:
    folder = shlex.quote(sweep.location)
    browse = f"Browse:  hsray ui {folder}"
    report = f"hsray report {folder}"
    command = next_command(sweep)
    if command:
        return [browse, f"Report:  {report}", f"Next:    {command}"]
    return [browse, f"Next:    {report}"]
