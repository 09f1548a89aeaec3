"""The report's tables, as text."""

import math
import textwrap
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import pandas as pd

from hsray.analysis.labels import cell_name, p_text
from hsray.analysis.lineage import lineage
from hsray.analysis.report.answer import SIGNIFICANCE
from hsray.analysis.scored_trials import metric_names, numbers
from hsray.analysis.tables import paired
from hsray.analysis.view import SweepView
from hsray.problems.columns import BINARIZED
from hsray.support.words import MISSING, counted, duration

_TOP_TRIALS = 10
_MOST_UNFINISHED = 500
_MOST_MESSAGES = 30
_MOST_TRIALS_PER_MESSAGE = 5
# Both in characters: a message in full, and an error in a table's cell.
_LONGEST_MESSAGE = 2000
_LONGEST_ERROR_IN_TABLE = 60
# The entries of `paired` that count seeds.
_DUEL_COUNTS = ("pairs", "unpaired", "wins", "losses", "ties")


@dataclass(frozen=True)
class Listing:
    """One table of the report."""

    #: The section of the page in which it stands.
    section: str
    title: str
    caption: str
    #: Each row's texts, by their column's heading.
    rows: list[dict[str, str]]
    #: Whether the page hides it until its title is clicked.
    folded: bool = False


@dataclass(frozen=True)
class Message:
    """One error or warning, and the trials that gave it."""

    #: "Error" or "Warning".
    kind: str
    text: str
    #: How many trials gave it.
    count: int
    #: The id, cell and seed of the first few.
    trials: list[str]


def listings(view: SweepView) -> list[Listing]:
    """Return the tables that apply to a sweep, in the order of the page."""
    if view.trials.empty:
        return []
    if view.eligible.empty:
        return [_trial_counts(view)]

    tables = []
    if view.study.stage_count > 1:
        tables += [_stages(view), _lineages(view)]
    tables.append(cell_listing(view, view.summary.index))
    has_rival_cells = len(view.ranked_cells) > 1 and view.results.is_comparable
    if has_rival_cells and not view.is_selected:
        tables.append(_comparison_with_leader(view))
    tables += [_best_metrics(view), _top_trials(view)]
    return tables


def messages(view: SweepView) -> list[Message]:
    """Return the errors of all stages, and then the warnings of the stage that the view shows."""
    trials = view.study.trials
    errors = trials.loc[trials["status"] == "failed", "error"].fillna("")
    # An earlier stage's warnings are what the later ones are there to settle.
    is_in_shown_stage = trials["trial_id"].isin(view.trials["trial_id"])
    warnings = trials.loc[is_in_shown_stage, "warnings"].dropna()
    warnings = warnings[warnings != ""]
    return [*_grouped("Error", errors, trials), *_grouped("Warning", warnings, trials)]


def unfinished_trials(view: SweepView) -> Listing:
    """Tabulate the trials of all stages that are running, were interrupted or pruned, or failed."""
    trials = view.study.trials
    cells_by_id = {cell["id"]: cell for cell in view.study.job["cells"]}
    unfinished = []
    for trial in view.state.open_trials:
        if trial["cell_id"] in cells_by_id:
            progress = {"status": view.state.open_word, "last_step": trial.get("steps", 0) - 1}
            unfinished.append(trial | progress)
    unfinished += trials[trials["status"] != "finished"].to_dict("records")

    rows = [
        _unfinished_row(trial, cells_by_id[trial["cell_id"]])
        for trial in unfinished[:_MOST_UNFINISHED]
    ]
    caption = ""
    if len(unfinished) > len(rows):
        caption = f"The first {len(rows):,} of {len(unfinished):,}."
    title = f"{counted(len(unfinished), 'trial')} with no final score"
    return Listing("Trouble", title, caption, rows)


