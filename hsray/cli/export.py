"""`hsray export`."""

from __future__ import annotations

import math
import re
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hsray.cli.options import (
    ArrayName,
    Force,
    ProblemOfAFile,
    ProblemOverrides,
    Source,
    Trial,
    new_file,
)
from hsray.cli.waiting import waiting
from hsray.errors import InputError

if TYPE_CHECKING:
    from hsray.cli.design_file import GivenDesign
    from hsray.geometry.outline import Outline

# Of a larger array, a corner of this size is checked. The rest repeats it.
_MOST_CHECKED_TILES = 4


def export(
    source: Source,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Its suffix gives the format. By default TRIAL.gds."),
    ] = None,
    trial: Trial = "best",
    layer: Annotated[
        str | None,
        typer.Option(
            metavar="L/D",
            help="The layer to write, by default the process's or 1/0; and to read, of several.",
        ),
    ] = None,
    stub_nm: Annotated[
        float, typer.Option(metavar="NM", help="Length of the guide at each GDS port.")
    ] = 1000,
    tiles: Annotated[
        str, typer.Option(metavar="NXxNY", help="Periods of a grating in the GDS.")
    ] = "1x1",
    cell: Annotated[
        str | None, typer.Option(metavar="NAME", help="The name of the layout's top cell.")
    ] = None,
    invert: Annotated[
        bool, typer.Option("--invert", help="Draw what is etched, in place of what stays.")
    ] = False,
    gray: Annotated[
        bool, typer.Option("--gray", help="Do not binarize. Not for a layout.")
    ] = False,
    problem: ProblemOfAFile = None,
    from_cell: Annotated[
        str | None, typer.Option(metavar="NAME", help="The cell to read from a design file.")
    ] = None,
    array: ArrayName = None,
    overrides: ProblemOverrides = None,
    force: Force = False,
) -> None:
    """Write a design as GDS, OASIS, CSV, NPY, PNG or the leaderboard's JSON.

    A name that ends in .s2p, .s3p, ... gets its S-parameters as Touchstone, with time as
    exp(+i w t). SAX and Lumerical need their complex conjugate.
    """
    from hsray.cli.design_file import from_source, note, warn
    from hsray.export.layout import export_layout, floor_plan, mask_layers
    from hsray.export.leaderboard import leaderboard_text
    from hsray.fabrication.checks import check_relations
    from hsray.files.designs import SUFFIXES, write_design
    from hsray.files.text import naming
    from hsray.geometry.design import Design
    from hsray.layouts.drawing import LayerChoice
    from hsray.layouts.layers import parse_layer
    from hsray.layouts.writer import LAYOUT_FORMATS, LayoutOptions

    chosen_layer = parse_layer(layer) if layer else None
    choice = LayerChoice(chosen_layer, is_loose=True, cell=from_cell, cell_option="--from-cell")
    name, drawn = from_source(source, trial, problem, overrides or [], choice, array)
    built, design = drawn.problem, drawn.design
    out = out or Path(f"{name}.csv" if gray or built.pixel_nm is None else f"{name}.gds")
    suffix = ".gds.gz" if out.name.lower().endswith(".gds.gz") else out.suffix.lower()
    is_layout, is_touchstone = suffix in LAYOUT_FORMATS, re.fullmatch(r"\.s\d+p", suffix)
    if not (is_layout or is_touchstone or suffix in (*SUFFIXES, ".json")):
        known = ", ".join([*LAYOUT_FORMATS, *SUFFIXES, ".json"])
        raise InputError(f"{out}: the name should end in {known} or .sNp.")
    if gray if is_layout else (_parse_tiles(tiles) != (1, 1) or invert or cell):
        raise InputError(
            "--tiles is only for GDS and OASIS, as are --cell and --invert; --gray is only for the "
            "other formats."
        )
    if design.has_polygons and not (is_layout or is_touchstone):
        design = Design.of_pixels(built.region, design.pixels())
    written = design if gray else design.binarized()
    with new_file(out, force) as draft, naming(out), waiting("Exporting"):
        if is_layout:
            options = LayoutOptions(
                layer=chosen_layer,
                stub_nm=stub_nm,
                tiles=_parse_tiles(tiles),
                cell_name=cell,
                is_inverted=invert,
                suffix=suffix,
            )
            polygons = export_layout(draft, built, written, options)
        elif is_touchstone:
            draft.write_text(_touchstone(replace(drawn, design=written), suffix))
        elif suffix == ".json":
            draft.write_text(leaderboard_text(built, written.pixels(), drawn.record))
        else:
            write_design(draft, written.pixels())
    if written is not design:
        note(
            "the outline was rounded to pixels, which changes its scores. --gray does not round."
            if drawn.design.has_polygons
            else "the design is gray, and was binarized at 0.5. Its binary_ metrics apply."
        )
    if is_layout:
        if written.supported() is not written:
            note("what has nothing to stand on was left out, as no etch can make it.")
        for mask, tile in polygons.items():
            is_etched = mask_layers(built)[mask].is_etched != invert
            _check_written(drawn, mask, tile, _parse_tiles(tiles), is_etched)
        for warning in check_relations(floor_plan(built, written).design.supported())[1]:
            warn(warning)
    typer.echo(out)


