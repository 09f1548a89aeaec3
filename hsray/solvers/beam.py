"""A fibre's mode as a Gaussian beam in the half-space above a chip: a sum of plane waves."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hsray.solvers.contract import Polarization

# In radii of the beam: how far a domain holds it, and how far its copies in a Fourier series stay.
_HELD_RADII, _CLEAR_RADII = 1.5, 4
# Past this transverse wavenumber, times the waist, an amplitude is below 1e-5.
_WIDEST_WAVENUMBER = 7
# Waves nearer to the horizon are left out, as the sine of their angle from the vertical.
_FLATTEST_SINE = 0.97


@dataclass(frozen=True)
class Beam:
    """The light that leaves the chip by a fibre. Lengths are in nm.

    The waist lies at `place_nm`: along x and y from the region's centre, and above the core's top
    face. A positive tilt leans towards +x. TE light has its E along y.
    """

    place_nm: tuple[float, float, float]
    tilt_deg: float
    diameter_nm: float
    polarization: Polarization
    #: The lowest and the highest x to which a run may move it.
    travel_nm: tuple[float, float] | None = None

    def at_x(self, x_nm: float) -> "Beam":
        return replace(self, place_nm=(x_nm, *self.place_nm[1:]))

    def parity_under(self, matrix: np.ndarray) -> int:
        """The sign that a mirror or a turn, 2 x 2 on (x, y), gives its E; or 0 if that moves it."""
        fixed = np.array([self.place_nm[:2], (self.tilt_deg, 0)]).T
        if not np.allclose(matrix @ fixed, fixed):
            return 0
        along = 1 if self.polarization == "te" else 0
        return int(matrix[along, along])

    def spot_nm(self, height_nm: float, wavenumber: float) -> tuple[np.ndarray, np.ndarray]:
        """Its centre and its 1/e^2 radii along x and y, at a height above the core's top face.

        `wavenumber` is that of the half-space, in 1 / nm.
        """
        tilt, waist_nm = math.radians(self.tilt_deg), self.diameter_nm / 2
        way_nm = (height_nm - self.place_nm[2]) / math.cos(tilt)
        radius_nm = math.hypot(waist_nm, 2 * way_nm / (wavenumber * waist_nm))
        centre_nm = np.add(self.place_nm[:2], [way_nm * math.sin(tilt), 0])
        return centre_nm, radius_nm * np.array([1 / math.cos(tilt), 1])

    def bounds_nm(self, heights_nm: Sequence[float], wavenumber: float) -> np.ndarray:
        """What a domain must hold at these heights: (x or y, low or high)."""
        ends = []
        for height_nm in heights_nm:
            centre_nm, radii_nm = self.spot_nm(height_nm, wavenumber)
            for x_nm in self.travel_nm or self.place_nm[:1]:
                moved_nm = centre_nm + [x_nm - self.place_nm[0], 0]
                ends += [moved_nm + sign * _HELD_RADII * radii_nm for sign in (-1, 1)]
        return np.stack([np.min(ends, axis=0), np.max(ends, axis=0)], axis=1)

    def plane_waves(
        self, wavenumber: float, height_nm: float, places_nm: Sequence[np.ndarray]
    ) -> "PlaneWaves":
        """Those that give its field at one height, between the ends of `places_nm`.

        With places along x alone, the beam is a sheet that does not vary along y. A wave at the
        angle a from the beam's axis has the amplitude exp(-(k w sin a)^2 / 4) cos a / cos b, with w
        the waist's radius and b the wave's angle from the vertical.
        """
        tilt, waist_nm = math.radians(self.tilt_deg), self.diameter_nm / 2
        centre_nm, radii_nm = self.spot_nm(height_nm, wavenumber)
        across, period_nm2 = [np.zeros(1), np.zeros(1)], 1.0
        for axis, own_nm in enumerate(places_nm):
            period_nm = abs(own_nm - centre_nm[axis]).max() + _CLEAR_RADII * radii_nm[axis]
            count = math.ceil(_WIDEST_WAVENUMBER / waist_nm * period_nm / math.tau)
            across[axis] = np.arange(-count, count + 1) * math.tau / period_nm
            period_nm2 *= period_nm
        kx, ky = np.meshgrid(across[0] + wavenumber * math.sin(tilt), across[1], indexing="ij")
        sines = np.hypot(kx, ky) / wavenumber
        kz = wavenumber * np.sqrt(1 - np.minimum(sines, _FLATTEST_SINE) ** 2)
        along = kx * math.sin(tilt) + kz * math.cos(tilt)
        sizes = np.exp(-(waist_nm**2) * (wavenumber**2 - along**2).clip(0) / 4) * along / kz
        x_nm, y_nm, z_nm = self.place_nm
        phases = kx * x_nm + ky * y_nm + kz * (z_nm - height_nm)
        amplitudes = np.where(sines < _FLATTEST_SINE, sizes, 0) * np.exp(1j * phases)
        return PlaneWaves(kx, ky, kz, amplitudes, period_nm2)


class PlaneWaves(NamedTuple):
    """Rising waves exp(-i k . r). Each array is shaped (waves along x, waves along y)."""

    kx: np.ndarray
    ky: np.ndarray
    kz: np.ndarray
    amplitudes: np.ndarray
    #: The area, or for a sheet the length, after which their sum repeats.
    period_nm2: float

    def summed(self, amplitudes: np.ndarray, x_nm: np.ndarray, y_nm: np.ndarray) -> np.ndarray:
        """The field of amplitudes (..., *kx.shape) at these places: (..., x, y).

        Its square has the same integral as theirs has sum.
        """
        along_x = np.exp(-1j * np.outer(x_nm, self.kx[:, 0]))
        along_y = np.exp(-1j * np.outer(self.ky[0], y_nm))
        return along_x @ amplitudes @ along_y / math.sqrt(self.period_nm2)

    def on_two_planes(
        self, fields: np.ndarray, partners: np.ndarray, cell_nm: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """The field at a power of 1, and the conjugate of the vector that reads its amplitude.

        `partners` are such that conj(partners) fields is each wave's power. The vector lies on this
        plane and on one `cell_nm` above, along a new first axis. It is blind to falling waves.
        """
        beta = 2 * np.arcsin(self.kz * cell_nm / 2)
        partners = partners * np.cos(beta / 2)
        size = math.sqrt((partners.conj() * fields).sum().real)
        inner = partners * np.exp(-1j * beta) / (-2j * np.sin(beta)) / size
        return fields / size, np.stack([inner, -inner * np.exp(1j * beta)])
