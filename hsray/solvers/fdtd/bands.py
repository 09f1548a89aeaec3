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
from hsray.solvers.fdtd.mesh import make_mesh
from hsray.solvers.fdtd.ports import PortVector, port_mode, port_vectors
from hsray.solvers.fdtd.sections import cross_section, section_place
from hsray.solvers.fdtd.slab import Media, Slab
from hsray.solvers.fdtd.yee_grid import Mesh

# The largest ratio of a band's longest wavelength to its shortest.
_WIDEST_BAND = 1.35
# The most that the drift may add to a phase across the region.
_PHASE_TOLERANCE_RAD = 0.01
# Light in a device has about this much more or less of its energy in the core than at the ports.
_CONFINEMENT_SPREAD = 0.1
# The step in ln(k0) over which the slope of a mode's propagation constant is taken.
_SLOPE_STEP = 1e-3


class Band(NamedTuple):
    """All that one pulse needs to solve some neighbouring wavelengths."""

    #: The permittivities in the middle of the band.
    media: Media
    #: The mesh of the whole domain, with no mirror folded.
    mesh: Mesh
    #: For each wavelength that was asked for, the one at which the pulse is read.
    wavelengths_nm: np.ndarray
    #: The vectors of the guides' ports, and then that of the fibre if there is one.
    ports: list[PortVector]


def split_into_bands(slab: Slab, wavelengths_nm: Sequence[float]) -> Iterator[Band]:
    """Split some wavelengths into bands, each of which one pulse can solve.

    Args:
        slab: The device.
        wavelengths_nm: The wavelengths in a vacuum, in any order.

    Yields:
        The bands. Together they hold the wavelengths in rising order.
    """
    remaining_nm = np.sort(np.array(wavelengths_nm, float))
    # One mesh serves all pulses, so that the phase does not jump between them.
    mesh = make_mesh(slab, (remaining_nm[0], remaining_nm[-1]))
    while len(remaining_nm):
        is_near = remaining_nm <= _WIDEST_BAND * remaining_nm[0]
        yield from _bands_by_halving(slab, mesh, remaining_nm[is_near])
        remaining_nm = remaining_nm[~is_near]


def _bands_by_halving(slab: Slab, mesh: Mesh, wavelengths_nm: np.ndarray) -> Iterator[Band]:
    """Yield one band for these wavelengths if that will do, or else the bands of each half."""
    band = _single_band(slab, mesh, wavelengths_nm)
    if band is not None:
        yield band
        return
    is_lower = wavelengths_nm < (wavelengths_nm[0] + wavelengths_nm[-1]) / 2
    yield from _bands_by_halving(slab, mesh, wavelengths_nm[is_lower])
    yield from _bands_by_halving(slab, mesh, wavelengths_nm[~is_lower])


def _single_band(slab: Slab, mesh: Mesh, wavelengths_nm: np.ndarray) -> Band | None:
    """Return the band of these rising wavelengths, or None if they need more than one pulse."""
    middle_nm = (wavelengths_nm[0] + wavelengths_nm[-1]) / 2
    media = Media.of(slab.stack, middle_nm)
    at_shortest = Media.of(slab.stack, wavelengths_nm[0])
    is_dispersive = not np.array_equal(at_shortest.values, media.values)
    if is_dispersive:
        equivalent_nm = _equivalent_wavelengths(slab, mesh, wavelengths_nm)
        if equivalent_nm is None:
            return None
        wavelengths_nm = equivalent_nm

    media = tm_matched(slab, mesh.z, media, middle_nm)
    ports = port_vectors(slab, media, mesh, wavelengths_nm)
    if ports is None:
        return None
    if slab.beam:
        ports.append(fibre_vector(slab, media, mesh, wavelengths_nm))
    return Band(media, mesh, wavelengths_nm, ports)


def _equivalent_wavelengths(
    slab: Slab, mesh: Mesh, wavelengths_nm: np.ndarray
) -> np.ndarray | None:
    """Return the wavelengths at which the materials of the band's middle act as the true ones.

    Return None if the materials drift too far apart, or if the ports need different wavelengths.
    """
    ends_nm = wavelengths_nm[[0, -1]]
    middle_media = Media.of(slab.stack, ends_nm.mean())

    def log_index_changes(wavelength_nm: float) -> np.ndarray:
        """Return ln(n / n in the band's middle) of each material, with the core's first."""
        return np.log(Media.of(slab.stack, wavelength_nm).values / middle_media.values) / 2

    diagonal_nm = math.hypot(*slab.size_nm)
    phase_across_rad = 2 * math.pi * math.sqrt(middle_media.core) * diagonal_nm / ends_nm[0]
    contrast_drift = max(np.ptp(log_index_changes(end_nm)) for end_nm in ends_nm)
    if phase_across_rad * _CONFINEMENT_SPREAD * contrast_drift > _PHASE_TOLERANCE_RAD:
        return None

    shifts = np.empty((len(slab.ports), len(ends_nm)))
    for number in range(len(slab.ports)):
        for end, end_nm in enumerate(ends_nm):
            shifts[number, end] = _log_wavenumber_shift(slab, middle_media, mesh, number, end_nm)
    disagreement_rad = phase_across_rad * np.ptp(shifts, axis=0).max() / 2
    if math.isnan(disagreement_rad) or disagreement_rad > _PHASE_TOLERANCE_RAD:
        return None

    # Most of a shift is the core's change of index. The rest is small, and nearly a parabola in the
    # position within the band, which runs from -1 to 1.
    core_shifts = np.array([log_index_changes(nm)[0] for nm in wavelengths_nm])
    first_rest, last_rest = shifts.mean(axis=0) - core_shifts[[0, -1]]
    position = (2 * wavelengths_nm - ends_nm.sum()) / np.ptp(ends_nm)
    rest = position * (last_rest - first_rest) / 2 + position**2 * (last_rest + first_rest) / 2
    return wavelengths_nm * np.exp(-core_shifts - rest)


def _log_wavenumber_shift(
    slab: Slab, fixed_media: Media, mesh: Mesh, port_number: int, wavelength_nm: float
) -> float:
    """Return ln(k / k0), where a port's mode in `fixed_media` has at k its true beta of k0.

    beta is the propagation constant, and k0 = 2 pi / `wavelength_nm`. The result is NaN if the
    fixed and the true materials give different modes.
    """
    port = slab.ports[port_number]
    place = section_place(slab, mesh, port_number)
    true_section = cross_section(slab, Media.of(slab.stack, wavelength_nm), mesh, place, [port])
    true_mode = port_mode(true_section, port, wavelength_nm)
    fixed_section = cross_section(slab, fixed_media, mesh, place, [port])
    fixed_mode = port_mode(fixed_section, port, wavelength_nm)
    stepped_mode = port_mode(fixed_section, port, wavelength_nm * math.exp(-_SLOPE_STEP))
    is_one_mode = true_mode.rank == fixed_mode.rank == stepped_mode.rank
    if not is_one_mode:
        return math.nan
    # d ln(beta) / d ln(k0), with beta = k0 n.
    slope = 1 + math.log(stepped_mode.effective_index / fixed_mode.effective_index) / _SLOPE_STEP
    return math.log(true_mode.effective_index / fixed_mode.effective_index) / slope
