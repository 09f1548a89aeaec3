"""`hsray export`."""

from __future__ import annotations

import re
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hsray.cli.options import ArrayName, Force, ProblemOverrides, new_file
from hsray.cli.waiting import waiting
from hsray.errors import InputError

if TYPE_CHECKING:
    from hsray.cli.design_file import Drawn


def export(
    source: Annotated[
        str,
        typer.Argument(
            metavar="SOURCE", help="A sweep's results folder, or a design file with --problem."
        ),
    ],
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Its suffix gives the format. By default TRIAL.gds."),
    ] = None,
    trial: Annotated[
        str, typer.Option(metavar="ID", help="A trial's id, or the start of one.")
    ] = "best",
    layer: Annotated[
        str | None,
        typer.Option(
            metavar="L/D", help="The layer to write, by default 1/0; and to read, of several."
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
    problem: Annotated[
        str | None, typer.Option(metavar="NAME", help="A design file's problem, or its job file.")
    ] = None,
    array: ArrayName = None,
    overrides: ProblemOverrides = None,
    force: Force = False,
) -> None:
    """Write a design as GDS, OASIS, CSV, NPY, PNG or the leaderboard's JSON.

    A name that ends in .s2p, .s3p, ... gets its S-parameters as Touchstone.
    """
    from hsray.cli.design_file import from_file, note
    from hsray.fabrication.exchange import leaderboard_text
    from hsray.fabrication.gds import LAYOUT_FORMATS, parse_layer, write_gds
    from hsray.fabrication.gds_reader import LayerChoice
    from hsray.files.designs import SUFFIXES, write_design
    from hsray.files.text import naming

    chosen_layer = parse_layer(layer) if layer else None
    if problem is None:
        if Path(source).is_file():
            raise InputError("a design file needs --problem.")
        name, drawn = _from_sweep(source, trial, overrides or [])
    elif trial != "best":
        raise InputError("--trial is for a results folder, and --problem for a design file.")
    else:
        choice, name = LayerChoice(chosen_layer, is_loose=True), Path(source).stem
        drawn = from_file(Path(source), problem, overrides or [], choice, array)
    built, design, outline = drawn.problem, drawn.design, drawn.outline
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
    is_true_to_edges = bool(outline and (is_layout or is_touchstone))
    written = design if gray or is_true_to_edges else (design > 0.5).astype(float)
    with new_file(out, force) as draft, naming(out), waiting("Exporting"):
        if is_layout:
            placed = chosen_layer or (1, 0), stub_nm, _parse_tiles(tiles)
            write_gds(draft, built, outline or written, *placed, cell, invert, suffix)
        elif is_touchstone:
            draft.write_text(_touchstone(replace(drawn, design=written), suffix))
        elif suffix == ".json":
            draft.write_text(leaderboard_text(built, written, drawn.record))
        else:
            write_design(draft, written)
    if (written != design).any():
        note(
            "the outline was rounded to pixels, which changes its scores. --gray does not round."
            if outline
            else "the design is gray, and was binarized at 0.5. Its binary_ metrics apply."
        )
    if is_layout:
        _warn_of_breaches(drawn)
    typer.echo(out)


def _warn_of_breaches(drawn: Drawn) -> None:
    from hsray.cli.design_file import note, warn
    from hsray.fabrication.drc import RuleCheck
    from hsray.fabrication.measure import rule_verdict
    from hsray.fabrication.outline import as_outline

    outline = as_outline(drawn.problem, drawn.outline or drawn.design)
    if drawn.rule is None:
        found = RuleCheck(drawn.problem, outline).smallest()
        note(
            "no rule was given. By KLayout's check, the narrowest line is "
            f"{found['drc_width_nm']:g} nm and the narrowest gap {found['drc_spacing_nm']:g} nm."
        )
        return
    cure = " A staircase of pixels seldom passes: run with `outline: true`."
    for breach in rule_verdict(drawn.problem, outline, drawn.rule)[1]:
        warn(breach + ("" if drawn.outline else cure))


def _touchstone(drawn: Drawn, suffix: str) -> str:
    from hsray.cli.design_file import note, warn
    from hsray.fabrication.exchange import touchstone_suffix, touchstone_text

    if suffix != (wanted := touchstone_suffix(drawn.problem)):
        raise InputError(f"the device has {wanted[2:-1]} ports; end the name in {wanted}.")
    text = touchstone_text(drawn.problem, drawn.design)
    for caution in (*drawn.problem.settings.cautions(), *drawn.problem.solver_notes()):
        warn(caution)
    note(f"solved by: {drawn.problem.model}.")
    return text


def _from_sweep(folder: str, wanted: str, overrides: list[str]) -> tuple[str, Drawn]:
    from hsray.cli.design_file import Drawn, note, warn
    from hsray.spec.earlier import earlier_trial
    from hsray.spec.problem import changed_problem

    trial = earlier_trial(folder, wanted)
    row, ranking = trial.row, trial.ranking
    note(
        f"trial {trial.trial_id} ({row['cell']}, seed {row['seed']}) "
        f"has {ranking.binary} {ranking.after(row):.6g}."
    )
    for flaw in trial.flaws():
        warn(flaw)
    problem, rule = changed_problem(trial.problem, overrides)
    drawn = Drawn(problem, rule or trial.rule, trial.design_for(problem), trial.outline)
    return trial.trial_id, drawn


def _parse_tiles(text: str) -> tuple[int, int]:
    match = re.fullmatch(r"\s*(\d{1,9})(?:\s*[xX×,]\s*(\d{1,9}))?\s*", text)
    if not match:
        raise InputError(f"--tiles: should be like 20x10, or 20 for both axes; got {text!r}.")
    return int(match[1]), int(match[2] or match[1])
