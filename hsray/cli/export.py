"""`hsray export`."""

from __future__ import annotations

import math
import re
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hsray.cli.options import (
    AllowViolations,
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
    from hsray.formats.layouts.writer import LayoutOptions
    from hsray.geometry.outline import Outline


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
    allow_violations: AllowViolations = False,
) -> None:
    """Write a design as GDS, OASIS, CSV, NPY, PNG or the leaderboard's JSON.

    A name that ends in .s2p, .s3p, ... gets its S-parameters as Touchstone, with time as
    exp(+i w t). SAX and Lumerical need their complex conjugate.
    """
    from hsray.cli.design_file import from_source, note, warn
    from hsray.export.leaderboard_record import leaderboard_text
    from hsray.export.violations import refuse_violations, written_violations
    from hsray.formats.design_arrays import SUFFIXES, write_design
    from hsray.formats.layouts.drawing import LayerChoice
    from hsray.formats.layouts.layers import parse_layer
    from hsray.formats.layouts.writer import LAYOUT_FORMATS, LayoutOptions
    from hsray.formats.text import naming
    from hsray.geometry.design import Design
    from hsray.problems.layout_file import export_layout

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
            rules = drawn.requirements.layout_rules(built)
            failures = list(written_violations(built, written, polygons, rules, options))
            if not allow_violations:
                refuse_violations(failures)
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
            _describe_written(drawn, mask, tile, options)
        for failure in failures:
            warn(failure)
    typer.echo(out)


def _describe_written(drawn: GivenDesign, mask: str, tile: Outline, options: LayoutOptions) -> None:
    """Note the file's grid and period, and its smallest features if it has no rule."""
    from hsray.cli.design_file import note
    from hsray.export.violations import checked_tiles
    from hsray.process.drc import RuleCheck

    region = drawn.problem.region
    if tile.unit_nm != 1:
        note(f"its details are too fine for a grid of 1 nm, so it has one of {tile.unit_nm:g} nm.")
    if region.periodic and math.dist(sizes_nm := tile.size_nm(region), region.size_nm) > 1e-6:
        note("on the layout's grid the period is {:g} x {:g} nm.".format(*sizes_nm))
    if mask not in drawn.requirements.layout_rules(drawn.problem):
        found = RuleCheck(tile.tiled(region, checked_tiles(options))).smallest()
        note(
            "no rule was given. By KLayout's check, the narrowest line is "
            f"{found['drc_width_nm']:g} nm and the narrowest gap {found['drc_spacing_nm']:g} nm."
        )


def _touchstone(drawn: GivenDesign, suffix: str) -> str:
    from hsray.cli.design_file import note, warn
    from hsray.problems.waveguide.s_parameter_file import (
        TOUCHSTONE_SIGN,
        touchstone_suffix,
        touchstone_text,
    )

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
