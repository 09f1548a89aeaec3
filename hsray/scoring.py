"""A final design's scores under every condition: as it is, binarized, and at the corners."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import cast

import numpy as np
import torch

from hsray.columns import (
    BINARIZED,
    OVER_ETCH,
    UNDER_ETCH,
    WORST_CORNER,
    WORST_ETCH,
    YIELD,
    Condition,
    beside,
    corner_column,
)
from hsray.corners import AS_DRAWN, Corner, etch_corners
from hsray.errors import SolverError
from hsray.fabrication.checks import feature_sizes
from hsray.fabrication.drc import Rules
from hsray.geometry.design import Design
from hsray.problems.base import Problem
from hsray.problems.outcomes import Outcome, misses, worst_of
from hsray.problems.scores import FinalScores, Scores, Spectrum, Tolerance
from hsray.problems.waveguide.description import Device
from hsray.process.settings import Process
from hsray.tolerance import fitted_model, yield_of

_ETCH_WORDS = {OVER_ETCH: "over-etched", UNDER_ETCH: "under-etched"}


def score_design(
    problem: Problem,
    design: Design,
    etch_nm: float | None,
    is_robust: bool = False,
    rules: Rules | None = None,
) -> Scores:
    """Solve and score a design. With `etch_nm`, a layout gets all that its fabrication decides too.

    That is its feature sizes, its etches, and its process's corners and yield. Polygons are solved
    by the area that they cover of each pixel. A missed target is the first warning. Each outcome is
    that of the worst corner; and of the worst etch, if the design `is_robust` to those.
    """
    binarized = design.binarized()
    before, scores = _before_and_after(problem, design, binarized, AS_DRAWN)
    metrics, warnings, final = scores.metrics, scores.warnings, scores.final
    if etch_nm is not None and problem.pixel_nm:
        made = _Fabricated(problem, binarized, final)
        gray = made if binarized is design else _Fabricated(problem, design, before.final)
        ours, etched = _at_the_etches(made, gray if is_robust else None, etch_nm)
        outcomes = worst_of(etched) if is_robust else final.outcomes
        process = problem.settings.foundry
        if process and len(process.corner_set) > 1:
            ours |= _at_the_corners(made, gray, process.corner_set)
            outcomes = worst_of([outcomes, *map(made.outcomes_at, process.corner_set)])
        if process and (tolerance := _tolerance(made, process)):
            final = replace(final, tolerance=tolerance)
            if tolerance.share_met is not None:
                ours |= dict.fromkeys([YIELD, BINARIZED.column(YIELD)], tolerance.share_met)
        final, warnings = replace(final, outcomes=outcomes), warnings + made.warnings
        metrics = beside(metrics, feature_sizes(binarized, rules or {}) | ours)
    return Scores(metrics, misses(final.outcomes) + warnings, final)


def score_at_corner(problem: Problem, design: Design, corner: Corner) -> Scores:
    """A design's plain scores when it is fabricated at this corner, which further columns name."""
    _, scores = _before_and_after(problem, design, design.binarized(), corner)
    ours = {corner_column(name): change for name, change in corner.changes}
    outcomes = _placed(scores.final.outcomes, _words(corner))
    if outcomes:
        ours["met"] = float(all(outcome.is_met for outcome in outcomes))
    final = replace(scores.final, outcomes=outcomes)
    return Scores(beside(scores.metrics, ours), misses(outcomes) + scores.warnings, final)


def worst_merits(problem: Problem, cases: Sequence[Mapping[str, float]]) -> dict[str, float]:
    """The loss and each of the problem's merits, at the case in which it is worst."""
    worst = {}
    for name in dict.fromkeys(["loss", *problem.merits]):
        if name in cases[0]:
            choose = min if _sign(problem, name) > 0 else max
            worst[name] = choose(case[name] for case in cases)
    return worst


def _before_and_after(
    problem: Problem, design: Design, binarized: Design, corner: Corner
) -> tuple[Scores, Scores]:
    """The design's own scores, and those of both it and its binarized form."""
    before = after = _score_twice(problem, design, corner)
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


