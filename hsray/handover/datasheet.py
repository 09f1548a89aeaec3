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
from hsray.problems.outcomes import missed
from hsray.problems.scores import Scores
from hsray.problems.waveguide import WaveguideProblem
from hsray.problems.waveguide.slab import SlabModel
from hsray.revision import package_version

_PAGE_IN = (8.27, 11.69)
# A line of the text, as a share of the page's height; and the most characters in it.
_LINE, _LINE_LENGTH = 0.0135, 122
_LEFT, _TEXT_TOP, _FOOT = 0.07, 0.455, 0.04
_SPECTRA = {"left": 0.11, "right": 0.94, "bottom": 0.53, "top": 0.665, "wspace": 0.3}
_MOST_TARGETS, _MOST_PORTS = 8, 6


@style.styled()
def datasheet(
    name: str,
    problem: WaveguideProblem,
    design: Design,
    scores: Scores,
    ports: Sequence[str],
    notes: Sequence[str],
) -> Figure:
    """`ports` has a line for each row of S, and `notes` has sentences for the page's foot."""
    page, final = style.StyledFigure(figsize=_PAGE_IN), scores.final
    page.text(_LEFT, 0.955, name, size=20, weight="bold", parse_math=False)
    page.text(_LEFT, 0.935, _headline(scores), size=10.5)
    layout = page.add_axes((_LEFT, 0.72, 0.42, 0.18))
    draw_layout(layout, problem, design)
    _write(page.add_axes((0.53, 0.70, 0.42, 0.215)), [*_process_lines(problem)], 54)
    grid = page.subplots(1, 2, gridspec_kw=_SPECTRA)
    draw_spectra(grid, final, "All paths")
    handles, labels = grid[0].get_legend_handles_labels()
    page.legend(handles[:12], labels[:12], loc="upper center", ncols=4, bbox_to_anchor=(0.5, 0.492))
    targets = [
        f"{typeset(each.label.rstrip(','))}: {typeset(each.text(each.value))}, for "
        f"{typeset(each.wanted)}{'' if each.is_met else '. MISSED'}"
        for each in sorted(final.outcomes, key=lambda outcome: outcome.margin)
    ]
    solved = f"Solved by hsray {package_version()}: {(problem.fine or problem).model}."
    lines = [
        "#Targets, each at its worst",
        *_at_most(targets, _MOST_TARGETS),
        *map(typeset, [final.fabrication, *problem.remarks(scores.metrics)]),
        "#Ports",
        *_at_most(ports, _MOST_PORTS),
        "#Notes",
        solved,
        *notes,
    ]
    _write(page.add_axes((_LEFT, _FOOT, 1 - 2 * _LEFT, _TEXT_TOP - _FOOT)), lines, _LINE_LENGTH)
    return page


def _headline(scores: Scores) -> str:
    tolerance, outcomes = scores.final.tolerance, scores.final.outcomes
    where = "at its corners" if tolerance and tolerance.corners else "as drawn"
    if misses := missed(outcomes):
        return f"It misses {len(misses)} of its {len(outcomes)} targets {where}."
    return f"It meets every target {where}."


def _process_lines(problem: WaveguideProblem) -> Iterator[str]:
    settings = problem.settings
    yield "#Process"
    if not (settings.process or settings.thickness_nm):
        yield "None. These figures are those of a 2D model, and not of a chip."
        return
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
