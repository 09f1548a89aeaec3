"""The grating solver against fmmax and torcwa, and a worker's memory."""

from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import torch

import hsray
from benchmarks.grating_peers import fmmax_solver, target_places, torcwa_efficiencies
from benchmarks.timing import Row, interleaved, peak_bytes
from hsray.geometry.blur import gaussian_blur
from hsray.geometry.symmetry import symmetrize
from hsray.problems.grating import GratingProblem
from hsray.solvers.rcwa import kept_orders

WORKER_LIMIT_GB = 2
# torcwa keeps a square of orders. 21 x 21 are as many as the circle of radius 12 holds.
TORCWA_REACH, TORCWA_TERMS = 10, 441

#: Returns the loss and its gradient.
Step = Callable[[], tuple[float, np.ndarray]]


def measure(repeats: int) -> Iterator[Row]:
    # At 800 terms fmmax takes over a minute a turn.
    few = max(1, repeats // 3)
    yield from _against_fmmax(401, "laurent", repeats, at_least=100)
    yield from _against_fmmax(800, "laurent", few, at_least=100)
    yield from _against_fmmax(800, "vector", few, at_least=40)
    yield from _against_fmmax(
        401, "laurent", repeats, at_least=20, polar_deg=20, azimuth_deg=30, k_material=0.05
    )
    yield _against_torcwa(few)
    yield from _memory()


def random_design(problem: GratingProblem, symmetric: bool = True) -> torch.Tensor:
    """A design as a run meets it."""
    noise = torch.from_numpy(np.random.default_rng(0).uniform(-1, 1, problem.shape))
    level = gaussian_blur(noise, 3, periodic=True)
    return hsray.hypersphere(
        symmetrize(level, problem.region.symmetry) if symmetric else level, 100
    )


def our_step(problem: GratingProblem, design: torch.Tensor) -> Step:
    """Warmed up."""
    design = design.clone().requires_grad_()

    def step() -> tuple[float, np.ndarray]:
        evaluation = problem.evaluate(design)
        return evaluation.metrics["loss"], torch.autograd.grad(evaluation.loss, design)[0].numpy()

    step()
    return step


def _fmmax_step(problem: GratingProblem, design: torch.Tensor) -> Step:
    """Compiled ahead of time."""
    import jax

    grating = problem.settings.grating()
    solve = fmmax_solver(grating)
    targets = target_places(problem, grating.orders)
    both = jax.jit(jax.value_and_grad(lambda x: solve(problem.permittivity(x))[targets].var()))
    compiled = both.lower(design.numpy()).compile()

    def step() -> tuple[float, np.ndarray]:
        loss, gradient = compiled(design.numpy())
        return float(loss), np.asarray(gradient)

    return step


def _torcwa_step(problem: GratingProblem, design: torch.Tensor) -> Step:
    design = design.clone().requires_grad_()

    def step() -> tuple[float, np.ndarray]:
        loss = torcwa_efficiencies(
            problem.permittivity(design), problem.settings.grating(), TORCWA_REACH, problem.targets
        ).var(correction=0)
        return float(loss.detach()), torch.autograd.grad(loss, design)[0].numpy()

    return step


def _race(ours: Step, theirs: Step, repeats: int, **others: Step) -> tuple[dict[str, float], str]:
    """The times, and a note on how far the two answers differ."""
    answers = []
    works = {"ours": ours, "theirs": lambda: answers.append(theirs()), **others}
    # Long enough for a median of several steps, even where there is one turn.
    times = interleaved(works, repeats, turn_seconds=10 / repeats)
    loss_error, gradient_error = (
        np.linalg.norm(mine - peers) / np.linalg.norm(peers)
        for mine, peers in zip(ours(), answers[-1], strict=True)
    )
    turns = "one turn; " if repeats == 1 else ""
    return times, f"{turns}loss differs by {loss_error:.0e}, gradient by {gradient_error:.0e}"


def _against_fmmax(
    terms: int, formulation: str, repeats: int, at_least: float, **more: float
) -> Iterator[Row]:
    problem = hsray.make_problem("doe", terms=terms, formulation=formulation, **more)
    design = random_design(problem)
    others = {} if more else {"asymmetric": our_step(problem, random_design(problem, False))}
    times, note = _race(our_step(problem, design), _fmmax_step(problem, design), repeats, **others)
    work = f"`doe`, {len(kept_orders(terms))} terms, `{formulation}`"
    work += ", oblique and absorbing" * bool(more)
    peer = "fmmax, jitted" + (", Jones" if formulation == "vector" else "")
    yield Row(work, peer, times["ours"], times["theirs"], at_least=at_least, note=note)
    if others:
        work, note = f"{work}, no symmetry", "the same turns of fmmax, which uses no symmetry"
        yield Row(work, peer, times["asymmetric"], times["theirs"], at_least=50, note=note)


def _against_torcwa(repeats: int) -> Row:
    problem = hsray.make_problem("doe", terms=TORCWA_TERMS)
    design = random_design(problem)
    times, note = _race(our_step(problem, design), _torcwa_step(problem, design), repeats)
    work, note = f"`doe`, {TORCWA_TERMS} terms, `laurent`", f"{note}; a square of orders"
    return Row(work, "torcwa", times["ours"], times["theirs"], note=note)


def _memory() -> Iterator[Row]:
    names = ("doe", "splitter_7x7")
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        peaks_gb = list(pool.map(_peak_gb, names))
    for name, peak_gb in zip(names, peaks_gb, strict=True):
        work = f"Peak memory of a `{name}` run, 800 terms, `vector`"
        note = "whole process, with the re-score at 1200 terms"
        yield Row(work, "a worker's limit", peak_gb, WORKER_LIMIT_GB, None, 1, "GB", note)


def _peak_gb(name: str) -> float:
    hsray.optimize(hsray.make_problem(name, terms=800, formulation="vector"), steps=1)
    return peak_bytes() / 1e9
