"""Reading a region's design from a layout, in GDSII or OASIS."""

import math
import signal
import subprocess
import sys
from contextlib import suppress
from itertools import product

import klayout.db as db
import numpy as np
from scipy import ndimage

from hsray.errors import InputError
from hsray.formats.layouts.drawing import Drawing
from hsray.formats.layouts.kit_cell import kit_cell
from hsray.formats.layouts.writer import Stamp
from hsray.geometry.design import Design
from hsray.geometry.outline import Outline
from hsray.geometry.region import Region

MOST_MEMORY_BYTES = 2**30
_GDS_SIGNATURE, _OASIS_SIGNATURE = b"\x00\x06\x00\x02", b"%SEMI-OASIS"
_GDS_CELL_RECORD = b"\x00\x1c\x05\x02"
# KLayout's time grows with the square of the depth to which cells are nested. With no more cells
# than this it is short; with more, or in OASIS, a child process reads the file first.
_FEW_CELLS = 1000
_LEAST_READ_SECONDS = 3
_READ_SECONDS_PER_MB = {_GDS_SIGNATURE: 0.3, _OASIS_SIGNATURE: 2}
# OASIS packs its records, and only parsing them tells their size.
_TRIAL_READ = """
import resource, sys, klayout.dbcore as db
data = sys.stdin.buffer.read()
resource.setrlimit(resource.RLIMIT_CPU, (int(sys.argv[2]),) * 2)
if sys.platform == "linux":
    resource.setrlimit(resource.RLIMIT_DATA, (int(sys.argv[1]),) * 2)
try:
    db.Layout(False).read_bytes(data, db.LoadLayoutOptions())
except (RuntimeError, UnicodeError) as error:
    sys.exit("bad_alloc" in str(error))
"""


def is_layout(data: bytes) -> bool:
    return data.startswith((_GDS_SIGNATURE, _OASIS_SIGNATURE))


def parse_layout(data: bytes) -> db.Layout:
    if data.startswith(_OASIS_SIGNATURE):
        _read_on_trial(data, _OASIS_SIGNATURE)
    elif data.count(_GDS_CELL_RECORD) > _FEW_CELLS:
        _read_on_trial(data, _GDS_SIGNATURE)
    # In a layout that cannot be edited, a shape's repetitions stay one record.
    layout, options = db.Layout(False), db.LoadLayoutOptions()
    options.warn_level = 0
    try:
        layout.read_bytes(data, options)
    except (RuntimeError, UnicodeError) as error:
        cause = str(error).partition(" (")[0].partition(" in Layout")[0]
        raise InputError(f"is a damaged or incomplete layout: {cause:.200}.") from None
    return layout


def _read_on_trial(data: bytes, signature: bytes) -> None:
    """Refuse a layout that a child process cannot read within the limits on memory and time."""
    seconds = _LEAST_READ_SECONDS + round(_READ_SECONDS_PER_MB[signature] * len(data) / 1e6)
    command = [sys.executable, "-P", "-c", _TRIAL_READ, str(MOST_MEMORY_BYTES), str(seconds)]
    exit_code = subprocess.run(command, input=data, capture_output=True).returncode
    if -exit_code in (signal.SIGXCPU, signal.SIGKILL):
        raise InputError(
            f"takes longer to read than the limit of {seconds} s for its size, as when cells are "
            "nested thousands deep. Flatten it, or save the one cell by itself."
        )
    if exit_code:
        raise InputError(
            f"is damaged, or unpacks to more than the limit of {MOST_MEMORY_BYTES // 2**20} MB."
        )


