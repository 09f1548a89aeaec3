"""The files of a device that is handed over."""

import json
import math
import re
import shutil
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from hsray.export import device_module
from hsray.export.at_the_pins import (
    AtThePins,
    Channel,
    channels_of,
    group_index,
    over_a_band,
    solved_at_the_pins,
)
from hsray.export.datasheet import datasheet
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
_STORED_INDICES = 21


def write_folder(
    folder: Path,
    name: str,
    problem: WaveguideProblem,
    design: Design,
    assessment: Assessment,
    job: Mapping[str, Any],
) -> None:
    """Fill an empty folder with the files of a binary design. `job` is the one that made it."""
    stem = folder / name
    options = LayoutOptions(cell_name=name, has_pins=True)
    export_layout(stem.with_suffix(".gds"), problem, design, options)
    job_text = yaml.safe_dump(dict(job), sort_keys=False, default_flow_style=None, width=100)
    stem.with_suffix(".yaml").write_text(job_text, encoding="utf-8")
    shutil.copyfile(device_module.__file__, stem.with_suffix(".py"))

    process, channels = problem.settings.foundry, channels_of(problem)
    finest, corners, solved = over_a_band(problem), {}, {}
    # A cross-section knows nothing of the fan between its teeth and its pin.
    stub_nm = 0 if problem.region.is_a_line else whole_pixels_nm(problem.region, _STUB_NM)
    for corner in process.corner_set if process else (AS_DRAWN,):
        files = name if corner == AS_DRAWN else f"corners/{name}_{_label(corner)}"
        solved[corner] = solved_at_the_pins(finest, design, corner, stub_nm)
        _write_models(folder / files, finest, corner, solved[corner], channels)
        corners[_label(corner)] = _described(corner, files, solved[corner], channels)

    plan = floor_plan(problem, design)
    middle_nm = float(solved[AS_DRAWN].spectrum.wavelengths_nm[[0, -1]].mean())
    ports = _port_lines(problem, channels, solved[AS_DRAWN], middle_nm)
    data = {
        "name": name,
        "wavelength_nm": middle_nm,
        "ports": ports,
        "pins": {pin.pop("name"): pin for pin in pins_of(plan, mask_layers(problem), _STUB_NM)},
        "sax_ports": dict(zip(_stored_names(channels), _sax_names(channels), strict=True)),
        "corners": corners,
        **assessment.verdict.as_json(),
        **assessment.verdict.figures(),
        "metrics": _finite(assessment.metrics),
        "warnings": assessment.warnings,
    }
    stem.with_suffix(".json").write_text(json.dumps(data, indent=1) + "\n", encoding="utf-8")
    page = datasheet(name, problem, design, assessment, ports, [_reference_sentence(problem)])
    page.savefig(stem.with_suffix(".pdf"), metadata={"CreationDate": None})


def _write_models(
    stem: Path,
    problem: WaveguideProblem,
    corner: Corner,
    solved: AtThePins,
    channels: Sequence[Channel],
) -> None:
    """Touchstone has time as exp(+i w t), and the other two as exp(-i w t)."""
    stem.parent.mkdir(exist_ok=True)
    (wavelengths_nm, scattering), names = solved.spectrum, _stored_names(channels)
    comments = [f"Made {corner}. {_reference_sentence(problem)}", TOUCHSTONE_SIGN[0]]
    text = format_spectrum(problem, solved.spectrum, comments)
    Path(f"{stem}{touchstone_suffix(problem)}").write_text(text, encoding="utf-8")
    modes = [
        LumericalMode(
            f"opt{c.pin}", c.side, c.mode, 2 * c.order + (1 if c.polarization == "te" else 2)
        )
        for c in channels
    ]
    Path(f"{stem}.dat").write_text(format_lumerical(wavelengths_nm, scattering.conj(), modes))
    arrays: dict[str, Any] = {"wavelengths": wavelengths_nm / 1000}
    for port, source in np.ndindex(scattering.shape[1:]):
        arrays[f"{names[source]},{names[port]}"] = scattering[:, port, source].conj()
    np.savez(f"{stem}.npz", **arrays)


def _label(corner: Corner) -> str:
    changes = (
        f"{re.sub(r'[^A-Za-z0-9]+', '_', key.replace('_nm', ''))}{by:+g}"
        for key, by in corner.changes
    )
    return "_".join(changes) or "as_drawn"


def _described(
    corner: Corner, files: str, solved: AtThePins, channels: Sequence[Channel]
) -> dict[str, Any]:
    """With each guide's first channel, as rows of wavelengths in um and of effective indices."""
    shortest_nm, *_, longest_nm = solved.spectrum.wavelengths_nm
    band_nm = np.linspace(shortest_nm, longest_nm, _STORED_INDICES)
    indices: dict[str, Any] = {}
    for channel, index in zip(channels, solved.indices, strict=False):
        indices.setdefault(
            f"o{channel.pin}", np.round([band_nm / 1000, index(band_nm)], 7).tolist()
        )
    return {"changes": dict(corner.changes), "files": files, "effective_indices": indices}


def _stored_names(channels: Sequence[Channel]) -> list[str]:
    """As gdsfactory's plugins store them: each pin's modes count from 0."""
    pins = [channel.pin for channel in channels]
    return [f"o{pin}@{pins[:place].count(pin)}" for place, pin in enumerate(pins)]


def _sax_names(channels: Sequence[Channel]) -> list[str]:
    if len({channel.pin for channel in channels}) == len(channels):
        return [f"o{channel.pin}" for channel in channels]
    return [f"o{channel.pin}@{channel.mode}" for channel in channels]


def _port_lines(
    problem: WaveguideProblem, channels: Sequence[Channel], solved: AtThePins, nm: float
) -> list[str]:
    settings, lines = problem.settings, []
    guides = zip(settings.ports, channels, solved.indices, strict=False)
    for number, (port, channel, index) in enumerate(guides, start=1):
        guide = "the film" if problem.region.is_a_line else f"{port.width_nm:g} nm wide"
        lines.append(
            f"{number}: {channel.mode} at pin {channel.pin}, on the {channel.side}, {guide}. At "
            f"{nm:g} nm its effective index is {index(nm):.4f}, and its group index "
            f"{group_index(index, nm):.3f}."
        )
    if fibre := settings.fibre:
        lines.append(
            f"{len(channels)}: a fibre with a mode {fibre.diameter_nm / 1000:g} µm wide, tilted by "
            f"{fibre.tilt_deg:g}° in the medium above the chip. Layer 81/0 marks its place."
        )
    return lines


def _reference_sentence(problem: WaveguideProblem) -> str:
    if problem.region.is_a_line:
        return "S is that of the cross-section, and its phases refer to the design's left end."
    return "The phases of S refer to the layout's pins."


def _finite(values: Mapping[str, Any]) -> dict[str, Any]:
    """JSON has no NaN."""
    return {
        key: None if isinstance(value, float) and not math.isfinite(value) else value
        for key, value in values.items()
    }
