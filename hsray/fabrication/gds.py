"""Writing a design as a layout. The design region's bottom left corner is the origin."""

import gzip
import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import klayout.db as db
import numpy as np
from scipy import spatial

from hsray.errors import InputError
from hsray.fabrication.outline import Outline, as_outline, rings_of
from hsray.problems.base import Problem
from hsray.problems.waveguide.description import SIDES, Device

#: A layer number and a datatype.
Layer = tuple[int, int]
LAYOUT_FORMATS = {".gds": "GDS2", ".gds.gz": "GDS2", ".oas": "OASIS", ".oasis": "OASIS"}

# Some readers take a record's length as signed, which caps a polygon at 4095 points.
_MOST_POINTS = 4000
_MOST_COORDINATE = 2**31 - 1
_MOST_NUMBER = 2**15 - 1


@dataclass(frozen=True)
class Stamp:
    """What the polygons alone do not tell. It is GDSII's library name, and a property in OASIS."""

    size_nm: tuple[float, ...]
    is_inverted: bool = False

    @classmethod
    def of(cls, problem: Problem, is_inverted: bool = False) -> Self:
        return cls(problem.size_nm, is_inverted)

    @classmethod
    def read(cls, layout: db.Layout) -> Self | None:
        text = layout.properties().get("hsray") or layout.meta_info_value("libname")
        match = re.fullmatch(r"hsray_([1-9]\d{0,8})x([1-9]\d{0,8})nm(_inverted)?", str(text))
        return cls((int(match[1]), int(match[2])), bool(match[3])) if match else None

    @property
    def size(self) -> str:
        return "{}x{}nm".format(*map(round, self.size_nm))

    def __str__(self) -> str:
        return f"hsray_{self.size}" + "_inverted" * self.is_inverted


def write_gds(
    path: Path,
    problem: Problem,
    design: np.ndarray | Outline,
    layer: Layer = (1, 0),
    stub_nm: float = 1000,
    tiles: tuple[int, int] = (1, 1),
    cell_name: str | None = None,
    is_inverted: bool = False,
    suffix: str = ".gds",
) -> None:
    """Merged polygons, with a labelled stub at each port, or tiled. `suffix` gives the format.

    The inverted tone is all that is etched: in a period, or as far out as the stubs reach.
    """
    outline = as_outline(problem, design).within(problem)
    if cell_name is not None and not re.fullmatch(r"[\w?$]{1,32}", cell_name, re.ASCII):
        raise InputError(f"cell: should be 1 to 32 letters, digits or _?$; got {cell_name!r:.80}.")
    if tiles != (1, 1) and not problem.periodic:
        raise InputError(f"tiles: '{problem.settings.name}' is not periodic, so cannot be tiled.")
    if not all(1 <= count <= _MOST_NUMBER for count in tiles):
        raise InputError(f"tiles: each count should be from 1 to {_MOST_NUMBER}.")
    reach_nm = max(np.multiply(problem.size_nm, tiles)) + stub_nm
    if not (stub_nm >= 0 and reach_nm / outline.unit_nm < _MOST_COORDINATE):
        raise InputError(
            f"stubs cannot be negative, and the layout must end within "
            f"{_MOST_COORDINATE * outline.unit_nm / 1e6:.3g} mm of the origin."
        )

    layout = db.Layout()
    layout.dbu = outline.unit_nm / 1000
    name = re.sub(r"\W", "_", problem.settings.name.rpartition(":")[2], flags=re.ASCII)[:26]
    # The name that the user gives is the top cell's.
    own_name, array_name = name, f"{name}_array"
    if cell_name:
        own_name, array_name = (
            cell_name if tiles == (1, 1) else f"{cell_name:.24}_period",
            cell_name,
        )
    cell = layout.create_cell(own_name)
    shapes = cell.shapes(layout.layer(*layer))
    region, ends_nm = with_stubs(problem, outline, stub_nm)
    margin_nm = 0.0
    for number, end_nm in enumerate(ends_nm, start=1):
        margin_nm = max(*-end_nm, *(end_nm - problem.size_nm))
        shapes.insert(db.Text(f"port{number}", *(round(nm / outline.unit_nm) for nm in end_nm)))
    if is_inverted:
        frame = outline.box((-margin_nm,) * 2, np.add(problem.size_nm, margin_nm))
        region = db.Region(frame) - region
    for polygon in region.merged(True, 0).each():
        shapes.insert(polygon if polygon.is_rectilinear() else without_holes(polygon))
    if tiles != (1, 1):
        period = outline.box((0, 0), problem.size_nm)
        steps = db.Vector(period.width(), 0), db.Vector(0, period.height())
        array = db.CellInstArray(cell, db.Trans(), *steps, *tiles)
        layout.create_cell(array_name).insert(array)
    options, stamp = db.SaveLayoutOptions(), str(Stamp.of(problem, is_inverted))
    options.format, options.write_context_info = LAYOUT_FORMATS[suffix], False
    options.gds2_libname, options.gds2_max_vertex_count = stamp, _MOST_POINTS
    options.gds2_write_timestamps = False
    if options.format == "OASIS":
        layout.set_property("hsray", stamp)
    data = layout.write_bytes(options)
    path.write_bytes(gzip.compress(data, mtime=0) if suffix.endswith(".gz") else data)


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


def with_stubs(
    problem: Problem, outline: Outline, length_nm: float
) -> tuple[db.Region, list[np.ndarray]]:
    """The polygons joined to a piece of each port's guide, and the middle of each far end in nm."""
    region, ends_nm = outline.region.dup(), []
    if isinstance(device := problem.settings, Device):
        length_nm = math.ceil(length_nm / device.grid_nm - 1e-9) * device.grid_nm
        for port in device.ports:
            axis, end = SIDES[port.side]
            outward, sideways = np.eye(2)[axis] * (2 * end - 1), np.eye(2)[1 - axis]
            joint = (1 + outward) * problem.size_nm / 2 + port.offset_nm * sideways
            far, half_width = joint + length_nm * outward, port.width_nm / 2 * sideways
            if length_nm:
                region.insert(outline.box(joint - half_width, far + half_width))
            ends_nm.append(far)
    return region, ends_nm


def parse_layer(text: str | int, key: str = "--layer") -> Layer:
    """`2/1` is layer 2 with datatype 1, and `2` has datatype 0."""
    match = re.fullmatch(r"\s*(\d{1,5})(?:\s*[/:,]\s*(\d{1,5}))?\s*", str(text))
    if not match or max(int(number) for number in match.groups("0")) > _MOST_NUMBER:
        raise InputError(f"{key}: should be like 1 or 1/0, up to {_MOST_NUMBER}; got {text!r}.")
    return int(match[1]), int(match[2] or 0)
