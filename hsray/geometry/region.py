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
    """Where `mask` may be solid: within `other` by the distance, or at least that far outside it.

    `support` is no rule but a fact: a full etch leaves nothing for a ridge to stand on.
    """

    mask: str
    other: str
    distance_nm: float
    kind: Literal["support", "enclosure", "spacing"]


@dataclass(frozen=True, eq=False)
class Region:
    """A design holds one array of `shape` for each mask, indexed [x, y], with 1 for solid.

    The arrays of several masks are stacked along a first axis, and that of a single mask stands
    alone. Routines that work in the plane take the region of one mask, from `by_mask`.
    """

    shape: tuple[int, ...]
    #: The shorter side of a pixel. It is 0 where the design is no layout, and has no lengths.
    pixel_nm: float = 0.0
    #: By default the pixels are square.
    size_nm: tuple[float, ...] = ()
    #: What a run imposes.
    symmetry: Symmetry = "none"
    periodic: bool = False
    #: None where nothing is known of what lies outside.
    guides: tuple[Guide, ...] | None = None
    #: Shaped like a design: 0 or 1 where a run may not change the pixel, and NaN elsewhere.
    fixed_pixels: np.ndarray | None = None
    masks: tuple[str, ...] = (CORE,)
    relations: tuple[Relation, ...] = ()
    #: Whether it is one row of pixels, with a guide as wide, that stands for endless lines along y.
    is_a_line: bool = False

    def __post_init__(self) -> None:
        if self.pixel_nm and not self.size_nm:
            object.__setattr__(self, "size_nm", tuple(n * self.pixel_nm for n in self.shape))

    @property
    def design_shape(self) -> tuple[int, ...]:
        return self.shape if len(self.masks) == 1 else (len(self.masks), *self.shape)

    @cached_property
    def by_mask(self) -> dict[str, "Region"]:
        if len(self.masks) == 1:
            return {self.masks[0]: self}
        return {
            mask: replace(
                self,
                masks=(mask,),
                relations=(),
                guides=tuple(guide for guide in self.guides or () if guide.mask == mask),
                fixed_pixels=None if self.fixed_pixels is None else self.fixed_pixels[place],
            )
            for place, mask in enumerate(self.masks)
        }

    def split(self, design: Pixels) -> list[Pixels]:
        """Each mask's array."""
        return [design] if len(self.masks) == 1 else list(design)

    def stacked(self, planes: Sequence[Pixels]) -> Pixels:
        """The design that has these arrays for its masks."""
        if len(planes) == 1:
            return planes[0]
        if isinstance(planes[0], np.ndarray):
            return np.stack(planes)
        return torch.stack(list(planes))

    def on_each_mask(self, function: Callable[["Region", Pixels], Pixels], x: Pixels) -> Pixels:
        """The design that `function` makes of each mask's region and array."""
        return self.stacked(list(map(function, self.by_mask.values(), self.split(x))))

    def checked(self, x: AnyPixels, owner: str = "the problem") -> torch.Tensor:
        """`x` as a double-precision tensor, once it is known to be a design for this region."""
        if isinstance(x, Mapping):
            if {*x} != {*self.masks}:
                raise InputError(
                    f"the design has the masks {[*x]}, but {owner} needs {[*self.masks]}."
                )
            return self.stacked([own.checked(x[mask], owner) for mask, own in self.by_mask.items()])
        design = x if isinstance(x, torch.Tensor) else torch.from_numpy(np.array(x, order="C"))
        if self.is_a_line and (*design.shape, 1) == self.design_shape:
            design = design[..., None]
        if tuple(design.shape) != self.design_shape:
            raise InputError(
                f"the design has shape {tuple(design.shape)}, "
                f"but {owner} needs {self.design_shape}."
            )
        if design.is_complex():
            raise InputError("the design is complex; only real numbers are allowed.")
        finite = torch.isfinite(design)
        if not finite.all():
            where = (~finite).nonzero()[0].tolist()
            raise InputError(f"the design has NaN or infinity at {where}; all must be finite.")
        return design.double()

    def require_lengths(self) -> None:
        if not self.pixel_nm:
            raise InputError("the problem has no pixel size, which GDS needs. Use CSV, NPY or PNG.")

    def has_the_extent_of(self, other: "Region") -> bool:
        """Whether a design for the other can be resampled for this one."""
        if not (self.pixel_nm and other.pixel_nm):
            return self.shape == other.shape
        return self.masks == other.masks and np.allclose(self.size_nm, other.size_nm, rtol=1e-9)

    def with_fixed_pixels(self, x: torch.Tensor) -> torch.Tensor:
        if self.fixed_pixels is None:
            return x
        fixed = torch.from_numpy(self.fixed_pixels).to(x)
        return torch.where(fixed.isnan(), x, fixed)

    def within_relations(self, x: torch.Tensor) -> torch.Tensor:
        """The design with each mask cut back to where the others allow it, distances aside."""
        planes = dict(zip(self.masks, self.split(x), strict=True))
        for mask, other, _, kind in self.relations:
            allowed = 1 - planes[other] if kind == "spacing" else planes[other]
            planes[mask] = torch.minimum(planes[mask], allowed)
        return self.stacked(list(planes.values()))

    def with_surroundings(self, x: np.ndarray, margin_px: int) -> np.ndarray:
        """One mask's array inside `margin_px` pixels of what lies round it."""
        if self.guides is None:
            return np.pad(x, margin_px, mode="wrap" if self.periodic else "edge")
        if self.is_a_line:
            line = np.pad(x, ((margin_px, margin_px), (0, 0)), constant_values=bool(self.guides))
            return line.repeat(1 + 2 * margin_px, axis=1)
        guides = self.guide_pixels(np.full((2, 2), margin_px))
        return np.pad(x, margin_px) + (guides > 0.5 if x.dtype == bool else guides)

    def guide_pixels(self, margins_px: np.ndarray) -> np.ndarray:
        """The share of each pixel that the guides cover, with margins (x or y, low or high)."""
        bounds_nm = [
            (np.arange(-low, count + high + 1) - count / 2) * self.pixel_nm
            for count, (low, high) in zip(self.shape, margins_px, strict=True)
        ]
        return covered_by(self.guides or (), self.size_nm, bounds_nm).round(9).clip(0, 1)

    def subdivided(self, cuts: int) -> "Region":
        """With each pixel cut `cuts` times along both axes. Unknown surroundings become empty."""
        fixed, shape = self.fixed_pixels, tuple(cuts * count for count in self.shape)
        return replace(
            self,
            shape=(shape[0], 1) if self.is_a_line else shape,
            pixel_nm=self.pixel_nm / cuts,
            guides=None if self.periodic else self.guides or (),
            fixed_pixels=None if fixed is None else fixed.repeat(cuts, -2).repeat(cuts, -1),
        )


def nearest_pixels(x: Pixels, shape: tuple[int, ...]) -> Pixels:
    """The same squares on other pixels, each of which takes the value at its centre."""
    for axis, (old, new) in enumerate(zip(x.shape, shape, strict=True)):
        if old != new:
            x = x[(slice(None),) * axis + ((2 * np.arange(new) + 1) * old // (2 * new),)]
    return x.copy() if isinstance(x, np.ndarray) else x.contiguous()
