"""The job that `hsray init` writes for a kind of device, a process and a band."""

import math
import os
import textwrap
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from hsray.errors import InputError
from hsray.formats.text import naming, user_path
from hsray.problems.registry import problem_settings
from hsray.problems.waveguide.description import Device, Port
from hsray.problems.waveguide.waveguide_settings import model_of
from hsray.process.process_settings import Process
from hsray.process.reading import is_process_file, spelled_out
from hsray.support.validation import suggest, validate

BANDS_NM = {"C": (1530, 1565), "O": (1290, 1330), "L": (1565, 1625)}
_COUPLER = "coupler"
_THROUGH = {"to": 2, "insertion_loss_db": 0.5, "return_loss_db": 20}
_SHARED = {"to": [2, 3], "excess_loss_db": 0.5, "return_loss_db": 20}
_FAN = (("left", 1, 0), ("right", 1, -1.1), ("right", 1, 1.1))
_WIDTHS_NM = range(200, 3001, 50)


class Kind(NamedTuple):
    """Lengths are in guide widths of silicon, and grow where a process guides less strongly."""

    summary: str
    size: tuple[float, float]
    #: Each port's side, width and offset, and its mode if that is not the first.
    ports: tuple[tuple[Any, ...], ...]
    targets: tuple[dict[str, Any], ...]


KINDS = {
    "bend": Kind("A 90 degree bend", (4, 4), (("left", 1, 0), ("bottom", 1, 0)), (_THROUGH,)),
    "splitter": Kind("An even splitter", (6, 4), _FAN, (_SHARED | {"imbalance_db": 0.2},)),
    "tap": Kind("A tap of 10 %", (6, 4), _FAN, (_SHARED | {"split": [90, 10]},)),
    "crossing": Kind(
        "Two guides that cross",
        (8, 8),
        tuple((side, 1, 0) for side in ("left", "right", "top", "bottom")),
        (_THROUGH | {"crosstalk_db": -30},),
    ),
    "converter": Kind(
        "From the first mode to the second mode of a wider guide",
        (8, 4),
        (("left", 1, 0), ("right", 2, 0, 2), ("right", 2, 0)),
        (_THROUGH | {"crosstalk_db": -20},),
    ),
    "reflector": Kind(
        "A mirror", (5, 4), (("left", 1, 0),), ({"to": 1, "insertion_loss_db": 0.5},)
    ),
    "filter": Kind(
        "The O band to one port, and the C band to the other",
        (8, 5),
        _FAN,
        tuple(
            {"to": port, "channel": {"centre_nm": nm, "width_nm": 20}}
            | {"insertion_loss_db": 1, "crosstalk_db": -15}
            for port, nm in ((2, 1310), (3, 1550))
        ),
    ),
}


def starter_text(device: str, process: str | None, band: str, folder: Path) -> str:
    """A job file for `folder`."""
    for option, given, known in (
        ("--device", device, [*KINDS, _COUPLER]),
        ("--band", band, BANDS_NM),
    ):
        if given not in known:
            raise InputError(f"{option}: {given!r:.80} is unknown. {suggest(given, [*known])}")
    process = process or ("soi220_grating" if device == _COUPLER else "soi220")
    if device == _COUPLER:
        summary, problem = "A grating coupler", _coupler(process, BANDS_NM[band])
    else:
        summary, problem = KINDS[device].summary, _device(KINDS[device], process, BANDS_NM[band])
    if is_process_file(process):
        problem["process"] = os.path.relpath(user_path(process), folder)
    lines = []
    for key, value in problem.items():
        if key in ("ports", "targets"):
            lines += [f"{key}:", *(f"  - {_flow(item)}" for item in value)]
        else:
            lines.append(f"{key}: {_flow(value)}")
    return (
        "# yaml-language-server: $schema=hsray.schema.json\n"
        f"# {summary}. Light enters by the first port.\n"
        "problem:\n" + textwrap.indent("\n".join(lines), "  ") + "\nbudget: {core_minutes: 20}\n"
    )


def _coupler(process: str, band_nm: tuple[int, int]) -> dict[str, Any]:
    """Under a standard single-mode fibre at 10 degrees in air, which the run may move."""
    with naming("--process"):
        cladding = validate(Process, spelled_out(process, Path.cwd())).stack.cladding
    nm = 10 * round(sum(band_nm) / 20)
    tilt_deg = math.degrees(math.asin(math.sin(math.radians(10)) / cladding.index_at(nm)))
    # SMF-28's mode-field diameter is 9.2 um at 1310 nm, and 10.4 um at 1550 nm.
    fibre = {"tilt_deg": round(tilt_deg, 1), "diameter_nm": 9200 + 5 * (nm - 1310)}
    return {
        "name": "grating_coupler",
        "process": process,
        "wavelengths_nm": [nm],
        "length_nm": 15000,
        "fibre": fibre | {"x_range_nm": [3000, 8000]},
        "targets": [{"to": 2, "insertion_loss_db": 4, "return_loss_db": 12}],
    }


def _device(kind: Kind, process: str, band_nm: tuple[int, int]) -> dict[str, Any]:
    low_nm, high_nm = band_nm
    width_nm, scale = _guide(process, (low_nm + high_nm) / 2)
    ports = []
    for side, width, offset, *mode in kind.ports:
        port = {"side": side, "width_nm": width * width_nm}
        port |= (
            {"offset_nm": 25 * round(offset * width_nm * math.sqrt(scale) / 25)} if offset else {}
        )
        ports.append(port | ({"mode": mode[0]} if mode else {}))
    problem: dict[str, Any] = {"name": "waveguide", "process": process}
    if "channel" not in kind.targets[0]:
        problem["wavelengths_nm"] = {"from": low_nm, "to": high_nm}
    problem["size_nm"] = [100 * round(each * width_nm * scale / 100) for each in kind.size]
    return problem | {"ports": ports, "targets": kind.targets}


def _guide(process: str, wavelength_nm: float) -> tuple[int, float]:
    """A width a little above that at which a second mode sets in, and how much larger than in
    silicon a device must be, in such widths."""
    with naming("--process"):
        stack = spelled_out(process, Path.cwd())
    values = {"name": "waveguide", "process": stack, "wavelengths_nm": wavelength_nm}
    device = problem_settings(
        values
        | {"ports": [{"side": "left", "width_nm": 1500}], "windows": [{"port": 1, "min": 0.5}]}
    )
    assert isinstance(device, Device) and device.process
    model = model_of(device)
    ports = (Port(side="left", width_nm=nm, mode=2) for nm in _WIDTHS_NM)
    port = next((port for port in ports if model.guided_mode_count(port) > 1), device.ports[0])
    decay_nm = model.decay_length_nm(port.model_copy(update={"mode": 1}))
    least_nm = 1.25 * max((rule.width_nm for rule in device.process.rules.values()), default=0)
    return int(max(port.width_nm, 50 * math.ceil(least_nm / 50))), max(1, math.sqrt(decay_nm / 150))


def _flow(value: Any) -> str:
    text = yaml.safe_dump([value], default_flow_style=True, sort_keys=False, width=1000)
    return text.strip()[1:-1]
