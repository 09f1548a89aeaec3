"""Stock ceviche: its own operator, its own solve, and its own automatic differentiation."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import autograd
import autograd.numpy as npa
import ceviche
import numpy as np
import torch

from hsray.solvers.fdfd.domain import Domain, DomainAt
from hsray.solvers.fdfd.equations import (
    INCOMING,
    KINDS,
    OUTGOING,
    angular_frequency,
    guided_mode,
    port_vectors,
)


class CentredHz(ceviche.fdfd_hz):
    """ceviche's Hz solver, with each edge's permittivity taken from the two nodes that it joins.

    ceviche 0.1.3 takes the pair one cell behind. It so sees a device shifted along x for one
    component of E and along y for the other, and a symmetric device gets a lopsided field.
    """

    def _grid_average_2d(self, eps_vec: Any) -> tuple[Any, ...]:
        grid = self._vec_to_grid(eps_vec)
        return tuple(
            self._grid_to_vec((grid + npa.roll(grid, -1, axis=axis)) / 2) for axis in (1, 0)
        )


class StockSolver:
    """Solves a device by ceviche itself, as the reference for the fast solver."""

    def __init__(self, domain_at: DomainAt) -> None:
        self._domain_at = domain_at

    def prepare(self, wavelengths_nm: Sequence[float]) -> None:
        """ceviche has no set-up to share between solves."""

    def warnings(self) -> list[str]:
        return []

    def scattering(
        self, design: torch.Tensor, wavelengths_nm: Sequence[float], inputs: Sequence[int]
    ) -> torch.Tensor:
        solves = (partial(self._parts, nm, inputs) for nm in wavelengths_nm)
        return torch.stack(
            [torch.complex(*_ThroughAutograd.apply(design, solve)) for solve in solves]
        )

    def field(
        self, design: np.ndarray, wavelength_nm: float, port: int, margin_px: int | None
    ) -> np.ndarray:
        domain = self._domain_at(wavelength_nm)
        field = _solve(domain, wavelength_nm, design, port)
        amplitudes = field.ravel() @ port_vectors(domain, wavelength_nm)
        return domain.around_design(field / amplitudes[KINDS * port + INCOMING], margin_px)

    def _parts(self, wavelength_nm: float, inputs: Sequence[int], design: Any) -> Any:
        """The real and the imaginary part of S, shaped (2, ports, inputs)."""
        domain = self._domain_at(wavelength_nm)
        vectors = port_vectors(domain, wavelength_nm).tocsr()
        read = np.unique(vectors.nonzero()[0])
        columns = []
        for port in inputs:
            field = npa.ravel(_solve(domain, wavelength_nm, design, port))
            amplitudes = npa.dot(field[read], vectors[read].toarray())
            columns.append(amplitudes[OUTGOING::KINDS] / amplitudes[KINDS * port + INCOMING])
        scattering = npa.stack(columns, axis=1)
        return npa.stack([npa.real(scattering), npa.imag(scattering)])


def _solve(domain: Domain, wavelength_nm: float, design: Any, port: int) -> Any:
    """Ez or Hz over the whole domain."""
    outside = domain.density(np.zeros(domain.design_shape))
    spans = zip(domain.design_slices, domain.shape, strict=True)
    margins = [(span.start, cells - span.stop) for span, cells in spans]
    permittivity = domain.permittivity(outside + npa.pad(design, margins, mode="constant"))
    source, entry = np.zeros(domain.shape, complex), domain.ports[port]
    source[entry.line(entry.source)] = guided_mode(domain, entry, wavelength_nm)[0]
    kind = ceviche.fdfd_ez if domain.polarization == "tm" else CentredHz
    omega, cell_m = angular_frequency(wavelength_nm), domain.grid_nm * 1e-9
    return kind(omega, cell_m, permittivity, [domain.pml_cells] * 2).solve(source)[2]


class _ThroughAutograd(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, design: torch.Tensor, function: Any) -> torch.Tensor:
        ctx.pull_back, value = autograd.make_vjp(function)(design.detach().cpu().numpy())
        return torch.from_numpy(value).to(design)

    @staticmethod
    def backward(ctx: Any, weights: torch.Tensor) -> tuple[torch.Tensor, None]:
        return torch.tensor(np.real(ctx.pull_back(weights.cpu().numpy()))).to(weights), None
