"""The files of a device that is handed over."""

import json
import math
import re
import shutil
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hsray.export import device_module
from hsray.export.at_the_pins import (
    AtThePins,
    Channel,
    channels_of,
    finest_over_a_band,
    group_index,
    solved_at_the_pins,
)
from hsray.export.datasheet import datasheet
from hsray.formats.document import format_yaml
from hsray.formats.layouts.writer import LayoutOptions, whole_pixels_nm
from hsray.formats.lumerical import LumericalMode, format_lumerical
from hsray.geometry.design import Design
from hsray.problems.layout_file import export_layout, floor_plan, mask_layers, pins_of
from hsray.problems.waveguide import WaveguideProblem
from hsray.problems.waveguide.s_parameter_file import (
    TOUCHSTONE_SIGN,
    format_spectrum,
    touchstone_suffix,
)
from hsray.process.corners import AS_DRAWN, Corner
from hsray.scoring.assessment import Assessment

_STUB_NM = LayoutOptions().stub_nm
# A guide's effective index is stored at this many wavelengths.
_STORED_INDICES = 21


def write_folder(
    folder: Path,
    name: str,
    problem: WaveguideProblem,
    design: Design,
    assessment: Assessment,
    job: Mapping[str, Any],
) -> None:
    """Fill an empty folder with a device's layout, job, models, data and datasheet.

    S is solved as drawn and at each corner of the process. The corners' files go into `corners/`.

    Args:
        folder: The folder, which must exist.
        name: The name of the layout's cell, and the stem of the files.
        problem: The device's problem.
        design: The binary design.
        assessment: The design's verdict and scores.
        job: The job that made the design, as the mapping of a job file.
    """
    stem = folder / name
    options = LayoutOptions(cell_name=name, has_pins=True)
    export_layout(stem.with_suffix(".gds"), problem, design, options)
    job_text = format_yaml(job)
    stem.with_suffix(".yaml").write_text(job_text, encoding="utf-8")
    shutil.copyfile(device_module.__file__, stem.with_suffix(".py"))

    is_a_cross_section = problem.region.is_a_line
    if is_a_cross_section:
        # A cross-section knows nothing of the fan between its teeth and its pin.
        stub_nm = 0.0
        phase_reference = (
            "S is that of the cross-section, and its phases refer to the design's left end."
        )
    else:
        stub_nm = whole_pixels_nm(problem.region, _STUB_NM)
        phase_reference = "The phases of S refer to the layout's pins."

    channels = channels_of(problem)
    finest = finest_over_a_band(problem)
    solved_by_corner = {}
    corner_records = {}
    for corner in _corners_of(problem):
        label = _corner_label(corner)
        if corner == AS_DRAWN:
            relative_stem = name
        else:
            relative_stem = f"corners/{name}_{label}"
        solved = solved_at_the_pins(finest, design, corner, stub_nm)
        comment = f"Made {corner}. {phase_reference}"
        _write_models(folder / relative_stem, finest, solved, channels, comment)
        solved_by_corner[corner] = solved
        corner_records[label] = {
            "changes": dict(corner.changes),
            "files": relative_stem,
            "effective_indices": _effective_indices_by_pin(solved, channels),
        }

    as_drawn = solved_by_corner[AS_DRAWN]
    band_ends_nm = as_drawn.spectrum.wavelengths_nm[[0, -1]]
    middle_nm = float(band_ends_nm.mean())
    ports = _port_lines(problem, channels, as_drawn, middle_nm, is_a_cross_section)
    data = {
        "name": name,
        "wavelength_nm": middle_nm,
        "ports": ports,
        "pins": _pins_by_name(problem, design),
        "sax_ports": dict(zip(_stored_names(channels), _sax_names(channels), strict=True)),
        "corners": corner_records,
        **assessment.verdict.as_json(),
        **assessment.verdict.figures(),
        "metrics": _finite_or_none(assessment.metrics),
        "warnings": assessment.warnings,
    }
    stem.with_suffix(".json").write_text(json.dumps(data, indent=1) + "\n", encoding="utf-8")
    page = datasheet(name, problem, design, assessment, ports, notes=[phase_reference])
    page.savefig(stem.with_suffix(".pdf"), metadata={"CreationDate": None})


def _corners_of(problem: WaveguideProblem) -> Sequence[Corner]:
    process = problem.settings.foundry
    if process:
        return process.corner_set
    return [AS_DRAWN]


