"""Writing a binary design as GDSII. The design region's bottom left corner is the origin."""

import math
import re
from collections.abc import Iterator
from pathlib import Path

import gdstk
import numpy as np
from scipy import ndimage

from hsray.errors import InputError
from hsray.problems.base import Problem
from hsray.problems.waveguide.settings import Port, WaveguideSettings

#: A layer number and a datatype.
Layer = tuple[int, int]

# Some readers take a record's length as signed, which caps a polygon at 4095 points.
# The cut to a hole adds up to four points to the hole's four corners or more.
_MOST_CORNERS = 2000
_MOST_COORDINATE = 2**31 - 1
_MOST_NUMBER = 2**15 - 1


def write_gds(
    path: Path,
    problem: Problem,
    design: np.ndarray,
    layer: Layer = (1, 0),
    stub_nm: float = 1000,
    tiles: tuple[int, int] = (1, 1),
) -> None:
    """Write `design > 0.5` as merged polygons, with a labelled stub at each port, or tiled."""
    pixel_nm = pixel_size_nm(problem)
    if tiles != (1, 1) and not problem.periodic:
        raise InputError(f"tiles: '{problem.settings.name}' is not periodic, so cannot be tiled.")
    if not all(1 <= count <= _MOST_NUMBER for count in tiles):
        raise InputError(f"tiles: each count should be from 1 to {_MOST_NUMBER}.")
    unit_nm = _database_unit_nm(pixel_nm)
    reach_nm = max(problem.shape) * max(tiles) * pixel_nm + stub_nm
    if not (stub_nm >= 0 and reach_nm / unit_nm < _MOST_COORDINATE):
        raise InputError(
            f"stubs cannot be negative, and the layout must end within "
            f"{_MOST_COORDINATE * unit_nm / 1e6:.3g} mm of the origin."
        )

    library = gdstk.Library(library_name(problem), unit=1e-6, precision=unit_nm * 1e-9)
    name = re.sub(r"\W", "_", problem.settings.name.rpartition(":")[2], flags=re.ASCII)[:26]
    cell = library.new_cell(name)
    pixel_um = pixel_nm / 1000
    solid = problem.checked(design).numpy() > 0.5
    ports = problem.settings.ports if isinstance(problem.settings, WaveguideSettings) else ()
    stub_px = math.ceil(stub_nm / pixel_nm - 1e-9) if ports else 0
    for number, port in enumerate(ports, start=1):
        end = _stub_end(port, problem.shape, pixel_nm, stub_px)
        cell.add(gdstk.Label(f"port{number}", end * pixel_um, layer=layer[0], texttype=layer[1]))
    # A stub is one pixel long until it is merged, and is then stretched to its length.
    framed = problem.with_surroundings(solid, 1) if stub_px else np.pad(solid, 1)
    for points in _outlines(framed, np.array([-1, -1])):
        points += (stub_px - 1) * ((points > problem.shape).astype(int) - (points < 0))
        cell.add(gdstk.Polygon(points * pixel_um, *layer))
    if tiles != (1, 1):
        pitch_um = (problem.shape[0] * pixel_um, problem.shape[1] * pixel_um)
        array = gdstk.Reference(cell, columns=tiles[0], rows=tiles[1], spacing=pitch_um)
        library.new_cell(f"{name}_array").add(array)
    library.write_gds(path, max_points=0)


def parse_layer(text: str) -> Layer:
    """`2/1` is layer 2 with datatype 1, and `2` has datatype 0."""
    match = re.fullmatch(r"\s*(\d{1,5})(?:\s*[/:,]\s*(\d{1,5}))?\s*", text)
    if not match or max(int(number) for number in match.groups("0")) > _MOST_NUMBER:
        raise InputError(f"--layer: should be like 1 or 1/0, up to {_MOST_NUMBER}; got {text!r}.")
    return int(match[1]), int(match[2] or 0)


def pixel_size_nm(problem: Problem) -> float:
    if problem.pixel_nm is None:
        raise InputError(
            f"'{problem.settings.name}' has no pixel size, which GDS needs. Use CSV, NPY or PNG."
        )
    return problem.pixel_nm


def library_name(problem: Problem) -> str:
    """Records the design region's size, which the polygons alone do not tell."""
    width_nm, height_nm = (round(count * pixel_size_nm(problem)) for count in problem.shape)
    return f"hsray_{width_nm}x{height_nm}nm"


def _database_unit_nm(pixel_nm: float) -> float:
    """The usual 1 nm, unless pixel edges would then be rounded."""
    whole = (u for u in (1, 0.1, 0.01) if math.isclose(pixel_nm / u, round(pixel_nm / u)))
    return next(whole, 0.001)


def _outlines(solid: np.ndarray, origin: np.ndarray) -> Iterator[np.ndarray]:
    """Each island's points, in pixels. One with too many for GDS is halved until it fits."""
    islands, _ = ndimage.label(solid)
    for number, box in enumerate(ndimage.find_objects(islands), start=1):
        island = islands[box] == number
        corner = origin + [span.start for span in box]
        if _corner_count(island) <= _MOST_CORNERS:
            # Merged in whole pixels, where the arithmetic is exact.
            merged = gdstk.boolean(_runs(island), [], "or", precision=1)
            yield from (polygon.points + corner for polygon in merged)
            continue
        axis = int(np.argmax(island.shape))
        first, second = np.array_split(island, 2, axis)
        yield from _outlines(first, corner)
        yield from _outlines(second, corner + np.eye(2, dtype=int)[axis] * first.shape[axis])


def _corner_count(solid: np.ndarray) -> int:
    padded = np.pad(solid, 1).astype(int)
    return int(np.abs(np.diff(np.diff(padded, axis=0), axis=1)).sum())


def _runs(solid: np.ndarray) -> list[gdstk.Polygon]:
    """A rectangle, in pixels, for each run of solid pixels along y."""
    edges = np.argwhere(np.diff(np.pad(solid, ((0, 0), (1, 1))), axis=1)).reshape(-1, 4)
    return [gdstk.rectangle((x, low), (x + 1, high)) for x, low, _, high in edges.tolist()]


def _stub_end(port: Port, shape: tuple[int, ...], pixel_nm: float, length_px: int) -> np.ndarray:
    """The middle of the far end of a port's guide, in pixels."""
    along = 0 if port.side in ("left", "right") else 1
    end = shape[along] + length_px if port.side in ("right", "top") else -length_px
    middle = shape[1 - along] / 2 + port.offset_nm / pixel_nm
    return np.array((middle, end) if along else (end, middle))
