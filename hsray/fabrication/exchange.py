"""A design in the forms that other programs take: Touchstone, the leaderboard's, gdsfactory's."""

import json
import math
from typing import Any

import numpy as np

from hsray.errors import InputError
from hsray.fabrication.feature_size import feature_sizes_px
from hsray.fabrication.gds import Layer, with_stubs
from hsray.fabrication.outline import Outline, as_outline
from hsray.files import leaderboard
from hsray.files.touchstone import format_touchstone
from hsray.problems.base import Problem
from hsray.problems.waveguide import WaveguideProblem
from hsray.projection import symmetrize

_LEADERBOARD_SYMMETRIES: dict[str, list[str]] = {
    "mirror_x": ["reflection_n_s"],
    "mirror_y": ["reflection_e_w"],
    "mirror_xy": ["reflection_n_s", "reflection_e_w"],
    "diagonal": ["reflection_nw_se"],
    "centro": ["rotation_180"],
    "fourfold": ["reflection_n_s", "reflection_e_w", "reflection_nw_se"],
}
_OUTWARD_DEG = {"right": 0, "top": 90, "left": 180, "bottom": 270}


def touchstone_suffix(problem: Problem) -> str:
    if not isinstance(problem, WaveguideProblem):
        raise InputError(f"'{problem.settings.name}' has no ports, and so no S-parameters.")
    return f".s{len(problem.settings.ports)}p"


def touchstone_text(problem: Problem, design: np.ndarray) -> str:
    assert isinstance(problem, WaveguideProblem)
    comments = [
        f"hsray: {problem.model}",
        "|S|^2 is a share of the power. Phases refer to the design region's edges; exp(+i w t).",
        *(
            f"Port[{number}] = {port.side}_{port.offset_nm:g}nm_{port.polarization}{port.mode - 1}"
            for number, port in enumerate(problem.settings.resolved_ports, start=1)
        ),
    ]
    return format_touchstone(problem.settings.wavelengths_nm, problem.s_matrix(design), comments)


def leaderboard_text(problem: Problem, design: np.ndarray, earlier: Any = None) -> str:
    """`earlier` is the record that the design came from. It is kept as long as it is true."""
    thickness_nm: Any = problem.settings.model_dump().get("thickness_nm")
    if leaderboard.holds(earlier, design, thickness_nm):
        return json.dumps(earlier)
    if design.ndim != 2:
        raise InputError(f"the leaderboard's JSON cannot hold a design of shape {design.shape}.")
    is_symmetric = np.array_equal(symmetrize(problem.checked(design), problem.symmetry), design)
    record: Any = leaderboard.density(
        design,
        problem.fixed_pixels,
        feature_sizes_px(design > 0.5, problem.periodic),
        problem.periodic,
        _LEADERBOARD_SYMMETRIES.get(problem.symmetry, []) if is_symmetric else [],
    )
    is_splitter = problem.settings.name == "splitter_7x7"
    return json.dumps(leaderboard.splitter(record, thickness_nm) if is_splitter else record)


def gdsfactory_component(
    problem: Problem, design: np.ndarray | Outline, layer: Layer, stub_nm: float
) -> Any:
    """Two modes of one guide share one port."""
    try:
        import gdsfactory as gf
    except ImportError:
        raise InputError("gdsfactory is not installed: pip install 'hsray[gdsfactory]'.") from None
    try:
        gf.get_active_pdk()
    except ValueError:
        gf.gpdk.PDK.activate()
    outline, component = as_outline(problem, design).within(problem), gf.Component()
    ports = problem.settings.ports if isinstance(problem, WaveguideProblem) else ()
    (region, ends_nm), ends = with_stubs(problem, outline, stub_nm), set()
    for port, end_nm in zip(ports, ends_nm, strict=True):
        if (end_um := tuple(end_nm / 1000)) not in ends:
            ends.add(end_um)
            component.add_port(
                f"o{len(ends)}",
                center=end_um,
                # gdsfactory wants each side of a port on its grid of 1 nm.
                width=2 * math.ceil(port.width_nm / 2) / 1000,
                orientation=_OUTWARD_DEG[port.side],
                layer=layer,
            )
    for polygon in region.merged().each():
        component.add_polygon(polygon.to_dtype(outline.unit_nm / 1000), layer=layer)
    return component
