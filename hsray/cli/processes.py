"""`hsray process` and `hsray modes`."""

from __future__ import annotations

import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hsray.cli.options import PLOT_SUFFIXES, Force, new_file
from hsray.cli.waiting import waiting
from hsray.errors import InputError, refuse
from hsray.support.words import aligned, printable

if TYPE_CHECKING:
    from hsray.process.process_settings import Process

Changes = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="A change of it, like cladding=air."),
]
Plot = Annotated[Path | None, typer.Option(metavar="FILE", help="Draw it, as PNG, SVG or PDF.")]
_DRAWN_WIDTH_NM = 500


def process(
    name: Annotated[
        str | None,
        typer.Argument(metavar="PROCESS", help="A preset or a file. By default, list all."),
    ] = None,
    changes: Changes = None,
    plot: Plot = None,
    force: Force = False,
) -> None:
    """List the foundries' processes, or show one and draw its cross-section."""
    import yaml

    from hsray.process.reading import PRESET_NAMES, load_process

    if name is None:
        if plot or changes:
            raise InputError("name the process, as in: hsray process soi220 --plot stack.png.")
        width = max(map(len, PRESET_NAMES))
        for each in PRESET_NAMES:
            typer.echo(f"{each:{width}}  {_summary(load_process(each))}")
        typer.echo(
            "\nYour foundry's current manual has the last word. For more: hsray process NAME"
        )
        return
    found = load_process(_with_changes(name, changes))
    refuse(f"process.{line}" for line in found.errors(()))
    keys = found.model_dump(mode="json", exclude_defaults=True, exclude={"source"})
    source = textwrap.indent(textwrap.fill(found.source, 98), "# ")
    text = yaml.safe_dump(keys, default_flow_style=None, sort_keys=False, width=100)
    typer.echo(printable(f"{source}\n{text}".strip()))
    if plot:
        from hsray.analysis.plots.mode_figures import cross_section_figure

        figure = cross_section_figure(found, printable(Path(name).name), _DRAWN_WIDTH_NM)
        with new_file(_checked(plot), force) as draft:
            figure.savefig(draft, format=plot.suffix[1:].lower(), bbox_inches="tight")


def modes(
    name: Annotated[
        str, typer.Argument(metavar="PROCESS", help="A preset, or a file with a process.")
    ],
    width_nm: Annotated[
        str, typer.Option(metavar="NM", help="One width, a list like 450,500, or FROM:TO:COUNT.")
    ] = "500",
    wavelength_nm: Annotated[str, typer.Option(metavar="NM", help="In the same forms.")] = "1550",
    count: Annotated[int, typer.Option(help="The most modes to give at each point.")] = 4,
    masks: Annotated[
        str | None, typer.Option(metavar="A,B", help="Those that make the guide, of several.")
    ] = None,
    along: Annotated[str, typer.Option(metavar="x|y", help="The guide's direction.")] = "x",
    changes: Changes = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print a JSON list.")] = False,
    plot: Plot = None,
    force: Force = False,
) -> None:
    """Give a guide's modes, with their effective and group index and their TE fraction."""
    from contextlib import nullcontext

    from hsray.analysis.mode_table import modes as modes_of

    lengths_nm = _lengths("--width-nm", width_nm), _lengths("--wavelength-nm", wavelength_nm)
    options: dict[str, Any] = {"count": count, "along": along}
    options["masks"] = masks and [mask.strip() for mask in masks.split(",")]
    with new_file(_checked(plot), force) if plot else nullcontext() as draft, waiting("Solving"):
        table = modes_of(_with_changes(name, changes), *lengths_nm, plot=draft, **options)
    if as_json:
        typer.echo(table.to_json(orient="records"))
        return
    rows = [
        [name, f"{width:g}", f"{nm:g}", f"{index:.5f}", f"{group_index:.4f}", f"{share:.3f}"]
        for width, nm, name, index, group_index, share in table.itertuples(index=False)
    ]
    typer.echo(aligned([["mode", *table.columns.drop("name")], *rows]))


def _with_changes(name: str, changes: list[str] | None) -> dict[str, Any]:
    from hsray.job.dotted import merge
    from hsray.job.loading import parse_overrides

    flat = parse_overrides(changes or ())
    own = {key.removeprefix("problem.").removeprefix("process."): flat[key] for key in flat}
    return merge({"preset": name}, own)


def _summary(found: Process) -> str:
    stack = found.stack
    parts = [
        f"{layer.thickness_nm:g} nm of {layer.material}" + (", etched" if layer.mask else "")
        for layer in reversed(stack.layers[stack.core])
    ]
    rules = [f"{rule.width_nm:g} / {rule.spacing_nm:g} nm" for rule in found.rules.values()]
    return "; ".join([", on ".join(parts), f"width / spacing {', '.join(rules) or 'not stated'}"])


def _lengths(option: str, text: str) -> Any:
    try:
        if ":" not in text:
            return [float(part) for part in text.split(",")]
        first, last, count = text.split(":")
        return {"from": float(first), "to": float(last), "count": int(count)}
    except ValueError:
        raise InputError(
            f"{option}: should be like 500, 450,500 or 400:800:5; got {text!r:.80}."
        ) from None


def _checked(plot: Path) -> Path:
    if plot.suffix.lower() not in PLOT_SUFFIXES:
        raise InputError(f"--plot: the name should end in {', '.join(PLOT_SUFFIXES)}.")
    return plot
