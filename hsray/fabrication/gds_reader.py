"""Reading a problem's design from any design file, GDSII included."""

import re
import struct
import warnings
from pathlib import Path

import gdstk
import numpy as np

from hsray.errors import InputError
from hsray.fabrication.gds import Layer, library_name, pixel_size_nm
from hsray.files import read_design
from hsray.files.designs import GDS_SIGNATURE, MOST_BYTES
from hsray.files.text import UNDECODED, read_bytes, reading
from hsray.problems.base import Problem

MOST_POLYGONS = 1_000_000
_MOST_LEVELS = 64
_END_OF_LIBRARY = 0x04
_NAME_RECORDS = (0x02, 0x06, 0x12)
# The order in which the kinds of record may come.
_GRAMMAR = re.compile(
    rb"""
    [^\x04-\x12\x15\x2d]*+                       # the library's header
    (?: \x05\x06 \x34?                           # a cell and its name
        (?: (?: [\x08\x09\x0c\x15\x2d]           # a shape or a label,
              | [\x0a\x0b] [\x26\x2f]* \x12 )    # or a reference and the name of its cell
            [^\x00-\x0c\x10-\x12\x15\x2d]*+      # attributes
            \x10++                               # points
            [\x19\x2b\x2c]*+ \x11                # text and properties, and the element's end
        )*+ \x07
    )*+ \x04
    """,
    re.VERBOSE,
)
_ON_GRID_PX = 1e-3


def read_design_for(problem: Problem, path: Path, layer: Layer | None = None) -> np.ndarray:
    """The design in a file of any format, in the shape that `problem` needs."""
    with reading(path):
        if path.is_file():
            with path.open("rb") as file:
                if file.read(len(GDS_SIGNATURE)) == GDS_SIGNATURE:
                    return _read_gds(problem, path, layer)
    return read_design(path, problem.shape)


def _read_gds(problem: Problem, path: Path, layer: Layer | None) -> np.ndarray:
    pixel_nm = pixel_size_nm(problem)
    _check_records(read_bytes(path, MOST_BYTES))
    library = gdstk.read_gds(path, unit=pixel_nm * 1e-9)
    if re.fullmatch(r"hsray_\d+x\d+nm", library.name) and library.name != library_name(problem):
        found, needed = (n.removeprefix("hsray_") for n in (library.name, library_name(problem)))
        raise InputError(f"holds a design of {found}, but the problem needs {needed}.")
    cell = _design_cell(library, problem)
    if _polygon_count(cell, {}) > MOST_POLYGONS:
        raise InputError(f"holds more than the limit of {MOST_POLYGONS:,} polygons.")
    outlines = _outlines_on(cell.get_polygons(), layer)
    framed = _rasterize([points + 1 for points in outlines], np.add(problem.shape, 2))
    design = framed[1:-1, 1:-1].astype(float)
    _check_place(problem, outlines, framed)
    inner = (np.clip(points, 0, problem.shape) for points in outlines)
    if any(np.abs(points - np.rint(points)).max() > _ON_GRID_PX for points in inner):
        warnings.warn(
            f"{path.name} has edges off the {pixel_nm:g} nm grid; pixels were sampled at their "
            "centres.",
            stacklevel=2,
        )
    return design


def _check_records(data: bytes) -> None:
    """gdstk trusts the records' lengths and their order, and crashes where they are wrong."""
    place, kinds = 0, bytearray()
    while place + 4 <= len(data) and _END_OF_LIBRARY not in kinds[-1:]:
        length, kind = struct.unpack_from(">HB", data, place)
        if length < 4 or length % 2:
            break
        if kind in _NAME_RECORDS:
            name = data[place + 4 : place + length].rstrip(b"\0").decode(errors="replace")
            if UNDECODED in name:
                raise InputError(f"has the name {name!r:.80}, which is not UTF-8. Rename it.")
        kinds.append(kind)
        place += length
    if not _GRAMMAR.fullmatch(kinds):
        raise InputError("is a damaged or incomplete GDSII file.")


