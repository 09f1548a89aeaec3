"""Assess a final design: as it is, binarized, at its corners, and against its rule.

`assess` is the one way from a design to its verdict. It goes through these stages:

1. Solve the design before and after binarization, by the problem's own model and its fine one.
2. Measure the smallest features, and check the rule.
3. Solve the corners of the process and of the job, and find where each target fares worst.
4. Model S over the chips of the process, for the yield and the sensitivities.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch

from hsray.errors import SolverError
from hsray.geometry.design import Design
from hsray.problems.columns import MARGIN_DECIMALS, MET, Condition, corner_column
from hsray.problems.metrics import Trace
from hsray.problems.roles.judgeable import JudgeableProblem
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

#: The reason why the verdict of an early stage cannot be `met`.
PRELIMINARY = "it is of an early stage, and a later one judges on the job's final terms"


def assess(problem: JudgeableProblem, design: Design, requirements: Requirements) -> Assessment:
    """Solve a design under every condition that its job and its process state, and judge it.

    Args:
        problem: The device, with any free setting fixed at the design's value.
        design: Pixels, which may be gray, or polygons. Polygons are solved by the area that they
            cover of each pixel.
        requirements: The job's rules and its own corners.

    Returns:
        The verdict on the binarized design by the finest solve, with the metrics behind it.

    Raises:
        SolverError: If the design cannot be solved as drawn. A corner or a chip that cannot be
            solved only gives a warning, and a verdict that depends on it cannot be `met`.
    """
    binarized = design.binarized()
    gray_scores, scores = _score_gray_and_binary(problem, design, binarized, AS_DRAWN)
    verdict = _verdict_of_one_solve(problem, scores, AS_DRAWN)
    if not problem.pixel_nm:
        # The design is no layout, so it has neither a rule nor corners.
        return _assessment(verdict, scores)

    # Check the rule.
    sizes_nm = feature_sizes(binarized, requirements.layout_rules(problem))
    rule, rule_columns = check_rule(problem, binarized, requirements, sizes_nm)

    # Solve the corners. `Fabricated` remembers them, so none is solved twice below.
    binary = Fabricated(problem, binarized, scores.final)
    gray = binary
    if binarized is not design:
        gray = Fabricated(problem, design, gray_scores.final)
    corner_sets = requirements.corner_sets(problem)
    by_condition = dict(scores.by_condition)
    for corner_set in corner_sets:
        by_condition |= _corner_scores(corner_set, binary, gray)

    # Judge each target at the worst of the corners at which it must hold.
    required_corners = _required_corners(corner_sets)
    targets = _target_results(binary, required_corners)
    verdict = replace(verdict, targets=targets, corner_count=len(required_corners), rule=rule)
    if requirements.is_preliminary:
        verdict = verdict.doubted(PRELIMINARY)

    # Estimate the yield. It can only decide a verdict that is met so far.
    try:
        tolerance, chip_yield = _tolerance_and_yield(binary, yield_decides=verdict.word == MET)
        verdict = replace(verdict, chip_yield=chip_yield)
    except SolverError as error:
        process = problem.settings.foundry
        assert process is not None
        tolerance = _corner_tolerance(binary, process.corner_set)
        binary.warnings.append(f"the design has no model of its chips: {error}")
        if process.deviations:
            verdict = verdict.doubted("it has no yield, as a chip could not be solved")

    scores = Scores(by_condition, scores.warnings + binary.warnings, scores.final)
    assessment = _assessment(verdict, scores, tolerance)
    return replace(assessment, metrics=assessment.metrics | sizes_nm | rule_columns)


def assess_at_corner(problem: JudgeableProblem, design: Design, corner: Corner) -> Assessment:
    """Solve a design at one corner alone, without checking its rule.

    Args:
        problem: The device, as it is drawn.
        design: The design, as it is drawn.
        corner: How the fabricated device differs from the drawn one.

    Returns:
        The scores there. One corner can show that a design is `missed`, but never that it is `met`.
    """
    _, scores = _score_gray_and_binary(problem, design, design.binarized(), corner)
    verdict = _verdict_of_one_solve(problem, scores, corner)
    verdict = verdict.doubted("it was solved at one corner only, and its rule was not checked")
    return _assessment(verdict, scores)


def with_corner_columns(assessment: Assessment, corner: Corner) -> Assessment:
    """Add the columns that say at which corner a design was assessed.

    Args:
        assessment: What `assess_at_corner` returned.
        corner: The corner at which it did so.

    Returns:
        The assessment, whose metrics now hold each variable's change. If the problem has targets,
        they also hold `met`, which is 1 if every target holds at this corner, and else 0.
    """
    metrics = {corner_column(name): change for name, change in corner.changes}
    targets = assessment.verdict.targets
    if targets:
        metrics["met"] = float(all(target.worst.is_met for target in targets))
    return replace(assessment, metrics=assessment.metrics | metrics)


def _assessment(verdict: Verdict, scores: Scores, tolerance: Tolerance | None = None) -> Assessment:
    return Assessment(
        verdict=verdict,
        metrics=scores.metrics | verdict.figures(),
        warnings=scores.warnings,
        traces=scores.final.traces,
        tolerance=tolerance,
        details=scores.final.details,
    )


def _score_gray_and_binary(
    problem: JudgeableProblem, design: Design, binarized: Design, corner: Corner
) -> tuple[Scores, Scores]:
    """Score a design at one corner, before and after binarization.

    Returns:
        The scores before binarization; and the scores of both forms together, whose `final` solve
        is that of the binarized design.
    """
    gray = _score_by_both_models(problem, design, corner)
    binary = gray
    if binarized is not design:
        binary = _score_by_both_models(problem, binarized, corner)

    warnings = list(binary.warnings)
    for warning in gray.warnings:
        if warning not in binary.warnings:
            warnings.append(f"before binarization, {warning}")
    by_condition = dict(gray.by_condition)
    for condition, metrics in binary.by_condition.items():
        by_condition[condition.after_binarization()] = metrics
    return gray, Scores(by_condition, warnings, binary.final)


@torch.no_grad()
def _score_by_both_models(problem: JudgeableProblem, design: Design, corner: Corner) -> Scores:
    """Score a design at one corner by the problem's own model, and by any fine one."""
    corner_problem, pixels = problem.at_corner(corner, design)
    if problem.fine is None:
        return corner_problem.score_by_both_models(pixels)
    _, fine_pixels = problem.fine.at_corner(corner, design)
    return corner_problem.score_by_both_models(pixels, fine_pixels.numpy())


