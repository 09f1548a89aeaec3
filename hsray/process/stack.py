"""A stack: uniform and patterned layers between two half-spaces."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby

import numpy as np

from hsray.errors import SolverError
from hsray.process.corners import Corner
from hsray.process.materials import Material

# Which of two materials has the higher index hardly depends on the wavelength.
_COMPARED_AT_NM = 1550


@dataclass(frozen=True)
class Layer:
    """One layer. With a mask, `material` stays where that is drawn, and `gap` fills the rest."""

    material: Material
    thickness_nm: float
    mask: str | None = None
    gap: Material | None = None
    #: The walls' angle from the vertical. A positive one is wider at the foot.
    wall_deg: float = 0.0
    #: The share of the height at which a wall lies where it is drawn.
    drawn_at: float = 0.5

    def wall_offset_nm(self, height_share: float) -> float:
        """How far a wall lies outside its drawn edge, at this share of the layer's height."""
        slope = math.tan(math.radians(self.wall_deg))
        return slope * self.thickness_nm * (self.drawn_at - height_share)


@dataclass(frozen=True)
class Stack:
    """The layers run from the substrate up. A grating's light comes from the substrate."""

    substrate: Material
    layers: tuple[Layer, ...]
    cladding: Material

    @property
    def patterned(self) -> list[int]:
        """The places in `layers` of those that have a mask."""
        return [place for place, layer in enumerate(self.layers) if layer.mask]

    @property
    def masks(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(layer.mask for layer in self.layers if layer.mask))

    @property
    def films(self) -> list[list[int]]:
        """The places of each run of layers of one material of which some are patterned."""
        runs = groupby(range(len(self.layers)), key=lambda place: self.layers[place].material)
        places = (list(run) for _, run in runs)
        return [film for film in places if any(self.layers[place].mask for place in film)]

    @cached_property
    def core(self) -> slice:
        """The layers from the lowest to the highest that is patterned or can guide light."""
        outside = max(_index(self.substrate), _index(self.cladding))
        guiding = [n for n, layer in enumerate(self.layers) if _index(layer.material) > outside]
        places = guiding + [place for film in self.films for place in film]
        return slice(min(places), max(places) + 1)

    @cached_property
    def faces_nm(self) -> np.ndarray:
        """The heights of the layers' faces above the middle of the core, shaped (layers + 1,)."""
        heights_nm = np.cumsum([0, *(layer.thickness_nm for layer in self.layers)])
        return heights_nm - (heights_nm[self.core.start] + heights_nm[self.core.stop]) / 2

    @property
    def top_nm(self) -> float:
        """The height of the core's top face."""
        return float(self.faces_nm[self.core.stop])

    @property
    def is_mirrored(self) -> bool:
        """Whether it is its own mirror image in z."""
        has_walls = any(layer.wall_deg for layer in self.layers)
        return (
            self.substrate == self.cladding and self.layers == self.layers[::-1] and not has_walls
        )

    @property
    def has_a_dense_substrate(self) -> bool:
        """Whether a buffer layer keeps the light from a substrate that is like the core."""
        buffer, core = self.layers[0], max(_index(self.layers[n].material) for n in self.patterned)
        return not buffer.mask and _index(self.substrate) > (
            core + _index(buffer.material)
        ) / 2 > _index(buffer.material)

    def within(self, reach_nm: float) -> "Stack":
        """The part that guided light meets, which reaches this far from the core.

        A dense substrate is left out, as its own modes would hide the guide's. So is an outer layer
        that is of the material of the half-space beside it.
        """
        stack = self
        if self.has_a_dense_substrate:
            stack = replace(self, substrate=self.layers[0].material)
        layers, faces_nm, core = list(stack.layers), stack.faces_nm, stack.core
        substrate, cladding = stack.substrate, stack.cladding
        first, stop = 0, len(layers)
        while first < core.start and (
            layers[first].material == substrate or faces_nm[core.start] - faces_nm[first] > reach_nm
        ):
            substrate, first = layers[first].material, first + 1
        while stop > core.stop and (
            layers[stop - 1].material == cladding or faces_nm[stop] - faces_nm[core.stop] > reach_nm
        ):
            cladding, stop = layers[stop - 1].material, stop - 1
        return Stack(substrate, tuple(layers[first:stop]), cladding)

    def at_corner(self, corner: Corner) -> "Stack":
        """The stack as it is fabricated.

        Each patterned film is thicker by the corner's `thickness_nm`. An etch keeps its depth, so
        the film's lowest layer takes that change. A deeper etch moves the faces within a film down.
        """
        layers = list(self.layers)
        for film in self.films:
            changes_nm = dict.fromkeys(film, 0.0)
            changes_nm[film[0]] += corner["thickness_nm"] - corner["etch_depth_nm"]
            changes_nm[film[-1]] += corner["etch_depth_nm"]
            for place, change_nm in changes_nm.items():
                layer = layers[place]
                if layer.thickness_nm + change_nm <= 0:
                    raise SolverError(
                        f"nothing is left of a layer {layer.thickness_nm:g} nm thick."
                    )
                material = replace(layer.material, index_change=corner["index"])
                thickness_nm = layer.thickness_nm + change_nm
                layers[place] = replace(layer, material=material, thickness_nm=thickness_nm)

        def made(material: Material) -> Material:
            # It may be named by its number too.
            names = {material.name, str(material)}
            change = material.index_change + sum(corner[f"index.{name}"] for name in names)
            return replace(material, index_change=change)

        layers = [
            replace(each, material=made(each.material), gap=each.gap and made(each.gap))
            for each in layers
        ]
        return Stack(made(self.substrate), tuple(layers), made(self.cladding))


def _index(material: Material) -> float:
    return material.index_at(_COMPARED_AT_NM)
