"""The keys that describe a process."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import Annotated, Any

from pydantic import Field, NonNegativeFloat, field_validator

from hsray.errors import InputError, SolverError
from hsray.formats.layouts.layers import MaskLayer, parse_layer
from hsray.geometry.guides import Guide
from hsray.geometry.region import Relation
from hsray.process.corners import Corner, corners_of
from hsray.process.drc import DesignRule
from hsray.process.materials import Indices, Material, range_errors, usual_spelling
from hsray.process.stack import Layer, Stack
from hsray.support.validation import Settings, micrometre_errors, suggest

# Each variable doubles the corners.
_MOST_CORNER_VARIABLES = 6
# A variation with more variables than that is optimized at the corners of this many.
_LEADING_VARIABLES = 4
# A change of width counts against this length, which is about the wavelength in a core.
_USUAL_WIDTH_NM = 500
MaskName = Annotated[str, Field(pattern=r"^[A-Za-z]\w{0,31}$")]


class ProcessLayer(Settings):
    """One layer of the stack."""

    material: Indices
    """An index, a material, or three of those: for fields along x, y and z."""
    thickness_nm: float = Field(gt=0)
    """Its thickness."""
    mask: MaskName | None = None
    """The layer stays where this mask is solid, and the cladding fills the rest. With no mask it
    covers the whole chip."""
    wall_deg: float = Field(0, gt=-60, lt=60)
    """The walls' angle from the vertical. A positive one is wider at the foot."""
    drawn_at: float = Field(0.5, ge=0, le=1)
    """The share of the layer's height at which a wall lies as drawn: 0 is the foot, 1 the top."""


class Mask(Settings):
    """A mask's layer in a layout, and its rule. A rule makes a run end on an outline."""

    gds: str | None = None
    """The layer and its datatype, like 1/0. By default the masks get 1/0, 2/0 and so on."""
    etched: bool = False
    """Whether that layer draws what is etched, and not what stays."""
    width_nm: float | None = Field(None, gt=0)
    """The narrowest line that stays. By default `spacing_nm`."""
    spacing_nm: float | None = Field(None, gt=0)
    """The narrowest gap. By default `width_nm`."""
    area_nm2: float | None = Field(None, gt=0)
    """The least area of an island or a hole. By default the square of its width or spacing."""
    enclosed_by_nm: dict[MaskName, NonNegativeFloat] = {}
    """For another mask: how far that must reach past this one on every side."""
    apart_from_nm: dict[MaskName, NonNegativeFloat] = {}
    """For another mask: how far this one must stay away from it."""

    @field_validator("gds", mode="before")
    @classmethod
    def _as_a_layer(cls, value: Any) -> Any:
        if value is None:
            return None
        text = "/".join(map(str, value)) if isinstance(value, list | tuple) else value
        try:
            return "{}/{}".format(*parse_layer(text))
        except InputError:
            raise ValueError("should be a layer like 1/0") from None


class Spread(Settings):
    """By how much each dimension of a chip differs from the drawn one. One left out does not."""

    width_nm: NonNegativeFloat | dict[MaskName, NonNegativeFloat] = 0
    """The width of every line, the guides included. Given by mask, each varies by itself."""
    thickness_nm: NonNegativeFloat = 0
    """The thickness of each patterned film. An etch keeps its depth."""
    etch_depth_nm: NonNegativeFloat = 0
    """The depth of a partial etch."""
    overlay_nm: NonNegativeFloat = 0
    """The shift of the other masks against the lowest, along x and along y."""
    index: NonNegativeFloat | dict[str, NonNegativeFloat] = 0
    """The index of the patterned films, or of each material that is named."""

    @field_validator("index", mode="before")
    @classmethod
    def _by_usual_names(cls, value: Any) -> Any:
        if not isinstance(value, Mapping):
            return value
        return {usual_spelling(str(name)): size for name, size in value.items()}

    @classmethod
    def of_variables(cls, sizes: Mapping[str, float]) -> "Spread":
        """Give the spread whose `by_variable` is this."""
        values: dict[str, Any] = {}
        for variable, size in sizes.items():
            key, _, part = variable.partition(".")
            if part:
                values.setdefault(key, {})[part] = size
            else:
                values[key.replace("_x_", "_").replace("_y_", "_")] = size
        return cls.model_validate(values)

    @property
    def by_variable(self) -> dict[str, float]:
        """The sizes that are not 0, under the names that a corner has for them."""
        sizes = self.model_dump()
        sizes["overlay_x_nm"] = sizes["overlay_y_nm"] = sizes.pop("overlay_nm")
        changes = dict(Corner.of(sizes).changes)
        return {
            key: changes[key] for key in sorted(changes, key=lambda k: not k.startswith("width"))
        }


