"""A design, in whatever form it was drawn: pixels or polygons."""

import json
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import torch

from hsray.geometry.outline import Outline
from hsray.geometry.region import AnyPixels, Region, Relation, nearest_pixels

# When one mask is cut back to another, the other's guides are drawn this long.
_GUIDE_LENGTH_NM = 10_000
_MOST_CUT_ATTEMPTS = 3


@dataclass(frozen=True, eq=False)
class Design:
    """Pixels or polygons for each mask of a region, and the free settings that a run chose.

    Attributes:
        region: The design region.
        masks: For each mask by its name, in the region's order, its polygons or the covered share
            of each pixel, shaped (x, y).
        free: The value of each setting that the job left to the run, by its key.
    """

    region: Region
    masks: Mapping[str, np.ndarray | Outline]
    free: Mapping[str, float] = field(default_factory=dict)

    @classmethod
    def of_pixels(cls, region: Region, x: np.ndarray | torch.Tensor) -> Self:
        """Make a design from pixels, which are shaped `region.design_shape`."""
        planes = region.split(region.checked(x).numpy(force=True))
        return cls(region, dict(zip(region.masks, planes, strict=True)))

    @classmethod
    def of_any(
        cls, region: Region, x: AnyPixels | Outline | Mapping[str, Outline], owner: str
    ) -> Self:
        """Make a design from whatever a user gives as one.

        Args:
            region: The design region.
            x: Pixels or polygons, alone or by their masks' names.
            owner: What an error message calls the problem that needs the design.

        Returns:
            A design of polygons if every mask is given so, and otherwise one of pixels.

        Raises:
            InputError: If the masks or the shape are not the region's, or a value is not finite.
        """
        if isinstance(x, Outline):
            x = {region.masks[0]: x}
        if not isinstance(x, Mapping):
            return cls.of_pixels(region, region.checked(x, owner))

        outlines = {}
        planes = {}
        for mask, drawn in x.items():
            if isinstance(drawn, Outline):
                outlines[mask] = drawn
                drawn = drawn.covered(region)
            planes[mask] = drawn
        pixels = region.checked(planes, owner)
        if len(outlines) < len(planes):
            return cls.of_pixels(region, pixels)
        return cls(region, {mask: outlines[mask] for mask in region.masks})

    @property
    def has_polygons(self) -> bool:
        """Whether any mask is drawn as polygons."""
        return any(isinstance(drawn, Outline) for drawn in self.masks.values())

    @property
    def is_on_the_grid(self) -> bool:
        """Whether its polygons are the squares of the region's pixels."""
        return all(outline.is_on_the_grid(self.region) for outline in self.outlines().values())

    def pixels(self, region: Region | None = None) -> np.ndarray:
        """Return the share of each pixel that the design covers.

        Args:
            region: A region of the same extent, whose pixels are meant. By default its own.

        Returns:
            The shares, shaped `region.design_shape`.
        """
        if region is None:
            region = self.region
        planes = []
        for mask_region, drawn in zip(region.by_mask.values(), self.masks.values(), strict=True):
            if isinstance(drawn, Outline):
                planes.append(drawn.covered(mask_region))
            else:
                planes.append(nearest_pixels(drawn, mask_region.shape))
        return region.stacked(planes)

    def on(self, region: Region) -> Self:
        """Return the same design in a region of the same extent, which may have other pixels."""
        if self.has_polygons:
            return replace(self, region=region)
        resampled = self.of_pixels(region, self.pixels(region))
        return replace(resampled, free=self.free)

    def binarized(self) -> Self:
        """Return the design with its pixels rounded at 1/2.

        A design that is binary already, as polygons always are, is returned itself.
        """
        if self.has_polygons:
            return self
        pixels = self.pixels()
        solid = pixels > 0.5
        if np.array_equal(pixels, solid):
            return self
        return replace(self, masks=self.of_pixels(self.region, solid).masks)

    def outlines(self) -> dict[str, Outline]:
        """Return each mask's polygons by its name. Pixels give the squares that are above 1/2."""
        self.region.require_lengths()
        outlines = {}
        for mask, drawn in self.masks.items():
            if isinstance(drawn, Outline):
                outlines[mask] = drawn
            else:
                outlines[mask] = Outline.of_pixels(self.region, drawn > 0.5)
        return outlines

    def within_relations(self, relations: Iterable[Relation]) -> Self:
        """Cut each mask back to where its relations to the other masks allow it.

        Args:
            relations: Applied in this order. Polygons keep their distances; pixels ignore them.

        Returns:
            The cut design, or this very object if nothing had to be cut.
        """
        masks = dict(self.masks)
        for relation in relations:
            drawn = masks[relation.mask]
            other = masks[relation.other]
            if isinstance(drawn, Outline) and isinstance(other, Outline):
                other_region = self.region.by_mask[relation.other]
                other_with_guides = other.with_guides(other_region, _GUIDE_LENGTH_NM)
                masks[relation.mask] = _cut_back_polygons(drawn, other_with_guides, relation)
            elif isinstance(drawn, np.ndarray) and isinstance(other, np.ndarray):
                masks[relation.mask] = _cut_back_pixels(drawn, other, relation)
        if all(masks[mask] is drawn for mask, drawn in self.masks.items()):
            return self
        return replace(self, masks=masks)

    def supported(self) -> Self:
        """Return the design as it can be made: with no ridge where there is no slab beneath."""
        supports = [relation for relation in self.region.relations if relation.kind == "support"]
        return self.within_relations(supports)

    def as_arrays(self) -> dict[str, np.ndarray]:
        """Return plain arrays by their names, from which `of_arrays` gives the design back."""
        arrays = {"design": self.pixels()}
        if self.free:
            arrays["free"] = np.array(json.dumps(dict(self.free)).encode())
        if self.has_polygons:
            for mask, outline in self.outlines().items():
                arrays |= outline.as_arrays(_outline_prefix(self.region, mask))
        return arrays

    @classmethod
    def of_arrays(cls, region: Region, arrays: Mapping[str, np.ndarray]) -> Self:
        """Make a design for this region from what `as_arrays` returned."""
        masks = dict(cls.of_pixels(region, arrays["design"]).masks)
        for mask in region.masks:
            outline = Outline.of_arrays(arrays, _outline_prefix(region, mask))
            if outline is not None:
                masks[mask] = outline
        free = {}
        if "free" in arrays:
            free = json.loads(arrays["free"].item())
        return cls(region, masks, free)

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the design as arrays, because KLayout's polygons cannot be pickled."""
        return self.of_arrays, (self.region, self.as_arrays())


