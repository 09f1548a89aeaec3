"""Meep as the judge of a 3D device, through the script that lies beside the reference data.

`python -m benchmarks.meep_peer JOB LAYOUT CELL_NM [WIDTH_NM THICKNESS_NM]` prints both answers.
"""

import json
import math
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from hsray.corners import AS_DRAWN, Corner
from hsray.design_files import design_in_file
from hsray.geometry.outline import Outline
from hsray.problems.waveguide import WaveguideProblem
from hsray.problems.waveguide.slab import SlabModel
from hsray.spec.problem import load_problem

_PIXEL_NM = 5


def reference_dir() -> Path:
    return Path(os.environ.get("HSRAY_REFERENCE_DIR", "../shared/reference"))


def meep_answer(
    problem: WaveguideProblem, design: np.ndarray, cell_nm: float, corner: Corner = AS_DRAWN
) -> dict[str, Any]:
    """`powers` by port and wavelength, and `stepping_seconds`. Needs Debian's python3-meep.

    The corner changes the stack and the guides. The design must be drawn for it already.
    """
    with tempfile.TemporaryDirectory() as folder:
        case, pixels = Path(folder, "case.json"), Path(folder, "design.csv")
        case.write_text(json.dumps(_case(SlabModel(problem.settings, corner))))
        np.savetxt(pixels, design, "%.4g", ",")
        script = reference_dir().parent / "meep_slab.py"
        command = ["/usr/bin/python3", script, case, pixels, str(1000 / cell_nm)]
        printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return json.loads(next(line for line in printed.splitlines() if line.startswith('{"powers"')))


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
    optional = {"rib_nm": rib_nm, "wall_deg": ridge.wall_deg, "top_index": above != below and above}
    return case | {key: value for key, value in optional.items() if value}


def main(job: str, layout: str, cell_nm: str, width_nm: str = "0", thickness_nm: str = "0") -> None:
    """For Meep, KLayout redraws the layout at the corner."""
    problem, _ = load_problem(job)
    corner = problem.corner({"width_nm": float(width_nm), "thickness_nm": float(thickness_nm)})
    design = design_in_file(problem, Path(layout))
    (outline,) = design.outlines().values()
    fine = problem.fine or problem
    made, x = fine.at_corner(corner, design)
    print(fine.model, (abs(made.solve(x)[..., 0].T) ** 2).numpy().round(4).tolist(), flush=True)
    growth = round(float(width_nm) / 2 / outline.unit_nm)
    sized = Outline(outline.surrounded(problem.region, 500).sized(growth), outline.unit_nm)
    pixels = problem.region.subdivided(math.ceil(problem.pixel_nm / _PIXEL_NM))
    print("Meep", meep_answer(problem, sized.covered(pixels), float(cell_nm), corner)["powers"])


if __name__ == "__main__":
    main(*sys.argv[1:])