def _design_cell(library: gdstk.Library, problem: Problem) -> gdstk.Cell:
    """The top cell or, of a tiled array, the cell that repeats."""
    # KLayout keeps its own notes in a cell named $$$CONTEXT_INFO$$$.
    cells = [c for c in library.cells if isinstance(c, gdstk.Cell) and not c.name.startswith("$$$")]
    used = {reference.cell_name for cell in cells for reference in cell.references}
    tops = [cell for cell in cells if cell.name not in used]
    if len(tops) != 1:
        raise InputError(f"should have one top cell; it has {[cell.name for cell in tops]}.")
    top = tops[0]
    if problem.periodic and len(top.references) == 1 and not (top.polygons or top.paths):
        top.references[0].repetition = None  # type: ignore[assignment]
    return top


def _polygon_count(cell: gdstk.Cell | str, counts: dict[str, int], level: int = 0) -> int:
    """How many polygons flattening would give, counted without doing it."""
    if isinstance(cell, str):
        raise InputError(f"refers to the cell '{cell}', which it does not hold.")
    if level > _MOST_LEVELS:
        raise InputError(f"has cells nested over {_MOST_LEVELS} deep, or one that holds itself.")
    if cell.name not in counts:
        nested = sum(
            max(1, each.repetition.size) * (1 + _polygon_count(each.cell, counts, level + 1))
            for each in cell.references
        )
        counts[cell.name] = len(cell.polygons) + len(cell.paths) + nested
    return counts[cell.name]


def _outlines_on(polygons: list[gdstk.Polygon], layer: Layer | None) -> list[np.ndarray]:
    layers = sorted({(polygon.layer, polygon.datatype) for polygon in polygons})
    if (layer is None and len(layers) > 1) or (layer is not None and layer not in layers):
        listed = ", ".join(f"{number}/{datatype}" for number, datatype in layers)
        raise InputError(f"has polygons on the layers [{listed}]. Choose one of them with --layer.")
    return [np.asarray(p.points) for p in polygons if layer in (None, (p.layer, p.datatype))]


def _check_place(problem: Problem, outlines: list[np.ndarray], framed: np.ndarray) -> None:
    """Cutting the region out of a shifted or a larger layout would give a wrong design."""
    points = np.concatenate([np.zeros((1, 2)), *outlines])
    if np.abs(points - np.clip(points, 0, problem.shape)).max() < 0.5:
        return
    guides = problem.with_surroundings(np.zeros(problem.shape), 1) > 0.5
    frame = framed.copy()
    frame[1:-1, 1:-1] = False
    if not guides.any() or (frame != guides).any():
        width_um, height_um = (count * pixel_size_nm(problem) / 1000 for count in problem.shape)
        raise InputError(
            f"does not fit the problem. The design should lie from (0, 0) to ({width_um:g}, "
            f"{height_um:g}) um, with nothing beside it but the problem's own guides."
        )


def _rasterize(outlines: list[np.ndarray], shape: np.ndarray) -> np.ndarray:
    """Which pixel centres lie inside a polygon, by the winding number along y."""
    crossings = np.zeros((shape[0], shape[1] + 1), dtype=int)
    for start in outlines:
        end = np.roll(start, -1, axis=0)
        # Turned the same way, overlapping polygons add up and cannot cancel.
        turn = int(np.sign(np.sum(start[:, 0] * end[:, 1] - start[:, 1] * end[:, 0])))
        first, last = (_first_centre_past(points[:, 0], shape[0]) for points in (start, end))
        counts = np.abs(last - first)
        edge = np.repeat(np.arange(len(start)), counts)
        within_edge = np.arange(len(edge)) - (np.cumsum(counts) - counts)[edge]
        column = np.minimum(first, last)[edge] + within_edge
        run, rise = (end - start)[edge].T
        y = start[edge, 1] + (column + 0.5 - start[edge, 0]) * rise / run
        row = _first_centre_past(y, shape[1])
        np.add.at(crossings, (column, row), turn * np.sign(run).astype(int))
    return np.cumsum(crossings, axis=1)[:, :-1] != 0


def _first_centre_past(coordinates: np.ndarray, count: int) -> np.ndarray:
    # Rounded, so that an edge through the centres falls to one side all along.
    return np.clip(np.ceil(np.round(coordinates, 6) - 0.5), 0, count).astype(int)
