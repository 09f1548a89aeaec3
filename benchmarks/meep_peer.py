"""Meep as the judge of a 3D device, through the script that lies beside the reference data."""

import json
import os
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from hsray.problems.waveguide import WaveguideProblem
from hsray.problems.waveguide.slab_model import SlabModel
from hsray.process.corners import AS_DRAWN, Corner


def reference_dir() -> Path:
    return Path(os.environ.get("HSRAY_REFERENCE_DIR", "../shared/reference"))


def meep_answer(
    problem: WaveguideProblem,
    design: np.ndarray,
    cell_nm: float,
    corner: Corner = AS_DRAWN,
    input_port: int = 0,
) -> dict[str, Any]:
    """`powers` by port and wavelength, and `stepping_seconds`. Needs Debian's python3-meep.

    The corner changes the stack and the guides. The design must be drawn for it already.
    """
    described = _case(SlabModel(problem.settings, corner))
    # The script lights its first port.
    ports = described["ports"]
    ports.insert(0, ports.pop(input_port))
    with tempfile.TemporaryDirectory() as folder:
        case, pixels = Path(folder, "case.json"), Path(folder, "design.csv")
        case.write_text(json.dumps(described))
        np.savetxt(pixels, design, "%.4g", ",")
        script = reference_dir().parent / "meep_slab.py"
        command = ["/usr/bin/python3", script, case, pixels, str(1000 / cell_nm)]
        printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    answer = json.loads(next(line for line in printed.splitlines() if line.startswith('{"powers"')))
    answer["powers"].insert(input_port, answer["powers"].pop(0))
    return answer


def _case(model: SlabModel) -> dict[str, Any]:
    """The script knows one film with one mask, and each material's index in the band's middle."""
    slab, wavelengths_nm = model.slab, model.device.wavelengths_nm
    *uniform, ridge = slab.stack.layers
    core, below, above = (
        material.index_at(np.mean(wavelengths_nm))
        for material in (ridge.material, slab.stack.substrate, slab.stack.cladding)
    )
    rib_nm = sum(layer.thickness_nm for layer in uniform)
    guides = [port.guide for port in slab.ports]
    case = {
        "size_nm": slab.size_nm,
        "wavelengths_nm": wavelengths_nm,
        "core_index": core,
        "cladding_index": below,
        "thickness_nm": rib_nm + ridge.thickness_nm,
        "ports": [
            {"side": g.side, "width_nm": g.width_nm, "offset_nm": g.offset_nm, "mode": port.mode}
            for g, port in zip(guides, slab.ports, strict=True)
        ],
    }
    if core < 3:
        case |= {"mode_padding_nm": 1300, "cladding_nm": 1300}
    is_tm = [port.polarization == "tm" for port in model.device.ports]
    if any(is_tm):
        # With a top index the script counts every mode. In a 500 nm strip, TM0 is the second.
        case |= {"top_index": above, "mode_padding_nm": 700, "cladding_nm": 900}
        for port in np.flatnonzero(is_tm):
            case["ports"][port]["mode"] = 2
    optional = {"rib_nm": rib_nm, "wall_deg": ridge.wall_deg, "top_index": above != below and above}
    return case | {key: value for key, value in optional.items() if value}
