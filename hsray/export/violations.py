"""KLayout's check of the very polygons that are written: with their stubs, tone and tiles."""

from collections.abc import Iterator, Mapping, Sequence

from hsray.errors import InputError
from hsray.formats.layouts.writer import LayoutOptions
from hsray.geometry.design import Design
from hsray.geometry.outline import Outline
from hsray.problems.layout_file import mask_layers
from hsray.problems.roles.judgeable import JudgeableProblem
from hsray.process.drc import RuleCheck, Rules
from hsray.process.rule_checks import check_relations, subject_of

# Of a larger array, a corner of this size is checked. The rest repeats it.
_MOST_CHECKED_TILES = 4


def written_violations(
    problem: JudgeableProblem,
    design: Design,
    written: Mapping[str, Outline],
    rules: Rules,
    options: LayoutOptions,
) -> Iterator[str]:
    """Check a written layout, and give a sentence for each way in which it breaks its rules.

    Args:
        problem: The design's problem.
        design: The binary design that was written.
        written: For each mask, the polygons of one tile as the file has them.
        rules: The rule of each mask that has one.
        options: How the layout was drawn.
    """
    region = problem.region
    tiles = checked_tiles(options)
    for mask, tile in written.items():
        rule = rules.get(mask)
        if rule is None:
            continue
        draws_what_is_etched = mask_layers(problem)[mask].is_etched != options.is_inverted
        if draws_what_is_etched:
            rule = rule.inverted()
        subject = subject_of(region, mask)
        if tiles != options.tiles:
            subject = "each {} x {} of the layout".format(*tiles)
        violations = RuleCheck(tile.tiled(region, tiles)).violations(rule)
        for sentence in rule.warnings(violations, subject):
            fails_only_at_the_rim = False
            if region.periodic:
                endless_violations = RuleCheck.of_design(region, tile).violations(rule)
                fails_only_at_the_rim = not any(endless_violations.values())
            if fails_only_at_the_rim:
                sentence += (
                    " All lie on the layout's rim, which cuts through features: the endless "
                    "pattern passes. Trim them there, or have them waived."
                )
            elif not design.has_polygons:
                sentence += " A staircase of pixels seldom passes: run with `outline: true`."
            yield sentence
    _, failures_between_masks = check_relations(problem.laid_out(design).supported())
    yield from failures_between_masks


def checked_tiles(options: LayoutOptions) -> tuple[int, ...]:
    """Return how many of the layout's tiles are checked along x and along y."""
    return tuple(min(count, _MOST_CHECKED_TILES) for count in options.tiles)


def refuse_violations(failures: Sequence[str], option: str = "--allow-violations") -> None:
    """Stop a layout that breaks its rule from being written. `option` is how a user insists."""
    if failures:
        advice = f"A foundry would reject it, so nothing was written. {option} writes it anyway."
        raise InputError("\n".join([*failures, advice]))
