"""Results folders for tests, written by the store's own writer, with no Ray."""

from dataclasses import replace

import numpy as np
import pandas as pd

import hsray
from hsray.geometry.design import Design
from hsray.job import load_job
from hsray.optimization.run import Run
from hsray.problems.registry import build_problem
from hsray.results.arrays import write_design
from hsray.results.record import Record
from hsray.results.storage import Storage
from hsray.results.stored import StoredSweep
from hsray.scoring.verdict import RuleResult, Verdict
from hsray.support.revision import ALGORITHM_REVISION
from hsray.sweep.planning.continuation import continuation

PIXELS = 16
MARKUP = """<img src=x onerror="throw 1"> **$x_{1$** {{7*7}} &amp; `1`"""


class Infeasible(float):
    """The loss of a design that breaks its feature rule."""


def write_runs(folder, job):
    """Really run a job's trials."""
    job = load_job(job)
    problems = {cell: build_problem(cell.problem) for cell in job.cells}
    trials = job.trials()
    return _write(folder, job, [(t, _run(problems[t.cell], t), "finished") for t in trials])


def write_losses(folder, cells, name="made-up", error="out of memory", designs=None, sizes_nm=None):
    """A toy sweep whose losses after binarization are dictated, and twice those before.

    `cells` maps beta to an outcome per seed: a loss, "failed", "pruned", or None for one to come.
    `designs` and `sizes_nm` are by seed.
    """
    problem = {"name": "toy", "size": PIXELS}
    seeds = max(map(len, cells.values()))
    grid = [{"beta": beta} for beta in cells]
    job = load_job({"name": name, "problem": problem, "steps": 3, "seeds": seeds, "grid": grid})
    endings = []
    for trial in job.trials():
        outcome = dict(enumerate(cells[trial.run.beta])).get(trial.seed)
        if outcome == "failed":
            endings.append((trial, error, "failed"))
        elif outcome is not None:
            result = _run(build_problem(trial.cell.problem), trial)
            # A pruned trial scores best of all, so that using its score would show.
            loss, status = (0.0, "pruned") if outcome == "pruned" else (outcome, "finished")
            metrics = result.metrics | {"loss": loss / 2, "binary_loss": float(loss)}
            if any(isinstance(other, Infeasible) for other in cells[trial.run.beta]):
                metrics["feasible"] = float(not isinstance(outcome, Infeasible))
            if sizes_nm:
                size_nm = sizes_nm[trial.seed]
                metrics |= {"min_width_nm": size_nm + 10, "min_spacing_nm": size_nm}
            drawn = result.drawn
            if designs is not None:
                drawn = Design.of_pixels(drawn.region, designs[trial.seed])
            assessment = replace(result.assessment, metrics=metrics)
            if isinstance(outcome, Infeasible):
                broken = Verdict([], rule=RuleResult("a rule", 1, ["it fails."]))
                assessment = replace(assessment, verdict=broken)
            endings.append((trial, replace(result, assessment=assessment, drawn=drawn), status))
    return _write(folder, job, endings)


def _run(problem, trial):
    run = Run(problem, trial.run)
    while not run.done:
        run.step()
    return run.finish()


def _write(folder, job, endings):
    storage = Storage(folder)
    plan = continuation(job, StoredSweep(storage))
    record = Record(storage, plan.manifest, plan.kept)
    for trial, result, status in endings:
        if trial.trial_id in plan.kept:
            continue
        row = {"trial_id": trial.trial_id, "cell_id": trial.cell.cell_id, "seed": trial.seed}
        row |= {"status": status, "seconds": 1.5, "algorithm_revision": ALGORITHM_REVISION}
        if status == "failed":
            row["error"] = result
        else:
            write_design(storage, trial.trial_id, result)
            history = pd.DataFrame(result.history)
            record.add_steps(trial.trial_id, {name: np.array(history[name]) for name in history})
            row |= result.metrics | {"warnings": "\n".join(result.warnings) or None}
            row |= result.verdict.texts() | {"last_step": len(history) - 1}
        record.add_trial(row, has_checkpoint=False)
    record.flush({})
    return hsray.load(folder)
