"""The cell and the layers that a user means, of all that a layout holds."""

import warnings
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import klayout.db as db

from hsray.errors import InputError
from hsray.formats.layouts.layers import FIBRE_TARGET_LAYER, MARKER_LAYERS, GdsLayer, MaskLayer
from hsray.formats.layouts.writer import Stamp
from hsray.support.validation import suggest

MOST_POLYGONS = 1_000_000
# Where gdsfactory and KLayout keep what is no geometry.
_CONTEXT_CELL = "$$$CONTEXT_INFO$$$"


@dataclass(frozen=True)
class LayerChoice:
    """Which cell and layer to read, and how the user says so where this file was named."""

    layer: GdsLayer | None = None
    option: str = "--layer"
    #: Whether `layer` may be missing from a file that has only one.
    is_loose: bool = False
    cell: str | None = None
    cell_option: str = "--cell"


class Drawing:
    """One cell's masks. `layers` are those of a process; a single mask may be on any other."""

    def __init__(
        self,
        layout: db.Layout,
        choice: LayerChoice,
        layers: Mapping[str, MaskLayer | None],
    ) -> None:
        # KLayout destroys a cell with its layout.
        self._layout, self.cell = layout, _chosen_cell(layout, choice)
        self.unit_nm = 1000 * layout.dbu
        self.stamp = Stamp.read(layout)
        drawn = {
            (info.layer, info.datatype): index
            for index, info in zip(layout.layer_indexes(), layout.layer_infos(), strict=True)
            if not _shapes(self.cell, index, db.Box.world()).at_end()
        }
        chosen = _chosen_layers(drawn, choice, layers)
        self._indices = {mask: drawn.get(layer, layout.layer()) for mask, layer in chosen.items()}
        is_inverted = bool(self.stamp and self.stamp.is_inverted)
        self._is_etched = {
            m: bool(own and own.is_etched) != is_inverted for m, own in layers.items()
        }

    def extent(self) -> db.Box:
        """The box round the shapes of all masks."""
        return sum((self.cell.bbox(index) for index in self._indices.values()), db.Box())

    def fibre_target_nm(self) -> tuple[float, float] | None:
        """The middle of what marks a fibre's place, if anything does."""
        index = self._layout.find_layer(*FIBRE_TARGET_LAYER)
        if index is None or (box := self.cell.bbox(index)).empty():
            return None
        return box.center().x * self.unit_nm, box.center().y * self.unit_nm

    def solid_in(self, box: db.Box) -> dict[str, db.Region]:
        """What stays of each mask. Only the shapes that touch the box are flattened."""
        found = {}
        for mask, index in self._indices.items():
            polygons = db.Region()
            for count, shape in enumerate(_shapes(self.cell, index, box).each()):
                if count == MOST_POLYGONS:
                    raise InputError(f"holds more than the limit of {MOST_POLYGONS:,} polygons.")
                polygons.insert(shape.shape().polygon.transformed(shape.trans()))
            drawn = polygons.merged()
            found[mask] = db.Region(box) - drawn if self._is_etched[mask] else drawn
        return found


def _chosen_cell(layout: db.Layout, choice: LayerChoice) -> db.Cell:
    try:
        found = [cell for cell in layout.top_cells() if _name_of(cell) != _CONTEXT_CELL]
    except RuntimeError:
        raise InputError("has a cell that holds itself.") from None
    if choice.cell is not None:
        names = [_name_of(cell) for cell in layout.each_cell()]
        found = [cell for cell in layout.each_cell() if _name_of(cell) == choice.cell]
        if not found:
            raise InputError(f"has no cell {choice.cell!r:.80}. {suggest(choice.cell, names[:40])}")
    if len(found) != 1:
        raise InputError(
            f"should have one top cell; it has {[*map(_name_of, found)]!r:.400}. Choose one with "
            f"{choice.cell_option}."
        )
    for cell in (found[0], *map(layout.cell, found[0].called_cells())):
        if cell.is_ghost_cell():
            raise InputError(f"refers to the cell '{_name_of(cell)}', which it does not hold.")
    return found[0]


def _name_of(cell: db.Cell) -> str:
    """One whose name is in a legacy code page goes by its number."""
    try:
        return cell.name
    except (RuntimeError, UnicodeError):
        return f"#{cell.cell_index()}"


def _chosen_layers(
    drawn: Collection[GdsLayer], choice: LayerChoice, layers: Mapping[str, MaskLayer | None]
) -> dict[str, GdsLayer]:
    listed = ", ".join(f"{number}/{datatype}" for number, datatype in sorted(drawn))
    stated = {mask: own.layer for mask, own in layers.items() if own}
    if len(layers) > 1:
        if choice.layer and not choice.is_loose:
            raise InputError(
                f"{choice.option} is for one mask. Give each its own in process.masks.NAME.gds."
            )
        if not {*stated.values()} & {*drawn}:
            wanted = ", ".join(f"'{mask}' on {own}" for mask, own in layers.items())
            raise InputError(
                f"has polygons on the layers [{listed}], but the process has {wanted}."
            )
        return stated
    (mask,) = layers
    is_free = choice.layer is None or choice.is_loose
    if choice.layer and choice.layer in drawn:
        return {mask: choice.layer}
    if is_free and stated.get(mask) in drawn:
        return stated
    if is_free and len(drawn) <= 1:
        return {mask: next(iter(drawn), (1, 0))}
    if is_free and len(unmarked := {*drawn} - MARKER_LAYERS) == 1:
        (layer,) = unmarked
        warnings.warn(
            f"of the layers [{listed}], {layer[0]}/{layer[1]} was read; the others are a kit's "
            f"markers. Choose with {choice.option}.",
            stacklevel=2,
        )
        return {mask: layer}
    raise InputError(
        f"has polygons on the layers [{listed}]. Choose one of them with {choice.option}."
    )


def _shapes(cell: db.Cell, layer: int, box: db.Box) -> db.RecursiveShapeIterator:
    found = cell.begin_shapes_rec_touching(layer, box)
    found.shape_flags = db.Shapes.SRegions
    return found
