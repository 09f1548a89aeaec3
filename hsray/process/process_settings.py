"""The keys that describe a process, and the stack, rules and corners that follow from them."""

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
        if isinstance(value, list | tuple):
            value = "/".join(map(str, value))
        try:
            return "{}/{}".format(*parse_layer(value))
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
        """Build the spread whose `by_variable` is `sizes`."""
        values: dict[str, Any] = {}
        for variable, size in sizes.items():
            key, _, part = variable.partition(".")
            if part:
                values.setdefault(key, {})[part] = size
            else:
                values[_spread_key(key)] = size
        return cls.model_validate(values)

    @property
    def by_variable(self) -> dict[str, float]:
        """The sizes that are not 0, under the names that a corner has for them."""
        sizes = self.model_dump()
        overlay_nm = sizes.pop("overlay_nm")
        sizes["overlay_x_nm"] = overlay_nm
        sizes["overlay_y_nm"] = overlay_nm
        changes = Corner.of(sizes).changes
        widths_first = sorted(changes, key=lambda item: not item[0].startswith("width"))
        return dict(widths_first)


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
        """The layers as the solvers take them. A cover is one more layer, with air above it."""
        substrate = Material(self.substrate)
        cladding = Material(self.cladding)
        layers = []
        for settings in self.layers:
            gap = None
            if settings.mask:
                gap = cladding
            layer = Layer(
                material=Material(settings.material),
                thickness_nm=settings.thickness_nm,
                mask=settings.mask,
                gap=gap,
                wall_deg=settings.wall_deg,
                drawn_at=settings.drawn_at,
            )
            layers.append(layer)
        if self.cover_nm:
            cover = Layer(cladding, self.cover_nm)
            air = Material(1.0)
            return Stack(substrate, (*layers, cover), air)
        return Stack(substrate, tuple(layers), cladding)

    @property
    def mask_layers(self) -> dict[str, MaskLayer]:
        """The layer of each mask in a layout. One with no `gds` gets the lowest that is free."""
        taken = {mask.gds for mask in self.masks.values()}
        candidates = (f"{number}/0" for number in itertools.count(1))
        free = (gds for gds in candidates if gds not in taken)
        layers = {}
        for name in self.stack.masks:
            mask = self.masks.get(name, Mask())
            gds = mask.gds or next(free)
            layers[name] = MaskLayer(parse_layer(gds), is_etched=mask.etched)
        return layers

    @property
    def rules(self) -> dict[str, DesignRule]:
        """The rule of each mask that has one."""
        rules = {}
        for name, mask in self.masks.items():
            width_nm = mask.width_nm or mask.spacing_nm
            if width_nm:
                spacing_nm = mask.spacing_nm or width_nm
                rule = DesignRule(width_nm, spacing_nm, mask.area_nm2, is_for_outline=True)
                rules[name] = self.with_corner_angle_and_grid(rule)
        return rules

    def with_corner_angle_and_grid(self, rule: DesignRule) -> DesignRule:
        """Return the rule with this process's corner angle and layout grid."""
        return replace(rule, corner_deg=self.corner_angle_deg, grid_nm=self.layout_grid_nm)

    @property
    def relations(self) -> tuple[Relation, ...]:
        """The constraints between two masks: what the etches allow, and then what the rules ask."""
        relations = []
        for film in self.stack.films:
            for lower, upper in pairwise(self._masks_of(film)):
                relations.append(Relation(upper, lower, distance_nm=0, kind="support"))
        for name, mask in self.masks.items():
            for other, distance_nm in mask.enclosed_by_nm.items():
                relations.append(Relation(name, other, distance_nm, "enclosure"))
            for other, distance_nm in mask.apart_from_nm.items():
                relations.append(Relation(name, other, distance_nm, "spacing"))
        return tuple(relations)

    def strips_of(
        self, guide: Guide, masks: Sequence[str] | Mapping[str, float] | None
    ) -> tuple[Guide, ...]:
        """Draw a guide on each of its masks.

        Args:
            guide: The guide.
            masks: The names of its masks, or its width in nm on each. By default the masks of the
                lowest film.

        Returns:
            A copy of the guide for each mask.
        """
        if isinstance(masks, Mapping):
            return tuple(replace(guide, mask=mask, width_nm=nm) for mask, nm in masks.items())
        if not masks and self.stack.films:
            masks = self._masks_of(self.stack.films[0])
        distinct_masks = dict.fromkeys(masks or ())
        return tuple(replace(guide, mask=mask) for mask in distinct_masks if mask)

    @property
    def variables(self) -> list[str]:
        """The keys of a corner that have a meaning in this process."""
        stack = self.stack
        names = ["width_nm", "thickness_nm", "index"]
        has_partial_etch = any(len(film) > 1 for film in stack.films)
        if has_partial_etch:
            names.append("etch_depth_nm")
        if len(stack.masks) > 1:
            names += ["overlay_x_nm", "overlay_y_nm"]
        names += [f"width_nm.{mask}" for mask in stack.masks]
        materials = [stack.substrate, *(layer.material for layer in stack.layers), stack.cladding]
        names += [f"index.{material.name}" for material in materials]
        # A material may be named by its number too.
        names += [f"index.{material}" for material in materials]
        return list(dict.fromkeys(names))

    @property
    def corner_set(self) -> tuple[Corner, ...]:
        """The chip as drawn, and then every corner that `corners` gives."""
        return corners_of(_sizes_of(self.corners))

    @property
    def deviations(self) -> dict[str, float]:
        """One standard deviation of each variable that varies from chip to chip."""
        return _sizes_of(self.variation)

    @property
    def design_limits(self) -> Spread | None:
        """How far each dimension is off at the corners that a robust run optimizes.

        That is `corners`, or else two deviations of `variation` in the variables that matter.
        """
        states_corners = len(self.corner_set) > 1
        if states_corners or not self.variation:
            return self.corners
        names = list(self.deviations)
        if len(names) > _MOST_CORNER_VARIABLES:
            names.sort(key=self._relative_deviation, reverse=True)
            names = names[:_LEADING_VARIABLES]
        return Spread.of_variables({name: 2 * self.deviations[name] for name in names})

    @property
    def robust_corners(self) -> tuple[Corner, ...]:
        """The corners whose worst a robust run optimizes. The first is as drawn."""
        return corners_of(_sizes_of(self.design_limits))

    def guide_errors(
        self, strips: Sequence[Guide], masks_key: str, width_key: str
    ) -> Iterator[str]:
        """Yield a line for each reason why the process cannot make a guide.

        Args:
            strips: The guide on each of its masks, as `strips_of` gives it.
            masks_key: The dotted name of the setting that gave the masks, for the messages.
            width_key: The same for the guide's width.
        """
        widths_nm = {strip.mask: strip.width_nm for strip in strips}
        known_masks = list(self.stack.masks)
        for mask in widths_nm.keys() - known_masks:
            yield f"{masks_key}: there is no mask '{mask}'. {suggest(mask, known_masks)}"
        for mask, other, _, kind in self.relations:
            if kind == "support" and widths_nm.get(mask, 0) > widths_nm.get(other, 0):
                yield (
                    f"{masks_key}: '{mask}' stands on '{other}', so the guide needs that too, at "
                    "least as wide."
                )
        for place, layer in enumerate(self.stack.layers):
            # Sloped walls take the most from the width at the layer's foot or at its top.
            lost_nm = -2 * min(layer.wall_offset_nm(0), layer.wall_offset_nm(1))
            if widths_nm.get(layer.mask or "", math.inf) <= lost_nm:
                yield (
                    f"{width_key}: the walls of process.layers.{place}, at {layer.wall_deg:g} "
                    f"degrees, close a guide that is not over {lost_nm:.0f} nm wide."
                )

    def errors(self, wavelengths_nm: Sequence[float]) -> Iterator[str]:
        """Yield a line for each thing that is wrong with the process at these wavelengths.

        Each line starts with one of the process's own keys, with no "process." before it.
        """
        if not self.stack.patterned:
            yield (
                "layers: none has a mask, so nothing can be designed. Give one, like `mask: core`."
            )
            return
        yield from self._layer_errors(wavelengths_nm)
        yield from self._mask_errors()
        yield from self._spread_errors("variation", self.variation)
        yield from self._spread_errors("corners", self.corners)
        yield from self._corner_errors()

    def _masks_of(self, film: list[int]) -> list[str]:
        """Return the masks of the layers at these places, from the lowest up, each once."""
        masks = [self.layers[place].mask for place in film]
        return list(dict.fromkeys(mask for mask in masks if mask))

    def _relative_deviation(self, variable: str) -> float:
        """Estimate by what share one deviation changes the optical size of a guide."""
        deviation = self.deviations[variable]
        film_layers = [self.stack.layers[place] for film in self.stack.films for place in film]
        if variable.startswith(("thickness", "etch_depth")):
            return deviation / sum(layer.thickness_nm for layer in film_layers)
        if variable.startswith("index"):
            return deviation / max(layer.material.index_at(1550) for layer in film_layers)
        return deviation / _USUAL_WIDTH_NM

    def _layer_errors(self, wavelengths_nm: Sequence[float]) -> Iterator[str]:
        shortest_nm = min(wavelengths_nm, default=1550)
        cladding = Material(self.cladding)
        if not self.stack.has_a_dense_substrate:
            yield from range_errors("substrate", self.substrate, wavelengths_nm)
        yield from range_errors("cladding", self.cladding, wavelengths_nm)
        yield from micrometre_errors("cover_nm", self.cover_nm, least_nm=shortest_nm / 150)
        for place, layer in enumerate(self.layers):
            key = f"layers.{place}"
            yield from range_errors(f"{key}.material", layer.material, wavelengths_nm)
            yield from micrometre_errors(
                f"{key}.thickness_nm", layer.thickness_nm, least_nm=shortest_nm / 300
            )
            if layer.mask:
                index = Material(layer.material).index_at(shortest_nm)
                if index <= cladding.index_at(shortest_nm):
                    yield (
                        f"{key}.material: its index should be above the cladding's, which fills "
                        "its gaps."
                    )
            elif layer.wall_deg:
                yield f"{key}.wall_deg: the layer has no mask, and so no walls."

    def _mask_errors(self) -> Iterator[str]:
        used = list(self.stack.masks)
        for name, mask in self.masks.items():
            if name not in used:
                yield f"masks.{name}: no layer uses this mask. {suggest(name, used)}"
            yield from micrometre_errors(f"masks.{name}.width_nm", mask.width_nm, least_nm=5)
            yield from micrometre_errors(f"masks.{name}.spacing_nm", mask.spacing_nm, least_nm=5)
            others = [other for other in used if other != name]
            for key in ("enclosed_by_nm", "apart_from_nm"):
                for other in getattr(mask, key).keys() - others:
                    yield (
                        f"masks.{name}.{key}: '{other}' is no other mask. {suggest(other, others)}"
                    )

        gds_layers = [mask_layer.layer for mask_layer in self.mask_layers.values()]
        if len(set(gds_layers)) < len(gds_layers):
            yield "masks: two have the same gds layer. Give each its own."

        pairs_apart = set()
        pairs_nested = set()
        for relation in self.relations:
            pair = frozenset((relation.mask, relation.other))
            if relation.kind == "spacing":
                pairs_apart.add(pair)
            else:
                pairs_nested.add(pair)
        if pairs_apart & pairs_nested:
            yield "masks: two are to stay apart, but one of them must lie within the other."

    def _spread_errors(self, key: str, spread: Spread | None) -> Iterator[str]:
        for variable, size in _sizes_of(spread).items():
            name = _spread_key(variable)
            dimension, _, _ = name.partition(".")
            if variable not in self.variables:
                yield f"{key}.{name}: has no meaning here. Allowed: {', '.join(self.variables)}."
            elif dimension.endswith("_nm"):
                yield from micrometre_errors(f"{key}.{name}", size, least_nm=0.1)

    def _corner_errors(self) -> Iterator[str]:
        count = len(_sizes_of(self.corners))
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


def _sizes_of(spread: Spread | None) -> dict[str, float]:
    """Return the spread's `by_variable`, or nothing if no spread is given."""
    if spread is None:
        return {}
    return spread.by_variable


def _spread_key(variable: str) -> str:
    """Return a spread's key for a corner's variable. One `overlay_nm` serves both x and y."""
    return variable.replace("_x_", "_").replace("_y_", "_")