def _write_models(
    stem: Path,
    problem: WaveguideProblem,
    solved: AtThePins,
    channels: Sequence[Channel],
    comment: str,
) -> None:
    """Write S at one corner as Touchstone, for Lumerical, and as arrays for SAX.

    Touchstone has time as exp(+i w t), and the other two as exp(-i w t), so they get the conjugate.
    """
    stem.parent.mkdir(exist_ok=True)
    touchstone = format_spectrum(problem, solved.spectrum, [comment, TOUCHSTONE_SIGN[0]])
    Path(f"{stem}{touchstone_suffix(problem)}").write_text(touchstone, encoding="utf-8")

    wavelengths_nm, scattering = solved.spectrum
    modes = [_lumerical_mode(channel) for channel in channels]
    Path(f"{stem}.dat").write_text(format_lumerical(wavelengths_nm, scattering.conj(), modes))

    names = _stored_names(channels)
    arrays: dict[str, Any] = {"wavelengths": wavelengths_nm / 1000}
    for port_out, port_in in np.ndindex(scattering.shape[1:]):
        arrays[f"{names[port_in]},{names[port_out]}"] = scattering[:, port_out, port_in].conj()
    np.savez(f"{stem}.npz", **arrays)


def _lumerical_mode(channel: Channel) -> LumericalMode:
    """Name a channel for Lumerical, with the ids 1, 2, 3, ... for TE0, TM0, TE1, ..."""
    if channel.polarization == "te":
        mode_id = 2 * channel.order + 1
    else:
        mode_id = 2 * channel.order + 2
    return LumericalMode(f"opt{channel.pin}", channel.side, channel.mode, mode_id)


def _corner_label(corner: Corner) -> str:
    """Name a corner for a file, like "width+20_thickness-10"."""
    parts = []
    for variable, change in corner.changes:
        word = re.sub(r"[^A-Za-z0-9]+", "_", variable.replace("_nm", ""))
        parts.append(f"{word}{change:+g}")
    return "_".join(parts) or "as_drawn"


def _effective_indices_by_pin(
    solved: AtThePins, channels: Sequence[Channel]
) -> dict[str, list[list[float]]]:
    """Give each guide's first channel as a row of wavelengths in um and one of its indices."""
    shortest_nm, *_, longest_nm = solved.spectrum.wavelengths_nm
    band_nm = np.linspace(shortest_nm, longest_nm, _STORED_INDICES)
    rows_by_pin: dict[str, list[list[float]]] = {}
    # A fibre is the last channel, and has no index.
    for channel, index in zip(channels, solved.indices, strict=False):
        rows = np.round([band_nm / 1000, index(band_nm)], decimals=7)
        rows_by_pin.setdefault(f"o{channel.pin}", rows.tolist())
    return rows_by_pin


def _pins_by_name(problem: WaveguideProblem, design: Design) -> dict[str, dict[str, Any]]:
    pins = {}
    for pin in pins_of(floor_plan(problem, design), mask_layers(problem), _STUB_NM):
        name = pin.pop("name")
        pins[name] = pin
    return pins


def _stored_names(channels: Sequence[Channel]) -> list[str]:
    """Name the channels as gdsfactory's plugins store them: each pin's modes count from 0."""
    pins = [channel.pin for channel in channels]
    names = []
    for position, pin in enumerate(pins):
        earlier_modes = pins[:position].count(pin)
        names.append(f"o{pin}@{earlier_modes}")
    return names


def _sax_names(channels: Sequence[Channel]) -> list[str]:
    """Name the channels for SAX: like o2, or all like o2@TE1 if any pin has several modes."""
    pins = {channel.pin for channel in channels}
    if len(pins) == len(channels):
        return [f"o{channel.pin}" for channel in channels]
    return [f"o{channel.pin}@{channel.mode}" for channel in channels]


def _port_lines(
    problem: WaveguideProblem,
    channels: Sequence[Channel],
    solved: AtThePins,
    wavelength_nm: float,
    is_a_cross_section: bool,
) -> list[str]:
    """Describe each row of S in a line, with its indices at one wavelength."""
    lines = []
    guide_ports = zip(problem.settings.ports, channels, solved.indices, strict=False)
    for number, (port, channel, index) in enumerate(guide_ports, start=1):
        if is_a_cross_section:
            guide = "the film"
        else:
            guide = f"{port.width_nm:g} nm wide"
        lines.append(
            f"{number}: {channel.mode} at pin {channel.pin}, on the {channel.side}, {guide}. At "
            f"{wavelength_nm:g} nm its effective index is {index(wavelength_nm):.4f}, and its "
            f"group index {group_index(index, wavelength_nm):.3f}."
        )
    fibre = problem.settings.fibre
    if fibre:
        lines.append(
            f"{len(channels)}: a fibre with a mode {fibre.diameter_nm / 1000:g} µm wide, tilted by "
            f"{fibre.tilt_deg:g}° in the medium above the chip. Layer 81/0 marks its place."
        )
    return lines


def _finite_or_none(metrics: Mapping[str, Any]) -> dict[str, Any]:
    """Replace each NaN and infinity by None, as JSON has neither."""
    values = dict(metrics)
    for name, value in metrics.items():
        if isinstance(value, float) and not math.isfinite(value):
            values[name] = None
    return values
