"""A design as one file, in the format that the file's suffix names."""

import math
import re
from dataclasses import replace
from pathlib import Path

from hsray.errors import InputError
from hsray.export.leaderboard_record import leaderboard_text
from hsray.export.violations import checked_tiles, refuse_violations, written_violations
from hsray.formats.design_arrays import SUFFIXES, write_design
from hsray.formats.layouts.writer import LAYOUT_FORMATS, LayoutOptions
from hsray.formats.text import naming
from hsray.geometry.design import Design
from hsray.geometry.outline import Outline
from hsray.job.given_design import GivenDesign
from hsray.problems.layout_file import export_layout
from hsray.problems.problem import Problem
from hsray.problems.waveguide.s_parameter_file import (
    TOUCHSTONE_SIGN,
    touchstone_suffix,
    touchstone_text,
)
from hsray.process.drc import RuleCheck
from hsray.support.new_files import new_file
from hsray.support.notices import Notices

_PIXEL_SUFFIXES = (*SUFFIXES, ".json")
_SAME_PERIOD_NM = 1e-6


def default_file(name: str, problem: Problem, gray: bool) -> Path:
    """Name a GDS file, or a CSV file for a design that is gray or has no pixel size."""
    if gray or problem.pixel_nm is None:
        return Path(f"{name}.csv")
    return Path(f"{name}.gds")


def export_design(
    given: GivenDesign,
    out: Path,
    options: LayoutOptions,
    *,
    gray: bool,
    force: bool,
    allow_violations: bool,
    notices: Notices,
) -> None:
    """Write a design as a layout, as pixels, or as its S-parameters in a Touchstone file.

    Args:
        given: The design, with its problem and its rule.
        out: The file. Its suffix gives the format.
        options: How to draw a layout. Their `suffix` is replaced by that of `out`.
        gray: Whether to leave the design unbinarized. A layout cannot be gray.
        force: Whether `out` may be replaced.
        allow_violations: Whether to write a layout that breaks its rule.
        notices: Hears how the file differs from the design, and of reasons to doubt it.
    """
    suffix = _checked_suffix(out)
    _refuse_options_of_other_formats(suffix, options, gray)
    problem = given.problem
    design = given.design
    if design.has_polygons and suffix in _PIXEL_SUFFIXES:
        design = Design.of_pixels(problem.region, design.pixels())
    written = design
    if not gray:
        written = design.binarized()

    layout_notes: list[str] = []
    failures: list[str] = []
    with new_file(out, force) as draft, naming(out):
        if suffix in LAYOUT_FORMATS:
            options = replace(options, suffix=suffix)
            tiles_by_mask = export_layout(draft, problem, written, options)
            rules = given.requirements.layout_rules(problem)
            failures = list(written_violations(problem, written, tiles_by_mask, rules, options))
            if not allow_violations:
                refuse_violations(failures)
            if written.supported() is not written:
                layout_notes.append(
                    "what has nothing to stand on was left out, as no etch can make it."
                )
            for mask, tile in tiles_by_mask.items():
                layout_notes += _mask_notes(problem, tile, options, has_a_rule=mask in rules)
        elif suffix == ".json":
            draft.write_text(leaderboard_text(problem, written.pixels(), given.leaderboard_record))
        elif suffix in _PIXEL_SUFFIXES:
            write_design(draft, written.pixels())
        else:
            draft.write_text(_solved_touchstone(problem, written, suffix, notices))

    if written is not design:
        notices.note(_binarization_note(given.design))
    for note in layout_notes:
        notices.note(note)
    for failure in failures:
        notices.warn(failure)


def _checked_suffix(out: Path) -> str:
    """Return the file's suffix in lower case, once it is known to name a format."""
    suffix = out.suffix.lower()
    if out.name.lower().endswith(".gds.gz"):
        suffix = ".gds.gz"
    known = [*LAYOUT_FORMATS, *_PIXEL_SUFFIXES]
    is_touchstone = re.fullmatch(r"\.s\d+p", suffix)
    if suffix not in known and not is_touchstone:
        raise InputError(f"{out}: the name should end in {', '.join(known)} or .sNp.")
    return suffix


def _refuse_options_of_other_formats(suffix: str, options: LayoutOptions, gray: bool) -> None:
    is_layout = suffix in LAYOUT_FORMATS
    has_layout_options = options.tiles != (1, 1) or options.is_inverted or options.cell_name
    is_a_gray_layout = is_layout and gray
    lacks_its_layout = has_layout_options and not is_layout
    if is_a_gray_layout or lacks_its_layout:
        raise InputError(
            "--tiles is only for GDS and OASIS, as are --cell and --invert; --gray is only for the "
            "other formats."
        )


def _binarization_note(original: Design) -> str:
    if original.has_polygons:
        return "the outline was rounded to pixels, which changes its scores. --gray does not round."
    return "the design is gray, and was binarized at 0.5. Its binary_ metrics apply."


def _mask_notes(
    problem: Problem, tile: Outline, options: LayoutOptions, has_a_rule: bool
) -> list[str]:
    """Tell of a written mask's grid and period, and of its smallest features if it has no rule."""
    region = problem.region
    notes = []
    if tile.unit_nm != 1:
        notes.append(
            f"its details are too fine for a grid of 1 nm, so it has one of {tile.unit_nm:g} nm."
        )
    if region.periodic:
        period_nm = tile.size_nm(region)
        if math.dist(period_nm, region.size_nm) > _SAME_PERIOD_NM:
            notes.append("on the layout's grid the period is {:g} x {:g} nm.".format(*period_nm))
    if not has_a_rule:
        smallest = RuleCheck(tile.tiled(region, checked_tiles(options))).smallest()
        line_nm = smallest["drc_width_nm"]
        gap_nm = smallest["drc_spacing_nm"]
        notes.append(
            "no rule was given. By KLayout's check, the narrowest line is "
            f"{line_nm:g} nm and the narrowest gap {gap_nm:g} nm."
        )
    return notes


def _solved_touchstone(problem: Problem, design: Design, suffix: str, notices: Notices) -> str:
    """Solve the design by the problem's finest model, and return S as a Touchstone file's text."""
    right_suffix = touchstone_suffix(problem)
    if suffix != right_suffix:
        port_count = right_suffix.removeprefix(".s").removesuffix("p")
        raise InputError(f"the device has {port_count} ports; end the name in {right_suffix}.")
    text = touchstone_text(problem, design)
    finest = problem.fine or problem
    for warning in (*problem.settings.warnings(), *finest.solver_warnings()):
        notices.warn(warning)
    notices.note(f"solved by: {finest.model}. {' '.join(TOUCHSTONE_SIGN)}")
    return text
