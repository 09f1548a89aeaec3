"""Rigorous coupled-wave analysis of one patterned layer. docs/solver-gratings.md derives it.

Arrays are indexed [x, y], light travels along +z, and order (m, n) has the incident wave's
transverse wavevector plus (m, n) * 2 pi / period. Time goes as exp(-i omega t), so a permittivity
with a positive imaginary part absorbs. Lengths inside are in units of wavelength / 2 pi.

`diffract` is the entry. A solve passes through these modules, in this order:

    basis           chooses the plane waves in which the fields are expanded
    permittivity    turns the pixels into matrices that take E to D
    surroundings    reduces the films and the half-space on each side to one load per wave
    layer           ties the fields on the layer's two faces to each other
    interfaces      matches the layer to the loads, and solves for the fields on its faces
    diffraction     turns those fields into the power in each order, and gives the gradient
"""

from hsray.solvers.rcwa.diffraction import Diffraction, diffract
from hsray.solvers.rcwa.fourier_truncation import (
    fewest_pixels,
    kept_orders,
    order_block,
    radii_squared,
    unresolved_share,
)
from hsray.solvers.rcwa.grating import Film, Formulation, Grating, GratingPolarization
from hsray.solvers.rcwa.parities import (
    GratingSymmetry,
    shared_symmetry,
    symmetry_under_illumination,
)

__all__ = [
    "Diffraction",
    "Film",
    "Formulation",
    "Grating",
    "GratingPolarization",
    "GratingSymmetry",
    "diffract",
    "fewest_pixels",
    "kept_orders",
    "order_block",
    "radii_squared",
    "shared_symmetry",
    "symmetry_under_illumination",
    "unresolved_share",
]
