"""The report's first card: the stored verdict on the best design, and what to do with it."""

import shlex
from collections.abc import Iterable
from dataclasses import dataclass

from hsray.analysis.advice import advice, budget_account, next_command
from hsray.analysis.labels import cell_name, typeset
from hsray.analysis.view import SweepView
from hsray.problems.columns import RESCORED
from hsray.problems.metrics import decibels
from hsray.problems.roles.reportable import ReportableProblem
from hsray.problems.scores import finest
from hsray.scoring.verdict import Row


@dataclass(frozen=True)
class BestDesign:
    """All that the card shows, as text."""

    #: The verdict's own word, headline and table, and the model that solved for it.
    word: str
    headline: str
    rows: list[Row]
    model: str
    #: Whether a finer solve has checked the figures.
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
    #: The design's cell and seed.
    origin: str
    #: What a job with a budget spent, and which start won.
    account: list[str]
    #: What limits the design, if it misses a target of such a job.
    advice: list[str]
    next_command: str
    export_command: str


def best_design(view: SweepView) -> BestDesign | None:
    """Return the card of a sweep's best design.

    Returns:
        The card, or None if no trial has a score, if the problem is no built-in device, or if the
        cells cannot be ranked against each other.
    """
    if view.finished.empty:
        return None
    best = view.best
    problem = view.problem(best["trial_id"])
    if problem is None or not problem.views:
        return None
    if not view.results.is_comparable:
        return None

    metrics = view.binary_metrics(best)
    assessment = view.assessment(best["trial_id"])
    verdict = assessment.verdict
    tolerance = assessment.tolerance

    remarks = problem.remarks(metrics)
    sensitivities = []
    if tolerance and tolerance.targets:
        remarks = [*tolerance.remarks(), *remarks]
        sensitivities = [_typeset_all(row) for row in tolerance.sensitivity_rows()]

    features = _smallest_features(assessment.metrics)
    if verdict.rule:
        features += verdict.rule.failures

    advice_sentences, _ = advice(view.study)
    export_words = ["hsray", "export", view.study.location, "--trial", best["trial_id"]]
    return BestDesign(
        word=verdict.word,
        headline=verdict.headline,
        rows=[Row(*_typeset_all(row)) for row in verdict.rows()],
        model=verdict.model,
        is_rescored=RESCORED.column("loss") in metrics,
        merits=_merits(view, problem, finest(metrics)),
        remarks=_typeset_all(remarks),
        features=features,
        sensitivities=sensitivities,
        warnings=assessment.warnings,
        origin=f"{cell_name(best['cell'])}, seed {best['seed']}",
        account=budget_account(view.study),
        advice=_typeset_all(advice_sentences),
        next_command=next_command(view.study),
        export_command=shlex.join(export_words),
    )


def _typeset_all(texts: Iterable[str]) -> list[str]:
    return [typeset(text) for text in texts]


def _merits(view: SweepView, problem: ReportableProblem, metrics: dict[str, float]) -> list[str]:
    """Return the name and value of each merit and free setting, with dB for a wanted power."""
    texts = []
    for name in (*problem.merits, *problem.free_settings):
        if name == "margin" or name not in metrics:
            continue
        quantity = view.quantity_of(name)
        text = f"{quantity.name} {quantity.text(metrics[name])}"
        is_a_wanted_power = quantity.percent and problem.declared_metrics[name].maximize
        if is_a_wanted_power:
            text += typeset(f" ({decibels(metrics[name]):.2f} dB)")
        texts.append(text)
    return texts


def _smallest_features(metrics: dict[str, float]) -> list[str]:
    """Return a sentence on the narrowest line and gap, or none if they were not measured."""
    if "min_width_nm" not in metrics:
        return []
    return [
        f"The narrowest line is {metrics['min_width_nm']:g} nm, and the narrowest gap "
        f"{metrics['min_spacing_nm']:g} nm."
    ]
