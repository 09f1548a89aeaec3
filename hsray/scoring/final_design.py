"""Assessing a final design: as it is, binarized, at its corners, and against its rule."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch

from hsray.errors import SolverError
from hsray.geometry.design import Design
from hsray.problems.columns import (
    MARGIN_DECIMALS,
    MET,
    Condition,
    corner_column,
)
from hsray.problems.problem import Problem
from hsray.problems.scores import Scores
from hsray.problems.waveguide.description import Device
from hsray.process.corners import AS_DRAWN, Corner
from hsray.process.rule_checks import feature_sizes
from hsray.scoring.assessment import Assessment, Tolerance
from hsray.scoring.chip_yield import estimate_yield
from hsray.scoring.fabricated import Fabricated, at_corner
from hsray.scoring.requirements import CornerSet, Requirements
from hsray.scoring.response_model import fitted_model
from hsray.scoring.rule_check import check_rule
from hsray.scoring.sensitivity import margin_map, sensitivities
from hsray.scoring.verdict import TargetResult, Verdict, YieldEstimate

PRELIMINARY = "it is of an early stage, and a later one judges on the job's final terms"


def assess(problem: Problem, design: Design, requirements: Requirements) -> Assessment:
    """Solve a design under every condition that its job and its process state, and judge it.

    The verdict is of the binarized design. Polygons are solved by the area that they cover of each
    pixel.
    """
    binarized = design.binarized()
    before, scores = _before_and_after(problem, design, binarized, AS_DRAWN)
    verdict = _verdict_of_one_solve(problem, scores, AS_DRAWN)
    if not problem.pixel_nm:
        return _assessment(verdict, scores)

    made = Fabricated(problem, binarized, scores.final)
    gray = made
    if binarized is not design:
        gray = Fabricated(problem, design, before.final)
    sizes_nm = feature_sizes(binarized, requirements.layout_rules(problem))
    rule, rule_columns = check_rule(problem, binarized, requirements, sizes_nm)
    corner_sets = requirements.corner_sets(problem)
    by_condition = dict(scores.by_condition)
    for corner_set in corner_sets:
        by_condition |= _scores_over(corner_set, made, gray)

    required = (corner for each in corner_sets if each.is_required for corner in each.corners)
    judged_corners = tuple(dict.fromkeys([AS_DRAWN, *required]))
    targets = _targets_over(made, judged_corners)
    verdict = replace(verdict, targets=targets, corner_count=len(judged_corners), rule=rule)
    if requirements.is_preliminary:
        verdict = verdict.doubted(PRELIMINARY)

    try:
        tolerance, chip_yield = _over_the_process(made, decides=verdict.word == MET)
        verdict = replace(verdict, chip_yield=chip_yield)
    except SolverError as error:
        process = problem.settings.foundry
        assert process is not None
        tolerance = _at_the_corners(made, process.corner_set)
        made.warnings.append(f"the design has no model of its chips: {error}")
        if process.deviations:
            verdict = verdict.doubted("it has no yield, as a chip could not be solved")
    scores = Scores(by_condition, scores.warnings + made.warnings, scores.final)
    assessment = _assessment(verdict, scores, tolerance)
    return replace(assessment, metrics=assessment.metrics | sizes_nm | rule_columns)


def assess_at_corner(problem: Problem, design: Design, corner: Corner) -> Assessment:
    """Solve a design at one corner alone. That can show a miss, but not that the design is met."""
    _, scores = _before_and_after(problem, design, design.binarized(), corner)
    verdict = _verdict_of_one_solve(problem, scores, corner)
    verdict = verdict.doubted("it was solved at one corner only, and its rule was not checked")
    return _assessment(verdict, scores)


def with_its_corner(assessment: Assessment, corner: Corner) -> Assessment:
    """Add the columns that name one corner, and `met`, which says if every target holds there."""
    metrics = {corner_column(name): change for name, change in corner.changes}
    if targets := assessment.verdict.targets:
        metrics["met"] = float(all(each.worst.is_met for each in targets))
    return replace(assessment, metrics=assessment.metrics | metrics)


def _assessment(verdict: Verdict, scores: Scores, tolerance: Tolerance | None = None) -> Assessment:
    metrics = scores.metrics | verdict.figures()
    final = scores.final
    return Assessment(verdict, metrics, scores.warnings, final.traces, tolerance, final.details)


def _verdict_of_one_solve(problem: Problem, scores: Scores, corner: Corner) -> Verdict:
    outcomes = at_corner(scores.final.outcomes, corner)
    targets = [TargetResult(each if corner == AS_DRAWN else None, each) for each in outcomes]
    doubts = problem.doubts(scores.final.metrics)
    return Verdict(targets, (problem.fine or problem).model, problem.caveat, doubts=doubts)


def _targets_over(made: Fabricated, corners: Sequence[Corner]) -> list[TargetResult]:
    """Give each target as drawn and at its worst. A sure miss tells more than a failed solve."""
    targets = []
    for outcomes in zip(*map(made.outcomes_at, corners), strict=True):
        worst = min(outcomes, key=lambda each: (not each.is_missed, each.margin))
        targets.append(TargetResult(as_drawn=outcomes[0], worst=worst))
    return targets


def _before_and_after(
    problem: Problem, design: Design, binarized: Design, corner: Corner
) -> tuple[Scores, Scores]:
    """Give the design's own scores, and those of both it and its binarized form."""
    before = _score_twice(problem, design, corner)
    after = before
    if binarized is not design:
        after = _score_twice(problem, binarized, corner)
    warnings = after.warnings + [
        f"before binarization, {line}" for line in before.warnings if line not in after.warnings
    ]
    by_condition = dict(before.by_condition)
    for condition, metrics in after.by_condition.items():
        by_condition[condition.after_binarization()] = metrics
    return before, Scores(by_condition, warnings, after.final)


