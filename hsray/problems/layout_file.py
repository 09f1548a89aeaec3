"""A problem's design as a layout file."""

import math
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hsray.formats.layouts.layers import MaskLayer
from hsray.formats.layouts.marks import FibreTarget
from hsray.formats.layouts.writer import FloorPlan, LayoutOptions, stub_ends_nm, write_layout
from hsray.geometry.design import Design
from hsray.geometry.guides import CORE, Guide
from hsray.geometry.outline import Outline
from hsray.problems.coupler.coupler_settings import CouplerSettings
from hsray.problems.coupler.fan import laid_out
from hsray.problems.problem import Problem
from hsray.problems.waveguide import WaveguideProblem

_OUTWARD_DEG = {"right": 0, "top": 90, "left": 180, "bottom": 270}
# Where a layer draws what is etched: the width of the trench on each side of a guide.
_TRENCH_UM = 2.0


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


def pins_of(
    plan: FloorPlan, layers: Mapping[str, MaskLayer], stub_nm: float
) -> list[dict[str, Any]]:
    """Each guide's end as gdsfactory takes a port, in um, with the sections of its cross-section.

    A pin has the number of its first port.
    """
    region = plan.design.region
    pins: dict[Guide, dict[str, Any]] = {}
    ends_nm = stub_ends_nm(region, plan.ports, stub_nm)
    for number, (port, end_nm) in enumerate(zip(plan.ports, ends_nm, strict=True), start=1):
        strips = [
            s for s in region.guides or () if (s.side, s.offset_nm) == (port.side, port.offset_nm)
        ]
        strips.sort(key=lambda strip: strip != port)
        pin = {
            "name": f"o{number}",
            "center": (end_nm / 1000).tolist(),
            "orientation": _OUTWARD_DEG[port.side],
            "sections": [each for strip in strips for each in _sections(strip, layers[strip.mask])],
        }
        pins.setdefault(port, pin)
    for pin in pins.values():
        pin["sections"][0] |= {"port_names": ("o1", "o2")}
    return [*pins.values()]


def _sections(strip: Guide, drawn: MaskLayer) -> list[dict[str, Any]]:
    # gdsfactory wants each side of a port on its grid of 1 nm.
    width_um = 2 * math.ceil(strip.width_nm / 2) / 1000
    core = {"width": width_um, "layer": drawn.layer, "name": strip.mask}
    if not drawn.is_etched:
        return [core]
    trench = {"width": _TRENCH_UM, "layer": drawn.layer}
    return [core | {"hidden": True}] + [
        trench | {"offset": way * (width_um + _TRENCH_UM) / 2, "name": f"{strip.mask}{way:+}"}
        for way in (-1, 1)
    ]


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
