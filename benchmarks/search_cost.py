"""What two 3D jobs cost beside those of an earlier release, on paired seeds.

`python -m benchmarks.search_cost CHECKOUT FOLDER [bend] [converter]` runs the first stage for ten
seeds, and the outline for the best three. Each side takes its own code and job file, and today's
re-score judges both. Trials that FOLDER holds are not run again.
"""

import os
import subprocess
import sys
from pathlib import Path

import hsray
from hsray.problems.registry import stored_problem
from hsray.results.reading_results import Results, design_of

_BEST = 3
_CHANGES = ("seeds=10", f"stages.1.keep={_BEST}", "resources.max_concurrent=1")


def main(checkout: str, folder: str, *devices: str) -> None:
    print("| Device | Stage | Release | CPU for a trial | Worst T of the best three |")
    for device in devices or ("bend", "converter"):
        sides = {"earlier": Path(checkout), "today": Path(__file__).parents[1]}
        for side, root in sides.items():
            results = _sweep(root.absolute(), device, Path(folder, f"{side}-{device}").absolute())
            for stage, name in enumerate(("first", "outline")):
                trials = results.of_stage(stage).ranked()
                best = sorted(_rescored(results, each) for each in trials["trial_id"][:_BEST])
                listed = ", ".join(f"{score:.4f}" for score in reversed(best))
                seconds = trials["cpu_seconds"].mean()
                print(f"| {device} | {name} | {side} | {seconds:.1f} s | {listed} |", flush=True)


def _sweep(root: Path, device: str, out: Path) -> Results:
    (job,) = root.glob(f"jobs/**/soi_{device}.yaml")
    command = [sys.executable, "-m", "hsray", "run", job, f"--out={out}", "--no-mlflow"]
    command += [f"--set={change}" for change in _CHANGES]
    variables = os.environ | {"PYTHONPATH": str(root)}
    subprocess.run(command, cwd=root, env=variables, check=True, stdout=sys.stderr)
    return hsray.load(out)


def _rescored(results: Results, trial_id: str) -> float:
    """The binarized design's worst transmission, at 20 nm cells and at full accuracy."""
    own = stored_problem(results.settings(trial_id)["problem"])
    keys = {"size_nm", "ports", "wavelengths_nm", "windows", "symmetry", "thickness_nm"}
    settings = own.settings.model_dump(include=keys | {"core_index", "cladding_index"})
    judge = hsray.make_problem("waveguide", **settings).fine
    design = design_of(results, trial_id, own.region).binarized()
    return judge.evaluate(design.pixels(judge.region)).metrics["worst_transmission"]


if __name__ == "__main__":
    main(*sys.argv[1:])
