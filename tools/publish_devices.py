"""Publish the devices that budget jobs designed: `python -m tools.publish_devices`.

A JOB is a file in `jobs/library` or `jobs/specifications`.

    export JOB RESULTS                writes the sweep's best layout, and what it cost
    judge JOB CELL_NM MEEP_CELL_NM    solves that layout at each corner, and the worst by Meep
    table FOLDER                      prints the manual's rows for that folder of jobs
    draw                              makes the library's picture
"""

import json
import math
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

import hsray
from benchmarks.meep_peer import meep_answer
from hsray.analysis.lineage import lineage
from hsray.analysis.plots import device, pictures, style
from hsray.geometry.design import Design
from hsray.geometry.outline import Outline
from hsray.geometry.region import Region
from hsray.job.named_problem import load_problem
from hsray.problems.design_files import design_in_file
from hsray.problems.metrics import decibels
from hsray.problems.waveguide import WaveguideProblem
from hsray.problems.waveguide.waveguide_settings import model_of
from hsray.problems.waveguide.windows import power_bounds
from hsray.process.corners import Corner
from hsray.results.reading_results import without_set_aside

DESIGNS = Path("docs/results/designs")
_JUDGED_WAVELENGTHS = 11
_MEEP_PIXEL_NM = 5


def export(job: str, folder: str) -> None:
    results, layout = hsray.load(folder), _published(job, ".gds")
    layout.parent.mkdir(parents=True, exist_ok=True)
    _hsray("export", folder, "--force", "--out", layout, "--cell", layout.stem)
    first, *_, best = lineage(results, results.best())
    corner_margin = best.get("binary_worst_corner_margin", math.nan)
    figures = {
        "start": results.settings(first["trial_id"])["start"]["shape"],
        "core_minutes": round(without_set_aside(results).trials["cpu_seconds"].sum() / 60, 1),
        "ended_early": results.of_stage(results.stage_count - 1).trials.empty,
        "passes_rule": bool(best["feasible"]),
        "yield": round(best["binary_yield"], 3) if "binary_yield" in best else None,
        "corners_met": None if math.isnan(corner_margin) else bool(corner_margin >= 0),
    }
    _published(job, ".json").write_text(json.dumps(figures) + "\n")
    if layout.parent.name == "library":
        shutil.copyfile(job, _published(job, ".yaml"))
        with tempfile.TemporaryDirectory() as kit:
            _hsray("handover", folder, "--out", kit, "--name", layout.stem)
            shutil.copyfile(Path(kit, f"{layout.stem}.pdf"), _published(job, ".pdf"))


def judge(job: str, cell_nm: str, meep_cell_nm: str) -> None:
    problem, record = judging_problem(job, float(cell_nm)), _published(job, ".json")
    design = design_in_file(problem, _published(job, ".gds"))
    corners = problem.settings.process.robust_corners
    solved = {corner: redrawn_powers(problem, design, corner) for corner in corners}
    worst = min(corners, key=lambda corner: transmission(problem, solved[corner]))
    region = problem.region.subdivided(math.ceil(problem.pixel_nm / _MEEP_PIXEL_NM))
    pixels = _redrawn(problem, design, worst, region)
    answers = [
        meep_answer(problem, pixels, float(meep_cell_nm), worst, port)["powers"]
        for port in problem.settings.inputs
    ]
    by_meep = np.transpose(answers)
    figures = json.loads(record.read_text()) | {
        "cell_nm": float(cell_nm),
        "meep_cell_nm": float(meep_cell_nm),
        "worst_corner": dict(worst.changes),
        "as_drawn": transmission(problem, solved[corners[0]]),
        "hsray": transmission(problem, solved[worst]),
        "meep": transmission(problem, by_meep),
        "hsray_crosstalk_db": crosstalk_db(problem, np.max([*solved.values()], axis=0)),
        "meep_crosstalk_db": crosstalk_db(problem, by_meep),
        "meep_powers": by_meep.tolist(),
    }
    record.write_text(json.dumps(figures) + "\n")


