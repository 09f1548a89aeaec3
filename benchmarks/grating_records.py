"""Publish a grating sweep's winners: `python -m benchmarks.grating_records RUNS JOB [NM ...]`.

Each is written with its job file, read back, and scored by hsray and by fmmax.
"""

import math
import sys
from pathlib import Path

import imageruler
import numpy as np
import torch
import yaml

import hsray
from benchmarks.grating_peers import fmmax_scores
from hsray.fabrication.gds import write_gds
from hsray.fabrication.outline import Outline
from hsray.fabrication.reading import read_drawing
from hsray.files.designs import write_design
from hsray.problems.base import refined
from hsray.spec.earlier import earlier_trial
from hsray.spec.problem import load_problem

OUT = Path("docs/results")
#: Of fmmax, as the leaderboard scores; and of hsray's finer solve.
TERMS = {"metagrating": (400, 800), "splitter_7x7": (1000, 2000), "doe": (1600, 3000)}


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
    if isinstance(drawing := read_drawing(problem, path), Outline):
        design, finer = drawing.covered(problem), drawing.covered(problem.twin)
    else:
        design, finer = drawing, refined(torch.from_numpy(drawing), problem.twin.shape)
    scores = {
        "hsray": problem.evaluate(design).metrics,
        "finer": problem.twin.evaluate(finer).metrics,
        "fmmax": fmmax_scores(problem, design, problem.settings.terms),
    }
    sizes_px = imageruler.minimum_length_scale(design > 0.5, periodic=(True, True))
    print(path, f"{problem.settings.thickness_nm:.1f} nm thick, features of {sizes_px} px")
    for solver, found in scores.items():
        figures = np.round([found[key] for key in ("score", "efficiency", "uniformity_error")], 4)
        print(f"  {solver}: score, efficiency, U = {figures}", flush=True)


def main(runs: str, job: str, *rules_nm: str) -> None:
    results = hsray.load(Path(runs, job))
    results.trials.drop(columns="node").to_parquet(OUT / f"{job}.parquet", compression="zstd")
    print(f"{job}: {results.trials['cpu_seconds'].sum() / 3600:.2f} core-hours")
    ranked = results.last_stage().ranked().query("eligible")
    for rule_nm in map(float, rules_nm or sorted(set(ranked["min_feature_nm"]))):
        # A design with wider features obeys the narrower rule too.
        best = ranked[ranked["min_feature_nm"] >= rule_nm].iloc[0]
        judge(publish(results.location, best["trial_id"], rule_nm))


if __name__ == "__main__":
    main(*sys.argv[1:])