def _check_written(
    drawn: GivenDesign, mask: str, tile: Outline, tiles: tuple[int, int], is_inverted: bool
) -> None:
    """Say how the file's own polygons fare under KLayout's check."""
    from hsray.cli.design_file import note, warn
    from hsray.fabrication.checks import subject_of
    from hsray.fabrication.drc import RuleCheck

    region, rule = drawn.problem.region, drawn.rules.get(mask)
    if tile.unit_nm != 1:
        note(f"its details are too fine for a grid of 1 nm, so it has one of {tile.unit_nm:g} nm.")
    if region.periodic and math.dist(sizes_nm := tile.size_nm(region), region.size_nm) > 1e-6:
        note("on the layout's grid the period is {:g} x {:g} nm.".format(*sizes_nm))
    checked = tuple(min(count, _MOST_CHECKED_TILES) for count in tiles)
    check = RuleCheck(tile.tiled(region, checked))
    if rule is None:
        found = check.smallest()
        note(
            "no rule was given. By KLayout's check, the narrowest line is "
            f"{found['drc_width_nm']:g} nm and the narrowest gap {found['drc_spacing_nm']:g} nm."
        )
        return
    rule = rule.inverted() if is_inverted else rule
    subject = (
        subject_of(region, mask)
        if checked == tiles
        else "each {} x {} of the layout".format(*checked)
    )
    for warning in rule.warnings(check.violations(rule), subject):
        if region.periodic and not any(RuleCheck.of_design(region, tile).violations(rule).values()):
            warning += (
                " All lie on the layout's rim, which cuts through features: the endless pattern "
                "passes. Trim them there, or have them waived."
            )
        elif not drawn.design.has_polygons:
            warning += " A staircase of pixels seldom passes: run with `outline: true`."
        warn(warning)


def _touchstone(drawn: GivenDesign, suffix: str) -> str:
    from hsray.cli.design_file import note, warn
    from hsray.export.touchstone import TOUCHSTONE_SIGN, touchstone_suffix, touchstone_text

    problem = drawn.problem
    if suffix != (wanted := touchstone_suffix(problem)):
        raise InputError(f"the device has {wanted[2:-1]} ports; end the name in {wanted}.")
    text, finest = touchstone_text(problem, drawn.design), problem.fine or problem
    for warning in (*problem.settings.warnings(), *finest.solver_warnings()):
        warn(warning)
    note(f"solved by: {finest.model}. {' '.join(TOUCHSTONE_SIGN)}")
    return text


def _parse_tiles(text: str) -> tuple[int, int]:
    match = re.fullmatch(r"\s*(\d{1,9})(?:\s*[xX×,]\s*(\d{1,9}))?\s*", text)
    if not match:
        raise InputError(f"--tiles: should be like 20x10, or 20 for both axes; got {text!r}.")
    return int(match[1]), int(match[2] or match[1])
