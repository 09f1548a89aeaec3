"""Reading a problem's design from a layout, in GDSII or OASIS."""

import itertools
import math
import subprocess
import sys
import warnings
from dataclasses import dataclass

import klayout.db as db
import numpy as np
from scipy import ndimage

from hsray.errors import InputError
from hsray.fabrication.gds import Layer, Stamp
from hsray.fabrication.outline import Outline
from hsray.problems.base import Problem

MOST_POLYGONS = 1_000_000
MOST_MEMORY_BYTES = 2**30
_GDS_SIGNATURE, _OASIS_SIGNATURE = b"\x00\x06\x00\x02", b"%SEMI-OASIS"
# What the kits of SiEPIC and gdsfactory draw beside a device: pins, labels, bounds, floor plans.
_MARKER_LAYERS = {(1, 10), (1, 11), (10, 0), (66, 0), (68, 0), (69, 0), (81, 0), (99, 0), (733, 0)}
# OASIS packs its records, and only parsing them tells their size. So a child reads them first.
_TRIAL_READ = """
import resource, sys, klayout.dbcore as db
data = sys.stdin.buffer.read()
resource.setrlimit(resource.RLIMIT_CPU, (120, 120))
if sys.platform == "linux":
    resource.setrlimit(resource.RLIMIT_DATA, (int(sys.argv[1]),) * 2)
try:
    db.Layout(False).read_bytes(data, db.LoadLayoutOptions())
except (RuntimeError, UnicodeError) as error:
    sys.exit("bad_alloc" in str(error))
"""


@dataclass(frozen=True)
class LayerChoice:
    """Which layer to read, and how the user says so where this file was named."""

    layer: Layer | None = None
    option: str = "--layer"
    #: Whether `layer` may be missing from a file that has only one.
    is_loose: bool = False


def is_layout(data: bytes) -> bool:
    return data.startswith((_GDS_SIGNATURE, _OASIS_SIGNATURE))


def parse_layout(data: bytes) -> db.Layout:
    if data.startswith(_OASIS_SIGNATURE):
        command = [sys.executable, "-P", "-c", _TRIAL_READ, str(MOST_MEMORY_BYTES)]
        if subprocess.run(command, input=data, capture_output=True).returncode:
            raise InputError(
                f"is damaged, or unpacks to more than the limit of {MOST_MEMORY_BYTES // 2**20} MB."
            )
    # In a layout that cannot be edited, a shape's repetitions stay one record.
    layout, options = db.Layout(False), db.LoadLayoutOptions()
    options.warn_level = 0
    try:
        layout.read_bytes(data, options)
    except (RuntimeError, UnicodeError) as error:
        cause = str(error).partition(" (")[0].partition(" in Layout")[0]
        raise InputError(f"is a damaged or incomplete layout: {cause:.200}.") from None
    return layout


def outline_in(
    layout: db.Layout, problem: Problem, choice: LayerChoice, is_known_to_fit: bool = False
) -> Outline:
    """The design region starts at the origin, or else is centred on it."""
    stamp, needed = Stamp.read(layout), Stamp.of(problem)
    if stamp and stamp.size != needed.size:
        raise InputError(f"holds a design of {stamp.size}, but the problem needs {needed.size}.")
    top = _top_cell(layout)
    layer = _chosen_layer(layout, top, choice)
    for is_centred in (False, True):
        drawing = _Drawing(problem, top, layer, is_centred, bool(stamp and stamp.is_inverted))
        if is_known_to_fit:
            return drawing.region_at(np.zeros(2))
        if outline := drawing.one_period() if problem.periodic else drawing.within_its_guides():
            return outline
    beside = "whole copies of it" if problem.periodic else "the problem's own guides"
    width_um, height_um = np.divide(problem.size_nm, 1000)
    box = top.dbbox(layer)
    raise InputError(
        f"does not fit the problem. The design should lie from (0, 0) to ({width_um:g}, "
        f"{height_um:g}) um, or be centred on (0, 0), with nothing beside it but {beside}. "
        f"It lies from ({box.left:g}, {box.bottom:g}) to ({box.right:g}, {box.top:g}) um."
    )


def _top_cell(layout: db.Layout) -> db.Cell:
    try:
        if ghosts := [cell.name for cell in layout.each_cell() if cell.is_ghost_cell()]:
            raise InputError(f"refers to the cell '{ghosts[0]}', which it does not hold.")
        tops = layout.top_cells()
        if len(tops) != 1:
            raise InputError(f"should have one top cell; it has {[cell.name for cell in tops]}.")
    except RuntimeError:
        raise InputError("has a cell that holds itself, or a name that is not UTF-8.") from None
    return tops[0]


