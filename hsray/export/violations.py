"""KLayout's check of the very polygons that are written: with their stubs, tone and tiles."""

from collections.abc import Iterator, Mapping, Sequence

from hsray.errors import InputError
from hsray.formats.layouts.writer import LayoutOptions
from hsray.geometry.design import Design
from hsray.geometry.outline import Outline
from hsray.problems.layout_file import mask_layers
from hsray.problems.problem import Problem
from hsray.process.drc import RuleCheck, Rules
from hsray.process.rule_checks import check_relations, subject_of

# Of a larger array, a corner of this size is checked. The rest repeats it.
_MOST_CHECKED_TILES = 4


def written_violations(
    problem: Problem,
    design: Design,
    written: Mapping[str, Outline],
    rules: Rules,
    options: LayoutOptions,
) -> Iterator[str]:
    """Give a sentence for each mask that fails. `written` has each mask's polygons of one tile."""
    region = problem.region
    for mask, tile in written.items():
        if (rule := rules.get(mask)) is None:
            continue
        if mask_layers(problem)[mask].is_etched != options.is_inverted:
            rule = rule.inverted()
        subject = subject_of(region, mask)
        if (tiles := checked_tiles(options)) != options.tiles:
            subject = "each {} x {} of the layout".format(*tiles)
        violations = RuleCheck(tile.tiled(region, tiles)).violations(rule)
        for sentence in rule.warnings(violations, subject):
            if region.periodic and not any(
                RuleCheck.of_design(region, tile).violations(rule).values()
            ):
                sentence += (
                    " All lie on the layout's rim, which cuts through features: the endless "
                    "pattern passes. Trim them there, or have them waived."
                )
            elif not design.has_polygons:
                sentence += " A staircase of pixels seldom passes: run with `outline: true`."
            yield sentence
    yield from check_relations(problem.laid_out(design).supported())[1]


def checked_tiles(options: LayoutOptions) -> tuple[int, ...]:
    return tuple(min(count, _MOST_CHECKED_TILES) for count in options.tiles)


def refuse_violations(failures: Sequence[str], option: str = "--allow-violations") -> None:
    """Stop a layout that breaks its rule from being written. `option` is how a user insists."""
    if failures:
        advice = f"A foundry would reject it, so nothing was written. {option} writes it anyway."
        raise InputError("\n".join([*failures, advice]))
