"""The half-space and the uniform films on each side of the pattern, wave by wave."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hsray.solvers.rcwa.basis import Basis
from hsray.solvers.rcwa.grating import Film, Grating


class Side(NamedTuple):
    """What the films and the half-space on one side do. Each entry is complex, shaped (waves,)."""

    #: H over E of a wave that leaves, in the half-space.
    admittance: np.ndarray
    #: H over E of the same wave on the pattern's face.
    face_admittance: np.ndarray
    #: E where that wave enters the half-space, over E on the pattern's face.
    transfer: np.ndarray
    #: What the films would send back of a wave from the half-space, if that face were a metal.
    shorted_reflection: np.ndarray


def sides(grating: Grating, basis: Basis) -> tuple[Side, Side]:
    """Reduce all that lies on each side of the pattern to a few numbers for each wave.

    Args:
        grating: It gives the films, the half-spaces and the waves' wavenumbers.
        basis: The waves.

    Returns:
        The side where the light enters, and the side where it leaves.
    """
    entry_side = _side(grating, basis, grating.n_incident, grating.films_before)
    exit_side = _side(grating, basis, grating.n_exit, grating.films_after[::-1])
    return entry_side, exit_side


def _side(grating: Grating, basis: Basis, index: float, films_inward: Sequence[Film]) -> Side:
    """Return the side with a half-space of this index, and films listed from there inwards."""
    admittance = _admittance(grating, basis, index**2)
    ones = np.ones_like(admittance)

    # Follow a wave that leaves with E = 1 back to the pattern's face.
    face_e, face_h, scale = _across_films(grating, basis, films_inward, e=ones, h=admittance)

    # Follow the field at a metal, where E = 0, from that face out to the half-space.
    outer_e, outer_h, _ = _across_films(grating, basis, films_inward[::-1], e=0 * ones, h=ones)
    shorted_reflection = (admittance * outer_e - outer_h) / (admittance * outer_e + outer_h)

    return Side(
        admittance=admittance,
        face_admittance=face_h / face_e,
        transfer=scale / face_e,
        shorted_reflection=shorted_reflection,
    )


def _admittance(grating: Grating, basis: Basis, permittivity: complex) -> np.ndarray:
    """Return each wave's H over E in a uniform medium: eps / kz for a p wave, and else kz."""
    admittance = grating.normal_wavenumber(basis.wave_labels, permittivity)
    admittance[: basis.p_count] = permittivity / admittance[: basis.p_count]
    return admittance


def _across_films(
    grating: Grating, basis: Basis, films: Sequence[Film], e: np.ndarray, h: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Carry each wave's E and H through the films, against the direction in which it travels.

    Each film's transfer matrix is multiplied by exp(i kz d), so that nothing in it grows. With Y
    the film's admittance and s = (1 - exp(2 i kz d)) / 2, it then reads

        E <- (1 - s) E + s H / Y,    H <- (1 - s) H + s E Y.

    Returns:
        E and H beyond the last film, and the factor by which both have so been multiplied.
    """
    scale = np.ones_like(e)
    for film in films:
        kz = grating.normal_wavenumber(basis.wave_labels, film.permittivity)
        admittance = _admittance(grating, basis, film.permittivity)
        exponent = 2j * math.pi * kz * film.thickness_nm / grating.wavelength_nm
        sine = -np.expm1(2 * exponent) / 2
        next_e = (1 - sine) * e + sine * h / admittance
        next_h = (1 - sine) * h + sine * e * admittance
        e = next_e
        h = next_h
        scale = scale * np.exp(exponent)
    return e, h, scale