def cell_listing(view: SweepView, labels: Collection[str]) -> Listing:
    """Tabulate the statistics of some cells.

    Args:
        view: The sweep.
        labels: The cells to list.

    Returns:
        A table with a row for each of them, best first.
    """
    quantity = view.quantity
    if view.score.maximize:
        relation = "≥"
    else:
        relation = "≤"
    threshold = quantity.text(view.summary["threshold"].iloc[0])
    share_heading = f"Share {relation}\u00a0{threshold}"
    count_columns = _count_columns(view)

    rows = []
    for label, cell in view.summary.iterrows():
        if label not in labels:
            continue
        counts = {name.capitalize(): f"{cell[name]:,}" for name in count_columns}
        median_low = cell[BINARIZED.column("median_low")]
        median_high = cell[BINARIZED.column("median_high")]
        lower_quartile = cell[BINARIZED.column("q25")]
        upper_quartile = cell[BINARIZED.column("q75")]
        row = {
            "Cell": cell_name(label),
            **counts,
            "Median": quantity.number(cell[BINARIZED.column("median")]),
            "95\u00a0% interval": _interval_text(view, median_low, median_high),
            "Middle half": _interval_text(view, lower_quartile, upper_quartile),
            "Best": quantity.number(cell[BINARIZED.column("best")]),
            share_heading: f"{100 * cell[BINARIZED.column('share')]:.0f}\u00a0%",
            "Median before": quantity.number(cell["median"]),
            "Best before": quantity.number(cell["best"]),
            "Time per trial": duration(cell["seconds"]),
        }
        rows.append(row)
    caption = (
        f"{quantity.axis('after binarization')}, unless marked before. The interval is the "
        "median's, by the bootstrap. The share is of all the cell's trials, failed and pruned too."
    )
    return Listing("Scores", "Cells, best first", caption, rows)


def _grouped(kind: str, texts: pd.Series, trials: pd.DataFrame) -> list[Message]:
    """Merge equal texts into one message each, the commonest first.

    Args:
        kind: "Error" or "Warning".
        texts: A text for some rows of `trials`, with the same index.
        trials: The trials table.
    """
    groups = sorted(texts.groupby(texts), key=lambda group: len(group[1]), reverse=True)
    grouped = []
    for text, occurrences in groups[:_MOST_MESSAGES]:
        examples = trials.loc[occurrences.index[:_MOST_TRIALS_PER_MESSAGE]]
        names = [
            f"{trial.trial_id} ({cell_name(trial.cell)}, seed {trial.seed})"
            for trial in examples.itertuples()
        ]
        grouped.append(Message(kind, text[-_LONGEST_MESSAGE:], len(occurrences), names))
    other_count = sum(len(occurrences) for _, occurrences in groups[_MOST_MESSAGES:])
    if other_count:
        text = "Other messages: see the trials table."
        grouped.append(Message(kind, text, other_count, trials=[]))
    return grouped


def _unfinished_row(trial: dict[str, Any], cell: dict[str, Any]) -> dict[str, str]:
    error = ""
    if isinstance(trial.get("error"), str):
        error = textwrap.shorten(trial["error"], width=_LONGEST_ERROR_IN_TABLE)
    return {
        "Cell": cell_name(cell["label"]),
        "Seed": str(trial["seed"]),
        "Trial": trial["trial_id"],
        "Outcome": trial["status"],
        "Steps": f"{max(0, trial['last_step']):,} of {cell['settings']['steps']:,}",
        "Error": error,
    }


def _count_columns(view: SweepView) -> list[str]:
    """Return the summary's columns that count a cell's trials by how they ended."""
    columns = ["finished", "failed", "pruned"]
    if view.has("feasible"):
        columns.append("infeasible")
    return columns


def _trial_counts(view: SweepView) -> Listing:
    """Tabulate how each cell's trials ended, for a sweep that has no usable score."""
    counts = view.summary[_count_columns(view)].rename(columns=str.capitalize)
    rows = [{"Cell": cell_name(label), **row.astype(str)} for label, row in counts.iterrows()]
    return Listing("Scores", "Cells", caption="", rows=rows)


def _stages(view: SweepView) -> Listing:
    """Tabulate the scores of each stage, by that stage's own ranking."""
    rows = []
    for number in range(view.study.stage_count):
        stage = view.study.of_stage(number)
        trials = stage.ranked()
        quantity = view.quantity_of(stage.ranking.metric)
        scores = trials.loc[trials["eligible"], "after"]
        best_score = math.nan
        if not scores.empty:
            best_score = scores.iloc[0]
        finished_count = (trials["status"] == "finished").sum()
        row = {
            "Stage": str(number),
            "Judged by": quantity.name,
            "Finished": f"{finished_count:,} of {len(trials):,}",
            "Median": quantity.text(scores.median()),
            "Best": quantity.text(best_score),
            "Trial time": duration(numbers(trials, "seconds").sum()),
        }
        rows.append(row)
    caption = "After binarization. The other sections show the last stage that has results."
    return Listing("Stages", "Each stage", caption, rows)


