"""Rigorous coupled-wave analysis of one lossless patterned layer, at normal incidence.

Arrays are indexed [x, y], light travels along +z, and order (m, n) has the transverse wavevector
(m, n) * 2 pi / period. Inside the solver, lengths are in units of wavelength / 2 pi.
"""

from hsray.solvers.rcwa.diffraction import Diffraction, diffract
from hsray.solvers.rcwa.grating import Formulation, Grating, fewest_pixels, kept_orders
from hsray.solvers.rcwa.permittivity import unresolved_share
from hsray.solvers.rcwa.symmetry import GratingSymmetry, shared_symmetry

__all__ = [
    "Diffraction",
    "Formulation",
    "Grating",
    "GratingSymmetry",
    "diffract",
    "fewest_pixels",
    "kept_orders",
    "shared_symmetry",
    "unresolved_share",
]
