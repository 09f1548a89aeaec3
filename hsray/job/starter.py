"""The job that `hsray init` writes for a kind of device, a process and a band."""

import math
import os
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from hsray.errors import InputError
from hsray.formats.document import format_yaml
from hsray.formats.text import naming, user_path
from hsray.problems.registry import problem_settings
from hsray.problems.waveguide.description import Device, Port
from hsray.problems.waveguide.waveguide_settings import model_of
from hsray.process.process_settings import Process
from hsray.process.reading import is_process_file, spelled_out
from hsray.support.validation import suggest, validate

BANDS_NM = {"C": (1530, 1565), "O": (1290, 1330), "L": (1565, 1625)}
_COUPLER = "coupler"
# The widths among which a guide's is chosen.
_WIDTHS_NM = range(200, 3001, 50)
# A guide whose field decays over a longer length than this needs a larger device.
_LONGEST_UNSCALED_DECAY_NM = 150


class PortSketch(NamedTuple):
    """A port whose width and offset are in guide widths. With no `mode`, it takes the first."""

    side: str
    width: int = 1
    offset: float = 0
    mode: int | None = None


class Kind(NamedTuple):
    """A kind of device that `hsray init` can write.

    Lengths are in guide widths of silicon, and grow where a process guides less strongly.
    """

    summary: str
    size: tuple[float, float]
    ports: tuple[PortSketch, ...]
    targets: tuple[dict[str, Any], ...]


_ONE_OUTPUT = {"to": 2, "insertion_loss_db": 0.5, "return_loss_db": 20}
_TWO_OUTPUTS = {"to": [2, 3], "excess_loss_db": 0.5, "return_loss_db": 20}
_FORK = (PortSketch("left"), PortSketch("right", offset=-1.1), PortSketch("right", offset=1.1))


def _channel_target(port: int, centre_nm: int) -> dict[str, Any]:
    return {
        "to": port,
        "channel": {"centre_nm": centre_nm, "width_nm": 20},
        "insertion_loss_db": 1,
        "crosstalk_db": -15,
    }


KINDS = {
    "bend": Kind(
        summary="A 90 degree bend",
        size=(4, 4),
        ports=(PortSketch("left"), PortSketch("bottom")),
        targets=(_ONE_OUTPUT,),
    ),
    "splitter": Kind(
        summary="An even splitter",
        size=(6, 4),
        ports=_FORK,
        targets=(_TWO_OUTPUTS | {"imbalance_db": 0.2},),
    ),
    "tap": Kind(
        summary="A tap of 10 %",
        size=(6, 4),
        ports=_FORK,
        targets=(_TWO_OUTPUTS | {"split": [90, 10]},),
    ),
    "crossing": Kind(
        summary="Two guides that cross",
        size=(8, 8),
        ports=(PortSketch("left"), PortSketch("right"), PortSketch("top"), PortSketch("bottom")),
        targets=(_ONE_OUTPUT | {"crosstalk_db": -30},),
    ),
    "converter": Kind(
        summary="From the first mode to the second mode of a wider guide",
        size=(8, 4),
        ports=(
            PortSketch("left"),
            PortSketch("right", width=2, mode=2),
            PortSketch("right", width=2),
        ),
        targets=(_ONE_OUTPUT | {"crosstalk_db": -20},),
    ),
    "reflector": Kind(
        summary="A mirror",
        size=(5, 4),
        ports=(PortSketch("left"),),
        targets=({"to": 1, "insertion_loss_db": 0.5},),
    ),
    "filter": Kind(
        summary="The O band to one port, and the C band to the other",
        size=(8, 5),
        ports=_FORK,
        targets=(_channel_target(port=2, centre_nm=1310), _channel_target(port=3, centre_nm=1550)),
    ),
}


def starter_text(device: str, process: str | None, band: str, folder: Path) -> str:
    """Return the YAML text of a first job with a budget.

    Args:
        device: A key of `KINDS`, or "coupler".
        process: The name or the file of a process. None takes 220 nm silicon on insulator.
        band: A key of `BANDS_NM`.
        folder: Where the job file will lie. The path of a process file is made relative to it.
    """
    _check_option("--device", device, known=[*KINDS, _COUPLER])
    _check_option("--band", band, known=list(BANDS_NM))
    if device == _COUPLER:
        process = process or "soi220_grating"
        summary = "A grating coupler"
        problem = _coupler_problem(process, BANDS_NM[band])
    else:
        process = process or "soi220"
        summary = KINDS[device].summary
        problem = _waveguide_problem(KINDS[device], process, BANDS_NM[band])
    if is_process_file(process):
        problem["process"] = os.path.relpath(user_path(process), folder)

    lines = []
    for key, value in problem.items():
        if key in ("ports", "targets"):
            lines += [f"{key}:", *(f"  - {format_yaml(item, one_line=True)}" for item in value)]
        else:
            lines.append(f"{key}: {format_yaml(value, one_line=True)}")
    problem_text = textwrap.indent("\n".join(lines), "  ")
    return (
        "# yaml-language-server: $schema=hsray.schema.json\n"
        f"# {summary}. Light enters by the first port.\n"
        "problem:\n"
        f"{problem_text}\n"
        "budget: {core_minutes: 20}\n"
    )


