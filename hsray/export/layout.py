"""A problem's design as a layout file."""

import tempfile
from pathlib import Path

from hsray.geometry.design import Design
from hsray.geometry.guides import CORE
from hsray.geometry.outline import Outline
from hsray.layouts.layers import MaskLayer
from hsray.layouts.marks import FibreTarget
from hsray.layouts.writer import FloorPlan, LayoutOptions, write_layout
from hsray.problems.base import Problem
from hsray.problems.coupler.layout import laid_out
from hsray.problems.coupler.settings import CouplerSettings
from hsray.problems.waveguide import WaveguideProblem


def floor_plan(problem: Problem, design: Design) -> FloorPlan:
    """The design as a layout has it. A coupler's teeth become a fan."""
    if not isinstance(problem, WaveguideProblem):
        return FloorPlan(design)
    settings, fibre = problem.settings, problem.settings.fibre
    strips = [settings.strips_of(port) for port in settings.ports]
    place_nm = fibre.place_nm(settings.size_nm) if fibre else (0, 0)
    if isinstance(settings, CouplerSettings):
        design, place_nm = laid_out(settings, design.supported())
        strips = [design.region.guides or ()]
    ports = [min(reversed(own), key=lambda strip: strip.width_nm) for own in strips]
    target = FibreTarget(place_nm, fibre.diameter_nm, fibre.tilt_deg) if fibre else None
    return FloorPlan(design, ports, target)


def mask_layers(problem: Problem) -> dict[str, MaskLayer]:
    """Where each mask is drawn: as its process says, or else on 1/0."""
    process = problem.settings.foundry
    return process.mask_layers if process else {CORE: MaskLayer()}


def export_layout(
    path: Path, problem: Problem, design: Design, options: LayoutOptions | None = None
) -> dict[str, Outline]:
    """Write the design, and return each mask's polygons of one tile as they were written."""
    plan, layers = floor_plan(problem, design), mask_layers(problem)
    return write_layout(path, plan, problem.settings.name, layers, options or LayoutOptions())


def gds_bytes(problem: Problem, design: Design) -> bytes:
    """The file that `hsray export` writes by default."""
    with tempfile.TemporaryDirectory(prefix="hsray-") as folder:
        export_layout(path := Path(folder, "design.gds"), problem, design)
        return path.read_bytes()
