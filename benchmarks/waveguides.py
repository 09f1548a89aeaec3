"""The waveguide solver against stock ceviche, its rivals, and itself."""

import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from functools import partial
from multiprocessing import get_context
from typing import Any
from unittest import mock

import ceviche.solvers
import numpy as np
import psutil
import torch

import hsray
from benchmarks.timing import Row, interleaved, peak_bytes
from hsray.geometry.blur import gaussian_blur
from hsray.geometry.symmetry import symmetrize
from hsray.problems.problem import Problem
from hsray.problems.waveguide.flat_model import FlatModel
from hsray.solvers.fdfd.direct import solve_directly
from hsray.solvers.fdfd.dissection import dissect
from hsray.solvers.fdfd.elimination_plan import LEAF_NODES
from hsray.solvers.fdfd.folded_graph import FoldedBox

STOCK = "stock ceviche"
# 506 x 506 pixels are ten times 160 x 160.
TENFOLD = {"size_nm": (5060, 5060)}
WORKER_LIMIT_GB = 1.5


def measure(repeats: int) -> Iterator[Row]:
    yield from _paper_devices(repeats)
    yield from _te(repeats)
    yield from _mirror(3 * repeats)
    yield from _set_up(repeats)
    yield from _rescore(repeats)
    yield from _scaling(repeats)
    yield from _other_devices()


def _design(problem: Problem) -> torch.Tensor:
    noise = torch.from_numpy(np.random.default_rng(0).uniform(-1, 1, problem.shape))
    return hsray.hypersphere(symmetrize(gaussian_blur(noise, 5), problem.region.symmetry), 100)


def _step(name: str, pardiso: bool = False, **settings: Any) -> Callable[[], None]:
    """Loss and gradient, with the set-up done."""
    problem = hsray.make_problem(name, **settings)
    problem.prepare()
    design = _design(problem).requires_grad_()

    def step() -> None:
        with mock.patch.object(ceviche.solvers, "HAS_MKL", pardiso):
            torch.autograd.grad(problem.evaluate(design).loss, design)

    return step


def _paper_devices(repeats: int) -> Iterator[Row]:
    bend = hsray.make_problem("bend")
    design = _design(bend).numpy()
    factor = np.random.default_rng(0).normal(size=(1500, 1500))
    rivals = {
        "SciPy's sparse LU, shared by forward and adjoint": lambda: [
            solve_directly(FlatModel(bend.settings).domain, nm, design, [0], True)
            for nm in bend.settings.wavelengths_nm
        ]
    }
    if ceviche.solvers.HAS_MKL:
        rivals["ceviche with MKL PARDISO"] = _step("bend", pardiso=True, solver="ceviche")
    else:
        print("MKL PARDISO does not load here, so its row is left out.", file=sys.stderr)
    works = {"product": lambda: factor @ factor, **rivals}
    for name in ("bend", "mode_converter"):
        works |= {name: _step(name), f"stock {name}": _step(name, solver="ceviche")}
    times = interleaved(works, repeats)

    machine_gflops = 2 * len(factor) ** 3 / times["product"] / 1e9
    gflops = len(bend.settings.wavelengths_nm) * _factorization_flops(bend) / times["bend"] / 1e9
    share = f"{gflops:.0f} GFLOP/s, {gflops / machine_gflops:.0%} of NumPy's matrix product"
    for name, note in (("bend", share), ("mode_converter", "")):
        work = f"`{name}`, 10 nm, two wavelengths"
        yield Row(work, STOCK, times[name], times[f"stock {name}"], at_least=250, note=note)
    for rival in rivals:
        yield Row("`bend`, 10 nm, two wavelengths", rival, times["bend"], times[rival])


def _te(repeats: int) -> Iterator[Row]:
    step = partial(_step, "bend", polarization="te")
    times = interleaved({"ours": step(), "stock": step(solver="ceviche")}, repeats)
    yield Row("`bend` in TE (Hz), as above", STOCK, times["ours"], times["stock"], at_least=150)


