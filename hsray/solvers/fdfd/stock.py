"""Stock ceviche: its own solve, its own H fields, and its own automatic differentiation."""

from collections.abc import Sequence
from typing import Any

import autograd
import autograd.numpy as npa
import ceviche
import numpy as np
import torch

from hsray.solvers.fdfd.equations import angular_frequency, guided_mode
from hsray.solvers.fdfd.layout import GridPort, Layout


class StockSolver:
    def __init__(self, layout: Layout, wavelengths_nm: Sequence[float]) -> None:
        self._layout = layout
        self._wavelengths_nm = wavelengths_nm

    def prepare(self) -> None:
        """ceviche has no set-up to share between solves."""

    def notes(self) -> list[str]:
        return []

    def powers(self, design: torch.Tensor) -> torch.Tensor:
        """The share of the input power that leaves by each port, shaped (wavelengths, ports)."""
        return _ThroughAutograd.apply(design, self._powers)

    def _powers(self, design: Any) -> Any:
        layout = self._layout
        outside = layout.density(np.zeros(layout.design_shape))
        spans = zip(layout.design_slices, layout.shape, strict=True)
        margins = [(span.start, cells - span.stop) for span, cells in spans]
        permittivity = layout.permittivity(outside + npa.pad(design, margins, mode="constant"))
        return npa.stack([self._solve(permittivity, nm) for nm in self._wavelengths_nm])

    def _solve(self, permittivity: Any, wavelength_nm: float) -> Any:
        layout, first = self._layout, self._layout.ports[0]
        omega, cell_m = angular_frequency(wavelength_nm), layout.grid_nm * 1e-9
        modes = {port: guided_mode(layout, port, wavelength_nm) for port in layout.ports}
        source = np.zeros(layout.shape, complex)
        source[first.line(first.source)] = modes[first][0]
        simulation = ceviche.fdfd_ez(omega, cell_m, permittivity, [layout.pml_cells] * 2)
        hx, hy, ez = simulation.solve(source)

        def power(port: GridPort, direction: int) -> Any:
            profile, wavenumber = modes[port]
            admittance = wavenumber / (cell_m * omega * ceviche.constants.MU_0)
            here, behind = port.line(port.monitor), port.line(port.monitor - 1)
            magnetic = -hy[here] if port.axis == 0 else hx[here]
            wave = magnetic + direction * admittance * (ez[here] + ez[behind]) / 2
            return npa.abs(npa.sum(profile * wave)) ** 2 / admittance

        leaving = npa.array([power(port, -port.inward) for port in layout.ports])
        return leaving / power(first, first.inward)


class _ThroughAutograd(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, design: torch.Tensor, function: Any) -> torch.Tensor:
        ctx.pull_back, value = autograd.make_vjp(function)(design.detach().cpu().numpy())
        return torch.from_numpy(value).to(design)

    @staticmethod
    def backward(ctx: Any, weights: torch.Tensor) -> tuple[torch.Tensor, None]:
        return torch.tensor(np.real(ctx.pull_back(weights.cpu().numpy()))).to(weights), None
