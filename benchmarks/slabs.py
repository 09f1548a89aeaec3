"""The 3D solver against Meep, and against itself. Needs the reference data and Debian's Meep."""

import json
import math
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from multiprocessing import get_context
from typing import Any
from unittest import mock

import numba
import numpy as np
import torch

import hsray
from benchmarks.meep_peer import meep_answer, reference_dir
from benchmarks.timing import Row, interleaved, peak_bytes
from hsray.geometry.blur import gaussian_blur
from hsray.problems.problem import Problem
from hsray.solvers.fdtd import compiled_stepping

_RIB = dict.fromkeys(["thickness_nm", "core_index", "cladding_index"]) | {
    "process": {
        "substrate": 1.444,
        "cladding": 1.444,
        "layers": [
            {"material": 3.476, "thickness_nm": 90},
            {"material": 3.476, "thickness_nm": 130, "mask": "core"},
        ],
    }
}


def measure(repeats: int) -> Iterator[Row]:
    yield from _against_meep(repeats)
    yield from _against_itself(repeats)
    yield from _kernel_rate(repeats)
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


def _arc() -> np.ndarray:
    """A bend, which has no mirror in the plane that a solver could fold."""
    return np.loadtxt(reference_dir() / "soi/arc.csv", delimiter=",")


def _against_meep(repeats: int) -> Iterator[Row]:
    cases = [
        ("25 nm cells", _slab(cell_nm=25), 200),
        ("40 nm cells", _slab(), 130),
        ("40 nm cells, on a rib", _slab(**_RIB), 130),
    ]
    for name, problem, target in cases:
        work = {"score": _work(problem, _arc(), False)}
        before = interleaved(work, repeats)["score"]
        meep = meep_answer(problem, _arc(), problem.settings.cell_nm)
        seconds = (before + interleaved(work, repeats)["score"]) / 2
        rate = meep["cells"] * meep["steps"] / meep["stepping_seconds"] / 1e6
        note = f"one turn; Meep does {rate:.0f} million cell updates a second"
        title, peer = f"3D score of the arc, {name}", "Meep's time-stepping"
        yield Row(title, peer, seconds, meep["stepping_seconds"], at_least=target, note=note)


def _against_itself(repeats: int) -> Iterator[Row]:
    problem, design = _slab(), _arc()
    works = {
        "score": _work(problem, design, False),
        "rib": _work(_slab(**_RIB), design, False),
        "gradient": _work(problem, design, True),
        "two": _work(problem, design, True, threads=2),
        "search": _work(_slab(accuracy="search").for_steps(keeps_cells=False), design, True),
    }
    pair = [_stepper(_slab(cell_nm=nm), design)[0] for nm in (40, 40.01)]
    works |= {"alone": partial(_side_by_side, pair[:1]), "pair": partial(_side_by_side, pair)}
    times = interleaved(works, 3 * repeats)
    yield Row("3D score on a rib", "the buried slab", times["rib"], times["score"], at_most=2.3)
    work = "3D loss and gradient of the arc"
    yield Row(work, "its score", times["gradient"], times["score"], at_most=2.2)
    note = f"two separate solves gain {2 * times['alone'] / times['pair']:.2f}× on these cores"
    title = f"{work}, two threads"
    yield Row(title, "one thread", times["two"], times["gradient"], at_least=1.7, note=note)
    yield Row(f"{work}, `accuracy: search`", "`full`", times["search"], times["gradient"])


def _side_by_side(steppers: list[compiled_stepping.CompiledStepper]) -> None:
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, range(os.cpu_count() or 1))
    with ThreadPoolExecutor(len(steppers)) as pool:
        list(pool.map(lambda stepper: stepper.advance(60, 16), steppers))
    os.sched_setaffinity(0, cores)


@numba.njit(fastmath=True)
def _copy(source: np.ndarray, target: np.ndarray, turns: int) -> None:
    for _ in range(turns):
        for at in range(len(source)):
            target[at] += source[at]


def _kernel_rate(repeats: int) -> Iterator[Row]:
    """A cell's update must load 9 numbers and store 6, from rows that lie in the core's cache."""
    stepper, cells = _stepper(_slab(), _arc())
    source, target = np.ones((2, 30_000), np.float32)
    _copy(source, target, 1)
    works = {"ours": lambda: stepper.advance(10, 16), "copy": lambda: _copy(source, target, 1000)}
    times = interleaved(works, repeats)
    ours, limit = times["ours"] / (160 * cells), times["copy"] / (1000 * len(source)) * 15 / 3
    note = f"{1e-6 / ours:.0f} million cell updates a second: {limit / ours:.0%} of the limit"
    peer = "moving its 15 numbers in the cache"
    yield Row("3D, one cell's update", peer, 1e9 * ours, 1e9 * limit, unit="ns", note=note)


def _scaling(repeats: int) -> Iterator[Row]:
    sides_nm, steps = {"small": 3000, "large": 9480}, 64
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        small_gb, large_gb = pool.map(_peak_gb, sides_nm.values())
    note = "whole process, loss and gradient"
    yield Row("3D, 3 × 3 µm, memory", "the limit", small_gb, 1, at_most=1, unit="GB", note=note)
    work, peer = "3D, ten times the area", "3 × 3 µm"
    yield Row(f"{work}, memory", peer, large_gb, small_gb, at_most=12, unit="GB", note=note)
    begun = {name: _stepper(*_square(side_nm)) for name, side_nm in sides_nm.items()}
    works = {name: partial(stepper.advance, 4, steps // 4) for name, (stepper, _) in begun.items()}
    times = interleaved(works, repeats)
    large, small = (times[name] / steps for name in ("large", "small"))
    rates = [begun[k][1] * steps / times[k] / 1e6 for k in ("large", "small")]
    note = "{:.0f} and {:.0f} million cell updates a second".format(*rates)
    yield Row(f"{work}, a time step", peer, large, small, at_most=12, note=note)


def _stepper(problem: Problem, design: Any) -> tuple[compiled_stepping.CompiledStepper, int]:
    """What the solver would step, caught before its first step, and the count of its cells."""
    stopped = mock.patch.object(
        compiled_stepping.CompiledStepper, "advance", autospec=True, side_effect=InterruptedError
    )
    with stopped as advance, mock.patch.object(compiled_stepping.CompiledStepper, "stop"):
        with suppress(InterruptedError):
            problem.evaluate(design)
        stepper = advance.call_args.args[0]
    return stepper, math.prod(stepper._system.shape)


def _peak_gb(side_nm: int) -> float:
    _work(*_square(side_nm), gradient=True)
    return peak_bytes() / 1e9
