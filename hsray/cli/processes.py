"""`hsray process` and `hsray modes`."""

from __future__ import annotations

import textwrap
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hsray.cli.options import Force
from hsray.cli.terminal import show, waiting
from hsray.errors import InputError, refuse
from hsray.support.new_files import PLOT_SUFFIXES, new_file
from hsray.support.words import printable

if TYPE_CHECKING:
    import pandas as pd

    from hsray.process.process_settings import Process

Changes = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="A change of it, like cladding=air."),
]
Plot = Annotated[Path | None, typer.Option(metavar="FILE", help="Draw it, as PNG, SVG or PDF.")]
# The width of the guide in the picture of a process.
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
    from hsray.process.reading import load_process

    if name is None:
        if plot or changes:
            raise InputError("name the process, as in: hsray process soi220 --plot stack.png.")
        show(_preset_table())
        show("\nYour foundry's current manual has the last word. For more: hsray process NAME")
        return
    loaded = load_process(_with_changes(name, changes))
    refuse(f"process.{line}" for line in loaded.errors(()))
    show(_process_file_text(loaded))
    if plot:
        from hsray.analysis.plots.mode_figures import cross_section_figure

        figure = cross_section_figure(loaded, printable(Path(name).name), _DRAWN_WIDTH_NM)
        with new_file(_checked_plot(plot), force) as draft:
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
    from hsray.analysis import mode_table

    widths_nm = _parse_lengths("--width-nm", width_nm)
    wavelengths_nm = _parse_lengths("--wavelength-nm", wavelength_nm)
    options: dict[str, Any] = {"count": count, "along": along}
    if masks:
        options["masks"] = [mask.strip() for mask in masks.split(",")]
    with ExitStack() as stack, waiting("Solving"):
        if plot:
            options["plot"] = stack.enter_context(new_file(_checked_plot(plot), force))
        table = mode_table.modes(_with_changes(name, changes), widths_nm, wavelengths_nm, **options)
    if as_json:
        typer.echo(table.to_json(orient="records"))
    else:
        show(_modes_text(table))


def _modes_text(table: pd.DataFrame) -> str:
    from hsray.support.text_table import table_text

    rows = [["mode", *table.columns.drop("name")]]
    for mode in table.itertuples(index=False):
        width_nm, wavelength_nm, name, effective_index, group_index, te_fraction = mode
        rows.append(
            [
                name,
                f"{width_nm:g}",
                f"{wavelength_nm:g}",
                f"{effective_index:.5f}",
                f"{group_index:.4f}",
                f"{te_fraction:.3f}",
            ]
        )
    return table_text(rows)


def _with_changes(name: str, changes: list[str] | None) -> dict[str, Any]:
    """Return the process as a job would state it. A key may begin as it does in a job."""
    from hsray.job.dotted import merge
    from hsray.job.loading import parse_overrides

    process_changes = {
        key.removeprefix("problem.").removeprefix("process."): value
        for key, value in parse_overrides(changes or ()).items()
    }
    return merge({"preset": name}, process_changes)


def _process_file_text(process: Process) -> str:
    """Return the process as YAML, under a comment that names its source."""
    from hsray.formats.document import format_yaml

    comment = textwrap.indent(textwrap.fill(process.source, width=98), "# ")
    keys = process.model_dump(mode="json", exclude_defaults=True, exclude={"source"})
    text = format_yaml(keys)
    return f"{comment}\n{text}".strip()


def _preset_table() -> str:
    from hsray.process.reading import PRESET_NAMES, load_process
    from hsray.support.text_table import table_text

    rows = [[name, _core_and_rules(load_process(name))] for name in PRESET_NAMES]
    return table_text(rows, text_columns=2)


def _core_and_rules(process: Process) -> str:
    """Describe in one line the core's layers, from the top down, and the rule of each mask."""
    stack = process.stack
    layers = []
    for layer in reversed(stack.layers[stack.core]):
        text = f"{layer.thickness_nm:g} nm of {layer.material}"
        if layer.mask:
            text += ", etched"
        layers.append(text)
    rules = [f"{rule.width_nm:g} / {rule.spacing_nm:g} nm" for rule in process.rules.values()]
    rules_text = ", ".join(rules) or "not stated"
    return f"{', on '.join(layers)}; width / spacing {rules_text}"


def _parse_lengths(option: str, text: str) -> list[float] | dict[str, float]:
    """Return a list from "450,500", or a range as a job states it from "400:800:5"."""
    try:
        if ":" not in text:
            return [float(part) for part in text.split(",")]
        first, last, count = text.split(":")
        return {"from": float(first), "to": float(last), "count": int(count)}
    except ValueError:
        raise InputError(
            f"{option}: should be like 500, 450,500 or 400:800:5; got {text!r:.80}."
        ) from None


def _checked_plot(plot: Path) -> Path:
    if plot.suffix.lower() not in PLOT_SUFFIXES:
        raise InputError(f"--plot: the name should end in {', '.join(PLOT_SUFFIXES)}.")
    return plot
