"""`hsray export`."""

from __future__ import annotations

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NamedTuple

import typer

from hsray.cli.options import Force, ProblemOverrides, new_file
from hsray.errors import InputError
from hsray.words import printable

if TYPE_CHECKING:
    import numpy as np

    from hsray.fabrication.drc import DesignRule
    from hsray.fabrication.outline import Outline
    from hsray.problems.base import Problem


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
    gray: Annotated[bool, typer.Option("--gray", help="Do not binarize. Not for GDS.")] = False,
    problem: Annotated[
        str | None, typer.Option(metavar="NAME", help="A design file's problem, or its job file.")
    ] = None,
    overrides: ProblemOverrides = None,
    force: Force = False,
) -> None:
    """Write a design as GDS, CSV, NPY or PNG, or its S-parameters as Touchstone (.s2p, ...)."""
    from hsray.fabrication.gds import parse_layer, write_gds
    from hsray.files.designs import SUFFIXES, write_design
    from hsray.files.text import naming

    if problem is None:
        if Path(source).is_file():
            raise InputError("a design file needs --problem.")
        name, built, design, outline, rule = _from_sweep(source, trial, overrides or [])
    elif trial != "best":
        raise InputError("--trial is for a results folder, and --problem for a design file.")
    else:
        name, built, design, outline, rule = _from_file(
            Path(source), problem, overrides or [], layer
        )
    out = out or Path(f"{name}.csv" if gray or built.pixel_nm is None else f"{name}.gds")
    suffix = out.suffix.lower()
    is_gds, is_touchstone = suffix == ".gds", re.fullmatch(r"\.s\d+p", suffix)
    if not (is_gds or is_touchstone or suffix in SUFFIXES):
        raise InputError(f"{out}: the name should end in .gds, {', '.join(SUFFIXES)} or .sNp.")
    if (is_gds and gray) or (not is_gds and _parse_tiles(tiles) != (1, 1)):
        raise InputError("--tiles is only for GDS, and --gray only for the other formats.")
    is_true_to_edges = bool(outline and (is_gds or is_touchstone))
    written = design if gray or is_true_to_edges else (design > 0.5).astype(float)
    with new_file(out, force) as draft, naming(out):
        if is_gds:
            write_gds(
                draft,
                built,
                outline or written,
                parse_layer(layer or "1/0"),
                stub_nm,
                _parse_tiles(tiles),
            )
        elif is_touchstone:
            draft.write_text(_touchstone(built, written, suffix))
        else:
            write_design(draft, written)
    if (written != design).any():
        _notice(
            "the outline was rounded to pixels, which changes its scores. --gray does not round."
            if outline
            else "the design is gray, and was binarized at 0.5. Its binary_ metrics apply."
        )
    if is_gds:
        _warn_of_breaches(built, outline or written, rule)
    typer.echo(out)


class _Source(NamedTuple):
    name: str
    problem: Problem
    design: np.ndarray
    #: Only where pixels cannot show it.
    outline: Outline | None
    rule: DesignRule | None


def _warn_of_breaches(
    problem: Problem, design: np.ndarray | Outline, rule: DesignRule | None
) -> None:
    from hsray.fabrication.drc import RuleCheck
    from hsray.fabrication.measure import rule_verdict
    from hsray.fabrication.outline import Outline, as_outline

    outline = as_outline(problem, design)
    if rule is None:
        found = RuleCheck(problem, outline).smallest()
        _notice(
            f"no rule was given. By KLayout's check, the narrowest line is "
            f"{found['drc_width_nm']:g} nm and the narrowest gap {found['drc_spacing_nm']:g} nm."
        )
        return
    cure = " A staircase of pixels seldom passes: run with `outline: true`."
    for breach in rule_verdict(problem, outline, rule)[1]:
        typer.echo(f"warning: {breach}" + ("" if isinstance(design, Outline) else cure), err=True)


def _touchstone(problem: Problem, design: np.ndarray, suffix: str) -> str:
    from hsray.files.touchstone import format_touchstone
    from hsray.problems.waveguide import WaveguideProblem

    if not isinstance(problem, WaveguideProblem):
        raise InputError(f"'{problem.settings.name}' has no ports, and so no S-parameters.")
    ports = problem.settings.resolved_ports
    if suffix != f".s{len(ports)}p":
        raise InputError(f"the device has {len(ports)} ports; end the name in .s{len(ports)}p.")
    for caution in problem.settings.cautions():
        typer.echo(f"warning: {caution}", err=True)
    _notice(f"solved by: {problem.model}.")
    comments = [
        f"hsray: {problem.model}",
        "|S|^2 is a share of the power. Phases refer to the design region's edges; exp(+i w t).",
        *(
            f"Port[{number}] = {port.side}_{port.offset_nm:g}nm_{port.polarization}{port.mode - 1}"
            for number, port in enumerate(ports, start=1)
        ),
    ]
    return format_touchstone(problem.settings.wavelengths_nm, problem.s_matrix(design), comments)


def _from_sweep(folder: str, wanted: str, overrides: list[str]) -> _Source:
    from hsray.spec.earlier import earlier_trial
    from hsray.spec.problem import changed_problem

    trial = earlier_trial(folder, wanted)
    row, ranking = trial.row, trial.ranking
    _notice(
        f"trial {trial.trial_id} ({row['cell']}, seed {row['seed']}) "
        f"has {ranking.binary} {ranking.after(row):.6g}."
    )
    for flaw in trial.flaws():
        typer.echo(f"warning: {printable(flaw)}", err=True)
    problem, rule = changed_problem(trial.problem, overrides)
    return _Source(
        trial.trial_id, problem, trial.design_for(problem), trial.outline, rule or trial.rule
    )


def _from_file(path: Path, problem: str, overrides: list[str], layer: str | None) -> _Source:
    from hsray.fabrication.gds import parse_layer
    from hsray.fabrication.gds_reader import LayerChoice, read_drawing
    from hsray.fabrication.outline import Outline
    from hsray.spec.problem import load_problem

    built, rule = load_problem(problem, overrides)
    drawing = read_drawing(
        built, path, LayerChoice(parse_layer(layer) if layer else None, is_loose=True)
    )
    if not isinstance(drawing, Outline):
        return _Source(path.stem, built, drawing, None, rule)
    outline = None if drawing.is_on_the_grid(built) else drawing
    return _Source(path.stem, built, drawing.covered(built), outline, rule)


def _parse_tiles(text: str) -> tuple[int, int]:
    match = re.fullmatch(r"\s*(\d{1,9})(?:\s*[xX×,]\s*(\d{1,9}))?\s*", text)
    if not match:
        raise InputError(f"--tiles: should be like 20x10, or 20 for both axes; got {text!r}.")
    return int(match[1]), int(match[2] or match[1])


def _notice(text: str) -> None:
    typer.echo(f"note: {printable(text)}", err=True)