class Process(Settings):
    """A wafer's layers, and what a foundry does to them."""

    substrate: Indices = "SiO2"
    """The half-space below the layers."""
    cladding: Indices = "SiO2"
    """The half-space above them, and what fills a layer wherever it is etched."""
    cover_nm: float | None = Field(None, gt=0)
    """The cladding's thickness above the layers, if air lies beyond. By default it is endless."""
    layers: tuple[ProcessLayer, ...] = Field(min_length=1, max_length=16)
    """From the bottom up."""
    masks: dict[MaskName, Mask] = {}
    """By the name that a layer gives it."""
    corner_angle_deg: float = Field(80, ge=30, le=90)
    """Two edges that enclose this angle or more are a corner, and the rule check skips them."""
    layout_grid_nm: float | None = Field(None, ge=0.1, le=25)
    """Every corner of a polygon must lie on this grid. By default one of 1 nm is written."""
    variation: Spread | None = None
    """One standard deviation of each dimension. They are independent and normal."""
    corners: Spread | None = None
    """How far each dimension is off, either way, at the corners at which a design must work."""
    source: str = ""
    """Where these figures come from. It changes no trial's id."""

    def __hash__(self) -> int:
        return hash(self.model_dump_json())

    @cached_property
    def stack(self) -> Stack:
        cladding = Material(self.cladding)
        layers = (
            Layer(
                material=Material(each.material),
                thickness_nm=each.thickness_nm,
                mask=each.mask,
                gap=cladding if each.mask else None,
                wall_deg=each.wall_deg,
                drawn_at=each.drawn_at,
            )
            for each in self.layers
        )
        if self.cover_nm:
            cover = Layer(cladding, self.cover_nm)
            return Stack(Material(self.substrate), (*layers, cover), Material(1.0))
        return Stack(Material(self.substrate), tuple(layers), cladding)

    @property
    def mask_layers(self) -> dict[str, MaskLayer]:
        """Where each mask is drawn in a layout."""
        taken = {mask.gds for mask in self.masks.values()}
        free = (text for number in itertools.count(1) if (text := f"{number}/0") not in taken)
        masks = {name: self.masks.get(name, Mask()) for name in self.stack.masks}
        return {k: MaskLayer(parse_layer(m.gds or next(free)), m.etched) for k, m in masks.items()}

    @property
    def rules(self) -> dict[str, DesignRule]:
        """The rule of each mask that has one."""
        return {
            name: self.as_its_rule(DesignRule(nm, mask.spacing_nm or nm, mask.area_nm2, True))
            for name, mask in self.masks.items()
            if (nm := mask.width_nm or mask.spacing_nm)
        }

    def as_its_rule(self, rule: DesignRule) -> DesignRule:
        """A rule, checked with this process's corner angle and grid."""
        return replace(rule, corner_deg=self.corner_angle_deg, grid_nm=self.layout_grid_nm)

    @property
    def relations(self) -> tuple[Relation, ...]:
        """What the etches allow between two masks, and then what the rules ask."""
        found = []
        for film in self.stack.films:
            masks = dict.fromkeys(filter(None, (self.layers[place].mask for place in film)))
            found += [Relation(upper, lower, 0, "support") for lower, upper in pairwise(masks)]
        for name, mask in self.masks.items():
            found += [Relation(name, k, nm, "enclosure") for k, nm in mask.enclosed_by_nm.items()]
            found += [Relation(name, k, nm, "spacing") for k, nm in mask.apart_from_nm.items()]
        return tuple(found)

    def strips_of(
        self, guide: Guide, masks: Sequence[str] | Mapping[str, float] | None
    ) -> tuple[Guide, ...]:
        """The guide on each of these masks, or by default on those of the lowest film."""
        if isinstance(masks, Mapping):
            return tuple(replace(guide, mask=mask, width_nm=nm) for mask, nm in masks.items())
        lowest = (self.layers[place].mask for film in self.stack.films[:1] for place in film)
        return tuple(replace(guide, mask=mask) for mask in dict.fromkeys(masks or lowest) if mask)

    def guide_errors(
        self, strips: Sequence[Guide], masks_key: str, width_key: str
    ) -> Iterator[str]:
        """Say why the process cannot make this guide."""
        widths_nm, masks = {strip.mask: strip.width_nm for strip in strips}, [*self.stack.masks]
        for mask in widths_nm.keys() - masks:
            yield f"{masks_key}: there is no mask '{mask}'. {suggest(mask, masks)}"
        for mask, other, _, kind in self.relations:
            if kind == "support" and widths_nm.get(mask, 0) > widths_nm.get(other, 0):
                yield (
                    f"{masks_key}: '{mask}' stands on '{other}', so the guide needs that too, at "
                    "least as wide."
                )
        for place, layer in enumerate(self.stack.layers):
            lost_nm = -2 * min(map(layer.wall_offset_nm, (0, 1)))
            if widths_nm.get(layer.mask or "", math.inf) <= lost_nm:
                yield (
                    f"{width_key}: the walls of process.layers.{place}, at {layer.wall_deg:g} "
                    f"degrees, close a guide that is not over {lost_nm:.0f} nm wide."
                )

    @property
    def variables(self) -> list[str]:
        """The keys of a corner that have a meaning in this process."""
        stack = self.stack
        names = ["width_nm", "thickness_nm", "index"]
        if any(len(film) > 1 for film in stack.films):
            names.append("etch_depth_nm")
        if len(stack.masks) > 1:
            names += ["overlay_x_nm", "overlay_y_nm"]
        materials = [stack.substrate, *(layer.material for layer in stack.layers), stack.cladding]
        names += [f"width_nm.{mask}" for mask in stack.masks]
        names += [f"index.{material.name}" for material in materials]
        return list(dict.fromkeys(names + [f"index.{material}" for material in materials]))

    def errors(self, wavelengths_nm: Sequence[float]) -> Iterator[str]:
        """Say what is wrong with it at these wavelengths.

        Each line starts with a key of its own.
        """
        if not self.stack.patterned:
            yield (
                "layers: none has a mask, so nothing can be designed. Give one, like `mask: core`."
            )
            return
        yield from self._layer_errors(wavelengths_nm)
        yield from self._mask_errors()
        for key in ("variation", "corners"):
            for variable, size in (getattr(self, key) or Spread()).by_variable.items():
                name = variable.replace("_x_", "_").replace("_y_", "_")
                if variable not in self.variables:
                    yield (
                        f"{key}.{name}: has no meaning here. Allowed: {', '.join(self.variables)}."
                    )
                elif name.partition(".")[0].endswith("_nm"):
                    yield from micrometre_errors(f"{key}.{name}", size, 0.1)
        count = len(self.corners.by_variable) if self.corners else 0
        if count > _MOST_CORNER_VARIABLES:
            yield (
                f"corners: its {count} variables give {2**count + 1:,} corners; at most "
                f"{2**_MOST_CORNER_VARIABLES + 1} are allowed. Keep the {_MOST_CORNER_VARIABLES} "
                "that matter most, and state the others under `variation`."
            )
            return
        for corner in self.corner_set:
            try:
                self.stack.at_corner(corner)
            except SolverError as error:
                yield f"corners: when {corner}, {error}"
                return

    @property
    def corner_set(self) -> tuple[Corner, ...]:
        """As drawn, and every corner."""
        return corners_of(self.corners.by_variable if self.corners else {})

    @property
    def deviations(self) -> dict[str, float]:
        """One standard deviation of each variable that varies from chip to chip."""
        return self.variation.by_variable if self.variation else {}

    @property
    def design_limits(self) -> Spread | None:
        """Its corners; or else two deviations of its variation, in the variables that matter."""
        if len(self.corner_set) > 1 or not self.variation:
            return self.corners
        names = list(self.deviations)
        if len(names) > _MOST_CORNER_VARIABLES:
            names = sorted(names, key=self._relative_deviation, reverse=True)[:_LEADING_VARIABLES]
        return Spread.of_variables({name: 2 * self.deviations[name] for name in names})

    def _relative_deviation(self, variable: str) -> float:
        """Estimate by what share one deviation changes the optical size of a guide."""
        deviation = self.deviations[variable]
        films = [self.stack.layers[place] for film in self.stack.films for place in film]
        if variable.startswith(("thickness", "etch_depth")):
            return deviation / sum(layer.thickness_nm for layer in films)
        if variable.startswith("index"):
            return deviation / max(layer.material.index_at(1550) for layer in films)
        return deviation / _USUAL_WIDTH_NM

    @property
    def robust_corners(self) -> tuple[Corner, ...]:
        """Those whose worst a robust run optimizes."""
        return corners_of(self.design_limits.by_variable if self.design_limits else {})

    def _layer_errors(self, wavelengths_nm: Sequence[float]) -> Iterator[str]:
        nm, cladding = min(wavelengths_nm, default=1550), Material(self.cladding)
        if not self.stack.has_a_dense_substrate:
            yield from range_errors("substrate", self.substrate, wavelengths_nm)
        yield from range_errors("cladding", self.cladding, wavelengths_nm)
        yield from micrometre_errors("cover_nm", self.cover_nm, nm / 150)
        for place, layer in enumerate(self.layers):
            key = f"layers.{place}"
            yield from range_errors(f"{key}.material", layer.material, wavelengths_nm)
            yield from micrometre_errors(f"{key}.thickness_nm", layer.thickness_nm, nm / 300)
            if layer.mask and Material(layer.material).index_at(nm) <= cladding.index_at(nm):
                yield (
                    f"{key}.material: its index should be above the cladding's, which fills its "
                    "gaps."
                )
            if layer.wall_deg and not layer.mask:
                yield f"{key}.wall_deg: the layer has no mask, and so no walls."

    def _mask_errors(self) -> Iterator[str]:
        used = list(self.stack.masks)
        for name, mask in self.masks.items():
            if name not in used:
                yield f"masks.{name}: no layer uses this mask. {suggest(name, used)}"
            for key in ("width_nm", "spacing_nm"):
                yield from micrometre_errors(f"masks.{name}.{key}", getattr(mask, key), 5)
            for key in ("enclosed_by_nm", "apart_from_nm"):
                others = [each for each in used if each != name]
                for other in getattr(mask, key).keys() - others:
                    yield (
                        f"masks.{name}.{key}: '{other}' is no other mask. {suggest(other, others)}"
                    )
        layers = [each.layer for each in self.mask_layers.values()]
        if len(set(layers)) < len(layers):
            yield "masks: two have the same gds layer. Give each its own."
        pairs = [({each.mask, each.other}, each.kind == "spacing") for each in self.relations]
        if any((masks, not is_apart) in pairs for masks, is_apart in pairs):
            yield "masks: two are to stay apart, but one of them must lie within the other."
