"""Assessing a final design: as it is, binarized, at its corners, and against its rule."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch

from hsray.errors import SolverError
from hsray.geometry.design import Design
from hsray.problems.columns import (
    BINARIZED,
    MARGIN_DECIMALS,
    MET,
    OVER_ETCH,
    UNDER_ETCH,
    WORST_CORNER,
    WORST_ETCH,
    Condition,
    corner_column,
)
from hsray.problems.problem import Problem
from hsray.problems.scores import Scores
from hsray.problems.waveguide.description import Device
from hsray.process.corners import AS_DRAWN, Corner, etch_corners
from hsray.process.rule_checks import feature_sizes
from hsray.scoring.assessment import Assessment, Tolerance
from hsray.scoring.chip_yield import estimate_yield
from hsray.scoring.fabricated import Fabricated, at_corner
from hsray.scoring.requirements import Requirements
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
    process = problem.settings.foundry
    corners = process.corner_set if process else (AS_DRAWN,)
    metrics = feature_sizes(binarized, requirements.layout_rules(problem))
    rule, rule_columns = check_rule(problem, binarized, requirements, metrics)
    metrics |= rule_columns | _etch_columns(made, gray, requirements)
    if len(corners) > 1:
        metrics |= _corner_columns(made, gray, corners)

    judged_corners = corners
    if requirements.covers_etches:
        judged_corners = tuple(dict.fromkeys([*corners, *etch_corners(requirements.etch_nm)]))
    targets = _targets_over(made, judged_corners)
    verdict = replace(verdict, targets=targets, corner_count=len(judged_corners), rule=rule)
    if requirements.is_preliminary:
        verdict = verdict.doubted(PRELIMINARY)

    try:
        tolerance, chip_yield = _over_the_process(made, decides=verdict.word == MET)
        verdict = replace(verdict, chip_yield=chip_yield)
    except SolverError as error:
        tolerance = _at_the_corners(made, corners)
        made.warnings.append(f"the design has no model of its chips: {error}")
        if process and process.deviations:
            verdict = verdict.doubted("it has no yield, as a chip could not be solved")
    scores = Scores(scores.metrics | metrics, scores.warnings + made.warnings, scores.final)
    return _assessment(verdict, scores, tolerance)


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
    return before, Scores(before.metrics | BINARIZED.columns(after.metrics), warnings, after.final)


@torch.no_grad()
def _score_twice(problem: Problem, design: Design, corner: Corner) -> Scores:
    made, x = problem.at_corner(corner, design)
    if not (fine := problem.fine):
        return made.score_twice(x)
    _, fine_x = fine.at_corner(corner, design)
    return made.score_twice(x, fine_x.numpy())


def _etch_columns(
    made: Fabricated, gray: Fabricated, requirements: Requirements
) -> dict[str, float]:
    columns: dict[str, float] = {}
    etches = etch_corners(requirements.etch_nm)
    for condition, corner in zip((OVER_ETCH, UNDER_ETCH), etches, strict=True):
        if made.scores_at(corner):
            columns |= condition.columns(made.worst_merits([corner]))
    columns |= BINARIZED.columns(WORST_ETCH.columns(made.worst_merits([AS_DRAWN, *etches])))
    if requirements.covers_etches:
        columns |= WORST_ETCH.columns(gray.worst_merits([AS_DRAWN, *etches]))
    return columns


def _corner_columns(
    made: Fabricated, gray: Fabricated, corners: Sequence[Corner]
) -> dict[str, float]:
    """Give the worst of each merit, and the corner at which the one that ranks designs is worst."""
    columns: dict[str, float] = {}
    declared = made.problem.declared_metrics
    for design, condition in ((gray, Condition()), (made, BINARIZED)):
        worst = design.worst_merits(corners)
        if not all(map(design.scores_at, corners)):
            worst = {name: -math.inf if declared[name].maximize else math.inf for name in worst}
        columns |= condition.columns(WORST_CORNER.columns(worst))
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
    changes = {name: worst_corner[name] for name, _ in corners[-1].changes}
    return columns | WORST_CORNER.columns(changes)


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
