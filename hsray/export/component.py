"""A design as a gdsfactory component."""

import hashlib
import os
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from hsray.errors import InputError
from hsray.export.violations import refuse_violations
from hsray.formats.layouts.drawing import LayerChoice
from hsray.formats.layouts.layers import GdsLayer
from hsray.formats.layouts.writer import LayoutOptions, as_drawn_in_a_layout, cell_name_of
from hsray.geometry.design import Design
from hsray.job.named_problem import load_problem
from hsray.job.stored_trial import read_stored_trial
from hsray.optimization.shorthands import requirements_of
from hsray.problems.design_files import design_in_file
from hsray.problems.layout_file import floor_plan, mask_layers, pins_of
from hsray.problems.problem import Problem
from hsray.process.rule_checks import check_polygons

# With an underscore between them, these make the 32 characters of a GDS cell's name.
_STEM_LENGTH = 21
_HASH_LENGTH = 10
_BEND_RADIUS_UM = 10


def to_gdsfactory(
    source: str | os.PathLike[str] | np.ndarray,
    problem: Problem | str | os.PathLike[str] | None = None,
    *,
    trial: str = "best",
    layer: GdsLayer | None = None,
    stub_nm: float = 1000,
    port_order: Literal["job", "clockwise"] = "job",
    allow_violations: bool = False,
) -> Any:
    """Return a design as a gdsfactory component, with ports o1, o2, ... at the ends of its stubs.

    It needs the extra `hsray[gdsfactory]`.

    Args:
        source: A results folder. With `problem`, it is a design file or an array.
        problem: A problem, its name or its job file.
        trial: A trial's id, or the start of one.
        layer: The layer to draw on. By default each mask lies on its layer in the process, or on
            1/0.
        stub_nm: The length of the guide at each port.
        port_order: The ports are numbered as in the `job`, or `clockwise` from the bottom of the
            left side, which gdsfactory's own circuits expect.
        allow_violations: Whether to accept a layout that breaks its rule.
    """
    if problem is None:
        if isinstance(source, np.ndarray) or Path(source).is_file():
            raise InputError("a design needs its problem, as the second argument.")
        stored = read_stored_trial(os.fspath(source), trial)
        problem = stored.problem
        design = stored.design
        requirements = requirements_of(problem, stored.settings)
    else:
        if isinstance(problem, Problem):
            requirements = requirements_of(problem, {})
        else:
            problem, requirements = load_problem(os.fspath(problem))
        design = _design_in(source, problem, layer)
        problem = problem.with_free(design.free)
    if not allow_violations:
        _, failures = check_polygons(problem.laid_out(design), requirements.layout_rules(problem))
        refuse_violations(failures, option="allow_violations=True")
    return _component(problem, design, layer, stub_nm, port_order)


def _design_in(
    source: str | os.PathLike[str] | np.ndarray, problem: Problem, layer: GdsLayer | None
) -> Design:
    if isinstance(source, np.ndarray):
        return Design.of_pixels(problem.region, problem.checked(source))
    return design_in_file(
        problem, Path(source), LayerChoice(layer, "layer=", is_layer_optional=True)
    )


def _component(
    problem: Problem,
    design: Design,
    layer: GdsLayer | None,
    stub_nm: float,
    port_order: Literal["job", "clockwise"],
) -> Any:
    """Draw the design and its ports in a new component. Two modes of one guide share one port."""
    if port_order not in ("job", "clockwise"):
        raise InputError(f"port_order: should be 'job' or 'clockwise'; got {port_order!r:.80}.")
    try:
        import gdsfactory as gf
    except ImportError:
        raise InputError("gdsfactory is not installed: pip install 'hsray[gdsfactory]'.") from None
    try:
        gf.get_active_pdk()
    except ValueError:
        gf.gpdk.PDK.activate()

    plan = floor_plan(problem, design)
    layers = mask_layers(problem)
    options = LayoutOptions(layer=layer, stub_nm=stub_nm)
    outlines = as_drawn_in_a_layout(plan.design, layers, options)
    if layer:
        layers = {mask: mask_layer._replace(layer=layer) for mask, mask_layer in layers.items()}
    if port_order == "clockwise":
        plan = replace(plan, ports=sorted(plan.ports, key=lambda guide: guide.clockwise_place))
    pins = pins_of(plan, layers, stub_nm)
    polygons_um = []
    for mask, outline in outlines.items():
        for polygon in outline.polygons.merged().each():
            polygons_um.append((polygon.to_dtype(outline.unit_nm / 1000), layers[mask].layer))

    name = _cell_name(problem, polygons_um, pins)
    if gf.kcl.has_cell(name):
        # A layout holds a name once, and the user may have changed the first copy.
        name = gf.kcl.layout.unique_cell_name(name)
    component = gf.Component(name)
    for number, pin in enumerate(pins, start=1):
        sections = tuple(gf.Section(**section) for section in pin["sections"])
        component.add_port(
            f"o{number}",
            center=tuple(pin["center"]),
            orientation=pin["orientation"],
            cross_section=gf.CrossSection(sections=sections, radius=_BEND_RADIUS_UM),
        )
    for polygon_um, gds_layer in polygons_um:
        component.add_polygon(polygon_um, layer=gds_layer)
    return component


def _cell_name(
    problem: Problem, polygons_um: list[tuple[Any, GdsLayer]], pins: list[dict[str, Any]]
) -> str:
    """Name the cell after its problem, with a hash of all that is drawn."""
    drawing = repr([sorted(map(str, polygons_um)), pins])
    digest = hashlib.sha256(drawing.encode()).hexdigest()
    stem = cell_name_of(problem.settings.name)
    return f"{stem[:_STEM_LENGTH]}_{digest[:_HASH_LENGTH]}"
