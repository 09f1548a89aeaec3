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
from hsray.job.stored_trial import earlier_trial
from hsray.optimization.shorthands import requirements_of
from hsray.problems.design_files import design_in_file
from hsray.problems.layout_file import floor_plan, mask_layers, pins_of
from hsray.problems.problem import Problem
from hsray.process.rule_checks import check_polygons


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
    """A design as a gdsfactory component, with the ports o1, o2, ... at the ends of its stubs.

    `source` is a results folder. With `problem` (a problem, its name or its job file), it is a
    design file or an array. The ports are numbered as in the job, or `clockwise` from the bottom of
    the left side, which gdsfactory's own circuits expect. Each mask lies on its layer in the
    process, or on 1/0, unless `layer` is given. A layout that breaks its rule is refused, unless
    you `allow_violations`. Needs the extra `hsray[gdsfactory]`.
    """
    if problem is None:
        if isinstance(source, np.ndarray) or Path(source).is_file():
            raise InputError("a design needs its problem, as the second argument.")
        found = earlier_trial(os.fspath(source), trial)
        built = found.problem
        design = found.design
        requirements = requirements_of(built, found.settings)
    else:
        if isinstance(problem, Problem):
            built = problem
            requirements = requirements_of(built, {})
        else:
            built, requirements = load_problem(os.fspath(problem))
        design = _design_in(source, built, layer)
        built = built.with_free(design.free)
    if not allow_violations:
        _, failures = check_polygons(built.laid_out(design), requirements.layout_rules(built))
        refuse_violations(failures, "allow_violations=True")
    return _component(built, design, layer, stub_nm, port_order)


def _design_in(
    source: str | os.PathLike[str] | np.ndarray, problem: Problem, layer: GdsLayer | None
) -> Design:
    if isinstance(source, np.ndarray):
        return Design.of_pixels(problem.region, problem.checked(source))
    return design_in_file(problem, Path(source), LayerChoice(layer, "layer=", is_loose=True))


def _component(
    problem: Problem,
    design: Design,
    layer: GdsLayer | None,
    stub_nm: float,
    port_order: Literal["job", "clockwise"],
) -> Any:
    """Two modes of one guide share one port. The name holds a hash of all that is drawn."""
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
    plan, layers = floor_plan(problem, design), mask_layers(problem)
    options = LayoutOptions(layer=layer, stub_nm=stub_nm)
    outlines = as_drawn_in_a_layout(plan.design, layers, options)
    layers = {mask: own._replace(layer=layer or own.layer) for mask, own in layers.items()}
    if port_order == "clockwise":
        plan = replace(plan, ports=sorted(plan.ports, key=lambda guide: guide.clockwise_place))
    pins = pins_of(plan, layers, stub_nm)
    polygons = [
        (each.to_dtype(outline.unit_nm / 1000), layers[mask].layer)
        for mask, outline in outlines.items()
        for each in outline.polygons.merged().each()
    ]
    drawn = repr([sorted(map(str, polygons)), pins])
    stem = cell_name_of(problem.settings.name)[:21]
    name = f"{stem}_{hashlib.sha256(drawn.encode()).hexdigest()[:10]}"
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
            cross_section=gf.CrossSection(sections=sections, radius=10),
        )
    for polygon, own_layer in polygons:
        component.add_polygon(polygon, layer=own_layer)
    return component
