"""The modes of a straight guide in a process: the first thing that a designer checks."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, Literal, NamedTuple

import pandas as pd
from pydantic import Field

from hsray.errors import InputError, refuse
from hsray.formats.document import plain
from hsray.geometry.guides import Guide
from hsray.problems.wavelengths import Wavelengths
from hsray.process.process_settings import Process
from hsray.process.reading import load_process
from hsray.process.stack import Stack
from hsray.solvers.contract import Polarization
from hsray.solvers.fdtd.modes import Mode, Section, guided_modes
from hsray.solvers.fdtd.sections import lone_section
from hsray.solvers.fdtd.slab import Media, SlabPort
from hsray.support.validation import Settings, micrometre_errors, validate

# The mesh has this many cells in a wavelength in the core,
_CELLS_PER_WAVELENGTH = 36
# but no more than this many across a guide or its stack.
_MOST_CELLS_ACROSS = 120
# The group index comes from a second solve, at a wavelength that is shorter by this share.
_GROUP_INDEX_STEP = 1e-3
_MOST_POINTS = 1000
_MOST_MODES = 20
# The side of a region on which a guide along each axis begins.
_SIDE_OF_AXIS = {"x": "left", "y": "bottom"}


@dataclass(frozen=True)
class GuideMode:
    """One mode of a guide of one width, at one wavelength. It is a row of the table."""

    width_nm: float
    wavelength_nm: float
    #: Like TE0. A port asks for it as `polarization: te, mode: 1`.
    name: str
    effective_index: float
    group_index: float
    #: The share of |E|^2 across the guide that lies in the plane.
    te_fraction: float


class _SolvedMode(NamedTuple):
    """A row of the table, with the cross-section and the field that it came from."""

    row: GuideMode
    section: Section
    mode: Mode


class _Request(Settings):
    """The arguments of `modes` that are validated like the keys of a job."""

    width_nm: Wavelengths
    wavelength_nm: Wavelengths
    count: int = Field(ge=1, le=_MOST_MODES)
    along: Literal["x", "y"]


def modes(
    process: Any,
    width_nm: float | Sequence[float] | Mapping[str, float] = 500,
    wavelength_nm: float | Sequence[float] | Mapping[str, float] = 1550,
    *,
    count: int = 4,
    masks: Sequence[str] | None = None,
    along: Literal["x", "y"] = "x",
    plot: str | os.PathLike[str] | None = None,
) -> pd.DataFrame:
    """Solve the guided modes of a straight guide in a process.

    Args:
        process: Anything that a job's `problem.process` takes.
        width_nm: A number, a list, or a range like `{"from": 400, "to": 800, "count": 5}`.
        wavelength_nm: A number, a list or a range too.
        count: The most modes to list at each width and wavelength, by falling effective index.
        masks: The masks that make the guide; by default those of the lowest film.
        along: The axis along which the guide runs, x or y.
        plot: A file to write with a picture of the modes.

    Returns:
        A row for each `width_nm`, `wavelength_nm` and mode, with the mode's `name` (like TE0),
        `effective_index`, `group_index` and `te_fraction`.
    """
    given = {"width_nm": width_nm, "wavelength_nm": wavelength_nm, "count": count, "along": along}
    request = validate(_Request, plain(given))
    if len(request.width_nm) * len(request.wavelength_nm) > _MOST_POINTS:
        raise InputError(f"width_nm: with the wavelengths, gives over {_MOST_POINTS:,} points.")
    process = load_process(process)
    refuse(f"process.{line}" for line in process.errors(request.wavelength_nm))

    rows = []
    # The picture shows the fields of the last point that guides any light.
    last_guided = None
    for point_width_nm, point_wavelength_nm in product(request.width_nm, request.wavelength_nm):
        _refuse_micrometres(point_width_nm, point_wavelength_nm)
        strips = _checked_strips(process, point_width_nm, masks, request.along)
        stack = process.stack.within(math.inf)
        solved = _solve_modes(stack, strips, point_wavelength_nm, request.count)
        if solved:
            rows += [each.row for each in solved]
            last_guided = (strips, solved)
    if last_guided is None:
        raise InputError(
            f"width_nm: a guide {max(request.width_nm):g} nm wide guides no light at "
            f"{min(request.wavelength_nm):g} nm: it all leaks into a slab or the substrate. "
            "Widen it."
        )

    table = pd.DataFrame(rows)
    if plot is not None:
        from hsray.analysis.plots.mode_figures import mode_figure  # Here, as it is slow to import.

        strips, solved = last_guided
        fields = [(each.section, each.mode) for each in solved]
        mode_figure(process, strips, table, fields).savefig(plot)
    return table


def _refuse_micrometres(width_nm: float, wavelength_nm: float) -> None:
    """Raise an InputError for a length so short that it must have been given in micrometres."""
    width_errors = micrometre_errors("width_nm", width_nm, least_nm=10)
    wavelength_errors = micrometre_errors("wavelength_nm", wavelength_nm, least_nm=20)
    refuse([*width_errors, *wavelength_errors])


def _checked_strips(
    process: Process, width_nm: float, masks: Sequence[str] | None, along: str
) -> tuple[Guide, ...]:
    """Return the guide's strip on each mask. Raise an InputError if the process cannot make it."""
    guide = Guide(side=_SIDE_OF_AXIS[along], offset_nm=0, width_nm=width_nm)
    strips = process.strips_of(guide, masks)
    refuse(process.guide_errors(strips, "masks", "width_nm"))
    return strips


