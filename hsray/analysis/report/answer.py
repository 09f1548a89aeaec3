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

#: A difference between two cells counts as settled if the sign test's p-value is below this.
SIGNIFICANCE = 0.05
# The summary's column of each cell's median score after binarization.
_MEDIAN = BINARIZED.column("median")


@dataclass(frozen=True)
class Fact:
    """One figure that the summary shows in large type."""

    label: str
    value: str
    detail: str


@dataclass(frozen=True)
class Answer:
    """The summary of a sweep: a headline, the sentences that back it, and key figures."""

    headline: str
    sentences: list[str]
    facts: list[Fact]


def answer(view: SweepView) -> Answer:
    """Sum a sweep up: say which cell wins and how surely, or why none does."""
    if view.finished.empty:
        return _answer_without_scores(view.trials)
    if view.eligible.empty:
        sentences = [
            f"It is broken in {counted(len(view.finished), 'finished design')}.",
            "The figures show what they scored, but none is fit to be made.",
        ]
        return Answer("No design meets the feature rule.", sentences, facts=[])
    if not view.results.is_comparable:
        return Answer("These cells cannot be ranked against each other.", sentences=[], facts=[])

    leader = view.ranked_cells[0]
    quantity = view.quantity
    facts = _facts(view, leader)
    if view.is_selected:
        # These trials are no sample of seeds, so their median would say little.
        best_score = quantity.text(view.best["after"])
        headline = f"The best {quantity.name} after binarization is {best_score}."
        trial_count = counted(len(view.finished), "finished trial")
        sentence = f"That is in stage {view.best['stage']}, from {trial_count}."
        return Answer(headline, [sentence], facts)

    medians = view.summary[_MEDIAN]
    median = quantity.text(medians.loc[leader])
    evidence = _evidence_for_median(view, leader)
    if medians.count() == 1:
        headline = f"The median {quantity.name} after binarization is {median}."
        if len(view.summary) > 1:
            sentence = f"That is for {cell_name(leader)}, {evidence}."
        else:
            sentence = f"That is {evidence}."
        return Answer(headline, [sentence], facts)

    is_settled, comparison = _against_runner_up(view)
    tie_count = (medians == medians.loc[leader]).sum() - 1
    if tie_count > 0:
        claim = f"ties with {counted(tie_count, 'other cell')} after binarization."
    elif is_settled:
        claim = "gives the best designs after binarization."
    else:
        claim = "leads after binarization, but not clearly."
    sentence = f"Its median {quantity.name} is {median} {evidence}."
    return Answer(f"{cell_name(leader)} {claim}", [sentence, comparison], facts)


def sweep_warnings(view: SweepView, with_design_warnings: bool = True) -> list[str]:
    """List all that makes the answer less than final.

    Args:
        view: The sweep.
        with_design_warnings: Whether to include the best design's own warnings. A page that shows
            them elsewhere leaves them out.

    Returns:
        A sentence or two for each caveat.
    """
    warnings = _warnings_on_progress(view)
    if view.eligible.empty:
        return warnings
    warnings += _warnings_on_comparing(view)
    warnings += _warnings_on_lost_trials(view)
    if with_design_warnings:
        for line in view.assessment(view.best["trial_id"]).warnings:
            warnings.append(f"About the best design: {line}")
    return warnings


def duel_in_words(duel: pd.Series, first: str, second: str, quantity: Quantity) -> str:
    """Describe a comparison of two cells, with no verdict but the sign test's p-value.

    Args:
        duel: What `compare` or `paired` returns.
        first: The name to show for the first cell.
        second: The name to show for the second cell.
        quantity: How to name and print the score.

    Returns:
        Two sentences: on the seeds won, and on the median difference.
    """
    if duel["difference"] < 0:
        direction = "lower"
    else:
        direction = "higher"
    return (
        f"{first} beats {second} on {duel['wins']:,} of {counted(duel['pairs'], 'seed')}, with "
        f"{duel['ties']:,} tied and {duel['unpaired']:,} unpaired. Its {quantity.name} after "
        f"binarization is {direction} by a median of "
        f"{quantity.gap(duel['difference'])} (p by the sign test: {p_text(duel['p_value'])})."
    )


