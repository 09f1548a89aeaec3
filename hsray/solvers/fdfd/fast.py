"""The fast solver: set-up shared through the disk cache, and wavelengths spread over threads."""

import random
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import fields
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any

import numpy as np
import torch

from hsray.solvers.fdfd.cache import cached
from hsray.solvers.fdfd.condensed import Workspace
from hsray.solvers.fdfd.direct import direct_field, solve_directly
from hsray.solvers.fdfd.domain import DomainAt, Solution
from hsray.solvers.fdfd.elimination_plan import EliminationPlan, make_plan
from hsray.solvers.fdfd.folded_graph import Fold, FoldedBox, mirrored
from hsray.solvers.fdfd.ring import RingSystem, make_ring_system
from hsray.solvers.fdfd.tiles import PANEL

# A resonant block sends a solve to the slow path now and then; a broken kernel, often.
_USUAL_FALLBACK_SHARE = 0.1


class FastSolver:
    """A `Solver` that eliminates the exterior once, and then factors only the design region.

    A solve that fails its residual check is redone by sparse LU.

    Args:
        domain_at: Gives the device at each wavelength.
        mirror: A design that has this symmetry is solved on half the region; any other in full.
    """

    def __init__(self, domain_at: DomainAt, mirror: Fold = "none") -> None:
        self._domain_at = domain_at
        self._mirror = mirror
        # The folded and the unfolded set-up, as far as they were needed, of one set of wavelengths.
        self._setups: dict[Fold, _Setup] = {}
        self._setup_wavelengths_nm: tuple[float, ...] = ()
        self._solve_count = 0
        self._fallback_count = 0

    def warnings(self) -> list[str]:
        """Warn if unusually many solves took the slow path, and start to count anew."""
        solves = self._solve_count
        fallbacks = self._fallback_count
        self._reset_counts()
        if fallbacks <= _USUAL_FALLBACK_SHARE * solves:
            return []
        return [
            f"{fallbacks} of {solves} solves failed the fast solver's residual check, and were "
            "redone by sparse LU. The numbers are right, but came slowly."
        ]

    def prepare(self, wavelengths_nm: Sequence[float]) -> None:
        """Load or build the set-up, and the compiled kernels."""
        blank = np.zeros(self._domain_at(wavelengths_nm[0]).design_shape)
        setup = self._setup(blank, wavelengths_nm)
        setup.solve(wavelengths_nm[0], blank, inputs=[0], with_jacobian=True)
        self._reset_counts()

    def field(
        self, design: np.ndarray, wavelength_nm: float, port: int, margin_px: int | None
    ) -> np.ndarray:
        """Return the field by sparse LU, as the fast path has none outside the ring."""
        domain = self._domain_at(wavelength_nm)
        return domain.around_design(direct_field(domain, wavelength_nm, design, port), margin_px)

    def scattering(
        self, design: torch.Tensor, wavelengths_nm: Sequence[float], inputs: Sequence[int]
    ) -> torch.Tensor:
        """Return S, (wavelengths, ports, inputs). Its Jacobian is found in the same solves."""
        pixels = design.detach().cpu().numpy()
        with_jacobian = design.requires_grad and torch.is_grad_enabled()
        setup = self._setup(pixels, wavelengths_nm)
        solve = partial(setup.solve, design=pixels, inputs=inputs, with_jacobian=with_jacobian)

        threads = min(torch.get_num_threads(), len(wavelengths_nm))
        if threads == 1:
            attempts = list(map(solve, wavelengths_nm))
        else:
            with ThreadPoolExecutor(threads) as pool:
                attempts = list(pool.map(solve, wavelengths_nm))
        self._solve_count += len(attempts)

        solutions = []
        for wavelength_nm, solution in zip(wavelengths_nm, attempts, strict=True):
            if solution is None:
                self._fallback_count += 1
                domain = self._domain_at(wavelength_nm)
                solution = solve_directly(domain, wavelength_nm, pixels, inputs, with_jacobian)
            solutions.append(solution)
        return _Scattering.apply(design, solutions)

    def _reset_counts(self) -> None:
        self._solve_count = 0
        self._fallback_count = 0

    def _setup(self, design: np.ndarray, wavelengths_nm: Sequence[float]) -> "_Setup":
        """Return the set-up for these wavelengths, folded if the design allows it."""
        # Only the latest wavelengths stay, so that a long spectrum takes no more memory.
        if tuple(wavelengths_nm) != self._setup_wavelengths_nm:
            self._setups.clear()
            self._setup_wavelengths_nm = tuple(wavelengths_nm)
        mirror = self._usable_mirror(design, wavelengths_nm[0])
        if mirror not in self._setups:
            self._setups[mirror] = _Setup(self._domain_at, wavelengths_nm, mirror)
        return self._setups[mirror]

    def _usable_mirror(self, design: np.ndarray, wavelength_nm: float) -> Fold:
        """Return the solver's mirror if this design has that symmetry exactly, and else "none"."""
        domain = self._domain_at(wavelength_nm)
        density = design
        if domain.polarization == "te":
            # The ring's permittivity enters the box's edges, so the guides must be mirrored too.
            density = domain.around_design(domain.density(design), margin_px=1)
        if np.array_equal(density, mirrored(density, self._mirror)):
            return self._mirror
        return "none"


