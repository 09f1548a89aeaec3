"""Stock ceviche: its own operator, its own solve, and its own automatic differentiation."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import autograd
import autograd.numpy as npa
import ceviche
import numpy as np
import torch

from hsray.solvers.fdfd.equations import (
    INCOMING,
    KINDS,
    OUTGOING,
    angular_frequency,
    guided_mode,
    port_vectors,
)
from hsray.solvers.fdfd.layout import Layout, LayoutAt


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
    def __init__(self, layout_at: LayoutAt) -> None:
        self._layout_at = layout_at

    def prepare(self, wavelengths_nm: Sequence[float]) -> None:
        """ceviche has no set-up to share between solves."""

    def notes(self) -> list[str]:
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
        layout = self._layout_at(wavelength_nm)
        field = _solve(layout, wavelength_nm, design, port)
        amplitudes = field.ravel() @ port_vectors(layout, wavelength_nm)
        return layout.around_design(field / amplitudes[KINDS * port + INCOMING], margin_px)

    def _parts(self, wavelength_nm: float, inputs: Sequence[int], design: Any) -> Any:
        """The real and the imaginary part of S, shaped (2, ports, inputs)."""
        layout = self._layout_at(wavelength_nm)
        vectors = port_vectors(layout, wavelength_nm).tocsr()
        read = np.unique(vectors.nonzero()[0])
        columns = []
        for port in inputs:
            field = npa.ravel(_solve(layout, wavelength_nm, design, port))
            amplitudes = npa.dot(field[read], vectors[read].toarray())
            columns.append(amplitudes[OUTGOING::KINDS] / amplitudes[KINDS * port + INCOMING])
        scattering = npa.stack(columns, axis=1)
        return npa.stack([npa.real(scattering), npa.imag(scattering)])


def _solve(layout: Layout, wavelength_nm: float, design: Any, port: int) -> Any:
    """Ez or Hz over the whole domain."""
    outside = layout.density(np.zeros(layout.design_shape))
    spans = zip(layout.design_slices, layout.shape, strict=True)
    margins = [(span.start, cells - span.stop) for span, cells in spans]
    permittivity = layout.permittivity(outside + npa.pad(design, margins, mode="constant"))
    source, entry = np.zeros(layout.shape, complex), layout.ports[port]
    source[entry.line(entry.source)] = guided_mode(layout, entry, wavelength_nm)[0]
    kind = ceviche.fdfd_ez if layout.polarization == "tm" else CentredHz
    omega, cell_m = angular_frequency(wavelength_nm), layout.grid_nm * 1e-9
    return kind(omega, cell_m, permittivity, [layout.pml_cells] * 2).solve(source)[2]


class _ThroughAutograd(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, design: torch.Tensor, function: Any) -> torch.Tensor:
        ctx.pull_back, value = autograd.make_vjp(function)(design.detach().cpu().numpy())
        return torch.from_numpy(value).to(design)

    @staticmethod
    def backward(ctx: Any, weights: torch.Tensor) -> tuple[torch.Tensor, None]:
        return torch.tensor(np.real(ctx.pull_back(weights.cpu().numpy()))).to(weights), None
