"""The words that sum a sweep up: which settings win, and how sure that is."""

import math
from dataclasses import dataclass

import pandas as pd

from hsray.analysis.labels import Quantity, cell_name, p_text
from hsray.analysis.plots.fabrication import feature_size_nm
from hsray.analysis.scored_trials import numbers
from hsray.analysis.tables import paired
from hsray.analysis.view import SweepView
from hsray.problems.columns import BINARIZED
from hsray.results.reading_results import INCOMPARABLE
from hsray.support.words import counted

SIGNIFICANCE = 0.05


@dataclass(frozen=True)
class Fact:
    """One figure that the summary shows in large type."""

    label: str
    value: str
    detail: str


@dataclass(frozen=True)
class Answer:
    """The summary of a sweep."""

    headline: str
    sentences: list[str]
    facts: list[Fact]


def answer(view: SweepView) -> Answer:
    if view.finished.empty:
        return _no_answer(view.trials)
    if view.eligible.empty:
        advice = "The figures show what they scored, but none is fit to be made."
        broken = f"It is broken in {counted(len(view.finished), 'finished design')}."
        return Answer("No design meets the feature rule.", [broken, advice], [])
    label = view.ranked_cells[0]
    row, quantity = view.summary.loc[label], view.quantity
    median = quantity.text(row[BINARIZED.column("median")])
    ends = row[BINARIZED.column("median_low")], row[BINARIZED.column("median_high")]
    interval = "95\u00a0% interval {} to {}".format(*map(quantity.text, ends))
    seeds = counted(view.in_cell(label).query("eligible")["draw"].nunique(), "seed")
    evidence = f"over {seeds} ({'too few for an interval' if math.isnan(ends[0]) else interval})"
    if not view.results.is_comparable:
        return Answer("These cells cannot be ranked against each other.", [], [])
    if view.is_selected:
        stage = f"stage {view.best['stage']}, from {counted(len(view.finished), 'finished trial')}"
        headline = (
            f"The best {quantity.name} after binarization is {quantity.text(view.best['after'])}."
        )
        return Answer(headline, [f"That is in {stage}."], _facts(view, row))
    if view.summary[BINARIZED.column("median")].count() == 1:
        headline = f"The median {quantity.name} after binarization is {median}."
        subject = f"That is for {cell_name(label)}," if len(view.summary) > 1 else "That is"
        return Answer(headline, [f"{subject} {evidence}."], _facts(view, row))
    settled, verdict = _against_runner_up(view)
    headline = f"{cell_name(label)} " + (
        "gives the best designs after binarization."
        if settled
        else "leads after binarization, but not clearly."
    )
    level = view.summary[BINARIZED.column("median")] == row[BINARIZED.column("median")]
    if level.sum() > 1:
        others = counted(level.sum() - 1, "other cell")
        headline = f"{cell_name(label)} ties with {others} after binarization."
    sentence = f"Its median {quantity.name} is {median} {evidence}."
    return Answer(headline, [sentence, verdict], _facts(view, row))


def sweep_warnings(view: SweepView, with_warnings: bool = True) -> list[str]:
    """All that makes the answer less than final."""
    status, found = view.study.trials["status"], []
    if view.state.word != "done":
        found.append(f"{view.state} The answer may change." if len(status) else str(view.state))
    if view.replaced_count:
        found.append(
            f"The tables keep {counted(view.replaced_count, 'trial')} of stages that the job has "
            "since changed. Those are left out here."
        )
    if outdated := int(view.study.ranked()["outdated"].sum()):
        found.append(
            f"An earlier revision of hsray's solver scored {counted(outdated, 'trial')}. Those "
            "stay in the tables, but are not ranked beside the later ones."
        )
    if view.eligible.empty:
        return found
    if not view.results.is_comparable:
        found.append(INCOMPARABLE)
    if view.trials.duplicated(["cell", "draw"]).any():
        found.append(
            "With start.noise = 0 every seed of a cell is the same run, and counts as one."
        )
    problems = (cell["settings"]["problem"] for cell in view.results.job["cells"])
    if len({(problem.get("objective"), problem.get("loss")) for problem in problems}) > 1:
        found.append(
            f"These cells lower different losses, so all are judged by {view.quantity.name}. "
            "Their loss curves cannot be compared."
        )
    if failed := int((status == "failed").sum()):
        found.append(f"{counted(failed, 'trial')} failed. The errors are below.")
    if pruned := int((status == "pruned").sum()):
        found.append(
            f"Early stopping pruned {counted(pruned, 'trial')}. Medians cover the finished ones, "
            "and so flatter the cells that lost many."
        )
    if unscored := int((view.trials["status"] == "finished").sum()) - len(view.finished):
        found.append(
            f"No {view.quantity.name} is stored for {counted(unscored, 'finished trial')}."
        )
    if infeasible := int(view.summary["infeasible"].sum()):
        found.append(
            f"The feature rule is broken in {counted(infeasible, 'design')}. Such a design "
            "is left out of the cells' scores, and is never picked as the best."
        )
    if not _in_median_order(view):
        found.append("Cells in which most trials failed or broke the feature rule rank last.")
    if with_warnings:
        warnings = view.assessment(view.best["trial_id"]).warnings
        found.extend(f"About the best design: {line}" for line in warnings)
    return found


