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
    OUTGOING,
    VECTORS_PER_PORT,
    angular_frequency,
    guided_mode,
    port_vectors,
)


class CentredHz(ceviche.fdfd_hz):
    """ceviche's Hz solver, with each edge's permittivity taken from the two nodes that it joins.

    ceviche 0.1.3 takes the pair one cell behind. It so sees a device shifted along x for one
    component of E and along y for the other, and a symmetric device gets a lopsided field.
    """

    def _grid_average_2d(self, eps_vec: Any) -> tuple[Any, Any]:
        permittivity = self._vec_to_grid(eps_vec)
        at_ex = (permittivity + npa.roll(permittivity, -1, axis=1)) / 2
        at_ey = (permittivity + npa.roll(permittivity, -1, axis=0)) / 2
        return self._grid_to_vec(at_ex), self._grid_to_vec(at_ey)


class StockSolver:
    """A `Solver` that runs ceviche itself, as the reference for the fast solver.

    Args:
        domain_at: Gives the device at each wavelength.
    """

    def __init__(self, domain_at: DomainAt) -> None:
        self._domain_at = domain_at

    def prepare(self, wavelengths_nm: Sequence[float]) -> None:
        """Do nothing, as ceviche has no set-up to share between solves."""

    def warnings(self) -> list[str]:
        return []

    def scattering(
        self, design: torch.Tensor, wavelengths_nm: Sequence[float], inputs: Sequence[int]
    ) -> torch.Tensor:
        """Return S, (wavelengths, ports, inputs), which ceviche differentiates by autograd."""
        matrices = []
        for wavelength_nm in wavelengths_nm:
            solve = partial(self._real_and_imaginary_s, wavelength_nm, inputs)
            real, imaginary = _ThroughAutograd.apply(design, solve)
            matrices.append(torch.complex(real, imaginary))
        return torch.stack(matrices)

    def field(
        self, design: np.ndarray, wavelength_nm: float, port: int, margin_px: int | None
    ) -> np.ndarray:
        """Return ceviche's field, scaled to an incoming mode of amplitude 1."""
        domain = self._domain_at(wavelength_nm)
        field = _solve(domain, wavelength_nm, design, port)
        amplitudes = field.ravel() @ port_vectors(domain, wavelength_nm)
        incoming = amplitudes[VECTORS_PER_PORT * port + INCOMING]
        return domain.around_design(field / incoming, margin_px)

    def _real_and_imaginary_s(
        self, wavelength_nm: float, inputs: Sequence[int], design: Any
    ) -> Any:
        """Return the real and the imaginary part of S, shaped (2, ports, inputs)."""
        domain = self._domain_at(wavelength_nm)
        vectors = port_vectors(domain, wavelength_nm).tocsr()
        # autograd knows no sparse arrays, so the few rows that are not zero are made dense.
        port_nodes = np.unique(vectors.nonzero()[0])
        dense_vectors = vectors[port_nodes].toarray()
        columns = []
        for port in inputs:
            field = npa.ravel(_solve(domain, wavelength_nm, design, port))
            amplitudes = npa.dot(field[port_nodes], dense_vectors)
            outgoing = amplitudes[OUTGOING::VECTORS_PER_PORT]
            incoming = amplitudes[VECTORS_PER_PORT * port + INCOMING]
            columns.append(outgoing / incoming)
        scattering = npa.stack(columns, axis=1)
        return npa.stack([npa.real(scattering), npa.imag(scattering)])


def _solve(domain: Domain, wavelength_nm: float, design: Any, port: int) -> Any:
    """Return Ez or Hz on the whole domain, (x, y), for the source of one port."""
    # autograd cannot assign into an array, so the design is padded and added.
    outside = domain.density(np.zeros(domain.design_shape))
    spans = zip(domain.design_slices, domain.shape, strict=True)
    margins = [(span.start, cells - span.stop) for span, cells in spans]
    permittivity = domain.permittivity(outside + npa.pad(design, margins, mode="constant"))

    input_port = domain.ports[port]
    profile, _ = guided_mode(domain, input_port, wavelength_nm)
    source = np.zeros(domain.shape, complex)
    source[input_port.line(input_port.source)] = profile

    omega = angular_frequency(wavelength_nm)
    cell_m = domain.grid_nm * 1e-9
    pml_cells = [domain.pml_cells, domain.pml_cells]
    if domain.polarization == "tm":
        simulation = ceviche.fdfd_ez(omega, cell_m, permittivity, pml_cells)
    else:
        simulation = CentredHz(omega, cell_m, permittivity, pml_cells)
    _, _, along_z = simulation.solve(source)
    return along_z


class _ThroughAutograd(torch.autograd.Function):
    """The node that puts a real function, which autograd differentiates, into torch's graph."""

    @staticmethod
    def forward(ctx: Any, design: torch.Tensor, function: Any) -> torch.Tensor:
        """Return `function(design)`, and keep its vector-Jacobian product."""
        pixels = design.detach().cpu().numpy()
        ctx.pull_back, value = autograd.make_vjp(function)(pixels)
        return torch.from_numpy(value).to(design)

    @staticmethod
    def backward(ctx: Any, weights: torch.Tensor) -> tuple[torch.Tensor, None]:
        """Return dL / d design, from the derivative of L by each entry of the value."""
        gradient = np.real(ctx.pull_back(weights.cpu().numpy()))
        return torch.tensor(gradient).to(weights), None
