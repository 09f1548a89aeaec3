"""A model of complex S on any chip of a process, from a few solves.

Powers are far from smooth in a process's variables, as a reflection passes through zero. S is
smooth once the phase that all ports share is taken out. So S is interpolated, by a polynomial of
the second degree plus a quintic spline that passes through every solve. That is also a kriging
model, and so tells how unsure it is at each chip.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from itertools import combinations, combinations_with_replacement

import numpy as np
from scipy.spatial.distance import cdist

from hsray.problems.scores import Spectrum
from hsray.problems.waveguide.description import Device
from hsray.problems.waveguide.target_scores import Standings, at_their_worst
from hsray.process.corners import AS_DRAWN, Corner

#: In a process with no variation, a corner counts as this many standard deviations.
CORNER_SIGMAS = 3.0
_FITTED_SIGMAS = 2.0
_CHIPS_AT_ONCE = 256
# A solve whose weight in the spline is below this only serves to settle the polynomial.
_LEAST_SPLINE_WEIGHT = 1e-9


class ResponseModel:
    """S at any chip. A place holds the change of each variable, in units of its `scales`."""

    def __init__(
        self,
        device: Device,
        scales: Mapping[str, float],
        as_drawn: Spectrum,
        solve: Callable[[Corner], Spectrum],
    ) -> None:
        self.scales = scales
        #: Where it has been solved, shaped (solves, variables).
        self.places = np.zeros((1, len(scales)))
        self._device = device
        self._as_drawn = as_drawn
        self._solve = solve
        self._responses = [as_drawn.scattering]

    def add(self, corner: Corner, spectrum: Spectrum) -> None:
        """Learn from a solve, unless it changes a variable that the model lacks."""
        if dict(corner.changes).keys() <= self.scales.keys():
            place = [corner[name] / scale for name, scale in self.scales.items()]
            self.places = np.vstack([self.places, place])
            self._responses.append(self._aligned(spectrum))

    def learn_at(self, place: np.ndarray) -> None:
        corner = self._corner_at(place)
        self.add(corner, self._solve(corner))

    def solved_margins(self, place: np.ndarray) -> np.ndarray:
        """Give each target's margin on one chip by a solve, from which the model does not learn."""
        spectrum = self._solve(self._corner_at(place))
        chip = Spectrum(spectrum.wavelengths_nm, spectrum.scattering[None])
        return at_their_worst(self._device, chip).margins[0]

    def lacks(self, place: np.ndarray) -> bool:
        """Say whether a solve there would settle a term of the polynomial that is still open."""
        known = _quadratic_terms(self.places)
        more = _quadratic_terms(np.vstack([self.places, place]))
        return bool(np.linalg.matrix_rank(more, 1e-6) > np.linalg.matrix_rank(known, 1e-6))

    def targets_at(self, places: np.ndarray) -> Standings:
        """Predict how each target fares at places shaped (chips, variables)."""
        weights = self._basis(places) @ self._inverse()[:, : len(self.places)]
        return self._standings(weights)

    def covariance(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Give how the model's errors at two sets of places go together, up to a common factor."""
        explained = self._basis(first) @ self._inverse() @ self._basis(second).T
        return _spline(first, second) - explained

    def spread_at(self, places: np.ndarray) -> np.ndarray:
        """Give how unsure the model is at each place, up to a factor. It is 0 at a solve."""
        basis = self._basis(places)
        variances = -(basis @ self._inverse() * basis).sum(axis=1)
        return np.sqrt(variances.clip(0))

    def error_scales(self) -> np.ndarray:
        """Give, for each target, the factor that turns `spread_at` into the error of its slack.

        Each solve is left out in turn, and predicted from the others (Rippa, 1999).
        """
        count = len(self.places)
        inverse = self._inverse()[:count, :count]
        diagonal = inverse.diagonal()
        is_testable = diagonal > _LEAST_SPLINE_WEIGHT
        solved = np.eye(count)[is_testable]
        left_out = solved - inverse[is_testable] / diagonal[is_testable, None]
        errors = self._standings(left_out).slacks - self._standings(solved).slacks
        scaled_errors = errors * np.sqrt(diagonal[is_testable, None])
        return np.sqrt(np.mean(scaled_errors**2, axis=0))

    def _corner_at(self, place: np.ndarray) -> Corner:
        changes = place * list(self.scales.values())
        return Corner.of(dict(zip(self.scales, changes, strict=True)))

    def _basis(self, places: np.ndarray) -> np.ndarray:
        return np.hstack([_spline(places, self.places), _quadratic_terms(places)])

    def _inverse(self) -> np.ndarray:
        """Invert the system that makes the model pass through every solve."""
        terms = _quadratic_terms(self.places)
        side_conditions = np.hstack([terms.T, np.zeros((terms.shape[1],) * 2)])
        return np.linalg.inv(np.vstack([self._basis(self.places), side_conditions]))

    def _standings(self, weights: np.ndarray) -> Standings:
        """Score the chips whose S is a weighted sum of the solves; (chips, solves)."""
        responses = np.array(self._responses)
        parts = []
        for rows in np.array_split(weights, math.ceil(len(weights) / _CHIPS_AT_ONCE)):
            chips = Spectrum(self._as_drawn.wavelengths_nm, np.tensordot(rows, responses, 1))
            parts.append(at_their_worst(self._device, chips))
        return Standings(*np.concatenate(parts, axis=1))

    def _aligned(self, spectrum: Spectrum) -> np.ndarray:
        """Give S on the wavelengths of the design as drawn, and with its common phase."""
        wavelengths_nm, drawn = self._as_drawn
        resampled = partial(np.interp, wavelengths_nm, spectrum.wavelengths_nm)
        own = np.apply_along_axis(resampled, 0, spectrum.scattering)
        return own * np.exp(-1j * np.angle((drawn.conj() * own).sum(axis=1, keepdims=True)))


def fitted_model(
    device: Device, solved: Mapping[Corner, Spectrum], solve: Callable[[Corner], Spectrum]
) -> ResponseModel:
    """Fit the model over the process's variation, or else over its corners.

    It starts from what is `solved`, and solves only what its polynomial then lacks.
    """
    process = device.process
    assert process is not None
    scales = process.deviations
    if not scales and process.corners:
        scales = {name: nm / CORNER_SIGMAS for name, nm in process.corners.by_variable.items()}
    model = ResponseModel(device, scales, solved[AS_DRAWN], solve)
    for corner, spectrum in solved.items():
        if corner != AS_DRAWN:
            model.add(corner, spectrum)
    for place in _fitting_places(len(scales)):
        if model.lacks(place):
            model.learn_at(place)
    return model


def _fitting_places(variables: int) -> Iterator[np.ndarray]:
    axes = _FITTED_SIGMAS * np.eye(variables)
    yield from (sign * axis for axis in axes for sign in (1, -1))
    yield from ((first + second) / math.sqrt(2) for first, second in combinations(axes, 2))


def _spline(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return -(cdist(first, second) ** 5)


def _quadratic_terms(places: np.ndarray) -> np.ndarray:
    columns = [np.ones(len(places)), *places.T]
    return np.array([a * b for a, b in combinations_with_replacement(columns, 2)]).T