def _solve_modes(
    stack: Stack, strips: tuple[Guide, ...], wavelength_nm: float, count: int
) -> list[_SolvedMode]:
    """Solve the first `count` modes of either polarization, by falling effective index.

    The group index is n - wavelength dn / dwavelength. The slope is a difference between two
    wavelengths, which are solved on one mesh.
    """
    media = Media.of(stack, wavelength_nm)
    if media.core <= media.outside:
        return []
    width_nm = max(strip.width_nm for strip in strips)
    core_height_nm = 2 * stack.faces_nm[stack.core.stop]
    cell_nm = max(
        wavelength_nm / math.sqrt(media.core) / _CELLS_PER_WAVELENGTH,
        max(width_nm, core_height_nm) / _MOST_CELLS_ACROSS,
    )
    shorter_nm = wavelength_nm * (1 - _GROUP_INDEX_STEP)

    solved = []
    polarization: Polarization
    for polarization in ("te", "tm"):
        port = SlabPort(strips, mode=1, polarization=polarization)
        section = lone_section(stack, port, cell_nm, wavelength_nm, indices_at_nm=wavelength_nm)
        guided = guided_modes(section, wavelength_nm, polarization, count)
        if not guided:
            continue
        shorter_section = lone_section(
            stack, port, cell_nm, wavelength_nm, indices_at_nm=shorter_nm
        )
        shorter_guided = guided_modes(shorter_section, shorter_nm, polarization, len(guided))
        for order, (mode, shorter_mode) in enumerate(zip(guided, shorter_guided, strict=False)):
            index_change = shorter_mode.effective_index - mode.effective_index
            row = GuideMode(
                width_nm=width_nm,
                wavelength_nm=wavelength_nm,
                name=f"{polarization.upper()}{order}",
                effective_index=mode.effective_index,
                group_index=mode.effective_index + index_change / _GROUP_INDEX_STEP,
                te_fraction=_te_fraction(section, mode),
            )
            solved.append(_SolvedMode(row, section, mode))
    solved.sort(key=lambda each: -each.row.effective_index)
    return solved[:count]


def _te_fraction(section: Section, mode: Mode) -> float:
    """Return the integral of Et^2 over that of Et^2 + Ez^2, where t runs across the guide.

    On the Yee grid, Et lies on the nodes of z, and Ez on the nodes of t.
    """
    e_t, e_z = mode.electric
    in_plane = section.t.widths_nm(on_nodes=False) @ e_t**2 @ section.z.widths_nm(on_nodes=True)
    upright = section.t.widths_nm(on_nodes=True) @ e_z**2 @ section.z.widths_nm(on_nodes=False)
    return float(in_plane / (in_plane + upright))