class _Fabricated:
    """One design at any corner, by the finest solve. Each corner is solved once."""

    def __init__(self, problem: Problem, design: Design, as_drawn: FinalScores) -> None:
        self.problem = problem.fine or problem
        self._design = design
        self.solved = {AS_DRAWN: as_drawn}
        self.warnings: list[str] = []
        self._failed: set[Corner] = set()

    @torch.no_grad()
    def solve(self, corner: Corner) -> FinalScores:
        if corner not in self.solved:
            made, x = self.problem.at_corner(corner, self._design)
            self.solved[corner] = made.score_final(x)
        return self.solved[corner]

    def scores_at(self, corner: Corner, words: str = "") -> FinalScores | None:
        """None, and a warning, if it cannot be solved there."""
        try:
            return None if corner in self._failed else self.solve(corner)
        except SolverError as error:
            self._failed.add(corner)
            self.warnings.append(f"the design has no score when {words or corner}: {error}")
            return None

    def outcomes_at(self, corner: Corner) -> list[Outcome]:
        """Where there is no score, every target is missed."""
        if scores := self.scores_at(corner):
            return _placed(scores.outcomes, _words(corner))
        unknown = [replace(each, value=math.nan) for each in self.solved[AS_DRAWN].outcomes]
        return _placed(unknown, _words(corner))

    def worst_merits(self, corners: Iterable[Corner]) -> dict[str, float]:
        """Over those that can be solved."""
        cases = filter(None, map(self.scores_at, corners))
        return worst_merits(self.problem, [case.all_metrics for case in cases])


def _at_the_etches(
    made: _Fabricated, gray: _Fabricated | None, etch_nm: float
) -> tuple[dict[str, float], list[list[Outcome]]]:
    """The etches' columns, and the outcomes as drawn and at each etch."""
    columns: dict[str, float] = {}
    corners = etch_corners(etch_nm)
    outcomes = [made.solved[AS_DRAWN].outcomes]
    for condition, corner in zip(_ETCH_WORDS, corners, strict=True):
        words = f"{_ETCH_WORDS[condition]} by {etch_nm:g} nm"
        if scores := made.scores_at(corner, words):
            columns |= condition.columns(made.worst_merits([corner]))
            outcomes.append(_placed(scores.outcomes, words))
    columns |= BINARIZED.columns(WORST_ETCH.columns(made.worst_merits([AS_DRAWN, *corners])))
    if gray:
        columns |= WORST_ETCH.columns(gray.worst_merits([AS_DRAWN, *corners]))
    return columns, outcomes


def _at_the_corners(
    made: _Fabricated, gray: _Fabricated, corners: Sequence[Corner]
) -> dict[str, float]:
    """The worst of each merit, and the corner at which the one that ranks designs is worst."""
    columns: dict[str, float] = {}
    for design, condition in ((gray, Condition()), (made, BINARIZED)):
        worst = design.worst_merits(corners)
        if not all(map(design.scores_at, corners)):
            worst = {name: -_sign(made.problem, name) * math.inf for name in worst}
        columns |= condition.columns(WORST_CORNER.columns(worst))
    ranking = made.problem.ranking

    def merit(corner: Corner) -> float:
        scores = made.scores_at(corner)
        return ranking.sign * scores.all_metrics[ranking.plain] if scores else -math.inf

    worst_corner = min(corners, key=merit)
    return columns | WORST_CORNER.columns(
        {name: worst_corner[name] for name, _ in corners[-1].changes}
    )


def _sign(problem: Problem, merit: str) -> int:
    return 1 if problem.declared_metrics[merit].maximize else -1


def _tolerance(made: _Fabricated, process: Process) -> Tolerance | None:
    """None if the process states neither corners nor a variation, or the design has no target."""
    as_drawn, device = made.solved[AS_DRAWN], made.problem.settings
    corners = process.corner_set if len(process.corner_set) > 1 else ()
    varies = process.variation and process.variation.by_variable
    if not (as_drawn.outcomes and isinstance(device, Device) and (corners or varies)):
        return None
    spectra = {corner: scores.spectrum for corner, scores in made.solved.items() if scores.spectrum}
    try:
        model, warnings = fitted_model(
            device, spectra, lambda at: cast(Spectrum, made.solve(at).spectrum)
        )
        tolerance = yield_of(model, process, as_drawn.outcomes)
    except SolverError as error:
        tolerance, warnings = Tolerance(), [f"the design has no yield: {error}"]
    made.warnings += warnings
    margins = [
        {"changes": dict(corner.changes), "margin": min(o.margin for o in made.outcomes_at(corner))}
        for corner in corners
    ]
    bands = []
    cases = [scores.traces for corner in corners if (scores := made.scores_at(corner))]
    for own, *others in zip(*cases, strict=True):
        powers = [np.interp(own.wavelengths_nm, t.wavelengths_nm, t.powers) for t in (own, *others)]
        bands.append([np.min(powers, axis=0).tolist(), np.max(powers, axis=0).tolist()])
    return replace(tolerance, corners=margins, bands=bands)


def _words(corner: Corner) -> str:
    return "" if corner == AS_DRAWN else f"when {corner}"


def _placed(outcomes: Iterable[Outcome], words: str) -> list[Outcome]:
    return [replace(each, place=f"{each.place}, {words},") if words else each for each in outcomes]
