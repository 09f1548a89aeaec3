"""A design's yield, from a few solves and a model of complex S between them.

Powers are far from smooth in a process's variables, as a reflection passes through zero. S is
smooth once the phase that all ports share is taken out. So S is interpolated, by a polynomial of
the second degree plus a spline that passes through every solve, and powers follow from that.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from itertools import combinations, combinations_with_replacement
from typing import Any

import numpy as np
from scipy.interpolate import RBFInterpolator

from hsray.corners import AS_DRAWN, Corner
from hsray.problems.outcomes import Outcome
from hsray.problems.scores import Spectrum, Tolerance
from hsray.problems.waveguide.description import Device
from hsray.problems.waveguide.scores import at_their_worst
from hsray.process.settings import Process

_CHIPS, _CHIPS_AT_ONCE = 4096, 256
# In standard deviations: where the model is fitted and checked, and how far the map reaches.
_SOLVED_SIGMAS, _MAP_SIGMAS = 2.0, 3.0
# The model holds once its error at a new solve could move the yield by no more than this.
_MOST_YIELD_ERROR = 0.02
_MOST_SOLVES, _MOST_CHECKS = 15, 4
_MAP_POINTS = 41


class ResponseModel:
    """S at any chip. A place holds the change of each variable, in units of its `scales`."""

    def __init__(self, device: Device, scales: Mapping[str, float], as_drawn: Spectrum) -> None:
        self._device, self._scales, self._as_drawn = device, scales, as_drawn
        self.places = np.zeros((1, len(scales)))
        self._responses = [as_drawn.scattering]

    def corner_at(self, place: np.ndarray) -> Corner:
        return Corner.of(dict(zip(self._scales, place * [*self._scales.values()], strict=True)))

    def add(self, corner: Corner, spectrum: Spectrum) -> None:
        """Learn from a solve, unless it changes a variable that the model lacks."""
        if {*dict(corner.changes)} <= {*self._scales}:
            place = [corner[name] / scale for name, scale in self._scales.items()]
            self.places = np.vstack([self.places, place])
            self._responses.append(self._aligned(spectrum))

    def lacks(self, place: np.ndarray) -> bool:
        """Whether a solve there would settle a term of the polynomial that is still open."""
        known, more = (
            _quadratic_terms(each) for each in (self.places, np.vstack([self.places, place]))
        )
        return bool(np.linalg.matrix_rank(more, 1e-6) > np.linalg.matrix_rank(known, 1e-6))

    def targets_at(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each target's value and margin, both (places, targets)."""
        weights = RBFInterpolator(self.places, np.eye(len(self.places)), kernel="quintic")(places)
        responses, wavelengths_nm = np.array(self._responses), self._as_drawn.wavelengths_nm
        parts = [
            at_their_worst(self._device, Spectrum(wavelengths_nm, np.tensordot(rows, responses, 1)))
            for rows in np.array_split(weights, math.ceil(len(places) / _CHIPS_AT_ONCE))
        ]
        values, margins = np.concatenate(parts, axis=1)
        return values, margins

    def margins_of(self, spectrum: Spectrum) -> np.ndarray:
        """Each target's margin by a solve, at the model's own wavelengths."""
        chip = Spectrum(self._as_drawn.wavelengths_nm, self._aligned(spectrum)[None])
        return at_their_worst(self._device, chip)[1][0]

    def _aligned(self, spectrum: Spectrum) -> np.ndarray:
        """On the wavelengths of the design as drawn, and with its common phase."""
        wavelengths_nm, drawn = self._as_drawn
        own = np.apply_along_axis(
            partial(np.interp, wavelengths_nm, spectrum.wavelengths_nm), 0, spectrum.scattering
        )
        return own * np.exp(-1j * np.angle((drawn.conj() * own).sum(axis=1, keepdims=True)))


def fitted_model(
    device: Device, solved: Mapping[Corner, Spectrum], solve: Callable[[Corner], Spectrum]
) -> tuple[ResponseModel, list[str]]:
    """The model over the process's variation, or else its corners, and a warning if it errs.

    It starts from what is `solved`. Each check is a further solve, from which it then learns.
    """
    assert device.process is not None
    model = ResponseModel(device, scales := _scales(device.process), solved[AS_DRAWN])
    for corner, spectrum in solved.items():
        if corner != AS_DRAWN:
            model.add(corner, spectrum)
    for place in _fitting_places(len(scales)):
        if model.lacks(place):
            model.add(model.corner_at(place), solve(model.corner_at(place)))
    if not _deviations(device.process):
        return model, []
    chips = _chips(len(scales))
    likely = chips[np.linalg.norm(chips, axis=1) < _SOLVED_SIGMAS + math.sqrt(len(scales)) / 2]
    most_solves = max(_MOST_SOLVES, len(model.places) + _MOST_CHECKS)
    doubts: list[float] = []
    while True:
        place = _least_known(model, likely)
        expected = model.targets_at(place[None])[1][0]
        spectrum = solve(model.corner_at(place))
        errors = abs(model.margins_of(spectrum) - expected)
        margins = model.targets_at(chips)[1]
        fewest, most = ((margins >= shift).all(axis=1).mean() for shift in (errors, -errors))
        model.add(model.corner_at(place), spectrum)
        doubts.append((most - fewest) / 2)
        # One check may pass by chance. That matters unless no chip lies near the edge.
        doubt = max(doubts[-2:])
        if doubt <= (_MOST_YIELD_ERROR if len(doubts) > 1 else _MOST_YIELD_ERROR / 20):
            return model, []
        if len(model.places) >= most_solves:
            return model, [
                f"the yield may be off by {100 * doubt:.0f} points: after {len(model.places)} "
                "solves, its model still missed a further one. A sweep with `corner: random` "
                "counts it."
            ]


