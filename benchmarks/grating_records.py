"""Publish grating designs: `python -m benchmarks.grating_records export RUNS JOB`, and `draw`.

Each is written with its job file, read back, and scored by hsray and by fmmax. Trial ids after the
job are published in place of the winners.
"""

import math
import sys
from pathlib import Path

import imageruler
import numpy as np
import yaml

import hsray
from benchmarks.grating_peers import fmmax_scores
from hsray.analysis.plots import style
from hsray.analysis.plots.device import draw_layout
from hsray.fabrication.gds import write_gds
from hsray.fabrication.measure import assess
from hsray.fabrication.outline import Outline, as_outline
from hsray.fabrication.reading import read_drawing
from hsray.files.designs import write_design
from hsray.problems.base import finest
from hsray.spec.earlier import earlier_trial
from hsray.spec.problem import load_problem

OUT = Path("docs/results")
#: Of fmmax, as the leaderboard scores; and of hsray's finer solve.
TERMS = {"metagrating": (400, 800), "splitter_7x7": (1000, 2000), "doe": (1600, 3000)}
DRAWN = (
    "doe/outline.gds",
    *(f"splitter_7x7/{nm}nm.csv" for nm in (400, 480, 600, 680)),
    *(f"metagrating/{px}px.csv" for px in (5, 7, 9, 11, 15)),
)


def publish(location: str, trial_id: str, rule_nm: float) -> Path:
    trial = earlier_trial(location, trial_id)
    problem, settings = trial.problem, trial.problem.settings
    if trial.outline:
        path = OUT / "designs" / settings.name / "outline.gds"
        write_gds(path, problem, trial.outline)
    else:
        is_in_pixels = settings.name == "metagrating"
        name = f"{math.ceil(rule_nm / problem.pixel_nm)}px" if is_in_pixels else f"{rule_nm:g}nm"
        path = OUT / "designs" / settings.name / f"{name}.csv"
        path.parent.mkdir(exist_ok=True)
        write_design(path, trial.design_for(problem))
    terms, finer_terms = TERMS[settings.name]
    values = settings.model_dump(mode="json", include={"name", "thickness_nm", "pixels"})
    values |= {"formulation": "vector", "terms": terms, "rescore_terms": finer_terms}
    job = path.with_suffix(".yaml")
    job.write_text(
        f"# hsray score {job.name} {path.name}\n"
        + yaml.safe_dump({"problem": values}, sort_keys=False, default_flow_style=None)
        + f"min_feature_nm: {rule_nm:g}\n"
    )
    return path


def judge(path: Path) -> None:
    problem, _ = load_problem(str(path.with_suffix(".yaml")))
    drawing = read_drawing(problem, path)
    design = drawing.covered(problem) if isinstance(drawing, Outline) else drawing
    metrics, _ = assess(problem, drawing, etch_nm=None)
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
            draw_layout(axes, problem, as_outline(problem, read_drawing(problem, path)))
            axes.set_title(name)
        figure.savefig(OUT / "gratings.png", dpi=100)


if __name__ == "__main__":
    {"export": export, "draw": draw}[sys.argv[1]](*sys.argv[2:])
