"""A Fourier basis for the fields, reduced to the part that the incident wave can excite.

Along an axis with no tilt, the label m stands for cos(m x) when m >= 0 and for sin(|m| x) when
m < 0, each with a mean square of 1 and with x = 0 at the centre of the period. The derivative of
function m is then -m times function -m. Along a tilted axis it stands for exp(i (m + shift) x).
A label (m, n) stands for the product of two such functions. At normal incidence every matrix of a
lossless layer is so real, whether or not the pattern has a symmetry.
"""

import math
from functools import lru_cache

import numpy as np
import torch

from hsray.solvers.rcwa.grating import Grating, kept_orders
from hsray.solvers.rcwa.parities import GratingSymmetry, Parities, field_parities

#: The functions that a scalar field may hold, named by their parities.
ParitySpace = frozenset[Parities]
_NO_WAVENUMBER = 1e-12


def basis_for(
    grating: Grating, pixels: tuple[int, ...], symmetry: GratingSymmetry, device: torch.device
) -> "Basis":
    steps = grating.periods_nm[0] / grating.periods_nm
    shifts = grating.tilt * grating.periods_nm / grating.wavelength_nm
    lattice = grating.terms, grating.aspect, tuple(steps), tuple(shifts)
    is_along_y = symmetry != "none" and grating.field_direction[0] == 0
    return _cached_basis(*lattice, pixels, symmetry, is_along_y, grating.square_pixels, device)


