"""The mirrors and turns that a device has, and what they do to its ports."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hsray.solvers.fdtd.slab import Slab
from hsray.solvers.fdtd.yee_grid import Parity

# The most by which a pixel of a symmetric design may differ from its image.
_DESIGN_ROUNDING = 1e-12
# Two profiles whose overlap passes this are those of one mode.
_SAME_MODE_OVERLAP = 1 - 1e-6
# Rounding in single precision leaves a trace of the other parity, below this share of a wave.
_PARITY_ROUNDING = 1e-4


@dataclass(frozen=True, eq=False)
class Operation:
    """A mirror or a turn that takes the ports into each other."""

    #: The 2 x 2 matrix on (x, y).
    matrix: np.ndarray
    #: The signed permutation that takes the amplitudes of incoming waves to those of their images,
    #: (ports, ports).
    on_ports: np.ndarray

    def keeps(self, design: np.ndarray) -> bool:
        """Return whether a design, shaped (..., x, y), is its own image."""
        image = design
        swaps_x_and_y = self.matrix[0, 0] == 0
        if swaps_x_and_y:
            image = image.swapaxes(-2, -1)
        for axis, sign in zip((-2, -1), self.matrix.sum(axis=1), strict=True):
            if sign < 0:
                image = np.flip(image, axis)
        return image.shape == design.shape and abs(image - design).max() <= _DESIGN_ROUNDING


def operations(
    slab: Slab, profiles: Sequence[np.ndarray], matrices: Sequence[np.ndarray]
) -> list[Operation]:
    """Return the mirrors and turns that take each port's mode to that of a port, or to minus that.

    Args:
        slab: The device.
        profiles: The `PortVector.mode_profile` of each port, with the fibre's last.
        matrices: The mirrors and turns to try, each 2 x 2 on (x, y).
    """
    found = []
    for matrix in matrices:
        on_ports = np.zeros((len(profiles), len(profiles)))
        if slab.beam:
            on_ports[-1, -1] = slab.beam.parity_under(matrix)
        for number, port in enumerate(slab.ports):
            image = replace(port, strips=tuple(strip.image(matrix) for strip in port.strips))
            if image not in slab.ports:
                continue
            image_number = slab.ports.index(image)
            # -1 if the direction across the guide is reversed, and else 1.
            direction = int(matrix[:, 1 - port.guide.axis].sum())
            sign = _relative_sign(profiles[number][::direction], profiles[image_number])
            if port.polarization == "te":
                # A mirror turns Hz over, and leaves Ez.
                sign *= round(np.linalg.det(matrix))
            on_ports[image_number, number] = sign
        every_port_has_an_image = on_ports.any(axis=0).all()
        if every_port_has_an_image:
            found.append(Operation(matrix, on_ports))
    return found


def parities(group: Sequence[Operation], incoming: np.ndarray) -> tuple[Parity, Parity]:
    """Return the parities of some incoming waves under the mirrors at x = 0 and at y = 0.

    Args:
        group: The operations that keep the design.
        incoming: The waves' complex amplitudes, (wavelengths, ports).

    Returns:
        For each of the two mirrors, 1 or -1; or 0 if the design or the waves lack that mirror.
    """
    found = [0, 0]
    tolerance = _PARITY_ROUNDING * abs(incoming).max()
    for operation in group:
        (flipped_axes,) = np.nonzero(np.diag(operation.matrix) < 0)
        is_mirror_of_one_axis = len(flipped_axes) == 1
        if not is_mirror_of_one_axis:
            continue
        image = incoming @ operation.on_ports.T
        for parity in (1, -1):
            if abs(image - parity * incoming).max() < tolerance:
                found[flipped_axes[0]] = parity
    return found[0], found[1]


def _relative_sign(profile: np.ndarray, other: np.ndarray) -> int:
    """Return 1 if two profiles of norm 1 are equal, -1 if they are opposite, and else 0."""
    if len(profile) != len(other):
        return 0
    overlap = profile @ other
    if abs(overlap) > _SAME_MODE_OVERLAP:
        return int(np.sign(overlap))
    return 0
