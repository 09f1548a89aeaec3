"""The modes of a straight guide in a process: the first thing that a designer checks."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, Literal

import pandas as pd
from pydantic import Field

from hsray.errors import InputError, refuse
from hsray.formats.document import plain
from hsray.geometry.guides import Guide
from hsray.problems.wavelengths import Wavelengths
from hsray.process.reading import load_process
from hsray.process.stack import Stack
from hsray.solvers.contract import Polarization
from hsray.solvers.fdtd.modes import Mode, Section, guided_modes
from hsray.solvers.fdtd.sections import lone_section
from hsray.solvers.fdtd.slab import Media, SlabPort
from hsray.support.validation import Settings, micrometre_errors, validate

# Cells in a wavelength in the core, and the most across a guide or its stack.
_CELLS_PER_WAVELENGTH, _MOST_CELLS = 36, 120
_GROUP_STEP = 1e-3
_MOST_POINTS, _MOST_MODES = 1000, 20


@dataclass(frozen=True)
class GuideMode:
    """One mode of a guide of one width, at one wavelength."""

    width_nm: float
    wavelength_nm: float
    #: Like TE0. A port asks for it as `polarization: te, mode: 1`.
    name: str
    effective_index: float
    group_index: float
    #: The share of |E|^2 across the guide that lies in the plane.
    te_fraction: float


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
    """The first `count` guided modes, with a row for each width, wavelength and mode.

    `process` is anything that a job's `problem.process` takes. A width or a wavelength is a number,
    a list, or a range like `{"from": 400, "to": 800, "count": 5}`. `masks` make the guide, which
    runs `along` x or y. `plot` names a file for their picture.
    """
    given = {"width_nm": width_nm, "wavelength_nm": wavelength_nm, "count": count, "along": along}
    asked = validate(_Request, plain(given))
    if len(asked.width_nm) * len(asked.wavelength_nm) > _MOST_POINTS:
        raise InputError(f"width_nm: with the wavelengths, gives over {_MOST_POINTS:,} points.")
    process = load_process(process)
    refuse(f"process.{line}" for line in process.errors(asked.wavelength_nm))
    rows, pictured = [], None
    for width, nm in product(asked.width_nm, asked.wavelength_nm):
        refuse(
            [*micrometre_errors("width_nm", width, 10), *micrometre_errors("wavelength_nm", nm, 20)]
        )
        strips = process.strips_of(
            Guide("left" if asked.along == "x" else "bottom", 0, width), masks
        )
        refuse(process.guide_errors(strips, "masks", "width_nm"))
        found = _modes_at(process.stack.within(math.inf), strips, nm, asked.count)
        rows += [row for row, _, _ in found]
        pictured = (strips, found) if found else pictured
    if not pictured:
        raise InputError(
            f"width_nm: a guide {max(asked.width_nm):g} nm wide guides no light at "
            f"{min(asked.wavelength_nm):g} nm: it all leaks into a slab or the substrate. Widen it."
        )
    table = pd.DataFrame(rows)
    if plot is not None:
        from hsray.analysis.plots.mode_figures import mode_figure  # Here, as it is slow to import.

        strips, found = pictured
        fields = [(section, mode) for _, section, mode in found]
        mode_figure(process, strips, table, fields).savefig(plot)
    return table


class _Request(Settings):
    width_nm: Wavelengths
    wavelength_nm: Wavelengths
    count: int = Field(ge=1, le=_MOST_MODES)
    along: Literal["x", "y"]


def _modes_at(
    stack: Stack, strips: tuple[Guide, ...], nm: float, count: int
) -> list[tuple[GuideMode, Section, Mode]]:
    """By falling index. The group index is n - wavelength dn / dwavelength, on one mesh."""
    media, width_nm = Media.of(stack, nm), max(strip.width_nm for strip in strips)
    if media.core <= media.outside:
        return []
    cell_nm = max(
        nm / math.sqrt(media.core) / _CELLS_PER_WAVELENGTH,
        max(width_nm, 2 * stack.faces_nm[stack.core.stop]) / _MOST_CELLS,
    )
    found = []
    polarization: Polarization
    for polarization in ("te", "tm"):
        port, shorter_nm = SlabPort(strips, 1, polarization), nm * (1 - _GROUP_STEP)
        section, shorter = (
            lone_section(stack, port, cell_nm, nm, at_nm) for at_nm in (nm, shorter_nm)
        )
        own = guided_modes(section, nm, polarization, count)
        beside = guided_modes(shorter, shorter_nm, polarization, len(own)) if own else []
        for order, (mode, near) in enumerate(zip(own, beside, strict=False)):
            index = mode.effective_index
            group_index = index + (near.effective_index - index) / _GROUP_STEP
            name = f"{polarization.upper()}{order}"
            row = GuideMode(width_nm, nm, name, index, group_index, _te_fraction(section, mode))
            found.append((row, section, mode))
    return sorted(found, key=lambda each: -each[0].effective_index)[:count]


def _te_fraction(section: Section, mode: Mode) -> float:
    in_plane, upright = (
        section.t.widths_nm(is_upright) @ field**2 @ section.z.widths_nm(not is_upright)
        for field, is_upright in zip(mode.electric, (False, True), strict=True)
    )
    return float(in_plane / (in_plane + upright))
