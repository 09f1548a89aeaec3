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
from hsray.solvers.fdfd.elimination_plan import Plan, make_plan
from hsray.solvers.fdfd.folded_graph import Fold, FoldedBox, mirrored
from hsray.solvers.fdfd.ring import RingSystem, make_ring_system
from hsray.solvers.fdfd.tiles import PANEL

_USUAL_FALLBACK_SHARE = 0.1


class FastSolver:
    """A design that has the `mirror` symmetry is solved on half the region; any other in full."""

    def __init__(self, domain_at: DomainAt, mirror: Fold = "none") -> None:
        self._domain_at = domain_at
        self._mirror = mirror
        self._setups: dict[tuple[Fold, tuple[float, ...]], _Setup] = {}
        self._solves = self._fallbacks = 0

    def warnings(self) -> list[str]:
        """A resonant block sends a solve to the slow path now and then; a broken kernel, often."""
        solves, fallbacks, self._solves, self._fallbacks = self._solves, self._fallbacks, 0, 0
        if fallbacks <= _USUAL_FALLBACK_SHARE * solves:
            return []
        return [
            f"{fallbacks} of {solves} solves failed the fast solver's residual check, and were "
            "redone by sparse LU. The numbers are right, but came slowly."
        ]

    def prepare(self, wavelengths_nm: Sequence[float]) -> None:
        """Load or build the set-up, and the compiled kernels."""
        blank = np.zeros(self._domain_at(wavelengths_nm[0]).design_shape)
        self._setup(blank, wavelengths_nm).solve(blank, [0], True, wavelengths_nm[0])
        self.warnings()

    def field(
        self, design: np.ndarray, wavelength_nm: float, port: int, margin_px: int | None
    ) -> np.ndarray:
        domain = self._domain_at(wavelength_nm)
        return domain.around_design(direct_field(domain, wavelength_nm, design, port), margin_px)

    def scattering(
        self, design: torch.Tensor, wavelengths_nm: Sequence[float], inputs: Sequence[int]
    ) -> torch.Tensor:
        pixels = design.detach().cpu().numpy()
        task = pixels, inputs, design.requires_grad and torch.is_grad_enabled()
        solve = partial(self._setup(pixels, wavelengths_nm).solve, *task)
        threads = min(torch.get_num_threads(), len(wavelengths_nm))
        if threads == 1:
            responses = list(map(solve, wavelengths_nm))
        else:
            with ThreadPoolExecutor(threads) as pool:
                responses = list(pool.map(solve, wavelengths_nm))
        self._solves += len(responses)
        self._fallbacks += sum(response is None for response in responses)
        trusted = [
            response or solve_directly(self._domain_at(nm), nm, *task)
            for nm, response in zip(wavelengths_nm, responses, strict=True)
        ]
        return _Scattering.apply(design, trusted)

    def _setup(self, design: np.ndarray, wavelengths_nm: Sequence[float]) -> "_Setup":
        # For TE the ring's permittivity enters the box's edges, so the guides must be mirrored too.
        domain = self._domain_at(wavelengths_nm[0])
        seen = (
            design
            if domain.polarization == "tm"
            else domain.around_design(domain.density(design), 1)
        )
        mirror = self._mirror if np.array_equal(seen, mirrored(seen, self._mirror)) else "none"
        key = mirror, tuple(wavelengths_nm)
        if key not in self._setups:
            # Only the latest wavelengths stay, so that a long spectrum takes no more memory.
            self._setups = {old: kept for old, kept in self._setups.items() if old[1] == key[1]}
            self._setups[key] = _Setup(self._domain_at, wavelengths_nm, mirror)
        return self._setups[key]


class _Setup:
    def __init__(self, domain_at: DomainAt, wavelengths_nm: Sequence[float], mirror: Fold) -> None:
        self._layouts = {nm: domain_at(nm) for nm in wavelengths_nm}
        self._box = box = FoldedBox(self._layouts[wavelengths_nm[0]].design_shape, mirror)
        self._plan = cached(Plan, (box.shape, mirror, PANEL), partial(make_plan, box))
        self._rings = {}
        # Workers that start together then share the work through the cache.
        for nm, domain in random.Random().sample(list(self._layouts.items()), len(self._layouts)):
            key = (float(nm), mirror, *(getattr(domain, field.name) for field in fields(domain)))
            self._rings[nm] = cached(RingSystem, key, partial(make_ring_system, domain, nm, box))
        self._idle: SimpleQueue[Workspace] = SimpleQueue()

    def solve(
        self, design: np.ndarray, inputs: Sequence[int], with_jacobian: bool, wavelength_nm: float
    ) -> Solution | None:
        domain, ring = self._layouts[wavelength_nm], self._rings[wavelength_nm]
        try:
            workspace = self._idle.get_nowait()
        except Empty:
            largest_ranks = np.max([ring.ranks for ring in self._rings.values()], axis=0)
            workspace = Workspace(self._box, self._plan, largest_ranks)
        with np.errstate(all="ignore"):
            workspace.load(domain, wavelength_nm, design)
            response = workspace.solve(ring, inputs, with_jacobian)
        self._idle.put(workspace)
        return response


class _Scattering(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, design: torch.Tensor, responses: list[Solution]) -> torch.Tensor:
        ctx.jacobians = [response.jacobian for response in responses]
        stacked = np.stack([response.scattering.T for response in responses])
        return torch.from_numpy(stacked).to(design.device)

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, weights: torch.Tensor) -> tuple[torch.Tensor, None]:
        """torch gives each entry's weight g such that dL = Re(conj(g) dS)."""
        gradient = np.zeros(ctx.jacobians[0].shape[2:], complex)
        for (wavelength, port, entry), weight in np.ndenumerate(weights.numpy(force=True)):
            if weight != 0:
                gradient += weight.conjugate() * ctx.jacobians[wavelength][entry, port]
        return torch.from_numpy(gradient.real.copy()).to(weights.device), None