class _Setup:
    """All that no design changes, for one fold and some wavelengths. Threads may share it."""

    def __init__(self, domain_at: DomainAt, wavelengths_nm: Sequence[float], mirror: Fold) -> None:
        self._domains = {nm: domain_at(nm) for nm in wavelengths_nm}
        box = FoldedBox(self._domains[wavelengths_nm[0]].design_shape, mirror)
        self._box = box
        self._plan = cached(EliminationPlan, (box.shape, mirror, PANEL), partial(make_plan, box))

        # In a random order, workers that start together share the work through the cache.
        shuffled_nm = list(self._domains)
        random.Random().shuffle(shuffled_nm)
        self._rings = {}
        for nm in shuffled_nm:
            domain = self._domains[nm]
            description = [getattr(domain, field.name) for field in fields(domain)]
            build = partial(make_ring_system, domain, nm, box)
            self._rings[nm] = cached(RingSystem, (float(nm), mirror, *description), build)
        self._idle_workspaces: SimpleQueue[Workspace] = SimpleQueue()

    def solve(
        self, wavelength_nm: float, design: np.ndarray, inputs: Sequence[int], with_jacobian: bool
    ) -> Solution | None:
        """Solve one wavelength, or return None if the answer fails its residual check."""
        workspace = self._take_workspace()
        # A resonant block may overflow, which the residual check then catches.
        with np.errstate(all="ignore"):
            workspace.load(self._domains[wavelength_nm], wavelength_nm, design)
            solution = workspace.solve(self._rings[wavelength_nm], inputs, with_jacobian)
        self._idle_workspaces.put(workspace)
        return solution

    def _take_workspace(self) -> Workspace:
        """Return a workspace that no other thread is using."""
        try:
            return self._idle_workspaces.get_nowait()
        except Empty:
            largest_ranks = np.max([ring.ranks for ring in self._rings.values()], axis=0)
            return Workspace(self._box, self._plan, largest_ranks)


class _Scattering(torch.autograd.Function):
    """The node that puts finished solutions, with their Jacobians, into torch's graph."""

    @staticmethod
    def forward(ctx: Any, design: torch.Tensor, solutions: list[Solution]) -> torch.Tensor:
        """Stack the solutions' S as (wavelengths, ports, inputs)."""
        ctx.jacobians = [solution.jacobian for solution in solutions]
        stacked = np.stack([solution.scattering.T for solution in solutions])
        return torch.from_numpy(stacked).to(design.device)

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, weights: torch.Tensor) -> tuple[torch.Tensor, None]:
        """Return dL / d design, from each entry's weight g such that dL = Re(conj(g) dS)."""
        gradient = np.zeros(ctx.jacobians[0].shape[2:], complex)
        for (wavelength, port, entry), weight in np.ndenumerate(weights.numpy(force=True)):
            if weight != 0:
                gradient += weight.conjugate() * ctx.jacobians[wavelength][entry, port]
        return torch.from_numpy(gradient.real.copy()).to(weights.device), None
