"""Writing a design as a layout. The design region's bottom left corner is the origin.

A *stub* is a piece of a port's guide that is drawn outside the region.
"""

import gzip
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import klayout.db as db
import numpy as np

from hsray.errors import InputError
from hsray.formats.layouts.hole_cuts import without_holes
from hsray.formats.layouts.layers import MOST_NUMBER, GdsLayer, MaskLayer
from hsray.formats.layouts.marks import FibreTarget, draw_fibre_target, draw_pins
from hsray.geometry.design import Design
from hsray.geometry.guides import Guide
from hsray.geometry.outline import Outline
from hsray.geometry.region import Region

#: KLayout's name of the format for each suffix.
LAYOUT_FORMATS = {".gds": "GDS2", ".gds.gz": "GDS2", ".oas": "OASIS", ".oasis": "OASIS"}

# Some readers take a record's length as signed, which caps a polygon at 4095 points.
_MOST_POINTS = 4000
_MOST_COORDINATE = 2**31 - 1


@dataclass(frozen=True)
class Stamp:
    """A note in a layout of what its polygons alone do not tell.

    As text it is GDSII's library name, and a property in OASIS.
    """

    #: The design region's size along x and y.
    size_nm: tuple[float, ...]
    #: Whether each layer has the opposite of its usual tone.
    is_inverted: bool = False

    @classmethod
    def read(cls, layout: db.Layout) -> Self | None:
        """Return a layout's stamp, or None if it has none."""
        text = layout.properties().get("hsray") or layout.meta_info_value("libname")
        match = re.fullmatch(r"hsray_([1-9]\d{0,8})x([1-9]\d{0,8})nm(_inverted)?", str(text))
        if not match:
            return None
        return cls(size_nm=(int(match[1]), int(match[2])), is_inverted=bool(match[3]))

    @property
    def size(self) -> str:
        """The size in whole nanometres, as text such as "1600x1200nm"."""
        return f"{round(self.size_nm[0])}x{round(self.size_nm[1])}nm"

    def __str__(self) -> str:
        if self.is_inverted:
            return f"hsray_{self.size}_inverted"
        return f"hsray_{self.size}"


@dataclass(frozen=True, kw_only=True)
class LayoutOptions:
    """The choices of how a design is laid out in its file."""

    #: The layer to use in place of the one that a single mask has in its process.
    layer: GdsLayer | None = None
    #: The length of each stub. It is rounded up to whole pixels.
    stub_nm: float = 1000
    #: How many copies of a periodic design are laid along x and y.
    tiles: tuple[int, int] = (1, 1)
    #: The top cell's name, or None to take it from the problem's.
    cell_name: str | None = None
    #: The inverted tone is all that is etched: in a period, or as far out as the stubs reach.
    is_inverted: bool = False
    #: Whether a kit's pins and device outline are drawn. Under a fibre they always are.
    has_pins: bool = False
    #: The format, as a key of `LAYOUT_FORMATS`.
    suffix: str = ".gds"


@dataclass(frozen=True)
class FloorPlan:
    """A design in the plane, with the places at which light enters it."""

    design: Design
    #: The guide of each port, on its narrowest mask.
    ports: Sequence[Guide] = ()
    fibre: FibreTarget | None = None


def write_layout(
    path: Path,
    plan: FloorPlan,
    name: str,
    layers: Mapping[str, MaskLayer],
    options: LayoutOptions,
) -> dict[str, Outline]:
    """Write a design as merged polygons, tiled or with a labelled stub at each port's guide.

    Args:
        path: The file to write. Its format is that of `options.suffix`.
        plan: The design, its ports and its fibre.
        name: The problem's name.
        layers: The layer and the tone of each mask.
        options: How the design is laid out.

    Returns:
        Each mask's polygons as they were written, of one tile.
    """
    region = plan.design.region
    outlines = as_drawn_in_a_layout(plan.design, layers, options)
    first_outline = next(iter(outlines.values()))
    design_cell_name, array_cell_name = _cell_names(name, options)
    is_tiled = options.tiles != (1, 1)
    if is_tiled and not region.periodic:
        raise InputError(f"tiles: '{name}' is not periodic, so cannot be tiled.")

    layout = db.Layout()
    layout.dbu = first_outline.unit_nm / 1000
    cell = layout.create_cell(design_cell_name)
    ends_nm = stub_ends_nm(region, plan.ports, options.stub_nm)
    for mask_index, (mask, outline) in enumerate(outlines.items()):
        layer = options.layer or layers[mask].layer
        shapes = cell.shapes(layout.layer(*layer))
        if mask_index == 0:
            _draw_port_labels(shapes, ends_nm, outline.unit_nm)
        _draw_polygons(shapes, outline)
    if plan.ports and (options.has_pins or plan.fibre):
        draw_pins(cell, plan.ports, ends_nm)
    if plan.fibre:
        draw_fibre_target(cell, plan.fibre)
    if is_tiled:
        period = first_outline.box((0, 0), region.size_nm)
        x_step = db.Vector(period.width(), 0)
        y_step = db.Vector(0, period.height())
        array = db.CellInstArray(cell, db.Trans(), x_step, y_step, *options.tiles)
        layout.create_cell(array_cell_name).insert(array)

    stamp = Stamp(region.size_nm, options.is_inverted)
    path.write_bytes(_file_content(layout, stamp, options.suffix))
    return outlines


