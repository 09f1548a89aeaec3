"""A device's description in the 3D solver's terms."""

import math
from functools import lru_cache

from hsray.materials import permittivity_of
from hsray.problems.waveguide.description import SIDES, Device, Port
from hsray.solvers.fdtd.mesh import Mesh, make_mesh
from hsray.solvers.fdtd.slab import Media, Slab, SlabPort

# The window in which a guide's modes are first sought, in wavelengths beside the guide.
_SURVEY_WAVELENGTHS = 3
_MOST_SURVEY_CELLS = 400


def make_slab(device: Device) -> Slab:
    assert device.thickness_nm is not None
    media = media_at(device, device.wavelengths_nm[0])
    return Slab(
        size_nm=device.size_nm,
        thickness_nm=device.thickness_nm,
        cell_nm=device.cell_nm,
        ports=tuple(_slab_port(device, port) for port in device.ports),
        guide_length_nm=device.guide_length_nm,
        padding_nm=device.padding_nm,
        mode_padding_nm=device.mode_padding_nm,
        cladding_nm=device.cladding_nm,
        pml_cells=device.pml_cells,
        is_buried=device.top_index in (None, device.cladding_index)
        or (media.top == media.bottom and not isinstance(device.top_index, str)),
    )


def media_at(device: Device, wavelength_nm: float) -> Media:
    core, cladding = device.permittivities(wavelength_nm)
    top = cladding if device.top_index is None else permittivity_of(device.top_index, wavelength_nm)
    return Media(core, cladding, top)


def slab_mesh(device: Device) -> Mesh:
    """That of a pulse over all the wavelengths, folded in z where the slab allows."""
    slab, band_nm = make_slab(device), (min(device.wavelengths_nm), max(device.wavelengths_nm))
    return make_mesh(slab, media_at(device, band_nm[0]), band_nm).folded(
        (0, 0, int(slab.is_buried))
    )


def mode_indices(device: Device, port: Port) -> tuple[float, ...]:
    """Of the guided modes up to the port's own, at the longest wavelength."""
    assert device.thickness_nm is not None
    nm = max(device.wavelengths_nm)
    cell_nm = max(device.cell_nm, max(port.width_nm, device.thickness_nm) / _MOST_SURVEY_CELLS)
    guide = SlabPort(0, -1, port.width_nm, 0, port.mode, device.polarization_of(port))
    return _survey(guide, device.thickness_nm, cell_nm, media_at(device, nm), nm)


@lru_cache(maxsize=256)
def _survey(
    port: SlabPort, thickness_nm: float, cell_nm: float, media: Media, nm: float
) -> tuple[float, ...]:
    from hsray.solvers.fdtd.modes import guided_modes
    from hsray.solvers.fdtd.ports import cross_section

    room_nm = _SURVEY_WAVELENGTHS * nm / math.sqrt(media.core - max(media.top, media.bottom))
    size_nm = (cell_nm, port.width_nm + 4 * cell_nm)
    slab = Slab(
        size_nm,
        thickness_nm,
        cell_nm,
        (port,),
        1,
        1,
        room_nm,
        room_nm,
        1,
        media.top == media.bottom,
    )
    section = cross_section(slab, media, make_mesh(slab, media, (nm, nm)), port)[0]
    return tuple(
        mode.effective_index for mode in guided_modes(section, nm, port.polarization, port.mode)
    )


def _slab_port(device: Device, port: Port) -> SlabPort:
    axis, end = SIDES[port.side]
    return SlabPort(
        axis, 2 * end - 1, port.width_nm, port.offset_nm, port.mode, device.polarization_of(port)
    )
