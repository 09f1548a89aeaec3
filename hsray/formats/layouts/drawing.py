"""Choosing the cell and the layers that a user means, of all that a layout holds."""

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
_MOST_SUGGESTED_CELLS = 40


@dataclass(frozen=True)
class LayerChoice:
    """The user's choice of a cell and a layer, and the options by which they make it."""

    #: The layer of a single mask, or None to find it.
    layer: GdsLayer | None = None
    #: The option or key that chooses the layer, for messages.
    option: str = "--layer"
    #: Whether `layer` is only preferred, so that it may be missing from the file.
    is_layer_optional: bool = False
    #: The cell's name, or None for the file's only top cell.
    cell: str | None = None
    #: The option or key that chooses the cell, for messages.
    cell_option: str = "--cell"


class Drawing:
    """The masks that one cell of a layout draws. Boxes and polygons are in the file's units.

    Args:
        layout: All that the file holds.
        choice: The cell and the layer that the user asked for.
        layers: The layer of each mask in its process, or None without a process. A single mask
            may be on any other layer.

    Attributes:
        cell: The chosen cell.
        unit_nm: The length of the file's unit.
        stamp: What hsray noted in the file, or None if another program wrote it.
    """

    def __init__(
        self,
        layout: db.Layout,
        choice: LayerChoice,
        layers: Mapping[str, MaskLayer | None],
    ) -> None:
        # KLayout destroys a cell with its layout.
        self._layout = layout
        self.cell = _choose_cell(layout, choice)
        self.unit_nm = 1000 * layout.dbu
        self.stamp = Stamp.read(layout)

        index_by_layer = _layers_with_polygons(layout, self.cell)
        self._index_by_mask = {}
        for mask, layer in _choose_layers(index_by_layer, choice, layers).items():
            # A mask on which nothing is drawn gets a new, empty layer.
            self._index_by_mask[mask] = index_by_layer.get(layer, layout.layer())

        is_inverted = self.stamp is not None and self.stamp.is_inverted
        self._draws_the_etch = {}
        for mask, mask_layer in layers.items():
            is_etched = mask_layer is not None and mask_layer.is_etched
            self._draws_the_etch[mask] = is_etched != is_inverted

    def extent(self) -> db.Box:
        """Return the box round the shapes of all masks."""
        boxes = [self.cell.bbox(index) for index in self._index_by_mask.values()]
        return sum(boxes, db.Box())

    def fibre_target_nm(self) -> tuple[float, float] | None:
        """Return the (x, y) of the middle of the fibre's mark, or None if there is no mark."""
        index = self._layout.find_layer(*FIBRE_TARGET_LAYER)
        if index is None:
            return None
        box = self.cell.bbox(index)
        if box.empty():
            return None
        return box.center().x * self.unit_nm, box.center().y * self.unit_nm

    def solid_in(self, box: db.Box) -> dict[str, db.Region]:
        """Return what stays of each mask after the etch, whichever tone is drawn.

        Args:
            box: The part of the cell that is needed. Only shapes that touch it are flattened.

        Returns:
            Each mask's merged polygons. They may reach past the box.
        """
        solid_by_mask = {}
        for mask, index in self._index_by_mask.items():
            polygons = db.Region()
            for count, placed in enumerate(_shapes_touching(self.cell, index, box).each()):
                if count == MOST_POLYGONS:
                    raise InputError(f"holds more than the limit of {MOST_POLYGONS:,} polygons.")
                polygons.insert(placed.shape().polygon.transformed(placed.trans()))
            if self._draws_the_etch[mask]:
                solid_by_mask[mask] = db.Region(box) - polygons.merged()
            else:
                solid_by_mask[mask] = polygons.merged()
        return solid_by_mask


