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
    """One layer of a stack.

    With a mask, `material` stays where that is drawn, and `gap` fills the rest.
    """

    material: Material
    thickness_nm: float
    mask: str | None = None
    gap: Material | None = None
    #: The walls' angle from the vertical. A positive one is wider at the foot.
    wall_deg: float = 0.0
    #: The share of the height at which a wall lies where it is drawn.
    drawn_at: float = 0.5

    def wall_offset_nm(self, height_share: float) -> float:
        """Return how far a wall lies outside its drawn edge: tan(wall) t (drawn_at - share).

        Args:
            height_share: The height as a share of the thickness t: 0 is the foot, and 1 the top.
        """
        slope = math.tan(math.radians(self.wall_deg))
        return slope * self.thickness_nm * (self.drawn_at - height_share)


@dataclass(frozen=True)
class Stack:
    """A wafer's layers, from the substrate up to the cladding.

    A layer's *place* is its index in `layers`. A grating's light comes from the substrate.
    """

    substrate: Material
    layers: tuple[Layer, ...]
    cladding: Material

    @property
    def patterned(self) -> list[int]:
        """The places of the layers that have a mask."""
        return [place for place, layer in enumerate(self.layers) if layer.mask]

    @property
    def masks(self) -> tuple[str, ...]:
        """The names of the masks, from the lowest up, each once."""
        return tuple(dict.fromkeys(layer.mask for layer in self.layers if layer.mask))

    @property
    def films(self) -> list[list[int]]:
        """The places of the layers of each patterned film, from the lowest up.

        A film is a run of layers of one material, of which at least one has a mask. A rib and the
        slab under it are one film.
        """
        films = []
        all_places = range(len(self.layers))
        for _, run in groupby(all_places, key=lambda place: self.layers[place].material):
            places = list(run)
            if any(self.layers[place].mask for place in places):
                films.append(places)
        return films

    @cached_property
    def core(self) -> slice:
        """The layers from the lowest to the highest that is in a film or can guide light."""
        outside_index = max(_index(self.substrate), _index(self.cladding))
        places = [place for film in self.films for place in film]
        for place, layer in enumerate(self.layers):
            if _index(layer.material) > outside_index:
                places.append(place)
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
        """Whether the stack is its own mirror image in z."""
        has_equal_half_spaces = self.substrate == self.cladding
        has_sloped_walls = any(layer.wall_deg for layer in self.layers)
        return has_equal_half_spaces and self.layers == self.layers[::-1] and not has_sloped_walls

    @property
    def has_a_dense_substrate(self) -> bool:
        """Whether a buffer layer keeps the light from a substrate that is like the core.

        The silicon under the buried oxide of an SOI wafer is such a substrate.
        """
        core_index = max(_index(self.layers[place].material) for place in self.patterned)
        buffer = self.layers[0]
        if buffer.mask:
            return False
        buffer_index = _index(buffer.material)
        midway_index = (core_index + buffer_index) / 2
        return _index(self.substrate) > midway_index > buffer_index

    def within(self, reach_nm: float) -> "Stack":
        """Return the part of the stack that guided light meets.

        A dense substrate is left out, as its own modes would hide the guide's. So is an outer layer
        that is of the material of the half-space beside it.

        Args:
            reach_nm: How far the light reaches below and above the core.

        Returns:
            The stack in which a layer that goes past that reach has become the half-space.
        """
        stack = self
        if self.has_a_dense_substrate:
            stack = replace(self, substrate=self.layers[0].material)
        layers = stack.layers
        faces_nm = stack.faces_nm
        core = stack.core

        substrate = stack.substrate
        first = 0
        while first < core.start:
            is_past_reach = faces_nm[core.start] - faces_nm[first] > reach_nm
            if layers[first].material != substrate and not is_past_reach:
                break
            substrate = layers[first].material
            first += 1

        cladding = stack.cladding
        stop = len(layers)
        while stop > core.stop:
            is_past_reach = faces_nm[stop] - faces_nm[core.stop] > reach_nm
            if layers[stop - 1].material != cladding and not is_past_reach:
                break
            cladding = layers[stop - 1].material
            stop -= 1
        return Stack(substrate, tuple(layers[first:stop]), cladding)

    def at_corner(self, corner: Corner) -> "Stack":
        """Return the stack as it is fabricated.

        Each patterned film is thicker by the corner's `thickness_nm`. An etch keeps its depth, so
        the film's lowest layer takes that change. A deeper etch moves the faces within a film down.

        Args:
            corner: The changes. Its `index` changes the patterned films, and `index.MATERIAL` that
                material wherever it is. Widths and overlays change the masks, and not the stack.

        Raises:
            SolverError: Nothing is left of a layer.
        """
        layers = list(self.layers)
        for film in self.films:
            changes_nm = dict.fromkeys(film, 0.0)
            changes_nm[film[0]] += corner["thickness_nm"] - corner["etch_depth_nm"]
            changes_nm[film[-1]] += corner["etch_depth_nm"]
            for place, change_nm in changes_nm.items():
                layer = layers[place]
                thickness_nm = layer.thickness_nm + change_nm
                if thickness_nm <= 0:
                    raise SolverError(
                        f"nothing is left of a layer {layer.thickness_nm:g} nm thick."
                    )
                material = replace(layer.material, index_change=corner["index"])
                layers[place] = replace(layer, material=material, thickness_nm=thickness_nm)

        for place, layer in enumerate(layers):
            gap = layer.gap
            if gap is not None:
                gap = _with_own_index_change(gap, corner)
            material = _with_own_index_change(layer.material, corner)
            layers[place] = replace(layer, material=material, gap=gap)
        substrate = _with_own_index_change(self.substrate, corner)
        cladding = _with_own_index_change(self.cladding, corner)
        return Stack(substrate, tuple(layers), cladding)


def _with_own_index_change(material: Material, corner: Corner) -> Material:
    """Add the corner's `index.MATERIAL` to a material's index."""
    # It may be named by its number too.
    names = {material.name, str(material)}
    change = material.index_change + sum(corner[f"index.{name}"] for name in names)
    return replace(material, index_change=change)


def _index(material: Material) -> float:
    """Return the refractive index by which materials are compared."""
    return material.index_at(_COMPARED_AT_NM)
