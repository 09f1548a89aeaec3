"""Publish grating designs: `python -m tools.publish_gratings export RUNS JOB`, and `draw`.

Each is written with its job file, read back, and scored by hsray and by fmmax. Trial ids after the
job are published in place of the winners.
"""

import math
import sys
from dataclasses import replace
from pathlib import Path

import imageruler
import numpy as np

import hsray
from benchmarks.grating_peers import fmmax_scores
from hsray.analysis.plots import style
from hsray.analysis.plots.device import draw_layout
from hsray.formats.design_arrays import write_design
from hsray.formats.document import format_yaml
from hsray.geometry.design import Design
from hsray.job.named_problem import load_problem
from hsray.job.stored_trial import read_stored_trial
from hsray.problems.design_files import design_in_file
from hsray.problems.grating import GratingProblem
from hsray.problems.layout_file import export_layout
from hsray.problems.scores import finest
from hsray.process.corners import AS_DRAWN
from hsray.scoring.final_design import assess_at_corner

OUT = Path("docs/results")
#: Of fmmax, as the leaderboard scores; and of hsray's finer solve.
TERMS = {"metagrating": (400, 800), "splitter_7x7": (1000, 2000), "doe": (1600, 3000)}
_OUTLINE_PIXEL_NM = 5
DRAWN = (
    "doe/outline.gds",
    *(f"splitter_7x7/{nm}nm.csv" for nm in (400, 480, 600, 680)),
    *(f"metagrating/{px}px.csv" for px in (5, 7, 9, 11, 15)),
)


def publish(location: str, trial_id: str, rule_nm: float) -> Path:
    trial = read_stored_trial(location, trial_id)
    problem, settings = trial.problem, trial.problem.settings
    if trial.design.has_polygons:
        path = OUT / "designs" / settings.name / "outline.gds"
        export_layout(path, problem, trial.design)
    else:
        is_in_pixels = settings.name == "metagrating"
        name = f"{math.ceil(rule_nm / problem.pixel_nm)}px" if is_in_pixels else f"{rule_nm:g}nm"
        path = OUT / "designs" / settings.name / f"{name}.csv"
        path.parent.mkdir(exist_ok=True)
        write_design(path, trial.design.pixels())
    terms, finer_terms = TERMS[settings.name]
    values = settings.model_dump(mode="json", include={"name", "thickness_nm", "pixels"})
    values |= {"formulation": "vector", "terms": terms, "rescore_terms": finer_terms}
    job = path.with_suffix(".yaml")
    job.write_text(
        f"# hsray score {job.name} {path.name}\n"
        + format_yaml({"problem": values})
        + f"min_feature_nm: {rule_nm:g}\n"
    )
    return path


def outline_pixels(problem: GratingProblem, design: Design) -> np.ndarray:
    """For fmmax, which takes a gray pixel for a gray material: the shares of pixels of 5 nm."""
    pixels = [round(nm / _OUTLINE_PIXEL_NM) for nm in problem.region.size_nm]
    return design.pixels(replace(problem.region, shape=tuple(pixels)))


def judge(path: Path) -> None:
    problem, _ = load_problem(str(path.with_suffix(".yaml")))
    drawing = design_in_file(problem, path)
    design = outline_pixels(problem, drawing) if drawing.has_polygons else drawing.pixels()
    metrics = assess_at_corner(problem, drawing, AS_DRAWN).metrics
    scores = {
        "hsray": metrics,
        "finer": finest(metrics),
        "fmmax": fmmax_scores(problem, design, problem.settings.terms),
    }
    sizes_px = imageruler.minimum_length_scale(design > 0.5, periodic=(True, True))
    print(path, f"{problem.settings.thickness_nm:.1f} nm thick, features of {sizes_px} px")
    for solver, found in scores.items():
        figures = np.round([found[key] for key in ("score", "efficiency", "uniformity_error")], 4)
        print(f"  {solver}: score, efficiency, U = {figures}", flush=True)


def export(runs: str, job: str, *trial_ids: str) -> None:
    results = hsray.load(Path(runs, job))
    results.trials.drop(columns="node").to_parquet(OUT / f"{job}.parquet", compression="zstd")
    print(f"{job}: {results.trials['cpu_seconds'].sum() / 3600:.2f} core-hours")
    ranked = results.last_stage().ranked().query("eligible")
    rules_nm = ranked["min_feature_nm"]
    # A design with wider features obeys the narrower rule too.
    winners = {nm: ranked[rules_nm >= nm]["trial_id"].iloc[0] for nm in sorted(set(rules_nm))}
    chosen = {results.settings(each)["min_feature_nm"]: each for each in trial_ids}
    for rule_nm, trial_id in (chosen or winners).items():
        judge(publish(results.location, trial_id, rule_nm))


def draw() -> None:
    with style.styled():
        figure, grid = style.panels(2, 5, 4.6, 13, height_ratios=(2.2, 1))
        for axes, name in zip(grid.flat, DRAWN, strict=True):
            path = OUT / "designs" / name
            problem, _ = load_problem(str(path.with_suffix(".yaml")))
            draw_layout(axes, problem, design_in_file(problem, path))
            axes.set_title(name)
        figure.savefig(OUT / "gratings.png", dpi=100)


if __name__ == "__main__":
    {"export": export, "draw": draw}[sys.argv[1]](*sys.argv[2:])
