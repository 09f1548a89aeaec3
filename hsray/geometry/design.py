"""A design, in whatever form it was drawn."""

import json
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import torch

from hsray.geometry.outline import Outline
from hsray.geometry.region import AnyPixels, Region, Relation, nearest_pixels

_FAR_NM = 10_000


@dataclass(frozen=True, eq=False)
class Design:
    """Pixels or polygons for each mask of a region, and the free settings that a run chose."""

    region: Region
    masks: Mapping[str, np.ndarray | Outline]
    free: Mapping[str, float] = field(default_factory=dict)

    @classmethod
    def of_pixels(cls, region: Region, x: np.ndarray | torch.Tensor) -> Self:
        planes = region.split(region.checked(x).numpy(force=True))
        return cls(region, dict(zip(region.masks, planes, strict=True)))

    @classmethod
    def of_any(
        cls, region: Region, x: AnyPixels | Outline | Mapping[str, Outline], owner: str
    ) -> Self:
        """What a user gives as a design: pixels or polygons, alone or by their masks' names."""
        given: Any = dict.fromkeys(region.masks[:1], x) if isinstance(x, Outline) else x
        if not isinstance(given, Mapping):
            return cls.of_pixels(region, region.checked(given, owner))
        outlines = {mask: each for mask, each in given.items() if isinstance(each, Outline)}
        pixels = region.checked(
            {**given, **{m: o.covered(region) for m, o in outlines.items()}}, owner
        )
        if len(outlines) < len(given):
            return cls.of_pixels(region, pixels)
        return cls(region, {mask: outlines[mask] for mask in region.masks})

    @property
    def has_polygons(self) -> bool:
        return any(isinstance(drawn, Outline) for drawn in self.masks.values())

    @property
    def is_on_the_grid(self) -> bool:
        """Whether its polygons are the squares of pixels."""
        return all(outline.is_on_the_grid(self.region) for outline in self.outlines().values())

    def pixels(self, region: Region | None = None) -> np.ndarray:
        """The covered share of each pixel of its own region, or of another of the same extent."""
        region, planes = region or self.region, []
        for own, drawn in zip(region.by_mask.values(), self.masks.values(), strict=True):
            if isinstance(drawn, Outline):
                planes.append(drawn.covered(own))
            else:
                planes.append(nearest_pixels(drawn, own.shape))
        return region.stacked(planes)

    def on(self, region: Region) -> Self:
        """The same design in a region of the same extent, which may have other pixels."""
        if self.has_polygons:
            return replace(self, region=region)
        return replace(self.of_pixels(region, self.pixels(region)), free=self.free)

    def binarized(self) -> Self:
        """With pixels rounded at 1/2. Polygons are binary as they are, and so give itself."""
        if self.has_polygons:
            return self
        pixels = self.pixels()
        if np.array_equal(pixels, pixels > 0.5):
            return self
        return replace(self, masks=self.of_pixels(self.region, pixels > 0.5).masks)

    def outlines(self) -> dict[str, Outline]:
        """Each mask's polygons. Those of pixels are the squares above 1/2."""
        self.region.require_lengths()
        return {
            mask: drawn
            if isinstance(drawn, Outline)
            else Outline.of_pixels(self.region, drawn > 0.5)
            for mask, drawn in self.masks.items()
        }

    def within_relations(self, relations: Iterable[Relation]) -> Self:
        """The design with each mask cut back to where these allow it.

        If none cuts, it is itself.
        """
        masks = dict(self.masks)
        for relation in relations:
            drawn, other = masks[relation.mask], masks[relation.other]
            if isinstance(drawn, Outline) and isinstance(other, Outline):
                whole = other.with_guides(self.region.by_mask[relation.other], _FAR_NM)
                masks[relation.mask] = _cut_back(drawn, whole, relation)
            elif isinstance(drawn, np.ndarray) and isinstance(other, np.ndarray):
                cut = np.minimum(drawn, 1 - other if relation.kind == "spacing" else other)
                masks[relation.mask] = drawn if np.array_equal(cut, drawn) else cut
        if all(masks[mask] is drawn for mask, drawn in self.masks.items()):
            return self
        return replace(self, masks=masks)

    def supported(self) -> Self:
        """The design as the etches leave it: with no ridge where there is no slab beneath."""
        return self.within_relations(
            each for each in self.region.relations if each.kind == "support"
        )

    def as_arrays(self) -> dict[str, np.ndarray]:
        """Plain arrays, from which `of_arrays` gives the design back."""
        arrays = {"design": self.pixels()}
        if self.free:
            arrays["free"] = np.array(json.dumps(dict(self.free)).encode())
        if self.has_polygons:
            for mask, outline in self.outlines().items():
                arrays |= outline.as_arrays(_prefix(self.region, mask))
        return arrays

    @classmethod
    def of_arrays(cls, region: Region, arrays: Mapping[str, np.ndarray]) -> Self:
        masks = dict(cls.of_pixels(region, arrays["design"]).masks)
        for mask in region.masks:
            masks[mask] = Outline.of_arrays(arrays, _prefix(region, mask)) or masks[mask]
        return cls(region, masks, json.loads(arrays["free"].item()) if "free" in arrays else {})

    def __reduce__(self) -> tuple[Any, ...]:
        """KLayout's polygons cannot be pickled."""
        return self.of_arrays, (self.region, self.as_arrays())


def _prefix(region: Region, mask: str) -> str:
    return "outline" if len(region.masks) == 1 else f"outline_{mask}"


def _cut_back(outline: Outline, other: Outline, relation: Relation) -> Outline:
    cut = outline
    # A cut ends on the grid, which can bend an edge back over the line by a part of a unit.
    for spare in range(3):
        if not cut.violations_against(other, relation):
            break
        distance = math.ceil(relation.distance_nm / outline.unit_nm) + spare
        if relation.kind == "spacing":
            cut = Outline(outline.polygons - other.polygons.sized(distance), outline.unit_nm)
        else:
            cut = Outline(outline.polygons & other.polygons.sized(-distance), outline.unit_nm)
    return cut
