"""What a designer asks first: does the best design meet its specification, and can it be made?"""

import math
import shlex
from dataclasses import dataclass

import pandas as pd

from hsray.analysis.advice import account, advice
from hsray.analysis.labels import cell_name, typeset
from hsray.analysis.view import SweepView
from hsray.columns import RESCORED
from hsray.optimization.settings import rules_of
from hsray.problems.base import Problem
from hsray.problems.metrics import decibels
from hsray.problems.outcomes import Outcome, missed
from hsray.problems.waveguide.problem import WaveguideProblem
from hsray.problems.waveguide.settings import model_of
from hsray.words import counted


@dataclass(frozen=True)
class Check:
    """One row of the verdict's table."""

    label: str
    wanted: str
    #: By the run's own model, and by the finer one.
    own: str
    finer: str
    #: None where nothing was asked.
    is_met: bool | None


@dataclass(frozen=True)
class DesignVerdict:
    """How the best design fares against its targets and its rule."""

    headline: str
    misses: list[str]
    #: None where nothing was asked.
    is_good: bool | None
    model: str
    #: Empty if the design was not re-scored.
    finer_model: str
    checks: list[Check]
    #: What a designer asks of such a device, beyond its targets.
    remarks: list[str]
    rule: str
    #: What is known of its corners and its yield, and the rows of its sensitivities.
    fabrication: str
    sensitivities: list[list[str]]
    warnings: list[str]
    #: Its cell and seed.
    origin: str
    command: str
    #: Of a job with a budget: what it spent and which start won; and after a miss, what to try.
    account: list[str]
    advice: list[str]
    advised_command: str


def design_verdict(view: SweepView) -> DesignVerdict | None:
    """None where no trial has a score, or where the problem is no device."""
    problem = None if view.finished.empty else view.problem(view.best["trial_id"])
    if problem is None or not problem.views or not view.results.is_comparable:
        return None
    best, metrics = view.best, view.binary_metrics(view.best)
    is_rescored, stored = RESCORED.column("loss") in metrics, view.verdict(best["trial_id"])
    outcomes = stored.final.outcomes
    worst_first = missed(outcomes)
    if len(outcomes) == 1:
        headline = f"The best design {'misses' if worst_first else 'meets'} its target"
    elif worst_first:
        share = f"{len(worst_first)} of its {counted(len(outcomes), 'target')}"
        headline = f"The best design misses {share}"
    elif outcomes:
        headline = f"The best design meets all of its {counted(len(outcomes), 'target')}"
    else:
        headline = (
            f"The best design's {view.quantity.short_name} is {view.quantity.text(best['after'])}"
        )
    tolerance, corner = (
        stored.final.tolerance,
        view.results.settings(best["trial_id"]).get("corner"),
    )
    if tolerance and tolerance.corners:
        failed = [each for each in tolerance.corners if not each["margin"] >= 0]
        count = f"{len(failed)} of {len(tolerance.corners)} corners" if failed else "every corner"
        headline += f" at {count}" + (", as drawn too" if tolerance.corners[0] in failed else "")
    elif outcomes and corner is None:
        headline += " as drawn"
    if best["infeasible"]:
        headline += f", {'and' if worst_first else 'but'} breaks the feature rule"
    elif "width_violations" in best.dropna():
        headline += f", {'but' if worst_first else 'and'} passes the rule check"
    if isinstance(problem, WaveguideProblem) and (caveat := model_of(problem.settings).caveat):
        headline += f", {caveat}"
    sentences, advised_command = advice(view.study)
    return DesignVerdict(
        headline=f"{headline}.",
        misses=stored.misses,
        is_good=False if worst_first or best["infeasible"] else bool(outcomes) or None,
        model=problem.model,
        finer_model=problem.fine.model if is_rescored and problem.fine else "",
        checks=_targets(problem.outcomes(metrics), outcomes, is_rescored)
        + _merits(view, problem, metrics),
        remarks=list(map(typeset, problem.remarks(metrics))),
        rule=_rule(view, problem, best),
        fabrication=stored.final.fabrication
        if corner is None
        else "This sweep scores one design at several corners, and this is the best of them.",
        sensitivities=[list(map(typeset, row)) for row in tolerance.sensitivity_rows()]
        if tolerance and tolerance.targets
        else [],
        warnings=stored.other_warnings,
        origin=f"{cell_name(best['cell'])}, seed {best['seed']}",
        command=shlex.join(["hsray", "export", view.study.location, "--trial", best["trial_id"]]),
        account=account(view.study),
        advice=list(map(typeset, sentences)),
        advised_command=advised_command,
    )


