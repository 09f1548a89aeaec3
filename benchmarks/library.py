"""Publish the 3D library from its sweeps: `python -m benchmarks.library RUNS [NAME ...]`.

Writes each device's GDS, job file and Touchstone file, and has Meep solve the GDS. With no name, it
draws the picture of what is published.
"""

import json
import subprocess
import sys
from pathlib import Path

import yaml

import hsray
from benchmarks.meep_peer import meep_answer
from hsray.analysis.plots import device, pictures, style
from hsray.fabrication.reading import read_drawing
from hsray.problems.base import finest
from hsray.spec.problem import load_problem

OUT = Path("docs/results/designs/soi")
NAMES = ("bend", "splitter", "converter", "crossing", "demux")
FINE_CELL_NM = 25


def publish(runs: Path, name: str) -> None:
    results = hsray.load(runs / f"soi_{name}")
    gds, job = OUT / f"{name}.gds", OUT / f"{name}.yaml"
    OUT.mkdir(parents=True, exist_ok=True)
    values = yaml.safe_load(Path(f"jobs/soi_{name}.yaml").read_text())["problem"]
    job.write_text(
        f"# hsray score {job.name} {gds.name}\n"
        + yaml.safe_dump({"problem": values}, sort_keys=False, default_flow_style=None)
        + "min_feature_nm: 100\n"
    )
    export = [sys.executable, "-m", "hsray", "export", results.location, "--force", "--out"]
    subprocess.run([*export, gds, "--cell", name], check=True)
    low_nm, high_nm = values["wavelengths_nm"][0], values["wavelengths_nm"][-1]
    band = (
        f"wavelengths_nm={{from: {low_nm}, to: {high_nm}, count: {(high_nm - low_nm) // 10 + 1}}}"
    )
    touchstone = OUT / f"{name}.s{len(values['ports'])}p"
    subprocess.run(
        [*export, touchstone, "--set", band, "--set", f"cell_nm={FINE_CELL_NM}"], check=True
    )

    problem, _ = load_problem(str(job), ["rescore=false"])
    outline, row = (
        read_drawing(problem, gds),
        results.ranked().set_index("trial_id").loc[results.best()],
    )
    scores = finest(
        {k.removeprefix("binary_"): v for k, v in row.items() if k.startswith("binary_")}
    )
    etched = (outline.etched(problem, nm).covered(problem) for nm in (-10, 10))
    pixels = outline.covered(load_problem(str(job), ["grid_nm=5"])[0])
    figures = {
        "hsray": [trace.powers.round(5).tolist() for trace in problem.traces(scores)],
        "etched": [round(problem.evaluate(x).metrics["worst_transmission"], 5) for x in etched],
        "core_hours": round(results.trials["cpu_seconds"].sum() / 3600, 3),
        "meep": meep_answer(problem, pixels, FINE_CELL_NM)["powers"],
    }
    (OUT / f"{name}.json").write_text(json.dumps(figures) + "\n")
    print(name, figures, flush=True)


def draw() -> None:
    names = [name for name in NAMES if (OUT / f"{name}.json").exists()]
    with style.styled():
        figure, grid = style.panels(2, len(names), 5.2, 2.8 * len(names))
        for (above, below), name in zip(grid.T, names, strict=True):
            problem, _ = load_problem(str(OUT / f"{name}.yaml"))
            outline = read_drawing(problem, OUT / f"{name}.gds")
            device.draw_layout(above, problem, outline)
            above.set_title(above.get_title("left").replace("Design region", name))
            pictures.draw_field(below, problem, outline.covered(problem), 1550)
            below.child_axes[0].remove()
            below.set_axis_off()
        figure.savefig(OUT.parents[1] / "soi_library.png", dpi=100)


if __name__ == "__main__":
    for each in sys.argv[2:]:
        publish(Path(sys.argv[1]), each)
    if not sys.argv[2:]:
        draw()
