"""Writing a design as a layout. The design region's bottom left corner is the origin."""

import gzip
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import klayout.db as db
import numpy as np
from scipy import spatial

from hsray.errors import InputError
from hsray.formats.layouts.layers import MOST_NUMBER, GdsLayer, MaskLayer
from hsray.formats.layouts.marks import FibreTarget, draw_fibre_target, draw_pins
from hsray.geometry.design import Design
from hsray.geometry.guides import Guide
from hsray.geometry.outline import Outline, rings_of
from hsray.geometry.region import Region

LAYOUT_FORMATS = {".gds": "GDS2", ".gds.gz": "GDS2", ".oas": "OASIS", ".oasis": "OASIS"}

# Some readers take a record's length as signed, which caps a polygon at 4095 points.
_MOST_POINTS = 4000
_MOST_COORDINATE = 2**31 - 1


@dataclass(frozen=True)
class Stamp:
    """What the polygons alone do not tell. It is GDSII's library name, and a property in OASIS."""

    size_nm: tuple[float, ...]
    is_inverted: bool = False

    @classmethod
    def read(cls, layout: db.Layout) -> Self | None:
        text = layout.properties().get("hsray") or layout.meta_info_value("libname")
        match = re.fullmatch(r"hsray_([1-9]\d{0,8})x([1-9]\d{0,8})nm(_inverted)?", str(text))
        return cls((int(match[1]), int(match[2])), bool(match[3])) if match else None

    @property
    def size(self) -> str:
        return "{}x{}nm".format(*map(round, self.size_nm))

    def __str__(self) -> str:
        return f"hsray_{self.size}_inverted" if self.is_inverted else f"hsray_{self.size}"


@dataclass(frozen=True, kw_only=True)
class LayoutOptions:
    """How a design is laid out in its file. `suffix` gives the format."""

    #: In place of the layer that a single mask has in its process.
    layer: GdsLayer | None = None
    stub_nm: float = 1000
    tiles: tuple[int, int] = (1, 1)
    cell_name: str | None = None
    #: The inverted tone is all that is etched: in a period, or as far out as the stubs reach.
    is_inverted: bool = False
    #: Whether a kit's pins and device outline are drawn. Under a fibre they always are.
    has_pins: bool = False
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
    """Write merged polygons, tiled or with a labelled stub at each port's guide.

    `name` is the problem's. Returns each mask's polygons as they were written, of one tile.
    """
    region, tiles, cell_name = plan.design.region, options.tiles, options.cell_name
    written = as_drawn_in_a_layout(plan.design, layers, options)
    first = next(iter(written.values()))
    if cell_name is not None and not re.fullmatch(r"[\w?$]{1,32}", cell_name, re.ASCII):
        raise InputError(f"cell: should be 1 to 32 letters, digits or _?$; got {cell_name!r:.80}.")
    if tiles != (1, 1) and not region.periodic:
        raise InputError(f"tiles: '{name}' is not periodic, so cannot be tiled.")

    layout = db.Layout()
    layout.dbu = first.unit_nm / 1000
    name = cell_name_of(name)[:26]
    # The name that the user gives is the top cell's.
    own_name, array_name = name, f"{name}_array"
    if cell_name:
        own_name = cell_name if tiles == (1, 1) else f"{cell_name:.24}_period"
        array_name = cell_name
    cell, ends_nm = layout.create_cell(own_name), stub_ends_nm(region, plan.ports, options.stub_nm)
    for place, (mask, outline) in enumerate(written.items()):
        shapes = cell.shapes(layout.layer(*(options.layer or layers[mask].layer)))
        for number, end_nm in enumerate(ends_nm if place == 0 else (), start=1):
            shapes.insert(db.Text(f"port{number}", *(round(nm / outline.unit_nm) for nm in end_nm)))
        for polygon in outline.polygons.merged(True, 0).each():
            shapes.insert(polygon if polygon.is_rectilinear() else without_holes(polygon))
    if plan.ports and (options.has_pins or plan.fibre):
        draw_pins(cell, plan.ports, ends_nm)
    if plan.fibre:
        draw_fibre_target(cell, plan.fibre)
    if tiles != (1, 1):
        period = first.box((0, 0), region.size_nm)
        steps = db.Vector(period.width(), 0), db.Vector(0, period.height())
        array = db.CellInstArray(cell, db.Trans(), *steps, *tiles)
        layout.create_cell(array_name).insert(array)
    saving, stamp = db.SaveLayoutOptions(), str(Stamp(region.size_nm, options.is_inverted))
    saving.format, saving.write_context_info = LAYOUT_FORMATS[options.suffix], False
    saving.gds2_libname, saving.gds2_max_vertex_count = stamp, _MOST_POINTS
    saving.gds2_write_timestamps = False
    if saving.format == "OASIS":
        layout.set_property("hsray", stamp)
    data = layout.write_bytes(saving)
    path.write_bytes(gzip.compress(data, mtime=0) if options.suffix.endswith(".gz") else data)
    return written


