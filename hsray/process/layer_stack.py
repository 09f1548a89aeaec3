"""A gdsfactory `LayerStack` as a process. Its lengths are in micrometres, and it has no indices."""

from collections.abc import Collection, Mapping
from itertools import pairwise
from typing import Any, NamedTuple

from hsray.errors import InputError
from hsray.support.validation import suggest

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


class _Level(NamedTuple):
    name: str
    low_nm: float
    high_nm: float
    material: Any
    source: Any

    @property
    def is_blanket(self) -> bool:
        return self.name.lower().startswith(_BLANKETS) or _gds_layer(self.source.layer) == "999/0"


def from_layer_stack(
    stack: Any, materials: Mapping[str, Any], names: Collection[str] | None
) -> dict[str, Any]:
    """The keys of the process that the levels called `names` make, and those that cover the chip.

    `materials` gives an index for a level's material. With no `names`, a stack whose patterned
    levels are all of known materials and do not share a height is taken whole, and else its `core`.
    """
    known = _MEDIA | {name.lower(): index for name, index in materials.items()}
    levels = []
    for name, each in stack.layers.items():
        ends_nm = sorted(round(1000 * um, 3) for um in (each.zmin, each.zmin + each.thickness))
        if each.thickness:
            levels.append(_Level(name, *ends_nm, known.get(str(each.material).lower()), each))  # type: ignore[call-arg]
    drawn = [level for level in levels if not level.is_blanket]
    if names is None:
        is_whole = all(level.material for level in drawn) and len(drawn) <= 3
        names = [level.name for level in drawn if is_whole or level.name == "core"]
    for name in {*names} - {level.name for level in drawn}:
        raise InputError(
            f"levels: the stack has no patterned level '{name}'. "
            f"{suggest(name, [d.name for d in drawn])}"
        )
    drawn = [level for level in drawn if level.name in names]
    if not drawn:
        listed = ", ".join(level.name for level in levels if not level.is_blanket)
        raise InputError(
            f"levels: name those to design on, like {{preset: stack, levels: [core]}}. The stack "
            f"has: {listed}."
        )
    blankets = sorted((level for level in levels if level.is_blanket), key=lambda each: each.low_nm)
    for level in (*drawn, *blankets):
        if not level.material:
            raise InputError(
                f"the level '{level.name}' is of '{level.source.material}', whose index is not "
                "known. Give it, like "
                f"{{preset: stack, materials: {{{level.source.material}: 2.0}}}}."
            )
    top_nm = max(level.high_nm for level in drawn)
    cladding = next((each.material for each in blankets if each.high_nm > top_nm), "SiO2")
    below = [level for level in blankets if level.high_nm <= top_nm]
    faces_nm = sorted(
        {nm for level in (*drawn, *below[1:]) for nm in (level.low_nm, level.high_nm)}
    )
    layers = [_layer(low, high, drawn, below, cladding) for low, high in pairwise(faces_nm)]
    masks = {level.name: {"gds": _gds_layer(level.source.layer)} for level in drawn}
    return {
        "substrate": below[0].material if below else "SiO2",
        "cladding": cladding,
        "layers": layers,
        "masks": {
            name: masks[name] for name in masks if any(name == each.get("mask") for each in layers)
        },
    }


def _layer(
    low_nm: float, high_nm: float, drawn: list[_Level], blankets: list[_Level], cladding: Any
) -> dict[str, Any]:
    """Where two patterned levels share a height, the thinner is the slab under the other."""
    layer: dict[str, Any] = {"thickness_nm": round(high_nm - low_nm, 3)}
    here = [level for level in drawn if level.low_nm <= low_nm and high_nm <= level.high_nm]
    if not here:
        around = (each.material for each in blankets if each.low_nm <= low_nm < each.high_nm)
        return layer | {"material": next(around, cladding)}
    level = min(here, key=lambda each: each.high_nm - each.low_nm)
    if any(each.material != level.material for each in here):
        raise InputError(
            f"levels: {' and '.join(each.name for each in here)} share a height. Name one of them."
        )
    layer |= {"material": level.material, "mask": level.name}
    if level.source.sidewall_angle:
        drawn_nm = level.low_nm + (level.source.width_to_z or 0) * (level.high_nm - level.low_nm)
        share = min(max((drawn_nm - low_nm) / (high_nm - low_nm), 0), 1)
        layer |= {"wall_deg": level.source.sidewall_angle, "drawn_at": share}
    return layer


def _gds_layer(layer: Any) -> str:
    """Of a derived layer, such as WG - DEEP_ETCH, the first operand is the one that is drawn."""
    while hasattr(layer, "layer1"):
        layer = layer.layer1
    layer = layer if hasattr(layer, "datatype") else getattr(layer, "layer", layer)
    if hasattr(layer, "datatype"):
        return f"{layer.layer}/{layer.datatype}"
    if isinstance(layer, str | int):
        import gdsfactory

        layer = gdsfactory.get_layer_tuple(layer)
    return "{}/{}".format(*layer)