def _verdict_of_one_solve(problem: JudgeableProblem, scores: Scores, corner: Corner) -> Verdict:
    """Return the verdict that the targets give at one corner, with no rule and no yield."""
    targets = []
    for outcome in at_corner(scores.final.outcomes, corner):
        as_drawn = None
        if corner == AS_DRAWN:
            as_drawn = outcome
        targets.append(TargetResult(as_drawn=as_drawn, worst=outcome))
    finest = problem.fine or problem
    doubts = problem.doubts(scores.final.metrics)
    return Verdict(targets, model=finest.model, caveat=problem.caveat, doubts=doubts)


def _required_corners(corner_sets: Sequence[CornerSet]) -> list[Corner]:
    """Return each corner at which the targets must hold, once, with the drawn design first."""
    corners = [AS_DRAWN]
    for corner_set in corner_sets:
        if corner_set.is_required:
            corners.extend(corner_set.corners)
    return list(dict.fromkeys(corners))


def _target_results(binary: Fabricated, corners: Sequence[Corner]) -> list[TargetResult]:
    """Return each target as drawn, which is the first of `corners`, and at its worst corner."""
    outcomes_by_corner = [binary.outcomes_at(corner) for corner in corners]
    targets = []
    for outcomes in zip(*outcomes_by_corner, strict=True):
        # A sure miss tells more than a failed solve, so the misses sort first.
        worst = min(outcomes, key=lambda outcome: (not outcome.is_missed, outcome.margin))
        targets.append(TargetResult(as_drawn=outcomes[0], worst=worst))
    return targets


def _corner_scores(
    corner_set: CornerSet, binary: Fabricated, gray: Fabricated
) -> dict[Condition, dict[str, float]]:
    """Solve a design at a set of corners, and return its merits there by their conditions.

    Args:
        corner_set: The corners, and what is to be stored of them.
        binary: The binarized design.
        gray: The design before binarization. It is solved only at corners that are required.
    """
    scores = {}
    for condition, corner in corner_set.reported.items():
        if binary.scores_at(corner):
            scores[condition] = binary.worst_merits([corner])

    worst = corner_set.worst
    scores[worst.after_binarization()] = _worst_merits(binary, corner_set)
    if corner_set.is_required:
        scores[worst] = _worst_merits(gray, corner_set)
    if not corner_set.reported:
        changes = _worst_corner_changes(binary, corner_set.corners)
        scores[worst] = scores.get(worst, {}) | changes
    return scores