def _chosen_layer(layout: db.Layout, top: db.Cell, choice: LayerChoice) -> int:
    drawn = {
        (info.layer, info.datatype): index
        for index, info in zip(layout.layer_indexes(), layout.layer_infos(), strict=True)
        if not _shapes(top, index, db.Box.world()).at_end()
    }
    if choice.layer in drawn:
        return drawn[choice.layer]
    if len(drawn) <= 1 and (choice.layer is None or choice.is_loose):
        return next(iter(drawn.values()), layout.layer())
    listed = ", ".join(f"{number}/{datatype}" for number, datatype in sorted(drawn))
    if len(unmarked := drawn.keys() - _MARKER_LAYERS) == 1 and (
        not choice.layer or choice.is_loose
    ):
        (layer,) = unmarked
        warnings.warn(
            f"of the layers [{listed}], {layer[0]}/{layer[1]} was read; the others are a kit's "
            f"markers. Choose with {choice.option}.",
            stacklevel=2,
        )
        return drawn[layer]
    raise InputError(
        f"has polygons on the layers [{listed}]. Choose one of them with {choice.option}."
    )


def _shapes(top: db.Cell, layer: int, box: db.Box) -> db.RecursiveShapeIterator:
    found = top.begin_shapes_rec_touching(layer, box)
    found.shape_flags = db.Shapes.SRegions
    return found


class _Drawing:
    """One layer of a cell. Only the part that is asked for is flattened."""

    def __init__(
        self, problem: Problem, top: db.Cell, layer: int, is_centred: bool, is_inverted: bool
    ) -> None:
        self._problem, self._top, self._layer = problem, top, layer
        self._is_inverted = is_inverted
        self._unit_nm = 1000 * top.layout().dbu
        self._size_nm = np.array(problem.size_nm)
        self._pixel_nm = self._size_nm / problem.shape
        box = top.bbox(layer)
        corners = (0, 0, 0, 0) if box.empty() else (box.left, box.bottom, box.right, box.top)
        #: In the file, of the region's corner. All other places are measured from there.
        self._origin_nm = -self._size_nm / 2 * is_centred
        self._low_nm, self._high_nm = self._unit_nm * np.reshape(corners, (2, 2)) - self._origin_nm

    def within_its_guides(self) -> Outline | None:
        """Cutting the region out of a shifted or a larger layout would give a wrong design."""
        outline = self.region_at(np.zeros(2))
        overhang_nm = np.maximum(-self._low_nm, self._high_nm - self._size_nm)
        guides = self._problem.with_surroundings(np.zeros(self._problem.shape), 1)
        frame = outline.sampled(self._problem, margin_px=1)
        if (overhang_nm < self._pixel_nm / 2).all():
            # Any small shape near the origin would fit. A centred device also meets each guide.
            labels, count = ndimage.label(guides)
            met = labels[np.pad(frame[1:-1, 1:-1], 1, mode="edge") > 0]
            is_placed = not self._origin_nm.any() or len({*met} - {0}) == count
            return outline if is_placed else None
        frame[1:-1, 1:-1] = 0
        return outline if guides.any() and np.array_equal(frame, guides) else None

    def one_period(self) -> Outline | None:
        """The period at the origin, if those at the layout's corners and next to them match it."""
        slack_nm = self._pixel_nm / 2
        ends = zip(self._low_nm + slack_nm, self._high_nm - slack_nm, self._size_nm, strict=True)
        places = []
        for low_nm, high_nm, period_nm in ends:
            first, last = sorted(math.floor(nm / period_nm) for nm in (low_nm, high_nm))
            places.append(sorted({first, min(first + 1, last), (first + last) // 2, last}))
        outline, *others = (
            self.region_at(self._size_nm * place) for place in [(0, 0), *itertools.product(*places)]
        )
        shares = outline.covered(self._problem)
        # A period need not be a whole number of the file's units.
        rounding = 2 * self._unit_nm / self._pixel_nm.min()
        is_periodic = all(abs(o.covered(self._problem) - shares).max() <= rounding for o in others)
        return outline if is_periodic or not (self._high_nm - self._low_nm).any() else None

    def region_at(self, corner_nm: np.ndarray) -> Outline:
        outline = Outline(db.Region(), self._unit_nm)
        corner_nm, reach_nm = corner_nm + self._origin_nm, 2 * self._pixel_nm
        near = outline.box(corner_nm - reach_nm, corner_nm + self._size_nm + reach_nm)
        shift = db.Trans(*(round(-nm / self._unit_nm) for nm in corner_nm))
        for count, found in enumerate(_shapes(self._top, self._layer, near).each()):
            if count == MOST_POLYGONS:
                raise InputError(f"holds more than the limit of {MOST_POLYGONS:,} polygons.")
            polygon = found.shape().polygon.transformed(found.trans()).transformed(shift)
            outline.region.insert(polygon)
        drawn = outline.region.merged()
        solid = db.Region(near.transformed(shift)) - drawn if self._is_inverted else drawn
        return Outline(solid, self._unit_nm)
