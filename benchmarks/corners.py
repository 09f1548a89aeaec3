"""What corners cost, and how well a yield is known.

`python -m benchmarks.corners yield` sets the model of S beside 200 solves of three fragile devices.
`python -m benchmarks.corners cost JOB` times the steps of a job's plain and robust chains.
`python -m benchmarks.corners pairs FOLDER` scores that job's outlines at 25 nm cells.
"""

import sys
import time
from pathlib import Path

import numpy as np

import hsray
from hsray.job import Trial, load_job
from hsray.job.named_problem import load_problem
from hsray.optimization.run import Run
from hsray.optimization.start import Parent
from hsray.problems.design_files import design_in_file
from hsray.problems.registry import build_problem, stored_problem
from hsray.problems.scores import Spectrum
from hsray.process.corners import Corner
from hsray.results.reading_results import design_of
from hsray.scoring.chip_yield import estimate_yield
from hsray.scoring.response_model import fitted_model

_DEVICES = Path(__file__).parents[1] / "tests/fixtures/devices"
_GEOMETRY = {"size_nm", "ports", "wavelengths_nm", "windows", "symmetry"}
#: Targets that each device meets on some chips only. The demultiplexer keeps its own.
_WINDOWS = {
    "demux": None,
    "bend": [{"port": 2, "min": 0.98}, {"port": 1, "max_db": -25}],
    "converter": [{"port": 2, "min": 0.95}],
}
_CHIPS = 200


def yields() -> None:
    print("| Device | Solves | Yield | By 200 solves | Chips judged otherwise |")
    for name, windows in _WINDOWS.items():
        print(f"| {name} | {' | '.join(_both_yields(name, windows))} |", flush=True)


def _both_yields(name: str, windows: list[dict] | None) -> list[str]:
    own, _ = load_problem(str(_DEVICES / f"{name}.yaml"))
    keys = own.settings.model_dump(include=_GEOMETRY) | ({"windows": windows} if windows else {})
    problem = hsray.make_problem("waveguide", process="soi220", rescore=False, **keys)
    x = design_in_file(own, _DEVICES / f"{name}.gds")

    def solve(corner: Corner) -> Spectrum:
        made, pixels = problem.at_corner(corner, x)
        return made.score_final(pixels).spectrum

    solved = {corner: solve(corner) for corner in problem.settings.process.corner_set}
    model = fitted_model(problem.settings, solved, solve)
    estimate, _ = estimate_yield(model, 0.99, solve_seconds=np.inf)
    chips = np.array([np.random.default_rng(seed).standard_normal(2) for seed in range(_CHIPS)])
    expected = model.targets_at(chips).margins.min(axis=1) >= 0
    found = np.array([model.solved_margins(chip).min() >= 0 for chip in chips])
    counted = f"{100 * found.mean():.1f} %"
    return [str(estimate.solves), estimate.achieved, counted, str((expected != found).sum())]


def cost(job_file: str) -> None:
    """The first turn is left out, as it pays for each corner's modes."""
    job, problems = load_job(job_file), {}
    seconds = np.zeros((3, len(job.chains), len(job.stages)))
    for turn, seed in enumerate(job.seeds[: len(seconds)]):
        for place, chain in enumerate(job.chains):
            start = None
            for stage, cell in enumerate(chain):
                problem = problems.setdefault(cell.problem, build_problem(cell.problem))
                run, began = Run(problem, Trial(cell, seed).run, start), time.process_time()
                while not run.done:
                    run.step()
                seconds[turn, place, stage] = time.process_time() - began
                result = run.finish()
                start = Parent(cell.run, result.drawn, result.latent)
    for name, (plain, robust) in zip(("pixels", "outline"), seconds[1:].mean(0).T, strict=True):
        print(f"| {name} | {plain:.1f} s | {robust:.1f} s | {robust / plain:.2f} |")


def pairs(folder: str) -> None:
    results = hsray.load(folder).last_stage()
    own = stored_problem(results.job["cells"][0]["settings"]["problem"])
    keys = own.settings.model_dump(include=_GEOMETRY | {"process", "grid_nm"})
    judge = hsray.make_problem("waveguide", cell_nm=25, rescore=False, **keys)
    print("| Seed | Plain: as drawn | Worst corner | Robust: as drawn | Worst corner |")
    for seed, pair in results.trials.groupby("seed"):
        figures = []
        for trial_id in pair["trial_id"]:
            x = design_of(results, trial_id, own.region)
            made = (judge.at_corner(corner, x) for corner in judge.settings.process.corner_set)
            margins = [problem.evaluate(pixels).metrics["margin"] for problem, pixels in made]
            figures += [margins[0], min(margins)]
        print(f"| {seed} | {' | '.join(f'{each:.3f}' for each in figures)} |", flush=True)


if __name__ == "__main__":
    {"yield": yields, "cost": cost, "pairs": pairs}[sys.argv[1]](*sys.argv[2:])