def _warnings_on_progress(view: SweepView) -> list[str]:
    """Warn if the sweep is not done, or holds trials that no longer count."""
    warnings = []
    if view.state.word != "done":
        if view.study.trials.empty:
            warnings.append(str(view.state))
        else:
            warnings.append(f"{view.state} The answer may change.")
    if view.replaced_count:
        warnings.append(
            f"The tables keep {counted(view.replaced_count, 'trial')} of stages that the job has "
            "since changed. Those are left out here."
        )
    outdated_count = int(view.study.ranked()["outdated"].sum())
    if outdated_count:
        warnings.append(
            f"An earlier revision of hsray's solver scored {counted(outdated_count, 'trial')}. "
            "Those stay in the tables, but are not ranked beside the later ones."
        )
    return warnings


def _warnings_on_comparing(view: SweepView) -> list[str]:
    """Warn of settings that limit what a comparison of cells or seeds can show."""
    warnings = []
    if not view.results.is_comparable:
        warnings.append(INCOMPARABLE)
    if view.trials.duplicated(["cell", "draw"]).any():
        warnings.append(
            "With start.noise = 0 every seed of a cell is the same run, and counts as one."
        )
    problems = [cell["settings"]["problem"] for cell in view.results.job["cells"]]
    loss_functions = {(problem.get("objective"), problem.get("loss")) for problem in problems}
    if len(loss_functions) > 1:
        warnings.append(
            f"These cells lower different losses, so all are judged by {view.quantity.name}. "
            "Their loss curves cannot be compared."
        )
    return warnings


def _warnings_on_lost_trials(view: SweepView) -> list[str]:
    """Warn of trials that gave no usable score, and of what that does to the ranking."""
    warnings = []
    statuses = view.study.trials["status"]
    failed_count = int((statuses == "failed").sum())
    if failed_count:
        warnings.append(f"{counted(failed_count, 'trial')} failed. The errors are below.")
    pruned_count = int((statuses == "pruned").sum())
    if pruned_count:
        warnings.append(
            f"Early stopping pruned {counted(pruned_count, 'trial')}. Medians cover the finished "
            "ones, and so flatter the cells that lost many."
        )
    unscored_count = int((view.trials["status"] == "finished").sum()) - len(view.finished)
    if unscored_count:
        warnings.append(
            f"No {view.quantity.name} is stored for {counted(unscored_count, 'finished trial')}."
        )
    infeasible_count = int(view.summary["infeasible"].sum())
    if infeasible_count:
        warnings.append(
            f"The feature rule is broken in {counted(infeasible_count, 'design')}. Such a design "
            "is left out of the cells' scores, and is never picked as the best."
        )
    merits = view.summary[_MEDIAN].dropna() * view.score.sign
    is_in_median_order = merits.is_monotonic_decreasing
    if not is_in_median_order:
        warnings.append("Cells in which most trials failed or broke the feature rule rank last.")
    return warnings


def _answer_without_scores(trials: pd.DataFrame) -> Answer:
    """Say why no trial has a score yet."""
    if trials.empty:
        headline = "No trial has finished yet."
        sentence = "Look again once the first trials are in."
    elif (trials["status"] == "failed").all():
        headline = "The trial failed."
        if len(trials) > 1:
            headline = f"All {len(trials):,} trials failed."
        sentence = "The errors are below. Once their cause is fixed, hsray run tries them again."
    else:
        headline = "No trial has finished with a score yet."
        sentence = "The table counts the others."
    return Answer(headline, [sentence], facts=[])


def _evidence_for_median(view: SweepView, label: str) -> str:
    """Return a phrase on the seeds behind a cell's median, and on its confidence interval."""
    eligible = view.in_cell(label).query("eligible")
    seeds = counted(eligible["draw"].nunique(), "seed")
    row = view.summary.loc[label]
    low = row[BINARIZED.column("median_low")]
    high = row[BINARIZED.column("median_high")]
    if math.isnan(low):
        return f"over {seeds} (too few for an interval)"
    interval = f"{view.quantity.text(low)} to {view.quantity.text(high)}"
    return f"over {seeds} (95\u00a0% interval {interval})"


