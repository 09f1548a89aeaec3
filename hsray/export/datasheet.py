"""A device's datasheet, on one page of A4."""

import textwrap
from collections.abc import Iterator, Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hsray.analysis.labels import typeset
from hsray.analysis.plots import style
from hsray.analysis.plots.device import draw_layout
from hsray.analysis.plots.spectra import draw_spectra
from hsray.geometry.design import Design
from hsray.problems.columns import BINARIZED, MET
from hsray.problems.waveguide import WaveguideProblem
from hsray.problems.waveguide.slab_model import SlabModel
from hsray.scoring.assessment import Assessment
from hsray.scoring.verdict import Row
from hsray.support.revision import package_version

_PAGE_IN = (8.27, 11.69)
# A line of the text, as a share of the page's height; and the most characters in it.
_LINE, _LINE_LENGTH = 0.0135, 122
_LEFT, _TEXT_TOP, _FOOT = 0.07, 0.455, 0.04
_SPECTRA = {"left": 0.11, "right": 0.94, "bottom": 0.53, "top": 0.665, "wspace": 0.3}
_MOST_TARGETS, _MOST_PORTS = 8, 6
_HEADLINE_LENGTH = 104


@style.styled()
def datasheet(
    name: str,
    problem: WaveguideProblem,
    design: Design,
    assessment: Assessment,
    ports: Sequence[str],
    notes: Sequence[str],
) -> Figure:
    """`ports` has a line for each row of S, and `notes` has sentences for the page's foot."""
    page = style.StyledFigure(figsize=_PAGE_IN)
    verdict = assessment.verdict
    page.text(_LEFT, 0.96, name, size=20, weight="bold", parse_math=False)
    headline = textwrap.fill(verdict.headline, _HEADLINE_LENGTH)
    color = style.INK if verdict.word == MET else style.VERMILION
    page.text(_LEFT, 0.95, headline, size=9.5, va="top", color=color, parse_math=False)
    layout = page.add_axes((_LEFT, 0.72, 0.42, 0.18))
    draw_layout(layout, problem, design)
    _write(page.add_axes((0.53, 0.70, 0.42, 0.205)), [*_process_lines(problem)], 54)
    grid = page.subplots(1, 2, gridspec_kw=_SPECTRA)
    draw_spectra(grid, assessment, "All paths")
    handles, labels = grid[0].get_legend_handles_labels()
    page.legend(handles[:12], labels[:12], loc="upper center", ncols=4, bbox_to_anchor=(0.5, 0.492))
    rows = [typeset(_line_of(row)) for row in verdict.rows()]
    target_count = len(verdict.targets)
    remarks = problem.remarks(BINARIZED.metrics(assessment.metrics))
    if assessment.tolerance:
        remarks = [*assessment.tolerance.remarks(), *remarks]
    warnings = [*(verdict.rule.failures if verdict.rule else ()), *assessment.warnings]
    lines = [
        "#Targets, each at its worst",
        *_at_most(rows[:target_count], _MOST_TARGETS),
        *rows[target_count:],
        *map(typeset, remarks),
        "#Ports",
        *_at_most(ports, _MOST_PORTS),
        "#Notes",
        f"Solved by hsray {package_version()}: {verdict.model}.",
        *notes,
        *(f"Warning: {warning}" for warning in warnings),
    ]
    _write(page.add_axes((_LEFT, _FOOT, 1 - 2 * _LEFT, _TEXT_TOP - _FOOT)), lines, _LINE_LENGTH)
    return page


def _line_of(row: Row) -> str:
    """Put a row of the verdict's table into a sentence."""
    achieved = f"{row.worst} {row.where}".strip()
    if row.as_drawn and row.as_drawn != row.worst:
        achieved += f", and {row.as_drawn} as drawn"
    result = "" if row.word == MET else f" {row.word.upper()}"
    return f"{row.name}: {achieved}. Asked: {row.asked}.{result}"


def _process_lines(problem: WaveguideProblem) -> Iterator[str]:
    settings = problem.settings
    yield "#Process"
    process = SlabModel(settings).process
    yield f"Cladding: {process.cladding}" + (
        f", {process.cover_nm:g} nm thick under air" if process.cover_nm else ""
    )
    for layer in reversed(process.stack.layers[: len(process.layers)]):
        mask = f", on layer {process.mask_layers[layer.mask]}" if layer.mask else ""
        walls = f", walls at {layer.wall_deg:g}°" if layer.wall_deg else ""
        yield f"{layer.thickness_nm:g} nm of {layer.material}{mask}{walls}"
    yield f"Substrate: {process.substrate}"
    for title, spread in (("Corners", process.corners), ("One deviation", process.variation)):
        if spread and spread.by_variable:
            sizes = (
                f"±{size:g}{' nm' * ('_nm' in key)} of {key.replace('_nm', '').replace('_', ' ')}"
                for key, size in spread.by_variable.items()
            )
            yield f"{title}: {', '.join(sizes)}"


def _at_most(lines: Sequence[str], count: int) -> list[str]:
    if len(lines) <= count:
        return [*lines]
    return [*lines[: count - 1], f"The JSON file has {len(lines) - count + 1} more."]


def _write(axes: Axes, lines: Sequence[str], length: int) -> None:
    """From the top down, and smaller if there are many. A line that starts with # is a heading."""
    rows = [row for line in lines for row in textwrap.wrap(line, length, subsequent_indent="  ")]
    heights = [1.6 if row.startswith("#") else 1.0 for row in rows]
    room = axes.get_position().height / _LINE
    scale, depth = min(1, room / sum(heights)), 0.0
    for row, height in zip(rows, heights, strict=True):
        depth += scale * height / room
        weight = "bold" if row.startswith("#") else "normal"
        axes.text(0, 1 - depth, row.lstrip("#"), size=8 * scale, weight=weight, parse_math=False)
    axes.set_axis_off()