def outlines_in(
    drawing: Drawing, region: Region, is_known_to_fit: bool = False
) -> dict[str, Outline]:
    """Each mask's polygons, from the region's corner.

    The region is that of the cell's own ports; or it starts at the origin, or is centred on the
    origin or on the cell.
    """
    region.require_lengths()
    stamp, needed = drawing.stamp, Stamp(region.size_nm)
    is_as_stamped, half_nm = stamp and stamp.size == needed.size, np.divide(region.size_nm, 2)
    origins_nm = [np.zeros(2), -half_nm]
    if region.guides and not is_as_stamped:
        # As a kit's cell, one of hsray's own layouts has its stubs within the region.
        with suppress(InputError):
            cell = kit_cell(drawing, region.pixel_nm)
            strips = {strip for port in cell.ports for strip in port}
            if np.allclose(cell.size_nm, region.size_nm) and strips == {*region.guides}:
                return cell.outlines
            origins_nm.append(cell.centre_nm - half_nm)
    if stamp and not is_as_stamped:
        raise InputError(f"holds a design of {stamp.size}, but the problem needs {needed.size}.")
    if is_known_to_fit:
        return _Placed(region, drawing, np.zeros(2)).outlines_at(np.zeros(2))
    for origin_nm in origins_nm:
        placed = _Placed(region, drawing, origin_nm)
        if outlines := placed.one_period() if region.periodic else placed.within_its_guides():
            return outlines
    beside = "whole copies of it" if region.periodic else "the problem's own guides"
    width_um, height_um = np.divide(region.size_nm, 1000)
    box = drawing.extent().to_dtype(drawing.unit_nm / 1000)
    raise InputError(
        f"does not fit the problem. The design should lie from (0, 0) to ({width_um:g}, "
        f"{height_um:g}) um, or be centred on (0, 0), with nothing beside it but {beside}. "
        f"It lies from ({box.left:g}, {box.bottom:g}) to ({box.right:g}, {box.top:g}) um."
    )


class _Placed:
    """A drawing with the region's corner at `origin_nm`.

    All other places are measured from there.
    """

    def __init__(self, region: Region, drawing: Drawing, origin_nm: np.ndarray) -> None:
        self._region, self._drawing, self._origin_nm = region, drawing, origin_nm
        self._unit_nm = drawing.unit_nm
        self._size_nm = np.array(region.size_nm)
        self._pixel_nm = self._size_nm / region.shape
        box = drawing.extent()
        corners = (0, 0, 0, 0) if box.empty() else (box.left, box.bottom, box.right, box.top)
        self._low_nm, self._high_nm = self._unit_nm * np.reshape(corners, (2, 2)) - origin_nm

    def within_its_guides(self) -> dict[str, Outline] | None:
        """Cutting the region out of a shifted or a larger layout would give a wrong design."""
        outlines, region = self.outlines_at(np.zeros(2)), self._region
        overhang_nm = np.maximum(-self._low_nm, self._high_nm - self._size_nm)
        guides = region.with_surroundings(np.zeros(region.shape), 1) > 0.5
        frame = np.any([each.sampled(region, margin_px=1) for each in outlines.values()], axis=0)
        if (overhang_nm < self._pixel_nm / 2).all():
            # Any small shape near the origin would fit. A centred device also meets each guide.
            labels, count = ndimage.label(guides)
            met = labels[np.pad(frame[1:-1, 1:-1], 1, mode="edge")]
            is_placed = not self._origin_nm.any() or len({*met} - {0}) == count
            return outlines if is_placed else None
        frame[1:-1, 1:-1] = False
        return outlines if guides.any() and np.array_equal(frame, guides) else None

    def one_period(self) -> dict[str, Outline] | None:
        """The period at the origin, if those at the layout's corners and next to them match it."""
        slack_nm = self._pixel_nm / 2
        ends = zip(self._low_nm + slack_nm, self._high_nm - slack_nm, self._size_nm, strict=True)
        places = []
        for low_nm, high_nm, period_nm in ends:
            first, last = sorted(math.floor(nm / period_nm) for nm in (low_nm, high_nm))
            places.append(sorted({first, min(first + 1, last), (first + last) // 2, last}))
        periods = [self.outlines_at(self._size_nm * at) for at in [(0, 0), *product(*places)]]
        shares, *others = (Design(self._region, period).pixels() for period in periods)
        # A period need not be a whole number of the file's units.
        rounding = 2 * self._unit_nm / self._pixel_nm.min()
        is_periodic = all(abs(other - shares).max() <= rounding for other in others)
        return periods[0] if is_periodic or not (self._high_nm - self._low_nm).any() else None

    def outlines_at(self, corner_nm: np.ndarray) -> dict[str, Outline]:
        corner_nm, reach_nm = corner_nm + self._origin_nm, 2 * self._pixel_nm
        ends_nm = corner_nm - reach_nm, corner_nm + self._size_nm + reach_nm
        near = Outline(db.Region(), self._unit_nm).box(*ends_nm)
        shift = db.Trans(*(round(-nm / self._unit_nm) for nm in corner_nm))
        solids = self._drawing.solid_in(near)
        return {m: Outline(each.transformed(shift), self._unit_nm) for m, each in solids.items()}
