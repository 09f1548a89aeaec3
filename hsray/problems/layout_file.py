"""Writing a problem's design as a layout file, with its ports and its fibre."""

import math
import tempfile
from collections.abc import Mapping, Sequence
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
from hsray.problems.roles.solvable import SolvableProblem
from hsray.problems.waveguide import WaveguideProblem

_OUTWARD_DEG = {"right": 0, "top": 90, "left": 180, "bottom": 270}
# Where a layer draws what is etched: the width of the trench on each side of a guide.
_TRENCH_UM = 2.0


def floor_plan(problem: SolvableProblem, design: Design) -> FloorPlan:
    """Return the design as a layout has it, with the places at which light enters it.

    Only a waveguide device has ports or a fibre. A coupler's teeth become a fan.
    """
    if not isinstance(problem, WaveguideProblem):
        return FloorPlan(design)
    settings = problem.settings
    fibre = settings.fibre
    strips_by_port = [settings.strips_of(port) for port in settings.ports]
    fibre_place_nm: tuple[float, float] = (0, 0)
    if fibre:
        fibre_place_nm = fibre.place_nm(settings.size_nm)
    if isinstance(settings, CouplerSettings):
        design, fibre_place_nm = laid_out(settings, design.supported())
        strips_by_port = [design.region.guides or ()]

    ports = [_narrowest(strips) for strips in strips_by_port]
    if not fibre:
        return FloorPlan(design, ports)
    return FloorPlan(design, ports, FibreTarget(fibre_place_nm, fibre.diameter_nm, fibre.tilt_deg))


def _narrowest(strips: Sequence[Guide]) -> Guide:
    """Return the narrowest of a guide's strips, and the last of them in a tie."""
    return min(reversed(strips), key=lambda strip: strip.width_nm)


def mask_layers(problem: SolvableProblem) -> dict[str, MaskLayer]:
    """Return the layer of each mask, by the mask's name. Without a process, the core is on 1/0."""
    process = problem.settings.foundry
    if process:
        return process.mask_layers
    return {CORE: MaskLayer()}


def pins_of(
    plan: FloorPlan, layers: Mapping[str, MaskLayer], stub_nm: float
) -> list[dict[str, Any]]:
    """Describe the end of each guide as gdsfactory takes a port.

    Args:
        plan: The design and its ports, from `floor_plan`.
        layers: The layer of each mask, from `mask_layers`.
        stub_nm: How far each guide reaches out of the design region.

    Returns:
        A pin for each guide, with its `name`, its `center` in um, its `orientation` in degrees,
        and the `sections` of its cross-section. Ports that share a guide share a pin, which has
        the number of the first of them.
    """
    region = plan.design.region
    ends_nm = stub_ends_nm(region, plan.ports, stub_nm)
    pins: dict[Guide, dict[str, Any]] = {}
    for number, (port, end_nm) in enumerate(zip(plan.ports, ends_nm, strict=True), start=1):
        if port in pins:
            continue
        pins[port] = {
            "name": f"o{number}",
            "center": (end_nm / 1000).tolist(),
            "orientation": _OUTWARD_DEG[port.side],
            "sections": _cross_section(port, region.guides or (), layers),
        }
    return list(pins.values())


def _cross_section(
    port: Guide, all_strips: Sequence[Guide], layers: Mapping[str, MaskLayer]
) -> list[dict[str, Any]]:
    """Return gdsfactory's sections of every strip at a port. The port's own comes first."""
    place = (port.side, port.offset_nm)
    strips = [strip for strip in all_strips if (strip.side, strip.offset_nm) == place]
    strips.sort(key=lambda strip: strip != port)
    sections = []
    for strip in strips:
        sections += _strip_sections(strip, layers[strip.mask])
    sections[0]["port_names"] = ("o1", "o2")
    return sections


def _strip_sections(strip: Guide, drawn: MaskLayer) -> list[dict[str, Any]]:
    """Return a strip's core, or a hidden core and two trenches if its layer draws the etch."""
    # gdsfactory wants each side of a port on its grid of 1 nm.
    width_um = 2 * math.ceil(strip.width_nm / 2) / 1000
    core = {"width": width_um, "layer": drawn.layer, "name": strip.mask}
    if not drawn.is_etched:
        return [core]
    sections = [core | {"hidden": True}]
    for side in (-1, 1):
        trench = {
            "width": _TRENCH_UM,
            "layer": drawn.layer,
            "offset": side * (width_um + _TRENCH_UM) / 2,
            "name": f"{strip.mask}{side:+}",
        }
        sections.append(trench)
    return sections


def export_layout(
    path: Path, problem: SolvableProblem, design: Design, options: LayoutOptions | None = None
) -> dict[str, Outline]:
    """Write a design as a layout file.

    Args:
        path: The file to write.
        problem: The problem that gives the layout its name, its layers and its ports.
        design: A design for that problem.
        options: How to draw it, if not as `hsray export` does by default.

    Returns:
        Each mask's polygons of one tile, as they were written.
    """
    plan = floor_plan(problem, design)
    layers = mask_layers(problem)
    return write_layout(path, plan, problem.settings.name, layers, options or LayoutOptions())


def gds_bytes(problem: SolvableProblem, design: Design) -> bytes:
    """Return the content of the GDS file that `hsray export` writes by default."""
    with tempfile.TemporaryDirectory(prefix="hsray-") as folder:
        path = Path(folder, "design.gds")
        export_layout(path, problem, design)
        return path.read_bytes()
