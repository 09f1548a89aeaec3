"""What `hsray plan` prints."""

import itertools

from hsray.job import Cell, Job
from hsray.problems.registry import build_problem
from hsray.support.text_table import table_text
from hsray.support.words import counted, duration
from hsray.sweep.planning.preview import Plan

MOST_CELLS = 40
_MOST_TRIALS = 10


def plan_text(plan: Plan) -> str:
    """Describe a plan: its size, its cells, its first trials, its estimates and its warnings."""
    job = plan.job
    lines = [f"{job.name}: {counted(plan.trials, 'trial')} ({_job_size(job)})"]
    if plan.done:
        lines.append(f"{counted(plan.done, 'trial')} already done in {plan.out}.")
    if plan.reused_from:
        folders = ", ".join(plan.reused_from)
        lines.append(f"{counted(plan.reused, 'trial')} will be reused from {folders}.")
    lines += [f"warning: {warning}" for warning in plan.folder_warnings]
    lines += ["", *_cell_lines(job)]
    lines += ["", *_trial_lines(job)]
    lines += ["", *_estimate_lines(plan)]
    lines += [f"warning: {warning}" for warning in plan.job_warnings]
    return "\n".join(lines)


def left_out_lines(count: int, noun: str) -> list[str]:
    """Give a line that says how many rows a table leaves out, or no line if it has all."""
    if not count:
        return []
    return [f"... and {counted(count, f'more {noun}')}"]


def _job_size(job: Job) -> str:
    """Say how the trials come about, as in "3 cells x 8 seeds, then 2 in stage 1"."""
    if job.space:
        points = counted(job.point_count, "point")
    else:
        points = counted(job.point_count, "cell")
    text = f"{points} x {counted(len(job.seeds), 'seed')}"
    for stage, count in enumerate(job.trial_counts[1:], start=1):
        text += f", then {count:,} in stage {stage}"
    return text


def _cell_lines(job: Job) -> list[str]:
    """Give the table of cells. A later stage whose cells look alike has only one row."""
    rows: list[list[str]] = []
    left_out = 0
    for stage, cells in enumerate(zip(*job.chains, strict=True)):
        room = MOST_CELLS - len(rows)
        stage_rows = [[cell.label, *_cell_settings(cell)] for cell in cells[:room]]
        left_out += len(cells) - len(stage_rows)
        is_whole = len(stage_rows) == len(cells)
        look_alike = all(row[1:] == stage_rows[0][1:] for row in stage_rows)
        if stage > 0 and is_whole and look_alike:
            stage_rows = [[f"stage {stage}", *stage_rows[0][1:]]]
        rows += stage_rows
    headings = ["cell", "problem", "projection", "optimizer", "beta", "sigma", "steps"]
    return [table_text([headings, *rows], text_columns=4), *left_out_lines(left_out, "cell")]


def _cell_settings(cell: Cell) -> list[str]:
    run = cell.run
    steps = cell.plan(build_problem(cell.problem))
    return [
        cell.problem.name,
        run.projection,
        run.optimizer.name,
        f"{run.beta:g}",
        f"{run.sigma:g}",
        str(steps),
    ]


def _trial_lines(job: Job) -> list[str]:
    if job.space:
        return ["Those are the ends of the search's space. Its points are chosen as it runs."]
    first_trials = itertools.islice(job.trials(), _MOST_TRIALS)
    rows = [[trial.trial_id, trial.cell.label, str(trial.seed)] for trial in first_trials]
    table = table_text([["trial", "cell", "seed"], *rows], text_columns=2)
    return [table, *left_out_lines(job.trial_count - len(rows), "trial")]


def _estimate_lines(plan: Plan) -> list[str]:
    if plan.seconds is None:
        here = f"cannot run here: {plan.refusal}"
    else:
        here = f"about {duration(plan.seconds)} here, on {counted(plan.workers, 'worker')}"
    return [
        "Estimates, for all of them:",
        f"  time    {duration(plan.core_seconds)} on one core; {here}",
        f"  memory  {_size_text(plan.memory_bytes)} for each worker",
        f"  disk    {_size_text(plan.disk_bytes)}, MLflow's database included",
    ]


def _size_text(size_bytes: int) -> str:
    if size_bytes >= 1e9:
        return f"{size_bytes / 1e9:,.1f} GB"
    return f"{size_bytes / 1e6:.0f} MB"
