"""Publish the budget jobs of `jobs/specifications`: `python -m tools.publish_specifications`.

`export RUNS NAME` writes a sweep's best GDS and its figures. `judge NAME CELL_NM` has hsray and
Meep solve that GDS. `table` prints the manual's rows.
"""

import json
import math
import subprocess
import sys
from pathlib import Path

import numpy as np

import hsray
from benchmarks.meep_peer import meep_answer
from hsray.analysis.study import lineage
from hsray.design_files import design_in_file
from hsray.problems.waveguide.targets import power_bounds
from hsray.spec.problem import load_problem
from hsray.store.results import final_stage

JOBS, OUT = Path("jobs/specifications"), Path("docs/results/designs/specifications")
_MEEP_PIXEL_NM = 5


def export(runs: str, name: str) -> None:
    results = hsray.load(Path(runs, name))
    OUT.mkdir(parents=True, exist_ok=True)
    command = [sys.executable, "-m", "hsray", "export", results.location, "--force", "--out"]
    subprocess.run([*command, OUT / f"{name}.gds", "--cell", name], check=True)
    first, *_, best = lineage(results, results.best())
    corner_margin = best.get("binary_worst_corner_margin", math.nan)
    figures = {
        "start": results.settings(first["trial_id"])["start"]["shape"],
        "core_minutes": round(results.trials["cpu_seconds"].sum() / 60, 1),
        "ended_early": bool(final_stage(results) < results.stage_count - 1),
        "passes_rule": bool(best["feasible"]),
        "yield": round(best["binary_yield"], 3),
        "corners_met": None if math.isnan(corner_margin) else bool(corner_margin >= 0),
    }
    (OUT / f"{name}.json").write_text(json.dumps(figures) + "\n")


def judge(name: str, cell_nm: str) -> None:
    problem, _ = load_problem(str(JOBS / f"{name}.yaml"))
    design, fine = design_in_file(problem, OUT / f"{name}.gds"), problem.fine or problem
    pixels = design.pixels(problem.region.subdivided(math.ceil(problem.pixel_nm / _MEEP_PIXEL_NM)))
    # Both are (wavelengths, ports).
    powers = {
        "hsray": abs(fine.solve(fine.checked(design.pixels(fine.region)))[..., 0]).numpy() ** 2,
        "meep": np.transpose(meep_answer(problem, pixels, float(cell_nm))["powers"]),
    }
    is_wanted = power_bounds(problem.settings)[0][..., 0] > 0
    figures = json.loads((OUT / f"{name}.json").read_text()) | {"meep_cell_nm": float(cell_nm)}
    for solver, each in powers.items():
        figures[solver] = each.round(5).tolist()
        figures[f"{solver}_loss_db"] = -10 * math.log10((each * is_wanted).sum(axis=1).min())
    (OUT / f"{name}.json").write_text(json.dumps(figures) + "\n")


def table() -> None:
    for path in sorted(OUT.glob("*.json")):
        own = json.loads(path.read_text())
        losses = [own.get(f"{solver}_loss_db") for solver in ("hsray", "meep")]
        cells = [
            f"[`{path.stem}`](../{JOBS / path.stem}.yaml)",
            "not judged" if None in losses else "{:.2f}, {:.2f}".format(*losses),
            f"{100 * own['yield']:.0f} %",
            {True: "met", False: "missed", None: "none"}[own["corners_met"]],
            "passes" if own["passes_rule"] else "fails",
            own["start"],
            f"{own['core_minutes']}" + (", ended early" if own["ended_early"] else ""),
        ]
        print("|", " | ".join(cells), "|")


if __name__ == "__main__":
    {"export": export, "judge": judge, "table": table}[sys.argv[1]](*sys.argv[2:])