def _choose_cell(layout: db.Layout, choice: LayerChoice) -> db.Cell:
    """Return the cell that the user named, or else the only top cell."""
    try:
        candidates = [cell for cell in layout.top_cells() if _name_of(cell) != _CONTEXT_CELL]
    except RuntimeError:
        raise InputError("has a cell that holds itself.") from None
    if choice.cell is not None:
        candidates = [cell for cell in layout.each_cell() if _name_of(cell) == choice.cell]
        if not candidates:
            names = [_name_of(cell) for cell in layout.each_cell()]
            suggestion = suggest(choice.cell, names[:_MOST_SUGGESTED_CELLS])
            raise InputError(f"has no cell {choice.cell!r:.80}. {suggestion}")
    if len(candidates) != 1:
        names = [_name_of(cell) for cell in candidates]
        raise InputError(
            f"should have one top cell; it has {names!r:.400}. Choose one with "
            f"{choice.cell_option}."
        )

    chosen = candidates[0]
    parts = [layout.cell(index) for index in chosen.called_cells()]
    for cell in [chosen, *parts]:
        if cell.is_ghost_cell():
            raise InputError(f"refers to the cell '{_name_of(cell)}', which it does not hold.")
    return chosen


def _name_of(cell: db.Cell) -> str:
    """Return a cell's name, or its number if the name is in a legacy code page."""
    try:
        return cell.name
    except (RuntimeError, UnicodeError):
        return f"#{cell.cell_index()}"


def _layers_with_polygons(layout: db.Layout, cell: db.Cell) -> dict[GdsLayer, int]:
    """Return KLayout's index of each layer on which the cell or its parts have polygons."""
    index_by_layer = {}
    for index, info in zip(layout.layer_indexes(), layout.layer_infos(), strict=True):
        if not _shapes_touching(cell, index, db.Box.world()).at_end():
            index_by_layer[info.layer, info.datatype] = index
    return index_by_layer


def _choose_layers(
    drawn: Collection[GdsLayer], choice: LayerChoice, layers: Mapping[str, MaskLayer | None]
) -> dict[str, GdsLayer]:
    """Return the layer from which each mask is read. `drawn` are the layers with polygons."""
    process_layers = {mask: stated.layer for mask, stated in layers.items() if stated}
    if len(layers) == 1:
        (mask,) = layers
        return {mask: _choose_single_layer(drawn, choice, process_layers.get(mask))}

    if choice.layer and not choice.is_layer_optional:
        raise InputError(
            f"{choice.option} is for one mask. Give each its own in process.masks.NAME.gds."
        )
    if set(process_layers.values()).isdisjoint(drawn):
        wanted = ", ".join(f"'{mask}' on {stated}" for mask, stated in layers.items())
        raise InputError(
            f"has polygons on the layers [{_format_layers(drawn)}], but the process has {wanted}."
        )
    return process_layers


def _choose_single_layer(
    drawn: Collection[GdsLayer], choice: LayerChoice, process_layer: GdsLayer | None
) -> GdsLayer:
    """Return the user's layer, or else the process's, or else the only one that is no marker."""
    if choice.layer and choice.layer in drawn:
        return choice.layer
    may_take_another = choice.layer is None or choice.is_layer_optional
    if may_take_another:
        if process_layer is not None and process_layer in drawn:
            return process_layer
        if len(drawn) <= 1:
            return next(iter(drawn), MaskLayer().layer)
        device_layers = set(drawn) - MARKER_LAYERS
        if len(device_layers) == 1:
            warnings.warn(
                f"of the layers [{_format_layers(drawn)}], {_format_layers(device_layers)} was "
                f"read; the others are a kit's markers. Choose with {choice.option}.",
                stacklevel=3,
            )
            return device_layers.pop()
    raise InputError(
        f"has polygons on the layers [{_format_layers(drawn)}]. Choose one of them with "
        f"{choice.option}."
    )


def _format_layers(layers: Collection[GdsLayer]) -> str:
    return ", ".join(f"{number}/{datatype}" for number, datatype in sorted(layers))


def _shapes_touching(cell: db.Cell, layer_index: int, box: db.Box) -> db.RecursiveShapeIterator:
    """Iterate over the polygons, boxes and paths of a cell and its parts that touch a box."""
    shapes = cell.begin_shapes_rec_touching(layer_index, box)
    shapes.shape_flags = db.Shapes.SRegions
    return shapes
