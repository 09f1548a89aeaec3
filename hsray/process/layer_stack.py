"""Turning a gdsfactory `LayerStack` into the keys of a process.

A `LayerStack` is a set of named *levels*, which may overlap in height. Its lengths are in
micrometres, and it names materials but has no indices.
"""

from collections.abc import Collection, Mapping
from itertools import pairwise
from typing import Any, NamedTuple

from hsray.errors import InputError
from hsray.support.validation import suggest

# hsray's name for each material, by the name that the kits give it, in lower case.
_MEDIA = {
    "si": "Si",
    "silicon": "Si",
    "sio2": "SiO2",
    "sin": "Si3N4",
    "si3n4": "Si3N4",
    "air": "air",
}
# Levels that the kits draw over the whole chip, whatever their layer says.
_BLANKETS = ("substrate", "box", "clad")
# The GDS layer by which gdsfactory means the whole wafer.
_WAFER_LAYER = "999/0"
# Of a stack with more patterned levels than this, only the core is taken by default.
_MOST_LEVELS_BY_DEFAULT = 3


class _Level(NamedTuple):
    """One level of a `LayerStack`, in hsray's units."""

    name: str
    low_nm: float
    high_nm: float
    #: An index or hsray's name of a material. None if it is not known.
    material: Any
    #: gdsfactory's own `LayerLevel`.
    source: Any

    @property
    def thickness_nm(self) -> float:
        return self.high_nm - self.low_nm

    @property
    def is_blanket(self) -> bool:
        """Whether it covers the whole chip, and so has no mask."""
        if self.name.lower().startswith(_BLANKETS):
            return True
        return _gds_layer(self.source.layer) == _WAFER_LAYER


def from_layer_stack(
    stack: Any, materials: Mapping[str, Any], names: Collection[str] | None
) -> dict[str, Any]:
    """Describe some patterned levels of a stack, and those that cover the chip, as a process.

    Args:
        stack: A gdsfactory `LayerStack`.
        materials: An index or a material of hsray's, by the name of a material in the stack.
        names: The patterned levels to design on. If it is None, all are taken if they are three at
            most and all of known materials, and else only the level `core`.

    Returns:
        The process's `substrate`, `cladding`, `layers` and `masks`, not yet validated. Each mask
        has the name of its level.

    Raises:
        InputError: A level is not found, is of an unknown material, or shares a height with one of
            another material.
    """
    levels = _read_levels(stack, materials)
    patterned = _choose_levels([level for level in levels if not level.is_blanket], names)
    blankets = [level for level in levels if level.is_blanket]
    blankets.sort(key=lambda level: level.low_nm)
    for level in (*patterned, *blankets):
        if not level.material:
            raise InputError(
                f"the level '{level.name}' is of '{level.source.material}', whose index is not "
                "known. Give it, like "
                f"{{preset: stack, materials: {{{level.source.material}: 2.0}}}}."
            )

    top_nm = max(level.high_nm for level in patterned)
    upper_blankets = [level for level in blankets if level.high_nm > top_nm]
    lower_blankets = [level for level in blankets if level.high_nm <= top_nm]
    cladding = "SiO2"
    if upper_blankets:
        cladding = upper_blankets[0].material
    substrate = "SiO2"
    if lower_blankets:
        substrate = lower_blankets[0].material

    # Cut the stack at every face. The lowest blanket is the substrate, and so is no layer.
    faces_nm = set()
    for level in (*patterned, *lower_blankets[1:]):
        faces_nm |= {level.low_nm, level.high_nm}
    layers = [
        _layer_between(low_nm, high_nm, patterned, lower_blankets, cladding)
        for low_nm, high_nm in pairwise(sorted(faces_nm))
    ]

    used_masks = {layer.get("mask") for layer in layers}
    masks = {
        level.name: {"gds": _gds_layer(level.source.layer)}
        for level in patterned
        if level.name in used_masks
    }
    return {"substrate": substrate, "cladding": cladding, "layers": layers, "masks": masks}


def _read_levels(stack: Any, materials: Mapping[str, Any]) -> list[_Level]:
    """Return the levels of the stack that have a thickness, which gdsfactory lets be negative."""
    known_materials = _MEDIA | {name.lower(): index for name, index in materials.items()}
    levels = []
    for name, source in stack.layers.items():
        if not source.thickness:
            continue
        ends_um = (source.zmin, source.zmin + source.thickness)
        low_nm, high_nm = sorted(round(1000 * end_um, 3) for end_um in ends_um)
        material = known_materials.get(str(source.material).lower())
        levels.append(_Level(name, low_nm, high_nm, material, source))
    return levels


def _choose_levels(patterned: list[_Level], names: Collection[str] | None) -> list[_Level]:
    """Return the patterned levels to design on. `from_layer_stack` describes `names`."""
    all_names = [level.name for level in patterned]
    if names is None:
        are_all_known = all(level.material for level in patterned)
        if are_all_known and len(patterned) <= _MOST_LEVELS_BY_DEFAULT:
            names = all_names
        else:
            names = [name for name in all_names if name == "core"]

    unknown_names = set(names) - set(all_names)
    if unknown_names:
        name = unknown_names.pop()
        raise InputError(
            f"levels: the stack has no patterned level '{name}'. {suggest(name, all_names)}"
        )
    chosen = [level for level in patterned if level.name in names]
    if not chosen:
        raise InputError(
            "levels: name those to design on, like {preset: stack, levels: [core]}. The stack "
            f"has: {', '.join(all_names)}."
        )
    return chosen


def _layer_between(
    low_nm: float, high_nm: float, patterned: list[_Level], blankets: list[_Level], cladding: Any
) -> dict[str, Any]:
    """Return the keys of the process's layer between two neighbouring faces."""
    layer: dict[str, Any] = {"thickness_nm": round(high_nm - low_nm, 3)}
    present = [level for level in patterned if level.low_nm <= low_nm and high_nm <= level.high_nm]
    if not present:
        for blanket in blankets:
            if blanket.low_nm <= low_nm < blanket.high_nm:
                return layer | {"material": blanket.material}
        return layer | {"material": cladding}

    # Where two patterned levels share a height, the thinner is the slab under the other.
    thinnest = min(present, key=lambda level: level.thickness_nm)
    if any(level.material != thinnest.material for level in present):
        listed = " and ".join(level.name for level in present)
        raise InputError(f"levels: {listed} share a height. Name one of them.")
    layer["material"] = thinnest.material
    layer["mask"] = thinnest.name

    if thinnest.source.sidewall_angle:
        # `width_to_z` is the share of the level's height at which its walls lie as drawn.
        drawn_at_nm = thinnest.low_nm + (thinnest.source.width_to_z or 0) * thinnest.thickness_nm
        share_of_layer = (drawn_at_nm - low_nm) / (high_nm - low_nm)
        layer["wall_deg"] = thinnest.source.sidewall_angle
        layer["drawn_at"] = min(max(share_of_layer, 0), 1)
    return layer


def _gds_layer(layer: Any) -> str:
    """Return any of gdsfactory's ways to name a layer as text like "1/0"."""
    # Of a derived layer, such as WG - DEEP_ETCH, the first operand is the one that is drawn.
    while hasattr(layer, "layer1"):
        layer = layer.layer1
    # A logical layer wraps the plain one.
    if not hasattr(layer, "datatype"):
        layer = getattr(layer, "layer", layer)
    if hasattr(layer, "datatype"):
        return f"{layer.layer}/{layer.datatype}"
    if isinstance(layer, str | int):
        import gdsfactory

        layer = gdsfactory.get_layer_tuple(layer)
    return "{}/{}".format(*layer)
