"""A device as a circuit meets it: its pins, the modes at each, and S between them."""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from hsray.geometry.design import Design
from hsray.problems.scores import Spectrum
from hsray.problems.waveguide import WaveguideProblem
from hsray.problems.waveguide.description import Port
from hsray.problems.waveguide.waveguide_settings import model_of
from hsray.process.corners import Corner

# A single wavelength has no group delay, so it becomes a band of this share to each side.
_HALF_BAND = 0.015
# A cubic through these holds a guide's effective index.
_MODE_SOLVES = 4


class Channel(NamedTuple):
    """A row of S: one mode at one pin."""

    #: From 1, as in the layout. Two modes of one guide share the first one's.
    pin: int
    side: str
    polarization: str
    #: 0 for the first mode of its polarization.
    order: int

    @property
    def mode(self) -> str:
        return f"{self.polarization.upper()}{self.order}"


class AtThePins(NamedTuple):
    """A design at one corner."""

    #: With time as exp(+i w t), and phases that refer to the pins.
    spectrum: Spectrum
    #: For each guide's channel: its effective index by the wavelength in nm.
    indices: list[Polynomial]


def channels_of(problem: WaveguideProblem) -> list[Channel]:
    ports = model_of(problem.settings).all_ports
    guides = [port.guide for port in problem.settings.ports]
    return [
        Channel(guides.index(port.guide) + 1, port.side, str(port.polarization), port.mode - 1)
        if isinstance(port, Port)
        else Channel(len(ports), "top", str(port.polarization), 0)
        for port in ports
    ]


def over_a_band(problem: WaveguideProblem) -> WaveguideProblem:
    """The finest model of the device, at two wavelengths or more."""
    if len(problem.settings.wavelengths_nm) == 1:
        (nm,) = problem.settings.wavelengths_nm
        problem = problem.at([round(nm * (1 + sign * _HALF_BAND), 1) for sign in (-1, 0, 1)])
    return problem.fine or problem


def solved_at_the_pins(
    problem: WaveguideProblem, design: Design, corner: Corner, stub_nm: float
) -> AtThePins:
    """Each guide's pin lies `stub_nm` from the region's edge, where the solver's phases refer."""
    made, x = problem.at_corner(corner, design)
    wavelengths_nm, scattering = made.spectrum(x)
    model = model_of(problem.settings).at_corner(corner)
    solved_nm = np.linspace(wavelengths_nm[0], wavelengths_nm[-1], _MODE_SOLVES)
    indices = [
        Polynomial.fit(solved_nm, model.effective_indices(port, solved_nm), _MODE_SOLVES - 1)
        for port in model.ports
    ]
    # Shaped (wavelengths, ports). A fibre has no stub.
    turns = np.zeros(scattering.shape[:2])
    for port, index in enumerate(indices):
        turns[:, port] = index(wavelengths_nm) * stub_nm / wavelengths_nm
    delays = np.exp(-1j * math.tau * (turns[:, :, None] + turns[:, None, :]))
    return AtThePins(Spectrum(wavelengths_nm, scattering * delays), indices)


def group_index(index: Polynomial, wavelength_nm: float) -> float:
    return float(index(wavelength_nm) - wavelength_nm * index.deriv()(wavelength_nm))
