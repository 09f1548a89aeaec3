"""One optimization in this process, with no Ray and no results folder."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from hsray.errors import InputError
from hsray.formats.document import plain
from hsray.formats.text import naming
from hsray.geometry.design import Design
from hsray.job.dotted import flatten, merge
from hsray.job.sources import Sources
from hsray.optimization.run import Run, RunResult
from hsray.optimization.run_settings import run_settings
from hsray.problems.problem import Problem
from hsray.problems.registry import make_problem
from hsray.support.cores import fit_threads_to_cores


def optimize(problem: Problem | str, **settings: Any) -> RunResult:
    """Optimize a problem once, in this process.

    Args:
        problem: A problem from `hsray.make_problem`, or the name of one.
        **settings: A job's run settings, and `seed`. `start` takes what it takes in a job, and also
            an array, alone or as its `design`.

    Returns:
        The run's result, with its final design and its scores.

    Raises:
        InputError: The problem or a setting cannot be used.
    """
    if isinstance(problem, str):
        problem = make_problem(problem)
    if not isinstance(problem, Problem):
        raise InputError(f"problem: should come from hsray.make_problem; got {problem!r:.80}.")
    if "lr" in settings:
        raise InputError("lr: unknown key. Did you mean optimizer={'lr': ...}?")

    start, start_design = _split_start(settings.pop("start", None), problem)
    dotted_values = flatten(plain({"start": start, **settings}))
    resolved = run_settings(problem.settings, merge({}, dotted_values))
    sources = Sources()
    if start_design is None:
        start_design = sources.start_design(resolved, problem)

    fit_threads_to_cores()
    run = Run(problem, resolved, start_design)
    while not run.done:
        run.step()
    result = run.finish()
    assessment = replace(result.assessment, warnings=sources.warnings + result.warnings)
    return replace(result, assessment=assessment)


def _split_start(start: Any, problem: Problem) -> tuple[Mapping[str, Any] | None, Design | None]:
    """Take an array out of `start`, as settings can only name a design.

    Returns:
        `start` as a job would state it, and the design that its array gives, if it held one.
    """
    if start is None:
        return None, None
    if not isinstance(start, Mapping):
        start = {"design": start}
    design = start.get("design")
    if design is None or isinstance(design, str | os.PathLike):
        return start, None
    with naming("start"):
        start_design = Design.of_pixels(problem.region, problem.checked(design))
    return {**start, "design": None}, start_design
