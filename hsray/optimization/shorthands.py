"""Resolve a run's shorthands, once: an etch becomes corners, and a feature size becomes rules.

No module that optimizes or scores a design reads `etch_nm`, `robust` or `min_feature_nm`.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from hsray.geometry.bias import bias_errors
from hsray.optimization.edges.feature_rule import rule_errors
from hsray.optimization.edges.level_set import outline_errors
from hsray.optimization.run_settings import RULE_KEYS, RunSettings, TidySettings, with_defaults
from hsray.problems.columns import OVER_ETCH, UNDER_ETCH, WORST_ETCH
from hsray.problems.roles.solvable import SolvableProblem
from hsray.process.corners import AS_DRAWN, Corner
from hsray.process.drc import DesignRule, Rules
from hsray.scoring.requirements import CornerSet, Requirements
from hsray.support.validation import validate

_ETCH_KEYS = ("etch_nm", "robust")


@dataclass(frozen=True)
class Robustness:
    """The corners whose worst loss a run lowers, and how its steps find that."""

    corner_set: CornerSet = field(default_factory=CornerSet)
    #: With `worst` and `smooth` a step solves every corner, and follows the worst loss or a smooth
    #: blend of all. With `chosen` it solves only the one or two that fared worst.
    strategy: Literal["worst", "smooth", "chosen"] = "worst"


def etch_corner_set(etch_nm: float, is_required: bool) -> CornerSet:
    """Return the corners of the width at which every edge has moved in or out.

    Args:
        etch_nm: How far each edge moves. A line has two, so its width changes by twice that.
        is_required: Whether the targets must be met at these corners, or are only reported.

    Returns:
        Three corners: as drawn, over-etched (narrower), and under-etched (wider).
    """
    narrower = Corner.of({"width_nm": -2 * etch_nm})
    wider = Corner.of({"width_nm": 2 * etch_nm})
    return CornerSet(
        corners=(AS_DRAWN, narrower, wider),
        worst=WORST_ETCH,
        reported={OVER_ETCH: narrower, UNDER_ETCH: wider},
        is_required=is_required,
    )


def robustness_of(problem: SolvableProblem, settings: RunSettings) -> Robustness:
    """Return what the key `robust` asks of a run on this problem."""
    if not settings.robust:
        return Robustness()
    process = problem.settings.foundry
    if settings.robust == "corners" and process:
        return Robustness(CornerSet(process.robust_corners), strategy="chosen")
    corner_set = etch_corner_set(settings.etch_nm, is_required=True)
    if settings.robust == "smooth":
        return Robustness(corner_set, strategy="smooth")
    return Robustness(corner_set, strategy="worst")


def requirements_of(problem: SolvableProblem, values: Mapping[str, Any]) -> Requirements:
    """Return the terms on which a job judges a final design.

    Args:
        problem: The job's problem, whose process may bring rules.
        values: The job's run settings, as a mapping. Those that are left out take their defaults.
    """
    run = validate(RunSettings, _only(_ETCH_KEYS, values))
    corner_set = etch_corner_set(run.etch_nm, is_required=run.robust in (True, "smooth"))
    return Requirements(rules_of(problem, values), corner_set)


def rules_of(problem: SolvableProblem, values: Mapping[str, Any]) -> Rules:
    """Return each mask's rule, from a job's settings and its process.

    A rule that the job sets wins. If the job asks for just the process's default, each mask
    gets the process's own rule in full.

    Args:
        problem: The job's problem, whose process may bring rules.
        values: The job's run settings, as a mapping. Those that are left out take their defaults.

    Returns:
        The rules by the names of the masks. It is empty if the job has no rule.
    """
    merged = with_defaults(problem.settings, _only((*RULE_KEYS, "corner"), values))
    settings = validate(RunSettings, _only(RULE_KEYS, merged))
    job_rule = settings.rule
    if job_rule is None:
        return {}

    masks = problem.region.masks
    rules = dict.fromkeys(masks, job_rule)
    process = problem.settings.foundry
    if process:
        rules = dict.fromkeys(masks, process.with_corner_angle_and_grid(job_rule))
        default_nm = problem.settings.run_defaults().get("min_feature_nm", 0)
        default_rule = DesignRule(default_nm, default_nm, None, is_for_outline=True)
        if job_rule == default_rule:
            rules = {mask: process.rules.get(mask, rule) for mask, rule in rules.items()}

    tidy = settings.tidy or TidySettings()
    return {
        mask: replace(rule, one_piece=tidy.one_piece, no_holes=tidy.no_holes)
        for mask, rule in rules.items()
    }


def shorthand_errors(problem: SolvableProblem, settings: RunSettings) -> Iterator[str]:
    """Yield a message for each reason why this problem cannot honour the run's etch or rule."""
    region = problem.region
    process = problem.settings.foundry
    has_corners = process is not None and len(process.robust_corners) > 1
    if settings.robust == "corners" and not has_corners:
        yield "robust: 'corners' needs a problem.process that states its corners or its variation."
    if problem.pixel_nm is None:
        for key in ("min_feature_nm", "outline", "robust", "tidy"):
            if getattr(settings, key):
                yield f"{key}: '{problem.settings.name}' has no pixel size; remove it."
        return

    needs_an_outline = len(region.masks) > 1 and not region.is_a_line
    yield from rule_errors(region, "min_feature_nm", settings.min_feature_nm)
    if settings.outline:
        if settings.min_feature_nm is None:
            yield "outline: needs min_feature_nm, the rule that the polygons are to obey."
        for key in ("width_nm", "spacing_nm"):
            yield from rule_errors(region, f"outline.{key}", getattr(settings.outline, key))
        for rule in rules_of(problem, settings.model_dump()).values():
            yield from outline_errors(region, rule)
    elif settings.min_feature_nm and needs_an_outline:
        yield "min_feature_nm: with several masks, a rule needs `outline: true`."
    yield from bias_errors(region, "etch_nm", settings.etch_nm, is_optimized=True)


def _only(keys: Iterable[str], values: Mapping[str, Any]) -> dict[str, Any]:
    """Return the entries of `values` that have one of these keys."""
    return {key: values[key] for key in keys if key in values}
