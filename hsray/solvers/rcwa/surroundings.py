"""The half-space and the uniform films on each side of the pattern, wave by wave."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hsray.solvers.rcwa.basis import Basis
from hsray.solvers.rcwa.grating import Film, Grating


class Side(NamedTuple):
    """Each entry has a value for each wave of the basis."""

    #: H over E of a wave that leaves in the half-space, and the same on the pattern's face.
    admittance: np.ndarray
    load: np.ndarray
    #: E where that wave enters the half-space, over E on the pattern's face.
    transfer: np.ndarray
    #: What the films would send back of a wave from the half-space, if that face were a metal.
    echo: np.ndarray


def sides(grating: Grating, basis: Basis) -> tuple[Side, Side]:
    """Where the light enters, and where it leaves."""
    return (
        _side(grating, basis, grating.n_incident, grating.films_before),
        _side(grating, basis, grating.n_exit, grating.films_after[::-1]),
    )


def _side(grating: Grating, basis: Basis, index: float, inward: Sequence[Film]) -> Side:
    def admittance_in(permittivity: complex) -> np.ndarray:
        """eps / kz for a p wave, else kz."""
        values = grating.normal_wavenumber(basis.waves, permittivity)
        values[: basis.p_count] = permittivity / values[: basis.p_count]
        return values

    def across(films: Sequence[Film], e: np.ndarray, h: np.ndarray) -> list[np.ndarray]:
        """E and H on the films' near side, from those on their far side, and a common factor.

        Each film's transfer matrix is multiplied by exp(i kz d), so that nothing in it grows.
        """
        factor = np.ones_like(e)
        for thickness_nm, permittivity in films:
            kz, own = (
                grating.normal_wavenumber(basis.waves, permittivity),
                admittance_in(permittivity),
            )
            phase = 2j * math.pi * kz * thickness_nm / grating.wavelength_nm
            sine = -np.expm1(2 * phase) / 2
            e, h = (1 - sine) * e + sine * h / own, (1 - sine) * h + sine * e * own
            factor = factor * np.exp(phase)
        return [e, h, factor]

    admittance = admittance_in(index**2)
    one = np.ones_like(admittance)
    e, h, factor = across(inward, one, admittance)
    e_back, h_back, _ = across(inward[::-1], 0 * one, one)
    echo = (admittance * e_back - h_back) / (admittance * e_back + h_back)
    return Side(admittance, h / e, factor / e, echo)
