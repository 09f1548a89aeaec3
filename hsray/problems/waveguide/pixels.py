"""A device's design region on its pixels, and the lengths that do not fit them."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import torch

from hsray.geometry.guides import CORE
from hsray.geometry.region import Region, Relation
from hsray.geometry.symmetry import NEED_A_SQUARE, symmetrize
from hsray.problems.waveguide.description import Device, Port
from hsray.support.validation import micrometre_errors

_FEWEST_PIXELS = 4
_MOST_PIXELS_IN_A_LENGTH = 4_000_000


def make_region(device: Device) -> Region:
    """Return the device's design region, with its guides, its masks and its fixed pixels."""
    guides = [strip for port in device.ports for strip in device.strips_of(port)]
    size_nm: tuple[float, ...] = ()
    if device.IS_A_LINE:
        # The film goes on beyond the region, and one row of pixels does not tell its width.
        guides += [replace(guide, side="right") for guide in guides]
        size_nm = device.size_nm
    masks: tuple[str, ...] = (CORE,)
    relations: tuple[Relation, ...] = ()
    if device.process:
        masks = device.process.stack.masks
        relations = device.process.relations
    region = Region(
        device.shape,
        device.grid_nm,
        size_nm=size_nm,
        is_a_line=device.IS_A_LINE,
        symmetry=device.symmetry,
        guides=tuple(dict.fromkeys(guides)),
        masks=masks,
        relations=relations,
    )
    if not (device.fixed_border or device.fixed):
        return region
    planes = [_fixed_pixels(device, mask_region) for mask_region in region.by_mask.values()]
    return replace(region, fixed_pixels=region.stacked(planes))


def _fixed_pixels(device: Device, mask_region: Region) -> np.ndarray:
    """Return the value of each fixed pixel of one mask, shaped (x, y), with NaN for a free one."""
    fixed = np.full(mask_region.shape, np.nan)
    if device.fixed_border:
        frame = mask_region.with_surroundings(np.zeros(mask_region.shape), 1)
        ends = [0, -1]
        fixed[ends, :] = frame[ends, 1:-1]
        # A corner's pixel has two neighbours outside, and takes the higher.
        fixed[:, ends] = np.fmax(fixed[:, ends], frame[1:-1, ends])
    for box in device.fixed:
        if box.mask is None or box.mask in mask_region.masks:
            left, right = (in_pixels(device, nm) for nm in box.x_nm)
            bottom, top = (in_pixels(device, nm) for nm in box.y_nm)
            fixed[left:right, bottom:top] = box.value
    return fixed


def in_pixels(device: Device, length_nm: float) -> int:
    """Return the whole number of the device's pixels that is nearest to a length."""
    return round(length_nm / device.grid_nm)


def guide_span_px(device: Device, port: Port) -> tuple[int, int]:
    """Return the lower and the upper edge of a port's guide, in pixels from its side's start."""
    low_px = in_pixels(device, _lower_edge_nm(device, port))
    return low_px, low_px + in_pixels(device, port.width_nm)


def _lower_edge_nm(device: Device, port: Port) -> float:
    """Return the distance from the start of a guide's side to its lower edge."""
    side_nm = device.size_nm[1 - port.guide.axis]
    return (side_nm - port.width_nm) / 2 + port.offset_nm


def region_errors(device: Device) -> Iterator[str]:
    """Say if the region is too small, or lacks its symmetry. It must have no `length_errors`."""
    if min(device.shape) < _FEWEST_PIXELS:
        yield f"size_nm: should be at least {_FEWEST_PIXELS} pixels each way."
    is_square = len(set(device.shape)) == 1
    if device.symmetry in NEED_A_SQUARE and not is_square:
        yield f"symmetry: '{device.symmetry}' needs a square design region."
        return
    fixed = make_region(device).fixed_pixels
    if fixed is None:
        return
    symmetric = symmetrize(torch.from_numpy(fixed), device.symmetry).numpy()
    if not np.array_equal(symmetric, fixed, equal_nan=True):
        yield (
            f"symmetry: the fixed pixels do not have the symmetry '{device.symmetry}'. "
            "Change one of symmetry, fixed and fixed_border."
        )


def length_errors(
    device: Device, others_nm: Mapping[str, float], with_guides: bool = True
) -> Iterator[str]:
    """Say which lengths are off the grid, and what lies outside the design region.

    Args:
        device: The device whose region, guides and fixed rectangles are checked.
        others_nm: The further lengths that a model puts on the grid, by their keys.
        with_guides: Whether the edges of the guides must lie on the grid too.

    Yields:
        One message for each fault, which starts with its key.
    """
    check = _GridCheck(device, others_nm)
    size_errors = [error for nm in device.size_nm for error in check.length_errors("size_nm", nm)]
    yield from size_errors
    for key, length_nm in others_nm.items():
        yield from check.length_errors(key, length_nm)
    for index, port in enumerate(device.ports):
        key = f"ports.{index}"
        port_errors = list(check.width_and_offset_errors(key, port, with_guides))
        yield from port_errors
        if not size_errors and not port_errors:
            yield from check.edge_errors(key, port, with_guides)
    for index, box in enumerate(device.fixed):
        yield from check.span_errors(f"fixed.{index}.x_nm", box.x_nm, device.size_nm[0])
        yield from check.span_errors(f"fixed.{index}.y_nm", box.y_nm, device.size_nm[1])


