"""Fill docs/results from the finished sweeps: `python -m tools.publish_studies [RUNS]`.

Copies each study's `trials` table, draws the figures, and has stock ceviche and
imageruler confirm each design that it publishes.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

import hsray
from hsray import analysis
from hsray.formats.design_arrays import write_design
from hsray.process.rule_checks import feature_sizes_px
from hsray.results import Results

OUT = Path("docs/results")
RECORD_JOBS = (
    *("record_mode_converter", "record_mode_converter_wide"),
    *("record_bend", "record_power_splitter"),
)
JOBS = (
    *("toy", "bend", "mode_converter", "ramp", "step_sizes", "baselines", "min_feature", "robust"),
    *("duel", "mode_converter_staged", "crossing", "coupler"),
    *("outline_converter", "outline_grating"),
    *RECORD_JOBS,
)
FIGURES = (("toy", "medians"), ("bend", "before_after"))


def publish_best(results: Results, trials: pd.DataFrame, name: str) -> None:
    metric = results.ranking.plain
    best = trials.loc[trials[f"binary_{metric}"].idxmax()]
    settings = results.settings(best["trial_id"])["problem"] | {"solver": "ceviche"}
    stock = hsray.make_problem(settings.pop("name"), **settings)
    solid = results.design(best["trial_id"]) > 0.5
    path = OUT / "designs" / best["problem"] / f"{name}.csv"
    path.parent.mkdir(parents=True, exist_ok=True)
    write_design(path, solid.astype(float))
    scores = stock.evaluate(np.loadtxt(path, delimiter=",")).metrics
    error = max(abs(value - best[f"binary_{key}"]) for key, value in scores.items())
    powers = {key: round(value, 5) for key, value in scores.items() if "transmission_" in key}
    print(
        f"{path}: seed {best['seed']}, {best['solves']:.0f} of {trials['solves'].sum():.0f} "
        f"solves; features {feature_sizes_px(stock.region, solid)} px; by ceviche {metric} = "
        f"{scores[metric]:.4f}, {powers}; hsray differs by {error:.0e}",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("runs", nargs="?", type=Path, default=Path("runs"))
    parser.add_argument("--jobs", nargs="+", choices=JOBS, default=JOBS)
    arguments = parser.parse_args()
    for job in arguments.jobs:
        results = hsray.load(arguments.runs / job)
        trials = results.trials
        trials.drop(columns="node").to_parquet(OUT / f"{job}.parquet", compression="zstd")
        for figure in (figure for owner, figure in FIGURES if owner == job):
            analysis.figures(results)[figure].savefig(OUT / f"{job}_{figure}.png", dpi=110)
        if job == "ramp":
            for _, own in trials.groupby("problem"):
                publish_best(results, own, "best")
        if job in RECORD_JOBS:
            for _, own in results.last_stage().trials.query("feasible == 1").groupby("cell"):
                rule_nm = results.settings(own["trial_id"].iloc[0])["min_feature_nm"]
                publish_best(results, own, f"{rule_nm:g}nm")
        if job == "record_mode_converter":
            analysis.figures(results)["designs"].savefig(OUT / f"{job}_designs.png", dpi=110)


if __name__ == "__main__":
    main()