def _against_runner_up(view: SweepView) -> tuple[bool, str]:
    """Compare the two best cells seed by seed.

    Returns:
        Whether the leader surely wins, and a sentence on the comparison.
    """
    leader, runner_up = view.ranked_cells[:2]
    duel = paired(view.in_cell(leader), view.in_cell(runner_up), view.score)
    rival = cell_name(runner_up)
    if duel["pairs"] == 0:
        return False, f"No seed gave a usable design both there and in the runner-up, {rival}."

    paired_seeds = counted(duel["pairs"], "seed")
    if duel["ties"] == duel["pairs"]:
        trial_count = view.trials["cell"].isin([leader, runner_up]).sum()
        seeds = "every seed"
        if trial_count > 2 * duel["pairs"]:
            seeds = f"the {paired_seeds} that gave a usable design in both"
        return False, f"From the same starts, {rival} scores the very same on {seeds}."

    record = (
        f"From the same starts it beats the runner-up ({rival}) on {duel['wins']:,} of "
        f"{paired_seeds}"
    )
    if duel["ties"]:
        record += f", with {counted(duel['ties'], 'tie')}"
    if duel["p_value"] >= SIGNIFICANCE:
        test = f"sign test, p\u00a0=\u00a0{duel['p_value']:.2f}"
        return False, f"{record}, which could be chance ({test})."
    if duel["wins"] < duel["losses"]:
        return False, f"{record}: seed by seed, the runner-up is ahead."
    return True, f"{record}, by a median of {view.quantity.gap(duel['difference'])}."


def _facts(view: SweepView, leader: str) -> list[Fact]:
    """Return the key figures that apply to this sweep, whose best cell is `leader`."""
    candidates = [
        _best_design_fact(view, leader),
        _binarization_fact(view, leader),
        _best_of_k_fact(view, leader),
        _feature_size_fact(view),
        _feasibility_fact(view),
    ]
    return [fact for fact in candidates if fact is not None]


def _best_design_fact(view: SweepView, leader: str) -> Fact:
    best = view.best
    quantity = view.quantity
    if best["before"] == best["after"]:
        detail = f"{quantity.short_name}, before and after binarization"
    else:
        detail = f"{quantity.short_name}; {quantity.text(best['before'])} before binarization"
    if best["cell"] != leader:
        detail += f"; from other settings: {cell_name(best['cell'])}"
    return Fact("Best design", quantity.text(best["after"]), detail)


def _binarization_fact(view: SweepView, leader: str) -> Fact | None:
    """Return how much binarization changes the best cell's scores, if it does."""
    trials = view.in_cell(leader).query("eligible")
    gain = (trials["after"] - trials["before"]).median() * view.score.sign
    if not math.isfinite(gain) or gain == 0:
        return None
    if gain > 0:
        label = "Binarizing gains"
    else:
        label = "Binarizing costs"
    if len(view.summary) > 1:
        detail = f"median in {cell_name(leader)}"
    else:
        detail = "median over the seeds"
    return Fact(label, view.quantity.gap(gain), detail)


def _best_of_k_fact(view: SweepView, leader: str) -> Fact | None:
    """Return what a few seeds typically reach, if the best cell ran at least twice as many."""
    if view.is_selected:
        return None
    rows = view.best_of_k[view.best_of_k["cell"] == leader]
    score_by_k = rows.set_index("k")["median"]
    seed_count = len(score_by_k)
    k = 3
    if seed_count >= 20:
        k = 10
    if seed_count < 2 * k or not math.isfinite(score_by_k[k]):
        return None
    detail = f"typically; all {seed_count:,} give {view.quantity.text(score_by_k.iloc[-1])}"
    return Fact(f"Best of {k} seeds", view.quantity.text(score_by_k[k]), detail)


def _feature_size_fact(view: SweepView) -> Fact | None:
    size_nm = feature_size_nm(view.finished).iloc[0]
    if not math.isfinite(size_nm):
        return None
    detail = "narrowest line or gap of the best design"
    return Fact("Minimum feature", f"{size_nm:g}\u00a0nm", detail)


def _feasibility_fact(view: SweepView) -> Fact | None:
    if not view.has("feasible"):
        return None
    feasible = numbers(view.finished, "feasible")
    passed = f"{feasible.sum():,.0f} of {feasible.count():,}"
    return Fact("Feasible", passed, "designs that had a feature rule to meet")
