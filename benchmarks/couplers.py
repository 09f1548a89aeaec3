"""A grating coupler's cross-section beside Meep's, in its answers and in its speed.

`python -m benchmarks.couplers JOB LAYOUT [MEEP_CELL_NM [CORNER]]` solves the layout's middle line
at eleven wavelengths over 100 nm, on one thread each. Meep's time is that of its stepping alone. A
corner is JSON, like {"width_nm": 20}.
"""

import json
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import torch

from benchmarks.meep_peer import reference_dir
from hsray.geometry.design import Design
from hsray.geometry.teeth import Teeth
from hsray.job.named_problem import changed_problem, load_problem
from hsray.problems.coupler import CouplerProblem
from hsray.problems.design_files import design_in_file
from hsray.process.corners import AS_DRAWN, Corner

# The script prints no time, so this runs it with a clock round Meep's stepping.
_TIMED = """
import runpy, sys, time, meep
step = meep.Simulation.run
def timed(simulation, **keys):
    simulation.init_sim()
    start = time.perf_counter()
    step(simulation, **keys)
    print("stepping", time.perf_counter() - start)
meep.Simulation.run = timed
del sys.argv[0]
runpy.run_path(sys.argv[0], run_name="__main__")
"""


def meep_answer(
    problem: CouplerProblem, design: Design, cell_nm: float, corner: Corner = AS_DRAWN
) -> dict[str, Any]:
    """The powers `fibre` and `reflected` at each wavelength, and `stepping_seconds`."""
    with tempfile.TemporaryDirectory() as folder:
        (case := Path(folder, "case.json")).write_text(json.dumps(_case(problem, design, corner)))
        script = reference_dir().parent / "meep_fibre.py"
        command = ["/usr/bin/python3", "-c", _TIMED, script, case, str(1000 / cell_nm)]
        printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    answer = json.loads(next(line for line in printed.splitlines() if line.startswith("{")))
    return answer | {"stepping_seconds": float(printed.partition("stepping")[2].split()[0])}


def _case(problem: CouplerProblem, design: Design, corner: Corner) -> dict[str, Any]:
    """The script knows one film on a buried oxide, under the same oxide."""
    settings, teeth = problem.settings, Teeth.of_design(design)
    stack, nm = settings.process.stack.at_corner(corner), float(np.mean(settings.wavelengths_nm))
    box, *film = stack.layers
    trenches_nm, depth_nm = [], 0.0
    for layer in reversed(film):
        depth_nm += layer.thickness_nm
        if layer.mask:
            moves_nm = teeth.signs(layer.mask) * corner.width_nm(layer.mask) / 2
            edges_nm = teeth.edges_nm[layer.mask] + moves_nm
            trenches_nm += [[*ends, depth_nm] for ends in edges_nm.reshape(-1, 2)]
    fibre = settings.fibre.model_dump(include={"tilt_deg", "diameter_nm"})
    return {
        "wavelengths_nm": settings.wavelengths_nm,
        "core_index": film[0].material.index_at(nm),
        "oxide_index": stack.cladding.index_at(nm),
        "substrate_index": stack.substrate.index_at(nm),
        "thickness_nm": depth_nm,
        "box_nm": box.thickness_nm,
        "etch_nm": depth_nm,
        "trenches_nm": trenches_nm,
        "polarization": settings.polarization,
        "fibre": fibre | {"x_nm": problem.fibre_x_nm},
    }


def main(job: str, layout: str, meep_cell_nm: str = "20", changes: str = "{}") -> None:
    torch.set_num_threads(1)
    problem, _ = load_problem(job)
    middle_nm = float(np.mean(problem.settings.model_dump()["wavelengths_nm"]))
    band = (middle_nm + np.linspace(-50, 50, 11)).tolist()
    problem, _ = changed_problem(problem, [f"wavelengths_nm={band}"])
    design = design_in_file(problem, Path(layout))
    problem = problem.with_free(design.free)
    assert isinstance(problem, CouplerProblem) and problem.fine
    seconds, corner = [], problem.corner(json.loads(changes))
    for _ in range(4):
        start = time.perf_counter()
        problem.evaluate(design.pixels())
        seconds.append(time.perf_counter() - start)
    for each in (problem, problem.fine):
        made, x = each.at_corner(corner, design)
        powers = abs(made.solve(x)[..., 0].T) ** 2
        print(each.model, *powers.numpy().round(4).tolist()[::-1], sep="\n  ")
    meep = meep_answer(problem, design, float(meep_cell_nm), corner)
    print(f"Meep, {meep_cell_nm} nm cells", meep["fibre"], meep["reflected"], sep="\n  ")
    own, stepping = statistics.median(seconds[1:]), meep["stepping_seconds"]
    print(f"hsray {own:.2f} s ({seconds[0]:.2f} s with its set-up), Meep {stepping:.1f} s")
    print(f"ratio {stepping / own:.1f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
