"""A waveguide device whose region and ports the user leaves to a layout."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hsray.formats.design_arrays import design_bytes
from hsray.formats.layouts.drawing import LayerChoice
from hsray.formats.layouts.kit_cell import kit_cell
from hsray.formats.layouts.reader import is_layout
from hsray.formats.text import reading
from hsray.optimization.run_settings import StartSettings
from hsray.problems.design_files import drawing_in
from hsray.problems.registry import canonical_name
from hsray.problems.waveguide.description import ANY_LIGHT, Device
from hsray.process.process_settings import Process
from hsray.support.validation import validate

_USUAL_WAVELENGTH_NM = 1550


def leaves_its_ports_open(values: Mapping[str, Any]) -> bool:
    """Return whether a problem's keys describe a waveguide device with no `ports`."""
    return canonical_name(values.get("name")) == "waveguide" and "ports" not in values


def layout_of(
    values: Mapping[str, Any], start: StartSettings | None
) -> tuple[str, LayerChoice] | None:
    """Return the layout from which a problem is to take its ports.

    Args:
        values: The problem's keys.
        start: The start of the job's first stage, if it has one.

    Returns:
        The start's file and what to read of it. None if there is none, or the problem needs none.
    """
    if start and start.design and leaves_its_ports_open(values):
        return start.design, start.layer_choice
    return None


def described_by_layout(
    values: Mapping[str, Any], path: Path, choice: LayerChoice
) -> dict[str, Any]:
    """Complete a waveguide device with the region and the ports of a layout's cell.

    Args:
        values: The problem's keys. Its process must be spelled out.
        path: The layout file.
        choice: Which cell and layers of it to read.

    Returns:
        The keys, above what the layout gives and defaults for the wavelength and the windows.
        Nothing is added if the file is no layout, or if `grid_nm` is unusable.
    """
    process = None
    if values.get("process"):
        process = validate(Process, values["process"], "problem.process.")
    grid_nm = values.get("grid_nm", Device.model_fields["grid_nm"].default)
    has_usable_grid = type(grid_nm) in (int, float) and grid_nm > 0.1
    with reading(path):
        if not has_usable_grid:
            return dict(values)
        data = design_bytes(path)
        if not is_layout(data):
            return dict(values)
        with warnings.catch_warnings(action="ignore"):  # Reading its design says the same.
            cell = kit_cell(drawing_in(data, choice, process), grid_nm)

    ports = []
    for strips in cell.ports:
        widest = max(strips, key=lambda strip: strip.width_nm)
        port = {"side": widest.side, "offset_nm": widest.offset_nm, "width_nm": widest.width_nm}
        if process and len(process.stack.masks) > 1:
            port["masks"] = {strip.mask: strip.width_nm for strip in strips}
        ports.append(port)
    found = {"size_nm": list(cell.size_nm), "ports": ports, "wavelengths_nm": _USUAL_WAVELENGTH_NM}

    port_count = len(ports)
    if values.get("fibre"):
        port_count += 1
    if port_count > 2:
        found["windows"] = [{"port": n, "min": ANY_LIGHT} for n in range(2, port_count + 1)]
        found["objective"] = "mean"
    elif port_count == 1:
        found["windows"] = [{"port": 1, "min": ANY_LIGHT}]
    return found | dict(values)
