"""What a designer asks first: does the best design meet its specification, and can it be made?"""

import math
import shlex
from dataclasses import dataclass

import pandas as pd

from hsray.analysis.labels import typeset
from hsray.analysis.view import SweepView
from hsray.optimization.settings import rule_in
from hsray.problems.base import Problem, finest
from hsray.problems.metrics import decibels
from hsray.ranking import RESCORED
from hsray.words import counted


@dataclass(frozen=True)
class Check:
    label: str
    wanted: str
    #: By the run's own model, and by the finer one.
    own: str
    finer: str
    #: None where nothing was asked.
    is_met: bool | None


@dataclass(frozen=True)
class DesignVerdict:
    headline: str
    #: None where nothing was asked.
    is_good: bool | None
    model: str
    #: Empty if the design was not re-scored.
    finer_model: str
    checks: list[Check]
    rule: str
    warnings: list[str]
    command: str


def design_verdict(view: SweepView) -> DesignVerdict | None:
    """None where no trial has a score, or where the problem is no device."""
    problem = None if view.finished.empty else view.problem(view.best["trial_id"])
    if problem is None or not problem.views or not view.results.is_comparable:
        return None
    best, metrics = view.best, view.binary_metrics(view.best)
    is_rescored = RESCORED + "loss" in metrics
    targets = _targets(problem, metrics, is_rescored)
    missed = sum(check.is_met is False for check in targets)
    if any(check.is_met is not None for check in targets):
        share = f"misses {missed} of its" if missed else "meets all of its"
        headline = f"The best design {share} {counted(len(targets), 'target')}"
    else:
        headline = (
            f"The best design's {view.quantity.short_name} is {view.quantity.text(best['after'])}"
        )
    if best["infeasible"]:
        headline += ", and breaks the feature rule" if missed else ", but breaks the feature rule"
    elif "width_violations" in best.dropna():
        headline += f", {'but' if missed else 'and'} passes the rule check"
    is_flat = problem.model.startswith("2D")
    warnings = best["warnings"].splitlines() if isinstance(best["warnings"], str) else []
    return DesignVerdict(
        headline + (", in a 2D model." if is_flat else "."),
        False if missed or best["infeasible"] else bool(targets) or None,
        problem.model,
        problem.twin.model if is_rescored and problem.twin else "",
        targets + _merits(view, problem, metrics),
        _rule(view, best),
        warnings,
        shlex.join(["hsray", "export", view.study.location, "--trial", best["trial_id"]]),
    )


def _targets(problem: Problem, metrics: dict[str, float], is_rescored: bool) -> list[Check]:
    try:
        pairs = list(zip(problem.outcomes(metrics), problem.outcomes(finest(metrics)), strict=True))
    except KeyError:  # A row from an earlier release may lack a port's columns.
        return []
    return [
        Check(
            own.label,
            typeset(own.wanted),
            typeset(own.text(own.value)),
            typeset(finer.text(finer.value)) if is_rescored else "",
            finer.slack >= 0,
        )
        for own, finer in pairs
        if own.is_asked
    ]


def _merits(view: SweepView, problem: Problem, metrics: dict[str, float]) -> list[Check]:
    def text(name: str) -> str:
        value, quantity = metrics.get(name, math.nan), view.quantity_of(name)
        if math.isnan(value):
            return ""
        is_power = (
            quantity.percent and problem.declared_metrics[name.removeprefix(RESCORED)].maximize
        )
        return quantity.text(value) + typeset(f" ({decibels(value):.2f} dB)") * bool(is_power)

    names = [name for name in (*problem.merits, *problem.free_settings) if name != "margin"]
    return [
        Check(view.quantity_of(name).name, "", text(name), text(RESCORED + name), None)
        for name in names
        if name in metrics
    ]


def _rule(view: SweepView, trial: pd.Series) -> str:
    row, rule = trial.dropna(), rule_in(view.results.settings(trial["trial_id"]))
    if "min_width_nm" not in row:
        return "Not measured."
    sizes = (
        f"The narrowest line is {row['min_width_nm']:g} nm, and the narrowest gap "
        f"{row['min_spacing_nm']:g} nm"
    )
    if rule is None or "width_violations" not in row:
        asked = f"the rule is {rule.width_nm:g} nm" if rule else "no rule was set"
        return (
            f"{sizes}, by imageruler; {asked}. These are pixels. A foundry's check would "
            "count their steps as violations; a run with outline: true ends on polygons that pass."
        )
    counts = {kind: int(row[f"{kind}_violations"]) for kind in ("width", "spacing", "area")}
    found = ", ".join(f"{counted(n, 'violation')} of {kind}" for kind, n in counts.items() if n)
    return (
        f"KLayout's check of {rule.width_nm:g} nm lines and {rule.spacing_nm:g} nm gaps finds "
        f"{found or 'no violation'}. {sizes}."
    )
