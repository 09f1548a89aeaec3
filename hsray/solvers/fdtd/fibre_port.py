"""A fibre as a port: its vector lies on the two highest planes below the absorber."""

import math

import numpy as np

from hsray.solvers.fdtd.mesh import Mesh
from hsray.solvers.fdtd.ports import SMALLEST_PROFILE, PortVector
from hsray.solvers.fdtd.slab import Media, Slab

# The profiles that hold the vector at this many wavelengths hold it between them too.
_MOST_SAMPLED_WAVELENGTHS = 7
# Of the largest entry. Fainter ones hold under 1e-5 of the power.
_FAINTEST_ENTRY = 2e-3


def fibre_vector(slab: Slab, media: Media, mesh: Mesh, wavelengths_nm: np.ndarray) -> PortVector:
    """The vector of the slab's beam, whose port follows those of the guides."""
    level = mesh.z.cells - mesh.z.pml_cells - 1
    spans = [slice(axis.pml_cells, axis.cells - axis.pml_cells + 1) for axis in mesh.axes[:2]]
    planes, components, *in_plane = np.mgrid[level : level + 2, :2, *spans].reshape(4, -1)
    count = min(len(wavelengths_nm), _MOST_SAMPLED_WAVELENGTHS)
    sampled_nm = np.linspace(wavelengths_nm[0], wavelengths_nm[-1], count)
    samples = np.array([_vector(slab, media, mesh, spans, level, nm)[0] for nm in sampled_nm])
    sizes = abs(samples).max(axis=0)
    is_kept = sizes > _FAINTEST_ENTRY * sizes.max()
    parts = np.vstack([samples.real, samples.imag])[:, is_kept]
    _, weights, shapes = np.linalg.svd(parts, full_matrices=False)
    profiles = shapes[weights > SMALLEST_PROFILE * weights[0]]
    spectra, echoes = [], []
    for nm in wavelengths_nm:
        vector, echo = _vector(slab, media, mesh, spans, level, nm)
        spectra.append(profiles @ vector.real[is_kept] + 1j * (profiles @ vector.imag[is_kept]))
        echoes.append(echo)
    return PortVector(
        z_parity=0,
        places=np.array([components, *in_plane, planes])[:, is_kept],
        profiles=profiles,
        spectra=np.array(spectra),
        echoes={len(slab.ports): np.array(echoes)},
        profile=np.ones(1),
    )


def _vector(
    slab: Slab, media: Media, mesh: Mesh, spans: list[slice], level: int, wavelength_nm: float
) -> tuple[np.ndarray, complex]:
    """w over (plane, Ex or Ey, x, y), flattened, and what it reads of the beam that it launches.

    The partner of a plane wave's E is H turned about z: (k^2 E - k_t' (k_t' . E)) / (k0 kz), with
    k_t' = (ky, -kx).
    """
    assert slab.beam is not None
    k0 = math.tau / wavelength_nm
    wavenumber = k0 * math.sqrt(media.solid[-1, 0])
    height_nm = mesh.z.nodes_nm[level] - slab.stack.top_nm
    waves = slab.beam.plane_waves(wavenumber, height_nm, [a.nodes_nm for a in mesh.axes[:2]])
    fields = np.zeros((2, *waves.kx.shape), complex)
    if slab.beam.polarization == "te":
        fields[1] = waves.amplitudes
    else:
        fields[0] = waves.amplitudes * waves.kz / np.hypot(waves.kx, waves.kz)
    turned = np.stack([waves.ky, -waves.kx])
    partners = (wavenumber**2 * fields - turned * (turned * fields).sum(axis=0)) / (k0 * waves.kz)
    fields, readers = waves.on_two_planes(fields, partners, mesh.z.widths_nm(False)[level])
    vector, echo = [], 0j
    for component in (0, 1):
        # E lies between the nodes along its own axis, and on those of the other.
        lines = [(mesh.axes[axis], axis != component, spans[axis]) for axis in (0, 1)]
        places_nm = [line.places_nm(on_nodes)[span] for line, on_nodes, span in lines]
        areas = np.outer(*(line.widths_nm(on_nodes)[span] for line, on_nodes, span in lines))
        vector.append(areas * waves.summed(readers[:, component], *places_nm).conj())
        echo += (vector[-1][0] * waves.summed(fields[component], *places_nm).conj()).sum()
    return np.stack(vector, axis=1).ravel(), echo
