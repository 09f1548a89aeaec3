"""Rigorous coupled-wave analysis of one patterned layer. docs/solver-gratings.md derives it.

Arrays are indexed [x, y], light travels along +z, and order (m, n) has the incident wave's
transverse wavevector plus (m, n) * 2 pi / period. Time goes as exp(-i omega t), so a permittivity
with a positive imaginary part absorbs. Lengths inside are in units of wavelength / 2 pi.
"""

from hsray.solvers.rcwa.diffraction import Diffraction, diffract
from hsray.solvers.rcwa.grating import (
    Film,
    Formulation,
    Grating,
    GratingPolarization,
    fewest_pixels,
    kept_orders,
    radii_squared,
)
from hsray.solvers.rcwa.parities import GratingSymmetry, kept_by_the_light, shared_symmetry
from hsray.solvers.rcwa.permittivity import unresolved_share

__all__ = [
    "Diffraction",
    "Film",
    "Formulation",
    "Grating",
    "GratingPolarization",
    "GratingSymmetry",
    "diffract",
    "fewest_pixels",
    "kept_by_the_light",
    "kept_orders",
    "radii_squared",
    "shared_symmetry",
    "unresolved_share",
]