def yield_of(model: ResponseModel, process: Process, outcomes: Sequence[Outcome]) -> Tolerance:
    """The yield, each target's sensitivities, and the map of the margin."""
    scales, share_met = _scales(process), None
    missed = np.zeros(len(outcomes))
    if _deviations(process):
        is_met = model.targets_at(_chips(len(scales)))[1] >= 0
        share_met, missed = float(is_met.all(axis=1).mean()), 1 - is_met.mean(axis=0)
    # Over one standard deviation each way.
    ahead, behind = (model.targets_at(sign * np.eye(len(scales)))[0] for sign in (1, -1))
    slopes = dict(zip(scales, (ahead - behind) / 2 / np.c_[[*scales.values()]], strict=True))
    targets = [
        {
            "target": outcome.target.rstrip(","),
            "unit": outcome.unit_name,
            "share_missed": float(missed[place]),
            "per_nm": {name: float(slopes[name][place]) for name in scales if "_nm" in name},
        }
        for place, outcome in enumerate(outcomes)
    ]
    return Tolerance([], [], share_met, len(model.places), targets, _margin_map(model, process))


def _margin_map(model: ResponseModel, process: Process) -> dict[str, Any]:
    """Over the width of all masks together and the thickness, where the model has both."""
    scales = _scales(process)
    limits = process.corners.by_variable if process.corners else {}
    axes: dict[str, np.ndarray] = {}
    places = np.zeros((_MAP_POINTS, _MAP_POINTS, len(scales)))
    for axis, key in enumerate(("width_nm", "thickness_nm")):
        names = [name for name in scales if name.partition(".")[0] == key]
        if not names:
            return {}
        reach_nm = max(max(_MAP_SIGMAS * scales[name], limits.get(name, 0)) for name in names)
        axes[key] = np.linspace(-reach_nm, reach_nm, _MAP_POINTS)
        for name in names:
            places[..., [*scales].index(name)] = np.expand_dims(axes[key], 1 - axis) / scales[name]
    margins = model.targets_at(places.reshape(-1, len(scales)))[1].min(axis=1)
    axes["margin"] = margins.reshape(_MAP_POINTS, _MAP_POINTS).round(4)
    return {key: values.tolist() for key, values in axes.items()}


def _deviations(process: Process) -> dict[str, float]:
    return process.variation.by_variable if process.variation else {}


def _scales(process: Process) -> dict[str, float]:
    """Each variable's standard deviation. With no variation, a corner counts as three."""
    limits = process.corners.by_variable if process.corners else {}
    return _deviations(process) or {name: limit / _MAP_SIGMAS for name, limit in limits.items()}


def _chips(variables: int) -> np.ndarray:
    """Evenly spread samples of the normal distribution, the same for every design."""
    from scipy.stats import qmc  # Here, as it is slow to import.

    return qmc.MultivariateNormalQMC(np.zeros(variables), rng=0).random(_CHIPS)


def _fitting_places(variables: int) -> Iterator[np.ndarray]:
    axes = _SOLVED_SIGMAS * np.eye(variables)
    yield from (sign * axis for axis in axes for sign in (1, -1))
    yield from ((first + second) / math.sqrt(2) for first, second in combinations(axes, 2))


def _least_known(model: ResponseModel, candidates: np.ndarray) -> np.ndarray:
    """The chip that is far from every solve, and near the edge between met and missed."""
    distances = np.linalg.norm(candidates[:, None] - model.places, axis=2).min(axis=1)
    margins = model.targets_at(candidates)[1].min(axis=1)
    return candidates[np.argmax(distances / (abs(margins) + margins.std() + 1e-12))].round(2)


def _quadratic_terms(places: np.ndarray) -> np.ndarray:
    columns = [np.ones(len(places)), *places.T]
    return np.array([a * b for a, b in combinations_with_replacement(columns, 2)]).T
