"""Meep as the judge of a slab, through the script that lies beside the reference data."""

import json
import os
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from hsray.problems.waveguide import WaveguideProblem


def reference_dir() -> Path:
    return Path(os.environ.get("HSRAY_REFERENCE_DIR", "../shared/reference"))


def meep_answer(problem: WaveguideProblem, design: np.ndarray, cell_nm: float) -> dict[str, Any]:
    """`powers` by port and wavelength, and `stepping_seconds`. Needs Debian's python3-meep."""
    settings = problem.settings.model_dump(mode="json")
    keys = "size_nm", "core_index", "cladding_index", "wavelengths_nm", "ports", "thickness_nm"
    with tempfile.TemporaryDirectory() as folder:
        case, pixels = Path(folder, "case.json"), Path(folder, "design.csv")
        case.write_text(json.dumps({key: settings[key] for key in keys}))
        np.savetxt(pixels, design, "%.4g", ",")
        script = reference_dir().parent / "meep_slab.py"
        command = ["/usr/bin/python3", script, case, pixels, str(1000 / cell_nm)]
        printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return json.loads(next(line for line in printed.splitlines() if line.startswith('{"powers"')))