def _factorization_flops(problem: Problem) -> float:
    """Of the symmetric elimination of one wavelength's box. Padding and sweeps do not count."""
    box = FoldedBox(problem.shape, "none")
    fronts = dissect(box.edges, box.shape[1], box.interior, box.boundary, LEAF_NODES)
    inside = sum(len(f.nodes) ** 3 - (len(f.nodes) - f.pivot_count) ** 3 for f in fronts)
    return (inside + len(box.boundary) ** 3) / 3


def _mirror(repeats: int) -> Iterator[Row]:
    for name, symmetry in (("bend", "diagonal"), ("mode_converter", "mirror_x")):
        times = interleaved({"with": _step(name, symmetry=symmetry), "no": _step(name)}, repeats)
        work = f"`{name}`, symmetry `{symmetry}`"
        yield Row(work, "hsray with none", times["with"], times["no"], at_least=1.5)


@contextmanager
def _empty_cache() -> Iterator[None]:
    with (
        tempfile.TemporaryDirectory() as folder,
        mock.patch.dict(os.environ, HSRAY_CACHE_DIR=folder),
    ):
        yield


def _set_up(repeats: int) -> Iterator[Row]:
    stock = hsray.make_problem("bend", wavelengths_nm=[1270], solver="ceviche")
    design = _design(stock)

    def cached() -> None:
        hsray.make_problem("bend", wavelengths_nm=[1270]).prepare()

    def cold() -> None:
        with _empty_cache():
            cached()

    def solve() -> None:
        with mock.patch.object(ceviche.solvers, "HAS_MKL", False):
            stock.evaluate(design)

    cached()
    times = interleaved({"cold": cold, "cached": cached, "solve": solve}, repeats)
    for state, limit in (("cold", 2), ("cached", 0.1)):
        work, peer = f"Set-up of a wavelength, {state}", "one stock ceviche solve"
        yield Row(work, peer, times[state], times["solve"], at_most=limit)


def _rescore(repeats: int) -> Iterator[Row]:
    problems = {name: hsray.make_problem("bend", rescore=name == "with") for name in ("with", "no")}
    for problem in (*problems.values(), problems["with"].fine):
        problem.prepare()
    times = interleaved({k: partial(hsray.optimize, p) for k, p in problems.items()}, repeats)
    work = "A default `bend` trial, re-scored at 5 nm"
    yield Row(work, "`rescore: false`", times["with"], times["no"], at_most=1.2)


def _scaling(repeats: int) -> Iterator[Row]:
    times = interleaved({"large": _step("bend", **TENFOLD), "small": _step("bend")}, repeats)
    work, peer = "506 × 506 pixels", "hsray at 160 × 160"
    yield Row(f"{work}, time", peer, times["large"], times["small"], at_most=35)
    plain = {"rescore": False}
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        (large_gb, _), (small_gb, _) = pool.map(_memory_gb, [TENFOLD | plain, plain])
        _, whole_gb = pool.submit(_memory_gb, {}).result()
    note = "peak over the loaded libraries, cold set-up included"
    yield Row(f"{work}, memory", peer, large_gb, small_gb, at_most=15, unit="GB", note=note)
    work, note = "Peak memory of a `bend` run", "whole process, with cold set-up and the re-score"
    yield Row(work, "a worker's limit", whole_gb, WORKER_LIMIT_GB, at_most=1, unit="GB", note=note)


def _memory_gb(settings: dict[str, Any]) -> tuple[float, float]:
    """In a new process: the peak that a short run adds to the libraries, and the whole peak."""
    hsray.optimize(hsray.make_problem("bend", grid_nm=40, rescore=False), steps=1)
    loaded_bytes = psutil.Process().memory_info().rss
    with _empty_cache():
        hsray.optimize(hsray.make_problem("bend", **settings), steps=2)
    return (peak_bytes() - loaded_bytes) / 1e9, peak_bytes() / 1e9


def _other_devices() -> Iterator[Row]:
    for name, grid_nm in (("power_splitter", 10), ("beam_splitter", 10), ("wdm", 20)):
        step = partial(_step, name, grid_nm=grid_nm, wavelengths_nm=[1275])
        times = interleaved({"ours": step(), "stock": step(solver="ceviche")}, repeats=1)
        work = f"`{name}`, {grid_nm} nm, one wavelength"
        yield Row(work, STOCK, times["ours"], times["stock"], at_least=100, note="one turn each")
