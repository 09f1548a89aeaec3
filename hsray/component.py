"""A design as a gdsfactory component."""

import hashlib
import math
import os
from pathlib import Path
from typing import Any, Literal

import numpy as np

from hsray.design_files import design_in_file
from hsray.errors import InputError
from hsray.export.layout import floor_plan, mask_layers
from hsray.geometry.design import Design
from hsray.layouts.drawing import LayerChoice
from hsray.layouts.layers import GdsLayer
from hsray.layouts.writer import (
    LayoutOptions,
    as_drawn_in_a_layout,
    cell_name_of,
    stub_ends_nm,
)
from hsray.problems.base import Problem
from hsray.spec.earlier import earlier_trial
from hsray.spec.problem import load_problem

_OUTWARD_DEG = {"right": 0, "top": 90, "left": 180, "bottom": 270}


def to_gdsfactory(
    source: str | os.PathLike[str] | np.ndarray,
    problem: Problem | str | os.PathLike[str] | None = None,
    *,
    trial: str = "best",
    layer: GdsLayer | None = None,
    stub_nm: float = 1000,
    port_order: Literal["job", "clockwise"] = "job",
) -> Any:
    """A design as a gdsfactory component, with the ports o1, o2, ... at the ends of its stubs.

    `source` is a results folder. With `problem` (a problem, its name or its job file), it is a
    design file or an array. The ports are numbered as in the job, or `clockwise` from the bottom of
    the left side, which gdsfactory's own circuits expect. Each mask lies on its layer in the
    process, or on 1/0, unless `layer` is given. Needs the extra `hsray[gdsfactory]`.
    """
    if problem is None:
        if isinstance(source, np.ndarray) or Path(source).is_file():
            raise InputError("a design needs its problem, as the second argument.")
        found = earlier_trial(os.fspath(source), trial)
        return _component(found.problem, found.design, layer, stub_nm, port_order)
    built = problem if isinstance(problem, Problem) else load_problem(os.fspath(problem))[0]
    if isinstance(source, np.ndarray):
        design = Design.of_pixels(built.region, built.checked(source))
    else:
        choice = LayerChoice(layer, "layer=", is_loose=True)
        design = design_in_file(built, Path(source), choice)
        built = built.with_free(design.free)
    return _component(built, design, layer, stub_nm, port_order)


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
    region, ports, options = (
        plan.design.region,
        plan.ports,
        LayoutOptions(layer=layer, stub_nm=stub_nm),
    )
    outlines = as_drawn_in_a_layout(plan.design, layers, options)
    drawn_on = {mask: layer or own.layer for mask, own in layers.items()}
    ends_nm = stub_ends_nm(region, ports, stub_nm)
    guides = {
        tuple((end_nm / 1000).tolist()): port for port, end_nm in zip(ports, ends_nm, strict=True)
    }
    if port_order == "clockwise":
        guides = dict(sorted(guides.items(), key=lambda item: item[1].clockwise_place))
    polygons = [
        (each.to_dtype(outline.unit_nm / 1000), drawn_on[mask])
        for mask, outline in outlines.items()
        for each in outline.polygons.merged().each()
    ]
    drawn = repr([sorted(map(str, polygons)), guides])
    stem = cell_name_of(problem.settings.name)[:21]
    name = f"{stem}_{hashlib.sha256(drawn.encode()).hexdigest()[:10]}"
    if gf.kcl.has_cell(name):
        # A layout holds a name once, and the user may have changed the first copy.
        name = gf.kcl.layout.unique_cell_name(name)
    component = gf.Component(name)
    for number, (end_um, port) in enumerate(guides.items(), start=1):
        component.add_port(
            f"o{number}",
            center=end_um,
            # gdsfactory wants each side of a port on its grid of 1 nm.
            width=2 * math.ceil(port.width_nm / 2) / 1000,
            orientation=_OUTWARD_DEG[port.side],
            layer=drawn_on[port.mask],
        )
    for polygon, own_layer in polygons:
        component.add_polygon(polygon, layer=own_layer)
    return component
