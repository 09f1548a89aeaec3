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
    return canonical_name(values.get("name")) == "waveguide" and "ports" not in values


def layout_of(
    values: Mapping[str, Any], start: StartSettings | None
) -> tuple[str, LayerChoice] | None:
    """The start's file, if the problem needs it."""
    if start and start.design and leaves_its_ports_open(values):
        return start.design, start.layer_choice
    return None


def described_by_layout(
    values: Mapping[str, Any], path: Path, choice: LayerChoice
) -> dict[str, Any]:
    """The problem's keys, with the cell's region and ports. The process must be spelled out."""
    process = (
        validate(Process, values["process"], "problem.process.") if values.get("process") else None
    )
    grid_nm = values.get("grid_nm", Device.model_fields["grid_nm"].default)
    with reading(path):
        is_sound = type(grid_nm) in (int, float) and grid_nm > 0.1
        if not (is_sound and is_layout(data := design_bytes(path))):
            return dict(values)
        with warnings.catch_warnings(action="ignore"):  # Reading its design says the same.
            cell = kit_cell(drawing_in(data, choice, process), grid_nm)
    ports = []
    for strips in cell.ports:
        widest = max(strips, key=lambda strip: strip.width_nm)
        ports.append(
            {"side": widest.side, "offset_nm": widest.offset_nm, "width_nm": widest.width_nm}
        )
        if process and len(process.stack.masks) > 1:
            ports[-1]["masks"] = {strip.mask: strip.width_nm for strip in strips}
    found = {"size_nm": list(cell.size_nm), "ports": ports, "wavelengths_nm": _USUAL_WAVELENGTH_NM}
    count = len(ports) + bool(values.get("fibre"))
    if count > 2:
        found["windows"] = [{"port": n, "min": ANY_LIGHT} for n in range(2, count + 1)]
        found["objective"] = "mean"
    elif count == 1:
        found["windows"] = [{"port": 1, "min": ANY_LIGHT}]
    return found | dict(values)
