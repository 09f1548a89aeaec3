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
# A guide's effective index is a cubic through its values at this many wavelengths.
_MODE_SOLVES = 4


class Channel(NamedTuple):
    """A row of S: one mode at one pin."""

    #: The pin's number from 1, as in the layout. Two modes of one guide share the first one's.
    pin: int
    side: str
    polarization: str
    #: 0 for the first mode of its polarization.
    order: int

    @property
    def mode(self) -> str:
        """The mode's usual name, like TE0."""
        return f"{self.polarization.upper()}{self.order}"


class AtThePins(NamedTuple):
    """A design's S-parameters and its guides' indices, at one corner."""

    #: S, with time as exp(+i w t), and phases that refer to the pins.
    spectrum: Spectrum
    #: For each guide's channel: its effective index by the wavelength in nm.
    indices: list[Polynomial]


def channels_of(problem: WaveguideProblem) -> list[Channel]:
    """Return a channel for each row of S. A fibre has the last pin, on the side "top"."""
    ports = model_of(problem.settings).all_ports
    guides = [port.guide for port in problem.settings.ports]
    channels = []
    for port in ports:
        polarization = str(port.polarization)
        if isinstance(port, Port):
            pin = guides.index(port.guide) + 1
            channels.append(Channel(pin, port.side, polarization, order=port.mode - 1))
        else:
            channels.append(Channel(len(ports), "top", polarization, order=0))
    return channels


def finest_over_a_band(problem: WaveguideProblem) -> WaveguideProblem:
    """Return the finest model of the device, at two wavelengths or more."""
    if len(problem.settings.wavelengths_nm) == 1:
        (centre_nm,) = problem.settings.wavelengths_nm
        band_nm = [round(centre_nm * (1 + sign * _HALF_BAND), 1) for sign in (-1, 0, 1)]
        problem = problem.at(band_nm)
    return problem.fine or problem


def solved_at_the_pins(
    problem: WaveguideProblem, design: Design, corner: Corner, stub_nm: float
) -> AtThePins:
    """Solve a design at a corner, and refer the phases of S to its pins.

    The solver's phases refer to the region's edge. A stub of length L at each port adds its delay:

        S'[j, k] = S[j, k] exp(-2 pi i (n_j + n_k) L / wavelength)

    where n is the effective index of a port's mode.

    Args:
        problem: The model to solve by, at two wavelengths or more.
        design: The design as drawn.
        corner: How the chip differs from the drawing.
        stub_nm: How far each guide's pin lies from the region's edge. A fibre has no stub.

    Returns:
        S, shaped (wavelengths, ports out, ports in), and the effective index at each guide's port.
    """
    problem_at_corner, pixels = problem.at_corner(corner, design)
    wavelengths_nm, scattering = problem_at_corner.spectrum(pixels)

    model = model_of(problem.settings).at_corner(corner)
    sampled_nm = np.linspace(wavelengths_nm[0], wavelengths_nm[-1], _MODE_SOLVES)
    indices = []
    for port in model.ports:
        sampled_indices = model.effective_indices(port, sampled_nm)
        indices.append(Polynomial.fit(sampled_nm, sampled_indices, deg=_MODE_SOLVES - 1))

    # Each stub's optical length in wavelengths, shaped (wavelengths, ports).
    stub_cycles = np.zeros(scattering.shape[:2])
    for column, index in enumerate(indices):
        stub_cycles[:, column] = index(wavelengths_nm) * stub_nm / wavelengths_nm
    path_cycles = stub_cycles[:, :, None] + stub_cycles[:, None, :]
    delays = np.exp(-1j * math.tau * path_cycles)
    return AtThePins(Spectrum(wavelengths_nm, scattering * delays), indices)


def group_index(index: Polynomial, wavelength_nm: float) -> float:
    """Return n - wavelength dn/dwavelength, for an effective `index` n by the wavelength in nm."""
    slope_per_nm = index.deriv()(wavelength_nm)
    return float(index(wavelength_nm) - wavelength_nm * slope_per_nm)