class _GridCheck:
    """The steps of `length_errors`. A message names a grid that would fit all of the lengths."""

    def __init__(self, device: Device, others_nm: Mapping[str, float]) -> None:
        self._device = device
        self._others_nm = others_nm
        # A shorter length than this must have been meant in micrometres.
        self._least_nm = min(device.grid_nm, 10) / 2

    def length_errors(self, key: str, length_nm: float) -> Iterator[str]:
        """Say if one length is too long, or is not a whole number of pixels."""
        grid_nm = self._device.grid_nm
        pixels = length_nm / grid_nm
        if abs(pixels) > _MOST_PIXELS_IN_A_LENGTH:
            yield f"{key}: {length_nm:g} nm is more than {_MOST_PIXELS_IN_A_LENGTH:,} pixels."
        elif not _is_whole(pixels):
            unit_errors = list(micrometre_errors(key, length_nm, self._least_nm))
            if unit_errors:
                yield from unit_errors
            else:
                nearest_nm = (round(pixels) or 1) * grid_nm
                yield self._off_grid_error(key, f"{length_nm:g} nm", nearest_nm)

    def width_and_offset_errors(self, key: str, port: Port, on_grid: bool) -> Iterator[str]:
        """Say if a port is in micrometres or, with `on_grid`, has a width off the grid."""
        if on_grid:
            widths_nm = dict.fromkeys(strip.width_nm for strip in self._device.strips_of(port))
            for width_nm in widths_nm:
                yield from self.length_errors(f"{key}.width_nm", width_nm)
        else:
            yield from micrometre_errors(f"{key}.width_nm", port.width_nm, self._least_nm)
        yield from micrometre_errors(f"{key}.offset_nm", port.offset_nm, self._least_nm)

    def edge_errors(self, key: str, port: Port, on_grid: bool) -> Iterator[str]:
        """Say if a guide passes the end of its side or, with `on_grid`, lies off the grid."""
        device = self._device
        side_nm = device.size_nm[1 - port.guide.axis]
        low_nm = _lower_edge_nm(device, port)
        if not -1e-6 <= low_nm <= side_nm - port.width_nm + 1e-6:
            yield (
                f"{key}: the guide passes the end of the {port.side} side, which is "
                f"{side_nm:g} nm long. Lower its width_nm or offset_nm."
            )
        elif on_grid and not _is_whole(low_nm / device.grid_nm):
            shift_nm = in_pixels(device, low_nm) * device.grid_nm - low_nm
            edge = f"the guide's edge, {low_nm:g} nm from the end of its side,"
            if port.offset_nm:
                yield self._off_grid_error(f"{key}.offset_nm", edge, port.offset_nm + shift_nm)
            else:
                # A guide in the middle of its side should stay there.
                yield self._off_grid_error(f"{key}.width_nm", edge, port.width_nm - 2 * shift_nm)

    def span_errors(self, key: str, span_nm: tuple[float, float], side_nm: float) -> Iterator[str]:
        """Say if a fixed rectangle's span along one axis leaves the region, or is off the grid."""
        low_nm, high_nm = span_nm
        if not 0 <= low_nm < high_nm <= side_nm:
            yield f"{key}: should rise, and lie within 0 to {side_nm:g}."
        yield from self.length_errors(key, low_nm)
        yield from self.length_errors(key, high_nm)

    def _off_grid_error(self, key: str, subject: str, advised_nm: float) -> str:
        """Say that `subject` is off the grid, and what to give for `key` or for grid_nm.

        The key of a preset's own length is not blamed, as the user did not write it.
        """
        device = self._device
        fitting_nm = self._fitting_grid_nm()
        error = (
            f"{key}: {subject} is off the grid; it should be a multiple of "
            f"grid_nm = {device.grid_nm:g}."
        )
        is_the_presets_own = key.partition(".")[0] not in device.model_fields_set
        if is_the_presets_own and "grid_nm" in device.model_fields_set:
            return (
                f"grid_nm: does not fit this problem's own {error} grid_nm = {fitting_nm:g} fits."
            )
        return (
            f"{error} Give {advised_nm:g}, or set grid_nm = {fitting_nm:g}, "
            "which fits every length."
        )

    def _fitting_grid_nm(self) -> float:
        """Return a grid near the device's own on which every length is a whole number of pixels."""
        device = self._device
        lengths_nm = [*device.size_nm]
        for port in device.ports:
            lengths_nm += [port.width_nm, _lower_edge_nm(device, port)]
        for box in device.fixed:
            lengths_nm += [*box.x_nm, *box.y_nm]
        lengths_nm += [nm for key, nm in self._others_nm.items() if key in device.model_fields_set]
        lengths_pm = [round(1000 * nm) for nm in lengths_nm]
        common_nm = math.gcd(*lengths_pm) / 1000

        # The grid must still fit once it is printed to six digits.
        nearest_nm = common_nm / math.ceil(common_nm / device.grid_nm)
        printed_nm = float(f"{nearest_nm:g}")
        if _is_whole(common_nm / printed_nm):
            return printed_nm
        for whole_nm in range(int(device.grid_nm), 0, -1):
            if _is_whole(common_nm / whole_nm):
                return whole_nm
        return common_nm


def _is_whole(count: float) -> bool:
    return abs(count - round(count)) <= 1e-9 * abs(count)
