"""Puts a device's description on the grid, and says where it does not fit."""

import math
from collections.abc import Iterator

import numpy as np
import torch

from hsray.files.shapes import MOST_PIXELS
from hsray.problems.waveguide.description import SIDES, Device, Port
from hsray.projection.symmetry import NEED_A_SQUARE, symmetrize
from hsray.settings import micrometre_slip
from hsray.solvers.fdfd.layout import GridPort, Layout

_DEFAULT_MONITOR_CELLS = 5
_FEWEST_DESIGN_CELLS, _MOST_DOMAIN_CELLS = 4, 4_000_000
_SURROUNDINGS = ("guide_length_nm", "padding_nm", "mode_padding_nm", "source_offset_nm")


def make_layout(device: Device) -> Layout:
    size, margins = _size(device), _margins(device) + device.pml_cells
    starts, shape = margins[:, 0].tolist(), (margins.sum(axis=1) + size).tolist()
    source, monitor = _source_and_monitor(device)
    mode_padding = _cells(device, device.mode_padding_nm)
    background, ports = np.zeros(shape), []
    for port in device.ports:
        axis, end = SIDES[port.side]
        low, high = (starts[1 - axis] + edge for edge in _span(device, port))
        along = slice(starts[axis] + size[axis], None) if end else slice(starts[axis])
        np.moveaxis(background, axis, 0)[along, low:high] = 1
        inward, pml_edge = (-1, shape[axis] - device.pml_cells) if end else (1, device.pml_cells)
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
        grid_nm=device.grid_nm,
        pml_cells=device.pml_cells,
        cladding_permittivity=device.cladding_permittivity,
        core_permittivity=device.core_permittivity,
        polarization=device.polarization_of(device.ports[0]),
    )


def with_guides(device: Device, x: np.ndarray, margin_px: int) -> np.ndarray:
    """The design `x` inside `margin_px` pixels of its guides and cladding."""
    canvas = np.pad(x, margin_px)
    for port in device.ports:
        axis, end = SIDES[port.side]
        low, high = (margin_px + edge for edge in _span(device, port))
        along = slice(margin_px + x.shape[axis], None) if end else slice(margin_px)
        np.moveaxis(canvas, axis, 0)[along, low:high] = 1
    return canvas


def make_fixed_pixels(device: Device) -> np.ndarray | None:
    """0 or 1 where a pixel is fixed and NaN elsewhere, or None when none is."""
    fixed = np.full(_size(device), np.nan)
    if device.fixed_border:
        frame = with_guides(device, np.zeros(fixed.shape), 1)
        fixed[[0, -1], :] = frame[[0, -1], 1:-1]
        fixed[:, [0, -1]] = np.fmax(fixed[:, [0, -1]], frame[1:-1, [0, -1]])
    for region in device.fixed:
        spans = ([_cells(device, nm) for nm in span] for span in (region.x_nm, region.y_nm))
        fixed[tuple(slice(*span) for span in spans)] = region.value
    return None if np.isnan(fixed).all() else fixed


def domain_cells(device: Device) -> int:
    return math.prod((_margins(device).sum(axis=1) + _size(device) + 2 * device.pml_cells).tolist())


def geometry_faults(device: Device) -> Iterator[str]:
    """Later checks need what earlier ones ensure."""
    yield from (faults := list(_length_faults(device)))
    if faults:
        return
    if min(_size(device)) < _FEWEST_DESIGN_CELLS:
        yield f"size_nm: should be at least {_FEWEST_DESIGN_CELLS} pixels each way."
    is_flat = not device.thickness_nm
    if is_flat and (monitor := _source_and_monitor(device)[1]) >= _cells(
        device, device.guide_length_nm
    ):
        yield (
            f"guide_length_nm: should be more than {monitor * device.grid_nm:g}, "
            "to hold the source and the monitor."
        )
    if not is_flat and math.prod(_size(device)) > MOST_PIXELS:
        yield f"grid_nm: the design would have over {MOST_PIXELS:,} pixels."
    elif is_flat and domain_cells(device) > _MOST_DOMAIN_CELLS:
        yield (
            f"grid_nm: the domain would be {domain_cells(device):,} pixels, with the cladding that "
            f"its modes need; at most {_MOST_DOMAIN_CELLS:,} are allowed."
        )
    elif device.symmetry in NEED_A_SQUARE and len(set(_size(device))) > 1:
        yield f"symmetry: '{device.symmetry}' needs a square design region."
    elif (fixed := make_fixed_pixels(device)) is not None:
        symmetric = symmetrize(torch.from_numpy(fixed), device.symmetry).numpy()
        if not np.array_equal(symmetric, fixed, equal_nan=True):
            yield (
                f"symmetry: the fixed pixels do not have the symmetry '{device.symmetry}'. "
                "Change one of symmetry, fixed and fixed_border."
            )


