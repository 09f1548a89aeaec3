"""A fibre as a port. Its vector w lies on the two highest planes below the absorber.

The fibre's Gaussian beam is a sum of plane waves. w reads those that rise, and is blind to those
that fall. `ports` says how one vector both launches and reads a wave.
"""

import math

import numpy as np

from hsray.solvers.fdtd.ports import SMALLEST_SINGULAR_VALUE, PortVector
from hsray.solvers.fdtd.slab import Media, Slab
from hsray.solvers.fdtd.yee_grid import EX, EY, Mesh

# The profiles that hold the vector at this many wavelengths hold it between them too.
_MOST_SAMPLED_WAVELENGTHS = 7
# Entries below this share of the largest are dropped. They hold under 1e-5 of the power.
_FAINTEST_ENTRY = 2e-3


def fibre_vector(slab: Slab, media: Media, mesh: Mesh, wavelengths_nm: np.ndarray) -> PortVector:
    """Return the vector of a device's fibre, whose port follows those of the guides.

    Args:
        slab: A device that has a beam.
        media: The permittivities of its stack.
        mesh: The mesh of the whole domain.
        wavelengths_nm: The wavelengths at which the pulse is read, in rising order.
    """
    level = mesh.z.cells - mesh.z.pml_cells - 1
    spans = [slice(axis.pml_cells, axis.cells - axis.pml_cells + 1) for axis in (mesh.x, mesh.y)]
    levels, components, x, y = np.mgrid[level : level + 2, EX : EY + 1, *spans].reshape(4, -1)

    # Find a few real profiles of which the vector is a blend at every wavelength.
    count = min(len(wavelengths_nm), _MOST_SAMPLED_WAVELENGTHS)
    sampled_nm = np.linspace(wavelengths_nm[0], wavelengths_nm[-1], count)
    samples = np.array([_vector_at(slab, media, mesh, spans, level, nm)[0] for nm in sampled_nm])
    magnitudes = abs(samples).max(axis=0)
    is_kept = magnitudes > _FAINTEST_ENTRY * magnitudes.max()
    real_samples = np.vstack([samples.real, samples.imag])[:, is_kept]
    _, singular_values, shapes = np.linalg.svd(real_samples, full_matrices=False)
    profiles = shapes[singular_values > SMALLEST_SINGULAR_VALUE * singular_values[0]]

    spectra = []
    echoes = []
    for wavelength_nm in wavelengths_nm:
        vector, echo = _vector_at(slab, media, mesh, spans, level, wavelength_nm)
        spectra.append(profiles @ vector.real[is_kept] + 1j * (profiles @ vector.imag[is_kept]))
        echoes.append(echo)
    port_number = len(slab.ports)
    return PortVector(
        z_parity=0,
        places=np.array([components, x, y, levels])[:, is_kept],
        profiles=profiles,
        spectra=np.array(spectra),
        echoes={port_number: np.array(echoes)},
        mode_profile=np.ones(1),
    )


def _vector_at(
    slab: Slab, media: Media, mesh: Mesh, spans: list[slice], level: int, wavelength_nm: float
) -> tuple[np.ndarray, complex]:
    """Return the fibre's vector w at one wavelength, and what it reads of the beam it launches.

    w is shaped (plane, Ex or Ey, x, y) and then flattened. Its lower plane is `level`, and `spans`
    are its indices along x and y.

    The partner of a plane wave's E, with which it gives the power, is H turned about z:

        (k^2 E - k_t' (k_t' . E)) / (k0 kz),     with k_t' = (ky, -kx).
    """
    assert slab.beam is not None
    k0 = math.tau / wavelength_nm
    cladding_permittivity = media.solid[-1, 0]
    wavenumber = k0 * math.sqrt(cladding_permittivity)
    height_nm = mesh.z.nodes_nm[level] - slab.stack.top_nm
    waves = slab.beam.plane_waves(wavenumber, height_nm, [mesh.x.nodes_nm, mesh.y.nodes_nm])

    fields = np.zeros((2, *waves.kx.shape), complex)
    if slab.beam.polarization == "te":
        fields[EY] = waves.amplitudes
    else:
        fields[EX] = waves.amplitudes * waves.kz / np.hypot(waves.kx, waves.kz)
    turned_k = np.stack([waves.ky, -waves.kx])
    along_turned_k = (turned_k * fields).sum(axis=0)
    partners = (wavenumber**2 * fields - turned_k * along_turned_k) / (k0 * waves.kz)
    between_planes_nm = mesh.z.widths_nm(on_nodes=False)[level]
    fields, readers = waves.normalized_with_reader(fields, partners, between_planes_nm)

    span_x, span_y = spans
    parts = []
    echo = 0j
    for component in (EX, EY):
        # E lies between the nodes along its own axis, and on those of the other.
        on_x_nodes = component != EX
        on_y_nodes = component != EY
        x_nm = mesh.x.places_nm(on_x_nodes)[span_x]
        y_nm = mesh.y.places_nm(on_y_nodes)[span_y]
        widths_x_nm = mesh.x.widths_nm(on_x_nodes)[span_x]
        widths_y_nm = mesh.y.widths_nm(on_y_nodes)[span_y]
        areas_nm2 = np.outer(widths_x_nm, widths_y_nm)
        on_planes = areas_nm2 * waves.summed(readers[:, component], x_nm, y_nm).conj()
        parts.append(on_planes)
        echo += (on_planes[0] * waves.summed(fields[component], x_nm, y_nm).conj()).sum()
    return np.stack(parts, axis=1).ravel(), echo