class Basis:
    """The spaces of Ex, Ey and Ez, and the plane waves that span the transverse field.

    The waves come in this order: p waves (the gradient of a function of Ez's space), s waves
    (the same turned by 90 degrees, of Hz's space), then the uniform fields along x and y.
    """

    def __init__(
        self,
        terms: int,
        aspect: float,
        steps: tuple[float, float],
        shifts: tuple[float, float],
        pixels: tuple[int, ...],
        symmetry: GratingSymmetry,
        is_along_y: bool,
        square_pixels: bool,
        device: torch.device,
    ) -> None:
        """Order m has a wavenumber of (m + shift) * step along an axis, in any one unit."""
        self.device = device
        self.is_real = not any(shifts)
        self._orders = kept_orders(terms, aspect)
        self._reaches = self._orders.max(axis=0)
        self._steps, self._shifts = steps, shifts
        turn = int(is_along_y)
        self.x_space = field_parities(symmetry, (turn, turn))
        self.y_space = field_parities(symmetry, (1 - turn, 1 - turn))
        self.z_space = field_parities(symmetry, (1 - turn, turn))
        hz_space = field_parities(symmetry, (turn, 1 - turn))

        p_labels, s_labels = (self._labels(space) for space in (self.z_space, hz_space))
        p_labels, s_labels = (each[~self._is_uniform(each)] for each in (p_labels, s_labels))
        self._components = [
            (axis, m, n)
            for axis, space in enumerate((self.x_space, self.y_space))
            for m, n in self._labels(space).tolist()
        ]
        uniform = np.array(self._components)[self._is_uniform(np.array(self._components)[:, 1:])]
        #: The label of each wave.
        self.waves = np.concatenate([p_labels, s_labels, uniform[:, 1:]])
        self.p_count = len(p_labels)
        #: Sparse and unitary: from the coefficients of the waves to those of Ex, then Ey.
        self.from_waves = self._rotation(p_labels, s_labels, uniform)
        self.to_waves = self.from_waves.T.conj().coalesce()

        self._pair_products, self._pair_indices = zip(
            *(self._pairs(axis, count, square_pixels) for axis, count in enumerate(pixels)),
            strict=True,
        )
        self._entries: dict[tuple[ParitySpace, ParitySpace], torch.Tensor] = {}
        self._to_exponentials = [self._exponentials(axis) for axis in (0, 1)]
        plane = np.array([0] * len(p_labels) + [1] * len(s_labels) + uniform[:, 0].tolist())
        self._wave_places = self._tensor(np.vstack([plane, (self.waves + self._reaches).T]))
        self._order_places = self._tensor((self._orders + self._reaches).T)

    def incident(self, direction: np.ndarray) -> torch.Tensor:
        """The waves' amplitudes for a zeroth order with this (Ex, Ey)."""
        field = [0.0 if m or n else direction[axis] for axis, m, n in self._components]
        return (self.to_waves @ self._tensor(np.array(field)).to(self.to_waves.dtype)) + 0j

    def moments(self, pattern: torch.Tensor) -> torch.Tensor:
        """The mean of `pattern` times every product of two functions; `matrix` arranges them."""
        along_x, along_y = self._pair_products
        if pattern.is_complex() or not self.is_real:
            along_x, pattern, along_y = (part + 0j for part in (along_x, pattern, along_y))
        return along_x @ pattern @ along_y.T

    def matrix(
        self, moments: torch.Tensor, rows: ParitySpace, columns: ParitySpace
    ) -> torch.Tensor:
        """Multiplication by a pattern, from the space `columns` to the space `rows`."""
        if (rows, columns) not in self._entries:
            left, right = (self._labels(space) + self._reaches for space in (rows, columns))
            along_x, along_y = (
                self._pair_indices[a][np.ix_(left[:, a], right[:, a])] for a in (0, 1)
            )
            self._entries[rows, columns] = self._tensor(along_x * moments.shape[1] + along_y)
        entries = self._entries[rows, columns]
        return moments.flatten().gather(0, entries.flatten()).view(entries.shape)

    def order_powers(self, amplitudes: torch.Tensor) -> torch.Tensor:
        """The squared magnitude in each kept order, from the waves' complex amplitudes."""
        planes = amplitudes.new_zeros(2, *(2 * self._reaches + 1))
        planes = planes.index_put((*self._wave_places,), amplitudes)
        spectrum = self._to_exponentials[0] @ planes @ self._to_exponentials[1].T
        powers = (spectrum.real**2 + spectrum.imag**2).sum(dim=0)
        return powers[self._order_places[0], self._order_places[1]]

    def _is_uniform(self, labels: np.ndarray) -> np.ndarray:
        return abs(labels + self._shifts).max(axis=1, initial=0) < _NO_WAVENUMBER

    def _labels(self, space: ParitySpace) -> np.ndarray:
        """A constant comes last, so that Ez's other functions line up with the p waves."""
        labels = self._orders[[(m < 0, n < 0) in space for m, n in self._orders.tolist()]]
        return labels[np.argsort(self._is_uniform(labels), kind="stable")]

    def _derivative(self, axis: int, label: list[int]) -> tuple[tuple[int, ...], complex]:
        """Of a function: another function's label, and its factor."""
        if shift := self._shifts[axis]:
            return tuple(label), 1j * (label[axis] + shift) * self._steps[axis]
        other = tuple(-m if a == axis else m for a, m in enumerate(label))
        return other, -label[axis] * self._steps[axis]

    def _rotation(
        self, p_labels: np.ndarray, s_labels: np.ndarray, uniform: np.ndarray
    ) -> torch.Tensor:
        waves = []
        for labels, is_turned in ((p_labels, False), (s_labels, True)):
            for label in labels.tolist():
                (fx, dx), (fy, dy) = (self._derivative(axis, label) for axis in (0, 1))
                waves.append(
                    {(0, *fy): -dy, (1, *fx): dx} if is_turned else {(0, *fx): dx, (1, *fy): dy}
                )
        waves += [{tuple(component): 1.0} for component in uniform.tolist()]
        row: dict[tuple[int, ...], int] = {
            component: index for index, component in enumerate(self._components)
        }
        rows, columns, values = zip(
            *(
                (row[component], column, weight / math.hypot(*map(abs, wave.values())))
                for column, wave in enumerate(waves)
                for component, weight in wave.items()
                if weight
            ),
            strict=True,
        )
        return torch.sparse_coo_tensor(
            self._tensor(np.array([rows, columns])),
            self._tensor(np.array(values, float if self.is_real else complex)),
            (len(waves), len(waves)),
            check_invariants=True,
        ).coalesce()

    def _pairs(
        self, axis: int, pixels: int, square_pixels: bool
    ) -> tuple[torch.Tensor, np.ndarray]:
        """Each product of one 1D function's conjugate with another, per pixel, and its row."""
        reach = self._reaches[axis]
        labels = np.arange(-reach, reach + 1)[:, None]
        phase = 2 * np.pi * ((np.arange(pixels) + 0.5) / pixels - 0.5)
        if self._shifts[axis]:
            products = np.exp(1j * np.arange(-2 * reach, 2 * reach + 1)[:, None] * phase)
            index = labels.T - labels + 2 * reach
        else:
            functions = np.where(labels < 0, np.sin(-labels * phase), np.cos(labels * phase))
            functions *= np.where(labels == 0, 1, math.sqrt(2))
            first, second = np.triu_indices(len(labels))
            index = np.empty((len(labels), len(labels)), int)
            index[first, second] = index[second, first] = np.arange(len(first))
            products = functions[first] * functions[second]
        if square_pixels:
            # Over a pixel, the mean of harmonic k is its central value times sinc(k / pixels).
            means = np.fft.ifft(np.fft.fft(products) * np.sinc(np.fft.fftfreq(pixels)))
            products = means if self._shifts[axis] else means.real
        return self._tensor(products / pixels), index

    def _exponentials(self, axis: int) -> torch.Tensor:
        """Row m holds the coefficient of order m in each 1D function."""
        order, label = np.mgrid[(slice(-self._reaches[axis], self._reaches[axis] + 1),) * 2]
        if self._shifts[axis]:
            return self._tensor((order == label) + 0j)
        weight = np.where(label < 0, -1j * np.sign(order), 1) / np.where(label, math.sqrt(2), 1)
        return self._tensor(weight * (abs(order) == abs(label)))

    def _tensor(self, array: np.ndarray) -> torch.Tensor:
        return torch.tensor(array, device=self.device)


# A tilted wave has a basis of its own at each wavelength and angle.
_cached_basis = lru_cache(maxsize=32)(Basis)