def as_drawn_in_a_layout(
    design: Design, layers: Mapping[str, MaskLayer], options: LayoutOptions
) -> dict[str, Outline]:
    """Return each mask's polygons with their stubs, in the tone of its layer.

    What the etches cannot leave standing is left out.

    Args:
        design: The design.
        layers: The layer and the tone of each mask.
        options: How the design is laid out.

    Returns:
        The polygons of one tile, from the region's corner, on a grid that a layout can have.
    """
    region = design.region
    stub_nm = options.stub_nm
    if options.layer and len(region.masks) > 1:
        raise InputError("layer: with several masks, give each its own in process.masks.NAME.gds.")
    if not all(1 <= count <= MOST_NUMBER for count in options.tiles):
        raise InputError(f"tiles: each count should be from 1 to {MOST_NUMBER}.")

    drawn_by_mask = {}
    for mask, outline in design.supported().outlines().items():
        outline = outline.on_foundry_grid().within(region)
        reach_nm = max(np.multiply(region.size_nm, options.tiles)) + stub_nm
        fits_the_format = stub_nm >= 0 and reach_nm / outline.unit_nm < _MOST_COORDINATE
        if not fits_the_format:
            raise InputError(
                f"stubs cannot be negative, and the layout must end within "
                f"{_MOST_COORDINATE * outline.unit_nm / 1e6:.3g} mm of the origin."
            )
        drawn = with_stubs(region.by_mask[mask], outline, stub_nm)
        draws_the_etch = layers[mask].is_etched != options.is_inverted
        if draws_the_etch:
            drawn = _etched_round(drawn, region, stub_nm)
        drawn_by_mask[mask] = drawn
    return drawn_by_mask


def cell_name_of(problem_name: str) -> str:
    """Return a problem's name without its file or module, in characters that GDSII allows."""
    short_name = problem_name.rpartition(":")[2]
    return re.sub(r"\W", "_", short_name, flags=re.ASCII)


def with_stubs(region: Region, outline: Outline, length_nm: float) -> Outline:
    """Return one mask's polygons, joined to a stub of each guide.

    Args:
        region: The region of that one mask.
        outline: Its polygons, from the region's corner.
        length_nm: The length of each stub, which is rounded up to whole pixels. Zero gives none.
    """
    if not length_nm:
        return outline
    return outline.with_guides(region, whole_pixels_nm(region, length_nm))


def stub_ends_nm(region: Region, guides: Sequence[Guide], length_nm: float) -> list[np.ndarray]:
    """Return the middle of the far end of each guide's stub.

    Args:
        region: The design region.
        guides: Guides that meet it.
        length_nm: The length of each stub, which is rounded up to whole pixels.

    Returns:
        An (x, y) for each guide, from the region's bottom left corner.
    """
    ends_nm = []
    for guide in guides:
        # The middle of a stub of twice the length lies there.
        box_nm = guide.box_nm(region.size_nm, 2 * whole_pixels_nm(region, length_nm))
        ends_nm.append(box_nm.mean(axis=1) + np.divide(region.size_nm, 2))
    return ends_nm


def whole_pixels_nm(region: Region, length_nm: float) -> float:
    """Return a length rounded up to a whole number of the region's pixels."""
    return math.ceil(length_nm / region.pixel_nm - 1e-9) * region.pixel_nm


def _etched_round(solid: Outline, region: Region, stub_nm: float) -> Outline:
    """Return all that is not solid, in the region and as far out as its stubs reach."""
    margin_nm = 0.0
    if region.guides:
        margin_nm = whole_pixels_nm(region, stub_nm)
    frame = solid.box((-margin_nm, -margin_nm), np.add(region.size_nm, margin_nm))
    return Outline(db.Region(frame) - solid.polygons, solid.unit_nm)


def _cell_names(problem_name: str, options: LayoutOptions) -> tuple[str, str]:
    """Return the names of the design's cell and, if it is tiled, of the array's cell.

    The name that the user gives is the top cell's. No name passes GDSII's 32 characters.
    """
    given_name = options.cell_name
    if given_name is None:
        name = cell_name_of(problem_name)[:26]
        return name, f"{name}_array"
    if not re.fullmatch(r"[\w?$]{1,32}", given_name, re.ASCII):
        raise InputError(f"cell: should be 1 to 32 letters, digits or _?$; got {given_name!r:.80}.")
    if options.tiles == (1, 1):
        return given_name, given_name
    return f"{given_name:.24}_period", given_name


def _draw_port_labels(shapes: db.Shapes, ends_nm: Sequence[np.ndarray], unit_nm: float) -> None:
    for number, (x_nm, y_nm) in enumerate(ends_nm, start=1):
        shapes.insert(db.Text(f"port{number}", round(x_nm / unit_nm), round(y_nm / unit_nm)))


def _draw_polygons(shapes: db.Shapes, outline: Outline) -> None:
    # Polygons that touch only at a corner stay apart.
    min_coherence = True
    for polygon in outline.polygons.merged(min_coherence, 0).each():
        if polygon.is_rectilinear():
            # KLayout's own cuts to the holes bend only slanted edges.
            shapes.insert(polygon)
        else:
            shapes.insert(without_holes(polygon))


def _file_content(layout: db.Layout, stamp: Stamp, suffix: str) -> bytes:
    """Return a stamped layout in the format of a suffix. It holds no date, so that it repeats."""
    save_options = db.SaveLayoutOptions()
    save_options.format = LAYOUT_FORMATS[suffix]
    save_options.write_context_info = False
    save_options.gds2_libname = str(stamp)
    save_options.gds2_max_vertex_count = _MOST_POINTS
    save_options.gds2_write_timestamps = False
    if save_options.format == "OASIS":
        layout.set_property("hsray", str(stamp))
    data = layout.write_bytes(save_options)
    if suffix.endswith(".gz"):
        return gzip.compress(data, mtime=0)
    return data
