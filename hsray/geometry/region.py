"""The design region: the pixels that a run may change, and what lies round them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple, TypeVar

import numpy as np
import torch

from hsray.errors import InputError
from hsray.geometry.guides import CORE, Guide, covered_by
from hsray.geometry.symmetry import Symmetry

Pixels = TypeVar("Pixels", np.ndarray, torch.Tensor)
#: What a user may give as a design: an array, or one for each mask by its name.
AnyPixels = torch.Tensor | np.ndarray | Mapping[str, torch.Tensor | np.ndarray]


class Relation(NamedTuple):
    """A limit on where `mask` may be solid, set by the mask `other`.

    With `enclosure` it must lie within the other by `distance_nm`, and with `spacing` at least that
    far outside it. `support` acts as an enclosure. It is a fact, not a rule: a full etch leaves
    nothing for a ridge to stand on.
    """

    mask: str
    other: str
    distance_nm: float
    kind: Literal["support", "enclosure", "spacing"]

    def allowed_by(self, other_pixels: Pixels) -> Pixels:
        """Return the largest share of each pixel that `mask` may cover, ignoring the distance."""
        if self.kind == "spacing":
            return 1 - other_pixels
        return other_pixels


@dataclass(frozen=True, eq=False)
class Region:
    """The rectangle of pixels in which a design lies, with its masks and its surroundings.

    A design holds one array of `shape` for each mask, indexed [x, y], with 1 for solid. The arrays
    of several masks are stacked along a first axis, and that of a single mask stands alone.
    Routines that work in the plane take the region of one mask, from `by_mask`.
    """

    #: The number of pixels along x and y.
    shape: tuple[int, ...]
    #: The shorter side of a pixel. It is 0 where the design is no layout, and has no lengths.
    pixel_nm: float = 0.0
    #: The size along x and y. By default it is that of square pixels.
    size_nm: tuple[float, ...] = ()
    #: The symmetry that a run imposes.
    symmetry: Symmetry = "none"
    #: Whether the design repeats along both axes, as a grating does.
    periodic: bool = False
    #: The guides that meet the region, or None where nothing is known of what lies outside.
    guides: tuple[Guide, ...] | None = None
    #: Shaped like a design: 0 or 1 where a run may not change the pixel, and NaN elsewhere.
    fixed_pixels: np.ndarray | None = None
    #: The masks' names, in the order in which a design stacks them.
    masks: tuple[str, ...] = (CORE,)
    #: What must hold between the masks.
    relations: tuple[Relation, ...] = ()
    #: Whether it is one row of pixels, with a guide as wide, that stands for endless lines along y.
    is_a_line: bool = False

    def __post_init__(self) -> None:
        if self.pixel_nm and not self.size_nm:
            size_nm = tuple(count * self.pixel_nm for count in self.shape)
            object.__setattr__(self, "size_nm", size_nm)

    @property
    def design_shape(self) -> tuple[int, ...]:
        """The shape of a design: (x, y) for one mask, and (masks, x, y) for several."""
        if len(self.masks) == 1:
            return self.shape
        return (len(self.masks), *self.shape)

    @cached_property
    def by_mask(self) -> dict[str, "Region"]:
        """The region of each mask alone, with its own guides and fixed pixels, by its name."""
        if len(self.masks) == 1:
            return {self.masks[0]: self}
        regions = {}
        for index, mask in enumerate(self.masks):
            guides = tuple(guide for guide in self.guides or () if guide.mask == mask)
            fixed_pixels = None
            if self.fixed_pixels is not None:
                fixed_pixels = self.fixed_pixels[index]
            regions[mask] = replace(
                self, masks=(mask,), relations=(), guides=guides, fixed_pixels=fixed_pixels
            )
        return regions

    def split(self, design: Pixels) -> list[Pixels]:
        """Return a design's array for each mask, in the order of `masks`."""
        if len(self.masks) == 1:
            return [design]
        return list(design)

    def stacked(self, planes: Sequence[Pixels]) -> Pixels:
        """Return the design that has these arrays for its masks. This undoes `split`."""
        if len(planes) == 1:
            return planes[0]
        if isinstance(planes[0], np.ndarray):
            return np.stack(planes)
        return torch.stack(list(planes))

    def on_each_mask(self, function: Callable[["Region", Pixels], Pixels], x: Pixels) -> Pixels:
        """Apply a function to each mask of a design.

        Args:
            function: Takes one mask's region and its array (x, y), and returns a new array.
            x: The design, shaped `design_shape`.

        Returns:
            The new arrays, stacked as a design.
        """
        pairs = zip(self.by_mask.values(), self.split(x), strict=False)
        return self.stacked([function(region, plane) for region, plane in pairs])

    def checked(self, x: AnyPixels, owner: str = "the problem") -> torch.Tensor:
        """Check that `x` is a design for this region, and return it as a tensor.

        Args:
            x: An array of `design_shape`, or one of `shape` for each mask by its name. For a line,
                the last axis of length 1 may be left out.
            owner: What an error message calls the problem that needs the design.

        Returns:
            The design in double precision, shaped `design_shape`.

        Raises:
            InputError: If the masks or the shape differ, or a value is complex or not finite.
        """
        if isinstance(x, Mapping):
            if set(x) != set(self.masks):
                raise InputError(
                    f"the design has the masks {list(x)}, but {owner} needs {list(self.masks)}."
                )
            planes = [region.checked(x[mask], owner) for mask, region in self.by_mask.items()]
            return self.stacked(planes)

        if isinstance(x, torch.Tensor):
            design = x
        else:
            design = torch.from_numpy(np.array(x, order="C"))
        lacks_last_axis = (*design.shape, 1) == self.design_shape
        if self.is_a_line and lacks_last_axis:
            design = design[..., None]
        if tuple(design.shape) != self.design_shape:
            raise InputError(
                f"the design has shape {tuple(design.shape)}, "
                f"but {owner} needs {self.design_shape}."
            )
        if design.is_complex():
            raise InputError("the design is complex; only real numbers are allowed.")
        is_finite = torch.isfinite(design)
        if not is_finite.all():
            where = (~is_finite).nonzero()[0].tolist()
            raise InputError(f"the design has NaN or infinity at {where}; all must be finite.")
        return design.double()

    def require_lengths(self) -> None:
        """Raise `InputError` if the pixels have no size, so that there can be no polygons."""
        if not self.pixel_nm:
            raise InputError("the problem has no pixel size, which GDS needs. Use CSV, NPY or PNG.")

    def has_the_extent_of(self, other: "Region") -> bool:
        """Return whether a design for the other region can be resampled for this one."""
        both_have_lengths = self.pixel_nm and other.pixel_nm
        if not both_have_lengths:
            return self.shape == other.shape
        return self.masks == other.masks and np.allclose(self.size_nm, other.size_nm, rtol=1e-9)

    def with_fixed_pixels(self, x: torch.Tensor) -> torch.Tensor:
        """Return the design `x` with each fixed pixel set to its fixed value."""
        if self.fixed_pixels is None:
            return x
        fixed = torch.from_numpy(self.fixed_pixels).to(x)
        return torch.where(fixed.isnan(), x, fixed)

    def within_relations(self, x: torch.Tensor) -> torch.Tensor:
        """Return the design `x` with each mask cut back to where the others allow it.

        The relations' distances are ignored.
        """
        planes = dict(zip(self.masks, self.split(x), strict=True))
        for relation in self.relations:
            allowed = relation.allowed_by(planes[relation.other])
            planes[relation.mask] = torch.minimum(planes[relation.mask], allowed)
        return self.stacked(list(planes.values()))

    def with_surroundings(self, x: np.ndarray, margin_px: int) -> np.ndarray:
        """Pad one mask's array with what lies round the region.

        That is its guides in the void, or its neighbouring periods. Where nothing is known, the
        outermost pixels are repeated.

        Args:
            x: The mask's pixels, shaped (x, y), as shares or as booleans.
            margin_px: How many pixels to add on each side.

        Returns:
            The array, shaped (x + 2 margin_px, y + 2 margin_px).
        """
        if self.guides is None:
            if self.periodic:
                return np.pad(x, margin_px, mode="wrap")
            return np.pad(x, margin_px, mode="edge")
        if self.is_a_line:
            line = np.pad(x, ((margin_px, margin_px), (0, 0)), constant_values=bool(self.guides))
            return line.repeat(1 + 2 * margin_px, axis=1)
        guides = self.guide_pixels(np.full((2, 2), margin_px))
        if x.dtype == bool:
            guides = guides > 0.5
        return np.pad(x, margin_px) + guides

    def guide_pixels(self, margins_px: np.ndarray) -> np.ndarray:
        """Return the share of each pixel that the guides cover, in the region and round it.

        Args:
            margins_px: How many pixels to add on each side, shaped (x or y, low or high).

        Returns:
            Shares from 0 to 1, indexed [x, y]. They are 0 within the region.
        """
        bounds_nm = []
        for count, (low_px, high_px) in zip(self.shape, margins_px, strict=True):
            from_centre_px = np.arange(-low_px, count + high_px + 1) - count / 2
            bounds_nm.append(from_centre_px * self.pixel_nm)
        shares = covered_by(self.guides or (), self.size_nm, bounds_nm)
        return shares.round(9).clip(0, 1)

    def subdivided(self, cuts: int) -> "Region":
        """Return the region with each pixel cut into `cuts` parts along both axes.

        A line stays one pixel wide. Unknown surroundings become empty.
        """
        shape = tuple(cuts * count for count in self.shape)
        if self.is_a_line:
            shape = (shape[0], 1)
        guides = None
        if not self.periodic:
            guides = self.guides or ()
        fixed_pixels = self.fixed_pixels
        if fixed_pixels is not None:
            fixed_pixels = fixed_pixels.repeat(cuts, axis=-2).repeat(cuts, axis=-1)
        return replace(
            self,
            shape=shape,
            pixel_nm=self.pixel_nm / cuts,
            guides=guides,
            fixed_pixels=fixed_pixels,
        )


def nearest_pixels(x: Pixels, shape: tuple[int, ...]) -> Pixels:
    """Resample an array on other pixels, each of which takes the value at its centre.

    Args:
        x: The values on the present pixels.
        shape: The number of new pixels along each axis. They span the same extent.

    Returns:
        A contiguous array or tensor of that shape. An array is always a copy.
    """
    for axis, (old_count, new_count) in enumerate(zip(x.shape, shape, strict=True)):
        if old_count != new_count:
            # The centre of new pixel i lies at (i + 1/2) * old_count / new_count.
            sources = (2 * np.arange(new_count) + 1) * old_count // (2 * new_count)
            # Take the whole of each earlier axis, and the sources along this one.
            x = x[(slice(None),) * axis + (sources,)]
    if isinstance(x, np.ndarray):
        return x.copy()
    return x.contiguous()