def judging_problem(job: str | Path, cell_nm: float) -> WaveguideProblem:
    """The job's device on these cells, at more wavelengths than it was optimized at."""
    own = load_problem(str(job))[0].settings
    held_nm = [[*filter(window.holds_at, own.wavelengths_nm)] for window in own.windows]
    bands_nm = sorted({(min(each), max(each)) for each in held_nm})
    count = _JUDGED_WAVELENGTHS // len(bands_nm)
    wavelengths_nm = np.concatenate([np.linspace(*band, count) for band in bands_nm]).tolist()
    changes = [f"cell_nm={cell_nm}", f"wavelengths_nm={wavelengths_nm}", "accuracy=full"]
    return load_problem(str(job), changes)[0]


def redrawn_powers(problem: WaveguideProblem, design: Design, corner: Corner) -> np.ndarray:
    """The powers of the layout as KLayout redraws it, shaped (wavelengths, ports, inputs)."""
    made, _ = problem.at_corner(corner, design)
    pixels = made.checked(_redrawn(problem, design, corner, problem.region))
    return abs(made.solve(pixels).numpy()) ** 2


def transmission(problem: WaveguideProblem, powers: np.ndarray) -> float:
    """The least power that reaches all of an input's outputs together."""
    is_output = power_bounds(problem.settings)[0] > 0
    return round(float((powers * is_output).sum(axis=1).min()), 4)


def crosstalk_db(problem: WaveguideProblem, powers: np.ndarray) -> float | None:
    """The most power at a port that is neither the input nor one of its outputs.

    A port is one mode. With TE and TM ports, a leak into the wrong guide reaches none of them.
    """
    model = model_of(problem.settings)
    if len({model.polarization_of(port) for port in problem.settings.ports}) > 1:
        return None
    is_dark = power_bounds(problem.settings)[0] == 0
    for place, port in enumerate(problem.settings.inputs):
        is_dark[:, port, place] = False
    return round(float(decibels(powers[is_dark].max())), 1) if is_dark.any() else None


def table(folder: str) -> None:
    for job in sorted(Path(folder).glob("*.yaml")):
        if _published(job, ".json").exists():
            figures = json.loads(_published(job, ".json").read_text())
            print("|", " | ".join([f"[`{job.stem}`](../{job})", *cells_of(figures)]), "|")


def cells_of(figures: dict[str, Any]) -> list[str]:
    """A row of the manual's table, with the worse of the two solvers in bold."""
    found = [figures["hsray"], figures["meep"]]
    both = [f"**{each:.3f}**" if each == min(found) else f"{each:.3f}" for each in found]
    leaks_db = [figures["hsray_crosstalk_db"], figures["meep_crosstalk_db"]]
    return [
        f"{figures['as_drawn']:.3f}",
        ", ".join(both),
        "" if None in leaks_db else f"{max(leaks_db):.1f} dB".replace("-", "\u2212"),
        "" if figures["yield"] is None else f"{100 * figures['yield']:.0f} %",
        figures["start"],
        f"{figures['core_minutes']:.0f}" + (", ended early" if figures["ended_early"] else ""),
    ]


def draw() -> None:
    layouts = sorted((DESIGNS / "library").glob("*.gds"))
    with style.styled():
        figure, grid = style.panels(2, len(layouts), 5.2, 2.8 * len(layouts))
        for (above, below), layout in zip(grid.T, layouts, strict=True):
            problem, _ = load_problem(str(layout.with_suffix(".yaml")))
            design = design_in_file(problem, layout)
            device.draw_layout(above, problem, design)
            above.set_title(above.get_title("left").replace("Design region", layout.stem))
            pictures.draw_field(below, problem, design.pixels(), 1550)
            below.child_axes[0].remove()
            below.set_axis_off()
        figure.savefig(DESIGNS.parent / "library.png", dpi=100)


def _redrawn(
    problem: WaveguideProblem, design: Design, corner: Corner, region: Region
) -> np.ndarray:
    (outline,) = design.outlines().values()
    growth = round(dict(corner.changes).get("width_nm", 0) / 2 / outline.unit_nm)
    sized = outline.surrounded(problem.region, 500).sized(growth)
    return Outline(sized, outline.unit_nm).covered(region)


def _published(job: str | Path, suffix: str) -> Path:
    return (DESIGNS / Path(job).parent.name / Path(job).name).with_suffix(suffix)


def _hsray(*arguments: str | Path) -> None:
    subprocess.run([sys.executable, "-m", "hsray", *arguments], check=True)


if __name__ == "__main__":
    {"export": export, "judge": judge, "table": table, "draw": draw}[sys.argv[1]](*sys.argv[2:])
