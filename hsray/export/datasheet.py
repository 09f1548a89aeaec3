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

_PAGE_INCHES = (8.27, 11.69)

# Places and heights are shares of the page, from its bottom left. A box is (left, bottom, width,
# height).
_MARGIN = 0.07
_TEXT_TOP = 0.455
_TEXT_BOTTOM = 0.04
_LAYOUT_BOX = (_MARGIN, 0.72, 0.42, 0.18)
_PROCESS_BOX = (0.53, 0.70, 0.42, 0.205)
_SPECTRA_GRID = {"left": 0.11, "right": 0.94, "bottom": 0.53, "top": 0.665, "wspace": 0.3}
_LEGEND_TOP = (0.5, 0.492)
_TEXT_BOX = (_MARGIN, _TEXT_BOTTOM, 1 - 2 * _MARGIN, _TEXT_TOP - _TEXT_BOTTOM)
_LINE_HEIGHT = 0.0135

_HEADING_HEIGHT_IN_LINES = 1.6
_HEADLINE_CHARACTERS = 104
_PROCESS_CHARACTERS = 54
_TEXT_CHARACTERS = 122
_MOST_LEGEND_ENTRIES = 12
_MOST_TARGETS = 8
_MOST_PORTS = 6


@style.styled()
def datasheet(
    name: str,
    problem: WaveguideProblem,
    design: Design,
    assessment: Assessment,
    ports: Sequence[str],
    notes: Sequence[str],
) -> Figure:
    """Draw a device's datasheet: its verdict, layout, process, spectra, targets and ports.

    Args:
        name: The device's name, for the title.
        problem: The device's problem.
        design: The binary design.
        assessment: The design's verdict and spectra.
        ports: A line of text for each row of S.
        notes: Sentences for the foot of the page.

    Returns:
        The page.
    """
    page = style.StyledFigure(figsize=_PAGE_INCHES)
    verdict = assessment.verdict
    page.text(_MARGIN, 0.96, name, size=20, weight="bold", parse_math=False)
    headline = textwrap.fill(verdict.headline, _HEADLINE_CHARACTERS)
    if verdict.word == MET:
        color = style.INK
    else:
        color = style.VERMILION
    page.text(_MARGIN, 0.95, headline, size=9.5, va="top", color=color, parse_math=False)

    draw_layout(page.add_axes(_LAYOUT_BOX), problem, design)
    _write_lines(page.add_axes(_PROCESS_BOX), list(_process_lines(problem)), _PROCESS_CHARACTERS)

    spectra_axes = page.subplots(1, 2, gridspec_kw=_SPECTRA_GRID)
    draw_spectra(spectra_axes, assessment, "All paths")
    handles, labels = spectra_axes[0].get_legend_handles_labels()
    page.legend(
        handles[:_MOST_LEGEND_ENTRIES],
        labels[:_MOST_LEGEND_ENTRIES],
        loc="upper center",
        ncols=4,
        bbox_to_anchor=_LEGEND_TOP,
    )

    lines = [
        "#Targets, each at its worst",
        *_target_lines(problem, assessment),
        "#Ports",
        *_at_most(ports, _MOST_PORTS),
        "#Notes",
        f"Solved by hsray {package_version()}: {verdict.model}.",
        *notes,
    ]
    if verdict.rule:
        lines += [f"Warning: {failure}" for failure in verdict.rule.failures]
    lines += [f"Warning: {warning}" for warning in assessment.warnings]
    _write_lines(page.add_axes(_TEXT_BOX), lines, _TEXT_CHARACTERS)
    return page


def _target_lines(problem: WaveguideProblem, assessment: Assessment) -> list[str]:
    """Give a sentence for each row of the verdict, the targets first, and then any remarks."""
    verdict = assessment.verdict
    sentences = [typeset(_sentence_of(row)) for row in verdict.rows()]
    target_count = len(verdict.targets)
    remarks = problem.remarks(BINARIZED.metrics(assessment.metrics))
    if assessment.tolerance:
        remarks = [*assessment.tolerance.remarks(), *remarks]
    return [
        *_at_most(sentences[:target_count], _MOST_TARGETS),
        *sentences[target_count:],
        *map(typeset, remarks),
    ]


def _sentence_of(row: Row) -> str:
    """Put a row of the verdict's table into a sentence."""
    achieved = f"{row.worst} {row.where}".strip()
    if row.as_drawn and row.as_drawn != row.worst:
        achieved += f", and {row.as_drawn} as drawn"
    sentence = f"{row.name}: {achieved}. Asked: {row.asked}."
    if row.word != MET:
        sentence += f" {row.word.upper()}"
    return sentence


def _process_lines(problem: WaveguideProblem) -> Iterator[str]:
    """Describe the stack from the top down, and then its corners and its variation."""
    process = SlabModel(problem.settings).process
    yield "#Process"
    cladding = f"Cladding: {process.cladding}"
    if process.cover_nm:
        cladding += f", {process.cover_nm:g} nm thick under air"
    yield cladding
    for layer in reversed(process.stack.layers[: len(process.layers)]):
        line = f"{layer.thickness_nm:g} nm of {layer.material}"
        if layer.mask:
            line += f", on layer {process.mask_layers[layer.mask]}"
        if layer.wall_deg:
            line += f", walls at {layer.wall_deg:g}°"
        yield line
    yield f"Substrate: {process.substrate}"
    for title, spread in (("Corners", process.corners), ("One deviation", process.variation)):
        if spread and spread.by_variable:
            sizes = [_spread_text(variable, size) for variable, size in spread.by_variable.items()]
            yield f"{title}: {', '.join(sizes)}"


def _spread_text(variable: str, size: float) -> str:
    """Say how far a variable of the process strays, as in "±20 nm of width"."""
    words = variable.replace("_nm", "").replace("_", " ")
    if "_nm" in variable:
        return f"±{size:g} nm of {words}"
    return f"±{size:g} of {words}"


def _at_most(lines: Sequence[str], count: int) -> list[str]:
    """Cut a list to `count` lines, of which the last then says where the others are."""
    if len(lines) <= count:
        return list(lines)
    kept = lines[: count - 1]
    return [*kept, f"The JSON file has {len(lines) - len(kept)} more."]


def _write_lines(axes: Axes, lines: Sequence[str], most_characters: int) -> None:
    """Write lines from the top of the axes down, in smaller type if they would not fit.

    A line that starts with # is a heading.
    """
    rows = []
    for line in lines:
        rows += textwrap.wrap(line, most_characters, subsequent_indent="  ")
    heights_in_lines = []
    weights = []
    for row in rows:
        if row.startswith("#"):
            heights_in_lines.append(_HEADING_HEIGHT_IN_LINES)
            weights.append("bold")
        else:
            heights_in_lines.append(1.0)
            weights.append("normal")

    room_in_lines = axes.get_position().height / _LINE_HEIGHT
    scale = min(1, room_in_lines / sum(heights_in_lines))
    depth = 0.0
    for row, height, weight in zip(rows, heights_in_lines, weights, strict=True):
        depth += scale * height / room_in_lines
        axes.text(0, 1 - depth, row.lstrip("#"), size=8 * scale, weight=weight, parse_math=False)
    axes.set_axis_off()
