"""A real Fourier basis for the fields, reduced to the part that the incident wave can excite.

The label m stands for cos(m x) when m >= 0 and for sin(|m| x) when m < 0, each with a mean square
of 1 and with x = 0 at the centre of the period. The derivative of function m is then -m times
function -m. A label (m, n) stands for the product of two such functions. In this basis every
matrix of a lossless layer is real, whether or not the pattern has a symmetry.
"""

import math
from functools import lru_cache

import numpy as np
import torch

from hsray.solvers.rcwa.grating import kept_orders
from hsray.solvers.rcwa.symmetry import GratingSymmetry, Parity, field_parities

#: The functions that a scalar field may hold, named by their parities.
Space = frozenset[Parity]


class Basis:
    """The spaces of Ex, Ey and Ez, and the plane waves that span the transverse field.

    The waves come in this order: p waves (the gradient of a function of Ez's space), s waves
    (the same turned by 90 degrees, of Hz's space), then the uniform fields along x and y.
    """

    def __init__(
        self,
        terms: int,
        pixels: int,
        symmetry: GratingSymmetry,
        polarization: str,
        square_pixels: bool,
        device: torch.device,
    ) -> None:
        self.device = device
        self._orders = kept_orders(terms)
        self._reach = int(self._orders.max())
        turn = int(polarization == "y")
        self.x_space = field_parities(symmetry, (turn, turn))
        self.y_space = field_parities(symmetry, (1 - turn, 1 - turn))
        self.z_space = field_parities(symmetry, (1 - turn, turn))
        hz_space = field_parities(symmetry, (turn, 1 - turn))

        p_labels, s_labels = (self._labels(space) for space in (self.z_space, hz_space))
        p_labels, s_labels = (labels[labels.any(axis=1)] for labels in (p_labels, s_labels))
        uniform = [axis for axis, s in enumerate((self.x_space, self.y_space)) if (0, 0) in s]
        #: The label of each wave.
        self.waves = np.concatenate([p_labels, s_labels, np.zeros((len(uniform), 2), int)])
        self.p_count = len(p_labels)
        self.incident_wave = len(self.waves) - len(uniform) + uniform.index(turn)
        #: Sparse and orthogonal: from the coefficients of Ex, then Ey, to those of the waves.
        self.to_waves = self._rotation(p_labels, s_labels, uniform)
        self.from_waves = self.to_waves.T.coalesce()

        self._pair_products, self._pair_index = self._pairs(pixels, square_pixels)
        self._entries: dict[tuple[Space, Space], torch.Tensor] = {}
        self._to_exponentials = self._exponentials()
        plane = np.array([0] * len(p_labels) + [1] * len(s_labels) + uniform)
        self._wave_places = self._tensor(np.vstack([plane, self.waves.T + self._reach]))
        self._order_places = self._tensor(self._orders.T + self._reach)

    def moments(self, pattern: torch.Tensor) -> torch.Tensor:
        """The mean of `pattern` times every product of two functions; `matrix` arranges them."""
        return self._pair_products @ pattern @ self._pair_products.T

    def matrix(self, moments: torch.Tensor, rows: Space, columns: Space) -> torch.Tensor:
        """Multiplication by a pattern, from the space `columns` to the space `rows`."""
        if (rows, columns) not in self._entries:
            left, right = (self._labels(space) + self._reach for space in (rows, columns))
            along_x, along_y = (self._pair_index[np.ix_(left[:, a], right[:, a])] for a in (0, 1))
            self._entries[rows, columns] = self._tensor(along_x * len(moments) + along_y)
        entries = self._entries[rows, columns]
        return moments.flatten().gather(0, entries.flatten()).view(entries.shape)

    def order_powers(self, amplitudes: torch.Tensor) -> torch.Tensor:
        """The squared magnitude in each of `kept_orders`, from the waves' complex amplitudes."""
        side = 2 * self._reach + 1
        planes = amplitudes.new_zeros(2, side, side).index_put((*self._wave_places,), amplitudes)
        spectrum = self._to_exponentials @ planes @ self._to_exponentials.T
        powers = (spectrum.real**2 + spectrum.imag**2).sum(dim=0)
        return powers[self._order_places[0], self._order_places[1]]

    def _labels(self, space: Space) -> np.ndarray:
        """The constant comes last, so that Ez's other functions line up with the p waves."""
        labels = [(m, n) for m, n in self._orders.tolist() if (m < 0, n < 0) in space]
        return np.array(sorted(labels, key=lambda label: label == (0, 0)), int).reshape(-1, 2)

    def _rotation(
        self, p_labels: np.ndarray, s_labels: np.ndarray, uniform: list[int]
    ) -> torch.Tensor:
        components = [
            (axis, m, n)
            for axis, space in enumerate((self.x_space, self.y_space))
            for m, n in self._labels(space).tolist()
        ]
        column = {component: index for index, component in enumerate(components)}
        waves = [{(0, -m, n): -m, (1, m, -n): -n} for m, n in p_labels.tolist()]
        waves += [{(0, m, -n): n, (1, -m, n): -m} for m, n in s_labels.tolist()]
        waves += [{(axis, 0, 0): 1} for axis in uniform]
        rows, columns, values = zip(
            *(
                (row, column[component], weight / math.hypot(*wave.values()))
                for row, wave in enumerate(waves)
                for component, weight in wave.items()
                if weight
            ),
            strict=True,
        )
        return torch.sparse_coo_tensor(
            self._tensor(np.array([rows, columns])),
            self._tensor(np.array(values)),
            (len(waves), len(waves)),
            check_invariants=True,
        ).coalesce()

    def _pairs(self, pixels: int, square_pixels: bool) -> tuple[torch.Tensor, np.ndarray]:
        """Each unordered product of two 1D functions, over each pixel, and its row."""
        labels = np.arange(-self._reach, self._reach + 1)[:, None]
        phase = abs(labels) * 2 * np.pi * ((np.arange(pixels) + 0.5) / pixels - 0.5)
        functions = np.where(labels < 0, np.sin(phase), np.cos(phase))
        functions *= np.where(labels == 0, 1, math.sqrt(2))
        first, second = np.triu_indices(len(labels))
        index = np.empty((len(labels), len(labels)), int)
        index[first, second] = index[second, first] = np.arange(len(first))
        products = functions[first] * functions[second] / pixels
        if square_pixels:
            # Over a pixel, the mean of harmonic k is its central value times sinc(k / pixels).
            spectrum = np.fft.rfft(products) * np.sinc(np.fft.rfftfreq(pixels))
            products = np.fft.irfft(spectrum, pixels)
        return self._tensor(products), index

    def _exponentials(self) -> torch.Tensor:
        """Row m holds the coefficient of exp(i m x) in each 1D function."""
        order, label = np.mgrid[-self._reach : self._reach + 1, -self._reach : self._reach + 1]
        weight = np.where(label < 0, -1j * np.sign(order), 1) / np.where(label, math.sqrt(2), 1)
        return self._tensor(weight * (abs(order) == abs(label)))

    def _tensor(self, array: np.ndarray) -> torch.Tensor:
        return torch.tensor(array, device=self.device)


cached_basis = lru_cache(maxsize=8)(Basis)
