"""What the solver needs to know besides the pattern, and the orders that it keeps."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np

Formulation = Literal["laurent", "vector"]

# An order this close to a Rayleigh anomaly counts as just evanescent, which keeps 1 / kz finite.
_GRAZING_KZ_SQUARED = 1e-14


@dataclass(frozen=True)
class Grating:
    """A layer with a square period, lit at normal incidence from the half-space `n_incident`."""

    period_nm: float
    wavelength_nm: float
    thickness_nm: float
    n_incident: float
    n_exit: float
    polarization: Literal["x", "y"]
    terms: int
    formulation: Formulation
    #: Whether a pixel is a uniform square, or as in fmmax a sample at its centre.
    square_pixels: bool = False

    @property
    def half_thickness(self) -> float:
        """In units of wavelength / 2 pi."""
        return math.pi * self.thickness_nm / self.wavelength_nm

    def transverse_wavenumber(self, orders: np.ndarray) -> np.ndarray:
        """Of `orders`, shaped (count, 2), over the wavenumber of vacuum."""
        return np.hypot(*orders.T) * self.wavelength_nm / self.period_nm

    def normal_wavenumber(self, orders: np.ndarray, index: float) -> np.ndarray:
        """kz in a uniform medium: real where an order propagates, else positive imaginary."""
        squared = index**2 - self.transverse_wavenumber(orders) ** 2
        squared[abs(squared) < _GRAZING_KZ_SQUARED] = -(_GRAZING_KZ_SQUARED**1.25)
        return np.sqrt(squared.astype(complex))

    def transmits(self, orders: np.ndarray) -> np.ndarray:
        """Which of `orders` propagate in the exit medium."""
        return self.normal_wavenumber(orders, self.n_exit).real > 0


@lru_cache(maxsize=32)
def kept_orders(terms: int) -> np.ndarray:
    """The largest full circle of at most `terms` orders, as rows (m, n) sorted by m, then n."""
    reach = math.isqrt(terms) + 1
    square = np.mgrid[-reach : reach + 1, -reach : reach + 1].reshape(2, -1).T
    radius_squared = (square**2).sum(axis=1)
    orders = square[radius_squared < np.sort(radius_squared)[terms]]
    orders.flags.writeable = False
    return orders


def fewest_pixels(terms: int) -> int:
    """Pixels per period that resolve the difference of any two kept orders without aliasing."""
    return 4 * int(kept_orders(terms).max()) + 1
