"""The report's first card: the stored verdict on the best design, and what to do with it."""

import shlex
from dataclasses import dataclass

from hsray.analysis.advice import account, advice, next_command
from hsray.analysis.labels import cell_name, typeset
from hsray.analysis.view import SweepView
from hsray.problems.columns import RESCORED
from hsray.problems.metrics import decibels
from hsray.problems.problem import Problem
from hsray.problems.scores import finest
from hsray.scoring.verdict import Row


@dataclass(frozen=True)
class BestDesign:
    """All that the card shows, as text."""

    #: The verdict's own word, headline and table.
    word: str
    headline: str
    rows: list[Row]
    model: str
    is_rescored: bool
    #: The problem's merits as drawn, such as its transmission.
    merits: list[str]
    #: What a designer asks of such a device, beyond its targets.
    remarks: list[str]
    #: Sentences on its smallest features, and on each failure of its rule.
    features: list[str]
    #: A heading, and each target's change for a nanometre of each length.
    sensitivities: list[list[str]]
    warnings: list[str]
    #: Its cell and seed.
    origin: str
    #: Of a job with a budget: what it spent and which start won; and after a miss, what limits it.
    account: list[str]
    advice: list[str]
    next_command: str
    export_command: str


def best_design(view: SweepView) -> BestDesign | None:
    """Give None where no trial has a score, or where the problem is no device."""
    problem = None if view.finished.empty else view.problem(view.best["trial_id"])
    if problem is None or not problem.views or not view.results.is_comparable:
        return None
    best = view.best
    metrics = view.binary_metrics(best)
    assessment = view.assessment(best["trial_id"])
    verdict = assessment.verdict
    remarks = problem.remarks(metrics)
    sensitivities = []
    if (tolerance := assessment.tolerance) and tolerance.targets:
        remarks = [*tolerance.remarks(), *remarks]
        sensitivities = [list(map(typeset, row)) for row in tolerance.sensitivity_rows()]
    features = _smallest_features(assessment.metrics)
    if verdict.rule:
        features += verdict.rule.failures
    export = ["hsray", "export", view.study.location, "--trial", best["trial_id"]]
    return BestDesign(
        word=verdict.word,
        headline=verdict.headline,
        rows=[Row(*map(typeset, row)) for row in verdict.rows()],
        model=verdict.model,
        is_rescored=RESCORED.column("loss") in metrics,
        merits=_merits(view, problem, finest(metrics)),
        remarks=list(map(typeset, remarks)),
        features=features,
        sensitivities=sensitivities,
        warnings=assessment.warnings,
        origin=f"{cell_name(best['cell'])}, seed {best['seed']}",
        account=account(view.study),
        advice=list(map(typeset, advice(view.study)[0])),
        next_command=next_command(view.study),
        export_command=shlex.join(export),
    )


def _merits(view: SweepView, problem: Problem, metrics: dict[str, float]) -> list[str]:
    texts = []
    for name in (*problem.merits, *problem.free_settings):
        if name == "margin" or name not in metrics:
            continue
        quantity = view.quantity_of(name)
        text = f"{quantity.name} {quantity.text(metrics[name])}"
        if quantity.percent and problem.declared_metrics[name].maximize:
            text += typeset(f" ({decibels(metrics[name]):.2f} dB)")
        texts.append(text)
    return texts


def _smallest_features(metrics: dict[str, float]) -> list[str]:
    if "min_width_nm" not in metrics:
        return []
    return [
        f"The narrowest line is {metrics['min_width_nm']:g} nm, and the narrowest gap "
        f"{metrics['min_spacing_nm']:g} nm."
    ]
