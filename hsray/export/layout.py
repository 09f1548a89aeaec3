"""A problem's design as a layout file."""

import tempfile
from pathlib import Path

from hsray.geometry.design import Design
from hsray.geometry.guides import CORE, Guide
from hsray.geometry.outline import Outline
from hsray.layouts.layers import MaskLayer
from hsray.layouts.writer import LayoutOptions, write_layout
from hsray.problems.base import Problem
from hsray.problems.waveguide import WaveguideProblem


def port_guides(problem: Problem) -> list[Guide]:
    """The guide of each port, on its narrowest mask.

    A problem that is no waveguide device has none.
    """
    if isinstance(problem, WaveguideProblem):
        strips = map(problem.settings.strips_of, problem.settings.ports)
        return [min(reversed(own), key=lambda strip: strip.width_nm) for own in strips]
    return []


def mask_layers(problem: Problem) -> dict[str, MaskLayer]:
    """Where each mask is drawn: as its process says, or else on 1/0."""
    process = problem.settings.foundry
    return process.mask_layers if process else {CORE: MaskLayer()}


def export_layout(
    path: Path, problem: Problem, design: Design, options: LayoutOptions | None = None
) -> dict[str, Outline]:
    """Write the design, and return each mask's polygons of one tile as they were written."""
    name, ports, layers = problem.settings.name, port_guides(problem), mask_layers(problem)
    return write_layout(path, design, name, ports, layers, options or LayoutOptions())


def gds_bytes(problem: Problem, design: Design) -> bytes:
    """The file that `hsray export` writes by default."""
    with tempfile.TemporaryDirectory(prefix="hsray-") as folder:
        export_layout(path := Path(folder, "design.gds"), problem, design)
        return path.read_bytes()