def as_drawn_in_a_layout(
    design: Design, layers: Mapping[str, MaskLayer], options: LayoutOptions
) -> dict[str, Outline]:
    """Each mask's polygons with their stubs, in the tone of its layer.

    What the etches cannot leave standing is left out.
    """
    region, stub_nm, drawn = design.region, options.stub_nm, {}
    if options.layer and len(region.masks) > 1:
        raise InputError("layer: with several masks, give each its own in process.masks.NAME.gds.")
    if not all(1 <= count <= MOST_NUMBER for count in options.tiles):
        raise InputError(f"tiles: each count should be from 1 to {MOST_NUMBER}.")
    for mask, outline in design.supported().outlines().items():
        outline = outline.on_foundry_grid().within(region)
        reach_nm = max(np.multiply(region.size_nm, options.tiles)) + stub_nm
        if not (stub_nm >= 0 and reach_nm / outline.unit_nm < _MOST_COORDINATE):
            raise InputError(
                f"stubs cannot be negative, and the layout must end within "
                f"{_MOST_COORDINATE * outline.unit_nm / 1e6:.3g} mm of the origin."
            )
        drawn[mask] = with_stubs(region.by_mask[mask], outline, stub_nm)
        if layers[mask].is_etched != options.is_inverted:
            margin_nm = whole_pixels_nm(region, stub_nm) if region.guides else 0.0
            frame = outline.box((-margin_nm,) * 2, np.add(region.size_nm, margin_nm))
            drawn[mask] = Outline(db.Region(frame) - drawn[mask].polygons, outline.unit_nm)
    return drawn


def without_holes(polygon: db.Polygon) -> db.SimplePolygon:
    """Each hole joined to the rest by a cut of no width, since GDSII has no holes.

    KLayout's own cuts end in the middle of an edge, and rounding then bends a slanted one. These
    run between two corners, the closest first, so that they cross nothing.
    """
    joined, *holes = rings_of(polygon)
    while holes:
        tree = spatial.cKDTree(joined)
        found = [tree.query(hole) for hole in holes]
        nearest = min(range(len(holes)), key=lambda n: found[n][0].min())
        distances, partners = found[nearest]
        hole = np.roll(holes.pop(nearest), -distances.argmin(), axis=0)
        at = _visit_that_faces(joined, partners[distances.argmin()], hole[0])
        joined = np.vstack([joined[: at + 1], hole, hole[:1], joined[at:]])
    is_raw = True
    return db.SimplePolygon([db.Point(x, y) for x, y in joined.tolist()], is_raw)


def _visit_that_faces(ring: np.ndarray, corner: int, target: np.ndarray) -> int:
    """A corner with a cut is passed more than once, each time with another wedge of the inside."""
    places = ring @ [1, 1j]

    def turn_to_target(at: int) -> float:
        return (
            np.angle((places[(at + 1) % len(ring)] - places[at]) / (target @ [1, 1j] - places[at]))
            % math.tau
        )

    return min(np.flatnonzero(places == places[corner]).tolist(), key=turn_to_target)


def cell_name_of(problem_name: str) -> str:
    return re.sub(r"\W", "_", problem_name.rpartition(":")[2], flags=re.ASCII)


def with_stubs(region: Region, outline: Outline, length_nm: float) -> Outline:
    """One mask's polygons, joined to a piece of each guide that is whole pixels long."""
    return outline.with_guides(region, whole_pixels_nm(region, length_nm)) if length_nm else outline


def stub_ends_nm(region: Region, guides: Sequence[Guide], length_nm: float) -> list[np.ndarray]:
    """The middle of the far end of each guide's stub, from the region's corner."""
    # The middle of a stub of twice the length lies there.
    boxes_nm = (g.box_nm(region.size_nm, 2 * whole_pixels_nm(region, length_nm)) for g in guides)
    return [box_nm.mean(axis=1) + np.divide(region.size_nm, 2) for box_nm in boxes_nm]


def whole_pixels_nm(region: Region, length_nm: float) -> float:
    return math.ceil(length_nm / region.pixel_nm - 1e-9) * region.pixel_nm