def _targets(own: list[Outcome], finest: list[Outcome], is_rescored: bool) -> list[Check]:
    """The worst first. The run's own model may fare worst elsewhere, and then says where."""
    checks = []
    for rough, fine in sorted(zip(own, finest, strict=True), key=lambda pair: pair[1].margin):
        texts = [fine.text(fine.value), ""]
        if is_rescored:
            elsewhere = "" if rough.place == fine.place else f" {rough.place}"
            elsewhere += ", as drawn" if "when" in fine.place and "when" not in rough.place else ""
            texts = [rough.text(rough.value) + elsewhere, texts[0]]
        label, (first, second) = fine.label.rstrip(","), map(typeset, texts)
        checks.append(Check(label, typeset(fine.wanted), first, second, fine.is_met))
    return checks


def _merits(view: SweepView, problem: Problem, metrics: dict[str, float]) -> list[Check]:
    def text(name: str) -> str:
        value, quantity = metrics.get(name, math.nan), view.quantity_of(name)
        if math.isnan(value):
            return ""
        is_power = quantity.percent and problem.declared_metrics[RESCORED.metric(name)].maximize
        if is_power:
            return quantity.text(value) + typeset(f" ({decibels(value):.2f} dB)")
        return quantity.text(value)

    names = [name for name in (*problem.merits, *problem.free_settings) if name != "margin"]
    condition = ", as drawn" if problem.settings.foundry else ""
    return [
        Check(
            view.quantity_of(name).name + condition,
            "",
            text(name),
            text(RESCORED.column(name)),
            None,
        )
        for name in names
        if name in metrics
    ]


def _rule(view: SweepView, problem: Problem, trial: pd.Series) -> str:
    row, rules = trial.dropna(), rules_of(problem, view.results.settings(trial["trial_id"]))
    if "min_width_nm" not in row:
        return "Not measured."
    sizes = (
        f"The narrowest line is {row['min_width_nm']:g} nm, and the narrowest gap "
        f"{row['min_spacing_nm']:g} nm"
    )
    if not rules or "width_violations" not in row:
        least_nm = min((rule.width_nm for rule in rules.values()), default=None)
        asked = f"the rule is {least_nm:g} nm" if least_nm else "no rule was set"
        return (
            f"{sizes}, by imageruler; {asked}. These are pixels. A foundry's check would "
            "count their steps as violations; a run with outline: true ends on polygons that pass."
        )
    kinds = {
        "width": "of width",
        "spacing": "of spacing",
        "area": "of area",
        "grid": "of the grid",
        "between_masks": "between masks",
        "one_piece": "of one_piece",
        "no_holes": "of no_holes",
    }
    counts = {words: int(row.get(f"{kind}_violations", 0)) for kind, words in kinds.items()}
    found = ", ".join(f"{counted(n, 'violation')} {words}" for words, n in counts.items() if n)
    asked = ", and of ".join(
        f"{rule.width_nm:g} nm lines and {rule.spacing_nm:g} nm gaps"
        + (f" in '{mask}'" if len(rules) > 1 else "")
        for mask, rule in rules.items()
    )
    return f"KLayout's check of {asked} finds {found or 'no violation'}. {sizes}."