def _length_faults(device: Device) -> Iterator[str]:
    def off_grid(key: str, length_nm: float) -> Iterator[str]:
        cells = length_nm / device.grid_nm
        if abs(cells) > _MOST_DOMAIN_CELLS:
            yield f"{key}: {length_nm:g} nm is more than {_MOST_DOMAIN_CELLS:,} pixels."
        elif abs(cells - round(cells)) > 1e-9 * abs(cells):
            yield next(
                micrometre_slip(key, length_nm, min(device.grid_nm, 10) / 2),
                f"{key}: {length_nm:g} nm is off the grid; it should be a multiple of "
                f"grid_nm = {device.grid_nm:g}.",
            )

    yield from (size_faults := [f for nm in device.size_nm for f in off_grid("size_nm", nm)])
    for key in () if device.thickness_nm else (*_SURROUNDINGS, "monitor_offset_nm"):
        yield from off_grid(key, getattr(device, key) or 0)
    for index, port in enumerate(device.ports):
        side_nm, key = device.size_nm[1 - SIDES[port.side][0]], f"ports.{index}"
        faults = [*off_grid(f"{key}.width_nm", port.width_nm)]
        faults += micrometre_slip(f"{key}.offset_nm", port.offset_nm, min(device.grid_nm, 10) / 2)
        yield from faults
        low_nm = (side_nm - port.width_nm) / 2 + port.offset_nm
        if size_faults or faults:
            continue
        yield from off_grid(f"{key}.offset_nm: the guide's edge", low_nm)
        if not -1e-6 <= low_nm <= side_nm - port.width_nm + 1e-6:
            yield (
                f"{key}: the guide passes the end of the {port.side} side, which is "
                f"{side_nm:g} nm long. Lower its width_nm or offset_nm."
            )
    for index, region in enumerate(device.fixed):
        for name, length_nm in zip(("x_nm", "y_nm"), device.size_nm, strict=True):
            key, (low_nm, high_nm) = f"fixed.{index}.{name}", getattr(region, name)
            if not 0 <= low_nm < high_nm <= length_nm:
                yield f"{key}: should rise, and lie within 0 to {length_nm:g}."
            yield from (*off_grid(key, low_nm), *off_grid(key, high_nm))


def _margins(device: Device) -> np.ndarray:
    """Cells from the region to the PML, by axis and end."""
    size, mode_padding = _size(device), _cells(device, device.mode_padding_nm)
    margins = np.full((2, 2), _cells(device, device.padding_nm))
    for port in device.ports:
        margins[SIDES[port.side]] = _cells(device, device.guide_length_nm)
    for port in device.ports:
        across, (low, high) = 1 - SIDES[port.side][0], _span(device, port)
        overhang = [mode_padding - low, high + mode_padding - size[across]]
        margins[across] = np.maximum(margins[across], overhang)
    return margins


def _source_and_monitor(device: Device) -> tuple[int, int]:
    """In cells from the PML."""
    source = _cells(device, device.source_offset_nm)
    return source, source + (
        _cells(device, device.monitor_offset_nm or 0) or _DEFAULT_MONITOR_CELLS
    )


def _span(device: Device, port: Port) -> tuple[int, int]:
    """The guide's edges, in cells from the start of its side."""
    side_nm = device.size_nm[1 - SIDES[port.side][0]]
    low = _cells(device, (side_nm - port.width_nm) / 2 + port.offset_nm)
    return low, low + _cells(device, port.width_nm)


def _size(device: Device) -> list[int]:
    return [_cells(device, length_nm) for length_nm in device.size_nm]


def _cells(device: Device, length_nm: float) -> int:
    return round(length_nm / device.grid_nm)
