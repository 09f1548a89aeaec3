"""The report's tables, as text."""

import math
import textwrap
from collections.abc import Collection
from dataclasses import dataclass

import pandas as pd

from hsray.analysis.labels import cell_name, p_text
from hsray.analysis.lineage import lineage
from hsray.analysis.report.answer import SIGNIFICANCE, trial_warnings
from hsray.analysis.scored_trials import metric_names, numbers
from hsray.analysis.tables import paired
from hsray.analysis.view import SweepView
from hsray.problems.columns import BINARIZED
from hsray.support.words import MISSING, counted, duration

_TOP_TRIALS = 10
_MOST_MESSAGES, _MOST_UNFINISHED = 30, 500
_LONGEST_MESSAGE = 2000


@dataclass(frozen=True)
class Listing:
    """One table of the report."""

    section: str
    title: str
    caption: str
    rows: list[dict[str, str]]
    folded: bool = False


@dataclass(frozen=True)
class Message:
    """One error or warning, and the trials that gave it."""

    kind: str
    text: str
    count: int
    trials: list[str]


def listings(view: SweepView) -> list[Listing]:
    if view.trials.empty:
        return []
    if view.eligible.empty:
        counts = view.summary[_count_columns(view)].rename(columns=str.capitalize)
        rows = [{"Cell": cell_name(label), **row.astype(str)} for label, row in counts.iterrows()]
        return [Listing("Scores", "Cells", "", rows)]
    comparison = (
        [_comparison(view)]
        if len(view.ranked_cells) > 1 and view.results.is_comparable and not view.is_selected
        else []
    )
    return [
        *([_stages(view), _lineages(view)] if view.study.stage_count > 1 else []),
        cell_listing(view, view.summary.index),
        *comparison,
        _best_metrics(view),
        _top_trials(view),
    ]


def messages(view: SweepView) -> list[Message]:
    every = view.study.trials
    failed = every[every["status"] == "failed"]
    # An earlier stage's warnings are what the later ones are there to settle.
    warned = every[every["trial_id"].isin(view.trials["trial_id"])]
    sources = {"Error": failed["error"].fillna(""), "Warning": trial_warnings(warned).dropna()}
    found = []
    for kind, texts in sources.items():
        groups = sorted(texts.groupby(texts), key=lambda group: -len(group[1]))
        for text, same in groups[:_MOST_MESSAGES]:
            trials = every.loc[same.index[:5]].itertuples()
            names = [f"{t.trial_id} ({cell_name(t.cell)}, seed {t.seed})" for t in trials]
            found.append(Message(kind, text[-_LONGEST_MESSAGE:], len(same), names))
        if others := sum(len(same) for _, same in groups[_MOST_MESSAGES:]):
            found.append(Message(kind, "Other messages: see the trials table.", others, []))
    return found


def unfinished_trials(view: SweepView) -> Listing:
    """Of every stage: those that are running, were interrupted, failed or were pruned."""
    every, cells = view.study.trials, {cell["id"]: cell for cell in view.study.job["cells"]}
    ended = every[every["status"] != "finished"].to_dict("records")
    opened = [
        trial | {"status": view.state.open_word, "last_step": trial.get("steps", 0) - 1}
        for trial in view.state.open_trials
        if trial["cell_id"] in cells
    ]
    rows = []
    for trial in (opened + ended)[:_MOST_UNFINISHED]:
        cell, error = cells[trial["cell_id"]], trial.get("error")
        rows.append(
            {
                "Cell": cell_name(cell["label"]),
                "Seed": str(trial["seed"]),
                "Trial": trial["trial_id"],
                "Outcome": trial["status"],
                "Steps": f"{max(0, trial['last_step']):,} of {cell['settings']['steps']:,}",
                "Error": textwrap.shorten(error, 60) if isinstance(error, str) else "",
            }
        )
    count = len(opened) + len(ended)
    caption = f"The first {len(rows):,} of {count:,}." if count > len(rows) else ""
    return Listing("Trouble", f"{counted(count, 'trial')} with no final score", caption, rows)


def _count_columns(view: SweepView) -> list[str]:
    statuses = ["finished", "failed", "pruned"]
    return [*statuses, "infeasible"] if view.has("feasible") else statuses