def _lineages(view: SweepView) -> Listing:
    """Tabulate the best trials, with what their ancestors scored in each stage."""
    rows = []
    for trial in view.finished.head(_TOP_TRIALS).itertuples():
        row = {"Cell": cell_name(trial.cell), "Seed": str(trial.seed)}
        for number, ancestor in enumerate(lineage(view.study, trial.trial_id)):
            quantity = view.quantity_of(view.study.of_stage(number).ranking.metric)
            row[f"Stage {number}"] = f"{quantity.text(ancestor['after'])} ({ancestor['trial_id']})"
        rows.append(row)
    return Listing("Stages", "Where each winner came from", "Scores, with the trials' ids.", rows)


def _comparison_with_leader(view: SweepView) -> Listing:
    """Tabulate how each other cell fares against the best one, seed by seed."""
    leader, *others = view.summary.index
    leader_trials = view.trials[view.trials["cell"] == leader]
    rows = []
    for label in others:
        cell_trials = view.trials[view.trials["cell"] == label]
        duel = paired(cell_trials, leader_trials, view.score)
        counts = {name.capitalize(): f"{duel[name]:,}" for name in _DUEL_COUNTS}
        interval = _interval_text(view, duel["difference_low"], duel["difference_high"])
        row = {
            "Cell": cell_name(label),
            **counts,
            "Median difference": view.quantity.number(duel["difference"]),
            "95\u00a0% interval": interval,
            "p": p_text(duel["p_value"]),
            "Verdict": _duel_verdict(duel),
        }
        rows.append(row)
    caption = (
        "A seed gives the same start in every cell, so cells are compared seed by seed, after "
        "binarization. p is from the sign test, with no correction for the number of cells."
    )
    return Listing("Scores", f"Each cell against {cell_name(leader)}", caption, rows)


def _duel_verdict(duel: pd.Series) -> str:
    """Say how the first cell of `paired` stands against the second."""
    is_settled = duel["p_value"] < SIGNIFICANCE
    if not is_settled:
        return "not settled"
    if duel["wins"] > duel["losses"]:
        return "better"
    return "worse"


def _best_metrics(view: SweepView) -> Listing:
    """Tabulate every metric of the best design, before and after binarization."""
    rows = []
    for metric in metric_names(view.trials):
        quantity = view.quantity_of(metric)
        before = quantity.text(numbers(view.finished, metric).iloc[0])
        after = quantity.text(numbers(view.finished, BINARIZED.column(metric)).iloc[0])
        if before != MISSING or after != MISSING:
            rows.append({"Metric": quantity.name, "Before binarization": before, "After": after})
    return Listing("Designs", "Every metric of the best design", caption="", rows=rows, folded=True)


def _top_trials(view: SweepView) -> Listing:
    """Tabulate the best eligible trials, with their smallest features if those were measured."""
    size_columns = [name for name in ("min_width_nm", "min_spacing_nm") if view.has(name)]
    rows = []
    for _, trial in view.eligible.head(_TOP_TRIALS).iterrows():
        row = {
            "Cell": cell_name(trial["cell"]),
            "Seed": str(trial["seed"]),
            "Trial": trial["trial_id"],
            "Before binarization": view.quantity.text(trial["before"]),
            "After": view.quantity.text(trial["after"]),
        }
        for column in size_columns:
            quantity = view.quantity_of(column)
            row[quantity.axis()] = quantity.number(trial[column])
        rows.append(row)
    return Listing("Designs", "The best trials, with their ids", caption="", rows=rows, folded=True)


def _interval_text(view: SweepView, low: float, high: float) -> str:
    if math.isnan(low):
        return MISSING
    return f"{view.quantity.number(low)} to {view.quantity.number(high)}"
