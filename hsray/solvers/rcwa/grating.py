"""What the solver needs to know besides the pattern: the period, the media and the light."""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import cosdg, sindg

from hsray.solvers.rcwa.fourier_truncation import kept_orders

#: Laurent's rule for every component of E, or Li's rules along the normals of the edges.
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

    #: The period along x and y. A single number means a square.
    period_nm: float | tuple[float, float]
    #: The wavelength in vacuum.
    wavelength_nm: float
    #: The thickness of the patterned layer.
    thickness_nm: float
    #: The refractive indices of the two half-spaces.
    n_incident: float
    n_exit: float
    #: The direction of the incident E. x and y are for normal incidence.
    polarization: GratingPolarization
    #: The most orders to keep.
    terms: int
    formulation: Formulation
    #: Whether a pixel is a uniform rectangle, or as in fmmax a sample at its centre.
    square_pixels: bool = False
    #: The light's angle from the normal, in the incident medium.
    polar_deg: float = 0
    #: Which way the light is tilted: 0 is towards +x, and 90 towards +y.
    azimuth_deg: float = 0
    #: The films on either side of the pattern, in the order in which the light meets them.
    films_before: tuple[Film, ...] = ()
    films_after: tuple[Film, ...] = ()
    #: The axis along which a line grating is uniform, and so has no orders.
    uniform_axis: int | None = None

    @property
    def half_thickness(self) -> float:
        """Half the patterned layer's thickness, in units of wavelength / 2 pi."""
        return math.pi * self.thickness_nm / self.wavelength_nm

    @property
    def periods_nm(self) -> np.ndarray:
        """The periods along x and y, shaped (2,)."""
        return np.broadcast_to(self.period_nm, 2)

    @property
    def aspect(self) -> float:
        """The step between orders along y, over that along x. A uniform axis's step is infinite."""
        if self.uniform_axis == 0:
            return 0
        if self.uniform_axis == 1:
            return math.inf
        return float(self.periods_nm[0] / self.periods_nm[1])

    @property
    def orders(self) -> np.ndarray:
        """The kept orders, as sorted rows (m, n) with (0, 0) in the middle."""
        return kept_orders(self.terms, self.aspect)

    @property
    def tilt(self) -> np.ndarray:
        """The incident wave's (kx, ky), over the wavenumber of vacuum."""
        azimuth = np.array([cosdg(self.azimuth_deg), sindg(self.azimuth_deg)])
        # Adding zero turns -0.0 into 0.0.
        return self.n_incident * sindg(self.polar_deg) * azimuth + 0.0

    @property
    def field_direction(self) -> np.ndarray:
        """The unit vector along the incident (Ex, Ey)."""
        angles_deg = {"x": 0, "y": 90, "p": self.azimuth_deg, "s": self.azimuth_deg + 90}
        angle_deg = angles_deg[self.polarization]
        return np.array([cosdg(angle_deg), sindg(angle_deg)])

    def transverse_wavenumber(self, orders: np.ndarray) -> np.ndarray:
        """Return the length of each order's (kx, ky).

        Args:
            orders: Rows (m, n), shaped (count, 2).

        Returns:
            The lengths over the wavenumber of vacuum, shaped (count,).
        """
        wavevectors = orders * self.wavelength_nm / self.periods_nm + self.tilt
        kx, ky = wavevectors.T
        return np.hypot(kx, ky)

    def normal_wavenumber(self, orders: np.ndarray, permittivity: complex) -> np.ndarray:
        """Return each order's kz = sqrt(permittivity - kx^2 - ky^2) in a uniform medium.

        Args:
            orders: Rows (m, n), shaped (count, 2).
            permittivity: The medium's relative permittivity.

        Returns:
            Complex kz over the wavenumber of vacuum, shaped (count,). Its imaginary part is
            positive where the order decays.
        """
        kz_squared = permittivity - self.transverse_wavenumber(orders) ** 2 + 0j
        is_grazing = abs(kz_squared) < _GRAZING_KZ_SQUARED
        kz_squared[is_grazing] = -(_GRAZING_KZ_SQUARED**1.25)
        return np.sqrt(kz_squared)

    def transmits(self, orders: np.ndarray) -> np.ndarray:
        """Return whether each of the rows (m, n) propagates in the exit medium."""
        return self.normal_wavenumber(orders, self.n_exit**2).real > 0

    def reflects(self, orders: np.ndarray) -> np.ndarray:
        """Return whether each of the rows (m, n) propagates in the incident medium."""
        return self.normal_wavenumber(orders, self.n_incident**2).real > 0