@torch.no_grad()
def _score_twice(problem: Problem, design: Design, corner: Corner) -> Scores:
    made, x = problem.at_corner(corner, design)
    if not (fine := problem.fine):
        return made.score_twice(x)
    _, fine_x = fine.at_corner(corner, design)
    return made.score_twice(x, fine_x.numpy())


def _scores_over(
    corner_set: CornerSet, made: Fabricated, gray: Fabricated
) -> dict[Condition, dict[str, float]]:
    """Solve a design at a set of corners, and return its merits there by their conditions.

    Args:
        corner_set: The corners, and what is to be stored of them.
        made: The binarized design.
        gray: The design before binarization. It is solved only at corners that are required.
    """
    scores = {
        condition: made.worst_merits([corner])
        for condition, corner in corner_set.reported.items()
        if made.scores_at(corner)
    }
    worst = corner_set.worst
    scores[worst.after_binarization()] = _worst_merits(made, corner_set)
    if corner_set.is_required:
        scores[worst] = _worst_merits(gray, corner_set)
    if not corner_set.reported:
        scores[worst] = scores.get(worst, {}) | _worst_corner_changes(made, corner_set.corners)
    return scores


def _worst_merits(design: Fabricated, corner_set: CornerSet) -> dict[str, float]:
    """Return the worst of each merit. A required corner that cannot be solved is infinitely bad."""
    worst = design.worst_merits(corner_set.corners)
    is_solved = all(design.scores_at(corner) for corner in corner_set.corners)
    if is_solved or not corner_set.is_required:
        return worst
    for name in worst:
        worst[name] = math.inf
        if design.problem.declared_metrics[name].maximize:
            worst[name] = -math.inf
    return worst


def _worst_corner_changes(made: Fabricated, corners: Sequence[Corner]) -> dict[str, float]:
    """Return each variable's change, at the corner at which the merit that ranks is worst."""
    ranking = made.problem.ranking

    def standing(corner: Corner) -> list[float]:
        """Corners that tie on the merit, as a symmetry can make them, differ in their targets."""
        scores = made.scores_at(corner)
        if scores is None:
            return [-math.inf]
        merit = ranking.sign * scores.all_metrics[ranking.plain]
        margins = sorted(each.margin for each in scores.outcomes)
        return [*np.round([merit, *margins], MARGIN_DECIMALS), merit]

    worst_corner = min(corners, key=standing)
    return {name: worst_corner[name] for name, _ in corners[-1].changes}


def _over_the_process(
    made: Fabricated, decides: bool
) -> tuple[Tolerance | None, YieldEstimate | None]:
    """Model S over the process's chips. Both are None if it does not vary, or has no target."""
    device = made.problem.settings
    outcomes = made.solved[AS_DRAWN].outcomes
    if not (isinstance(device, Device) and device.process and outcomes):
        return None, None
    process = device.process
    if len(process.corner_set) == 1 and not process.deviations:
        return None, None
    spectra = {corner: scores.spectrum for corner, scores in made.solved.items() if scores.spectrum}
    model = fitted_model(device, spectra, made.spectrum_at)
    chip_yield = None
    shares_missed = np.zeros(len(outcomes))
    if process.deviations:
        # A score takes half of a step.
        solve_seconds = made.problem.cost().step_seconds / 2
        chip_yield, shares_missed = estimate_yield(
            model, device.required_yield, solve_seconds, decides
        )
    tolerance = replace(
        _at_the_corners(made, process.corner_set),
        solves=len(model.places),
        targets=sensitivities(model, outcomes, shares_missed),
        margin_map=margin_map(model, process),
    )
    return tolerance, chip_yield


def _at_the_corners(made: Fabricated, corners: Sequence[Corner]) -> Tolerance:
    """Give each corner's least margin, and each trace's band over the corners."""
    if len(corners) == 1:
        return Tolerance()
    margins = []
    cases = []
    for corner in corners:
        margin = None
        if scores := made.scores_at(corner):
            margin = min(each.margin for each in scores.outcomes)
            cases.append(scores.traces)
        margins.append({"changes": dict(corner.changes), "margin": margin})
    bands = []
    for traces in zip(*cases, strict=True):
        powers = [np.interp(traces[0].wavelengths_nm, t.wavelengths_nm, t.powers) for t in traces]
        bands.append([np.min(powers, axis=0).tolist(), np.max(powers, axis=0).tolist()])
    return Tolerance(corners=margins, bands=bands)