def _outline_prefix(region: Region, mask: str) -> str:
    """Return how the names of the arrays that hold this mask's polygons begin."""
    if len(region.masks) == 1:
        return "outline"
    return f"outline_{mask}"


def _cut_back_pixels(pixels: np.ndarray, other: np.ndarray, relation: Relation) -> np.ndarray:
    """Return the part of a mask that the other allows, or `pixels` itself if that is all."""
    cut = np.minimum(pixels, relation.allowed_by(other))
    if np.array_equal(cut, pixels):
        return pixels
    return cut


def _cut_back_polygons(outline: Outline, other: Outline, relation: Relation) -> Outline:
    """Return the part of a mask that the other allows, or `outline` itself if that is all."""
    cut = outline
    # A cut ends on the grid, which can bend an edge back over the line by a part of a unit. So
    # each further attempt cuts one unit deeper.
    for spare_units in range(_MOST_CUT_ATTEMPTS):
        if not cut.violations_against(other, relation):
            break
        distance_units = math.ceil(relation.distance_nm / outline.unit_nm) + spare_units
        if relation.kind == "spacing":
            polygons = outline.polygons - other.polygons.sized(distance_units)
        else:
            polygons = outline.polygons & other.polygons.sized(-distance_units)
        cut = Outline(polygons, outline.unit_nm)
    return cut
