"""Writing a binary design as GDSII. The design region's bottom left corner is the origin."""

import math
import re
from pathlib import Path

import gdstk
import numpy as np

from hsray.errors import InputError
from hsray.problems.base import Problem
from hsray.problems.waveguide.settings import Port, WaveguideSettings

#: A layer number and a datatype.
Layer = tuple[int, int]

# Some readers take a record's length as signed, which caps a polygon at 4095 points.
_MOST_POINTS = 4000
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
    rectangles = _runs(problem.checked(design).numpy() > 0.5)
    ports = problem.settings.ports if isinstance(problem.settings, WaveguideSettings) else ()
    for number, port in enumerate(ports, start=1):
        stub, end = _stub(port, problem.shape, pixel_nm, math.ceil(stub_nm / pixel_nm - 1e-9))
        rectangles.append(stub)
        cell.add(gdstk.Label(f"port{number}", end * pixel_um, layer=layer[0], texttype=layer[1]))
    # Merged in whole pixels, where the arithmetic is exact.
    for merged in gdstk.boolean(rectangles, [], "or", 1, *layer):
        cell.add(*(part.scale(pixel_um) for part in merged.fracture(_MOST_POINTS, 1)))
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


def _runs(solid: np.ndarray) -> list[gdstk.Polygon]:
    """A rectangle, in pixels, for each run of solid pixels along y."""
    edges = np.argwhere(np.diff(np.pad(solid, ((0, 0), (1, 1))), axis=1)).reshape(-1, 4)
    return [gdstk.rectangle((x, low), (x + 1, high)) for x, low, _, high in edges.tolist()]


def _stub(
    port: Port, shape: tuple[int, ...], pixel_nm: float, length_px: int
) -> tuple[gdstk.Polygon, np.ndarray]:
    """A port's guide and the middle of its far end, in pixels."""
    along = 0 if port.side in ("left", "right") else 1
    start, end = (0, -length_px)
    if port.side in ("right", "top"):
        start, end = shape[along], shape[along] + length_px
    middle = shape[1 - along] / 2 + port.offset_nm / pixel_nm
    low, high = (round(middle + sign * port.width_nm / pixel_nm / 2) for sign in (-1, 1))
    points = np.array([(start, low), (end, high), (end, middle)], dtype=float)
    first, second, far_end = points[:, ::-1] if along else points
    return gdstk.rectangle(tuple(first), tuple(second)), far_end
