"""Puts a device's description on the grid. What does not fit raises a ValueError."""

from __future__ import annotations

import itertools
from typing import TYPE_CHECKING

import numpy as np
import torch

from hsray.projection import symmetrize
from hsray.solvers.fdfd.layout import GridPort, Layout

if TYPE_CHECKING:
    from hsray.problems.waveguide.settings import WaveguideSettings

# The axis along which a side's guides run, and which end of that axis the side is.
_SIDES = {"left": (0, 0), "right": (0, 1), "bottom": (1, 0), "top": (1, 1)}
_DEFAULT_MONITOR_CELLS = 5
_FEWEST_DESIGN_CELLS, _MOST_DOMAIN_CELLS = 4, 4_000_000


def make_layout(settings: WaveguideSettings) -> Layout:
    def cells(key: str) -> int:
        return _cells(settings, key, getattr(settings, key))

    size = [_cells(settings, "size_nm", length_nm) for length_nm in settings.size_nm]
    if min(size) < _FEWEST_DESIGN_CELLS:
        raise ValueError(f"size_nm: should be at least {_FEWEST_DESIGN_CELLS} pixels each way.")
    guides = _guide_spans(settings, size)
    guide_length, mode_padding = cells("guide_length_nm"), cells("mode_padding_nm")
    source = cells("source_offset_nm")
    monitor = source + (
        cells("monitor_offset_nm") if settings.monitor_offset_nm else _DEFAULT_MONITOR_CELLS
    )
    if monitor >= guide_length:
        raise ValueError(
            f"guide_length_nm: should be more than {monitor * settings.grid_nm:g}, "
            "to hold the source and the monitor."
        )

    margins = np.full((2, 2), cells("padding_nm"))
    for port in settings.ports:
        margins[_SIDES[port.side]] = guide_length
    for port, (low, high) in zip(settings.ports, guides, strict=True):
        across = 1 - _SIDES[port.side][0]
        overhang = [mode_padding - low, high + mode_padding - size[across]]
        margins[across] = np.maximum(margins[across], overhang)
    starts = (margins[:, 0] + settings.pml_cells).tolist()
    shape = (margins.sum(axis=1) + size + 2 * settings.pml_cells).tolist()
    if shape[0] * shape[1] > _MOST_DOMAIN_CELLS:
        raise ValueError(
            f"grid_nm: the domain would be {shape[0]} x {shape[1]} pixels; "
            f"at most {_MOST_DOMAIN_CELLS:,} are allowed."
        )

    background, ports = np.zeros(shape), []
    for port, span in zip(settings.ports, guides, strict=True):
        axis, end = _SIDES[port.side]
        low, high = (starts[1 - axis] + edge for edge in span)
        along = slice(starts[axis] + size[axis], None) if end else slice(starts[axis])
        np.moveaxis(background, axis, 0)[along, low:high] = 1
        inward, pml_edge = (
            (-1, shape[axis] - settings.pml_cells) if end else (1, settings.pml_cells)
        )
        lines = pml_edge + inward * source, pml_edge + inward * monitor
        window = low - mode_padding, high + mode_padding
        ports.append(GridPort(axis, inward, *lines, window, port.mode))
    return Layout(
        background=background,
        design_slices=(
            slice(starts[0], starts[0] + size[0]),
            slice(starts[1], starts[1] + size[1]),
        ),
        ports=tuple(ports),
        grid_nm=settings.grid_nm,
        pml_cells=settings.pml_cells,
        cladding_permittivity=settings.cladding_permittivity,
        core_permittivity=settings.core_permittivity,
    )


def make_fixed_pixels(settings: WaveguideSettings, layout: Layout) -> np.ndarray | None:
    """0 or 1 where a pixel is fixed and NaN elsewhere, or None when none is."""
    fixed = np.full(layout.design_shape, np.nan)
    if settings.symmetry == "diagonal" and fixed.shape[0] != fixed.shape[1]:
        raise ValueError("symmetry: 'diagonal' needs a square design region.")
    if settings.fixed_border:
        x, y = layout.design_slices
        fixed[[0, -1], :] = layout.background[[x.start - 1, x.stop], y]
        fixed[:, [0, -1]] = np.fmax(fixed[:, [0, -1]], layout.background[x, [y.start - 1, y.stop]])
    for index, region in enumerate(settings.fixed):
        spans = []
        for name, length_nm in zip(("x_nm", "y_nm"), settings.size_nm, strict=True):
            key, (low_nm, high_nm) = f"fixed.{index}.{name}", getattr(region, name)
            if not 0 <= low_nm < high_nm <= length_nm:
                raise ValueError(f"{key}: should rise, and lie within 0 to {length_nm:g}.")
            spans.append(slice(_cells(settings, key, low_nm), _cells(settings, key, high_nm)))
        fixed[tuple(spans)] = region.value
    if np.isnan(fixed).all():
        return None
    symmetric = symmetrize(torch.from_numpy(fixed), settings.symmetry).numpy()
    if not np.array_equal(symmetric, fixed, equal_nan=True):
        raise ValueError(
            f"symmetry: the fixed pixels do not have the symmetry '{settings.symmetry}'. "
            "Change one of symmetry, fixed and fixed_border."
        )
    return fixed


def _guide_spans(settings: WaveguideSettings, size: list[int]) -> list[tuple[int, int]]:
    """Each guide's edges, in cells from the start of its side."""
    spans = []
    for index, port in enumerate(settings.ports):
        side_cells = size[1 - _SIDES[port.side][0]]
        width = _cells(settings, f"ports.{index}.width_nm", port.width_nm)
        low_nm = (side_cells * settings.grid_nm - port.width_nm) / 2 + port.offset_nm
        low = _cells(settings, f"ports.{index}.offset_nm: the guide's edge", low_nm)
        if not 0 <= low <= side_cells - width:
            raise ValueError(
                f"ports.{index}: the guide passes the end of the {port.side} side, which is "
                f"{side_cells * settings.grid_nm:g} nm long. Lower its width_nm or offset_nm."
            )
        spans.append((low, low + width))
    for (first, a), (second, b) in itertools.combinations(enumerate(settings.ports), 2):
        gap_nm = abs(a.offset_nm - b.offset_nm) - (a.width_nm + b.width_nm) / 2
        other_mode_of_same_guide = spans[first] == spans[second] and a.mode != b.mode
        if a.side == b.side and gap_nm < settings.mode_padding_nm and not other_mode_of_same_guide:
            raise ValueError(
                f"ports.{second}: the gap to port {first + 1} is {gap_nm:g} nm; it should be at "
                f"least mode_padding_nm = {settings.mode_padding_nm:g}."
            )
    return spans


def _cells(settings: WaveguideSettings, key: str, length_nm: float) -> int:
    cells = length_nm / settings.grid_nm
    if abs(cells) > _MOST_DOMAIN_CELLS:
        raise ValueError(f"{key}: {length_nm:g} nm is more than {_MOST_DOMAIN_CELLS:,} pixels.")
    if abs(cells - round(cells)) > 1e-9 * abs(cells):
        raise ValueError(
            f"{key}: {length_nm:g} nm is off the grid; it should be a multiple of "
            f"grid_nm = {settings.grid_nm:g}."
        )
    return round(cells)