def _check_option(option: str, given: str, known: Sequence[str]) -> None:
    if given not in known:
        raise InputError(f"{option}: {given!r:.80} is unknown. {suggest(given, list(known))}")


def _coupler_problem(process: str, band_nm: tuple[int, int]) -> dict[str, Any]:
    """Return a grating coupler under a single-mode fibre at 10 degrees in air, which may move."""
    with naming("--process"):
        cladding = validate(Process, spelled_out(process, Path.cwd())).stack.cladding
    # The middle of the band, to the nearest 10 nm.
    wavelength_nm = 10 * round(sum(band_nm) / 20)
    # Snell's law gives the tilt in the cladding: n sin(tilt) = sin(10 degrees).
    sine_of_tilt = math.sin(math.radians(10)) / cladding.index_at(wavelength_nm)
    tilt_deg = math.degrees(math.asin(sine_of_tilt))
    # SMF-28's mode-field diameter is 9.2 um at 1310 nm, and 10.4 um at 1550 nm.
    diameter_nm = 9200 + 5 * (wavelength_nm - 1310)
    return {
        "name": "grating_coupler",
        "process": process,
        "wavelengths_nm": [wavelength_nm],
        "length_nm": 15000,
        "fibre": {
            "tilt_deg": round(tilt_deg, 1),
            "diameter_nm": diameter_nm,
            "x_range_nm": [3000, 8000],
        },
        "targets": [{"to": 2, "insertion_loss_db": 4, "return_loss_db": 12}],
    }


def _waveguide_problem(kind: Kind, process: str, band_nm: tuple[int, int]) -> dict[str, Any]:
    """Return a device of that kind, with its lengths in nm and rounded to suit a grid."""
    low_nm, high_nm = band_nm
    guide_nm, scale = _guide_width_and_scale(process, wavelength_nm=(low_nm + high_nm) / 2)
    ports = []
    for sketch in kind.ports:
        port = {"side": sketch.side, "width_nm": sketch.width * guide_nm}
        if sketch.offset:
            port["offset_nm"] = 25 * round(sketch.offset * guide_nm * math.sqrt(scale) / 25)
        if sketch.mode:
            port["mode"] = sketch.mode
        ports.append(port)

    problem: dict[str, Any] = {"name": "waveguide", "process": process}
    if "channel" not in kind.targets[0]:
        problem["wavelengths_nm"] = {"from": low_nm, "to": high_nm}
    problem["size_nm"] = [100 * round(side * guide_nm * scale / 100) for side in kind.size]
    problem["ports"] = ports
    problem["targets"] = kind.targets
    return problem


def _guide_width_and_scale(process: str, wavelength_nm: float) -> tuple[int, float]:
    """Choose a guide for a process.

    Returns:
        Its width in nm, a little above that at which a second mode sets in and above the design
        rule; and how many times larger than in silicon a device must be, in such widths.
    """
    with naming("--process"):
        process_values = spelled_out(process, Path.cwd())
    # Any device in the process will do, to ask its model about modes.
    device = problem_settings(
        {
            "name": "waveguide",
            "process": process_values,
            "wavelengths_nm": wavelength_nm,
            "ports": [{"side": "left", "width_nm": 1500}],
            "windows": [{"port": 1, "min": 0.5}],
        }
    )
    assert isinstance(device, Device) and device.process
    model = model_of(device)

    port = device.ports[0]
    for width_nm in _WIDTHS_NM:
        candidate = Port(side="left", width_nm=width_nm, mode=2)
        if model.guided_mode_count(candidate) > 1:
            port = candidate
            break
    decay_nm = model.decay_length_nm(port.model_copy(update={"mode": 1}))
    scale = max(1, math.sqrt(decay_nm / _LONGEST_UNSCALED_DECAY_NM))

    rule_nm = max((rule.width_nm for rule in device.process.rules.values()), default=0)
    least_width_nm = 50 * math.ceil(1.25 * rule_nm / 50)
    return int(max(port.width_nm, least_width_nm)), scale
