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

from hsray.solvers.fdfd.box import Box, Mirror, mirrored
from hsray.solvers.fdfd.cache import cached
from hsray.solvers.fdfd.condensed import Workspace
from hsray.solvers.fdfd.direct import solve_directly
from hsray.solvers.fdfd.layout import Layout, Response
from hsray.solvers.fdfd.plan import Plan, make_plan
from hsray.solvers.fdfd.ring import RingSystem, make_ring_system
from hsray.solvers.fdfd.simd import PANEL

_USUAL_FALLBACK_SHARE = 0.1


class FastSolver:
    """A design that has the `mirror` symmetry is solved on half the region; any other in full."""

    def __init__(
        self, layout: Layout, wavelengths_nm: Sequence[float], mirror: Mirror = "none"
    ) -> None:
        self._layout = layout
        self._wavelengths_nm = wavelengths_nm
        self._mirror = mirror
        self._setups: dict[Mirror, _Setup] = {}
        self._solves = self._fallbacks = 0

    def notes(self) -> list[str]:
        """A resonant block sends a solve to the slow path now and then; a broken kernel, often."""
        solves, fallbacks, self._solves, self._fallbacks = self._solves, self._fallbacks, 0, 0
        if fallbacks <= _USUAL_FALLBACK_SHARE * solves:
            return []
        return [
            f"{fallbacks} of {solves} solves failed the fast solver's residual check, and were "
            "redone by sparse LU. The numbers are right, but came slowly."
        ]

    def prepare(self) -> None:
        """Load or build the set-up, and the compiled kernels."""
        self.responses(np.zeros(self._layout.design_shape), with_jacobian=True)

    def powers(self, design: torch.Tensor) -> torch.Tensor:
        """The share of the input power that leaves by each port, shaped (wavelengths, ports)."""
        with_jacobian = design.requires_grad and torch.is_grad_enabled()
        return _Powers.apply(design, self.responses(design.detach().cpu().numpy(), with_jacobian))

    def responses(self, design: np.ndarray, with_jacobian: bool) -> list[Response]:
        mirror = self._mirror if np.array_equal(design, mirrored(design, self._mirror)) else "none"
        if mirror not in self._setups:
            self._setups[mirror] = _Setup(self._layout, self._wavelengths_nm, mirror)
        solve = partial(self._setups[mirror].solve, design, with_jacobian)
        threads = min(torch.get_num_threads(), len(self._wavelengths_nm))
        if threads == 1:
            responses = list(map(solve, self._wavelengths_nm))
        else:
            with ThreadPoolExecutor(threads) as pool:
                responses = list(pool.map(solve, self._wavelengths_nm))
        self._solves += len(responses)
        self._fallbacks += responses.count(None)
        return [
            response or solve_directly(self._layout, nm, design, with_jacobian)
            for nm, response in zip(self._wavelengths_nm, responses, strict=True)
        ]


class _Setup:
    def __init__(self, layout: Layout, wavelengths_nm: Sequence[float], mirror: Mirror) -> None:
        self._layout = layout
        self._box = box = Box(layout.design_shape, mirror)
        self._plan = cached(Plan, (box.shape, mirror, PANEL), partial(make_plan, box))
        geometry = (mirror, *(getattr(layout, field.name) for field in fields(layout)))
        self._rings = {
            nm: cached(
                RingSystem, (float(nm), *geometry), partial(make_ring_system, layout, nm, box)
            )
            # Workers that start together then share the work through the cache.
            for nm in random.Random().sample(wavelengths_nm, len(wavelengths_nm))
        }
        self._idle: SimpleQueue[Workspace] = SimpleQueue()

    def solve(
        self, design: np.ndarray, with_jacobian: bool, wavelength_nm: float
    ) -> Response | None:
        try:
            workspace = self._idle.get_nowait()
        except Empty:
            largest_ranks = np.max([ring.ranks for ring in self._rings.values()], axis=0)
            workspace = Workspace(self._layout, self._box, self._plan, largest_ranks)
        with np.errstate(all="ignore"):
            response = workspace.solve(self._rings[wavelength_nm], design, with_jacobian)
        self._idle.put(workspace)
        return response


class _Powers(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, design: torch.Tensor, responses: list[Response]) -> torch.Tensor:
        ctx.jacobians = [response.jacobian for response in responses]
        return torch.from_numpy(np.stack([response.powers for response in responses])).to(design)

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, weights: torch.Tensor) -> tuple[torch.Tensor, None]:
        gradient = np.zeros(ctx.jacobians[0].shape[1:])
        for (wavelength, port), weight in np.ndenumerate(weights.cpu().numpy()):
            if weight != 0:
                gradient += weight * ctx.jacobians[wavelength][port]
        return torch.from_numpy(gradient).to(weights), None
