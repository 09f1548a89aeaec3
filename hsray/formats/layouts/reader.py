"""Reading a region's design from a layout, in GDSII or OASIS."""

import signal
import subprocess
import sys
from contextlib import suppress
from itertools import chain

import klayout.db as db
import numpy as np

from hsray.errors import InputError
from hsray.formats.layouts.drawing import Drawing
from hsray.formats.layouts.kit_cell import kit_cell
from hsray.formats.layouts.placement import Placement
from hsray.formats.layouts.writer import Stamp
from hsray.geometry.outline import Outline
from hsray.geometry.region import Region

MOST_MEMORY_BYTES = 2**30

_GDS_SIGNATURE = b"\x00\x06\x00\x02"
_OASIS_SIGNATURE = b"%SEMI-OASIS"
_GDS_CELL_RECORD = b"\x00\x1c\x05\x02"
# KLayout's time grows with the square of the depth to which cells are nested. With no more cells
# than this it is short; with more, or in OASIS, a child process reads the file first.
_FEW_CELLS = 1000
_LEAST_READ_S = 3
_GDS_READ_S_PER_MB = 0.3
_OASIS_READ_S_PER_MB = 2
# The child's program. Its arguments are the limits on memory in bytes and on time in seconds.
# Damage other than a lack of memory is left for the parent to find and explain.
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
    """Return whether a file's first bytes are those of GDSII or OASIS."""
    return data.startswith((_GDS_SIGNATURE, _OASIS_SIGNATURE))


def parse_layout(data: bytes) -> db.Layout:
    """Parse a layout, within limits on memory and time.

    Args:
        data: The content of a GDSII or OASIS file, gunzipped.

    Returns:
        All its cells and layers, as a layout that cannot be edited.
    """
    # OASIS packs its records, and only parsing them tells their size.
    if data.startswith(_OASIS_SIGNATURE):
        _read_in_child_process(data, _OASIS_READ_S_PER_MB)
    elif data.count(_GDS_CELL_RECORD) > _FEW_CELLS:
        _read_in_child_process(data, _GDS_READ_S_PER_MB)

    # In a layout that cannot be edited, a shape's repetitions stay one record.
    is_editable = False
    layout = db.Layout(is_editable)
    options = db.LoadLayoutOptions()
    options.warn_level = 0
    try:
        layout.read_bytes(data, options)
    except (RuntimeError, UnicodeError) as error:
        # KLayout goes on with the position in the file, and with the name of its own method.
        cause = str(error).partition(" (")[0].partition(" in Layout")[0]
        raise InputError(f"is a damaged or incomplete layout: {cause:.200}.") from None
    return layout


def _read_in_child_process(data: bytes, read_s_per_mb: float) -> None:
    """Refuse a layout that a child process cannot read within the limits on memory and time."""
    limit_s = _LEAST_READ_S + round(read_s_per_mb * len(data) / 1e6)
    command = [sys.executable, "-P", "-c", _TRIAL_READ, str(MOST_MEMORY_BYTES), str(limit_s)]
    exit_code = subprocess.run(command, input=data, capture_output=True).returncode
    ran_out_of_time = -exit_code in (signal.SIGXCPU, signal.SIGKILL)
    if ran_out_of_time:
        raise InputError(
            f"takes longer to read than the limit of {limit_s} s for its size, as when cells are "
            "nested thousands deep. Flatten it, or save the one cell by itself."
        )
    if exit_code:
        raise InputError(
            f"is damaged, or unpacks to more than the limit of {MOST_MEMORY_BYTES // 2**20} MB."
        )


def outlines_in(
    drawing: Drawing, region: Region, is_known_to_fit: bool = False
) -> dict[str, Outline]:
    """Find a design region in a drawing, and return its polygons.

    The region is that of the cell's own ports; or it starts at the origin, or is centred on the
    origin or on the cell. A drawing that fits in none of these ways is refused, not cropped.

    Args:
        drawing: The masks of a cell.
        region: The problem's design region.
        is_known_to_fit: Whether to take the region at the origin, whatever lies beside it.

    Returns:
        Each mask's polygons, measured from the region's bottom left corner. They may reach
        past the region.
    """
    region.require_lengths()
    stamp = drawing.stamp
    needed_size = Stamp(region.size_nm).size
    is_stamped_with_this_size = stamp is not None and stamp.size == needed_size
    half_size_nm = np.divide(region.size_nm, 2)
    origins_nm = [np.zeros(2), -half_size_nm]

    if region.guides and not is_stamped_with_this_size:
        # As a kit's cell, one of hsray's own layouts has its stubs within the region.
        with suppress(InputError):
            cell = kit_cell(drawing, region.pixel_nm)
            has_same_guides = set(chain.from_iterable(cell.ports)) == set(region.guides)
            if np.allclose(cell.size_nm, region.size_nm) and has_same_guides:
                return cell.outlines
            origins_nm.append(cell.centre_nm - half_size_nm)
    if stamp is not None and not is_stamped_with_this_size:
        raise InputError(f"holds a design of {stamp.size}, but the problem needs {needed_size}.")
    if is_known_to_fit:
        return Placement(region, drawing, origin_nm=np.zeros(2)).outlines_at(np.zeros(2))

    for origin_nm in origins_nm:
        placement = Placement(region, drawing, origin_nm)
        if region.periodic:
            outlines = placement.outlines_of_one_period()
        else:
            outlines = placement.outlines_within_guides()
        if outlines:
            return outlines
    raise InputError(_explain_misfit(drawing, region))


def _explain_misfit(drawing: Drawing, region: Region) -> str:
    allowed_beside = "the problem's own guides"
    if region.periodic:
        allowed_beside = "whole copies of it"
    width_um, height_um = np.divide(region.size_nm, 1000)
    box_um = drawing.extent().to_dtype(drawing.unit_nm / 1000)
    return (
        f"does not fit the problem. The design should lie from (0, 0) to ({width_um:g}, "
        f"{height_um:g}) um, or be centred on (0, 0), with nothing beside it but {allowed_beside}. "
        f"It lies from ({box_um.left:g}, {box_um.bottom:g}) to ({box_um.right:g}, {box_um.top:g}) "
        "um."
    )
