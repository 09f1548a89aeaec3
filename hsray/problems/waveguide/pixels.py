"""A device's design region on its pixels, and the lengths that do not fit them."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial

import numpy as np
import torch

from hsray.geometry.guides import CORE
from hsray.geometry.region import Region
from hsray.geometry.symmetry import NEED_A_SQUARE, symmetrize
from hsray.problems.waveguide.description import Device, Port
from hsray.support.validation import micrometre_errors

_FEWEST_PIXELS, _MOST_PIXELS_IN_A_LENGTH = 4, 4_000_000


def make_region(device: Device) -> Region:
    guides = [strip for port in device.ports for strip in device.strips_of(port)]
    if device.IS_A_LINE:
        guides += [replace(guide, side="right") for guide in guides]
    region = Region(
        device.shape,
        device.grid_nm,
        size_nm=device.size_nm if device.IS_A_LINE else (),
        is_a_line=device.IS_A_LINE,
        symmetry=device.symmetry,
        guides=tuple(dict.fromkeys(guides)),
        masks=device.process.stack.masks if device.process else (CORE,),
        relations=device.process.relations if device.process else (),
    )
    if not (device.fixed_border or device.fixed):
        return region
    planes = [_fixed_pixels(device, own) for own in region.by_mask.values()]
    return replace(region, fixed_pixels=region.stacked(planes))


def _fixed_pixels(device: Device, region: Region) -> np.ndarray:
    fixed = np.full(region.shape, np.nan)
    if device.fixed_border:
        frame = region.with_surroundings(np.zeros(region.shape), 1)
        fixed[[0, -1], :] = frame[[0, -1], 1:-1]
        fixed[:, [0, -1]] = np.fmax(fixed[:, [0, -1]], frame[1:-1, [0, -1]])
    for box in device.fixed:
        if box.mask in (None, *region.masks):
            spans = ([in_pixels(device, nm) for nm in span] for span in (box.x_nm, box.y_nm))
            fixed[tuple(slice(*span) for span in spans)] = box.value
    return fixed


def region_errors(device: Device) -> Iterator[str]:
    """The device must have no `length_errors`."""
    if min(device.shape) < _FEWEST_PIXELS:
        yield f"size_nm: should be at least {_FEWEST_PIXELS} pixels each way."
    if device.symmetry in NEED_A_SQUARE and len(set(device.shape)) > 1:
        yield f"symmetry: '{device.symmetry}' needs a square design region."
    elif (fixed := make_region(device).fixed_pixels) is not None:
        symmetric = symmetrize(torch.from_numpy(fixed), device.symmetry).numpy()
        if not np.array_equal(symmetric, fixed, equal_nan=True):
            yield (
                f"symmetry: the fixed pixels do not have the symmetry '{device.symmetry}'. "
                "Change one of symmetry, fixed and fixed_border."
            )


def length_errors(
    device: Device, others_nm: Mapping[str, float], with_guides: bool = True
) -> Iterator[str]:
    """Say what is off the grid. `others_nm` has the further lengths that a model puts on it."""
    off_grid_error = partial(_off_grid_error, device, others_nm)

    def off_grid(key: str, length_nm: float) -> Iterator[str]:
        pixels = length_nm / device.grid_nm
        if abs(pixels) > _MOST_PIXELS_IN_A_LENGTH:
            yield f"{key}: {length_nm:g} nm is more than {_MOST_PIXELS_IN_A_LENGTH:,} pixels."
        elif not _is_whole(pixels):
            nearest_nm = (round(pixels) or 1) * device.grid_nm
            yield next(
                micrometre_errors(key, length_nm, min(device.grid_nm, 10) / 2),
                off_grid_error(key, f"{length_nm:g} nm", f"{nearest_nm:g}"),
            )

    yield from (size_errors := [f for nm in device.size_nm for f in off_grid("size_nm", nm)])
    for key, length_nm in others_nm.items():
        yield from off_grid(key, length_nm)
    for index, port in enumerate(device.ports):
        side_nm, key = device.size_nm[1 - port.guide.axis], f"ports.{index}"
        errors = [*micrometre_errors(f"{key}.width_nm", port.width_nm, min(device.grid_nm, 10) / 2)]
        if with_guides:
            widths_nm = dict.fromkeys(strip.width_nm for strip in device.strips_of(port))
            errors = [line for nm in widths_nm for line in off_grid(f"{key}.width_nm", nm)]
        errors += micrometre_errors(f"{key}.offset_nm", port.offset_nm, min(device.grid_nm, 10) / 2)
        yield from errors
        low_nm = _lower_edge_nm(device, port)
        if size_errors or errors:
            continue
        if not -1e-6 <= low_nm <= side_nm - port.width_nm + 1e-6:
            yield (
                f"{key}: the guide passes the end of the {port.side} side, which is "
                f"{side_nm:g} nm long. Lower its width_nm or offset_nm."
            )
        elif with_guides and not _is_whole(low_nm / device.grid_nm):
            shift_nm = in_pixels(device, low_nm) * device.grid_nm - low_nm
            name, value_nm = "offset_nm", port.offset_nm + shift_nm
            if not port.offset_nm:
                name, value_nm = "width_nm", port.width_nm - 2 * shift_nm
            edge = f"the guide's edge, {low_nm:g} nm from the end of its side,"
            yield off_grid_error(f"{key}.{name}", edge, f"{value_nm:g}")
    for index, box in enumerate(device.fixed):
        for name, length_nm in zip(("x_nm", "y_nm"), device.size_nm, strict=True):
            key, (low_nm, high_nm) = f"fixed.{index}.{name}", getattr(box, name)
            if not 0 <= low_nm < high_nm <= length_nm:
                yield f"{key}: should rise, and lie within 0 to {length_nm:g}."
            yield from (*off_grid(key, low_nm), *off_grid(key, high_nm))


def _off_grid_error(
    device: Device, others_nm: Mapping[str, float], key: str, what: str, value: str
) -> str:
    """The key of a preset's own length is not blamed, as the user did not write it."""
    lengths_nm = [*device.size_nm]
    for port in device.ports:
        lengths_nm += [port.width_nm, _lower_edge_nm(device, port)]
    for box in device.fixed:
        lengths_nm += [*box.x_nm, *box.y_nm]
    lengths_nm += [nm for name, nm in others_nm.items() if name in device.model_fields_set]
    common_nm = math.gcd(*(round(1000 * nm) for nm in lengths_nm)) / 1000
    grid = f"{common_nm / math.ceil(common_nm / device.grid_nm):g}"
    if not _is_whole(common_nm / float(grid)):
        whole = (nm for nm in range(int(device.grid_nm), 0, -1) if _is_whole(common_nm / nm))
        grid = f"{next(whole, common_nm):g}"
    error = f"{key}: {what} is off the grid; it should be a multiple of "
    error += f"grid_nm = {device.grid_nm:g}."
    if (
        key.partition(".")[0] not in device.model_fields_set
        and "grid_nm" in device.model_fields_set
    ):
        return f"grid_nm: does not fit this problem's own {error} grid_nm = {grid} fits."
    return f"{error} Give {value}, or set grid_nm = {grid}, which fits every length."


def _is_whole(count: float) -> bool:
    return abs(count - round(count)) <= 1e-9 * abs(count)


def _lower_edge_nm(device: Device, port: Port) -> float:
    """From the start of the guide's side."""
    return (device.size_nm[1 - port.guide.axis] - port.width_nm) / 2 + port.offset_nm


def guide_span_px(device: Device, port: Port) -> tuple[int, int]:
    """The guide's edges, in pixels from the start of its side."""
    low = in_pixels(device, _lower_edge_nm(device, port))
    return low, low + in_pixels(device, port.width_nm)


def in_pixels(device: Device, length_nm: float) -> int:
    return round(length_nm / device.grid_nm)
