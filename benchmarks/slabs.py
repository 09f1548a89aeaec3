"""The 3D solver against Meep, and against itself. Needs the reference data and Debian's Meep."""

import json
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any
from unittest import mock

import numpy as np
import torch

import hsray
from benchmarks.meep_peer import meep_answer, reference_dir
from benchmarks.timing import Row, interleaved, peak_bytes
from hsray.problems.base import Problem
from hsray.projection import gaussian_blur
from hsray.solvers.fdtd import tuned


def measure(repeats: int) -> Iterator[Row]:
    yield from _arc(repeats)
    yield from _scaling(repeats)


def _slab(**settings: Any) -> Problem:
    case = json.loads((reference_dir() / "soi/arc.json").read_text())
    return hsray.make_problem("waveguide", **case | settings, rescore=False)


def _square(side_nm: int) -> tuple[Problem, torch.Tensor]:
    """With a random design, which has no symmetry."""
    ports = [{"side": side, "width_nm": 500} for side in ("left", "right")]
    problem = _slab(size_nm=[side_nm] * 2, ports=ports)
    noise = torch.from_numpy(np.random.default_rng(0).uniform(-1, 1, problem.shape))
    design = hsray.hypercube(gaussian_blur(noise, 10), 300)
    # Solid round the guide's axis: a wholly random region would trap light for long.
    middle = problem.shape[1] // 2
    design[:, middle - 50 : middle + 50] = 1
    return problem, design


def _work(problem: Problem, design: Any, gradient: bool, threads: int = 1) -> Callable[[], None]:
    x = problem.checked(design).requires_grad_(gradient)

    def work() -> None:
        cores = os.sched_getaffinity(0)
        os.sched_setaffinity(0, cores if threads == 1 else range(os.cpu_count() or 1))
        torch.set_num_threads(threads)
        loss = problem.evaluate(x).loss
        if gradient:
            torch.autograd.grad(loss, x)
        torch.set_num_threads(1)
        os.sched_setaffinity(0, cores)

    work()
    return work


def _arc(repeats: int) -> Iterator[Row]:
    problem, design = _slab(), np.loadtxt(reference_dir() / "soi/arc.csv", delimiter=",")
    works = {
        "score": _work(problem, design, False),
        "gradient": _work(problem, design, True),
        "two": _work(problem, design, True, threads=2),
    }
    times = interleaved(works, 3 * repeats)
    meep = meep_answer(problem, design, 40)
    rate = meep["cells"] * meep["steps"] / meep["stepping_seconds"] / 1e6
    note = f"one turn; Meep does {rate:.0f} million cell updates a second"
    work, peer = "3D score of the arc, 40 nm cells", "Meep's time-stepping, with its z mirror"
    yield Row(work, peer, times["score"], meep["stepping_seconds"], at_least=40, note=note)
    work = "3D loss and gradient of the arc"
    yield Row(work, "its score", times["gradient"], times["score"], at_most=2.5)
    yield Row(f"{work}, two threads", "one thread", times["two"], times["gradient"], at_least=1.6)


def _scaling(repeats: int) -> Iterator[Row]:
    sides_nm, steps = {"small": 3000, "large": 9480}, 64
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        small_gb, large_gb = pool.map(_peak_gb, sides_nm.values())
    note = "whole process, loss and gradient"
    yield Row("3D, 3 × 3 µm, memory", "the limit", small_gb, 1, at_most=1, unit="GB", note=note)
    work, peer = "3D, ten times the area", "3 × 3 µm"
    yield Row(f"{work}, memory", peer, large_gb, small_gb, at_most=12, unit="GB", note=note)
    systems = {name: _system(side_nm) for name, side_nm in sides_nm.items()}
    steppers = {name: tuned.TunedStepper(system) for name, system in systems.items()}
    times = interleaved({k: lambda s=s: s.advance(1, steps) for k, s in steppers.items()}, repeats)
    large, small = (times[name] / steps for name in ("large", "small"))
    rates = [systems[k].inverse[0].size * steps / times[k] / 1e6 for k in ("large", "small")]
    note = "{:.0f} and {:.0f} million cell updates a second".format(*rates)
    yield Row(f"{work}, a time step", peer, large, small, at_most=12, note=note)


def _system(side_nm: int) -> Any:
    """What the solver would step, caught before its first step."""
    problem, design = _square(side_nm)
    with mock.patch.object(tuned, "TunedStepper", side_effect=InterruptedError) as stepper:
        try:
            problem.evaluate(design)
        except InterruptedError:
            return stepper.call_args.args[0]


def _peak_gb(side_nm: int) -> float:
    _work(*_square(side_nm), gradient=True)
    return peak_bytes() / 1e9