def cell_listing(view: SweepView, labels: Collection[str]) -> Listing:
    quantity, number = view.quantity, view.quantity.number
    reach = "≥" if view.score.maximize else "≤"
    goal = f"{reach}\u00a0{quantity.text(view.summary['threshold'].iloc[0])}"
    rows = [
        {
            "Cell": cell_name(label),
            **{name.capitalize(): f"{row[name]:,}" for name in _count_columns(view)},
            "Median": number(row[BINARIZED.column("median")]),
            "95\u00a0% interval": _span(
                view, row[BINARIZED.column("median_low")], row[BINARIZED.column("median_high")]
            ),
            "Middle half": _span(view, row[BINARIZED.column("q25")], row[BINARIZED.column("q75")]),
            "Best": number(row[BINARIZED.column("best")]),
            f"Share {goal}": f"{100 * row[BINARIZED.column('share')]:.0f}\u00a0%",
            "Median before": number(row["median"]),
            "Best before": number(row["best"]),
            "Time per trial": duration(row["seconds"]),
        }
        for label, row in view.summary.iterrows()
        if label in labels
    ]
    caption = (
        f"{quantity.axis('after binarization')}, unless marked before. The interval is the "
        "median's, by the bootstrap. The share is of all the cell's trials, failed and pruned too."
    )
    return Listing("Scores", "Cells, best first", caption, rows)


def _stages(view: SweepView) -> Listing:
    rows = []
    for number in range(view.study.stage_count):
        stage = view.study.of_stage(number)
        trials, quantity = stage.ranked(), view.quantity_of(stage.ranking.metric)
        scores = trials.loc[trials["eligible"], "after"]
        rows.append(
            {
                "Stage": str(number),
                "Judged by": quantity.name,
                "Finished": f"{(trials['status'] == 'finished').sum():,} of {len(trials):,}",
                "Median": quantity.text(scores.median()),
                "Best": quantity.text(scores.iloc[0] if len(scores) else math.nan),
                "Trial time": duration(numbers(trials, "seconds").sum()),
            }
        )
    caption = "After binarization. The other sections show the last stage that has results."
    return Listing("Stages", "Each stage", caption, rows)


def _lineages(view: SweepView) -> Listing:
    rows = []
    for trial in view.finished.head(_TOP_TRIALS).itertuples():
        row = {"Cell": cell_name(trial.cell), "Seed": str(trial.seed)}
        for number, ancestor in enumerate(lineage(view.study, trial.trial_id)):
            quantity = view.quantity_of(view.study.of_stage(number).ranking.metric)
            row[f"Stage {number}"] = f"{quantity.text(ancestor['after'])} ({ancestor['trial_id']})"
        rows.append(row)
    return Listing("Stages", "Where each winner came from", "Scores, with the trials' ids.", rows)


def _comparison(view: SweepView) -> Listing:
    leader, *others = view.summary.index
    rows = []
    for label in others:
        ours, theirs = (view.trials[view.trials["cell"] == name] for name in (label, leader))
        duel = paired(ours, theirs, view.score)
        ahead = "better" if duel["wins"] > duel["losses"] else "worse"
        rows.append(
            {
                "Cell": cell_name(label),
                **{key.capitalize(): f"{duel[key]:,}" for key in duel.index[:5]},
                "Median difference": view.quantity.number(duel["difference"]),
                "95\u00a0% interval": _span(view, duel["difference_low"], duel["difference_high"]),
                "p": p_text(duel["p_value"]),
                "Verdict": ahead if duel["p_value"] < SIGNIFICANCE else "not settled",
            }
        )
    caption = (
        "A seed gives the same start in every cell, so cells are compared seed by seed, after "
        "binarization. p is from the sign test, with no correction for the number of cells."
    )
    return Listing("Scores", f"Each cell against {cell_name(leader)}", caption, rows)


def _best_metrics(view: SweepView) -> Listing:
    rows = []
    for metric in metric_names(view.trials):
        values = (
            numbers(view.finished, name).iloc[0] for name in (metric, BINARIZED.column(metric))
        )
        quantity = view.quantity_of(metric)
        before, after = map(quantity.text, values)
        if (before, after) != (MISSING, MISSING):
            rows.append({"Metric": quantity.name, "Before binarization": before, "After": after})
    return Listing("Designs", "Every metric of the best design", "", rows, folded=True)


def _top_trials(view: SweepView) -> Listing:
    rows = [
        {
            "Cell": cell_name(trial["cell"]),
            "Seed": str(trial["seed"]),
            "Trial": trial["trial_id"],
            "Before binarization": view.quantity.text(trial["before"]),
            "After": view.quantity.text(trial["after"]),
            **_features(view, trial),
        }
        for _, trial in view.eligible.head(_TOP_TRIALS).iterrows()
    ]
    return Listing("Designs", "The best trials, with their ids", "", rows, folded=True)


def _features(view: SweepView, trial: pd.Series) -> dict[str, str]:
    quantities = [view.quantity_of(name) for name in ("min_width_nm", "min_spacing_nm")]
    return {q.axis(): q.number(trial[q.metric]) for q in quantities if view.has(q.metric)}


def _span(view: SweepView, low: float, high: float) -> str:
    return MISSING if math.isnan(low) else " to ".join(map(view.quantity.number, (low, high)))