def duel_in_words(duel: pd.Series, first: str, second: str, quantity: Quantity) -> str:
    """What `paired` found, with no verdict but the sign test's."""
    return (
        f"{first} beats {second} on {duel['wins']:,} of {counted(duel['pairs'], 'seed')}, with "
        f"{duel['ties']:,} tied and {duel['unpaired']:,} unpaired. Its {quantity.name} after "
        f"binarization is {'lower' if duel['difference'] < 0 else 'higher'} by a median of "
        f"{quantity.gap(duel['difference'])} (p by the sign test: {p_text(duel['p_value'])})."
    )


def trial_warnings(trials: pd.DataFrame) -> pd.Series:
    return trials["warnings"].where(trials["warnings"] != "")


def _in_median_order(view: SweepView) -> bool:
    return (
        view.summary[BINARIZED.column("median")].dropna() * view.score.sign
    ).is_monotonic_decreasing


def _no_answer(trials: pd.DataFrame) -> Answer:
    if trials.empty:
        wait = "Look again once the first trials are in."
        return Answer("No trial has finished yet.", [wait], [])
    if (trials["status"] == "failed").all():
        headline = f"All {len(trials):,} trials failed." if len(trials) > 1 else "The trial failed."
        fix = "The errors are below. Once their cause is fixed, hsray run tries them again."
        return Answer(headline, [fix], [])
    return Answer("No trial has finished with a score yet.", ["The table counts the others."], [])


def _against_runner_up(view: SweepView) -> tuple[bool, str]:
    first, second = (view.in_cell(label) for label in view.ranked_cells[:2])
    duel, rival = paired(first, second, view.score), cell_name(view.ranked_cells[1])
    if duel["pairs"] == 0:
        return False, f"No seed gave a usable design both there and in the runner-up, {rival}."
    if duel["ties"] == duel["pairs"]:
        seeds = "every seed"
        if view.trials["cell"].isin(view.ranked_cells[:2]).sum() > 2 * duel["pairs"]:
            seeds = f"the {counted(duel['pairs'], 'seed')} that gave a usable design in both"
        return False, f"From the same starts, {rival} scores the very same on {seeds}."
    record = (
        f"From the same starts it beats the runner-up ({rival}) on {duel['wins']:,} of "
        f"{counted(duel['pairs'], 'seed')}"
    ) + (f", with {counted(duel['ties'], 'tie')}" if duel["ties"] else "")
    if duel["p_value"] >= SIGNIFICANCE:
        return (
            False,
            f"{record}, which could be chance (sign test, p\u00a0=\u00a0{duel['p_value']:.2f}).",
        )
    if duel["wins"] < duel["losses"]:
        return False, f"{record}: seed by seed, the runner-up is ahead."
    return True, f"{record}, by a median of {view.quantity.gap(duel['difference'])}."


def _facts(view: SweepView, row: pd.Series) -> list[Fact]:
    best, quantity, label = view.best, view.quantity, str(row.name)
    where = f"in {cell_name(label)}" if len(view.summary) > 1 else "over the seeds"
    before = f"{quantity.short_name}; {quantity.text(best['before'])} before binarization"
    if best["before"] == best["after"]:
        before = f"{quantity.short_name}, before and after binarization"
    if best["cell"] != label:
        before += f"; from other settings: {cell_name(best['cell'])}"
    facts = [Fact("Best design", quantity.text(best["after"]), before)]
    cell = view.in_cell(label).query("eligible")
    change = (cell["after"] - cell["before"]).median() * view.score.sign
    if math.isfinite(change) and change != 0:
        verb = "gains" if change > 0 else "costs"
        facts.append(Fact(f"Binarizing {verb}", quantity.gap(change), f"median {where}"))
    curve = view.best_of_k[view.best_of_k["cell"] == label].set_index("k")["median"]
    k = 10 if len(curve) >= 20 else 3
    if not view.is_selected and len(curve) >= 2 * k and math.isfinite(curve[k]):
        everything = f"typically; all {len(curve):,} give {quantity.text(curve.iloc[-1])}"
        facts.append(Fact(f"Best of {k} seeds", quantity.text(curve[k]), everything))
    size_nm = feature_size_nm(view.finished).iloc[0]
    if math.isfinite(size_nm):
        detail = "narrowest line or gap of the best design"
        facts.append(Fact("Minimum feature", f"{size_nm:g}\u00a0nm", detail))
    if view.has("feasible"):
        feasible = numbers(view.finished, "feasible")
        passed = f"{feasible.sum():,.0f} of {feasible.count():,}"
        facts.append(Fact("Feasible", passed, "designs that had a feature rule to meet"))
    return facts
