"""A waveguide device as the 3D solver takes it."""

from dataclasses import dataclass

from hsray.solvers.contract import Polarization


@dataclass(frozen=True)
class SlabPort:
    #: The axis along which the guide runs, and -1 or +1 for the end of it at which the port is.
    axis: int
    outward: int
    width_nm: float
    offset_nm: float
    #: 1 is the fundamental mode of that polarization.
    mode: int
    polarization: Polarization


@dataclass(frozen=True)
class Media:
    """Relative permittivities. `top` lies above the slab and in its gaps, and `bottom` below."""

    core: float
    bottom: float
    top: float


@dataclass(frozen=True)
class Slab:
    size_nm: tuple[float, float]
    thickness_nm: float
    cell_nm: float
    ports: tuple[SlabPort, ...]
    #: From the region to the PML, on a side with a port and on one with none.
    guide_length_nm: float
    padding_nm: float
    #: The cladding beside, above and below a guide within which its mode is solved.
    mode_padding_nm: float
    cladding_nm: float
    pml_cells: int
    #: Whether the slab is its own mirror image in z.
    is_buried: bool
