"""Which wavelengths can share a pulse, and yet be solved as each would be alone.

A pulse has one index for each material. But Maxwell's equations hold k0 and eps only as k0^2 eps.
So where a material disperses, a wavelength is read at the nearby one at which the ports' modes
have their true propagation constant. That gives the right phase and group delay. What it leaves
out is the drift of the contrast between the materials, which limits the width of a band.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from hsray.solvers.fdtd.fibre_port import fibre_vector
from hsray.solvers.fdtd.index_matching import tm_matched
from hsray.solvers.fdtd.mesh import Mesh, make_mesh
from hsray.solvers.fdtd.ports import PortVector, port_mode, port_vectors
from hsray.solvers.fdtd.sections import cross_section, place_of
from hsray.solvers.fdtd.slab import Media, Slab

_WIDEST_BAND = 1.35
# What the drift may add to a phase across the region, in radians.
_PHASE_TOLERANCE = 0.01
# Light in a device has about this much more or less of its energy in the core than at the ports.
_CONFINEMENT_SPREAD = 0.1
_SLOPE_STEP = 1e-3


class Band(NamedTuple):
    """What one pulse solves."""

    media: Media
    mesh: Mesh
    #: For each wavelength that was asked for, the one at which the pulse is read.
    wavelengths_nm: np.ndarray
    ports: list[PortVector]


def bands(slab: Slab, wavelengths_nm: Sequence[float]) -> Iterator[Band]:
    """Together they hold the wavelengths in rising order."""
    left_nm = np.sort(np.array(wavelengths_nm, float))
    # One mesh serves all pulses, so that the phase does not jump between them.
    mesh = make_mesh(slab, (left_nm[0], left_nm[-1]))
    while len(left_nm):
        is_near = left_nm <= _WIDEST_BAND * left_nm[0]
        yield from _halved_until_one(slab, mesh, left_nm[is_near])
        left_nm = left_nm[~is_near]


def _halved_until_one(slab: Slab, mesh: Mesh, wavelengths_nm: np.ndarray) -> Iterator[Band]:
    if band := _one_band(slab, mesh, wavelengths_nm):
        yield band
        return
    is_lower = wavelengths_nm < (wavelengths_nm[0] + wavelengths_nm[-1]) / 2
    for half_nm in (wavelengths_nm[is_lower], wavelengths_nm[~is_lower]):
        yield from _halved_until_one(slab, mesh, half_nm)


def _one_band(slab: Slab, mesh: Mesh, wavelengths_nm: np.ndarray) -> Band | None:
    """None if these wavelengths need more than one pulse."""
    ends_nm = wavelengths_nm[0], wavelengths_nm[-1]
    media = Media.of(slab.stack, sum(ends_nm) / 2)
    if not np.array_equal(Media.of(slab.stack, ends_nm[0]).values, media.values):
        read_nm = _equivalent_wavelengths(slab, mesh, wavelengths_nm)
        if read_nm is None:
            return None
        wavelengths_nm = read_nm
    media = tm_matched(slab, mesh.z, media, sum(ends_nm) / 2)
    ports = port_vectors(slab, media, mesh, wavelengths_nm)
    if ports is None:
        return None
    if slab.beam:
        ports.append(fibre_vector(slab, media, mesh, wavelengths_nm))
    return Band(media, mesh, wavelengths_nm, ports)


def _equivalent_wavelengths(
    slab: Slab, mesh: Mesh, wavelengths_nm: np.ndarray
) -> np.ndarray | None:
    """Those at which the middle's materials act as the true ones. None if they drift too far."""
    ends_nm = wavelengths_nm[[0, -1]]
    media = Media.of(slab.stack, ends_nm.mean())

    def index_changes(nm: float) -> np.ndarray:
        return np.log(Media.of(slab.stack, nm).values / media.values) / 2

    radians = 2 * math.pi * math.sqrt(media.core) * math.hypot(*slab.size_nm) / ends_nm[0]
    drift = max(np.ptp(index_changes(nm)) for nm in ends_nm)
    if radians * _CONFINEMENT_SPREAD * drift > _PHASE_TOLERANCE:
        return None
    shifts = np.array(
        [
            [_shift(slab, media, Media.of(slab.stack, nm), mesh, number, nm) for nm in ends_nm]
            for number in range(len(slab.ports))
        ]
    )
    if not radians * np.ptp(shifts, axis=0).max() / 2 <= _PHASE_TOLERANCE:
        return None
    # Most of a shift is the core's change of index. The rest is small, and nearly a parabola.
    of_core = np.array([index_changes(nm)[0] for nm in wavelengths_nm])
    first, last = shifts.mean(axis=0) - of_core[[0, -1]]
    place = (2 * wavelengths_nm - ends_nm.sum()) / np.ptp(ends_nm)
    rest = place * (last - first) / 2 + place**2 * (last + first) / 2
    return wavelengths_nm * np.exp(-of_core - rest)


def _shift(slab: Slab, fixed: Media, true: Media, mesh: Mesh, number: int, nm: float) -> float:
    """ln(k / k0), for the k at which the mode in `fixed` has the beta that `true` gives it at k0.

    It is NaN if the two give different modes.
    """
    port, place = slab.ports[number], place_of(slab, mesh, number)
    wanted = port_mode(cross_section(slab, true, mesh, place, [port]), port, nm)
    section = cross_section(slab, fixed, mesh, place, [port])
    here, near = (port_mode(section, port, nm * math.exp(-step)) for step in (0, _SLOPE_STEP))
    if not wanted.rank == here.rank == near.rank:
        return math.nan
    slope = 1 + math.log(near.effective_index / here.effective_index) / _SLOPE_STEP
    return math.log(wanted.effective_index / here.effective_index) / slope
