"""Publish the 3D library: `python -m tools.publish_library export RUNS NAME`, then `judge NAME`.

`export` writes a sweep's best GDS, with its job file and its Touchstone file. `judge` has hsray and
Meep solve that GDS. `draw` makes the picture of all that are judged.
"""

import json
import subprocess
import sys
from pathlib import Path

import yaml

import hsray
from benchmarks.meep_peer import meep_answer
from hsray.analysis.plots import device, pictures, style
from hsray.columns import OVER_ETCH, UNDER_ETCH
from hsray.design_files import design_in_file
from hsray.scoring import score_design
from hsray.spec.problem import load_problem

OUT = Path("docs/results/designs/soi")
NAMES = ("bend", "splitter", "converter", "crossing", "demux")
FINE_CELL_NM = 25


def export(runs: str, name: str) -> None:
    results = hsray.load(Path(runs, f"soi_{name}"))
    gds, job = OUT / f"{name}.gds", OUT / f"{name}.yaml"
    OUT.mkdir(parents=True, exist_ok=True)
    values = yaml.safe_load(Path(f"jobs/devices/soi_{name}.yaml").read_text())["problem"]
    job.write_text(
        f"# hsray score {job.name} {gds.name}\n"
        + yaml.safe_dump({"problem": values}, sort_keys=False, default_flow_style=None)
        + "min_feature_nm: 100\n"
    )
    command = [sys.executable, "-m", "hsray", "export", results.location, "--force", "--out"]
    subprocess.run([*command, gds, "--cell", name], check=True)
    touchstone = OUT / f"{name}.s{len(values['ports'])}p"
    subprocess.run([*command, touchstone], check=True)
    core_hours = round(results.trials["cpu_seconds"].sum() / 3600, 3)
    (OUT / f"{name}.json").write_text(json.dumps({"core_hours": core_hours}) + "\n")


def judge(name: str) -> None:
    job, record = str(OUT / f"{name}.yaml"), OUT / f"{name}.json"
    problem, _ = load_problem(job)
    design = design_in_file(problem, OUT / f"{name}.gds")
    found = score_design(problem, design, etch_nm=10)
    pixels = design.pixels(load_problem(job, ["grid_nm=5"])[0].region)
    figures = json.loads(record.read_text()) | {
        "hsray": [trace.powers.round(5).tolist() for trace in found.final.traces],
        "etched": [
            round(found.metrics[etch.column("worst_transmission")], 5)
            for etch in (OVER_ETCH, UNDER_ETCH)
        ],
    }
    print(name, figures, flush=True)
    figures["meep"] = meep_answer(problem, pixels, FINE_CELL_NM)["powers"]
    record.write_text(json.dumps(figures) + "\n")
    print(name, "by Meep:", figures["meep"])


def draw() -> None:
    names = [name for name in NAMES if (OUT / f"{name}.json").exists()]
    with style.styled():
        figure, grid = style.panels(2, len(names), 5.2, 2.8 * len(names))
        for (above, below), name in zip(grid.T, names, strict=True):
            problem, _ = load_problem(str(OUT / f"{name}.yaml"))
            design = design_in_file(problem, OUT / f"{name}.gds")
            device.draw_layout(above, problem, design)
            above.set_title(above.get_title("left").replace("Design region", name))
            pictures.draw_field(below, problem, design.pixels(), 1550)
            below.child_axes[0].remove()
            below.set_axis_off()
        figure.savefig(OUT.parents[1] / "soi_library.png", dpi=100)


if __name__ == "__main__":
    {"export": export, "judge": judge, "draw": draw}[sys.argv[1]](*sys.argv[2:])