def _worst_merits(design: Fabricated, corner_set: CornerSet) -> dict[str, float]:
    """Return the worst of each merit. A required corner that cannot be solved is infinitely bad."""
    worst = design.worst_merits(corner_set.corners)
    all_are_solved = all(design.scores_at(corner) for corner in corner_set.corners)
    if all_are_solved or not corner_set.is_required:
        return worst
    for name in worst:
        if design.problem.declared_metrics[name].maximize:
            worst[name] = -math.inf
        else:
            worst[name] = math.inf
    return worst


def _worst_corner_changes(binary: Fabricated, corners: Sequence[Corner]) -> dict[str, float]:
    """Return each variable's change, at the corner at which the merit that ranks is worst."""
    ranking = binary.problem.ranking

    def standing(corner: Corner) -> list[float]:
        """Return a key that is lower for a worse corner, and lowest for one that is unsolved."""
        scores = binary.scores_at(corner)
        if scores is None:
            return [-math.inf]
        merit = ranking.sign * scores.all_metrics[ranking.plain]
        # Corners that tie on the merit, as a symmetry can make them, differ in their targets.
        margins = sorted(outcome.margin for outcome in scores.outcomes)
        rounded = np.round([merit, *margins], MARGIN_DECIMALS)
        return [*rounded, merit]

    worst_corner = min(corners, key=standing)
    # The last corner changes every variable, even where the worst is the design as drawn.
    variables = [name for name, _ in corners[-1].changes]
    return {name: worst_corner[name] for name in variables}


def _tolerance_and_yield(
    binary: Fabricated, yield_decides: bool
) -> tuple[Tolerance | None, YieldEstimate | None]:
    """Model S over the chips of the process, and read the tolerance and the yield from that.

    Args:
        binary: The binarized design. The model starts from the corners that it has solved.
        yield_decides: Whether the verdict hangs on the yield, which is then worth more solves.

    Returns:
        The tolerance and the yield. Both are None unless this is a waveguide device with targets,
        whose process has corners or a variation. A yield needs the variation.
    """
    device = binary.problem.settings
    if not isinstance(device, Device) or device.process is None:
        return None, None
    process = device.process
    outcomes = binary.solved[AS_DRAWN].outcomes
    process_varies = len(process.corner_set) > 1 or bool(process.deviations)
    if not (outcomes and process_varies):
        return None, None

    spectra = {}
    for corner, scores in binary.solved.items():
        if scores.spectrum:
            spectra[corner] = scores.spectrum
    model = fitted_model(device, spectra, binary.spectrum_at)

    chip_yield = None
    shares_missed = np.zeros(len(outcomes))
    if process.deviations:
        # A score needs no gradient, and so takes half of a step.
        solve_seconds = binary.problem.cost().step_seconds / 2
        chip_yield, shares_missed = estimate_yield(
            model, device.required_yield, solve_seconds, decides=yield_decides
        )
    tolerance = replace(
        _corner_tolerance(binary, process.corner_set),
        solves=len(model.places),
        targets=sensitivities(model, outcomes, shares_missed),
        margin_map=margin_map(model, process),
    )
    return tolerance, chip_yield


def _corner_tolerance(binary: Fabricated, corners: Sequence[Corner]) -> Tolerance:
    """Return the part of a tolerance that needs no model: the corners' margins and bands."""
    if len(corners) == 1:
        return Tolerance()
    margins = []
    traces_by_corner = []
    for corner in corners:
        least_margin = None
        if scores := binary.scores_at(corner):
            least_margin = min(outcome.margin for outcome in scores.outcomes)
            traces_by_corner.append(scores.traces)
        margins.append({"changes": dict(corner.changes), "margin": least_margin})
    bands = [_power_band(traces) for traces in zip(*traces_by_corner, strict=True)]
    return Tolerance(corners=margins, bands=bands)


def _power_band(traces: Sequence[Trace]) -> list[list[float]]:
    """Return the lowest and the highest power of these traces, at each wavelength of the first."""
    wavelengths_nm = traces[0].wavelengths_nm
    powers = [np.interp(wavelengths_nm, trace.wavelengths_nm, trace.powers) for trace in traces]
    return [np.min(powers, axis=0).tolist(), np.max(powers, axis=0).tolist()]
