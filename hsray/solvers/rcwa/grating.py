"""What the solver needs to know besides the pattern, and the orders that it keeps."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import cosdg, sindg

Formulation = Literal["laurent", "vector"]
GratingPolarization = Literal["x", "y", "s", "p"]

# An order this close to a Rayleigh anomaly counts as just evanescent, which keeps 1 / kz finite.
_GRAZING_KZ_SQUARED = 1e-14


class Film(NamedTuple):
    """A uniform layer."""

    thickness_nm: float
    permittivity: complex


@dataclass(frozen=True)
class Grating:
    """A patterned layer among uniform ones, lit by one plane wave from the medium `n_incident`."""

    #: Along x and y. A single number means a square.
    period_nm: float | tuple[float, float]
    wavelength_nm: float
    thickness_nm: float
    n_incident: float
    n_exit: float
    #: x and y are for normal incidence.
    polarization: GratingPolarization
    terms: int
    formulation: Formulation
    #: Whether a pixel is a uniform rectangle, or as in fmmax a sample at its centre.
    square_pixels: bool = False
    polar_deg: float = 0
    azimuth_deg: float = 0
    #: On either side of the pattern, in the order in which the light meets them.
    films_before: tuple[Film, ...] = ()
    films_after: tuple[Film, ...] = ()
    #: The axis along which a line grating is uniform, and so has no orders.
    uniform_axis: int | None = None

    @property
    def half_thickness(self) -> float:
        """In units of wavelength / 2 pi."""
        return math.pi * self.thickness_nm / self.wavelength_nm

    @property
    def periods_nm(self) -> np.ndarray:
        return np.broadcast_to(self.period_nm, 2)

    @property
    def aspect(self) -> float:
        """The step between orders along y, over that along x."""
        if self.uniform_axis is not None:
            return math.inf if self.uniform_axis else 0
        return float(self.periods_nm[0] / self.periods_nm[1])

    @property
    def orders(self) -> np.ndarray:
        return kept_orders(self.terms, self.aspect)

    @property
    def tilt(self) -> np.ndarray:
        """The incident wave's (kx, ky), over the wavenumber of vacuum."""
        azimuth = np.array([cosdg(self.azimuth_deg), sindg(self.azimuth_deg)])
        return self.n_incident * sindg(self.polar_deg) * azimuth + 0.0

    @property
    def field_direction(self) -> np.ndarray:
        """The unit vector along the incident (Ex, Ey)."""
        turn = {"x": 0, "y": 90, "p": self.azimuth_deg, "s": self.azimuth_deg + 90}
        return np.array([cosdg(turn[self.polarization]), sindg(turn[self.polarization])])

    def transverse_wavenumber(self, orders: np.ndarray) -> np.ndarray:
        """Of `orders`, shaped (count, 2), over the wavenumber of vacuum."""
        return np.hypot(*(orders * self.wavelength_nm / self.periods_nm + self.tilt).T)

    def normal_wavenumber(self, orders: np.ndarray, permittivity: complex) -> np.ndarray:
        """kz in a uniform medium. Its imaginary part is positive where the order decays."""
        squared = permittivity - self.transverse_wavenumber(orders) ** 2 + 0j
        squared[abs(squared) < _GRAZING_KZ_SQUARED] = -(_GRAZING_KZ_SQUARED**1.25)
        return np.sqrt(squared)

    def transmits(self, orders: np.ndarray) -> np.ndarray:
        """Which of `orders` propagate in the exit medium."""
        return self.normal_wavenumber(orders, self.n_exit**2).real > 0

    def reflects(self, orders: np.ndarray) -> np.ndarray:
        return self.normal_wavenumber(orders, self.n_incident**2).real > 0


@lru_cache(maxsize=32)
def kept_orders(terms: int, aspect: float = 1.0) -> np.ndarray:
    """The largest full circle of at most `terms` orders in reciprocal space.

    They come as rows (m, n), sorted by m and then by n, so (0, 0) is in the middle.
    """
    if aspect in (0, math.inf):
        reach = (terms - 1) // 2
        orders = np.outer(np.arange(-reach, reach + 1), [aspect > 0, aspect == 0])
    else:
        reaches = [min(terms, int(math.sqrt(terms * r))) + 1 for r in (aspect, 1 / aspect)]
        block = np.mgrid[tuple(slice(-reach, reach + 1) for reach in reaches)].reshape(2, -1).T
        radii = radii_squared(block, aspect)
        orders = block[radii < np.sort(radii)[terms] * (1 - 1e-12)]
    orders.flags.writeable = False
    return orders


def radii_squared(orders: np.ndarray, aspect: float) -> np.ndarray:
    """In reciprocal space. Of a line grating, `orders` must lie on its axis."""
    return orders**2 @ [1, aspect**2 if 0 < aspect < math.inf else 1]


def fewest_pixels(orders: np.ndarray) -> np.ndarray:
    """Along x and y, to resolve the difference of any two kept orders without aliasing."""
    return 4 * orders.max(axis=0) + 1
